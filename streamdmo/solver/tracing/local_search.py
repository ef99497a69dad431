"""Traces a combinatorial front by Pareto local search, where all variables are whole and all else is linear."""

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...kernels import local_search as kernels
from ..reduction.forms import Form, maxima
from ..reduction.program import Lp
from .archive import Archive

WALK, WORK_RATE = 400_000, 250  # of the kernels' work: for one walk, and in about a microsecond
WALKS = 3  # in a step
SPARE = 1e-9  # of a row's largest coefficient
TEMPERATURES = (0.02, 2.0)  # in mean costs of a move; each walk draws one between these
MOST_MENDED = 12


class LocalSearch:
    """Each step walks for some random weights, from solutions that suit them, and then explores what is open."""

    PATIENCE = 40  # steps in a row that find nothing, before branch and cut has its turn

    def __init__(self, lp: Lp, goals: Form, scale: Vector, rng: np.random.Generator) -> None:
        rows, size, self._rng = lp.rows.merged(), len(lp.cost), rng
        largest = np.maximum(maxima(rows.rows, np.abs(rows.values), len(rows)), 1e-300)
        self._rows = Form(rows.rows, rows.columns, rows.values / largest[rows.rows], np.zeros(len(rows))).merged()
        columns = Form(rows.columns, rows.rows, self._rows.values, np.zeros(size)).merged()
        self._sides = np.array([lp.low, lp.high]) / largest + [[-SPARE], [SPARE]]
        self._bounds, self.archive = np.array([lp.lower, lp.upper]), Archive(goals, size, scale)
        matrix = _sparse(columns), _sparse(self._rows)
        self._problem = *matrix[0], *matrix[1], self._sides, self._bounds, *self.archive.arrays
        self._infeasible: list[Vector] = []

    @property
    def is_open(self) -> bool:
        return bool(self._infeasible) or self.archive.is_open

    def add(self, solutions: Matrix) -> None:
        """Those that are known elsewhere. A few that are infeasible are mended later."""
        infeasible = []
        for x in np.clip(solutions.round(), *self._bounds):
            if not self.archive.covers(x):
                activity = self._rows.at(x)
                if (activity < self._sides[0]).any() or (activity > self._sides[1]).any():
                    infeasible.append(x)
                else:
                    self.archive.put(x)
        self._infeasible += [infeasible[row] for row in self._rng.permutation(len(infeasible))[:MOST_MENDED]]

    def look_around(self) -> None:
        """Only mend what is infeasible, and try the neighbours of one solution."""
        if self._infeasible:
            self._walk(WALK // 20)
        kernels.explore(*self._problem, 1, self._seed())

    def step(self) -> float:
        """Gives about how many microseconds it took."""
        work = sum(self._walk() for _ in range(WALKS))
        return (work + kernels.explore(*self._problem, WALKS * WALK, self._seed())) / WORK_RATE

    def _walk(self, budget: int = WALK) -> int:
        weights, start = self.archive.drawn(rng := self._rng)
        if self._infeasible or start is None:
            start = self._infeasible.pop() if self._infeasible else np.clip(0, *self._bounds)
        cost = self.archive.goals @ weights
        cost /= np.abs(cost).mean() or 1
        temperature = float(np.exp(rng.uniform(*np.log(TEMPERATURES))))
        order = np.argsort(-np.abs(cost) * rng.uniform(0.8, 1.2, len(cost)))
        return kernels.walk(*self._problem, start, cost, order, temperature, budget, self._seed())

    def _seed(self) -> int:
        return int(self._rng.integers(2**63))


def _sparse(form: Form) -> tuple[Indices, Indices, Vector]:
    return form.starts, form.columns, form.values
