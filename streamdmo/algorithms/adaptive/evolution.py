"""A generation of differential evolution, crossover and mutation, whose moves are drawn by their recent success."""

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...evaluation.search import Search
from ...kernels.geometry import chain_neighbours, nearest_neighbours
from ...kernels.variation import BLEND, CROSS, MOVES, MUTATE, RATIO, SWAP, credit_moves, mixed_offspring
from .repertoire import Repertoire

NEIGHBOURS = 6  # of a member on the front, from which the local moves draw
REDRAWS = 6  # times that an offspring with whole values is drawn again while it is known, or breaks a linear row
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

        def drawn(x: Matrix, chances: Vector) -> tuple[Matrix, Indices]:
            return mixed_offspring(x, near, gaps, chances, *bounds, search.seed())

        # To repair whole values onto many rows takes a solve, whereas to check them and draw again is cheap.
        screening = search.is_sparse and not len(search.continuous) and parents.violation[0] == 0
        trials, moves = drawn(parents.x, chances)
        for _ in range(REDRAWS):
            if not search.evaluated:
                break
            trials = search.rounded(trials) if screening else search.repair(trials)
            broken = search.breaks_rows(trials) if screening else np.zeros(size, bool)
            if not ((repeats := search.evaluated.repeats(trials) & ~broken).any() or broken.any()):
                break
            trials[repeats] = drawn(trials, _ONLY[MUTATE] + _ONLY[SWAP])[0][repeats]
            if broken.any():
                others, other_moves = drawn(parents.x, chances)
                trials[broken], moves[broken] = others[broken], other_moves[broken]
        offspring = search.assess(search.rounded(trials), True) if screening else search.evaluate(trials, closing=True)
        after = now.admit(offspring)
        credit_moves(self._success, moves, after.origins, max(after.leaders, size // 2))
        return after
