"""The `adaptive` algorithm. Each step goes to a vaccine, to the population's own search, or to an expedition."""

from collections.abc import Collection

import numpy as np

from ...arrays import Matrix
from ...evaluation.polyhedra import quickly
from ...evaluation.search import Search
from ...model.population import Population
from ...solver.gap import Findings
from ..operators import Change, Operators, Survival
from ..survival import all_survive
from .cma import Cma
from .exchange import Exchange
from .expeditions import Expeditions
from .memory import Memory
from .repertoire import select
from .response import Response
from .schedule import Schedule
from .vaccine import Vaccine

# Where a vaccine only assists, evolution has so many steps first, and then so many for each of the vaccine's.
HEAD_START, EVOLUTION_TURNS = 60, 10


class Tracker:
    def __init__(self, without: Collection[str] = ()) -> None:
        """For ablations, `without` may name "memory", "vaccine", "expeditions" and the parts of a `Schedule`."""
        self._without, self._turns = without, 0
        self._vaccine: Vaccine | None = None
        self.memory = None if "memory" in without else Memory()
        self._respond, self._home, self._expeditions = Response(self.memory), Schedule(without), Expeditions(without)
        self._members: Population | None = None
        self._cma, self._was_cmas_turn, self._exchange = Cma(), False, Exchange()

    def operators(self) -> Operators:
        return Operators(
            self._vary, all_survive, self._react, self.memory, self._refresh, self._findings, quickly, self._owes_tries
        )

    def _owes_tries(self) -> bool:
        return self._explores() and (self._expeditions.owed or self._cma.is_under_way)

    def _explores(self) -> bool:
        settled = self._vaccine and (self._vaccine.is_exact or self._vaccine.is_hopeless)
        return not (settled or "expeditions" in self._without)

    def _findings(self) -> Findings:
        return self._vaccine.findings() if self._vaccine else Findings()

    def _follow(self, search: Search) -> bool:
        """Have the vaccine take up the environment, and tell whether that is new to it."""
        if self._vaccine is None and "vaccine" not in self._without and search.problem.formulas:
            self._vaccine = Vaccine(search, search.problem.formulas)
        if not self._vaccine:
            return False
        new = self._vaccine.follow()
        search.mending = not (self._vaccine.is_hopeless or self._vaccine.keeps_feasible)
        if new:
            self._turns = HEAD_START if self._vaccine.assists else 0
        return new

    def _refresh(self, search: Search, x: Matrix) -> Population:
        """A vaccine goes in at once if it is exact, or if the change has left nothing feasible."""
        with np.errstate(all="ignore"):
            if not (self._follow(search) and (vaccine := self._vaccine) and vaccine.is_at_work):
                return search.evaluate(x, closing=True)
            if vaccine.is_exact:
                population = vaccine.replace(x)
            else:
                vaccine.warm_start(population := search.evaluate(x, closing=True))
                if population.violation.all():
                    population = vaccine.inject(select(population, search.size)).members
            self._follow(search)
            return population if vaccine.is_at_work else search.evaluate(x, closing=True)

    def _react(self, search: Search, change: Change, _: Survival) -> Population:
        home, before = self._home, self._home.now if self._members else None
        with np.errstate(all="ignore"):
            self._follow(search)
            if (vaccine := self._vaccine) and vaccine.is_exact:  # nothing that memory recalls could do better
                self._begin(change.now(search), search.size)
                home.now = vaccine.inject(home.now) if vaccine.is_due(home.now) else home.now
            else:
                self._begin(pool := self._respond(search, change), search.size)
                if vaccine:
                    vaccine.warm_start(pool)
        home.reopen(search, before)
        self._members = home.now.members
        return self._members

    def _begin(self, pool: Population, size: int) -> None:
        self._home.begin(pool, size)
        self._expeditions, self._cma, self._exchange = Expeditions(self._without), Cma(), Exchange()

    @np.errstate(all="ignore")
    def _vary(self, search: Search, population: Population) -> Population:
        home = self._home
        if population is not self._members:
            self._begin(population, search.size)
        if search.objectives == 3 and not len(search.continuous):  # scattered points have no even spread to keep
            home.now = home.now._replace(by_volume=True)
        if self._vaccine and self._is_turn_of(self._vaccine, search):
            home.now = self._vaccine.inject(home.now)
            self._turns = EVOLUTION_TURNS if self._vaccine.assists else 1
        elif not (self._vaccine and self._vaccine.handles_integers) and self._exchange.take_turn(search, home.now):
            home.now = self._exchange.step(search, home.now)
        elif self._is_turn_of_cma(search):
            home.now = self._cma.step(search, home.now)
        elif self._explores() and self._expeditions.take_turn(home.now):
            home.now = self._expeditions.step(search, home.now)
        else:
            home.step(search)
        if self._vaccine:
            self._vaccine.compare_with(home.now)
        self._members = home.now.members
        return self._members

    def _is_turn_of_cma(self, search: Search) -> bool:
        """Every other step."""
        self._was_cmas_turn = not self._was_cmas_turn and self._cma.is_due(search, self._home.now) and self._explores()
        return self._was_cmas_turn

    def _is_turn_of(self, vaccine: Vaccine, search: Search) -> bool:
        self._follow(search)
        now = self._home.now
        urgent = vaccine.is_exact or vaccine.keeps_feasible or vaccine.waiting or now.members.violation[0] > 0
        self._turns -= 1
        return vaccine.is_due(now) and (self._turns < 0 or urgent)
