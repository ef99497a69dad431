"""System identification by the prediction error method: the constants that best predict a record, given their guesses.

The unknowns are the logarithms of the constants' sizes, under a normal prior. Errors count by Cauchy's loss, so that
a time which the model cannot explain, such as an open window's, has little weight. Gauss-Newton steps minimize both.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask, Matrix, Vector
from ..work import Work
from .replay import LEADS, Replay

PRIOR = 0.7  # the standard deviation of a guess's logarithm: a factor of two
OVERLAP = 2.0 * LEADS  # errors that tell as much as one that stands alone, since they share rows
TYPICAL, OUTLYING = 0.8, 2.0  # the quantile that is the errors' scale; and the scales at which one has half its weight
FINEST = 0.25  # of the scale that a fit begins with, so that a few rows are not fitted to the letter
STRAY = 4.0  # scales of the errors one row ahead
NEAR_STEPS, FAR_OFF = 3, 0.4  # steps by those errors alone, while they point so far away
NUDGE, LONGEST_STEP, SETTLED, MOST_STEPS = 1e-4, 1.0, 2e-3, 8


class Fit(NamedTuple):
    values: dict[str, float]
    spreads: dict[str, float]  # the standard deviation of each one's logarithm
    is_better: bool  # at predicting than the values that it began with
    shifts: list[Vector]  # for each replay, by how much its last estimate differs from theirs


class Diverged(Exception):
    """The model's predictions over the record are not finite."""


class Trial(NamedTuple):
    logs: Vector
    errors: list[Array]  # of each replay: for these constants, and then with each nudged
    courses: list[Matrix]


def fitted(replays: Sequence[Replay], in_use: Mapping[str, float], centre: Mapping[str, float]) -> Work[Fit]:
    """Starts from the values in use. `centre` is that of the prior.

    Rows that even the fit misses by far would mislead the filter for long after, so it is done again without them.
    """
    fit, errors = yield from _descended(replays, in_use, centre)
    strays = [*map(_strays, errors, replays)]
    if any(each.any() for each in strays):
        fit, _ = yield from _descended([*map(Replay.broken_at, replays, strays)], in_use, centre)
    return fit


def _strays(errors: Array, replay: Replay) -> Mask:
    sizes = np.abs(errors[0, 0])
    is_stray = (sizes > STRAY * np.maximum(_scale(errors)[0], replay.tuning.noises)).any(axis=1)
    return np.asarray(is_stray & (sizes.max(initial=0, where=np.isfinite(sizes)) > 1e-6 * np.abs(replay.course).max()))


def _descended(
    replays: Sequence[Replay], in_use: Mapping[str, float], centre: Mapping[str, float]
) -> Work[tuple[Fit, list[Array]]]:
    names, signs = list(in_use), np.sign(list(in_use.values()))
    expected = np.log([abs(centre[name]) for name in names])

    def tried(logs: Vector) -> Work[Trial]:
        variants = signs * np.exp(logs + NUDGE * np.eye(len(logs) + 1, len(logs), -1))
        found = []
        for replay in replays:
            found.append((yield from replay.errors(dict(zip(names, variants.T, strict=True)))))
        return Trial(logs, [errors for errors, _ in found], [course for _, course in found])

    def cost(trial: Trial) -> float:
        return _loss(trial, first, scales) + float(((trial.logs - expected) ** 2).sum()) / (2 * PRIOR**2)

    first = best = yield from tried(np.log(np.abs(list(in_use.values()))))
    if not all(np.isfinite(course).all() for course in first.courses):
        raise Diverged
    least = [
        np.maximum(FINEST * _scale(errors), each.tuning.noises)
        for errors, each in zip(first.errors, replays, strict=True)
    ]
    scales, near, reach = (
        [np.maximum(_scale(errors), floor) for errors, floor in zip(first.errors, least, strict=True)],
        first,
        LONGEST_STEP,
    )
    for _ in range(NEAR_STEPS):  # errors one row ahead have no false valleys where a plant swings
        information, pull = _normal_equations(
            [each[:, :1] for each in near.errors], [each[:1] / LEADS**0.5 for each in scales]
        )
        step = np.linalg.solve(information, pull + (expected - near.logs) / PRIOR**2)
        if (length := np.abs(step).max()) < FAR_OFF:
            break
        near = yield from tried(near.logs + step * min(LONGEST_STEP / length, 1))
        best = near if cost(near) < cost(best) else best
    for _ in range(MOST_STEPS):
        for replay, course in zip(replays, best.courses, strict=True):
            replay.course = course
        scales = [np.maximum(_scale(errors), floor) for errors, floor in zip(best.errors, least, strict=True)]
        information, pull = _normal_equations(best.errors, scales)
        step = np.linalg.solve(information, pull + (expected - best.logs) / PRIOR**2)
        yield 200 + sum(each.size for each in best.errors) / 30
        if (length := np.abs(step).max()) < SETTLED:
            break
        trial = yield from tried(best.logs + step * min(reach / length, 1))
        best, reach = (trial, reach) if cost(trial) < cost(best) else (best, min(reach, length) / 3)
    values, spreads = signs * np.exp(best.logs), np.sqrt(np.diag(np.linalg.inv(information)))
    fit = Fit(
        dict(zip(names, values.tolist(), strict=True)),
        dict(zip(names, spreads.tolist(), strict=True)),
        _loss(best, first, scales) < _loss(first, first, scales),
        [new[-1] - old[-1] for new, old in zip(best.courses, first.courses, strict=True)],
    )
    return fit, best.errors


def _scale(errors: Array) -> Array:
    """Gives the errors' typical size for each lead and sensor, which is never 0."""
    sizes = np.sort(np.abs(errors[0]), axis=1)
    places = (TYPICAL * np.isfinite(sizes).sum(axis=1, keepdims=True)).astype(int)
    return np.asarray(np.fmax(np.take_along_axis(sizes, places, 1), 1e-12))


def _loss(trial: Trial, first: Trial, scales: Sequence[Array]) -> float:
    """It is NaN if a prediction has failed that the first trial could make."""
    each = zip(trial.errors, first.errors, scales, strict=True)
    sizes = [(errors[0] / (OUTLYING * scale))[np.isfinite(known[0])] for errors, known, scale in each]
    return float(np.log1p(np.concatenate(sizes) ** 2).sum()) * OUTLYING**2 / (2 * OVERLAP)


def _normal_equations(found: Sequence[Array], scales: Sequence[Array]) -> tuple[Matrix, Vector]:
    """Gives the information, with the prior's, and the pull of the errors."""
    scaled = np.hstack([(errors / scale).reshape(len(errors), -1) for errors, scale in zip(found, scales, strict=True)])
    errors, *nudged = scaled[:, np.isfinite(scaled).all(axis=0)]
    slopes, weights = (np.array(nudged) - errors) / NUDGE, 1 / (OVERLAP * (1 + (errors / OUTLYING) ** 2))
    return (slopes * weights) @ slopes.T + np.eye(len(slopes)) / PRIOR**2, -(slopes * weights) @ errors
