"""The arithmetic around a descent step. `adaptive.descent` states the subproblem."""

from __future__ import annotations

import numpy as np

from ..arrays import Cube, Indices, Mask, Matrix, Vector
from . import helper, kernel
from .projection import shortest_steps

STIFFNESS = 0.05  # the curvature given to the progress t, which makes the subproblem strictly convex
SHORTEST, LONGEST = 0.03, 5.0  # the second trial's length, as a multiple of the full step
TOWARDS_FEASIBLE = 0.4  # that length for an infeasible antibody, whose merit fits no parabola
PROBE = 1e-7  # of a variable's range
LEAST_FALL = 2e-3  # an antibody whose step brings less of the front's extent is done
PRICE = 1.2  # of a constraint's excess, as a multiple of its multiplier


@kernel
def single_changes(x: Matrix, columns: Indices, offsets: Matrix) -> Matrix:
    """For each solution, a copy for each of the columns, with that one moved by its offset."""
    copies = np.empty((len(x) * len(columns), x.shape[1]))
    for k in range(len(x)):
        for i in range(len(columns)):
            for j in range(x.shape[1]):
                copies[k * len(columns) + i, j] = x[k, j]
            copies[k * len(columns) + i, columns[i]] += offsets[k, i]
    return copies


@kernel
def probes(x: Matrix, columns: Indices, lower: Vector, upper: Vector) -> tuple[Matrix, Matrix]:
    """`single_changes` for forward differences, or backward ones at an upper bound; and the offsets, as shares."""
    shares, offsets = np.empty((len(x), len(columns))), np.empty((len(x), len(columns)))
    for k in range(len(x)):
        for i, j in enumerate(columns):
            shares[k, i] = PROBE if x[k, j] + PROBE * (upper[j] - lower[j]) <= upper[j] else -PROBE
            offsets[k, i] = shares[k, i] * (upper[j] - lower[j])
    return single_changes(x, columns, offsets), shares


@kernel
def chords(values: Matrix, changed: Matrix, offsets: Matrix, rows: int) -> Cube:
    """The slopes of the first `rows` values, from those of `single_changes`; zero where they are not finite."""
    count, size = offsets.shape
    slopes = np.empty((count, rows, size))
    for k in range(count):
        for row in range(rows):
            for i in range(size):
                slope = (changed[k * size + i, row] - values[k, row]) / offsets[k, i]
                slopes[k, row, i] = slope if np.isfinite(slope) else 0.0
    return slopes


@kernel
def subproblem_rows(slopes: Cube, extent: Vector, linear: Matrix, roots: Cube, aims: Matrix) -> Cube:
    """Rows for the objectives, the nonlinear and the linear constraints and the bounds, in this order.

    They act on variables z, where the step is `roots @ z` and the last stands for the progress.
    """
    count, measured, size = slopes.shape
    rows = np.zeros((count, measured + len(linear) + size, size + 1))
    for k in range(count):
        for row in range(measured + len(linear)):
            scale = extent[row] if row < len(extent) else 1.0
            for i in range(size):
                slope = slopes[k, row, i] / scale if row < measured else linear[row - measured, i]
                if slope != 0:
                    for j in range(i, size):
                        rows[k, row, j] += slope * roots[k, i, j]
        for i in range(size):
            for j in range(i, size):
                rows[k, measured + len(linear) + i, j] = roots[k, i, j]
        for row in range(len(extent)):
            rows[k, row, size] = -aims[k, row] / np.sqrt(STIFFNESS)
    return rows


@helper
def _subproblem_limits(
    values: Matrix, slack: Vector, equality_start: int, aims: Matrix, linear: Cube, down: Matrix, reach: Vector
) -> tuple[Matrix, Matrix]:
    """The lower and upper ends of those rows.

    `linear` is the linear rows' room down and up, and `down` each variable's. A constraint with an infinite `slack`
    is overlooked.
    """
    (count, size), measured = down.shape, values.shape[1]
    rows = measured + linear.shape[2] + size
    low, high = np.full((count, rows), -np.inf), np.full((count, rows), np.inf)
    for k in range(count):
        for row in range(measured):
            if row < aims.shape[1]:
                high[k, row] = aims[k, row] / -STIFFNESS
            elif slack[row] < np.inf:
                low[k, row], high[k, row] = -values[k, row] if row >= equality_start else -np.inf, -values[k, row]
        for row in range(linear.shape[2]):
            low[k, measured + row], high[k, measured + row] = linear[0, k, row], linear[1, k, row]
        for i in range(size):
            low[k, rows - size + i] = max(down[k, i], -reach[k])
            high[k, rows - size + i] = min(down[k, i] + 1, reach[k])
    return low, high


@kernel
def read_subproblems(
    z: Matrix, multipliers: Matrix, solved: Mask, slopes: Cube, extent: Vector, roots: Cube, violation: Vector
) -> tuple[Matrix, Matrix, Vector, Vector]:
    """The fields of a `Direction`. Where the linearized constraints cannot be met, all rows weigh the same."""
    count, measured, size = slopes.shape
    steps, weights = np.zeros((count, size)), np.zeros((count, measured))
    promise, unit = np.zeros(count), np.zeros(count)
    for k in range(count):
        for i in range(size):
            for j in range(i, size):
                steps[k, i] += roots[k, i, j] * z[k, j]
            steps[k, i] = steps[k, i] if np.isfinite(steps[k, i]) else 0.0
        for row in range(measured):
            weights[k, row] = multipliers[k, row] if solved[k] and np.isfinite(multipliers[k, row]) else 1 / measured
            if row < len(extent):
                unit[k] += weights[k, row]
                weights[k, row] /= extent[row]
                for i in range(size):
                    promise[k] -= weights[k, row] * slopes[k, row, i] * steps[k, i]
        promise[k] = np.inf if violation[k] > 0 else promise[k]
    return steps, weights, promise, unit


@kernel
def directions(
    slopes: Cube,
    extent: Vector,
    linear: Matrix,
    roots: Cube,
    aims: Matrix,
    values: Matrix,
    violation: Vector,
    slack: Vector,
    equality_start: int,
    linear_room: Cube,
    down: Matrix,
    reach: Vector,
) -> tuple[Matrix, Matrix, Vector, Vector]:
    """Pose the subproblems, solve them and read them."""
    low, high = _subproblem_limits(values[:, : slopes.shape[1]], slack, equality_start, aims, linear_room, down, reach)
    shape = len(slopes), slopes.shape[2] + 1
    rows = subproblem_rows(slopes, extent, linear, roots, aims)
    z, multipliers, solved = shortest_steps(rows, low, high, np.full(shape, -np.inf), np.full(shape, np.inf))
    return read_subproblems(z, multipliers, solved, slopes, extent, roots, violation)


@kernel
def merits(values: Matrix, violation: Vector, weights: Matrix, objectives: int, equality_start: int) -> Vector:
    """The weighted objectives, plus a price on each constraint's excess."""
    total = np.zeros(len(values))
    for k in range(len(values)):
        for row in range(weights.shape[1]):
            value, weight = values[k, row], weights[k, row]
            excess = abs(value) if row >= equality_start else max(value, 0.0)
            total[k] += weight * value if row < objectives else PRICE * abs(weight) * excess
        total[k] = total[k] if violation[k] < np.inf else np.inf
    return total


@kernel
def fitted_lengths(here: Vector, there: Vector, promise: Vector, violation: Vector) -> Vector:
    """The lowest point of the parabola through the merits before and after the full step, with the promised slope."""
    lengths = np.empty(len(here))
    for k in range(len(here)):
        bend = 2 * (there[k] - here[k] + promise[k])
        length = promise[k] / (1e-300 if bend < 1e-300 else bend)
        lengths[k] = TOWARDS_FEASIBLE if violation[k] > 0 else min(length, LONGEST) if length > SHORTEST else SHORTEST
    return lengths


@kernel
def lowest_of_three(here: Vector, there: Vector, fitted: Vector, lengths: Vector) -> tuple[Indices, Vector, Vector]:
    """Each antibody's best row among the three sets in turn, its fall in merit, and the length that gave it."""
    count = len(here)
    rows, fall, best = np.arange(count), np.zeros(count), np.zeros(count)
    for k in range(count):
        if fitted[k] < min(here[k], there[k]):
            rows[k], fall[k], best[k] = 2 * count + k, here[k] - fitted[k], lengths[k]
        elif there[k] < here[k]:
            rows[k], fall[k], best[k] = count + k, here[k] - there[k], 1.0
    return rows, fall, best


@kernel
def appraise(
    active: Indices,
    inner: Mask,
    promise: Vector,
    unit: Vector,
    fall: Vector,
    length: Vector,
    violation: Vector,
    stalled: Mask,
    stretch: Vector,
) -> Indices:
    """Mark the antibodies whose step fell far short of its promise, and stretch the next by how this one went.

    Gives those of the `active` that go on: none, unless two are inner ones or one is still infeasible.
    """
    going, count, insiders, infeasible = np.empty(len(active), np.int64), 0, 0, False
    for k, antibody in enumerate(active):
        expected = (length[k] or 1.0) * promise[k]
        stalled[antibody] |= (
            inner[antibody] and fall[k] < 0.25 * expected and LEAST_FALL * unit[k] < promise[k] < np.inf
        )
        stretch[antibody] *= 0.02 if length[k] == 0 else 1.0 if inner[antibody] else length[k]
        if fall[k] > LEAST_FALL * unit[k] or violation[k] > 0:
            going[count], count = k, count + 1
            insiders += int(inner[antibody])
            infeasible |= violation[k] > 0
    return going[: count if insiders >= 2 or infeasible else 0]


@kernel
def stepped(x: Matrix, window: Indices, steps: Matrix, lengths: Vector, lower: Vector, upper: Vector) -> Matrix:
    """Each solution after a multiple of its step, which is in shares of the ranges, kept within bounds."""
    moved = x.copy()
    for k in range(len(x)):
        for i in range(len(window)):
            j = window[i]
            moved[k, j] = min(max(x[k, j] + lengths[k] * steps[k, i] * (upper[j] - lower[j]), lower[j]), upper[j])
    return moved
