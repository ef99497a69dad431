"""Who survives: whole fronts by rank, and a pruned share of the one that does not fit."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..arrays import Indices, Matrix
from ..kernels.geometry import distances, extent_of
from ..kernels.pruning import crowding_distance, prune_by_igd
from ..kernels.selection import least_crowded
from ..kernels.sorting import first_front, sort_into_fronts, split_at
from ..model.population import Population


def non_dominated(population: Population) -> Indices:
    """The feasible, non-dominated, distinct members, by the first objective."""
    f = population.f
    return first_front(f, population.violation, *sort_into_fronts(f, population.violation))


def by_rank(pool: Population, size: int, prune: Callable[[Matrix, int], Indices]) -> Population:
    f = pool.f
    order, rank = sort_into_fronts(f, pool.violation)
    if len(order) > size:
        start, end = split_at(order, rank, size)
        if end > size:
            split = order[start:end]
            order[start:size] = split.take(prune(f.take(split, 0), size - start))
    return pool.take(order[:size])


def by_pruned_crowding(pool: Population, size: int) -> Population:
    """GDE3's survival (thesis, Algorithm 1)."""
    return Population(*least_crowded(pool.x, pool.values, pool.violation, pool.objectives, size), pool.objectives)


def by_crowding(pool: Population, size: int) -> Population:
    """NSGA-II's survival (Deb et al. 2002): the crowding distances are worked out once."""
    return by_rank(pool, size, lambda f, keep: np.argsort(-crowding_distance(f), kind="stable")[:keep])


def by_igd_contribution(pool: Population, size: int) -> Population:
    """DIGDE's survival. The reference set is the front that must be cut, and each objective's best member stays."""

    def prune(f: Matrix, keep: int) -> Indices:
        scaled = f / extent_of(f, np.zeros(len(f)), len(f))
        return prune_by_igd(distances(scaled, scaled), f.argmin(axis=0), keep)

    return by_rank(pool, size, prune)


def all_survive(pool: Population, size: int) -> Population:
    """For a variation that picks its own survivors."""
    return pool


def best_first(population: Population) -> Indices:
    """The members by rank, and within a rank the least crowded first."""
    f = population.f
    order, rank = sort_into_fronts(f, population.violation)
    distance, starts = np.zeros(len(order)), [0, *(np.flatnonzero(np.diff(rank[order])) + 1).tolist(), len(order)]
    for start, end in pairwise(starts):
        if end - start > 2:  # the members of a smaller front are all ends
            distance[order[start:end]] = crowding_distance(f.take(order[start:end], 0))
    return np.lexsort((-distance, rank))
