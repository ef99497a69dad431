"""Hypermutation of one antibody over each variable's whole range, to reach optima that no slope leads to."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Indices, Vector
from ...evaluation.scales import at_shares, is_wide
from ...evaluation.search import Search
from ...kernels.valleys import VALLEYS, harms, lowest_valleys, narrow, next_probes
from ...model.population import Population
from .antibodies import Antibodies

SAMPLES = 11  # along each variable
REFINEMENTS = 2  # further points in each valley
MOST_REFINEMENTS = 150  # enough to find a cusp to the last digit


def hypermutate(search: Search, antibody: Antibodies, window: Indices, effort: int = 1) -> Iterator[Population]:
    """Sample each variable alone, find the floors of its best valleys, and join the mutations that help.

    More `effort` gives so many times the samples, and follows each variable's best valley down for as long as it falls.
    """
    parent, samples = antibody.members, effort * SAMPLES
    lower, upper = search.lower[window], search.upper[window]
    wide = np.flatnonzero(is_wide(lower, upper)) if len(search.wide) else search.wide

    def harm(clones: Population) -> Vector:
        return harms(clones.values, clones.violation, parent.values[0], parent.violation[0], antibody.extent)

    def cloned(variables: Indices, values: Vector, closing: bool) -> Population:
        x = np.repeat(parent.x, len(values), axis=0)
        x[np.arange(len(values)), window[variables]] = values
        return search.evaluate(search.clip(x), closing)

    each = np.arange(len(window))
    shares = (np.arange(samples)[:, None] - search.rng.random(len(window))) / (samples - 2)
    values = at_shares(np.minimum(np.maximum(shares, 0), 1), lower, upper, wide).T.copy()
    yield (clones := cloned(each.repeat(samples), values.ravel(), True))
    places, heights = lowest_valleys(values, harm(clones).reshape(values.shape))
    for turn in range(REFINEMENTS if effort == 1 else MOST_REFINEMENTS):
        valleys, probes = next_probes(places, heights, turn >= REFINEMENTS, turn % 3 == 2)
        if not len(valleys):
            break
        ends_step = turn % 4 == 3
        narrow(places, heights, valleys, probes, harm(clones := cloned(valleys // VALLEYS, probes, ends_step)))
        if ends_step:
            yield clones

    floors = each, heights[:, :, 1].argmin(axis=1), 1
    best, least = places[floors], heights[floors]
    if len(helpful := np.argsort(least)[: np.count_nonzero(least < 0)]):
        counts = sorted({1, (len(helpful) + 1) // 2, len(helpful)})
        x = np.repeat(parent.x, len(counts), axis=0)
        for row, count in zip(x, counts, strict=True):
            row[window[helpful[:count]]] = best[helpful[:count]]
        joined = search.evaluate(search.clip(x), closing=True)
        parent.put(np.arange(1), joined.take(np.argsort(harm(joined))[:1]))
        yield joined
