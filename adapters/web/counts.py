"""The metrics that count things as they happen. The others are read from the board at scrape time."""

from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics

RESULTS = ("applied", "refused", "duplicate", "missing", "ignored")
SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)


class Counts:
    def __init__(self, problem: str) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()

        def histogram(name: str, text: str) -> Histogram:
            return Histogram(f"streamdmo_{name}", text, ["problem"], buckets=SECONDS, registry=registry).labels(problem)

        text = "Messages received, by what became of them."
        events = Counter("streamdmo_events", text, ["problem", "result"], registry=registry)
        self.events = {result: events.labels(problem, result) for result in RESULTS}
        self.reaction = histogram("reaction_seconds", "From an event's arrival to the first front that answers it.")
        self.convergence = histogram("convergence_seconds", "From a change to the last improvement before rest.")
