"""Shares the budget between evolution and rounds of maturation or hypermutation, by what each has lately gained.

A round improves a few antibodies, carries their moves to the rest, and is followed by a generation.

1. It has paid if it gained enough, for each evaluation, beside that generation.
2. A local search that pays comes again at once; one that does not waits ever longer.
3. How its first round in an environment went sets how soon it starts in the next.
4. A change that leaves the front far worse than it was ends all waiting.
"""

from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Indices
from ...evaluation.restoration import restore
from ...evaluation.search import Search
from ...model.population import Population
from .antibodies import Antibodies, any_leader, spread_antibodies, window
from .carrying import grafted, moved_alike, rebuilt, worth_carrying
from .evolution import Evolution
from .hypermutation import hypermutate
from .quasi_newton import QuasiNewton
from .repertoire import Repertoire, gain, lag, select
from .stencil import mature_on_stencils
from .trial import adopt

ANTIBODIES = 6  # in a round of maturation, with two objectives; two more with more
MOST_MATURED = 60  # antibodies that are kept, to draw the set anew through them
# Gains are shares of the front's extent.
LEAST_GAIN = 1e-3  # a round that gains less has not paid; if its generation adds no more, the search has settled
LARGE_GAIN = 1e-2  # a generation that gains more shows that the round before it missed something
SETBACK = 0.5  # how far behind the last environment's front is far worse
FAIR_SHARE = 0.3  # maturation's gain for each evaluation must be this share of the generation's, which builds on it
STALLED = 0.4  # stencils are used once quasi-Newton steps fall short for this share of the antibodies
MOST_EFFORT = 4  # hypermutation doubles its effort, up to this, unless its first round in an environment has paid
PAUSE_GROWTH, LONGEST_PAUSE = 3.0, 128  # pauses count generations


@dataclass
class LocalSearch:
    improve: Callable[[Search, Antibodies, Indices], Iterator[Population]]
    opening: float  # generations from a change to its first round
    pause: float = 0
    due: float = 0
    rounds: int = 0  # in this environment
    turn: int = 0  # which picks its window of variables
    record: float = 0  # the gain of its latest round


class Schedule:
    """One population's search."""

    def __init__(self, without: Collection[str] = ()) -> None:
        """For ablations, `without` may name "quasi-newton", "stencil" and "hypermutation"."""
        self._evolution, self._newton = Evolution(), QuasiNewton()
        self._smooth, self._coarse = LocalSearch(self._newton.mature, 0), LocalSearch(mature_on_stencils, 0)
        self._mutation = LocalSearch(self._hypermutate, 4, due=4)
        named = {"quasi-newton": self._smooth, "stencil": self._coarse, "hypermutation": self._mutation}
        self._local_searches = [local_search for name, local_search in named.items() if name not in without]
        self.now: Repertoire
        self._matured: Population
        self._before: Repertoire | None = None  # the last environment's, until it has been compared
        self._plan: Iterator[Repertoire] | None = None
        self._generation, self._effort = 0, 1
        self._unevolved = 0  # fresh starts since the last generation

    def begin(self, pool: Population, size: int) -> None:
        self.now, self._plan = select(pool, size), None
        self._unevolved += 1
        self._matured = pool.take(np.arange(0))

    def reopen(self, search: Search, before: Repertoire | None) -> None:
        """Follows `begin` after a change."""
        self._before, self._effort = before, 1
        self._evolution.weigh(search, from_nothing=False)
        for local_search in self._local_searches:
            local_search.rounds, local_search.pause = 0, local_search.opening
            local_search.due = min(local_search.due, self._generation + local_search.opening)
        self._local_searches.sort(key=lambda each: each is not self._smooth)

    def step(self, search: Search) -> None:
        plan, self._plan = self._plan or self._steps(search), None  # an exception ends a generator
        self.now = next(plan)
        self._plan = plan

    def _steps(self, search: Search) -> Iterator[Repertoire]:
        while True:
            self._generation += 1
            due = [each for each in self._local_searches if each.due <= self._generation and self._suits(search, each)]
            if due and self._unevolved <= 1:  # changes that cut every round short must not starve evolution
                yield from self._round_and_generation(search, due[0])
            else:
                self._unevolved = 0
                yield self._evolution.generation(search, self.now)
            if self._before and lag(self.now, self._before) > SETBACK:
                for local_search in self._local_searches:
                    local_search.due = local_search.pause = 0
                self._local_searches.sort(key=lambda each: each is not self._mutation)
            self._before = None

    def _round_and_generation(self, search: Search, local_search: LocalSearch) -> Iterator[Repertoire]:
        start, spent = self.now, search.evaluations
        carried = yield from self._round(search, local_search)
        improved, cost = self.now, (search.evaluations - spent) / search.size
        self._unevolved = 0
        yield self._evolution.generation(search, improved, fill_gaps=True)
        local_search.record = gain(start, improved) if carried or local_search is not self._mutation else 0.0
        self._judge(local_search, cost, gain(improved, self.now))

    def _hypermutate(self, search: Search, antibody: Antibodies, variables: Indices) -> Iterator[Population]:
        return hypermutate(search, antibody, variables, self._effort)

    def _judge(self, local_search: LocalSearch, cost: float, evolved: float) -> None:
        """Set the local search's pause from its round's cost in generations, its gain, and the next generation's."""
        mutating = local_search is self._mutation
        paid = local_search.record > max(LEAST_GAIN, (1 if mutating else FAIR_SHARE) * evolved * cost)
        settled = local_search.record + evolved < LEAST_GAIN and self.now.members.violation[0] == 0
        longer = LONGEST_PAUSE if settled else min(PAUSE_GROWTH * max(local_search.pause, cost, 1), LONGEST_PAUSE)
        local_search.pause = 0 if paid else longer
        local_search.due = self._generation + local_search.pause
        # Quasi-Newton steps that find nothing where there is nothing to find keep their place.
        if local_search.rounds == 1 and (paid or local_search is not self._smooth or evolved > LARGE_GAIN):
            local_search.opening = local_search.pause
        if mutating and (not paid or local_search.rounds >= 2):
            self._effort = min(2 * self._effort, MOST_EFFORT)
        self._local_searches.sort(key=lambda each: each is local_search)  # the others go first

    def _suits(self, search: Search, local_search: LocalSearch) -> bool:
        if local_search is self._mutation:
            suits = len(search.free) > 0 and not search.is_sparse
        else:
            inexact = search.sentinels.noisy or search.sentinels.rounding > 0
            kinked = self._newton.stalled >= STALLED and self._mutation.pause > 0  # which is cheaper, and goes first
            suits = len(search.continuous) > 0 and (inexact or kinked if local_search is self._coarse else not inexact)
        return suits and search.mending and bool(self.now.members.violation[0] < np.inf)

    def _round(self, search: Search, local_search: LocalSearch) -> Generator[Repertoire, None, bool]:
        """Returns whether the antibodies' moves were worth carrying to the rest."""
        start, mutating = self.now, local_search is self._mutation
        if mutating:
            antibodies = any_leader(start, search.rng)
        else:
            count = ANTIBODIES + 2 if search.objectives > 2 else ANTIBODIES
            antibodies = spread_antibodies(search, start, self._matured, count, with_ends=local_search.rounds % 2 == 0)
        variables = window(search.free if mutating else search.continuous, local_search.turn)
        local_search.rounds, local_search.turn = local_search.rounds + 1, local_search.turn + 1
        for trials in local_search.improve(search, antibodies, variables):
            yield self.now.admit(trials)
        if antibodies.members.violation.any():
            antibodies = antibodies._replace(members=restore(search, antibodies.members))
            yield self.now.admit(antibodies.members)
        if not mutating:
            matured = self._matured.join(antibodies.members)
            self._matured = matured.take(np.flatnonzero(matured.violation == 0)[-MOST_MATURED:])
        if carried := worth_carrying(antibodies):
            other = grafted(start, antibodies) if mutating else rebuilt(start, self._matured)
            sets = [moved_alike(search, start, antibodies), *([] if other is None else [other])]
            yield self.now.admit(adopt(search, sets))
        return carried
