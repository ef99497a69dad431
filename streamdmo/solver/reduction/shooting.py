"""Nonlinear states by multiple shooting: each slot's states are unknowns, which must be where the last ones lead."""

import ast
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Cube, Indices, Mask, Matrix, Vector
from .atoms import Atoms, Curves, Row, Setting
from .forms import Form

if TYPE_CHECKING:
    from ...model.dynamics.tape import Tape

ROUGH, ROUGH_SLOTS = 1e-2, 8  # the tolerance of a run that only shows how far states reach, and its slots
SPARE = 0.5  # of what the states were seen to reach, on either side


class Flow:
    """Where each slot leads. An atom is one state in one slot; its arguments are the slot's start and varied inputs."""

    def __init__(self, tape: "Tape", starts: Matrix, inputs: Matrix, varied: Indices) -> None:
        """`starts` have a row for each unit, and `inputs` for each slot and unit. The `varied` ones are arguments."""
        self._tape, self.starts, self._inputs, self._varied = tape, starts, inputs, varied
        self.size = starts.shape[1]
        self.pairs = tuple((other, one) for one in range(self.size + len(varied)) for other in range(one + 1))
        self._latest: tuple[bytes, tuple[Cube, Cube, Cube]] | None = None

    def simulated(self, varied: Matrix) -> Vector:
        """Gives all states in all slots, for a course of the varied inputs."""
        return self._tape.simulated(self.starts, self._by_unit(varied)).T.ravel()

    def extremes(self, *varied: Matrix) -> Matrix:
        """Gives each state's least and greatest value on these courses, roughly."""
        inputs = np.concatenate([*map(self._by_unit, varied)])
        stride, starts = -(-inputs.shape[1] // ROUGH_SLOTS), np.tile(self.starts, (len(varied), 1))
        inputs[:, ::stride, 0] = np.add.reduceat(inputs[:, :, 0], range(0, inputs.shape[1], stride), axis=1)
        ends = self._tape.run(starts, inputs[:, ::stride], tolerance=ROUGH)[0]
        return np.array([pick(pick.reduce(ends, axis=(0, 1)), pick.reduce(starts)) for pick in (np.fmin, np.fmax)])

    def meets_limit(self, states: Vector) -> bool:
        """Tells whether a state rests on a physical limit, where small moves often have no effect."""
        each, limits = states.reshape(self.size, -1), self._inputs[:, 1 : 1 + 2 * self.size].T.reshape(2, self.size, -1)
        return bool((np.abs(each - limits) <= 1e-6 * (1 + np.abs(each).max(axis=1, keepdims=True))).any())

    def value(self, arguments: Matrix) -> Vector:
        return self._run(arguments)[0][:, 0].T.ravel()

    def slopes(self, arguments: Matrix) -> Matrix:
        return self._run(arguments)[1].T.reshape(len(arguments), -1)

    def bends(self, arguments: Matrix, pairs: Indices) -> Matrix:
        return self._run(arguments)[2].T[pairs].reshape(len(pairs), -1)

    def _by_unit(self, varied: Matrix) -> Cube:
        return self._with(varied).reshape(-1, len(self.starts), self._inputs.shape[1]).swapaxes(0, 1)

    def _with(self, varied: Matrix) -> Matrix:
        inputs = self._inputs.copy()
        inputs[:, self._varied] = varied.reshape(-1, len(inputs)).T
        return inputs

    def _run(self, arguments: Matrix) -> tuple[Cube, Cube, Cube]:
        """A solver that asks for a value nearly always wants both derivatives next, so all are worked out now."""
        own = arguments[:, : len(self._inputs)]
        if not (self._latest and self._latest[0] == own.tobytes()):
            inputs = self._with(own[self.size :])[:, None]
            self._latest = own.tobytes(), self._tape.run(own[: self.size].T, inputs, self._varied, 2)
        return self._latest[1]


@dataclass(eq=False)
class Trajectories(Atoms):
    """The states in turn, each with a column for each slot. Their arguments are the varied inputs.

    Their reach is an estimate, from runs with those inputs in the middle and at either end.
    """

    flow: Flow

    def shaped(self, per_argument: Vector) -> Matrix:
        return per_argument[:, None]

    def value(self, arguments: Matrix) -> Vector:
        return self.flow.simulated(arguments)

    def reach(self, low: Matrix, high: Matrix) -> tuple[Vector, Vector]:
        least, most = self.flow.extremes(low, (low + high) / 2, high)
        spare = SPARE * (most - least) + 1e-3 * np.maximum(np.abs(least), np.abs(most))
        return (least - spare).repeat(len(self.columns) // len(spare)), (most + spare).repeat(
            len(self.columns) // len(spare)
        )

    def press(self, down: Mask, up: Mask, low: Matrix, high: Matrix) -> tuple[Mask, Mask]:
        return np.zeros(low.size, bool), np.zeros(low.size, bool)


class Flows(Curves):
    """They follow their trajectories' columns, and each must equal its own."""

    def __init__(self, columns: Indices, arguments: Form, source: ast.expr | None, flow: Flow) -> None:
        self.columns, self.arguments, self.source, self._flow = columns, arguments, source, flow

    @property
    def function(self) -> Flow:
        return self._flow

    def value(self, arguments: Matrix) -> Vector:
        return self._flow.value(arguments)

    def reach(self, low: Matrix, high: Matrix) -> tuple[Vector, Vector]:
        return np.full(len(self.columns), -np.inf), np.full(len(self.columns), np.inf)

    def press(self, down: Mask, up: Mask, low: Matrix, high: Matrix) -> tuple[Mask, Mask]:
        return np.ones(low.size, bool), np.ones(low.size, bool)

    def rows(self, setting: Setting) -> list[Row]:
        return [(Form.of(self.columns - len(self.columns)) - Form.of(self.columns), True)]
