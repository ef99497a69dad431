"""The reactions to a change that clonal selection is compared with."""

import numpy as np

from ..arrays import Indices, Matrix
from ..evaluation.search import Search
from ..kernels.geometry import distances
from ..model.population import Population
from .operators import Change, Survival
from .variation import polynomial_mutation

REPLACED_SHARE = 0.2


def reevaluation(search: Search, change: Change, survival: Survival) -> Population:
    """No reaction beyond learning the new values."""
    return change.now(search)


def random_immigrants(search: Search, change: Change, survival: Survival) -> Population:
    """D-NSGA-II-A (Deb, Rao and Karthik 2007): random solutions replace a share of the members."""
    x, replaced = change.x.copy(), _some_members(search)
    x[replaced] = search.random(len(replaced))
    return search.evaluate(x, closing=True)


def mutated_immigrants(search: Search, change: Change, survival: Survival) -> Population:
    """D-NSGA-II-B: a share of the members is mutated, twice as often and much further than offspring are."""
    x, replaced = change.x.copy(), _some_members(search)
    x[replaced] = polynomial_mutation(search, x[replaced], variables=2, index=4)
    return search.evaluate(x, closing=True)


def _some_members(search: Search) -> Indices:
    return search.rng.permutation(search.size)[: max(1, round(REPLACED_SHARE * search.size))]


class Prediction:
    """Re-initialization by prediction (Zhou et al. 2007).

    Each solution moves on by its difference d from the nearest one of the environment before, with noise of
    variance |d| ** 2 / 4n in each of the n variables. At the first change there is nothing to go by.
    """

    def __init__(self) -> None:
        self._earlier: Matrix | None = None

    def __call__(self, search: Search, change: Change, survival: Survival) -> Population:
        x = change.x / search.span
        earlier, self._earlier = self._earlier, x
        if earlier is None:
            return change.now(search)
        moves = x - earlier[distances(x, earlier).argmin(axis=1)]
        noise = np.sqrt((moves**2).mean(axis=1, keepdims=True) / 4) * search.rng.standard_normal(x.shape)
        return search.evaluate(search.clip((x + moves + noise) * search.span), closing=True)
