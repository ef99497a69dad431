"""What the live page asks for, several times a second. It is built at most so often, however many are watching."""

import threading
import time
from typing import Any

import numpy as np

from streamdmo.indicators import box_share

from ..daemon.messages import Messages, encode
from ..daemon.snapshot import Board, Snapshot

FRESH_SECONDS = 0.05
MOST_VALUES = 48  # of a solution's variables, and of a parameter's elements


class LiveView:
    def __init__(self, messages: Messages, board: Board) -> None:
        self._messages, self._board = messages, board
        self._lock = threading.Lock()
        self._body, self._built_at = b"", -np.inf
        self._snapshot: Snapshot | None = None
        self._front: dict[str, Any] | None = None

    def body(self) -> bytes:
        with self._lock:
            if (now := time.monotonic()) > self._built_at + FRESH_SECONDS:
                self._body, self._built_at = encode(self._view(now)), now
            return self._body

    def _view(self, now: float) -> dict[str, Any]:
        board, snapshot, environment = self._board, self._board.snapshot, self._board.environment
        if snapshot and snapshot is not self._snapshot:
            self._snapshot, self._front = snapshot, self._front_of(snapshot)
        inputs = [
            {
                "name": name,
                "size": int(np.prod(shape)),
                "values": np.ravel(environment.parameters.get(name, ()))[:MOST_VALUES],
                "age": now - environment.heard[name] if name in environment.heard else None,
                "max_age": environment.max_ages.get(name),
                "unit": environment.definition.units.get(f"parameters.{name}", ""),
            }
            for name, shape in environment.definition.parameter_shapes.items()
            if name in environment.heard or name not in environment.parameters or name in environment.fallen_back
        ]
        return self._messages.status(board.status) | {
            "broker_trouble": board.link_trouble,
            "evaluations": board.evaluations,
            "reaction": board.reaction,
            "convergence": board.convergence,
            "inputs": inputs,
            "front": self._front,
        }

    def _front_of(self, snapshot: Snapshot) -> dict[str, Any]:
        definition, choice, pareto = (
            snapshot.environment.definition,
            snapshot.choice,
            self._messages.pareto(snapshot, 0),
        )
        lower, upper = (
            definition.bounds_at(snapshot.environment.parameters) if len(snapshot.front) else definition.bounds
        )
        units = definition.units
        return {key: pareto[key] for key in ("epoch", "objectives", "maximized", "f", "gap")} | {
            "variable_count": len(definition.labels),
            "variables": definition.labels[:MOST_VALUES],
            "units": [
                units.get(f"variables.{label.partition('[')[0]}", "") for label in definition.labels[:MOST_VALUES]
            ],
            "objective_units": [units.get(f"objectives.{name}", "") for name in definition.objectives],
            "lower": lower[:MOST_VALUES],
            "upper": upper[:MOST_VALUES],
            "x": pareto["x"][:, :MOST_VALUES],
            "hypervolume": box_share(snapshot.front.f, snapshot.front.f),
            "rule": snapshot.environment.rule.kind,
            "choice": {"f": choice.f * definition.signs, "x": choice.x[:MOST_VALUES]} if choice else None,
        }
