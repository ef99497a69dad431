"""The metrics that are read from the board at scrape time, so that they cost the search nothing."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from math import prod

import numpy as np
from prometheus_client import ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamdmo.arrays import Array
from streamdmo.control.availability import WORDS, losable
from streamdmo.control.report import Report
from streamdmo.control.state import State
from streamdmo.estimation import Findings, owner_of
from streamdmo.indicators import box_share, igd, scaled, spacing
from streamdmo.model.definition import labels_of

from ..files.problem_file import ProblemFile
from ..publishing.board import Board
from .standing import is_on_fallback, stale_inputs

MOST_POINTS, MOST_SERIES = 100, 500
Series = Iterable[tuple[Mapping[str, str], float]]


class BoardCollector(Collector):
    def __init__(self, file: ProblemFile, board: Board) -> None:
        self._file, self._problem, self._board = file, file.name, board
        self._process = ProcessCollector(registry=None)

    def follow(self, file: ProblemFile, board: Board) -> None:
        self._file, self._board = file, board

    def collect(self) -> Iterator[Metric]:
        board, state, report = self._board, self._board.status.state, self._board.traced
        yield self._counter("evaluations", "Solutions evaluated.", board.evaluations)
        changes = CounterMetricFamily("streamdmo_changes", "Changes of environment.", labels=["problem", "source"])
        for source, count in board.changes.items():
            changes.add_metric([self._problem, source], count)
        yield changes
        yield self._counter("state_write_failures", "Writes of state that failed.", board.save_failures)
        yield self._counter("publications_refused", "Publications that the broker refused.", board.refused)
        yield self._gauge("topics_refused", "Topics whose latest publication the broker refused.", len(board.refusals))
        yield self._gauge("state_saved", "Whether the latest writes of state succeeded.", board.saving)
        recording: Series = [] if (is_recording := board.is_recording()) is None else [({}, is_recording)]
        yield self._gauges("recording", "Whether the latest write to the record succeeded.", recording)
        yield self._gauge(
            "reload_failed", "Whether the file was refused when last read again.", bool(board.reload_error)
        )
        yield self._gauges("state", "1 for the present state.", (({"state": each}, each is state) for each in State))
        is_converged = bool(board.settled and board.settled.at_rest and state.is_current)
        yield self._gauge("converged", "Whether the front has stopped improving.", is_converged)
        is_postponed = bool(board.settled and board.settled.is_postponed)
        yield self._gauge("front_postponed", "Whether the front waits for busy sensors.", is_postponed)
        yield self._gauge("connected", "Whether the daemon is connected to its broker and subscribed.", board.connected)
        environment, now = board.environment, time.monotonic()
        ages = (({"parameter": name}, now - heard) for name, heard in environment.heard.items())
        yield self._gauges("input_age_seconds", "Time since each parameter last got a value.", ages)
        limits = (({"parameter": name}, age) for name, age in environment.plant.max_ages.items())
        yield self._gauges("input_max_age_seconds", "The age at which each parameter is stale.", limits)
        stale = stale_inputs(environment, now)
        perishable = dict.fromkeys([*environment.plant.max_ages, *environment.reaches, *sorted(stale)])
        stales = (({"parameter": name}, name in stale) for name in perishable)
        yield self._gauges("input_stale", "Whether each input is stale, or its fallback stands in.", stales)
        reaches = (({"parameter": name}, max(end - board.clock(), 0)) for name, end in environment.reaches.items())
        yield self._gauges("forecast_reach_seconds", "How far ahead each forecast reaches.", reaches)
        sent = islice(board.setpoints.copy().items(), MOST_SERIES)
        setpoints = (({"topic": topic}, setpoint.value) for topic, (setpoint, _) in sent)
        yield self._gauges("setpoint", "What each device was last sent, in the problem's units.", setpoints)
        topics = sorted(self._file.devices, key=lambda topic: not is_on_fallback(board, topic))[:MOST_SERIES]
        fallbacks = (({"topic": topic}, is_on_fallback(board, topic)) for topic in topics)
        yield self._gauges("device_fallback", "Whether each device is on its fallback for want of a plan.", fallbacks)
        yield from self._availability()
        yield from self._models()
        yield self._gauge("dry_run", "Whether devices are sent nothing.", board.dry_run)
        yield self._gauges("parameter", "Each remembered or scalar parameter.", islice(self._parameters(), MOST_SERIES))
        errors = (
            ({"parameter": name, "forecast": kind}, error)
            for name, meter in environment.meters.items()
            for kind, error in zip(("learned", "yesterday"), meter.errors(board.clock()) or (), strict=False)
        )
        yield self._gauges("forecast_error", "The mean absolute error of the last week's forecasts.", errors)
        saved = (
            ({"objective": name, "period": period}, amount)
            for name, periods in (board.report.saved.items() if board.report else ())
            for period, amount in periods.items()
        )
        yield self._gauges("saved", "The gain over the baseline, as carried out.", saved)
        if report and board.settled:
            yield from self._front(report)
            yield from self._points(report)
            yield from self._decision(board.settled)
        for family in self._process.collect():
            family.samples = [sample._replace(labels={"problem": self._problem}) for sample in family.samples]
            yield family

    def _availability(self) -> Iterator[Metric]:
        report, devices = self._board.report, self._file.devices
        out, read_back = (report.unavailable, report.read_back) if report else ({}, {})
        names = dict.fromkeys([*out, *losable(self._file.plant)])  # so that the limit cuts off none that is out
        series = (({"device": name, "reason": word}, out.get(name) == word) for name in names for word in WORDS)
        yield self._gauges(
            "device_unavailable", "Whether the plan cannot count on a device.", islice(series, MOST_SERIES)
        )
        counts = Counter(out.values())
        yield self._gauges(
            "devices_unavailable",
            "How many devices the plan cannot count on.",
            (({"reason": word}, counts[word]) for word in WORDS),
        )
        known = ((topic, read_back[each.name].actual) for topic, each in devices.items() if each.name in read_back)
        actuals = (({"topic": topic}, actual) for topic, actual in known if actual is not None)
        yield self._gauges(
            "actual", "What each device really does, in the problem's units.", islice(actuals, MOST_SERIES)
        )

    def _models(self) -> Iterator[Metric]:
        report = self._board.report
        findings, fitted = (report.environment.findings, report.fitted) if report else (Findings(), {})
        latest = {name: each[-1] for name, each in findings.comparisons.items() if each}
        sound = {name: 0.0 for name in map(owner_of, findings.comparisons) if name not in findings.mispredicted}
        gauges: list[tuple[str, str, Mapping[str, float]]] = [
            ("fitted", "Each constant that is fitted, as it is in use.", fitted),
            (
                "state_predicted",
                "Each measured state, as predicted for its last slot.",
                {name: each.predicted for name, each in latest.items()},
            ),
            ("state_reading", "What its sensor then read.", {name: each.reading for name, each in latest.items()}),
            (
                "mispredicted",
                "The mean miss in a slot, if it keeps to one side; else 0.",
                {**findings.mispredicted, **sound},  # in this order, so that the limit cuts off none that misses
            ),
        ]
        for name, text, values in gauges:
            yield self._gauges(name, text, islice(_labelled("name", values, values.values()), MOST_SERIES))
        has_diverged = bool(findings.lost_states or findings.lost_constants)
        yield self._gauge(
            "estimation_diverged", "Whether a filter or a fit has gone back to its last good values.", has_diverged
        )

    def _parameters(self) -> Series:
        """Only the controller knows what is remembered."""
        board, inputs = self._board, self._file.plant.inputs
        is_long = {name: prod(shape) > MOST_POINTS for name, shape in self._file.definition.parameter_shapes.items()}
        for name in sorted(inputs, key=lambda name: (is_long.get(name, False), not inputs[name].is_remembered)):
            source = (board.report and board.report.environment) if inputs[name].is_remembered else board.environment
            value = source.parameters.get(name) if source else None
            if value is not None and (inputs[name].is_remembered or not np.ndim(value)):
                yield from _labelled("name", labels_of(name, np.shape(value)), np.ravel(value))

    def _front(self, report: Report) -> Iterator[Metric]:
        f = report.front.f
        volume = box_share(f, f)
        yield self._gauge("epoch", "Environments since the start.", report.epoch)
        yield self._gauge("solver_failed", "Whether the solver failed on this environment.", bool(report.solver_fault))
        rows = self._board.thinned_to
        yield self._gauge("front_size", "Solutions in the published front.", len(f) if rows is None else rows)
        if report.gap is not None:
            yield self._gauge("gap", "How far the front is proven to be from the best, at most.", report.gap)
        yield self._gauge("hypervolume", "Share of the front's own box, widened by a tenth, that it dominates.", volume)
        yield self._gauge(
            "first_front_ratio",
            "Hypervolume of the first front after the last change, over that of the present one, in the same box.",
            box_share(report.first_front.f, f) / volume if volume else 0,
        )
        yield self._gauge("spacing", "Schott's spacing in the front's own box.", spacing(scaled(f, f)) if len(f) else 0)
        environment = report.environment
        if len(f) and (true := self._file.true_front(environment.definition, environment.parameters)) is not None:
            yield self._gauge("igd", "Inverted generational distance to a benchmark's true front.", igd(f, true))

    def _points(self, report: Report) -> Iterator[Metric]:
        """The front, evenly thinned so that the number of series is bounded."""
        definition, f = report.environment.definition, report.front.f
        names, count = list(definition.objectives), min(len(f), MOST_POINTS, MOST_SERIES // len(definition.objectives))
        points = (
            ({"point": str(point), "objective": name}, value)
            for point, row in enumerate(np.linspace(0, len(f) - 1, count).astype(int))
            for name, value in zip(names, f[row] * definition.signs, strict=True)
        )
        yield self._gauges("front_objective", "The objectives of points on the front.", points)

    def _decision(self, report: Report) -> Iterator[Metric]:
        definition, choice = report.environment.definition, report.decision
        yield self._gauge("decided", "Whether there is a decision.", choice is not None)
        softs = (({"constraint": name}, amount) for name, amount in islice(report.shortfalls.items(), MOST_SERIES))
        yield self._gauges("relaxed_amount", "By how much each soft constraint gives way in all.", softs)
        if choice:
            chosen = _labelled("objective", definition.objectives, choice.f * definition.signs)
            yield self._gauges("decision_objective", "The objectives of the chosen solution.", chosen)
            variables = _labelled("variable", definition.labels, choice.x)
            yield self._gauges("decision_variable", "Its variables.", islice(variables, MOST_POINTS))
            first = _first_slot(report)
            values = chain(*(_labelled("name", labels_of(name, each.shape), each.flat) for name, each in first.items()))
            yield self._gauges(
                "decision_value", "Slot 0 of its variables and derived values.", islice(values, MOST_SERIES)
            )
            totals = (({"name": name}, each.sum()) for name, each in first.items() if definition.adds_up(name))
            yield self._gauges("fleet_total", "Slot 0 of what a fleet's units are to do, added up.", totals)

    def _counter(self, name: str, text: str, value: float) -> Metric:
        family = CounterMetricFamily(f"streamdmo_{name}", text, labels=["problem"])
        family.add_metric([self._problem], value)
        return family

    def _gauge(self, name: str, text: str, value: float) -> Metric:
        return self._gauges(name, text, [({}, value)])

    def _gauges(self, name: str, text: str, series: Series) -> Metric:
        family = GaugeMetricFamily(f"streamdmo_{name}", text)
        for labels, value in series:
            family.add_sample(family.name, {"problem": self._problem, **labels}, float(value))
        return family


def _labelled(label: str, names: Iterable[str], values: Iterable[float]) -> Series:
    return (({label: name}, value) for name, value in zip(names, values, strict=True))


def _first_slot(report: Report) -> dict[str, Array]:
    """Gives long vectors last, so that the limit on series cuts off nothing else."""
    definition = report.environment.definition
    shown = (each for each in report.values.items() if each[0] not in definition.hidden)
    first = ((name, definition.in_first_slot(name, value)) for name, value in shown)
    return dict(sorted(first, key=lambda each: each[1].size > MOST_POINTS))
