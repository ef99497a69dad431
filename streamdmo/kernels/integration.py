"""Integrates differential equations by the three-stage Radau IIA method, which has order 5 and is stable when stiff.

The rates are a tape: a row for each operation, with its code and its two operands' registers. The registers hold the
states, then the inputs, then each operation's result. Derivatives are those of the method's own steps, so that they
agree with its values. The error estimate is an embedded one of order 3, filtered so that it stays small where stiff.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Cube, Indices, Matrix, Table, Vector
from . import helper, inlined, long_kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, SQRT, EXP, LOG, SIN, COS, ARCTAN, TANH, MAXIMUM, GREATER, FLOOR, GATE = range(
    16
)

ROOT_6 = 6**0.5
BUTCHER = np.array(
    [
        [(88 - 7 * ROOT_6) / 360, (296 - 169 * ROOT_6) / 1800, (-2 + 3 * ROOT_6) / 225],
        [(296 + 169 * ROOT_6) / 1800, (88 + 7 * ROOT_6) / 360, (-2 - 3 * ROOT_6) / 225],
        [(16 - ROOT_6) / 36, (16 + ROOT_6) / 36, 1 / 9],
    ]
)
GAMMA = 1 / (3 + 9 ** (1 / 3) - 3 ** (1 / 3))  # the real eigenvalue of that matrix
EMBEDDED = GAMMA / 3 * np.array([-13 - 7 * ROOT_6, -13 + 7 * ROOT_6, -1])
CONVERGED, MOST_ITERATIONS = 0.01, 12  # for Newton's method: its last change, as a share of the tolerance
# Halvings of a slot: where a rate jumps, so that Newton's method fails; where it is only fast; and where it runs away.
JUMPING, FAST, DEEPEST = 8, 16, 40
GROWING = 0.05  # a state's own slope in a step, from which on it runs away
MOST_STEPS = 100_000  # in a slot
STEEPEST = 1e6  # stands in for an infinite slope, as of a root at zero


@long_kernel
def integrate(
    tape: Table, rates: Indices, starts: Matrix, inputs: Cube, varied: Indices, order: int, tolerance: float
) -> tuple[Cube, Cube, Cube]:
    """Runs each start through its slots, and gives the states at each slot's end, with NaN from where it fails.

    A slot's inputs begin with its hours, the states' lower limits and their upper ones. Up to `order`, it also gives
    each slot's derivatives by the states at its start and the `varied` inputs; second ones as a lower triangle.
    """
    (count, slots, width), size = inputs.shape, starts.shape[1]
    ways = size + len(varied) if order else 0
    pairs = ways * (ways + 1) // 2 if order > 1 else 0
    ends = np.full((count, slots, size), np.nan)
    slopes, bends = np.zeros((count * slots, size, ways)), np.zeros((count * slots, size, pairs))
    registers = np.zeros((3, size + width + len(tape)))
    partials = np.zeros((3, len(tape), 5))
    first = np.zeros((registers.shape[1], max(ways, size)))
    second = np.zeros((registers.shape[1], pairs))
    newton, pivots = np.zeros((3 * size, 3 * size)), np.zeros(3 * size, np.int64)
    filtering, filter_pivots = np.zeros((size, size)), np.zeros(size, np.int64)
    rises, change, error = np.zeros(3 * size), np.zeros((3 * size, 1)), np.zeros((size, 1))
    stage_slopes, stage_bends = np.zeros((3 * size, ways)), np.zeros((3 * size, pairs))
    x, scale = np.zeros(size), np.zeros(size + 1)  # the last of `scale` is the growth in a step
    for run in range(count):
        x[:] = starts[run]
        for slot in range(slots):
            given, slope, bend = inputs[run, slot], slopes[run * slots + slot], bends[run * slots + slot]
            for stage in range(3):
                registers[stage, size : size + width] = given
            for state in range(min(size, ways)):
                slope[state, state] = 1
            done, depth, steps = 0 if given[0] > 0 else 1 << DEEPEST, 0, 0
            while done < 1 << DEEPEST:
                hours = given[0] / (1 << depth)
                system = tape, rates, registers, partials, first
                room = newton, pivots, filtering, filter_pivots, change, error, scale
                excess = _step(system, room, x, hours, rises, tolerance, MOST_ITERATIONS)
                deepest, steps = DEEPEST if scale[size] > GROWING else FAST if excess < np.inf else JUMPING, steps + 1
                if not excess <= 1 and depth < deepest:
                    depth = min(depth + (1 + int(np.log2(excess) / 4) if excess < np.inf else 2), deepest)
                    continue
                if steps > MOST_STEPS or not (excess <= 1 or depth < DEEPEST):
                    x[:] = np.nan
                    break
                if not excess < np.inf:  # no solution of the stages' equations may exist, so it takes a linear step
                    _step(system, room, x, hours, rises, tolerance, 1)
                if order:
                    _carry(system, second, varied, hours, newton, pivots, slope, bend, stage_slopes, stage_bends)
                for state in range(size):
                    x[state] += rises[2 * size + state]
                    if x[state] < given[1 + state] or x[state] > given[1 + size + state]:
                        x[state] = min(max(x[state], given[1 + state]), given[1 + size + state])
                        slope[state], bend[state] = 0, 0
                done += 1 << (DEEPEST - depth) if np.isfinite(x.sum()) else 1 << DEEPEST
                if depth and (excess < 1 / 20 or depth > deepest) and not done % (2 << (DEEPEST - depth)):
                    depth -= 1
            if not np.isfinite(x.sum() + given[0]):
                break
            ends[run, slot] = x
    return ends, slopes, bends


@helper
def _step(
    system: tuple[Table, Indices, Matrix, Cube, Matrix],
    room: tuple[Matrix, Indices, Matrix, Indices, Matrix, Matrix, Vector],
    x: Vector,
    hours: float,
    rises: Vector,
    tolerance: float,
    iterations: int,
) -> float:
    """Solves for each stage's rise over x, and gives the error as a share of what is allowed: infinite if it fails."""
    tape, rates, registers, partials, first = system
    newton, pivots, filtering, filter_pivots, change, error, scale = room
    size, largest = len(x), 0.0
    for state in range(size):
        largest = max(largest, abs(x[state]))
    rises[:], scale[size] = 0, 0
    for iteration in range(iterations):
        for stage in range(3):
            _evaluate(tape, registers[stage], partials[stage], x, rises[stage * size :])
            if iteration or not stage:
                for state in range(size):
                    for by in range(size):
                        first[state, by] = (
                            state == by and registers[stage, state] == x[state] + rises[stage * size + state]
                        )
                first[size : len(first) - len(tape), :size] = 0
                _sweep(tape, partials[stage], first, size)
            for row in range(3 * size):
                weight, rate = hours * BUTCHER[row // size, stage], rates[row % size]
                change[row, 0] = (change[row, 0] if stage else -rises[row]) + weight * registers[stage, rate]
                for by in range(size):
                    newton[row, stage * size + by] = (row == stage * size + by) - weight * first[rate, by]
        for state in range(0 if iteration else size):
            scale[size] = max(scale[size], hours * first[rates[state], state])
            error[state, 0] = GAMMA * hours * registers[0, rates[state]]
            for by in range(size):
                filtering[state, by] = (state == by) - GAMMA * hours * first[rates[state], by]
        _factor(newton, pivots)
        _solve(newton, pivots, change)
        moved = 0.0
        for row in range(3 * size):
            rises[row] += change[row, 0]
            scale[row % size] = max(abs(x[row % size]), abs(x[row % size] + rises[row])) + 1e-6 * largest + 1e-4
            moved += abs(change[row, 0]) / scale[row % size]
        if moved <= CONVERGED * tolerance * size:
            break
        if iteration == iterations - 1 or not moved < np.inf:
            return np.inf
    for row in range(3 * size):
        error[row % size, 0] += EMBEDDED[row // size] * rises[row]
    _factor(filtering, filter_pivots)
    _solve(filtering, filter_pivots, error)
    excess = 0.0
    for state in range(size):
        excess += (error[state, 0] / (tolerance * scale[state])) ** 2
    return (excess / size) ** 0.5 if excess < np.inf else np.inf


@helper
def _carry(
    system: tuple[Table, Indices, Matrix, Cube, Matrix],
    second: Matrix,
    varied: Indices,
    hours: float,
    newton: Matrix,
    pivots: Indices,
    slope: Matrix,
    bend: Matrix,
    stage_slopes: Matrix,
    stage_bends: Matrix,
) -> None:
    """Carries the derivatives through a step. Each order is a linear solve with the matrix of Newton's method."""
    tape, rates, _, partials, first = system
    size, ways = slope.shape
    first[: len(first) - len(tape)] = 0
    for way in range(len(varied)):
        first[size + varied[way], size + way] = 1
    for order in range(2 if bend.shape[1] else 1):
        own, staged, found = (bend, stage_bends, second) if order else (slope, stage_slopes, first)
        for stage in range(3):
            for state in range(size if order else 0):
                for way in range(ways):
                    first[state, way] = stage_slopes[stage * size + state, way]
            _sweep(tape, partials[stage], first, ways)
            if order:
                _sweep_bends(tape, partials[stage], first, second, ways)
            for row in range(3 * size):
                weight, rate = hours * BUTCHER[row // size, stage], rates[row % size]
                for way in range(own.shape[1]):
                    staged[row, way] = (staged[row, way] if stage else own[row % size, way]) + weight * found[rate, way]
        _solve(newton, pivots, staged)
        for state in range(size):
            for way in range(own.shape[1]):
                own[state, way] = staged[2 * size + state, way]


@helper
def _evaluate(tape: Table, registers: Vector, partials: Matrix, x: Vector, rises: Vector) -> None:
    """Fills in each operation's result, and its derivatives by a, b, a twice, a and b, and b twice."""
    size, start = len(x), len(registers) - len(tape)
    for state in range(size):
        registers[state] = min(
            max(x[state] + rises[state], registers[size + 1 + state]), registers[2 * size + 1 + state]
        )
    for row in range(len(tape)):
        code, a, b = tape[row, 0], registers[tape[row, 1]], registers[tape[row, 2]]
        da = db = daa = dab = dbb = 0.0
        if code == ADD:
            value, da, db = a + b, 1.0, 1.0
        elif code == SUBTRACT:
            value, da, db = a - b, 1.0, -1.0
        elif code == MULTIPLY:
            value, da, db, dab = a * b, b, a, 1.0
        elif code == DIVIDE:
            value, da = a / b, 1 / b
            db, dab, dbb = -value * da, -da * da, 2 * value * da * da
        elif code == POWER:
            value, below, log = a**b, a ** (b - 1), np.log(a) if a > 0 else 0.0
            da, db, daa, dab, dbb = (
                b * below,
                value * log,
                b * (b - 1) * a ** (b - 2),
                below * (1 + b * log),
                value * log**2,
            )
        elif code == SQRT:
            value = np.sqrt(a)
            da, daa = 0.5 / value, -0.25 / (a * value)
        elif code == EXP:
            value = da = daa = np.exp(a)
        elif code == LOG:
            value, da, daa = np.log(a), 1 / a, -1 / (a * a)
        elif code == SIN:
            value = np.sin(a)
            da, daa = np.cos(a), -value
        elif code == COS:
            value = np.cos(a)
            da, daa = -np.sin(a), -value
        elif code == ARCTAN:
            value, da = np.arctan(a), 1 / (1 + a * a)
            daa = -2 * a * da * da
        elif code == TANH:
            value = np.tanh(a)
            da, daa = 1 - value * value, -2 * value * (1 - value * value)
        elif code == MAXIMUM:
            value, da, db = (b, 0.0, 1.0) if a <= b else (a, 1.0, 0.0)
        elif code == GATE:
            value, db = (b, 1.0) if a != 0 else (0.0, 0.0)
        else:
            value = 1.0 * (a > b) if code == GREATER else np.floor(a)
        registers[start + row] = value
        for place, partial in enumerate((da, db, daa, dab, dbb)):
            partials[row, place] = _finite(partial)


@inlined
def _finite(value: float) -> float:
    return value if abs(value) < np.inf else STEEPEST if value > 0 else -STEEPEST if value < 0 else 0.0


@inlined
def _sweep(tape: Table, partials: Matrix, first: Matrix, ways: int) -> None:
    """Applies the chain rule from the states' and inputs' slopes to those of every operation."""
    start = len(first) - len(tape)
    for row in range(len(tape)):
        a, b, da, db = tape[row, 1], tape[row, 2], partials[row, 0], partials[row, 1]
        for way in range(ways):
            first[start + row, way] = da * first[a, way] + db * first[b, way]


@inlined
def _sweep_bends(tape: Table, partials: Matrix, first: Matrix, second: Matrix, ways: int) -> None:
    """Does the same for second derivatives, of which the states and inputs have none."""
    start = len(first) - len(tape)
    for row in range(len(tape)):
        a, b, pair = tape[row, 1], tape[row, 2], 0
        da, db, daa, dab, dbb = partials[row, 0], partials[row, 1], partials[row, 2], partials[row, 3], partials[row, 4]
        for one in range(ways):
            by_a, by_b = daa * first[a, one] + dab * first[b, one], dab * first[a, one] + dbb * first[b, one]
            for other in range(one + 1):
                own = by_a * first[a, other] + by_b * first[b, other]
                second[start + row, pair] = da * second[a, pair] + db * second[b, pair] + own
                pair += 1


@inlined
def _factor(matrix: Matrix, pivots: Indices) -> None:
    """Replaces a matrix by its LU factors, with partial pivoting."""
    size = len(matrix)
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            best = row if abs(matrix[row, column]) > abs(matrix[best, column]) else best
        pivots[column] = best
        for other in range(size if best != column else 0):
            matrix[column, other], matrix[best, other] = matrix[best, other], matrix[column, other]
        for row in range(column + 1, size):
            if matrix[row, column] != 0:
                matrix[row, column] = share = matrix[row, column] / matrix[column, column]
                for other in range(column + 1, size):
                    matrix[row, other] -= share * matrix[column, other]


@inlined
def _solve(factors: Matrix, pivots: Indices, sides: Matrix) -> None:
    """Replaces each column of right-hand sides by its solution."""
    size, width = sides.shape
    for row in range(size):
        for side in range(width):
            sides[row, side], sides[pivots[row], side] = sides[pivots[row], side], sides[row, side]
        for column in range(row):
            for side in range(width if factors[row, column] != 0 else 0):
                sides[row, side] -= factors[row, column] * sides[column, side]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            for side in range(width if factors[row, column] != 0 else 0):
                sides[row, side] -= factors[row, column] * sides[column, side]
        for side in range(width):
            sides[row, side] /= factors[row, row]
