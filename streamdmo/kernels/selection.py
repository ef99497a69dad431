"""Whole survival steps in one call each, which saves much of their cost."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Matrix, Vector
from . import helper, kernel
from .geometry import extent_of, tilted
from .pruning import prune_by_crowding, prune_curve, prune_surface
from .sorting import sort_into_fronts, split_at
from .values import gde3_selection

CURVE_TILT, SURFACE_TILT = 1e-4, 3e-3  # the poorest trade that survives, with two objectives and with more
ROUNDING = 1e-13  # the like for an end of the front
COLLAPSED = 1e-5  # an extent below this share of the pool's, and of another objective's, is no scale
LEAD = 0.25  # with three objectives, how much a neighbour's advantages keep it apart; with more, not at all


@helper
def _joined(first: Vector, second: Vector) -> Vector:
    result = np.empty(len(first) + len(second))
    for i in range(len(first)):
        result[i] = first[i]
    for i in range(len(second)):
        result[np.uint64(len(first) + i)] = second[i]
    return result


@helper
def _stacked(first: Matrix, second: Matrix) -> Matrix:
    return _joined(first.ravel(), second.ravel()).reshape(len(first) + len(second), first.shape[1])


@helper
def _rows(table: Matrix, rows: Indices, columns: int) -> Matrix:
    """The first columns of some rows."""
    result = np.empty((len(rows), columns))
    for i in range(len(rows)):
        row = np.uint64(rows[i])  # unsigned, so that indexing needs no test for a negative
        for j in range(columns):
            result[i, j] = table[row, j]
    return result


@helper
def _picked(vector: Vector, rows: Indices) -> Vector:
    result = np.empty(len(rows))
    for i in range(len(rows)):
        result[i] = vector[rows[i]]
    return result


@helper
def _taken(x: Matrix, values: Matrix, violation: Vector, rows: Indices) -> tuple[Matrix, Matrix, Vector]:
    return _rows(x, rows, x.shape[1]), _rows(values, rows, values.shape[1]), _picked(violation, rows)


@helper
def _reopened(extent: Vector, pooled: Vector) -> Vector:
    """A front that has collapsed in one objective would have any step out of that plane look like a poor trade."""
    widest = 0.0
    for each in extent:
        widest = max(widest, each)
    for j in range(len(extent)):
        scale = min(pooled[j], widest)
        pooled[j] = scale if extent[j] < COLLAPSED * scale else extent[j]
    return pooled


@helper
def _keep_ends(f: Matrix, scaled: Matrix, violation: Vector, extent: Vector, tilt: float) -> Indices:
    """Put each objective's best solution at the very end of the tilted front, and give those that were not there."""
    moved = np.empty(len(extent), np.int64)
    for j in range(len(extent)):
        best, least, edge, unit = -1, np.inf, np.inf, 1 / extent[j]
        for i in range(len(f)):
            if violation[i] == 0:
                value, edge = f[i, j] * unit + ROUNDING / tilt * scaled[i, j], min(edge, scaled[i, j])
                if value < least or (value == least and best >= 0 and scaled[i, j] < scaled[best, j]):
                    best, least = i, value
        moved[j] = best if best >= 0 and scaled[best, j] > edge else -1
        if moved[j] >= 0:
            scaled[best, j] = edge - 1e-9 * (1 + abs(edge))
    return moved


@helper
def _copies_last(f: Matrix, violation: Vector, order: Indices, rank: Indices) -> None:
    """Of solutions with the same values the newest keeps its place. The others go behind all that are usable."""
    copies, kept, count = np.empty(len(order), np.int64), 0, 0
    while kept + count < len(order) and violation[order[kept + count]] < np.inf:
        place = kept + count
        same, j = place + 1 < len(order), 0
        while same and j < f.shape[1]:
            same, j = f[order[place], j] == f[order[place + 1], j], j + 1
        if same and violation[order[place]] == violation[order[place + 1]]:
            copies[count], count = order[place], count + 1
        else:
            order[kept], kept = order[place], kept + 1
    for k in range(count):
        order[kept + k], rank[copies[k]] = copies[k], len(order) + k


@kernel
def survivors(
    x: Matrix,
    values: Matrix,
    violation: Vector,
    new_x: Matrix,
    new_values: Matrix,
    new_violation: Vector,
    extent: Vector,
    size: int,
) -> tuple[Matrix, Matrix, Vector, int, Vector, Indices]:
    """Of members and newcomers: whole ranks, and the best spread share of the one that does not fit.

    Gives the survivors' x, values and violation, and then the other fields of a `Repertoire`.
    """
    objectives, total = len(extent), len(x) + len(new_x)
    pooled = _joined(violation, new_violation)
    tilt = CURVE_TILT if objectives == 2 else SURFACE_TILT
    values = _stacked(values, new_values)
    plain = values if values.shape[1] == objectives else _rows(values, np.arange(total), objectives)
    extent = _reopened(extent, extent_of(plain, pooled, total))
    f = tilted(plain, extent, tilt)
    far_ends = _keep_ends(plain, f, pooled, extent, tilt)
    order, rank = sort_into_fronts(f, pooled)
    _copies_last(plain, pooled, order, rank)
    size = min(size, total)
    start, end = split_at(order, rank, size)
    if end > size:
        front = _rows(f, order[start:end], objectives)
        lead = LEAD if objectives == 3 else 0.0
        kept = prune_curve(front, size - start) if objectives == 2 else prune_surface(front, size - start, lead)
        for i in range(size - start):
            order[start + i] = order[start + kept[i]]
    order = order[:size]
    kept_x, kept_values, kept_violation = _taken(_stacked(x, new_x), values, pooled, order)
    leaders = split_at(order, rank, 1)[1]
    for end in far_ends:
        if end >= 0 and objectives > 2:  # there it is often just a solution that has yet to converge
            pooled[end] = np.inf
    extent = extent_of(_rows(plain, order, objectives), _picked(pooled, order), max(leaders, size // 5, 4))
    return kept_x, kept_values, kept_violation, leaders, extent, order


@kernel
def gde3_pool(
    x: Matrix,
    values: Matrix,
    violation: Vector,
    new_x: Matrix,
    new_values: Matrix,
    new_violation: Vector,
    objectives: int,
    equality_start: int,
    equality_end: int,
    slack: Vector,
) -> tuple[Matrix, Matrix, Vector]:
    """The targets and trials that `gde3_selection` lets go on."""
    values, pooled = _stacked(values, new_values), _joined(violation, new_violation)
    scaled = values.copy()  # so that a slack of 1 serves all constraints
    for j in range(objectives, len(slack)):
        for i in range(len(pooled)):
            scaled[i, j] /= slack[j]
    rows = gde3_selection(scaled, pooled, objectives, equality_start, equality_end, 1.0)
    return _taken(_stacked(x, new_x), values, pooled, rows)


@kernel
def least_crowded(
    x: Matrix, values: Matrix, violation: Vector, objectives: int, size: int
) -> tuple[Matrix, Matrix, Vector]:
    """Whole ranks, and of the one that does not fit those that `prune_by_crowding` leaves."""
    f = values if values.shape[1] == objectives else _rows(values, np.arange(len(x)), objectives)
    (order, rank), size = sort_into_fronts(f, violation), min(size, len(x))
    start, end = split_at(order, rank, size)
    if end > size:
        kept = prune_by_crowding(_rows(f, order[start:end], objectives), size - start)
        for i in range(size - start):
            order[start + i] = order[start + kept[i]]
    return _taken(x, values, violation, order[:size])
