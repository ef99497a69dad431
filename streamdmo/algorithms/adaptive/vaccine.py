"""What a solver learns from the problem's expressions, injected into the population.

A vaccine is evaluated like any antibody and survives on its merit, so a solver's fault costs time, but never truth.
"""

from contextlib import suppress

import numpy as np

from ...arrays import Matrix, Parameters, Vector
from ...evaluation.search import Search
from ...model.expressions.formulas import Formulas
from ...model.population import Population
from ...model.problem import same_values
from ...solver.compiler import Compiler
from ...solver.gap import Findings, Proof
from ...solver.highs import Solver
from ...solver.iis import find_iis
from ...solver.integers import Infeasible, Solvers
from ...solver.job import Job
from ...solver.planner import Planner
from ...solver.tracing.approximation import Approximation
from ...solver.tracing.blends import blends
from ...solver.tracing.strategy import trace
from ...work import Work
from .repertoire import Repertoire, select

ROUNDING = 1e-10  # of an objective's scale
FEW_VARIABLES = 12  # a smooth problem with no more is solved sooner by maturation
FAR_OFF = 5  # times the violation that the nearest tenth of the last solutions have
FEW_EQUALITIES = 2  # nonlinear ones; evolution seldom meets more


class Vaccine:
    def __init__(self, search: Search, formulas: Formulas) -> None:
        self._search, self._formulas = search, formulas
        self._own_compiler = Compiler(formulas)
        self._solvers = Solvers(Solver(), Solver(), lambda call, stop: search.background(call, stop))
        self._parameters: Parameters | None = None
        self._job = Job()
        self._planner: Planner | None = None
        self._approximation: Approximation | None = None
        self._scale: Vector | None = None  # the last front's
        self._conflict: tuple[str, ...] = ()
        self._nearest: list[Vector] = []  # to feasible, when nothing is
        self._in_reserve = not formulas.whole  # it is then called on only while nothing is feasible
        self.assists = False  # whether it finds only local optima of a problem that evolution takes in its stride
        self._in_vain = False  # whether it has ended, and left the population infeasible without a proof
        self._found_nothing = False  # whether a local solver has ended without a plan
        self._has_missed = False  # whether the search has then found one

    @property
    def fault(self) -> str | None:
        return self._job.fault or ("it found no feasible solution" if self._has_missed else None)

    @property
    def waiting(self) -> bool:
        """Whether it waits for a solve that runs in the background."""
        return self._job.is_waiting

    @property
    def is_exact(self) -> bool:
        """Whether it finds the whole front by itself."""
        return self._planner is not None and self._planner.acts_linear and not self.fault

    @property
    def is_at_work(self) -> bool:
        """Whether it has taken on the present environment, and has not ended with nothing to show."""
        is_idle = self.fault or self._in_reserve or self._in_vain or self._found_nothing
        return self._planner is not None and not is_idle

    @property
    def handles_integers(self) -> bool:
        """Whether it searches the whole numbers itself, so that a linear model of them would add nothing."""
        return self.is_at_work and self._planner is not None and not self._planner.program.curves

    @property
    def keeps_feasible(self) -> bool:
        """Whether it keeps solutions feasible at less cost than repairing them would."""
        return self.is_at_work and (self._search.is_sparse or self._has_many_equalities)

    @property
    def _has_many_equalities(self) -> bool:
        search = self._search
        return len(search.free) > FEW_VARIABLES and search.equality_end - search.equality_start > FEW_EQUALITIES

    @property
    def is_hopeless(self) -> bool:
        """Whether it has proven that nothing is feasible."""
        return bool(self._conflict)

    def findings(self) -> Findings:
        if not self._is_current():
            return Findings()
        proof = Proof(self._planner.proven if self._planner else (), self._conflict)
        return Findings(proof, not (self._job.is_done or self._in_reserve), self.fault)

    def compare_with(self, now: Repertoire) -> None:
        """To find nothing is a fault only once the search shows that there was something to find."""
        self._has_missed |= bool(self._found_nothing and now.members.violation[0] == 0 and not self._conflict)

    def follow(self) -> bool:
        """Start afresh if the environment is new, and tell whether it is."""
        if self._is_current():
            self._parameters = self._search.parameters
            return False
        if self._approximation and self._approximation.plans:
            self._scale = self._approximation.scale
        self._parameters, self._conflict, self._has_missed = self._search.parameters, (), False
        self._planner, self._approximation, self._in_vain, self._found_nothing = None, None, False, False
        self._job = Job(self._solve())
        if not (self._in_reserve or self.assists):
            self._job.advance(0)  # which reads the structure
        return True

    def warm_start(self, population: Population) -> None:
        """Solutions to start from, feasible or not."""
        if self._approximation and self._scale is not None:  # the very first are random
            usable = np.isfinite(population.f).all(axis=1)
            if self._planner and self._planner.program.curves:  # a wild mutant promises most, and is the worst start
                usable &= population.violation <= FAR_OFF * np.sort(population.violation)[population.size // 10]
            self._approximation.warm_starts = population.x[usable], population.f[usable]

    def is_due(self, now: Repertoire) -> bool:
        return not (self._job.is_done or (self._in_reserve and now.members.violation[0] == 0))

    def inject(self, now: Repertoire) -> Repertoire:
        search = self._search
        if not self._approximation:
            self._job.advance(0)
        if approximation := self._approximation:
            feasible = now.leaders if now.members.violation[0] == 0 else 0
            approximation.x, approximation.f = now.members.x[:feasible], now.front[:feasible]
        self._job.advance()
        if not self.waiting and len(x := self._dose()):
            now = now.admit(search.assess(x, closing=True))
        return self._reviewed(now)

    def replace(self, x: Matrix) -> Population:
        """The first dose of an exact vaccine, and as many of the last solutions as it leaves room for."""
        search = self._search
        self._job.advance()
        dose = self._dose()
        population = search.assess(np.concatenate((dose, x))[: len(x)], closing=True)
        is_full = len(dose) >= len(x) and not self._job.is_done
        return population if is_full else self._reviewed(select(population, len(x))).members

    def _reviewed(self, now: Repertoire) -> Repertoire:
        self._in_vain = self._job.is_done and now.members.violation[0] > 0 and not self._conflict
        return _without_flukes(now, ROUNDING * self._approximation.scale) if self._approximation else now

    def _is_current(self) -> bool:
        now = self._search.parameters
        return self._parameters is not None and (now is self._parameters or same_values(now, self._parameters))

    def _dose(self) -> Matrix:
        approximation, search = self._approximation, self._search
        x, self._nearest = self._nearest, []
        if approximation and approximation.fresh:
            fresh, approximation.fresh = approximation.fresh, []
            blending = search.objectives == 2 and (self.is_exact or search.equality_start == search.equality_end)
            if blending and approximation.plans:
                x += list(blends(approximation.plans, approximation.scale, search.size, search.problem.listed))
            if not (blending and self.is_exact):
                x += [solution for solution, _ in fresh]
        return search.rounded(search.clip(np.reshape(x, (-1, len(search.span)))))

    def _solve(self) -> Work[None]:
        search, box = self._search, self._search.problem.box
        shared = search.head_start.compiler
        compiler = shared if shared and shared.formulas is self._formulas else self._own_compiler
        program = compiler.program(box, search.parameters)
        self._in_reserve |= bool(program.curves) and len(search.free) <= FEW_VARIABLES
        self.assists = bool(program.curves) and not (search.is_sparse or self._has_many_equalities)
        if self._formulas.whole:
            scale = program.guessed_extent if self._scale is None else self._scale
            self._planner = planner = Planner(program, self._solvers)
            self._approximation = approximation = Approximation(planner, search.size, scale)
            approximation.solved = [planner.plan_of(x) for x in search.head_start.solved if compiler is shared]
            yield 0
            with suppress(Infeasible):
                yield from trace(approximation, planner, search.rng)
            self._found_nothing = bool(program.curves) and not (approximation.plans or self._in_reserve)
            if len(approximation.f) or (approximation.plans and not program.curves):
                return
        lowered, background = compiler.separable(box, search.parameters), self._solvers.background
        self._conflict, nearest = yield from find_iis(lowered, *box[:3], background, self._formulas.soft)
        self._nearest = [] if nearest is None else [nearest]


def _without_flukes(now: Repertoire, rounding: Vector) -> Repertoire:
    """Where an objective is the same for all, its rounding alone keeps poor members undominated. They give way."""
    members, f = now.members, now.members.f
    if members.violation[0] or not (np.ptp(now.front, axis=0) < rounding).any():
        return now
    lead = f[:, None] - now.front
    beaten = (lead > -rounding).all(axis=2) & (lead > rounding).any(axis=2) & (members.violation == 0)[:, None]
    beaten[now.leaders :] = False  # those behind the front are its variety
    best = np.where(beaten, (lead / rounding).sum(axis=2), -np.inf).argmax(axis=1)
    return select(members.take(np.where(beaten.any(axis=1), best, np.arange(members.size))), members.size)
