"""CMA-ES from the best member, for one objective, or for several that do not conflict.

A front gives the other operators their scale. A single best solution has none, and in a curved or narrow valley they
crawl. CMA-ES learns the valley's shape from ranks alone.
"""

from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from ...arrays import Matrix
from ...evaluation.search import Search
from ...model.population import Population
from .repertoire import Repertoire

MOST_VARIABLES = 200  # its own work grows with their cube
LEAST_STEP, FIRST_STEP = 1e-3, 0.2  # as shares of a variable's range; within these, the population's spread is taken
FINEST_STEP, FINEST_FALL = 1e-11, 1e-13  # the latter as a share of the objective's value
PATIENCE = 30  # generations without a record, and five more for each variable
FRUITLESS = 2  # runs in a row that end no better than they began


class Cma:
    """The runs of one environment."""

    def __init__(self) -> None:
        self._strategy: Any = None
        self._fruitless = self._idle = 0
        self._began_at = self._record = (np.inf, np.inf)  # a violation and a value

    @property
    def is_under_way(self) -> bool:
        return self._strategy is not None

    def is_due(self, search: Search, home: Repertoire) -> bool:
        suits = 2 <= len(search.continuous) <= MOST_VARIABLES and search.mending and self._fruitless < FRUITLESS
        if not (suits and home.members.violation[0] < np.inf):
            return False
        return search.objectives == 1 or self.is_under_way or _is_of_one_mind(home)

    def step(self, search: Search, home: Repertoire) -> Repertoire:
        """Generations worth about a population. Variables with whole values stay as the best member has them."""
        if not self._strategy:
            self._start(search, home)
        strategy, self._strategy, found = self._strategy, None, list[Population]()  # an exception ends the run
        columns, generations = search.continuous, max(search.size // strategy.population_size, 1)
        lower, span = search.lower[columns], search.span[columns]
        for generation in range(generations):
            if (drawn := _drawn(strategy)) is None:
                self._fruitless += 1
                break
            x = np.repeat(home.members.x[:1], strategy.population_size, axis=0)
            x[:, columns] = lower + span * drawn
            found.append(samples := search.evaluate(search.clip(x), closing=generation == generations - 1))
            values = samples.f.sum(axis=1)
            order, shares = np.lexsort((values, samples.violation)), (samples.x[:, columns] - lower) / span
            with np.errstate(all="ignore"):
                strategy.tell([(shares[row], rank) for rank, row in enumerate(order)])
            best = float(samples.violation[order[0]]), float(values[order[0]])
            self._idle, self._record = 0 if best < self._record else self._idle + 1, min(best, self._record)
            is_flat = np.ptp(values) <= FINEST_FALL * abs(best[1]) and not samples.violation.any()
            if is_flat or np.ptp(shares, axis=0).max() < FINEST_STEP or self._idle > PATIENCE + 5 * len(columns):
                violation, value = self._began_at
                has_paid = self._record < (violation, value - 1e-6 * abs(value) - FINEST_FALL)
                self._fruitless = 0 if has_paid else self._fruitless + 1
                break
        else:
            self._strategy = strategy
        return home.admit(reduce(Population.join, found)) if found else home

    def _start(self, search: Search, home: Repertoire) -> None:
        from cmaes import CMA  # only now, since it takes a while to load

        columns, members = search.continuous, home.members
        shares = (members.x[:, columns] - search.lower[columns]) / search.span[columns]
        step = float(np.clip(shares.std(axis=0).mean(), LEAST_STEP, FIRST_STEP))
        self._strategy, self._idle = CMA(shares[0], step, seed=search.seed() % 2**32), 0
        self._began_at, self._record = (float(members.violation[0]), float(members.f[0].sum())), (np.inf, np.inf)


def _drawn(strategy: Any) -> Matrix | None:
    """Gives a generation, or None if the covariance has broken down, as a singular one does."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        shares = np.array([strategy.ask() for _ in range(strategy.population_size)])
        return shares if np.isfinite(shares).all() else None
    return None


def _is_of_one_mind(home: Repertoire) -> bool:
    """Tells whether all objectives put the members in the same order, as where one is constant."""
    f = home.members.f
    if (home.front[0] != home.front[-1]).any() or home.members.violation.any():
        return False
    return bool((np.diff(f[f.sum(axis=1).argsort()], axis=0) >= 0).all() and np.ptp(f, axis=0).any())
