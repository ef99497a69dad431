"""How a generation makes its offspring."""

import numpy as np

from ..arrays import Matrix
from ..evaluation.search import Search
from ..kernels.selection import gde3_pool
from ..kernels.variation import rand_1_bin
from ..model.population import Population
from .survival import best_first

SCALE_FACTOR, CROSSOVER_RATE = 0.5, 0.8
MATING_RATE, CROSSOVER_INDEX, MUTATION_INDEX = 0.9, 15, 20


def gde3(search: Search, parents: Population) -> Population:
    """GDE3 (Kukkonen and Lampinen 2005): each target meets its DE/rand/1/bin trial under constraint domination."""
    trials = rand_1_bin(parents.x, search.lower, search.upper, SCALE_FACTOR, CROSSOVER_RATE, search.seed())
    new = search.evaluate(trials, closing=True)
    pairs = parents.x, parents.values, parents.violation, new.x, new.values, new.violation
    layout = search.objectives, search.equality_start, search.equality_end
    return Population(*gde3_pool(*pairs, *layout, search.allowed_excess), search.objectives)


def nsga2(search: Search, parents: Population) -> Population:
    """NSGA-II (Deb et al. 2002): binary tournaments, simulated binary crossover and polynomial mutation."""
    rng, pairs = search.rng, (parents.size + 1) // 2
    a, b = parents.x[best_first(parents)[rng.integers(parents.size, size=(2, 2, pairs)).min(axis=0)]]
    draw = rng.random(a.shape)
    spread = np.where(draw <= 0.5, 2 * draw, 0.5 / (1 - draw)) ** (1 / (CROSSOVER_INDEX + 1))
    kind = rng.random(a.shape)  # half of the variables are crossed, and half of those are swapped
    spread = np.where((kind < 0.5) & (rng.random((pairs, 1)) < MATING_RATE), np.where(kind < 0.25, spread, -spread), 1)
    middle, half = (a + b) / 2, spread * (a - b) / 2
    children = search.clip(np.concatenate((middle + half, middle - half))[: parents.size])
    return parents.join(search.evaluate(polynomial_mutation(search, children), closing=True))


def polynomial_mutation(search: Search, x: Matrix, variables: float = 1, index: float = MUTATION_INDEX) -> Matrix:
    """Deb and Goyal (1996), in `variables` of each solution on average. A lower index gives longer steps."""
    mutated, steps = search.rng.random(x.shape) < variables / x.shape[1], np.zeros(x.shape)
    draw = search.rng.uniform(-1, 1, np.count_nonzero(mutated))
    steps[mutated] = np.sign(draw) * (1 - np.abs(draw) ** (1 / (index + 1)))
    return search.clip(x + steps * search.span)
