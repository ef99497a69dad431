"""Shares the budget between evolution and rounds of maturation or hypermutation, by what each has lately gained.

A round improves a few antibodies, carries their moves to the rest, and is followed by a generation. It has paid if
it gained enough, for each evaluation, beside that generation. A treatment that pays comes again at once; one that
does not waits ever longer. How its first round in an environment went sets how soon it starts in the next.
"""

from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Indices, Matrix
from ..operators.parts import Change, Findings, Parts, Survival
from ..operators.survival import all_survive
from ..polyhedra import quickly
from ..population import Population
from ..restoration import restore
from ..search import Search
from .antibodies import Antibodies, any_leader, spread_antibodies, window
from .carrying import grafted, moved_alike, rebuilt, worth_carrying
from .evolution import Evolution
from .hypermutation import hypermutate
from .memory import Memory
from .quasi_newton import QuasiNewton
from .repertoire import Repertoire, gain, select
from .response import Response
from .stencil import mature_on_stencils
from .trial import adopt
from .vaccine import Vaccine

ANTIBODIES = 6  # with two objectives; two more with more
MOST_MATURED = 60
LEAST_GAIN, IDLE_GAIN, LARGE_GAIN = 1e-4, 3e-4, 1e-2  # as shares of the front's extent
FAIR_SHARE = 0.3  # a round's gain for each evaluation must be this share of the generation's, which builds on it
STALLED = 0.4  # stencils are used once quasi-Newton steps fall short for this share of the antibodies
ESCAPE_GAIN, RECORD_DECAY = 0.1, 0.9  # after such a gain by hypermutation, traps are expected for a good while
PAUSE_GROWTH, LONGEST_PAUSE = 3.0, 128  # pauses count generations
# Where a vaccine only assists, evolution has so many steps first, and then so many for each of the vaccine's.
HEAD_START, EVOLUTION_TURNS = 60, 10


@dataclass
class Treatment:
    improve: Callable[[Search, Antibodies, Indices], Iterator[Population]]
    opening: float  # generations from a change to its first round
    pause: float = 0
    due: float = 0
    rounds: int = 0  # in this environment
    turn: int = 0
    record: float = 0  # its best gain, fading


class Tracker:
    def __init__(self, without: Collection[str] = ()) -> None:
        """`without` may name "memory", "quasi-newton", "stencil", "hypermutation" and "vaccine", for ablations."""
        self._vaccinates, self._turns = "vaccine" not in without, 0
        self._vaccine: Vaccine | None = None
        self.memory = None if "memory" in without else Memory()
        self._respond, self._evolution, self._newton = Response(self.memory), Evolution(), QuasiNewton()
        self._smooth, self._coarse = Treatment(self._newton.mature, 0), Treatment(mature_on_stencils, 0)
        self._mutation = Treatment(hypermutate, 4, due=4)
        named = {"quasi-newton": self._smooth, "stencil": self._coarse, "hypermutation": self._mutation}
        self._treatments = [treatment for name, treatment in named.items() if name not in without]
        self._now: Repertoire
        self._matured: Population
        self._members: Population | None = None
        self._plan: Iterator[Repertoire] | None = None
        self._generation = 0
        self._unevolved = 0  # fresh starts since the last generation

    def parts(self) -> Parts:
        return Parts(self._vary, all_survive, self._react, self.memory, self._refresh, self._findings, quickly)

    def _findings(self) -> Findings:
        return self._vaccine.findings() if self._vaccine else Findings()

    def _follow(self, search: Search) -> bool:
        """Have the vaccine take up the environment, and tell whether that is new to it."""
        if self._vaccine is None and self._vaccinates and search.problem.formulas:
            self._vaccine = Vaccine(search, search.problem.formulas)
        if not self._vaccine:
            return False
        new = self._vaccine.follow()
        search.mending = not (self._vaccine.is_hopeless or (search.is_sparse and self._vaccine.is_at_work))
        if new:
            self._turns = HEAD_START * self._vaccine.assists
        return new

    def _refresh(self, search: Search, x: Matrix) -> Population:
        """A vaccine goes in at once if it is exact, or if the change has left nothing feasible."""
        with np.errstate(all="ignore"):
            if not (self._follow(search) and (vaccine := self._vaccine) and vaccine.is_at_work):
                return search.evaluate(x, closing=True)
            if vaccine.is_exact:
                population = vaccine.replace(x)
            else:
                vaccine.hint(population := search.evaluate(x, closing=True))
                if population.violation.all():
                    population = vaccine.inject(select(population, search.size)).members
            self._follow(search)
            return population if vaccine.is_at_work else search.evaluate(x, closing=True)

    def _react(self, search: Search, change: Change, _: Survival) -> Population:
        with np.errstate(all="ignore"):
            self._follow(search)
            if (vaccine := self._vaccine) and vaccine.is_exact:  # nothing that memory recalls could do better
                self._begin(change.now(search), search.size)
                self._now = vaccine.inject(self._now) if vaccine.is_due(self._now) else self._now
            else:
                self._begin(pool := self._respond(search, change), search.size)
                if vaccine:
                    vaccine.hint(pool)
        for treatment in self._treatments:
            treatment.rounds, treatment.pause = 0, treatment.opening
            treatment.due = min(treatment.due, self._generation + treatment.opening)
        self._treatments.sort(key=lambda each: each is not self._smooth)
        self._members = self._now.members
        return self._members

    def _begin(self, pool: Population, size: int) -> None:
        self._now, self._plan = select(pool, size), None
        self._unevolved += 1
        self._matured = pool.take(np.arange(0))

    def _vary(self, search: Search, population: Population) -> Population:
        if population is not self._members:
            self._begin(population, search.size)
        if self._vaccine and self._inject(search, self._vaccine):
            return self._now.members
        plan, self._plan = self._plan or self._schedule(search), None  # an exception ends a generator
        with np.errstate(all="ignore"):
            self._now = next(plan)
        self._plan, self._members = plan, self._now.members
        return self._members

    def _inject(self, search: Search, vaccine: Vaccine) -> bool:
        """Give the vaccine this step, if it is its turn."""
        with np.errstate(all="ignore"):
            self._follow(search)
            urgent = vaccine.is_exact or vaccine.waiting or self._now.members.violation[0] > 0
            if not vaccine.is_due(self._now) or (self._turns > 0 and not urgent):
                self._turns -= 1
                return False
            self._now = vaccine.inject(self._now)
        self._members, self._turns = self._now.members, EVOLUTION_TURNS if vaccine.assists else 1
        return True

    def _schedule(self, search: Search) -> Iterator[Repertoire]:
        """Yields the repertoire after each step."""
        while True:
            self._generation += 1
            due = [each for each in self._treatments if each.due <= self._generation and self._suits(search, each)]
            if not due or self._unevolved > 1:  # changes that cut every round short must not starve evolution
                self._unevolved = 0
                yield self._evolution.generation(search, self._now)
                continue
            treatment, start, spent = due[0], self._now, search.evaluations
            carried = yield from self._round(search, treatment)
            treated, cost = self._now, (search.evaluations - spent) / search.size
            self._unevolved = 0
            yield self._evolution.generation(search, treated, fill_gaps=True)
            own = gain(start, treated) if carried or treatment is not self._mutation else 0.0
            self._judge(treatment, cost, own, gain(treated, self._now))

    def _judge(self, treatment: Treatment, cost: float, own: float, evolved: float) -> None:
        """Set the treatment's pause from its round's cost in generations, its gain, and the next generation's."""
        paid = own > max(LEAST_GAIN, FAIR_SHARE * evolved * cost)
        longer = LONGEST_PAUSE if own + evolved < IDLE_GAIN else PAUSE_GROWTH * max(treatment.pause, cost, 1)
        treatment.pause = 0 if paid else min(longer, LONGEST_PAUSE)
        treatment.record = max(min(own, 1), RECORD_DECAY * treatment.record)
        treatment.due = self._generation + treatment.pause
        # Quasi-Newton steps that find nothing where there is nothing to find keep their place.
        if treatment.rounds == 1 and (paid or treatment is not self._smooth or evolved > LARGE_GAIN):
            treatment.opening = treatment.pause
        if treatment is self._mutation and treatment.record > ESCAPE_GAIN:
            treatment.opening = 0
        if treatment is self._smooth and treatment.rounds == 1 and own < LEAST_GAIN and evolved > LARGE_GAIN:
            self._newton.forget()
        self._treatments.sort(key=lambda each: each is treatment)  # the others go first

    def _suits(self, search: Search, treatment: Treatment) -> bool:
        if self._now.members.violation[0] == np.inf or not search.mending:
            return False
        if treatment is self._mutation:
            return len(search.free) > 0 and not search.is_sparse
        rough = search.sentinels.noisy or (treatment is self._coarse and self._newton.stalled >= STALLED)
        return len(search.continuous) > 0 and rough == (treatment is self._coarse)

    def _round(self, search: Search, treatment: Treatment) -> Generator[Repertoire, None, bool]:
        """Returns whether the antibodies' moves were worth carrying to the rest."""
        start, mutating = self._now, treatment is self._mutation
        if mutating:
            antibodies = any_leader(start, search.rng)
        else:
            count = ANTIBODIES + 2 * (search.objectives > 2)
            antibodies = spread_antibodies(search, start, self._matured, count, with_ends=treatment.rounds % 2 == 0)
        variables = window(search.free if mutating else search.continuous, treatment.turn)
        treatment.rounds, treatment.turn = treatment.rounds + 1, treatment.turn + 1
        for trials in treatment.improve(search, antibodies, variables):
            yield self._now.admit(trials)
        if antibodies.members.violation.any():
            antibodies = antibodies._replace(members=restore(search, antibodies.members))
            yield self._now.admit(antibodies.members)
        if not mutating:
            matured = self._matured.join(antibodies.members)
            self._matured = matured.take(np.flatnonzero(matured.violation == 0)[-MOST_MATURED:])
        if carried := worth_carrying(antibodies):
            other = grafted(start, antibodies) if mutating else rebuilt(start, self._matured)
            sets = [moved_alike(search, start, antibodies), *([] if other is None else [other])]
            yield self._now.admit(adopt(search, sets))
        return carried
