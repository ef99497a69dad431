"""From a relaxation to whole numbers.

A small program is dived in. A large one goes to HiGHS's root node, whose presolve, cuts and heuristics see to the few
columns that are in doubt, while all others are fixed.
"""

import numpy as np

from ..arrays import Vector
from .diving import WHOLE, dive
from .highs import Answer, Background, Solver, Work, solve_mixed
from .reduction.program import Lp, Program

LARGE = 6000  # rows and columns, from which on a dive's many solves take longer than one root node


def is_large(program: Program) -> bool:
    return len(program.lp.low) + len(program.lp.cost) >= LARGE


def rounded(
    solver: Solver, program: Program, lp: Lp, relaxed: Vector, guide: Vector | None, gap: float, background: Background
) -> Work[Answer]:
    """`guide` holds values of the integer columns that did well in a similar program."""
    if not is_large(program):
        return (yield from dive(solver, program, lp, relaxed, guide))
    return (yield from solve_neighbourhood(solver, program, lp, relaxed, None, gap, background))


def solve_neighbourhood(
    solver: Solver, program: Program, lp: Lp, relaxed: Vector, best: Vector | None, gap: float, background: Background
) -> Work[Answer]:
    """What the relaxation has whole stays (RENS); or only where the best solution so far agrees (RINS)."""
    columns, values = program.integers, relaxed[program.integers]
    is_settled = np.abs(values - (values.round() if best is None else best[columns])) <= WHOLE
    narrow = lp.with_fixed(columns[is_settled], values[is_settled].round())
    mixed = yield from solve_mixed(narrow, program.integer, best, 1, gap, background)
    return (yield from made_whole(solver, program, lp, mixed))


def made_whole(solver: Solver, program: Program, lp: Lp, mixed: Answer) -> Work[Answer]:
    """Branch and cut's numbers are only nearly whole."""
    if mixed.z is None:
        return Answer(None)
    return (yield from solver.solve(lp.with_fixed(program.integers, mixed.z[program.integers].round())))
