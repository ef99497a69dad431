"""Proves that there is no solution, and finds an irreducible infeasible subsystem (IIS): the conflict."""

from collections.abc import Collection, Sequence

import numpy as np

from ..arrays import Indices, Mask, Vector
from ..model.problem import FEASIBILITY_TOLERANCE
from ..work import Background, Work
from .highs import Solver, solve_mixed
from .reduction.lowering import Lowered
from .reduction.program import Lp, Program

NODES = 1000


def find_iis(
    lowered: Lowered, lower: Vector, upper: Vector, integer: Mask, background: Background, soft: Collection[str] = ()
) -> Work[tuple[tuple[str, ...], Vector | None]]:
    """The conflict, if one is proven, and the solution that breaks the rows least.

    It names `soft` constraints only if the others alone can hold.
    Rows that rest on a smooth atom or a step are left out, and the rest get the tolerance of a published front.
    """
    program, solver = Program(lowered, lower, upper, integer, compact=False), Solver()
    with_switches = len(program.integers) > 0
    strict, limits = program.lp, np.arange(len(lowered.owners))
    if not program.finite or not len(limits):
        return (), None
    strict = _without(strict, np.flatnonzero(strict.rows.touches(program.inexact)))
    spare = np.where(np.arange(len(strict.low)) < len(limits), FEASIBILITY_TOLERANCE, 0)
    lp = strict._replace(low=strict.low - spare, high=strict.high + spare)

    def only(names: Sequence[int]) -> Lp:
        return _without(lp, limits[~np.isin(lowered.owners, names)])

    def linear_conflict(names: Sequence[int]) -> Work[Vector | None]:
        """Duals under which even a cost of nothing has a bound above zero."""
        answer = yield from solver.solve(only(names).elastic(limits))
        if answer.z is None:
            return None
        duals = np.where(np.abs(answer.duals) > 1e-9, answer.duals, 0)
        return duals if only(names).bound(duals) > 1e-9 * (1 + np.abs(duals) @ np.abs(lp.rows.constant)) else None

    def conflicts(names: Sequence[int]) -> Work[bool]:
        if (yield from linear_conflict(names)) is not None:
            return True
        if not with_switches:
            return False
        return bool(
            (yield from solve_mixed(only(names), program.integer, None, NODES, np.inf, background)).bound == np.inf
        )

    nearest = (yield from solver.solve(strict.elastic(limits))).z
    x, everything = None if nearest is None else program.tidied(nearest[: len(lower)]), [*range(len(lowered.names))]
    hard = [name for name in everything if lowered.names[name] not in soft]
    for suspects in [hard, everything] if hard and soft else [everything]:
        if (duals := (yield from linear_conflict(suspects))) is not None:
            suspects = np.unique(lowered.owners[duals[limits] != 0]).tolist()
            break
        if with_switches and (yield from conflicts(suspects)):
            break
    else:
        return (), x
    for name in suspects[::-1]:
        if len(suspects) > 1 and (yield from conflicts(others := [each for each in suspects if each != name])):
            suspects = others
    return tuple(lowered.names[name] for name in suspects), x


def _without(lp: Lp, rows: Indices) -> Lp:
    low, high = lp.low.copy(), lp.high.copy()
    low[rows], high[rows] = -np.inf, np.inf
    return lp._replace(low=low, high=high)
