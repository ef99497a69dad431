"""The arithmetic of immune memory."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Matrix, Vector
from . import kernel
from .geometry import distances
from .interpolation import solve
from .vectors import dot

RIDGE = 1e-3  # how cautiously sets are combined


@kernel
def standardized(keys: Matrix) -> Matrix:
    """Each column less its first value and by its spread; zero if it differs only by rounding."""
    result = np.zeros(keys.shape)
    for j in range(keys.shape[1]):
        mean, square, size = 0.0, 0.0, 0.0
        for i in range(len(keys)):
            mean, size = mean + keys[i, j] / len(keys), max(size, abs(keys[i, j]))
        for i in range(len(keys)):
            square += (keys[i, j] - mean) ** 2 / len(keys)
        if np.sqrt(square) > 1e-9 * (size + 1e-3):
            for i in range(len(keys)):
                result[i, j] = (keys[i, j] - keys[0, j]) / np.sqrt(square)
    return result


@kernel
def most_alike(keys: Matrix) -> tuple[int, float]:
    """The earlier of the two nearest rows, and how far apart they are."""
    apart, earlier, least = distances(keys, keys), 0, np.inf
    for i in range(len(keys)):
        for k in range(i + 1, len(keys)):
            if apart[i, k] < least:
                earlier, least = i, apart[i, k]
    return earlier, least


@kernel
def shortest_rows(offsets: Matrix, count: int) -> tuple[Indices, float]:
    """Up to `count` of them, in order, and the length of the first."""
    squares, rows = np.empty(len(offsets)), np.zeros(min(count, len(offsets)), np.int64)
    for i in range(len(offsets)):
        squares[i] = dot(offsets[i], offsets[i])
    for turn in range(len(rows)):
        for i in range(len(offsets)):
            rows[turn] = i if squares[i] < squares[rows[turn]] else rows[turn]
        squares[rows[turn]] = np.inf
    return rows, np.sqrt(dot(offsets[rows[0]], offsets[rows[0]]))


@kernel
def affine_weights(offsets: Matrix) -> Vector:
    """They add up to 1, and bring the weighted sum of the rows near to zero (Roweis and Saul 2000)."""
    size, total = len(offsets), 0.0
    system, weights = np.ones((size, size + 1)), np.empty(size)
    for i in range(size):
        for k in range(size):
            system[i, k] = dot(offsets[i], offsets[k]) * (1 + RIDGE * (i == k))
    solve(system)
    for i in range(size):
        total += system[i, size]
    for i in range(size):
        weights[i] = system[i, size] / total
    return weights


@kernel
def along_curve(x: Matrix, places: Matrix, wanted: Matrix) -> Matrix:
    """For two objectives: the solutions at the wanted places, each a blend of the two that lie around it."""
    own, result = np.empty(len(x)), np.empty((len(wanted), x.shape[1]))
    for i in range(len(x)):
        own[i] = places[i, 0] - places[i, 1]
    order, next_up = np.argsort(own, kind="mergesort"), 0
    for k in range(len(wanted)):
        place = wanted[k, 0] - wanted[k, 1]
        while next_up < len(x) and own[order[next_up]] <= place:
            next_up += 1
        while next_up > 0 and own[order[next_up - 1]] > place:
            next_up -= 1
        below, above = order[max(next_up - 1, 0)], order[min(next_up, len(x) - 1)]
        share = (place - own[below]) / (own[above] - own[below]) if below != above else 0.0
        for j in range(x.shape[1]):
            result[k, j] = (1 - share) * x[below, j] + share * x[above, j]
    return result
