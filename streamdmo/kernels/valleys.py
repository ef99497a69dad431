"""Line searches along many variables at once. A valley is three points, of which the middle one is the lowest."""

from __future__ import annotations

import numpy as np

from ..arrays import Cube, Indices, Matrix, Vector
from . import inlined, kernel

VALLEYS = 3  # that are followed along each variable
WALL = 1e9  # the height of a point that is of no use
LEAST_DEPTH = 1e-5  # from its sides to its floor, as a share of the front's extent: a shallower valley is done with


@kernel
def harms(values: Matrix, violation: Vector, parent: Vector, parent_violation: float, extent: Vector) -> Vector:
    """How much worse each clone is than its parent. It is below zero about where the clone dominates."""
    result = np.empty(len(values))
    for i in range(len(values)):
        worst, total = -np.inf, 0.0
        for j in range(len(extent)):
            rise = (values[i, j] - parent[j]) / extent[j]
            worst, total = max(worst, rise), total + rise
        harm = WALL if violation[i] > 0 else worst + 0.05 * total
        harm = violation[i] / parent_violation - 1 if parent_violation > 0 else harm
        result[i] = harm if harm < WALL else WALL
    return result


@kernel
def lowest_valleys(x: Matrix, y: Matrix) -> tuple[Cube, Cube]:
    """From samples in order, a row for each variable: the places and heights of its lowest valleys."""
    places, heights = np.zeros((len(x), VALLEYS, 3)), np.full((len(x), VALLEYS, 3), WALL)
    for row in range(len(x)):
        for k in range(x.shape[1]):
            around, worst = (max(k - 1, 0), k, min(k + 1, x.shape[1] - 1)), 0
            for valley in range(VALLEYS):
                worst = valley if heights[row, valley, 1] > heights[row, worst, 1] else worst
            if y[row, around[0]] >= y[row, k] <= y[row, around[2]] and y[row, k] < heights[row, worst, 1]:
                for point in range(3):
                    places[row, worst, point], heights[row, worst, point] = x[row, around[point]], y[row, around[point]]
    return places, heights


@inlined
def _probe(x: Vector, y: Vector, golden: bool) -> float:
    """The vertex of the parabola through a valley's points, or else the golden section of its wider side."""
    left, right = x[0] - x[1], x[2] - x[1]
    rise_left, rise_right = (y[0] - y[1]) * right, (y[2] - y[1]) * left
    vertex = (rise_left * right - rise_right * left) / (rise_left - rise_right) / 2
    if left == 0 or right == 0:  # at a bound, which a point just beside it confirms as the floor
        return float(x[1] + 0.02 * (left + right))
    if golden or max(y[0], y[2]) == WALL or not abs(vertex) > 0.01 * (right - left):
        return float(x[1] + 0.382 * (right if right > -left else left))
    return float(x[1] + vertex)


@inlined
def _is_worth_following(x: Vector, y: Vector) -> bool:
    depth = max(y[0] if y[0] < WALL else y[1], y[2] if y[2] < WALL else y[1]) - y[1]
    return bool(depth > LEAST_DEPTH and x[2] - x[0] > 2 * np.spacing(abs(x[1])))


@kernel
def next_probes(x: Cube, y: Cube, selective: bool, golden: bool) -> tuple[Indices, Vector]:
    """Valleys, numbered through all rows, and a place to try in each. `selective` takes only a row's lowest."""
    valleys, places, count = np.empty(len(x) * VALLEYS, np.int64), np.empty(len(x) * VALLEYS), 0
    for row in range(len(x)):
        lowest = 0
        for k in range(VALLEYS):
            lowest = k if y[row, k, 1] < y[row, lowest, 1] else lowest
        for k in range(VALLEYS):
            if k == lowest and _is_worth_following(x[row, k], y[row, k]) if selective else y[row, k, 1] < WALL:
                valleys[count], places[count] = row * VALLEYS + k, _probe(x[row, k], y[row, k], golden)
                count += 1
    return valleys[:count], places[:count]


@kernel
def narrow(x: Cube, y: Cube, valleys: Indices, places: Vector, heights: Vector) -> None:
    """In place: each probe becomes its valley's floor, or else a side."""
    for i in range(len(valleys)):
        row, k = divmod(valleys[i], VALLEYS)
        point = 0 if places[i] < x[row, k, 1] else 2
        if heights[i] < y[row, k, 1]:
            x[row, k, 2 - point], y[row, k, 2 - point], point = x[row, k, 1], y[row, k, 1], 1
        x[row, k, point], y[row, k, point] = places[i], heights[i]
