"""What each HTTP path answers."""

from functools import partial
from http import HTTPStatus
from itertools import islice
from pathlib import Path

from prometheus_client import CollectorRegistry, generate_latest

from ..publishing.board import Board
from .live import LiveView
from .server import Reply, Routes

PAGE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
NAMED_REFUSALS = 8
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def routes(board: Board, registry: CollectorRegistry, live: LiveView) -> Routes:
    page = {
        "/" + file.name.removesuffix("index.html"): partial(Reply, file.read_bytes(), f"{kind}; charset=utf-8")
        for file in Path(__file__).with_name("page").iterdir()
        if (kind := PAGE_TYPES.get(file.suffix))
    }

    def solution(row: int) -> Reply:
        return Reply(live.solution(row), "application/json")

    def unit(fleet: str, number: int) -> Reply:
        return Reply(live.unit(fleet, number), "application/json")

    return {
        **page,
        **{
            f"/fleets/{place}/{number}.json": partial(unit, fleet, number)
            for place, (fleet, units) in enumerate(live.units.items())
            for number in range(units)
        },
        **{f"/solutions/{row}.json": partial(solution, row) for row in range(live.most_rows)},
        "/live.json": lambda: Reply(live.body(), "application/json"),
        "/metrics": lambda: Reply(generate_latest(registry), METRICS_TYPE),
        "/healthz": lambda: Reply(b"ok\n"),
        "/readyz": lambda: readiness(board),
    }


def readiness(board: Board) -> Reply:
    """Ready means that subscribers are getting a current front, and devices their setpoints."""
    state, reason = board.status
    text = f"{state}: {reason}" if reason else str(state)
    refusals = board.refusals
    for topic, cause in islice(refusals.items(), NAMED_REFUSALS):
        text += f"; the broker refused a publication to {topic}: {cause}"
    if not board.connected:
        text = f"{board.link_trouble}; {text}"
    has_answer = board.report and (len(board.report.front) or board.report.decision)
    ready = board.connected and state.is_current and has_answer and not refusals
    return Reply(f"{text}\n".encode(), status=HTTPStatus.OK if ready else HTTPStatus.SERVICE_UNAVAILABLE)
