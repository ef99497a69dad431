"""The thesis's immune response to a change."""

import numpy as np

from ..evaluation.search import Search
from ..model.population import Population
from .operators import Change, Survival
from .survival import best_first

CLONED_SHARE, NEWCOMER_SHARE = 0.2, 0.1
LEAST_MUTATION, MOST_MUTATION = 0.05, 0.2  # standard deviations, as shares of a variable's range


def clonal_selection(search: Search, change: Change, survival: Survival) -> Population:
    """The immune response, after CLONALG (de Castro and Von Zuben 2002).

    Antibodies are ranked by affinity in the new environment: front, then crowding. Of the best n, the i-th has
    affinity (n - i) / n. It gets clones in proportion to that, and they mutate the more, the lower it is.
    The best of antibodies and clones stay, and random newcomers take the places of the worst.
    """
    antibodies = change.now(search)
    best = best_first(antibodies)[: max(2, round(CLONED_SHARE * search.size))]
    affinity = 1 - np.arange(len(best)) / len(best)
    parent = np.searchsorted(np.cumsum(affinity) / affinity.sum(), (np.arange(search.size) + 0.5) / search.size)
    deviation = MOST_MUTATION * (LEAST_MUTATION / MOST_MUTATION) ** affinity[parent]
    mutation = deviation[:, None] * search.span * search.rng.standard_normal(antibodies.x.shape)
    clones = search.evaluate(search.clip(antibodies.x[best[parent]] + mutation))
    newcomers = search.evaluate(search.random(max(1, round(NEWCOMER_SHARE * search.size))), closing=True)
    return survival(antibodies.join(clones), search.size - newcomers.size).join(newcomers)
