"""Meets many linear constraints, at a cost that grows with their entries and not with the cube of the variables."""

from collections.abc import Callable

import numpy as np

from ..arrays import Matrix, Vector
from ..model.problem import FEASIBILITY_TOLERANCE, Problem
from ..work import Work, finished
from .diving import dive
from .highs import Solver, SolverError
from .reduction.forms import Form
from .reduction.lowering import Lowered
from .reduction.program import Program

ANCHORS = 10  # of a batch, at most; fewer in a large program
ANCHOR_ENTRIES = 30_000  # their rows and columns together
INSIDE = 1e-8

Room = Callable[[Matrix], tuple[Matrix, Matrix]]


class Projection:
    """A few anchors go to the nearest feasible point, by the sum of distances. The others are drawn towards them."""

    def __init__(self) -> None:
        self._solver = Solver()

    def load(self, lowered: Lowered, problem: Problem) -> None:
        lower, upper, self._integer = problem.lower, problem.upper, problem.integer.copy()
        for each in problem.pieces:  # no more to be blended than whole numbers are
            self._integer[each.columns] = True
        self._program = program = Program(lowered, lower, upper, problem.integer)
        size, width = len(lower), len(program.lp.cost)
        span = problem.box.span
        moves = Form.of(np.arange(size)) - Form.of(width + np.arange(size)) + Form.of(width + size + np.arange(size))
        wider = program.lp.with_columns(np.zeros(2 * size), np.tile(span, 2), np.tile(1 / span, 2))
        self._lp = wider.with_rows(moves, lower, upper)
        self._anchors = int(np.clip(ANCHOR_ENTRIES // (len(self._lp.low) + len(self._lp.cost)), 2, ANCHORS))

    def repair(self, x: Matrix, room: Room) -> None:
        """In place. `room` tells how far down and up each row's value may move."""
        down, up = room(x)
        outside = np.flatnonzero(((down > INSIDE) | (up < -INSIDE)).any(axis=1))
        if not len(outside) or not self._program.finite:
            return
        places = np.unique(np.linspace(0, len(outside) - 1, self._anchors).round().astype(int))
        found = {place: point for place in places if (point := finished(self._nearest(x[outside[place]]))) is not None}
        if not found:
            return
        anchors, between = (
            np.array(list(found.values())),
            np.interp(range(len(outside)), list(found), range(len(found))),
        )
        share = (between % 1)[:, None].round() if self._integer.any() else (between % 1)[:, None]
        left = anchors[between.astype(int)]
        safe = left + share * (anchors[np.ceil(between).astype(int)] - left)
        toward = np.where(self._integer, safe, x[outside])
        (safe_down, safe_up), (down, up) = room(safe), room(toward)
        if max(safe_down.max(), -safe_up.min()) > FEASIBILITY_TOLERANCE:
            raise SolverError("its solutions break the rows")
        way = np.minimum(_way(-safe_down, -down), _way(safe_up, up))
        way[list(found)] = 0
        x[outside] = safe + way[:, None] * (toward - safe)

    def _nearest(self, x: Vector) -> Work[Vector | None]:
        low, high = self._lp.low.copy(), self._lp.high.copy()
        low[-len(x) :] = high[-len(x) :] = x
        answer = yield from self._solver.solve(lp := self._lp._replace(low=low, high=high))
        if answer.z is not None and self._integer.any():
            answer = yield from dive(
                self._solver, self._program, lp, answer.z, answer.z[self._program.integers].round()
            )
        return None if answer.z is None else self._program.tidied(answer.z[: len(x)])


def _way(spare: Matrix, spare_at_end: Matrix) -> Vector:
    """The share of the way from a feasible point that keeps something to spare in every row."""
    with np.errstate(all="ignore"):
        shares = np.where(spare_at_end < -INSIDE, np.maximum(spare, 0) / (spare - spare_at_end), 1)
    return np.asarray(shares.min(axis=1))
