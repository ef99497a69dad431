"""MOEA/D-DE (Li and Zhang 2009): member i solves the i-th of as many Tchebycheff subproblems."""

import numpy as np

from ..arrays import Matrix, Table, Vector
from ..evaluation.search import Search
from ..kernels.geometry import distances, extent_of, spread_out
from ..kernels.values import replace_neighbours
from ..model.population import Population
from .variation import SCALE_FACTOR, polynomial_mutation

NEIGHBOURS, NEIGHBOURLY, REPLACEMENTS = 20, 0.9, 2


def even_weights(count: int, objectives: int) -> Matrix:
    if objectives == 2:
        return np.column_stack((np.linspace(0, 1, count), np.linspace(1, 0, count)))
    sample = np.vstack((np.eye(objectives), np.random.default_rng(0).dirichlet(np.full(objectives, 0.7), 30 * count)))
    return sample[spread_out(sample, sample[:0], count)]


class Decomposition:
    """A generation's offspring are evaluated as one batch, and then placed one by one."""

    def __init__(self) -> None:
        self._weights: Matrix = np.empty((0, 0))
        self._near: Table = np.empty((0, 0), int)
        self._ideal: Vector = np.empty(0)
        self._last: Population | None = None

    def __call__(self, search: Search, parents: Population) -> Population:
        size, rng = parents.size, search.rng
        if not len(self._weights):
            self._weights = np.maximum(even_weights(size, search.objectives), 1e-4)
            self._near = np.argsort(distances(self._weights, self._weights))[:, :NEIGHBOURS]
        if parents is not self._last:  # a new environment
            self._ideal = np.full(search.objectives, np.inf)
        width = self._near.shape[1]
        anywhere = rng.random((size, 1)) > NEIGHBOURLY
        everyone = (rng.integers(size, size=(size, 1)) + rng.permutation(size)[:width]) % size
        mates = np.ascontiguousarray(np.where(anywhere, everyone, rng.permuted(self._near, axis=1)))
        mutants = parents.x + SCALE_FACTOR * (parents.x[mates[:, -1]] - parents.x[mates[:, -2]])
        pool = parents.join(search.evaluate(polynomial_mutation(search, search.clip(mutants)), closing=True))
        self._ideal = np.minimum(self._ideal, pool.f[pool.violation == 0].min(axis=0, initial=np.inf))
        weights = self._weights / extent_of(parents.f, parents.violation, size)
        shifted = pool.f - np.where(np.isfinite(self._ideal), self._ideal, 0)
        self._last = pool.take(replace_neighbours(shifted, pool.violation, weights, mates, REPLACEMENTS))
        return self._last
