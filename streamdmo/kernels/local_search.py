"""Local search over whole numbers under linear rows, into an archive of non-dominated solutions.

A move adds 1 or -1 to a variable; of a yes-or-no one, that is a flip. The matrix comes by columns and by rows, each as
starts, indices and values. `sides` holds the rows' ends, `bounds` the variables', and `goals` a row for each variable.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Indices, Mask, Matrix, Vector
from . import helper, inlined, long_kernel
from .variation import _stream, _uniform

FREE, OPEN, EXPLORED = 0, 1, 2  # the states of an archive's rows
EQUAL = 1e-10  # objectives that differ by less
RECENT = 16  # rows that have lately dominated a candidate, and are asked first
MOST_SWAPS = 100_000  # from one solution; past that, each move gets a random stretch of its partners
LONG_ROW = 60  # entries, past which only variables of the core swap
NEIGHBOURS, OUTSIDERS = 12, 0.15  # the core: where so many near solutions differ, and this share of the other variables
LONGEST_REPAIR = 300  # moves


@inlined
def _covers(f: Matrix, row: int, candidate: Vector) -> bool:
    for k in range(len(candidate)):
        if f[row, k] > candidate[k] + EQUAL:
            return False
    return True


@inlined
def _is_covered(f: Matrix, recent: Indices, candidate: Vector) -> bool:
    for place in range(len(recent)):
        if _covers(f, recent[place], candidate):
            recent[place], recent[place // 2] = recent[place // 2], recent[place]
            return True
    return False


@helper
def _offer(f: Matrix, states: Indices, recent: Indices, candidate: Vector) -> int:
    """The row that a candidate gets, or -1. A row that is freed keeps its values, which still cover what they did."""
    for row in range(len(f)):
        if states[row] != FREE and _covers(f, row, candidate):
            recent[-1], recent[len(recent) // 2] = recent[len(recent) // 2], row
            return -1
    place = -1
    for row in range(len(f)):
        is_beaten = True
        for k in range(len(candidate)):
            is_beaten = is_beaten and candidate[k] <= f[row, k] + EQUAL
        if is_beaten:
            states[row] = FREE
        if place < 0 and states[row] == FREE:
            place = row
    if place >= 0:
        states[place] = OPEN
        for k in range(len(candidate)):
            f[place, k] = candidate[k]
    return place


@inlined
def _excess(sides: Matrix, row: int, activity: float) -> float:
    return float(max(sides[0, row] - activity, activity - sides[1, row], 0.0))


@inlined
def _move(columns: Any, sides: Matrix, x: Vector, activity: Vector, j: int, step: float) -> int:
    """Gives by how many the broken rows have risen."""
    starts, rows, values = columns
    x[j] += step
    broken = 0
    for entry in range(starts[j], starts[j + 1]):
        row = rows[entry]
        broken -= _excess(sides, row, activity[row]) > 0
        activity[row] += step * values[entry]
        broken += _excess(sides, row, activity[row]) > 0
    return broken


@inlined
def _fits(columns: Any, sides: Matrix, activity: Vector, j: int, step: float) -> bool:
    starts, rows, values = columns
    for entry in range(starts[j], starts[j + 1]):
        if _excess(sides, rows[entry], activity[rows[entry]] + step * values[entry]) > 0:
            return False
    return True


@inlined
def _broken_row(columns: Any, sides: Matrix, activity: Vector, j: int) -> int:
    starts, rows, _ = columns
    for entry in range(starts[j], starts[j + 1]):
        if _excess(sides, rows[entry], activity[rows[entry]]) > 0:
            return int(rows[entry])
    return -1


@inlined
def _load(columns: Any, goals: Matrix, source: Vector, x: Vector, activity: Vector, value: Vector) -> None:
    starts, rows, values = columns
    activity[:], value[:] = 0, 0
    for j in range(len(x)):
        x[j] = source[j]
        if x[j] != 0:
            for entry in range(starts[j], starts[j + 1]):
                activity[rows[entry]] += x[j] * values[entry]
            for k in range(len(value)):
                value[k] += x[j] * goals[j, k]


@inlined
def _store(xs: Matrix, row: int, x: Vector) -> None:
    if row >= 0:
        for j in range(len(x)):
            xs[row, j] = x[j]


@helper
def _core(xs: Matrix, f: Matrix, states: Indices, chosen: int, random: Any) -> Mask:
    nearest, distances = np.full(NEIGHBOURS, chosen), np.full(NEIGHBOURS, np.inf)
    for row in range(len(states)):
        if states[row] != FREE and row != chosen:
            distance = 0.0
            for k in range(f.shape[1]):
                distance += abs(f[row, k] - f[chosen, k])
            if distance < distances[row % NEIGHBOURS]:
                nearest[row % NEIGHBOURS], distances[row % NEIGHBOURS] = row, distance
    core = np.empty(xs.shape[1], np.bool_)
    for j in range(len(core)):
        core[j] = distances[-1] == np.inf or _uniform(random) < OUTSIDERS
    for row in nearest:
        for j in range(len(core)):
            core[j] |= xs[row, j] != xs[chosen, j]
    return core


@long_kernel
def explore(
    column_starts: Indices,
    column_rows: Indices,
    column_values: Vector,
    row_starts: Indices,
    row_columns: Indices,
    row_values: Vector,
    sides: Matrix,
    bounds: Matrix,
    goals: Matrix,
    xs: Matrix,
    f: Matrix,
    states: Indices,
    budget: int,
    seed: int,
) -> int:
    """Pareto local search. Gives the work done, in entries looked at.

    The neighbours of each open row are all single moves; and where one breaks a row, all swaps that mend it.
    """
    columns, random, (size, count) = (column_starts, column_rows, column_values), _stream(seed), goals.shape
    x, activity, value, candidate = np.empty(size), np.empty(sides.shape[1]), np.empty(count), np.empty(count)
    recent, work = np.empty(RECENT, np.int64), 0
    while work < budget:
        chosen, seen = -1, 0
        for row in range(len(states)):
            seen += states[row] == OPEN
            if states[row] == OPEN and _uniform(random) * seen < 1:
                chosen = row
        if chosen < 0:
            break
        states[chosen], recent[:] = EXPLORED, chosen
        _load(columns, goals, xs[chosen], x, activity, value)
        core = _core(xs, f, states, chosen, random)
        work += 2 * len(states) + 4 * len(column_rows) + NEIGHBOURS * size
        for move in range(2 * size):
            j, step = move // 2, 1.0 - 2 * (move % 2)
            if not bounds[0, j] <= x[j] + step <= bounds[1, j]:
                continue
            broken = _move(columns, sides, x, activity, j, step)
            row = _broken_row(columns, sides, activity, j)
            first, length = (row_starts[row], row_starts[row + 1] - row_starts[row]) if broken else (0, 1)
            offset, tries = int(_uniform(random) * length), min(length, MOST_SWAPS // size + 1)
            tries = 0 if length > LONG_ROW and not core[j] else tries
            work += tries
            for turn in range(tries):
                other, other_step = j, 0.0
                if broken:
                    entry = first + offset + turn - (length if offset + turn >= length else 0)
                    other = row_columns[entry]
                    if length > LONG_ROW and not core[other]:
                        continue
                    other_step = 1.0 if (activity[row] < sides[0, row]) == (row_values[entry] > 0) else -1.0
                    if other == j or not bounds[0, other] <= x[other] + other_step <= bounds[1, other]:
                        continue
                    if not _fits(columns, sides, activity, other, other_step):
                        continue
                for k in range(count):
                    candidate[k] = value[k] + step * goals[j, k] + other_step * goals[other, k]
                if _is_covered(f, recent, candidate):
                    continue
                if broken + _move(columns, sides, x, activity, other, other_step) == 0:
                    _store(xs, _offer(f, states, recent, candidate), x)
                    work += len(states) // 4
                _move(columns, sides, x, activity, other, -other_step)
            _move(columns, sides, x, activity, j, -step)
    return work


@inlined
def _best_repair(
    columns: Any,
    rows: Any,
    sides: Matrix,
    bounds: Matrix,
    cost: Vector,
    x: Vector,
    activity: Vector,
    tabu: Any,
    row: int,
) -> tuple[int, float, int]:
    """The move in a broken row that leaves the least excess, and among those costs least; and the work done."""
    starts, column_rows, values = columns
    best, best_step, least, work = -1, 0.0, np.inf, 0
    for entry in range(rows[0][row], rows[0][row + 1]):
        j, step = rows[1][entry], 1.0 if (activity[row] < sides[0, row]) == (rows[2][entry] > 0) else -1.0
        if tabu[j] or not bounds[0, j] <= x[j] + step <= bounds[1, j]:
            continue
        score = 1e-3 * step * cost[j]
        for own in range(starts[j], starts[j + 1]):
            other = column_rows[own]
            score += _excess(sides, other, activity[other] + step * values[own]) - _excess(
                sides, other, activity[other]
            )
        work += starts[j + 1] - starts[j]
        if score < least:
            best, best_step, least = j, step, score
    return best, best_step, work + rows[0][row + 1] - rows[0][row]


@long_kernel
def walk(
    column_starts: Indices,
    column_rows: Indices,
    column_values: Vector,
    row_starts: Indices,
    row_columns: Indices,
    row_values: Vector,
    sides: Matrix,
    bounds: Matrix,
    goals: Matrix,
    xs: Matrix,
    f: Matrix,
    states: Indices,
    start: Vector,
    cost: Vector,
    order: Indices,
    temperature: float,
    budget: int,
    seed: int,
) -> int:
    """Iterated local search on a cost, from a start that may be infeasible. It offers the archive all that it meets.

    Each turn forces a random move, mends the rows that this breaks by a chain of others, and then makes the moves that
    fit and gain, in `order`. A turn that loses is kept as in simulated annealing, at a temperature that falls to zero.
    """
    columns, rows = (column_starts, column_rows, column_values), (row_starts, row_columns, row_values)
    random, (size, count) = _stream(seed), goals.shape
    x, activity, value = np.empty(size), np.empty(sides.shape[1]), np.empty(count)
    moved, steps, tabu = np.empty(size, np.int64), np.empty(size), np.zeros(size, np.bool_)
    recent, broken, work = np.zeros(RECENT, np.int64), 0, 0
    _load(columns, goals, start, x, activity, value)
    for row in range(len(activity)):
        broken += _excess(sides, row, activity[row]) > 0
    while work < budget:
        was_broken, made, checked, row = broken, 0, 0, 0
        j, step = int(_uniform(random) * size), 1.0 if _uniform(random) < 0.5 else -1.0
        step = step if bounds[0, j] <= x[j] + step <= bounds[1, j] else -step
        work += 20
        while j >= 0 and bounds[0, j] <= x[j] + step <= bounds[1, j]:
            broken += _move(columns, sides, x, activity, j, step)
            moved[made], steps[made], tabu[j], made, j = j, step, True, made + 1, -1
            if broken and (made < LONGEST_REPAIR or was_broken):
                row = -1
                while row < 0 and checked < made:
                    row = _broken_row(columns, sides, activity, moved[checked])
                    checked += row < 0
                if row < 0:  # it was broken from the start
                    row = int(_uniform(random) * len(activity))
                    while _excess(sides, row, activity[row]) == 0:
                        row, work = (row + 1) % len(activity), work + 1
                j, step, looked = _best_repair(columns, rows, sides, bounds, cost, x, activity, tabu, row)
                work += looked + 20
        for j in order[: 0 if broken else size]:
            step = -1.0 if cost[j] > 0 else 1.0
            if not tabu[j] and bounds[0, j] <= x[j] + step <= bounds[1, j] and _fits(columns, sides, activity, j, step):
                _move(columns, sides, x, activity, j, step)
                moved[made], steps[made], made = j, step, made + 1
        loss = 0.0
        for turn in range(made):
            loss, tabu[moved[turn]] = loss + steps[turn] * cost[moved[turn]], False
            for k in range(count):
                value[k] += steps[turn] * goals[moved[turn], k]
        if not broken:
            work += 2 * size
            if not _is_covered(f, recent, value):
                _store(xs, _offer(f, states, recent, value), x)
                work += len(states) // 4
        allowed = -temperature * (1 - work / budget) * np.log(1 - _uniform(random))
        if not was_broken and (broken or loss > allowed):
            for turn in range(made):
                broken += _move(columns, sides, x, activity, moved[turn], -steps[turn])
                for k in range(count):
                    value[k] -= steps[turn] * goals[moved[turn], k]
    return work
