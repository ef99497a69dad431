"""The nearest point of a polyhedron: bounds, and rows `low <= a @ x <= high`."""

from __future__ import annotations

import numpy as np

from ..arrays import Cube, Mask, Matrix, Vector
from . import helper, inlined, kernel
from .vectors import add, dot

EXACT = 1e-11  # a constraint broken by less than this is met
MOST_UNMET = 3  # give up on a polyhedron once this many constraints have shown it to be empty
PARALLEL = 1e-20  # a normal whose square leaves less than this outside the active ones depends on them


@inlined
def _exactness(length: float) -> float:
    """For a row of this length. One in small units must be met more closely."""
    return EXACT * length if 1e-100 < length < 1 else EXACT


@inlined
def _shortest_onto_row(row: Vector, low: float, high: float, lower: Vector, upper: Vector, step: Vector) -> bool:
    """One row needs only its multiplier t: step = clip(t row). Newton's method from zero never overshoots."""
    goal, multiplier, missing = min(max(0.0, low), high), 0.0, np.inf
    for _ in range(len(row) + 2):
        slope = 0.0
        for j in range(len(row)):
            step[j] = min(max(multiplier * row[j], lower[j]), upper[j])
            if (step[j] < upper[j]) if goal * row[j] > 0 else (step[j] > lower[j]):
                slope += row[j] ** 2
        before, missing = missing, goal - dot(row, step)
        if abs(missing) <= 1e-15 * abs(goal) or abs(missing) >= abs(before) or slope == 0:
            break  # done, or only rounding left
        multiplier += missing / slope
    return abs(goal - dot(row, step)) <= _exactness(np.sqrt(dot(row, row))) + EXACT * abs(goal)


@inlined
def _drop(basis: Matrix, triangle: Matrix, count: int, dropped: int) -> None:
    """Take one column out of the QR factors of the active normals, by Givens rotations."""
    for k in range(dropped, count - 1):
        for i in range(k + 2):
            triangle[k, i] = triangle[k + 1, i]
    for k in range(dropped, count - 1):
        length = np.hypot(triangle[k, k], triangle[k, k + 1])
        cos, sin = triangle[k, k] / length, triangle[k, k + 1] / length
        for column in range(k, count - 1):
            a, b = triangle[column, k], triangle[column, k + 1]
            triangle[column, k], triangle[column, k + 1] = cos * a + sin * b, cos * b - sin * a
        for j in range(basis.shape[1]):
            a, b = basis[k, j], basis[k + 1, j]
            basis[k, j], basis[k + 1, j] = cos * a + sin * b, cos * b - sin * a


@helper
def _shortest(
    rows: Matrix, low: Vector, high: Vector, lower: Vector, upper: Vector, step: Vector, multipliers: Vector
) -> bool:
    """The dual active-set method of Goldfarb and Idnani (1983), with the identity for a Hessian."""
    variables, total = len(step), len(step) + len(rows)
    basis, triangle = np.empty((variables, variables)), np.empty((variables + 1, variables + 1))
    active, dual, sides = np.empty(variables + 1, np.int64), np.empty(variables + 1), np.zeros(total)
    direction, trade, lengths = np.empty(variables), np.empty(variables), np.ones(total)
    for k in range(len(rows)):
        lengths[variables + k], multipliers[k] = max(np.sqrt(dot(rows[k], rows[k])), 1e-300), 0.0
    for j in range(variables):
        step[j] = 0.0
    count, unmet = 0, 0
    for _ in range(10 * total):
        gap, entering, side = 0.0, -1, 0.0
        for k in range(total):
            if sides[k] == 0:
                row = k - variables
                value = step[k] if row < 0 else dot(rows[row], step)
                under, over = (lower[k] - value, value - upper[k]) if row < 0 else (low[row] - value, value - high[row])
                if max(under, over) > max(gap * lengths[k], _exactness(lengths[k])):
                    gap, entering, side = max(under, over) / lengths[k], k, 1.0 if under > over else -1.0
        if entering < 0:
            for k in range(count):
                if active[k] >= variables:
                    multipliers[active[k] - variables] = -sides[active[k]] * dual[k] / lengths[active[k]]
            return unmet == 0
        sides[entering], entering_dual = side, 0.0
        while True:
            for j in range(variables):
                normal = 1.0 * (j == entering) if entering < variables else rows[entering - variables, j]
                direction[j] = side * normal / lengths[entering]
            for k in range(count):
                triangle[count, k] = 0.0
            square = 1.0
            for _pass in range(2):  # the second pass restores the orthogonality that cancellation costs
                for k in range(count):
                    share = dot(basis[k], direction)
                    triangle[count, k] += share
                    add(direction, -share, basis[k])
                square = dot(direction, direction)
                if square > 0.01:
                    break
            full = gap / square if square > PARALLEL and count < variables else np.inf
            partial, leaving = np.inf, -1
            for k in range(count - 1, -1, -1):
                trade[k] = triangle[count, k]
                for later in range(k + 1, count):
                    trade[k] -= triangle[later, k] * trade[later]
                trade[k] /= triangle[k, k]
                if trade[k] > 1e-12 and dual[k] / trade[k] < partial:
                    partial, leaving = dual[k] / trade[k], k
            if leaving < 0 and full == np.inf:  # it cannot be met: leave it, and meet the others
                unmet += gap > 1e-9
                if unmet > MOST_UNMET:
                    return False
                break
            length = min(full, partial)
            entering_dual += length
            add(dual[:count], -length, trade)
            if full < np.inf:
                add(step, length, direction)
                gap -= length * square
            if full <= partial:
                triangle[count, count] = np.sqrt(square)
                for j in range(variables):
                    basis[count, j] = direction[j] / triangle[count, count]
                active[count], dual[count] = entering, entering_dual
                count += 1
                break
            sides[active[leaving]] = 0.0
            _drop(basis, triangle, count, leaving)
            count -= 1
            for k in range(leaving, count):
                active[k], dual[k] = active[k + 1], dual[k + 1]
    return False


@kernel
def shortest_steps(rows: Cube, low: Matrix, high: Matrix, lower: Matrix, upper: Matrix) -> tuple[Matrix, Matrix, Mask]:
    """For each case, the shortest step with `lower <= step <= upper` and `low <= rows @ step <= high`.

    Also the rows' multipliers (positive at `high`), and whether there is such a step.
    """
    steps, multipliers, solved = np.empty(lower.shape), np.empty(low.shape), np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        solved[i] = _shortest(rows[i], low[i], high[i], lower[i], upper[i], steps[i], multipliers[i])
    return steps, multipliers, solved


@helper
def _project_one(x: Vector, lower: Vector, upper: Vector, span: Vector, rows: Matrix, ends: Matrix) -> bool:
    """Move x onto the rows, which are given for variables measured in spans."""
    down, up, step = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    low, high, inside = np.empty(len(rows)), np.empty(len(rows)), True
    for j in range(len(x)):
        down[j], up[j], step[j] = (lower[j] - x[j]) / span[j], (upper[j] - x[j]) / span[j], x[j] / span[j]
    for k in range(len(rows)):
        value = dot(rows[k], step)
        low[k], high[k] = ends[0, k] - value, ends[1, k] - value
        inside = inside and max(low[k], -high[k]) <= 100 * _exactness(np.sqrt(dot(rows[k], rows[k])))
    if inside:
        return True
    if len(rows) == 1:
        solved = _shortest_onto_row(rows[0], low[0], high[0], down, up, step)
    else:
        solved = _shortest(rows, low, high, down, up, step, np.empty(len(rows)))
    for j in range(len(x)):
        if np.isfinite(step[j]):
            x[j] = min(max(x[j] + step[j] * span[j], lower[j]), upper[j])
    return solved


@kernel
def project(x: Matrix, lower: Vector, upper: Vector, span: Vector, integer: Mask, rows: Matrix, ends: Matrix) -> None:
    """Move each solution, which is within bounds, to the nearest point that meets the rows.

    `rows` is the constraint matrix times `span`, and `ends` holds its lower and upper ends. Integers are rounded
    one at a time, and the variables not yet fixed make up for each.
    """
    low, high = np.empty(len(span)), np.empty(len(span))
    for i in range(len(x)):
        solution = x[i]
        for j in range(len(span)):
            low[j], high[j] = lower[j], upper[j]
        _project_one(solution, low, high, span, rows, ends)
        for turn in range(len(span)):
            j = (i + turn) % len(span)  # so that the same variable does not always make up the rest
            if integer[j]:
                fractional = solution[j]
                low[j] = high[j] = solution[j] = np.rint(fractional)
                if solution[j] != fractional and not _project_one(solution, low, high, span, rows, ends):
                    low[j] = high[j] = solution[j] = np.floor(fractional) + np.ceil(fractional) - np.rint(fractional)
                    _project_one(solution, low, high, span, rows, ends)


@kernel
def excesses(x: Matrix, matrix: Matrix, ends: Matrix) -> Matrix:
    """For each solution and row, how far its value lies beyond the nearer end: negative within them."""
    result = np.empty((len(x), len(matrix)))
    for i in range(len(x)):
        for k in range(len(matrix)):
            value = dot(matrix[k], x[i])
            result[i, k] = np.maximum(ends[0, k] - value, value - ends[1, k])
    return result
