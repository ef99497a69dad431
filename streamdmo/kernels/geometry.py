"""Kernels about where solutions lie among one another."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Matrix, Table, Vector
from . import inlined, kernel

NO_GAP = 1e-12  # keeps a pair that is off the front drawable, for when no other is


@inlined
def _square(a: Matrix, i: int, b: Matrix, k: int) -> float:
    total = 0.0
    for j in range(a.shape[1]):
        total += (a[i, j] - b[k, j]) ** 2
    return total


@kernel
def distances(a: Matrix, b: Matrix) -> Matrix:
    result = np.empty((len(a), len(b)))
    for i in range(len(a)):
        for k in range(len(b)):
            result[i, k] = np.sqrt(_square(a, i, b, k))
    return result


@kernel
def extent_of(f: Matrix, violation: Vector, count: int) -> Vector:
    """The range of each objective over the first `count` members with finite values. It is never zero."""
    extent = np.empty(f.shape[1])
    for j in range(f.shape[1]):
        low, high = np.inf, -np.inf
        for i in range(min(count, len(f))):
            if violation[i] < np.inf:
                low, high = min(low, f[i, j]), max(high, f[i, j])
        size = max(abs(low), abs(high))
        extent[j] = max(high - low, 1e-6 * size) if 0 < size < 1e300 else 1.0
    return extent


@kernel
def tilted(f: Matrix, extent: Vector, tilt: float) -> Matrix:
    """Scaled objectives, each with `tilt` times their sum added (alpha-dominance).

    A solution that buys next to nothing in one objective with a great deal of another is then dominated.
    """
    result = np.empty(f.shape)
    for i in range(len(f)):
        total = 0.0
        for j in range(f.shape[1]):
            result[i, j] = f[i, j] / extent[j]
            total += result[i, j]
        for j in range(f.shape[1]):
            result[i, j] += tilt * total
    return result


@kernel
def places_of(f: Matrix, front: Matrix, extent: Vector) -> Matrix:
    """Each row's direction from just beyond the front's ideal, as shares that add up to 1."""
    places, totals = np.empty(f.shape), np.zeros(len(f))
    for j in range(len(extent)):
        ideal = np.inf
        for i in range(len(front)):
            ideal = min(ideal, front[i, j])
        for i in range(len(f)):
            beyond = (f[i, j] - ideal) / extent[j]
            places[i, j] = (min(beyond, 1e6) if beyond > 0 else 0.0) + 0.05
            totals[i] += places[i, j]
    for i in range(len(f)):
        for j in range(len(extent)):
            places[i, j] /= totals[i]
    return places


@kernel
def chain_neighbours(f: Matrix, extent: Vector, leaders: int, width: int) -> tuple[Table, Vector]:
    """Like `nearest_neighbours`, in O(N) for two objectives, where the order of the members gives the neighbours.

    Only the gap to the next member counts, and a wide one by its length rather than its square: it may be real.
    """
    size = len(f)
    near, gaps = np.empty((size, width), np.int64), np.zeros(size * width)
    for i in range(size):
        start = min(max(i - width // 2, 0), (leaders if i < leaders and leaders > width else size) - width - 1)
        for slot in range(width):
            near[i, slot] = start + slot + (start + slot >= i)
        gaps[i * width + min(i - start, width - 1)] = NO_GAP
        if i + 1 < leaders:
            square = ((f[i + 1, 0] - f[i, 0]) / extent[0]) ** 2 + ((f[i + 1, 1] - f[i, 1]) / extent[1]) ** 2
            gaps[i * width + i - start] += min(square, np.sqrt(square) * 3 / size) if square < np.inf else 0.0
    return near, gaps


@kernel
def nearest_neighbours(f: Matrix, extent: Vector, leaders: int, width: int) -> tuple[Table, Vector]:
    """Each member's `width` neighbours, and for each such pair the squared gap on the front that lies between them.

    The members are in order of rank, and the first `leaders` are the front.
    """
    size, points = len(f), tilted(f, extent, 0.0)
    near, gaps = np.empty((size, width), np.int64), np.empty((size, width))
    for i in range(size):
        for slot in range(width):
            near[i, slot], gaps[i, slot] = (i + 1 + slot) % size, np.inf
        for other in range(leaders if leaders > width else size):
            square, slot = _square(points, i, points, other), width
            while other != i and slot and square < gaps[i, slot - 1]:
                slot -= 1
                if slot + 1 < width:
                    near[i, slot + 1], gaps[i, slot + 1] = near[i, slot], gaps[i, slot]
                near[i, slot], gaps[i, slot] = other, square
        for slot in range(width):
            on_front = max(i, near[i, slot]) < leaders and gaps[i, slot] < np.inf
            gaps[i, slot] = gaps[i, slot] + NO_GAP if on_front else NO_GAP
    return near, gaps.ravel()


@kernel
def spread_out(points: Matrix, taken: Matrix, count: int) -> Indices:
    """`count` of the points, each as far as can be from those taken and those picked before it."""
    clearance, picks = np.empty(len(points)), np.empty(min(count, len(points)), np.int64)
    for i in range(len(points)):
        clearance[i] = 1e300
        for k in range(len(taken)):
            clearance[i] = min(clearance[i], _square(points, i, taken, k))
    for turn in range(len(picks)):
        pick = 0
        for i in range(len(points)):
            pick = i if clearance[i] > clearance[pick] else pick
        for i in range(len(points)):
            clearance[i] = min(clearance[i], _square(points, i, points, pick))
        picks[turn], clearance[pick] = pick, -1.0
    return picks


@kernel
def shortfall(front: Matrix, other: Matrix, most: int) -> float:
    """How far `front` is, on average, from dominating up to `most` members of `other`: IGD+ (Ishibuchi et al. 2015)."""
    total, count, columns, squares = 0.0, 0, front.T.copy(), np.empty(len(front))
    bits = squares.view(np.int64)  # in the same order as the squares, and the least of integers is found in vectors
    for k in range(0, len(other), (len(other) + most - 1) // most):
        for j in range(len(columns)):
            column, target = columns[j], other[k, j]
            for i in range(len(front)):
                lag = column[i] - target
                squares[i] = (squares[i] if j else 0.0) + (lag * lag if lag > 0 else 0.0)
        least = bits[0]
        for i in range(len(front)):
            least = min(least, bits[i])
        bits[0] = least
        total, count = total + np.sqrt(squares[0]), count + 1
    return total / count


@kernel
def lags_behind(f: Matrix, front: Matrix, extent: Vector) -> Vector:
    """How far each row is from the nearest member of a front, in the scaled objectives in which it is worse."""
    lags = np.full(len(f), np.inf)
    for i in range(len(f)):
        for k in range(len(front)):
            square = 0.0
            for j in range(len(extent)):
                square += max((f[i, j] - front[k, j]) / extent[j], 0.0) ** 2
            lags[i] = min(lags[i], np.sqrt(square))
    return lags


@kernel
def widest_gaps(front: Matrix, extent: Vector, left: Indices, right: Indices, count: int, times: float) -> Indices:
    """Up to `count` of these pairs of members, which lie more than so many times the median apart."""
    scaled, squares = tilted(front, extent, 0.0), np.empty(len(left))
    for pair in range(len(left)):
        squares[pair] = _square(scaled, left[pair], scaled, right[pair])
    order, first = np.argsort(squares, kind="mergesort"), len(left)
    while first > max(len(left) - count, 0) and squares[order[first - 1]] > times**2 * squares[order[len(left) // 2]]:
        first -= 1
    return order[first:]
