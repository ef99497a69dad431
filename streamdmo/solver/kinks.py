"""Where a program's only switches pick sides of kinks, its relaxation is often a solution already."""

import numpy as np

from ..arrays import Vector
from ..work import Work
from .diving import is_whole
from .highs import Solver
from .reduction.program import Lp, Program
from .reduction.scaling import largest_terms

ROUNDING = 1e-10
NUDGE = 1e-6  # of the front's extent: the price of a kink's whole range, which only breaks ties


def tightened(program: Program, lp: Lp, z: Vector) -> Vector | None:
    """A relaxation's solution as one of the program, if that costs nothing: a kink may be loose by a mere tie."""
    if program.is_linear or is_whole(program, z):
        return z
    if not program.has_only_kinks:
        return None
    true = z.copy()
    true[: len(program.integer)] = program.complete(z[: program.variables])
    rows, rounding = lp.rows, ROUNDING * largest_terms(lp.rows, np.abs(z))
    before, after = (rows.activity(each) for each in (z, true))
    holds = (after >= np.minimum(lp.low, before) - rounding) & (after <= np.maximum(lp.high, before) + rounding)
    return true if holds.all() and lp.cost @ (true - z) <= ROUNDING * np.abs(lp.cost) @ np.abs(z) else None


def without_switches(solver: Solver, program: Program, lp: Lp, z: Vector) -> Work[Vector | None]:
    """As `tightened`, but it also looks among the relaxation's other solutions that are as good."""
    if (true := tightened(program, lp, z)) is not None or not program.has_only_kinks:
        return true
    kinks, cost = np.flatnonzero(program.loose), lp.cost.copy()
    cost[kinks] += NUDGE / np.maximum((program.most - program.least)[kinks], 1e-300)
    other = (yield from solver.solve(lp._replace(cost=cost))).z
    return None if other is None else tightened(program, lp, other)
