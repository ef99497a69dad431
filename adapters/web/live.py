"""What the live page asks for, several times a second. It is built at most so often, however many are watching."""

import threading
import time
from itertools import islice
from typing import Any

import numpy as np

from streamdmo.arrays import Vector
from streamdmo.control.decision import pick
from streamdmo.control.explanation import why_of
from streamdmo.control.inputs import is_within
from streamdmo.control.report import Report
from streamdmo.model.fleets import fleet_of

from ..encoding import encode
from ..files.problem_file import ProblemFile
from ..publishing.board import Board
from ..publishing.messages import Messages
from ..record.telling import in_brief
from ..warmup import COMPILING
from . import plans
from .fleets import fleets, unit_plan
from .inputs import inputs
from .learned import learned
from .models import model
from .standing import device_standing

FRESH_SECONDS = 0.05
NAMED_REFUSALS = 3
MOST_VALUES = 48  # of devices, caveats and soft constraints


class LiveView:
    def __init__(self, file: ProblemFile, messages: Messages, board: Board) -> None:
        self._file, self._messages, self._board = file, messages, board
        self.most_rows = file.tables.optimizer.population
        self.units = {name: each.units for name, each in file.definition.fleets.items()}
        many = {name for name, units in self.units.items() if units > plans.MOST_LINES}
        self._listed = [topic for topic, each in file.devices.items() if not fleet_of(each.source, many)][:MOST_VALUES]
        self._lock = threading.Lock()
        self._body, self._built_at = b"", -np.inf
        self._report: Report | None = None
        self._front: dict[str, Any] | None = None

    def body(self) -> bytes:
        with self._lock:
            if (now := time.monotonic()) > self._built_at + FRESH_SECONDS:
                self._body, self._built_at = encode(self._view(now)), now
            return self._body

    def solution(self, row: int) -> bytes:
        """A row of the front as it is published, and the event that would choose it."""
        report = self._board.traced
        if not report or row >= len(report.front):
            return b"null"
        environment, pareto = report.environment, self._messages.pareto(report, 0)
        choice = _choosing(report, pareto["f"][row] * environment.definition.signs)
        event = encode({"decision": choice}).decode()
        allowed = self._file.tables.events.allows("decision", *choice)
        quantities = plans.solution(environment, pareto["x"][row])
        return encode(
            {
                "epoch": report.epoch,
                "f": pareto["f"][row],
                "lanes": plans.lanes(environment.definition, quantities),
                "figures": plans.figures(environment.definition, quantities),
                "topic": self._file.root + "set",
                "event": event if allowed else None,
                "clears_limits": "limits" in choice,
            }
        )

    def unit(self, fleet: str, unit: int) -> bytes:
        """One unit of a fleet: its plan, and what its devices were last sent."""
        if not (report := self._board.settled):
            return b"null"
        own = (on for on, each in self._file.devices.items() if each.number == unit and is_within(each.source, fleet))
        return encode(
            unit_plan(report, fleet, unit)
            | {
                "devices": [self._device(on, time.monotonic()) for on in own],
                "epoch": (self._board.traced or report).epoch,
            }
        )

    def _view(self, now: float) -> dict[str, Any]:
        board, report, environment = self._board, self._board.settled, self._board.environment
        if report and report is not self._report:
            self._report, self._front = report, self._front_of(report, board.traced or report)
        return self._messages.status(board.status, unavailable=board.report.unavailable if board.report else {}) | {
            "reload_error": board.reload_error,
            "broker_trouble": board.link_trouble,
            "refusals": list(islice(board.refusals.items(), NAMED_REFUSALS)),
            "compiling": COMPILING if board.compiling else None,
            "single": len((report or board).environment.definition.objectives) == 1,
            "evaluations": board.evaluations,
            "reaction": board.reaction,
            "convergence": board.convergence,
            "inputs": inputs(self._file, board, now),
            "is_decided": bool(board.report and board.report.decision),
            "now": board.clock(),
            "devices": [self._device(topic, now) for topic in self._listed],
            "fleets": fleets(board.report),
            "saved": [
                {"name": name, "unit": environment.definition.units.get(f"objectives.{name}", ""), **periods}
                for name, periods in (board.report.saved.items() if board.report else ())
            ],
            "caveats": list(islice(board.report.caveats.items(), MOST_VALUES)) if board.report else [],
            "model": model(board.report),
            "front": self._front,
        }

    def _device(self, topic: str, now: float) -> dict[str, Any]:
        setpoint, at = self._board.setpoints.get(topic, (None, None))
        payload, standing = setpoint and setpoint.payload.decode(), device_standing(self._board, topic)
        sent = {"topic": topic, "payload": payload, "age": at and now - at, "standing": standing}
        device, report = self._file.devices[topic], self._board.report
        if not (report and device.name in report.read_back):
            return sent
        unit = device.unit(self._file.definition)
        return sent | {"read_back": report.read_back[device.name]._asdict() | {"unit": unit}}

    def _front_of(self, report: Report, traced: Report) -> dict[str, Any]:
        """While sensors are busy, the front is older than the decision."""
        environment, choice, pareto = report.environment, report.decision, self._messages.pareto(traced, 0)
        definition, slots = environment.definition, environment.slots
        given, chosen = plans.inputs_and_decision(report)
        return {key: pareto[key] for key in ("epoch", "objectives", "maximized", "f", "gap")} | {
            "units": [definition.units.get(f"objectives.{name}", "") for name in definition.objectives],
            "noise": plans.noise_of_objectives(environment),
            "rule": environment.rule.kind,
            "choice": {"f": choice.f * definition.signs, "why": _why(report)} if choice else None,
            "cause": in_brief(why_of(report, self._board.before), definition.units, slots.zone if slots else None)
            if choice
            else "",
            "is_earlier": traced is not report,
            "horizon": slots and plans.time_scale(slots),
            "lanes": plans.lanes(definition, given + chosen),
            "figures": plans.figures(definition, chosen),
            "learned": learned(environment),
            "soft": list(report.shortfalls.items())[:MOST_VALUES] if len(traced.front) else [],
        }


def _choosing(report: Report, f: Vector) -> dict[str, Any]:
    """Gives the rule that picks this row, and the same trade-off on later fronts. Limits go if they are in its way."""
    rule, low, extent = report.environment.rule, report.front.f.min(axis=0), np.ptp(report.front.f, axis=0)
    shares = ((f - low) / np.where(extent > 0, extent, 1)).round(6).tolist()
    is_barred = (f > rule.limits).any() or (rule.kind == "epsilon" and np.isfinite(rule.limits).any())
    place = dict(zip(report.environment.definition.objectives, shares, strict=True))
    return {"rule": "place", "place": place} | ({"limits": {}} if is_barred else {})


def _why(report: Report) -> str:
    """The decision may be off the front, since it is held steady."""
    choice, front, rule = report.decision, report.front, report.environment.rule
    assert choice
    best, lead = pick(front.f, rule, choice.f) if len(front) else (None, 0.0)
    if choice.scenarios:
        return f"Its first step is hedged: the best in the mean over {choice.scenarios} scenarios."
    if len(choice.f) == 1:
        if choice.solved:
            return "It is the solver's best plan."
        if (front.f < choice.f).any():
            return "An earlier choice is kept steady, though the search has found a better one."
        return "It is the best that the search has found."
    if choice.solved and lead < 5e-4:
        return "It is solved for the trade-off that this rule asks for."
    if choice.solved and lead <= rule.margin:
        return f"Its trade-off is held, as the rule's pick leads by only {lead:.1%} of the range."
    if best is not None and np.array_equal(front.x[best], choice.x):
        return "It is the front's best by this rule."
    if lead < 5e-4:
        return "An earlier choice is kept: by this rule it is as good as any on the front."
    behind = f"An earlier choice is kept. The front's best leads it by {lead:.1%} of the range"
    if lead <= rule.margin:
        return f"{behind}, within the margin of {rule.margin:.1%}."
    waiting = f"its hold of {rule.hold:g} s is over" if report.at_rest and rule.hold else "the search has settled"
    return f"{behind}, and replaces it once {waiting}."
