"""A generation of differential evolution, crossover and mutation, whose moves are drawn by their recent success."""

import numpy as np

from ..arrays import Vector
from ..kernels.geometry import chain_neighbours, nearest_neighbours
from ..kernels.variation import BLEND, CROSS, MOVES, MUTATE, RATIO, SWAP, credit_moves, mixed_offspring
from ..search import Search
from .repertoire import Repertoire

NEIGHBOURS = 6  # of a member on the front, from which the local moves draw
REDRAWS = 4  # times that an offspring is mutated further while it repeats a known solution
# The other moves win more often at first, but use up the variety that a search from nothing needs later.
EARLY_CROSSING = 6.0
LATE_RATIOS = 0.2  # the weight of that move after the first change, unless a range spans many powers of ten
_ONLY = np.eye(MOVES)


class Evolution:
    def __init__(self) -> None:
        self._success = np.full(MOVES, 0.2)
        self._weights: Vector | None = None

    def weigh(self, search: Search, from_nothing: bool) -> Vector:
        """Set how well each move suits the problem and the occasion."""
        self._weights = weights = np.ones(MOVES)
        weights[CROSS] = EARLY_CROSSING if from_nothing else 1
        weights[RATIO] = 1 if from_nothing or len(search.wide) else LATE_RATIOS
        weights[SWAP] = len(search.continuous) < len(search.free)
        return weights

    def generation(self, search: Search, now: Repertoire, fill_gaps: bool = False) -> Repertoire:
        parents, size = now.members, search.size
        neighbours = chain_neighbours if search.objectives == 2 else nearest_neighbours
        near, gaps = neighbours(parents.f, now.extent, now.leaders, min(NEIGHBOURS, size - 1))
        chances = self._success * (self.weigh(search, True) if self._weights is None else self._weights)
        if fill_gaps:
            chances[BLEND] += 1
        bounds = search.lower, search.upper, search.problem.integer
        trials, moves = mixed_offspring(parents.x, near, gaps, chances, *bounds, search.seed())
        for _ in range(REDRAWS):
            if not (search.evaluated and (repeats := search.evaluated.repeats(search.repair(trials))).any()):
                break
            others, _ = mixed_offspring(trials, near, gaps, _ONLY[MUTATE] + _ONLY[SWAP], *bounds, search.seed())
            trials[repeats] = others[repeats]
        after = now.admit(search.evaluate(trials, closing=True))
        credit_moves(self._success, moves, after.origins, max(after.leaders, size // 2))
        return after
