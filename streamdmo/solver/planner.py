"""Solves one scalarization at a time in one environment, by whatever its program needs, and keeps what that proves."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..arrays import Vector
from ..work import Work
from .diving import is_whole
from .highs import Answer
from .integers import Effort, Infeasible, Ladder, Solvers
from .kinks import tightened, without_switches
from .local import LocalSolver
from .reduction.program import Lp, Program
from .scalarization import Cut, Plan, Scalarization, scalarized, tangent_weights, with_objective_rows
from .sequential import Sequential
from .uno import is_installed

MOSTLY, FEW_ROWS = 10, 5  # constraints for each one that is curved, and for a few more
FEW_VARIABLES = 12  # with no more, a solve takes less time than handing it to another process


class NotConvex(Exception):
    """A kink that bends the wrong way has turned out to matter."""


class Planner:
    def __init__(self, program: Program, solvers: Solvers) -> None:
        self.program, self._solvers = program, solvers
        self._cuts: list[Cut] = []
        self._duals: list[tuple[Scalarization, Vector]] = []  # those that have not been made into cuts yet
        self._bounded: set[int] = set()  # the objectives that have been minimized alone
        self._is_smooth = bool(program.curves)
        is_mostly_linear = len(program.curved_limits) >= MOSTLY * (program.curved_limits.sum() + FEW_ROWS)
        self._steps_linearly = (is_mostly_linear or program.variables <= FEW_VARIABLES) and not program.has_dynamics
        self.rounding_losses: list[float] = []  # by how much each plan of a dive was behind its relaxation
        self.shortfall: str | None = None  # why the latest smooth plan is feasible, but no optimum
        self._with_goals: tuple[Vector, Lp] | None = None
        # Such kinks often gain nothing, as where losing energy does not pay. Until one does, switches are spared.
        self.acts_linear = program.is_linear or program.has_only_kinks

    @property
    def cuts(self) -> list[Cut]:
        """All that is proven."""
        program, lp = self.program, self.program.lp
        for scalarization, duals in self._duals:
            weights = tangent_weights(scalarization, duals)
            bound = lp._replace(cost=program.goals.pulled_back(weights, len(lp.cost))).bound(duals[: len(lp.low)])
            if np.isfinite(bound):
                self._cuts.append(
                    Scalarization(weights, scalarization.scale).cut(bound + float(weights @ program.goals.constant))
                )
        self._duals.clear()
        return self._cuts

    @property
    def proven(self) -> tuple[Cut, ...]:
        """The cuts, once they are enough for a gap."""
        return tuple(self.cuts) if len(self._bounded) == len(self.program.goals) else ()

    def solve(self, scalarization: Scalarization, starts: Sequence[Vector], effort: Effort) -> Work[Plan | None]:
        """`starts` are solutions that did well in this scalarization, or did so in the last environment."""
        if self._is_smooth:
            return (yield from self._smooth(scalarization, starts, effort))
        known = [self.program.complete(x) for x in starts] if not self.acts_linear else []
        lp = scalarized(self._base(scalarization.scale), self.program.goals, scalarization)
        if (z := (yield from self._whole(lp, scalarization, known, effort))) is None:
            return None
        plan = self._plan(scalarization, z)
        if not self.acts_linear or scalarization.reference is None:
            return plan
        if (pure := scalarization.pure) is not scalarization:
            yield from self._whole(scalarized(self._base(pure.scale), self.program.goals, pure), pure, [], effort)
        return plan._replace(cut=self.cuts[-1]) if self.cuts else plan

    def plan_of(self, x: Vector) -> Plan:
        """Takes up a solution that was found elsewhere."""
        ones = np.ones(len(self.program.goals))
        return self._plan(Scalarization(ones, ones), self.program.complete(x))

    def check_blends(self, plans: Sequence[Plan]) -> None:
        """Raises `NotConvex` unless what lies halfway between neighbours is as good as the line between them."""
        program, lp = self.program, self.program.lp
        ordered = [] if program.is_linear else sorted(plans, key=lambda plan: plan.f[0])
        completed = [program.complete(plan.x) for plan in ordered]
        for one, other in pairwise(completed):
            if is_whole(program, middle := (one + other) / 2):
                continue
            capped = lp.with_rows(program.goals, np.full(2, -np.inf), program.goals.activity(middle))
            if tightened(program, capped, middle) is None:
                raise NotConvex

    def _base(self, scale: Vector) -> Lp:
        if self.acts_linear and len(self.program.goals) == 2:
            return self.program.lp
        if self._with_goals is None or self._with_goals[0] is not scale:
            self._with_goals = scale, with_objective_rows(self.program.lp, self.program.goals, scale)
        return self._with_goals[1]

    @cached_property
    def _sequential(self) -> Sequential:
        return Sequential(self.program, self._solvers.relaxed, self._solvers.background)

    @cached_property
    def _local(self) -> LocalSolver:
        return LocalSolver(self.program, self._solvers.background)

    def _descend(
        self, scalarization: Scalarization, z: Vector, enough: float, fixed: Vector | None = None
    ) -> Work[Vector | None]:
        """Uno starts each solve without a basis, so warm linear programs go first where they are quicker."""
        if self._steps_linearly or not is_installed():
            found = yield from self._sequential.descend(scalarization, z, enough, fixed)
            if (found is not None and self._sequential.is_met(found)) or not is_installed():
                return found
            self._steps_linearly = False
        found = yield from self._local.descend(scalarization, z, enough, fixed)
        self.shortfall = self._local.shortfall
        return found

    def _smooth(self, scalarization: Scalarization, starts: Sequence[Vector], effort: Effort) -> Work[Plan | None]:
        program, size = self.program, self.program.variables
        lower, upper = program.lp.lower[:size], program.lp.upper[:size]
        completed = (program.complete(np.clip(x, lower, upper)) for x in starts)
        start = next((each for each in completed if np.isfinite(each).all()), None)
        z: Vector | None = start
        if z is None:
            middle = np.nan_to_num((program.least + program.most)[:size] / 2, posinf=0)
            z = program.complete(np.clip(middle, lower, upper))
            if not np.isfinite(z).all():
                return None
        if not len(program.integers) or effort.dives or start is None:
            z = yield from self._descend(scalarization, z, effort.enough)
        if z is not None and len(program.integers):
            if effort.dives and is_whole(program, z):
                return self._plan(scalarization, z)
            known = [program.complete(x) for x in starts]
            try:
                z = yield from self._whole(self._sequential.step(scalarization, z).lp, scalarization, known, effort)
            except Infeasible:  # only the tangents cannot be met
                return None
            if z is not None:
                start, whole = program.complete(z[: program.variables], z), z[program.integers].round()
                z = yield from self._descend(scalarization, start, effort.enough, whole)
        return None if z is None else self._plan(scalarization, z)

    def _whole(self, lp: Lp, scalarization: Scalarization, known: list[Vector], effort: Effort) -> Work[Vector | None]:
        """Gives the best solution with whole numbers that this effort finds, and keeps what the solve proves."""
        program, solver, pure = self.program, self._solvers.relaxed, scalarization.pure
        if self.acts_linear:
            if (relaxed := (yield from solver.solve(lp))).z is None:
                raise Infeasible
            self._keep_duals(scalarization, relaxed)
            if (z := (yield from without_switches(solver, program, lp, relaxed.z))) is None:
                raise NotConvex
            return z
        ladder = Ladder(program, lp, self._solvers, effort)
        tie_break = program.goals.pulled_back(scalarization.weights - pure.weights, len(lp.cost))
        z = yield from ladder.climb(known, None if self._is_smooth else lp.cost - tie_break)
        self._keep_duals(scalarization, ladder.relaxed)
        self.rounding_losses += [] if ladder.rounding_loss is None else [ladder.rounding_loss]
        if program.provable and np.isfinite(ladder.bound):
            self._cuts.append(pure.cut(ladder.bound + float(pure.weights @ program.goals.constant)))
        return z

    def _keep_duals(self, scalarization: Scalarization, relaxed: Answer) -> None:
        if self.program.provable and relaxed.z is not None:
            self._duals.append((scalarization, relaxed.duals))
            if len(weighted := np.flatnonzero(scalarization.weights)) == 1:
                self._bounded.add(int(weighted[0]))

    def _plan(self, scalarization: Scalarization, z: Vector) -> Plan:
        program = self.program
        x, f = program.tidied(z[: program.variables]), program.goals.at(z)
        return Plan(x, f, scalarization.pure.cut(float(scalarization.pure.of(f))))
