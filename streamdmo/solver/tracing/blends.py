"""Fills a front of two objectives with blends of neighbouring solutions, which cost no solve."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Mask, Matrix, Vector
from ..scalarization import Plan

LENGTH_SHARE = 0.05  # steps that enclose equal areas leave the least uncovered; this keeps some on a flat stretch


def blends(plans: Sequence[Plan], scale: Vector, count: int, integer: Mask) -> Matrix:
    """Up to `count`, from end to end. There are none between neighbours whose whole numbers differ."""
    f = np.array([plan.f for plan in plans]) / scale
    order = np.lexsort(f.T[::-1])
    order = order[f[order, 1] < np.append(np.inf, np.minimum.accumulate(f[order[:-1], 1])) - 1e-12]
    x, steps = np.array([plans[row].x for row in order]), np.abs(np.diff(f[order], axis=0))
    if len(x) == 1:
        return x
    along = np.append(0, np.cumsum(np.sqrt(steps[:, 0] * steps[:, 1]) + LENGTH_SHARE * steps.sum(axis=1)))
    places = np.interp(np.linspace(0, along[-1], count), along, np.arange(len(x)))
    left = np.minimum(places.astype(int), len(x) - 2)
    moves = np.diff(x, axis=0)
    mixed = x[left] + (places - left)[:, None] * moves[left]
    mixed[-1] = x[-1]
    return np.asarray(mixed[~moves[:, integer][left].any(axis=1)] if integer.any() else mixed)
