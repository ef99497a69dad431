"""Shares a batch among the sources, by what each has lately added to the true front."""

from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...evaluation.cache import EvaluationCache
from ...model.population import Population
from ..survival import non_dominated
from .promise import most_promising, promise
from .sources import InfillContext, Maturation, Source, blends, hypermutants, local_clones, plain_offspring

LEARNING_RATE = 0.1
LEAST_SHARE = 0.15  # of each source, beside 1 for the best
POOR = 0.1  # predictions that miss by this share of the front's extent call in the fallbacks
# The sources' weights, in their order below: in an environment's first batch, usually, and with poor predictions.
AT_FIRST, USUALLY, WHEN_POOR = np.array([[1, 1, 1, 0, 0, 0], [1, 1, 1, 1, 0, 0], [1, 1, 1, 1, 0.3, 0.3]])


class Batch(NamedTuple):
    x: Matrix
    sources: Indices
    predicted: Matrix


class Portfolio:
    def __init__(self) -> None:
        maturation = Maturation()
        self._sources: list[Source] = [
            maturation,
            maturation.halfway,
            blends,
            hypermutants,
            local_clones,
            plain_offspring,
        ]
        self._credit, self._error = np.full(len(self._sources), 0.3), 0.0

    def propose(self, at: InfillContext, members: Population | None, tried: Matrix, count: int) -> Batch:
        """Up to `count` solutions that have not been tried."""
        weights = self._credit / self._credit.max() + LEAST_SHARE
        weights *= AT_FIRST if at.is_first else WHEN_POOR if self._error > POOR else USUALLY
        turns = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + at.rng.random()) / count)
        x, sources, front = tried[:0], list[int](), _front(members, len(at.surrogate.extent))
        for index, source in enumerate(self._sources):
            if (wanted := np.count_nonzero(turns <= index) - len(x)) and weights[index]:
                candidates = source(at, int(wanted))
                repeats = EvaluationCache().repeats(np.vstack((tried, x, candidates.x)))[len(tried) + len(x) :]
                candidates = candidates.take(np.flatnonzero(~repeats))
                chosen = candidates.take(most_promising(candidates, at.surrogate.extent, front, int(wanted)))
                x, front = np.vstack((x, chosen.x)), np.vstack((front, chosen.f[chosen.violation == 0]))
                sources += [index] * chosen.size
        return Batch(x, np.array(sources, int), at.surrogate.predictor(x)[:, : front.shape[1]])

    @np.errstate(all="ignore")
    def judge(self, batch: Batch, found: Population, before: Population | None, extent: Vector) -> None:
        """`found` is the batch with its true values, and `before` was the population."""
        misses = np.linalg.norm((found.f - batch.predicted) / extent, axis=1)
        self._error = float(np.median(np.nan_to_num(misses, nan=np.inf)))
        if before is None:
            return
        if len(front := _front(before, len(extent))):
            gains = np.where(found.violation == 0, promise(found.f / extent, front / extent, spread=0), 0)
        else:
            gains = np.nan_to_num(1 - found.violation / before.violation.min())
        gains = np.maximum(gains, 0)
        for source, gain in zip(batch.sources, np.sqrt(gains / (gains.max() + 1e-300)), strict=True):
            self._credit[source] += LEARNING_RATE * (max(gain, 1e-3) - self._credit[source])


def _front(members: Population | None, objectives: int) -> Matrix:
    return members.f[non_dominated(members)] if members else np.empty((0, objectives))
