"""From a relaxation to whole numbers, by a dive: fix some, solve again, and go on.

Columns that can be rounded without breaking a row wait until the end, so that they bind nothing. Rounding the others
to the nearest loses much where a whole run of them leans one way, so they follow a guide or are probed both ways.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Mask, Vector
from ..work import Work
from .highs import Answer, Solver
from .reduction.program import Lp, Program

WHOLE = 1e-7
MOST_ROUNDS = 80
FEW_INTEGERS = 12  # with no more, each one can be tried both ways
STRIDE = 3  # of the doubtful columns, one in so many is probed in a round: neighbours would blur each other's prices


class Rounding(NamedTuple):
    """For each integer column."""

    likeliest: Vector
    shortfalls: tuple[Vector, Vector]  # how far its rows keep it from the whole number below, and from the one above
    doubtful: Mask  # whether its likeliest value breaks a row


def is_whole(program: Program, z: Vector) -> bool:
    """Whether a relaxation's solution is one of the program itself."""
    x = z[: program.variables]
    whole = x[program.integer[: len(x)]]
    if (np.abs(whole - whole.round()) > WHOLE).any():
        return False
    loose = np.flatnonzero(program.loose)
    allowed = 1e-9 * np.minimum((program.most - program.least)[loose], 1)
    true = _each_kink(program, z) if program.has_only_kinks else program.complete(x)
    return bool((np.abs(true[loose] - z[loose]) <= allowed + 1e-13 * np.abs(z[loose])).all())


def _each_kink(program: Program, z: Vector) -> Vector:
    """From its arguments as they stand, which is quicker than working all columns out."""
    true = z.copy()
    for block in (each for each in program.blocks if program.loose[each.columns].any()):
        true[block.columns] = block.value(block.shaped(block.arguments.at(z)))
    return true


def dive(solver: Solver, program: Program, lp: Lp, relaxed: Vector, guide: Vector | None = None) -> Work[Answer]:
    """`guide` holds values of the integer columns that did well in a similar program."""
    columns, z = program.integers, relaxed
    for _ in range(MOST_ROUNDS):
        rounding = _rounded(program, lp, z)
        yield 100 + len(lp.rows.values) / 20
        if not len(chosen := np.flatnonzero(rounding.doubtful)):
            return (yield from solver.solve(lp.with_fixed(columns, rounding.likeliest)))
        if guide is None:
            chosen = chosen[::STRIDE]
            wanted = yield from _probed(solver, lp, columns[chosen], z, rounding, chosen)
        else:
            wanted = guide[chosen]
        chosen, below = columns[chosen], np.floor(z[columns[chosen]])
        values = np.clip(wanted, below, below + 1)
        counts = sorted({len(chosen), (len(chosen) + 2) // 3, 1}, reverse=True)
        for some, fixed in [*((chosen[:n], values[:n]) for n in counts), (chosen[:1], (2 * below + 1 - values)[:1])]:
            answer = yield from solver.solve(narrower := lp.with_fixed(some, fixed))
            if answer.z is not None:
                lp, z = narrower, answer.z
                break
        else:
            break
    return Answer(None)


def dive_both_ways(solver: Solver, program: Program, lp: Lp, relaxed: Vector) -> Work[Answer]:
    """The most fractional column is solved for at the whole numbers on either side, and the better one stays."""
    columns, z = program.integers, relaxed
    while (fractions := np.abs(z[columns] - z[columns].round())).max(initial=0) > WHOLE:
        column, tried = columns[[fractions.argmax()]], []
        for value in (np.floor(z[column]), np.ceil(z[column])):
            if (answer := (yield from solver.solve(fixed := lp.with_fixed(column, value)))).z is not None:
                tried.append((float(lp.cost @ answer.z), fixed, answer.z))
        if not tried:
            return Answer(None)
        _, lp, z = min(tried, key=lambda each: each[0])
    return Answer(z)


def _probed(solver: Solver, lp: Lp, columns: Indices, z: Vector, rounding: Rounding, chosen: Indices) -> Work[Vector]:
    """All go down, and then all go up. Each one's reduced cost tells which way hurts it less."""
    below, harms = np.floor(z[columns]), []
    for side, shortfall in enumerate(rounding.shortfalls):
        answer = yield from solver.solve(lp.with_fixed(columns, below + side))
        if answer.z is None:
            harms.append(np.full(len(columns), np.inf))
        else:
            reduced = lp.cost - lp.rows.pulled_back(answer.duals, len(lp.cost))
            harms.append(np.abs(reduced[columns]) * shortfall[chosen])
    less_harmful = np.where(harms[1] < harms[0], below + 1, below)
    return np.where(np.isclose(harms[0], harms[1], atol=1e-7), rounding.likeliest[chosen], less_harmful)


def _rounded(program: Program, lp: Lp, z: Vector) -> Rounding:
    columns, rows = program.integers, lp.rows.merged()
    values = z[columns]
    fractional = np.abs(values - values.round()) > WHOLE
    down, up = _room(lp, rows.activity(z), columns)
    below, above = values - np.floor(values), np.ceil(values) - values
    short_down, short_up = np.maximum(below - down, 0), np.maximum(above - up, 0)
    rises = np.where(short_up == short_down, above < below, short_up < short_down)
    whole = np.where(fractional, np.floor(values) + rises, values.round())
    if (kinks := fractional & (columns >= program.variables)).any():
        whole[kinks] = program.complete(z[: program.variables])[columns[kinks]]
    moved = z.copy()
    moved[columns] = whole
    activity = rows.activity(moved)
    broken = (activity < lp.low - WHOLE) | (activity > lp.high + WHOLE)
    blamed = np.zeros(len(z), bool)
    blamed[rows.columns[broken[rows.rows]]] = True
    return Rounding(whole, (short_down, short_up), fractional & blamed[columns])


def _room(lp: Lp, activity: Vector, columns: Indices) -> tuple[Vector, Vector]:
    """How far down and up each column could move alone."""
    rows = lp.rows.merged()
    ends = np.array([lp.low - activity, lp.high - activity])[:, rows.rows] / rows.values
    down, up = np.full((2, len(lp.cost)), np.inf)
    np.minimum.at(down, rows.columns, -ends.min(axis=0))
    np.minimum.at(up, rows.columns, ends.max(axis=0))
    return down[columns], up[columns]
