"""What the daemon publishes."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamdmo.arrays import Array, Value
from streamdmo.control.inputs import Environment
from streamdmo.control.report import Report
from streamdmo.control.state import State, Status
from streamdmo.model.definition import Definition
from streamdmo.model.description import PINS
from streamdmo.model.durations import ELAPSED
from streamdmo.model.horizon import HOUR, iso_time
from streamdmo.model.thinning import thinned

SCHEMA = 1


def timestamp(age: float = 0.0) -> str:
    return iso_time(time.time() - age, "milliseconds")


def _parameters(environment: Environment) -> dict[str, Value]:
    """With `duration`, if the expressions depend on it."""
    parameters, slots = dict(environment.parameters), environment.slots
    parameters.pop(PINS, None)  # which only says again what the pinned values do
    if slots and (elapsed := parameters.pop(ELAPSED, None)) is not None:
        duration = slots.step / HOUR - np.where(np.arange(slots.steps) == 0, elapsed, 0)
        parameters |= {"duration": duration} if environment.definition.supplies_duration else {}
    return parameters


def _listed(definition: Definition, values: Mapping[str, Array]) -> dict[str, Any]:
    """Cuts a huge problem's matrices to their first slot, since every client parses the decision at each change."""
    listed = {}
    for name, value in values.items():
        axis = definition.time_axis(name, value.shape) if definition.is_past_search and value.ndim > 1 else None
        listed[name] = (value if axis is None else value.take([0], axis)).tolist()
    return listed


class Messages:
    def __init__(self, name: str, run: str, dry_run: bool = False) -> None:
        self._dry_run = dry_run
        self._heading = {"schema": SCHEMA, "name": name, "run": run}

    def status(self, status: Status, timed: bool = True, unavailable: Mapping[str, str] = {}) -> dict[str, Any]:
        said = {"state": status.state, "reason": status.reason, "unavailable": unavailable, "dry_run": self._dry_run}
        return {**self._heading, **said, "time": timestamp() if timed else None}

    def pareto(
        self, report: Report, sequence: int, state: State | None = None, rows: int | None = None
    ) -> dict[str, Any]:
        """With `rows`, the front is thinned to so many."""
        definition, x, f = report.environment.definition, report.front.x, report.front.f
        gap = report.gap
        if rows is not None:
            kept = thinned(f, rows)
            x, f, gap = x[kept], f[kept], report.proof.gap(f[kept])
        if len(f):
            direction = int(definition.signs[0])
            x, f = np.ascontiguousarray(x[::direction]), f[::direction] * definition.signs
        return {
            **self._answer(report, state),
            "sequence": sequence,
            "parameters": _parameters(report.environment),
            "objectives": list(definition.objectives),
            "maximized": [name for name, objective in definition.objectives.items() if objective.maximize],
            "variables": definition.labels,
            "f": f,
            "x": x,
            "violations": dict(report.faults),
            "gap": gap,
            "conflict": report.proof.conflict,
            "thinned_from": len(report.front) if len(f) < len(report.front) else None,
        }

    def decision(self, report: Report, state: State | None = None) -> dict[str, Any]:
        definition, choice = report.environment.definition, report.decision
        return {
            **self._answer(report, state or report.decision_state),
            "reason": report.status.reason,
            "unavailable": report.unavailable,
            "read_back": {name: each._asdict() for name, each in report.read_back.items()},
            "fitted": report.fitted,
            "mispredicted": dict(report.mispredicted),
            "rule": report.environment.rule.kind,
            "weights": dict(zip(definition.objectives, report.environment.rule.weights.tolist(), strict=True)),
            "choice": choice.number if choice else None,
            "variables": _listed(definition, definition.by_name(choice.x)) if choice else {},
            "objectives": dict(zip(definition.objectives, choice.f * definition.signs, strict=True)) if choice else {},
            "derived": _listed(definition, report.derived),
            "first_slot_only": definition.is_past_search,
            "hedged": bool(choice and choice.scenarios),
            "scenarios": choice.scenarios if choice else 0,
            "saved": report.saved,
            "caveats": report.caveats,
        }

    def _answer(self, report: Report, state: State | None) -> dict[str, Any]:
        slots, hours = report.environment.slots, report.environment.parameters.get(ELAPSED)
        elapsed = {} if hours is None else {"elapsed": HOUR * hours}
        return {
            **self._heading,
            "horizon": {"start": slots.label, "step": slots.step} | elapsed if slots else None,
            "epoch": report.epoch,
            "event_id": report.environment.event_id,
            "time": timestamp(age=time.monotonic() - report.time),
            "state": state or report.status.state,
        }
