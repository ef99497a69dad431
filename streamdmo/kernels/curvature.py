"""What quasi-Newton steps learn: a shared BFGS metric, and each antibody's aim."""

from __future__ import annotations

import numpy as np

from ..arrays import Cube, Matrix, Vector
from . import helper, inlined, kernel
from .vectors import add, dot

LEAST_AIM = 0.05  # of the largest
ABSORBED = 0.4  # the power of a surprise in curvature that goes to the antibody's aim and not to the shared metric


@inlined
def _remove(vector: Vector, direction: Vector) -> None:
    add(vector, -dot(vector, direction) / (dot(direction, direction) + 1e-300), direction)


@helper
def _update_metric(metric: Matrix, step: Vector, pushed: Vector, change: Vector, trades: Matrix) -> None:
    """BFGS with Powell's damping, where `pushed` is the metric times the step.

    `trades` are the directions that give one objective for another. Steps are kept from going that way, and what
    the gradient does there differs all along the front, so nothing is learned about them.
    """
    expected, found = dot(step, pushed), dot(step, change)
    trust = 1.0 if found >= 0.2 * expected else 0.8 * expected / (expected - found)
    for i in range(len(step)):
        change[i] = trust * (change[i] - pushed[i])
    for trade in range(len(trades)):
        _remove(trades[trade], step)
        for earlier in range(trade):
            _remove(trades[trade], trades[earlier])
        _remove(change, trades[trade])
    found = expected + dot(step, change)
    for i in range(len(step)):
        for j in range(len(step)):
            metric[i, j] += (change[i] + pushed[i]) * (change[j] + pushed[j]) / found - pushed[i] * pushed[j] / expected


@kernel
def learn(metric: Matrix, aims: Matrix, extent: Vector, steps: Matrix, weights: Matrix, old: Cube, new: Cube) -> None:
    """Update the metric and the aims, in place, from how the slopes changed over the steps. Ends teach nothing."""
    size, objectives = len(metric), len(extent)
    pushed, change, bends = np.empty(size), np.empty(size), np.empty(objectives)
    trades = np.empty((objectives - 1, size))
    for k in range(len(steps)):
        step, aim, most, inner = steps[k], aims[k], 0.0, True
        for i in range(size):
            pushed[i], change[i] = dot(metric[i], step), 0.0
            for row in range(weights.shape[1]):
                change[i] += weights[k, row] * (new[k, row, i] - old[k, row, i])
        for row in range(objectives):
            bends[row] = (dot(new[k, row], step) - dot(old[k, row], step)) / extent[row]
            most, inner = max(most, bends[row]), inner and aim[row] > 0
        surprise = dot(step, change) / dot(step, pushed)
        if not (inner and most > 0 and 1e-3 < surprise < 1e3 and dot(step, pushed) > 1e-14):
            continue
        absorbed, before, after = surprise**ABSORBED, 0.0, 1e-300
        for i in range(size):
            change[i] /= absorbed
            for row in range(objectives - 1):
                trades[row, i] = old[k, row + 1, i] / (extent[row + 1] * aim[row + 1])
                trades[row, i] -= old[k, row, i] / (extent[row] * aim[row])
        _update_metric(metric, step, pushed, change, trades)
        for row in range(objectives):
            before += weights[k, row] * extent[row] * aim[row]
            aim[row] = np.sqrt(aim[row] * max(bends[row] / most, LEAST_AIM))
            after += weights[k, row] * extent[row] * aim[row]
        for row in range(objectives):
            aim[row] = min(max(aim[row] * absorbed * before / after, 1e-4), 1e3)


@kernel
def inverse_root(metric: Matrix) -> Matrix:
    """The upper triangular T with T' metric T = I, from the Cholesky factor. NaN if the metric is not definite."""
    size = len(metric)
    factor, root = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            rest = metric[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = np.sqrt(rest) if i == j else rest / factor[j, j]
    for column in range(size):
        for i in range(column, size):
            rest = 1.0 * (i == column)
            for k in range(column, i):
                rest -= factor[i, k] * root[column, k]
            root[column, i] = rest / factor[i, i]
    return root


@kernel
def soften(metric: Matrix, share: float) -> None:
    """Mix a share of the identity into the inverse, in place, so that no direction stays stiff on old evidence."""
    root, size, logarithm = inverse_root(metric), len(metric), 0.0
    for i in range(size):
        logarithm += 2 * np.log(root[i, i]) / size
    for i in range(size):
        for j in range(size):
            metric[i, j] = (1 - share) * dot(root[i], root[j]) + share * np.exp(logarithm) * (i == j)
    root = inverse_root(metric)
    for i in range(size):
        for j in range(size):
            metric[i, j] = dot(root[i], root[j])
