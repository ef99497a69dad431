"""Fewer rows of a front, evenly spread, with its ends."""

import numpy as np

from ..arrays import Indices, Matrix


def thinned(f: Matrix, count: int) -> Indices:
    """`count` rows in their order. The front is sorted by its first objective."""
    if count >= len(f) or not count:
        return np.arange(min(count, len(f)))
    return _along_curve(_scaled(f), count) if f.shape[1] == 2 else np.sort(farthest_first(f, count))


def _scaled(f: Matrix) -> Matrix:
    extent = np.ptp(f, axis=0)
    return np.asarray(f / np.where(extent > 0, extent, 1))


def _along_curve(points: Matrix, count: int) -> Indices:
    along = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    nearest = np.interp(np.linspace(0, along[-1], count), along, np.arange(len(points))).round().astype(int)
    turn = np.arange(count)  # where two targets share a row, the second takes the next
    return np.asarray(np.minimum(np.maximum.accumulate(nearest - turn), len(points) - count) + turn)


def farthest_first(f: Matrix, count: int) -> Indices:
    """The ends, and then each row as far as can be from those before it."""
    points = _scaled(f)
    picked, clearance = list(dict.fromkeys(points.argmin(axis=0).tolist()))[:count], np.full(len(points), np.inf)
    for turn in range(count):
        if turn == len(picked):
            picked.append(int(clearance.argmax()))
        clearance = np.minimum(clearance, ((points - points[picked[turn]]) ** 2).sum(axis=1))
        clearance[picked[turn]] = -1
    return np.array(picked)
