"""The policy for a problem that a solver can read: the decision comes first. It holds a trade-off, and not a plan.

After a change:
  1. The held trade-off is solved for, warm from the last plan. With meters, its first step is hedged over scenarios.
  2. Only if that has no plan are the least slacks found that soft constraints need, and it is solved for with those.
  3. Among plans that are equally good, the one that moves the devices least is taken.
  4. The controller reports it, and only then traces the front.
  5. The rule is applied to that front. If its pick leads by `margin`, the trade-off moves there.

The solver only proposes: a plan counts once the expressions themselves find it feasible. Where the solver comes to no
verdict, the decision is picked from the front, as for a black box.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from ...arrays import Array, Matrix, Vector
from ...evaluation.head_start import HeadStart
from ...evaluation.plan_check import PlanCheck, Slacks
from ...model.population import Front
from ...solver.highs import SolverError
from ...solver.integers import Infeasible
from ...solver.job import Job
from ...solver.one_plan import OnePlan, Start, Step
from ...solver.scalarization import Scalarization
from ...solver.slacks import with_least_slacks
from ...work import Background, Work
from ..inputs import SETTLE, Environment, Rule
from .chooser import SECOND_CHOICE, Decision
from .picking import PickingPolicy
from .policy import Evaluator, Verdict
from .programs import Programs
from .scores import pick
from .trade_off import TradeOff, ends_of, outline_of, rough_plan

ROUNDING = 1e-9  # of a variable's range: a smaller move is the solver's own noise
SMOOTH_SHARE = 0.2  # of the gap: on a smooth problem, the last plan stays unless another is better by this much
FEW_VARIABLES = 12  # the search of a smooth problem with no more gives a good front sooner than a solve gives a plan
LULL = 1.0  # seconds after a change that belong to its front, unless a review is long overdue
NO_LEAD = 1e-6


class SolvingPolicy(PickingPolicy):
    _programs: Programs
    _solver: OnePlan
    _check: PlanCheck

    def __init__(self, saved: Mapping[str, Array], background: Background) -> None:
        super().__init__(saved)
        self._background, self._job, self._slacks = background, Job(), Slacks()
        self._fault: str | None = None
        self._trade_off: TradeOff | None = None
        self._hedged: tuple[Scalarization, Step | None] | None = None  # in this environment
        self._now, self._is_hurried, self._hold_ends = 0.0, False, math.inf
        self._unreviewed_since, self._is_reviewed = math.inf, False

    @property
    def head_start(self) -> HeadStart:
        known = HeadStart(self._programs.compiler)
        if self.verdict is Verdict.UNKNOWN:
            return known
        solved = self._held if self.verdict is Verdict.PLANNED and not self.lets_front_go_first else []
        is_hard_to_find = solved and (self._slacks.parameters or not self._solver.program.is_linear)
        plan = solved[0] if is_hard_to_find else None
        return HeadStart(known.compiler, self._slacks, self.verdict is Verdict.INFEASIBLE, plan, solved)

    @property
    def fault(self) -> str | None:
        return self._fault

    @property
    def review_at(self) -> float:
        return self._hold_ends if self.verdict is Verdict.PLANNED else super().review_at

    def begin(self, environment: Environment, now: float) -> None:
        before, definition = self._environment if self._planned_under else None, environment.definition
        super().begin(environment, now)
        if not before or before.definition is not definition:
            self._programs = Programs(definition, self._background, lambda: self._is_hurried)
            self._driven, self.lets_front_go_first = environment.plant.driven(definition), False
        if not before:
            self._trade_off = TradeOff.resumed(self._saved, environment.rule)
        elif before.definition is not definition or before.rule is not environment.rule:
            self._trade_off = None
        self.verdict, self._slacks, self._fault, self._hold_ends = Verdict.UNKNOWN, Slacks(), None, math.inf
        self._unreviewed_since, self._is_reviewed = min(self._unreviewed_since, now), False
        self._job, self._hedged = Job(self._decide(self._plans)), None

    def confirm(self, environment: Environment) -> None:
        has_new_rule, self._environment = environment.rule is not self._rule, environment
        if has_new_rule:
            self._trade_off, self._hedged, self._is_reviewed = None, None, False
        if has_new_rule and self.verdict in (Verdict.PLANNED, Verdict.NO_PLAN):
            self._job, self._hold_ends = Job(self._plan_again()), math.inf

    def is_final(self, is_search_bounded: bool) -> bool:
        """A short search may better a local optimum, and any search a failed solve, unless it must simulate states."""
        if self.verdict is not Verdict.PLANNED or not self._job.is_done:
            return False
        program = self._solver.program
        may_search = is_search_bounded or self.lets_front_go_first or self._fault
        return program.has_dynamics or (not self._needs_front and (program.provable or not may_search))

    def is_due(self, now: float) -> bool:
        return not self._job.is_done or now >= self._hold_ends

    def step(self, now: float, is_hurried: bool) -> bool:
        self._now, self._is_hurried = now, is_hurried
        if self._job.is_done:
            self._job, self._hold_ends = Job(self._plan_again()), math.inf
        self._job.advance()
        self._fault = self._job.fault or self._fault
        return self._job.is_done

    def revalue(self, search: Evaluator) -> None:
        if self.verdict is Verdict.PLANNED:
            search.evaluate(None)
        else:
            super().revalue(search)

    def review(self, front: Front | None, now: float) -> None:
        """This is step 5. If the search never finishes a front, an outline that is solved for stands in."""
        if self.verdict is not Verdict.PLANNED or not self._job.is_done or self._hold_ends < math.inf:
            return
        if front is None:
            waits = (now - self._unreviewed_since) / (SECOND_CHOICE * max(self._rule.settle, SETTLE))
            if waits >= (1 if now >= self._began + LULL else 2):
                self._unreviewed_since, self._job = math.inf, Job(self._revise(None) if self._needs_front else None)
        elif len(front) and not self._is_reviewed:
            self._unreviewed_since, self._is_reviewed = math.inf, True
            if not self._is_beaten(front.f):
                return
            if (until := self._chooser.held_until(self._rule, now)) > now:
                self._hold_ends, self._is_reviewed = until, False
            else:
                self._job = Job(self._revise(front))

    def decision(self, front: Front, now: float, is_settled: bool) -> Decision | None:
        return self.held if self.verdict is Verdict.PLANNED else super().decision(front, now, is_settled)

    def export(self) -> dict[str, Array]:
        return super().export() | (self._trade_off.export(self._rule) if self._trade_off and self.held else {})

    @property
    def _rule(self) -> Rule:
        return self._environment.rule

    @property
    def _held(self) -> list[Vector]:
        return [self.held.x] if self.held else []

    @property
    def _needs_front(self) -> bool:
        return TradeOff.without_front(self._rule, self._solver.scale) is None

    def _decide(self, plans: Sequence[Vector]) -> Work[None]:
        environment, definition = self._environment, self._environment.definition
        self._solver = solver = self._programs.central(environment, self._slacks)
        self._check = PlanCheck(definition, environment.parameters)
        is_small = definition.formulas.size <= FEW_VARIABLES and not (definition.states or definition.recalls)
        self.lets_front_go_first = bool(solver.program.curves) and is_small and not definition.softs
        if self._keeps(plans):
            return
        yield from self._plan(plans)
        try:
            if definition.softs and self.verdict is not Verdict.PLANNED:
                yield from self._relax(plans)
            elif self.verdict is Verdict.NO_PLAN:  # it may be only the rule's limits that cannot be met
                yield from rough_plan(solver, np.zeros(len(solver.scale)), solver.scale, plans)
        except Infeasible:
            self.verdict = Verdict.INFEASIBLE if self._solver.program.provable else Verdict.UNKNOWN

    def _relax(self, plans: Sequence[Vector]) -> Work[None]:
        """The objectives say which elements bear a shortfall. Later plans in this environment share it out alike."""
        self.verdict, self._solver = Verdict.UNKNOWN, self._programs.elastic(self._environment)
        priorities, wholes = self._programs.definition.priorities, self._check.wholes
        if not (least := (yield from with_least_slacks(self._solver, priorities, plans, wholes))):
            return
        self._solver, x = least
        self._slacks = self._check.slacks_of(x)
        if not self._keeps(plans):
            yield from self._plan([*plans, x], shares_slacks=True)

    def _keeps(self, plans: Sequence[Vector]) -> bool:
        """Tells whether the rule's `hold` keeps the last plan."""
        until = self._chooser.held_until(self._rule, self._now)
        if until > self._now and any(self._offer(x, kept=True) for x in plans):
            self._hold_ends = until
        return self._hold_ends < math.inf

    def _plan_again(self) -> Work[None]:
        self._solver = self._programs.central(self._environment, self._slacks)
        yield from self._plan(self._held)

    def _plan(self, plans: Sequence[Vector], shares_slacks: bool = False) -> Work[None]:
        solver, rule, self.verdict = self._solver, self._rule, Verdict.UNKNOWN
        try:
            trade_off = TradeOff.without_front(rule, solver.scale) or self._trade_off
            if not trade_off:
                trade_off = TradeOff.of(rule, (yield from outline_of(solver, plans)), solver.scale)
            elif trade_off.place is not None:
                trade_off = trade_off.between((yield from ends_of(solver, plans)), solver.scale)
            self._trade_off = trade_off
            x = yield from self._solve(trade_off.scalarization, plans)
        except Infeasible:
            self.verdict = Verdict.NO_PLAN if solver.program.provable else Verdict.UNKNOWN
            return
        if x is not None:
            self._slacks = self._check.slacks_of(x) if shares_slacks else self._slacks
            any(self._offer(each) for each in self._steadiest_first(x, plans, trade_off.scalarization))

    def _solve(self, scalarization: Scalarization, plans: Sequence[Vector]) -> Work[Vector | None]:
        """Without a hedged first step, the plan is the best for the central forecast."""
        start, goal = (
            Start(plans, self._driven if self.held else None, None, self._driven),
            (scalarization, self._rule.limits),
        )
        if not (self._hedged and self._hedged[0].is_same(scalarization)):
            step, last = None, plans[0] if plans and self.held else None
            try:
                step = yield from self._programs.first_step(self._environment, self._solver, goal, last)
            except SolverError as error:
                self._fault = f"over the scenarios: {error}"
            self._hedged = scalarization, step
        x = yield from self._solver.solve(*goal, start._replace(first=self._hedged[1]))
        if x is not None and self._solver.shortfall:
            self._fault = f"{self._solver.shortfall}, and its plan is no optimum"
        return x

    def _steadiest_first(self, x: Vector, plans: Sequence[Vector], scalarization: Scalarization) -> Iterator[Vector]:
        if self.held and plans:
            last, solver = plans[0], self._solver
            if solver.program.curves and not solver.program.has_dynamics:  # its solve knows nothing of moves
                loss = scalarization.of(solver.objectives(last)) - scalarization.of(solver.objectives(x))
                if loss <= SMOOTH_SHARE * solver.gap(scalarization, plans) and self._rule.margin:
                    yield last
            yield np.where(np.abs(x - last) <= ROUNDING * np.ptp(self._check.bounds, axis=0), last, x)
        yield x

    def _offer(self, x: Vector, kept: bool = False) -> bool:
        f = self._check.value_of(x, self._slacks)
        if f is None or (f > self._rule.limits + ROUNDING * self._solver.scale).any():
            return False
        step = self._hedged and self._hedged[1]
        self._chooser.impose(x, f, self._rule, self._now, kept, step.scenarios if step and not kept else 0)
        self.verdict = Verdict.PLANNED
        return True

    def _is_beaten(self, f: Matrix) -> bool:
        """Tells whether the rule picks another trade-off, or the front has a better row in the held one."""
        assert self.held
        if self._is_outdated(f):
            return True
        allowed = f[(f <= self._rule.limits).all(axis=1)]
        if not (self._trade_off and len(allowed)) or self._solver.program.is_linear or self.held.scenarios:
            return False
        scalarization = self._trade_off.scalarization
        gain = scalarization.of(self.held.f) - scalarization.of(allowed).min()
        return bool(gain > 4 * self._solver.gap(scalarization, self._held))

    def _is_outdated(self, f: Matrix) -> bool:
        """A hedged plan is off the front by design, so the row that is best in the held trade-off stands in for it."""
        held, rule = self.held, self._rule
        assert held
        rival, allowed = held.f, f[(f <= rule.limits).all(axis=1)]
        if held.scenarios and self._trade_off and len(allowed):
            rival = allowed[self._trade_off.scalarization.of(allowed).argmin()]
        return self._needs_front and pick(f, rule, rival)[1] > max(rule.margin, NO_LEAD)

    def _revise(self, front: Front | None) -> Work[None]:
        """The decision stands if this comes to nothing."""
        rule, plans = self._rule, self._held
        self._solver = solver = self._programs.central(self._environment, self._slacks)
        with suppress(Infeasible):
            f = front.f if front else (yield from outline_of(solver, plans))
            if self._is_outdated(f):
                self._trade_off = TradeOff.of(rule, f, solver.scale)
            elif not front:
                return
            assert self._trade_off
            scalarization = self._trade_off.scalarization
            values = np.where((f <= rule.limits).all(axis=1), scalarization.of(f), np.inf)
            rows = [front.x[values.argmin()]] if front else []
            x = yield from self._solve(scalarization, [*rows, *plans] if solver.program.curves else [*plans, *rows])
            rows, solved = [] if self._hedged and self._hedged[1] else rows, [] if x is None else [x]
            reached = np.inf if x is None else scalarization.of(solver.objectives(x))
            is_worse = reached > values.min() + 4 * solver.gap(scalarization, plans)
            any(self._offer(each) for each in ([*rows, *solved] if is_worse else [*solved, *rows]))
