"""The decision comes first, where a solver can read the problem. What is held is the trade-off, and not the plan.

After a change:
  1. Feasibility is settled: the least slacks that soft constraints need, or that nothing can hold.
  2. The held trade-off is solved for, warm from the last plan. With meters, its first step is hedged over scenarios.
  3. Among plans that are equally good, the one that moves the devices least is taken.
  4. The controller reports it, and only then traces the front.
  5. The rule is applied to that front. If its pick leads by `margin`, the trade-off moves there.

The solver only proposes: a plan counts once the expressions themselves find it feasible.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from enum import Enum, auto

import numpy as np

from ..arrays import Array, Matrix, Vector
from ..model.population import Front
from ..solver.hedge import FEWEST, Hedge, Step
from ..solver.highs import WAITING, Background, SolverError, Work
from ..solver.one_plan import OnePlan, Start
from ..solver.planner import Infeasible
from ..solver.reduction.algebra import Unreadable
from ..solver.scalarization import TIE_BREAK, Scalarization
from .chooser import SECOND_CHOICE, Chooser
from .decision import SETTLE, Rule, pick
from .environment import Environment
from .feasibility import Feasibility, Slacks
from .trade_off import TradeOff, extent_of

STEP_WORK = 20_000  # about this many microseconds of solving make a step
ROUNDING = 1e-9  # of a variable's range: a smaller move is the solver's own noise
SMOOTH_SHARE = 0.2  # of the gap: on a smooth problem, the last plan stays unless another is better by this much
FEW_VARIABLES = 12  # the search of a smooth problem with no more gives a good front sooner than a solve gives a plan
NO_LEAD = 1e-6


class Verdict(Enum):
    UNKNOWN = auto()  # the decision is then picked from the front
    PLANNED = auto()
    NO_PLAN = auto()  # within the rule's limits
    INFEASIBLE = auto()


class Decider:
    """Its plans go to the chooser, which holds the decision whoever made it."""

    def __init__(self, chooser: Chooser, background: Background, saved: Mapping[str, Array]) -> None:
        self._chooser, self._background, self._saved = chooser, background, saved
        self.verdict, self.slacks = Verdict.UNKNOWN, Slacks()
        self.fault: str | None = None
        self.hurry = self.lets_front_go_first = False
        self.review_at = math.inf  # when a hold ends
        self._environment: Environment | None = None
        self._trade_off: TradeOff | None = None
        self._work: Iterator[float] | None = None
        self._now = 0.0
        self._hedge: tuple[list[str], Hedge] | None = None  # for these meters
        self._hedged: tuple[Scalarization, Step | None] | None = None  # in this environment
        self._unreviewed_since, self._is_reviewed = math.inf, False

    @property
    def vaccine(self) -> Vector | None:
        """The plan, where the search may be slow to find one as feasible."""
        if self.verdict is not Verdict.PLANNED or self.lets_front_go_first:
            return None
        return self._held[0] if self.slacks.parameters or not self._solver.program.is_linear else None

    @property
    def is_final(self) -> bool:
        """Whether no front could change the decision: the rule needs none, and the solve misses no valley."""
        is_solved = self.verdict is Verdict.PLANNED and self._work is None
        return is_solved and self._solver.program.provable and not self._needs_front

    def is_due(self, now: float) -> bool:
        return self._work is not None or now >= self.review_at

    def begin(self, environment: Environment, plans: Sequence[Vector], now: float) -> None:
        """`plans` is the last one, moved on in time in each way that it can be."""
        before, self._environment, definition = self._environment, environment, environment.definition
        if not before or before.definition is not definition:
            self._solver = OnePlan(definition, self._background, lambda: self.hurry)
            self._driven, self.lets_front_go_first = environment.plant.driven(definition), False
            self._hedge = None
        if not before:
            self._trade_off = _resumed(self._saved, environment.rule)
        elif before.definition is not definition or before.rule is not environment.rule:
            self._trade_off = None
        self.verdict, self.slacks, self.fault, self.review_at = Verdict.UNKNOWN, Slacks(), None, math.inf
        self._unreviewed_since, self._is_reviewed = min(self._unreviewed_since, now), False
        self._work, self._hedged = self._decide(environment, plans), None

    def change_rule(self, environment: Environment) -> None:
        """In the same problem, whose slacks stand."""
        if self._environment and self.verdict in (Verdict.PLANNED, Verdict.NO_PLAN):
            self._environment, self._trade_off, self._is_reviewed = environment, None, False
            self._work, self.review_at = self._plan(self._held), math.inf

    def step(self, now: float) -> bool:
        """Tells whether the work has ended."""
        self._now, budget = now, float(STEP_WORK)
        if self._work is None:
            self._work, self.review_at = self._plan(self._held), math.inf
        try:
            with np.errstate(all="ignore"), suppress(Unreadable):
                for spent in self._work:
                    if spent == WAITING or (budget := budget - spent) <= 0:
                        return False
        except Exception as error:
            self.fault = f"{type(error).__name__}: {error}"
        self._work = None
        return True

    def review(self, front: Front | None, now: float) -> None:
        """Step 5, with a finished front. If the search never finishes one, the ends that are solved for stand in."""
        held = self._chooser.held
        if self.verdict is not Verdict.PLANNED or not held or self._work or self.review_at < math.inf:
            return
        if front is None:
            if now >= self._unreviewed_since + SECOND_CHOICE * max(self._rule.settle, SETTLE):
                self._unreviewed_since = math.inf
                self._work = self._revise(None) if self._needs_front else None
        elif len(front) and not self._is_reviewed:
            self._unreviewed_since, self._is_reviewed = math.inf, True
            if not self._is_beaten(front.f):
                return
            if (until := self._chooser.held_until(self._rule, now)) > now:
                self.review_at, self._is_reviewed = until, False
            else:
                self._work = self._revise(front)

    def export(self) -> dict[str, Array]:
        if not (self._trade_off and self._environment):
            return {}
        (weights, scale, reference), place = self._trade_off
        parts = {
            "rule": _numbers(self._rule),
            "weights": weights,
            "scale": scale,
            "reference": reference,
            "place": place,
        }
        return {f"trade_off.{name}": np.nan_to_num(part) for name, part in parts.items() if part is not None}

    @property
    def _rule(self) -> Rule:
        assert self._environment
        return self._environment.rule

    @property
    def _held(self) -> list[Vector]:
        return [self._chooser.held.x] if self._chooser.held else []

    @property
    def _needs_front(self) -> bool:
        return TradeOff.without_front(self._rule, self._solver.scale) is None

    def _decide(self, environment: Environment, plans: Sequence[Vector]) -> Work[None]:
        definition, solver = environment.definition, self._solver
        self._check = Feasibility(definition, environment.parameters)
        solver.load(self._check.bounds, environment.parameters)
        is_small = len(definition.labels) <= FEW_VARIABLES
        self.lets_front_go_first = bool(solver.program.curves) and is_small and not definition.softs
        if self._keeps(plans):
            return
        yield from self._plan(plans)
        if self.verdict is Verdict.PLANNED or not (definition.softs or self.verdict is Verdict.NO_PLAN):
            return
        try:
            if not definition.softs:  # it may be only the rule's limits that cannot be met
                yield from self._rough(np.zeros(len(solver.scale)), solver.scale, plans)
                return
            self.verdict, relaxed = Verdict.UNKNOWN, (yield from solver.relax(Start(plans)))
        except Infeasible:
            self.verdict = Verdict.INFEASIBLE if solver.program.provable else Verdict.UNKNOWN
            return
        if relaxed is None:
            return
        self.slacks = self._check.slacks_of(relaxed[: len(definition.labels)])
        if self._keeps(plans):
            solver.keep_slacks(relaxed)
        else:
            yield from self._plan([*plans, relaxed], shares_slacks=True)

    def _keeps(self, plans: Sequence[Vector]) -> bool:
        """Whether `hold` keeps the last plan."""
        until = self._chooser.held_until(self._rule, self._now)
        if until > self._now and any(self._offer(x, kept=True) for x in plans):
            self.review_at = until
        return self.review_at < math.inf

    def _plan(self, plans: Sequence[Vector], shares_slacks: bool = False) -> Work[None]:
        solver, rule, start = self._solver, self._rule, self._start(plans)
        self.verdict = Verdict.UNKNOWN
        try:
            trade_off = TradeOff.without_front(rule, solver.scale) or self._trade_off
            if not trade_off:
                trade_off = TradeOff.of(rule, (yield from self._outline(plans)), solver.scale)
            elif trade_off.place is not None:
                trade_off = trade_off.between((yield from self._ends(plans)), solver.scale)
            self._trade_off = trade_off
            start = start._replace(first=(yield from self._first_step(trade_off.scalarization, start)))
            found = yield from solver.solve(trade_off.scalarization, rule.limits, start)
        except Infeasible:
            self.verdict = Verdict.NO_PLAN if solver.program.provable else Verdict.UNKNOWN
            return
        if found is None:
            return
        x = found[: len(self._driven)]
        if shares_slacks:
            solver.keep_slacks(found)
            self.slacks = self._check.slacks_of(x)
        any(self._offer(each) for each in self._steadiest_first(x, start.plans, trade_off.scalarization))

    def _first_step(self, scalarization: Scalarization, start: Start) -> Work[Step | None]:
        """None if there is nothing to hedge against, or no way to. The plan is then for the central forecast."""
        assert self._environment
        environment, program = self._environment, self._solver.program
        if self._hedged and self._hedged[0].is_same(scalarization):
            return self._hedged[1]
        scenarios = {} if program.curves else environment.scenarios
        if not scenarios or min(map(len, scenarios.values())) < FEWEST:
            return None
        if not self._hedge or self._hedge[0] != list(scenarios):
            shared = environment.plant.shared(environment.definition)
            self._hedge = list(scenarios), Hedge(environment.definition, list(scenarios), shared)
        last = start.plans[0][: len(self._driven)] if start.plans and start.driven is not None else None
        goal, step = (scalarization, self._rule.limits), None
        try:
            step = yield from self._hedge[1].first_step(program, environment.parameters, scenarios, goal, last)
        except (SolverError, Unreadable) as error:
            self.fault = f"over the scenarios: {error}"
        self._hedged = scalarization, step
        return step

    def _start(self, plans: Sequence[Vector]) -> Start:
        return Start(plans, self._driven if self._chooser.held else None)

    def _steadiest_first(self, x: Vector, plans: Sequence[Vector], scalarization: Scalarization) -> Iterator[Vector]:
        if self._chooser.held and plans:
            last, solver = plans[0][: len(x)], self._solver
            if solver.program.curves:  # whose solve knows nothing of moves
                loss = scalarization.of(solver.objectives(last)) - scalarization.of(solver.objectives(x))
                if loss <= SMOOTH_SHARE * solver.gap(scalarization, plans) and self._rule.margin:
                    yield last
            yield np.where(np.abs(x - last) <= ROUNDING * np.ptp(self._check.bounds, axis=0), last, x)
        yield x

    def _offer(self, x: Vector, kept: bool = False) -> bool:
        f = self._check.value_of(x, self.slacks)
        if f is None or (f > self._rule.limits + ROUNDING * self._solver.scale).any():
            return False
        step = self._hedged and self._hedged[1]
        self._chooser.impose(x, f, self._rule, self._now, kept, step.scenarios if step and not kept else 0)
        self.verdict = Verdict.PLANNED
        return True

    def _rough(self, weights: Vector, scale: Vector, plans: Sequence[Vector]) -> Work[Vector]:
        unlimited = np.full(len(scale), np.inf)
        found = yield from self._solver.solve(Scalarization(weights / scale, scale), unlimited, Start(plans), False)
        if found is None:
            raise Unreadable("it finds no end of the front")
        return self._solver.objectives(found)

    def _ends(self, plans: Sequence[Vector]) -> Work[Matrix]:
        scale, ends = self._solver.scale, []
        for weights in np.maximum(np.eye(len(scale)), TIE_BREAK):
            ends.append((yield from self._rough(weights, scale, plans)))
        return np.array(ends)

    def _outline(self, plans: Sequence[Vector]) -> Work[Matrix]:
        """A rough front: its ends, a compromise, and straight lines between them."""
        ends = yield from self._ends(plans)
        extent = extent_of(ends, self._solver.scale)
        middle = yield from self._rough(np.ones(len(extent)) / len(extent), extent, plans)
        return np.vstack([np.linspace(end, middle, 50) for end in ends])

    def _is_beaten(self, f: Matrix) -> bool:
        """By the rule's pick; or by a row in the held trade-off itself, as a solve that is not exact may be."""
        assert self._chooser.held
        held = self._chooser.held.f
        if self._is_outdated(f):
            return True
        allowed = f[(f <= self._rule.limits).all(axis=1)]
        if not (self._trade_off and len(allowed)) or self._solver.program.is_linear or self._chooser.held.scenarios:
            return False
        scalarization = self._trade_off.scalarization
        gain = scalarization.of(held) - scalarization.of(allowed).min()
        return bool(gain > 4 * self._solver.gap(scalarization, self._held))

    def _is_outdated(self, f: Matrix) -> bool:
        """The trade-off. A hedged plan is off the front by design, so the row that is best for it stands in."""
        held, rule = self._chooser.held, self._rule
        assert held
        rival, allowed = held.f, f[(f <= rule.limits).all(axis=1)]
        if held.scenarios and self._trade_off and len(allowed):
            rival = allowed[self._trade_off.scalarization.of(allowed).argmin()]
        return self._needs_front and pick(f, rule, rival)[1] > max(rule.margin, NO_LEAD)

    def _revise(self, front: Front | None) -> Work[None]:
        """The decision stands if this comes to nothing."""
        rule, held, plans = self._rule, self._chooser.held, self._held
        assert held
        with suppress(Infeasible):
            f = front.f if front else (yield from self._outline(plans))
            if self._is_outdated(f):
                self._trade_off = TradeOff.of(rule, f, self._solver.scale)
            elif not front:
                return
            assert self._trade_off
            scalarization = self._trade_off.scalarization
            values = np.where((f <= rule.limits).all(axis=1), scalarization.of(f), np.inf)
            rows = [front.x[values.argmin()]] if front else []
            starts = [*rows, *plans] if self._solver.program.curves else [*plans, *rows]
            start = self._start(starts)
            first = yield from self._first_step(scalarization, start)
            found = yield from self._solver.solve(scalarization, rule.limits, start._replace(first=first))
            rows = [] if first else rows
            reached = np.inf if found is None else scalarization.of(self._solver.objectives(found))
            is_worse = reached > values.min() + 4 * self._solver.gap(scalarization, plans)
            solved = [] if found is None else [found[: len(held.x)]]
            any(self._offer(x) for x in ([*rows, *solved] if is_worse else [*solved, *rows]))


def _numbers(rule: Rule) -> Vector:
    numbers: Vector = np.hstack((list(rule.kind.encode()), rule.weights, rule.point, rule.order, rule.tolerance))
    return np.nan_to_num(numbers)


def _resumed(saved: Mapping[str, Array], rule: Rule) -> TradeOff | None:
    """The saved one, if it was for this rule."""
    if not np.array_equal(saved.get("trade_off.rule", ()), _numbers(rule)):
        return None
    reference = saved.get("trade_off.reference")
    reference = None if reference is None else np.where(reference < np.finfo(float).max, reference, np.inf)
    scalarization = Scalarization(saved["trade_off.weights"], saved["trade_off.scale"], reference)
    return TradeOff(scalarization, saved.get("trade_off.place"))
