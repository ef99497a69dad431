"""Solves a program for one plan: the best in a scalarization, and among equal plans the one that moves least.

The scalarization's weights are such that a front spans about 1. A move from the last plan has a price so small that it
only breaks ties. A switch that a device would have to make costs as much as branch and cut may miss.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Mask, Vector
from ..model.domains import Box, snapped
from ..model.problem import FEASIBILITY_TOLERANCE
from ..work import Work
from .integers import Effort, Infeasible, Ladder, Solvers
from .planner import Planner
from .reduction.moves import Moves
from .reduction.program import Lp, Program
from .scalarization import Scalarization, scalarized, with_objective_rows

PULL = 100.0  # the price of a move across a variable's range, away from a first step that no plan can begin with
MOST_PRICED = 10_000  # variables; with more, only the moves of devices have a price, which spares many rows
NODES = 200
LEAST_GAP, MOST_GAP = 5e-6, 5e-4  # between these, the gap that is allowed is MOST_GAP of the plan's value
SMOOTH_GAP = 1e-8  # for each variable, since what each misses adds up; but at most LEAST_GAP in all


class Step(NamedTuple):
    """The values that a plan is to begin with, and over how many scenarios they were hedged."""

    columns: Indices
    values: Vector
    scenarios: int


class Start(NamedTuple):
    """Solutions to start from. Moves count from the first."""

    plans: Sequence[Vector] = ()
    driven: Mask | None = None  # the columns that devices act on now
    first: Step | None = None  # the plan begins with it, or as near to it as it can
    devices: Mask | None = None  # like `driven`, but known also where there is no last plan

    def moves(self, box: Box) -> Moves:
        is_priced = self.plans and self.driven is not None
        return Moves(box.span, self.plans[0] if is_priced else None, self.driven)


class OnePlan:
    """`hurry` ends branch and cut as soon as it has any solution."""

    def __init__(self, program: Program, box: Box, solvers: Solvers, hurry: Callable[[], bool] = bool) -> None:
        self.program, self.box, self._solvers, self._hurry = program, box, solvers, hurry
        self.scale = program.guessed_extent
        self.shortfall: str | None = None  # why the latest plan is no optimum

    def of(self, program: Program) -> "OnePlan":
        """Gives the same solver for another program in the same variables."""
        return OnePlan(program, self.box, self._solvers, self._hurry)

    def solve(
        self, scalarization: Scalarization, limits: Vector, start: Start, gap: float | None = None, rough: bool = False
    ) -> Work[Vector | None]:
        """Raises `Infeasible` if it shows that there is no plan. A `rough` one is the first with whole numbers."""
        if self.program.curves:
            planner = Planner(self.program.within(limits), self._solvers) if (limits < np.inf).any() else self._planner
            return (yield from self._descend(planner, scalarization, start.plans))
        program = self.program.within(limits)
        gap = gap or (0.0 if program.is_linear else self.gap(scalarization, start.plans))
        effort = Effort(True, False, NODES, gap / 2, gap / 2, (lambda: True) if rough else self._hurry)
        is_priced = np.ones(program.variables, bool)
        if program.variables > MOST_PRICED and start.devices is not None:
            is_priced = start.devices
        lp = start.moves(self.box).priced(program, program.lp, np.flatnonzero(is_priced), gap)
        if scalarization.reference is not None:
            lp = with_objective_rows(lp, program.goals, scalarization.scale)
        lp = scalarized(lp, program.goals, scalarization)
        if start.first:
            columns, values, _ = start.first
            with suppress(Infeasible):
                fixed = lp.with_fixed(columns, np.clip(values, lp.lower[columns], lp.upper[columns]))
                if (found := (yield from self._climb(fixed, start.plans, effort))) is not None:
                    return found
            lp = lp.with_moves(columns, values, PULL / self.box.span[columns])
        return (yield from self._climb(lp, start.plans, effort))

    def objectives(self, x: Vector) -> Vector:
        return self.program.goals.at(self.program.complete(x))

    def gap(self, scalarization: Scalarization, plans: Sequence[Vector]) -> float:
        """Plans that differ by less are as good as each other, where a solve is not exact."""
        if scalarization.reference is not None or not plans:
            return MOST_GAP if plans else MOST_GAP / 5
        value = abs(float(scalarization.weights @ self.objectives(plans[0])))
        return min(max(MOST_GAP * value, LEAST_GAP), MOST_GAP) if np.isfinite(value) else MOST_GAP

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self.program, self._solvers)

    def _climb(self, lp: Lp, plans: Sequence[Vector], effort: Effort) -> Work[Vector | None]:
        program = self.program
        starts = [] if program.is_linear else [program.complete(x) for x in plans]
        z = yield from Ladder(program, lp, self._solvers, effort).climb(starts)
        return None if z is None else snapped(program.tidied(z[: program.variables]), self.box.pieces)

    def _descend(self, planner: Planner, scalarization: Scalarization, plans: Sequence[Vector]) -> Work[Vector | None]:
        """Gives a local optimum, or None if what the solve ends on is not feasible."""
        program, lp = planner.program, planner.program.lp
        effort = Effort(dives=True, enough=min(SMOOTH_GAP * program.variables, LEAST_GAP))
        middle = [program.tidied((lp.lower[: program.variables] + lp.upper[: program.variables]) / 2)]
        found = yield from planner.solve(scalarization, [*map(program.tidied, plans)] or middle, effort)
        self.shortfall, z = planner.shortfall, program.complete(found.x) if found else middle[0]
        if found and plans and program.meets_physical_limit(z):  # an empty tank shows no gain from a little inflow
            other = yield from planner.solve(scalarization, middle, effort)
            if (
                other
                and not planner.shortfall
                and scalarization.of(other.f) < scalarization.of(found.f) - effort.enough
            ):
                found, z, self.shortfall = other, program.complete(other.x), None
        if not found:
            return None
        activity = lp.rows.activity(z)
        is_feasible = np.maximum(lp.low - activity, activity - lp.high).max(initial=0) <= FEASIBILITY_TOLERANCE
        return snapped(found.x.copy(), self.box.pieces) if is_feasible else None
