"""Fresh tries, for when the search has stalled: it may be in a trap, or behind a wall of infeasible solutions.

An expedition is a second population, of newcomers, that searches on its own in every other step. All that it evaluates
is offered to the population at home, which so loses nothing. Every other expedition first overlooks the nonlinear
inequalities, and then finds its way back to them.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import reduce

import numpy as np

from ...evaluation.search import Search
from ...model.population import Population
from .repertoire import Repertoire, gain
from .schedule import Schedule

STALL = 2e-4  # a search has stalled when a step gains less than this share of the front's extent
STEPS_AT_HOME, STEPS_AWAY = 50, 10  # over which that is judged
STEPS_INFEASIBLE = 20  # after so many with nothing feasible, there is no waiting for a stall
FRUIT = 5e-3  # the gain at home that makes an expedition worth another
FRUITLESS = 2  # so many in a row end them: one of each kind
LONGEST = 500  # steps
SINGLE_EXTENT = 1e-6  # a lone objective has none, so this share of its size at first stands in


class Progress:
    def __init__(self, window: int) -> None:
        self._then: Repertoire | None = None
        self._window, self.steps, self.stalled = window, 0, False

    def follow(self, now: Repertoire, least_extent: float = 0.0) -> None:
        if self.steps % self._window == 0:
            self.stalled = self._then is not None and gain(self._then, now, least_extent) < STALL * self._window
            self._then = now
        self.steps += 1


class Expeditions:
    """Those of one environment."""

    def __init__(self, without: Collection[str] = ()) -> None:
        self._without, self._home = without, Progress(STEPS_AT_HOME)
        self._under_way: Iterator[Population] | None = None
        self._left: Repertoire  # home, as it was when the present one set out
        self._sent, self._fruitless, self._had_turn = 0, 0, False
        self._least_extent = 0.0

    @property
    def owed(self) -> bool:
        return self._fruitless < FRUITLESS

    def take_turn(self, home: Repertoire) -> bool:
        """Whether the next step is theirs."""
        if home.members.objectives == 1 and not (self._least_extent or home.members.violation[0]):
            self._least_extent = SINGLE_EXTENT * float(np.abs(home.members.f[home.members.violation == 0]).max())
        lost = self._home.steps >= STEPS_INFEASIBLE and home.members.violation[0] > 0
        self._had_turn = bool(not self._had_turn and (self._under_way or self._home.stalled or lost) and self.owed)
        if not self._had_turn:
            self._home.follow(home, self._least_extent)
        return self._had_turn

    def step(self, search: Search, home: Repertoire) -> Repertoire:
        journey, self._under_way = self._under_way, None  # an exception ends a generator
        if journey is None:
            journey, self._left = self._journey(search), home
        if (found := next(journey, None)) is not None:
            self._under_way = journey
            return home.admit(found)
        self._sent += 1
        self._fruitless = 0 if gain(self._left, home, self._least_extent) > FRUIT else self._fruitless + 1
        return home

    def _journey(self, search: Search) -> Iterator[Population]:
        """Yields what each step has evaluated."""
        away = Schedule(self._without)
        beyond = self._sent % 2 == 0 and search.equality_start > search.objectives
        yield (pool := search.evaluate(search.random(search.size), closing=True))
        for overlooking in (True, False) if beyond else (False,):
            with _overlooking(search, overlooking):
                away.begin(search.judged(pool.x, pool.values), search.size)
            progress = Progress(STEPS_AWAY)
            while not progress.stalled and progress.steps < LONGEST:
                with _overlooking(search, overlooking), search.recording() as trail:
                    away.step(search)
                progress.follow(away.now, self._least_extent)
                found = reduce(Population.join, trail or [away.now.members])
                yield search.judged(found.x, found.values) if overlooking else found
            pool = away.now.members


@contextmanager
def _overlooking(search: Search, inequalities: bool) -> Iterator[None]:
    allowed = search.allowed_excess
    if inequalities:
        search.allowed_excess = allowed.copy()
        search.allowed_excess[search.objectives : search.equality_start] = np.inf
    try:
        yield
    finally:
        search.allowed_excess = allowed
