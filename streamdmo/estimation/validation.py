"""Fits a whole recording but for its end, on which the fit is then compared with the guesses."""

from typing import NamedTuple

import numpy as np

from ..work import finished
from .estimator import Estimator, Group
from .fit import Diverged, Fit, fitted

HELD_OUT, FEWEST_ROWS = 0.25, 12
ROUNDS = 4  # each judges errors by the size that the last one left


class Validation(NamedTuple):
    fit: Fit
    rows: tuple[int, int]  # with a reading: those that were fitted to, and those held out
    errors: dict[str, tuple[float, float]]  # by state, the root mean square of the guesses' and of the fit's
    leads: int


@np.errstate(all="ignore")
def validated(estimator: Estimator, group: Group) -> Validation:
    """Raises `ValueError` if the record is too short, or if the model cannot follow it."""
    records = [(each, each.record.rows) for each in group.observers if each.record and each.record.added]
    read = [np.flatnonzero(~np.isnan(rows.readings).all(axis=1)) for _, rows in records]
    if (count := max(map(len, read), default=0)) < FEWEST_ROWS:
        raise ValueError(f"{count} slot(s) have a reading that can be used, and it takes at least {FEWEST_ROWS}")
    ends = [int(each[int((1 - HELD_OUT) * len(each))]) if len(each) else 0 for each in read]
    values = guesses = {name: estimator.guesses[name] for name in group.names}
    errors: dict[str, tuple[float, float]] = {}
    try:
        for _ in range(ROUNDS):
            early = [each.replay(rows.part(slice(end))) for (each, rows), end in zip(records, ends, strict=True) if end]
            values = (fit := finished(fitted(early, values, guesses))).values
    except (Diverged, np.linalg.LinAlgError):
        raise ValueError("with these guesses the model's predictions are not finite") from None
    for (observer, rows), end in zip(records, ends, strict=True):
        sizes = []
        for constants in (guesses, values):
            replay, one = observer.replay(rows), {name: np.array([each]) for name, each in constants.items()}
            replay.course = finished(replay.errors(one))[1]
            squares = finished(replay.errors(one))[0][0, :, end:] ** 2
            sizes.append(np.sqrt(np.nansum(squares, axis=(0, 1)) / (~np.isnan(squares)).sum(axis=(0, 1))).tolist())
        errors |= dict(zip(observer.comparisons, zip(*sizes, strict=True), strict=True))
    if not np.isfinite([each[0] for each in errors.values()]).any():
        raise ValueError(f"no reading at its end comes within {replay.leads} slots of another")
    return Validation(fit, (kept := int((1 - HELD_OUT) * count), count - kept), errors, replay.leads)
