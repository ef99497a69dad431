"""Solves for one plan: first the least slacks, then one scalarization, and among equal plans the least move.

The scalarization's weights are such that a front spans about 1. A move from the last plan has a price so small that it
only breaks ties. A switch that a device would have to make costs as much as branch and cut may miss.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Mask, Matrix, Parameters, Vector
from ..model.definition import Definition
from ..model.domains import snapped
from ..model.problem import FEASIBILITY_TOLERANCE
from .hedge import Step
from .highs import Answer, Background, Solver, Work, solve_mixed
from .kinks import without_switches
from .planner import Effort, Infeasible, Planner, Solvers
from .reduction.algebra import Unreadable
from .reduction.atoms import Choices
from .reduction.elastic import Elastic
from .reduction.forms import Form
from .reduction.program import Lp
from .rounding import made_whole, rounded
from .scalarization import Scalarization, scalarized, with_objective_rows

MOVE, DEVICE_MOVE = 3e-8, 3e-6  # the price of a move across a variable's whole range
PULL = 100.0  # and of a move away from a first step that no plan can begin with
NODES = 200
LEAST_GAP, MOST_GAP = 5e-6, 5e-4  # between these, the gap that is allowed is MOST_GAP of the plan's value
SLACK_GAP, SPARE = 1e-6, 1e-9  # the latter is a share of a priority's slack, for rounding in later solves
SMOOTH_GAP = 1e-8  # for each variable, since what each misses adds up; but at most LEAST_GAP in all


class Start(NamedTuple):
    """Solutions to start from. Moves count from the first."""

    plans: Sequence[Vector] = ()
    driven: Mask | None = None  # the columns that devices act on now
    first: Step | None = None  # the plan begins with it, or as near to it as it can


class OnePlan:
    """It outlasts an environment, and so do its bases. `hurry` ends branch and cut as soon as it has any solution."""

    def __init__(self, definition: Definition, background: Background, hurry: Callable[[], bool]) -> None:
        self._elastic, self._hurry = Elastic(definition), hurry
        self._solvers = Solvers(Solver(keeps_basis=True), Solver(), background)
        self._pieces = definition.pieces
        self._size, self._objectives = definition.formulas.size, len(definition.objectives)

    def load(self, bounds: Matrix, parameters: Parameters) -> None:
        """Soft constraints are hard until `relax` is called."""
        self.program = program = self._elastic.program(bounds, parameters)
        if not program.finite:
            raise Unreadable("a coefficient is not finite")
        self._goals, count = program.goals.take(np.arange(self._objectives)), len(program.goals)
        self._span = np.where(bounds[1] > bounds[0], bounds[1] - bounds[0], 1)
        self._caps = len(program.lp.low) + np.arange(count)  # the rows that bound each objective and each priority
        # Prices stay out of the matrix until a limit needs them, so that the solver can change its program in place.
        blank, levels = Form.fixed(np.zeros(self._objectives)), np.arange(self._objectives, count)
        rows = program.goals if program.curves else Form.stacked([blank, program.goals.take(levels)])
        lp = program.lp.with_rows(rows, np.full(count, -np.inf), np.full(count, np.inf))
        self._free, upper = lp, lp.upper.copy()
        upper[self._elastic.slacks] = 0
        program.lp = self._free._replace(upper=upper)
        self._planner = Planner(program, self._solvers) if program.curves else None
        self.scale = program.guessed_extent[: self._objectives]

    def relax(self, start: Start) -> Work[Vector | None]:
        """Gives the soft constraints their least slacks, the highest priority first, and a plan that needs no more."""
        program, plan = self.program, None
        program.lp = self._free
        for level in range(self._objectives, len(program.goals)):
            total = Scalarization(np.eye(len(program.goals))[level], np.ones(len(program.goals)))
            plans = start.plans if plan is None else [plan]
            if self._planner:
                plan = yield from self._smooth(self._planner, total, plans, SMOOTH_GAP)
            else:
                lp = self._with_moves(program.lp, Start(), 0)
                lp = lp._replace(cost=program.goals.pulled_back(total.weights, len(lp.cost)))
                plan = yield from self._linear(lp, plans, SLACK_GAP, branch=True)
            if plan is None:
                return None
            least = program.goals.at(program.complete(plan))[level]
            program.lp = self._capped(self._caps[[level]], np.array([least * (1 + SPARE)]))
        return plan

    def keep_slacks(self, plan: Vector) -> None:
        """Later plans in this environment share a shortfall out as this one does."""
        self.program.lp = self.program.lp.with_fixed(self._elastic.slacks, plan[self._elastic.slacks])

    def solve(
        self, scalarization: Scalarization, limits: Vector, start: Start, branch: bool = True
    ) -> Work[Vector | None]:
        """The variables and then the slacks. Raises `Infeasible` if it finds that there is no plan."""
        program, uncapped = self.program, self.program.lp
        if (limits < np.inf).any():
            program.lp = lp = self._capped(rows := self._caps[: len(limits)], limits)
            if not program.curves:
                program.lp = lp._replace(rows=lp.rows + self._goals.grouped(rows, len(lp.low)))
        try:
            if self._planner:
                gap = min(SMOOTH_GAP * self._size, LEAST_GAP)
                return (yield from self._smooth(self._planner, self._padded(scalarization), start.plans, gap))
            gap = 0.0 if program.is_linear else self.gap(scalarization, start.plans)
            lp = self._with_moves(program.lp, start, gap)
            if scalarization.reference is not None:
                lp = with_objective_rows(lp, self._goals, scalarization.scale)
            lp = scalarized(lp, self._goals, scalarization)
            if start.first:
                with suppress(Infeasible):
                    columns, values, _ = start.first
                    fixed = lp.with_fixed(columns, np.clip(values, lp.lower[columns], lp.upper[columns]))
                    if (found := (yield from self._linear(fixed, start.plans, gap / 2, branch))) is not None:
                        return found
                lp = lp.with_moves(start.first.columns, start.first.values, PULL / self._span[start.first.columns])
            return (yield from self._linear(lp, start.plans, gap / 2, branch))
        finally:
            program.lp = uncapped

    def objectives(self, x: Vector) -> Vector:
        return self._goals.at(self._completed(x))

    def gap(self, scalarization: Scalarization, plans: Sequence[Vector]) -> float:
        """Plans that differ by less are as good as each other, where a solve is not exact."""
        if scalarization.reference is not None or not plans:
            return MOST_GAP if plans else MOST_GAP / 5
        value = abs(float(scalarization.weights @ self.objectives(plans[0])))
        return min(max(MOST_GAP * value, LEAST_GAP), MOST_GAP) if np.isfinite(value) else MOST_GAP

    def _completed(self, x: Vector) -> Vector:
        return self.program.complete(np.concatenate((x, np.zeros(self.program.variables - len(x)))))

    def _capped(self, rows: Indices, most: Vector) -> Lp:
        high = self.program.lp.high.copy()
        high[rows] = most - self.program.goals.constant[rows - self._caps[0]]
        return self.program.lp._replace(high=high)

    def _padded(self, scalarization: Scalarization) -> Scalarization:
        weights, scale, reference = scalarization
        more = (0, len(self.program.goals) - len(weights))
        reference = None if reference is None else np.pad(reference, more, constant_values=np.inf)
        return Scalarization(np.pad(weights, more), np.pad(scale, more, constant_values=1), reference)

    def _with_moves(self, lp: Lp, start: Start, switching: float) -> Lp:
        size, program = self._size, self.program
        last, prices, cost = np.zeros(size), np.zeros(size), lp.cost.copy()
        if start.plans and start.driven is not None:
            last, on_device = start.plans[0][:size], np.where(program.integer[:size], switching, DEVICE_MOVE)
            prices = np.where(start.driven, on_device, MOVE) / self._span
            for block in (each for each in program.blocks if isinstance(each, Choices)):
                was, driven = self._completed(last)[block.columns], start.driven[block.pieces.columns]
                cost[block.columns] += np.where(np.resize(driven, len(was)), switching * (1 - 2 * was), 0)
        return lp._replace(cost=cost).with_moves(np.arange(size), last, prices)

    def _smooth(
        self, planner: Planner, scalarization: Scalarization, plans: Sequence[Vector], gap: float
    ) -> Work[Vector | None]:
        """A local optimum, or None if what the solve ends on is not feasible."""
        program, lp = self.program, self.program.lp
        middle = (lp.lower[: self._size] + lp.upper[: self._size]) / 2
        starts = [program.tidied(self._completed(x)[: program.variables]) for x in (*plans, middle)]
        effort = Effort(dives=True, enough=gap)
        if not (found := (yield from planner.solve(scalarization, starts[: len(plans) or 1], effort))):
            return None
        activity = lp.rows.at(program.complete(found.x)) - lp.rows.constant
        is_feasible = np.maximum(lp.low - activity, activity - lp.high).max() <= FEASIBILITY_TOLERANCE
        return snapped(found.x.copy(), self._pieces) if is_feasible else None

    def _linear(self, lp: Lp, plans: Sequence[Vector], gap: float, branch: bool) -> Work[Vector | None]:
        relaxed = yield from self._solvers.relaxed.solve(lp)
        if relaxed.z is None:
            raise Infeasible
        if (z := (yield from without_switches(self._solvers.relaxed, self.program, lp, relaxed.z))) is None:
            z = yield from self._mixed(lp, relaxed.z, plans, gap, branch)
        return None if z is None else snapped(self.program.tidied(z[: self.program.variables]), self._pieces)

    def _mixed(self, lp: Lp, relaxed: Vector, plans: Sequence[Vector], gap: float, branch: bool) -> Work[Vector | None]:
        """The switches of the starts, a dive, and branch and cut: each must beat the last by the gap to replace it."""
        program, solver, columns = self.program, self._solvers.fixed, self.program.integers
        best, least, bound = None, np.inf, float(lp.cost @ relaxed)

        def offer(answer: Answer) -> None:
            nonlocal best, least
            if answer.z is not None and lp.cost @ answer.z < least - gap:
                best, least = answer.z, float(lp.cost @ answer.z)

        patterns = [np.clip(self._completed(x)[columns], lp.lower[columns], lp.upper[columns]) for x in plans]
        patterns = [*{each.tobytes(): each for each in patterns if np.isfinite(each).all()}.values()]
        for pattern in patterns:
            offer((yield from solver.solve(lp.with_fixed(columns, pattern))))
        if least > bound + gap:
            guide = patterns[0] if patterns else None
            offer((yield from rounded(solver, program, lp, relaxed, guide, gap, self._solvers.background)))
        if least > bound + gap and (best is None or (branch and not self._hurry())):
            search = NODES, gap, self._solvers.background, self._hurry
            mixed = yield from solve_mixed(lp, program.integer, best, *search)
            if mixed.bound == np.inf and best is None:
                raise Infeasible
            offer((yield from made_whole(solver, program, lp, mixed)))
        return best
