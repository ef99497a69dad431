"""Hypermutation of one antibody over each variable's whole range, to reach optima that no slope leads to."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Indices, Vector
from ..population import Population
from ..scales import at_shares, is_wide
from ..search import Search
from .antibodies import Antibodies
from .valleys import VALLEYS as VALLEYS
from .valleys import WALL, Valleys

SAMPLES = 11  # along each variable
REFINEMENTS = 2  # further points in each valley
MOST_REFINEMENTS = 150  # enough to find a cusp to the last digit
WORST_HARM = WALL


def hypermutate(search: Search, antibody: Antibodies, window: Indices, effort: int = 1) -> Iterator[Population]:
    """Sample each variable alone, find the floors of its best valleys, and join the mutations that help.

    More `effort` gives so many times the samples, and follows each variable's best valley down for as long as it falls.
    """
    parent, samples = antibody.members, effort * SAMPLES
    lower, upper = search.lower[window], search.upper[window]
    wide = np.flatnonzero(is_wide(lower, upper))

    def harm(clones: Population) -> Vector:
        """Below zero, about where a clone dominates its parent."""
        if parent.violation[0] > 0:
            return np.fmin(clones.violation / parent.violation - 1, WORST_HARM)
        rise = (clones.f - parent.f) / antibody.extent
        return np.where(clones.violation > 0, WORST_HARM, rise.max(axis=1) + 0.05 * rise.sum(axis=1))

    def cloned(variables: Indices, values: Vector) -> Population:
        x = np.repeat(parent.x, len(values), axis=0)
        x[np.arange(len(values)), window[variables]] = values
        return search.evaluate(search.clip(x), closing=True)

    each = np.arange(len(window))
    shares = np.clip((np.arange(samples)[:, None] - search.rng.random(len(window))) / (samples - 2), 0, 1)
    values = at_shares(shares, lower, upper, wide).T
    yield (clones := cloned(each.repeat(samples), values.ravel()))
    valleys = Valleys(values, harm(clones).reshape(values.shape))
    for turn in range(REFINEMENTS if effort == 1 else MOST_REFINEMENTS):
        rows = valleys.deepest() if turn >= REFINEMENTS else valleys.found
        if not len(rows):
            break
        probes = valleys.probes(rows, golden=turn % 3 == 2)
        valleys.narrow(rows, probes, harm(clones := cloned(rows // VALLEYS, probes)))
        if turn % 4 == 3:  # which keeps a step short
            yield clones

    best, least = valleys.floors()
    if len(helpful := np.argsort(least)[: np.count_nonzero(least < 0)]):
        counts = sorted({1, (len(helpful) + 1) // 2, len(helpful)})
        x = np.repeat(parent.x, len(counts), axis=0)
        for row, count in zip(x, counts, strict=True):
            row[window[helpful[:count]]] = best[helpful[:count]]
        joined = search.evaluate(search.clip(x), closing=True)
        parent.put(np.arange(1), joined.take(np.argsort(harm(joined))[:1]))
        yield joined
