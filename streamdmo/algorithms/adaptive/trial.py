"""Candidate sets are tried before they are trusted."""

from functools import reduce

import numpy as np

from ...arrays import Matrix
from ...evaluation.restoration import restore
from ...evaluation.search import Search
from ...kernels.geometry import extent_of, lags_behind
from ...model.population import Population
from ..survival import non_dominated

TRIED = 6  # members of each set are evaluated to judge it


def adopt(search: Search, sets: list[Matrix], first_evaluated: Population | None = None) -> Population:
    """The best of the sets, evaluated, and all that was evaluated on the way."""
    sets = [search.clip(x) for x in sets if np.isfinite(x).all()]
    found = [first_evaluated] if first_evaluated else []
    winner = 0
    if len(sets) > 1:
        samples = [x[(2 * np.arange(TRIED) + 1) * len(x) // (2 * TRIED)] for x in sets]
        found.append(restore(search, search.evaluate(np.concatenate(samples))))
        winner = _best_set(found[-1], len(sets))
    whole = found.pop(0) if winner == 0 and first_evaluated else search.evaluate(sets[winner], closing=True)
    return reduce(Population.join, found, restore(search, whole))


def _best_set(tried: Population, sets: int) -> int:
    """The set whose members lie least behind the front of all that were tried (GD+)."""
    front = tried.take(non_dominated(tried))
    if not front.size:
        return int(tried.violation.reshape(sets, -1).min(axis=1).argmin())
    extent = extent_of(front.f, front.violation, front.size)
    lags, feasible = lags_behind(tried.f, front.f, extent).reshape(sets, -1), tried.violation.reshape(sets, -1) == 0
    counts = feasible.sum(axis=1)
    return int(np.where(counts, lags.sum(axis=1, where=feasible) / np.maximum(counts, 1), np.inf).argmin())
