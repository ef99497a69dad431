"""The non-dominated solutions that a local search has met, in arrays that its kernels fill."""

import numpy as np

from ...arrays import Matrix, Vector
from ...kernels.local_search import EQUAL, FREE, OPEN
from ..reduction.forms import Form

MOST_ROWS, MOST_NUMBERS = 1500, 3_000_000
END_SHARE = 0.25  # of the searches, which go for one objective alone


class Archive:
    """Its objectives are over their scales, and without their constants. `goals` has a row for each column."""

    def __init__(self, goals: Form, size: int, scale: Vector) -> None:
        self.goals, self._scale, self._offset = np.zeros((size, len(goals))), scale, goals.constant
        np.add.at(self.goals, (goals.columns, goals.rows), goals.values / scale[goals.rows])
        capacity = min(MOST_ROWS, MOST_NUMBERS // size)
        self._z, self._f = np.zeros((capacity, size)), np.full((capacity, len(goals)), np.inf)
        self._states, self._told = np.full(capacity, FREE), self._f.copy()
        self.arrays = self.goals, self._z, self._f, self._states

    @property
    def is_open(self) -> bool:
        return bool((self._states == OPEN).any())

    def covers(self, z: Vector) -> bool:
        return bool((self._f[self._states != FREE] <= z @ self.goals + EQUAL).all(axis=1).any())

    def put(self, z: Vector) -> None:
        """A feasible solution that is known elsewhere, and that it does not cover."""
        f = z @ self.goals
        self._states[(f <= self._f).all(axis=1)] = FREE
        row = self._states.argmin()
        self._z[row], self._f[row], self._told[row], self._states[row] = z, f, f, OPEN

    def news(self) -> tuple[Matrix, Matrix]:
        """The solutions that the kernels have put in since it was last asked, with their objectives."""
        rows = np.flatnonzero((self._states != FREE) & (self._f != self._told).any(axis=1))
        self._told[rows] = self._f[rows]
        return self._z[rows], self._f[rows] * self._scale + self._offset

    def drawn(self, rng: np.random.Generator) -> tuple[Vector, Vector | None]:
        """Random weights, and one of the solutions that do best in them."""
        weights, held = rng.dirichlet(np.full(len(self._scale), 0.7)) + 1e-4, np.flatnonzero(self._states != FREE)
        if rng.random() < END_SHARE:
            weights = np.maximum(weights == weights.max(), 1e-3)
        if not len(held):
            return weights, None
        f = self._f[held]
        if len(held) > len(weights):
            weights /= np.where(np.ptp(f, axis=0) > 0, np.ptp(f, axis=0), 1)
        return weights, self._z[rng.choice(held[(f @ weights).argsort()[: 1 + len(held) // 5]])].copy()
