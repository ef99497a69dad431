"""What the daemon publishes."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
import orjson

from streamdmo.control.pacer import State
from streamdmo.model.thinning import thinned

from .board import Snapshot, Status

SCHEMA = 1


def encode(message: dict[str, Any]) -> bytes:
    return orjson.dumps(message, default=np.ndarray.tolist, option=orjson.OPT_SERIALIZE_NUMPY)


def timestamp(time: datetime | None = None) -> str:
    return (time or datetime.now(UTC)).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Messages:
    def __init__(self, name: str, run: str) -> None:
        self._heading = {"schema": SCHEMA, "name": name, "run": run}

    def status(self, status: Status, timed: bool = True) -> dict[str, Any]:
        return {**self._heading, "state": status.state, "reason": status.reason, "time": timestamp() if timed else None}

    def pareto(
        self, snapshot: Snapshot, sequence: int, state: State | None = None, rows: int | None = None
    ) -> dict[str, Any]:
        """With `rows`, the front is thinned to so many."""
        definition, x, f = snapshot.environment.definition, snapshot.front.x, snapshot.front.f
        gap = snapshot.gap
        if rows is not None:
            kept = thinned(f, rows)
            x, f, gap = x[kept], f[kept], snapshot.proof.gap(f[kept])
        if len(f):
            direction = int(definition.signs[0])
            x, f = np.ascontiguousarray(x[::direction]), f[::direction] * definition.signs
        return {
            **self._answer(snapshot, state),
            "sequence": sequence,
            "parameters": dict(snapshot.environment.parameters),
            "objectives": list(definition.objectives),
            "maximized": [name for name, objective in definition.objectives.items() if objective.maximize],
            "variables": definition.labels,
            "f": f,
            "x": x,
            "violations": snapshot.faults,
            "gap": gap,
            "conflict": snapshot.proof.conflict,
            "thinned_from": len(snapshot.front) if len(f) < len(snapshot.front) else None,
        }

    def decision(self, snapshot: Snapshot, state: State | None = None) -> dict[str, Any]:
        definition, choice = snapshot.environment.definition, snapshot.choice
        if state is None and len(snapshot.front) and not choice:
            state = State.INFEASIBLE
        return {
            **self._answer(snapshot, state),
            "reason": snapshot.status.reason,
            "rule": snapshot.environment.rule.kind,
            "weights": dict(zip(definition.objectives, snapshot.environment.rule.weights.tolist(), strict=True)),
            "choice": choice.number if choice else None,
            "variables": {name: part.tolist() for name, part in definition.by_name(choice.x).items()} if choice else {},
            "objectives": dict(zip(definition.objectives, choice.f * definition.signs, strict=True)) if choice else {},
            "derived": {name: value.tolist() for name, value in snapshot.derived.items()},
        }

    def _answer(self, snapshot: Snapshot, state: State | None) -> dict[str, Any]:
        slots = snapshot.environment.slots
        return {
            **self._heading,
            "horizon": {"start": slots.label, "step": slots.step} if slots else None,
            "epoch": snapshot.epoch,
            "event_id": snapshot.environment.event_id,
            "time": timestamp(snapshot.time),
            "state": state or snapshot.status.state,
        }
