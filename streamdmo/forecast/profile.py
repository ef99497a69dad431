"""The daily and weekly shape of a meter's past. Arrays have a row for each day, and NaN where nothing is known."""

from functools import lru_cache

import numpy as np

from ..arrays import Indices, Mask, Matrix, Vector

HALF_LIFE = 9.0  # days. It is fixed, since one meter's past is too short to choose it from
BLURS = (0.0, 0.5, 1.0)  # hours, as the deviation of a Gaussian along the day
WILD = 2  # ranges of the usual values, by which a cell may lie beyond them
LEAST_WEEKLY_GAIN = 0.02  # of the squared error
WIDE, FAINT = 2.0, 1e-3  # the hours and the weight of a blur that fills what no day has covered


def usual_range(days: Matrix) -> tuple[float, float]:
    """What comes on one day in ten is usual; in the first days, what fills a fiftieth of the time."""
    seen = days[~np.isnan(days).all(axis=1)]
    cells = np.sort(seen[~np.isnan(seen)])
    rare = -(-len(cells) // 50) if len(cells) > 4 else 0
    low, high = cells[rare], cells[-1 - rare]
    if len(seen) > 2:
        rare = -(-len(seen) // 10)
        low = min(low, np.sort(np.fmin.reduce(seen, axis=1))[rare])
        high = max(high, np.sort(np.fmax.reduce(seen, axis=1))[-1 - rare])
    return float(low), float(high)


def tame_range(days: Matrix) -> tuple[float, float]:
    """What lies beyond it is a wild reading's doing."""
    low, high = usual_range(days)
    room = WILD * max(high - low, abs(high), abs(low))
    return low - room, high + room


def profile(days: Matrix) -> Matrix:
    """What the other days lead one to expect of each, so that the difference is an honest error.

    It is a mean by time of day, in which near days count more, blurred by as much as makes those errors least.
    """
    known, values = ~np.isnan(days), np.nan_to_num(days)
    ages = np.arange(len(days))[:, None] - np.arange(len(days))
    others = np.where(ages != 0, 0.5 ** (np.abs(ages) / HALF_LIFE), 0)
    sums, weights = others @ values, others @ known.astype(float)
    wide = (_blurred(sums, WIDE) + FAINT * values[known].mean()) / (_blurred(weights, WIDE) + FAINT)
    means = ((_blurred(sums, blur) + FAINT * wide) / (_blurred(weights, blur) + FAINT) for blur in BLURS)
    daily: Matrix = min(means, key=lambda mean: float(((mean - values)[known] ** 2).sum()))
    return daily + _weekly(np.where(known, values - daily, 0), known, ages)


def deviation(errors: Matrix) -> Vector:
    """For each time of day, their usual size."""
    known, squares = ~np.isnan(errors), np.nan_to_num(errors) ** 2
    overall = squares.sum() / max(known.sum(), 1)
    by_time = (_blurred(squares.sum(axis=0), 1.0) + overall) / (_blurred(known.sum(axis=0, dtype=float), 1.0) + 1)
    return np.sqrt(by_time + 0.01 * overall) if overall else np.ones(len(by_time))


def _weekly(errors: Matrix, known: Mask, ages: Indices) -> Matrix:
    """What the same weekday in other weeks adds, and what all its like add, if that helps. Row 0 is a Monday."""
    is_weekend = np.arange(len(errors)) % 7 >= 5
    groups = (ages % 7 == 0, is_weekend[:, None] == is_weekend)
    best, most = np.zeros_like(errors), LEAST_WEEKLY_GAIN * float((errors**2).sum())
    for peers in (np.where(group & (ages != 0), 1.0, 0) for group in groups):
        sums, weights = peers @ errors, peers @ known.astype(float)
        for blur in (0.0, 1.5):
            guess = _blurred(sums, blur) / np.maximum(_blurred(weights, blur), 1)
            fit, size = float((guess * errors).sum()), float((guess**2 * known).sum())
            share = min(max(fit / size, 0), 1.2) if size else 0.0
            if (gain := share * (2 * fit - share * size)) > most:
                best, most = share * guess, gain
    return best


def _blurred(days: Matrix, hours: float) -> Matrix:
    return days @ _kernel(days.shape[-1], hours) if hours else days


@lru_cache(maxsize=16)
def _kernel(cells: int, hours: float) -> Matrix:
    apart = np.abs(np.arange(cells)[:, None] - np.arange(cells))
    kernel = np.exp(-0.5 * np.minimum((np.minimum(apart, cells - apart) * 24 / cells / hours) ** 2, 200))
    return np.asarray(kernel / kernel.sum(axis=0))
