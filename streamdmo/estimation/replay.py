"""Runs the filter over a record for several sets of constants, and gives the errors of its predictions.

The model is linearized along one course of estimates, so that all rows are stepped at once. For a linear model that
is exact. For another, each run moves the course to the filter's own, as Gauss and Newton's method does.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Cube, Mask, Matrix, Vector
from ..model.dynamics.signals import Signals
from ..work import Work
from .kalman import narrowed, spread
from .process import Process, applied
from .record import Rows

LEADS = 12  # rows ahead. Errors one row ahead would fit the plant's quickest part, which matters least to a plan
MOST_LEADS = 100  # where readings are rare
PIECE = 3000.0  # microseconds of work between pauses


class Tuning(NamedTuple):
    intensities: Vector
    first_covariance: Matrix
    noises: Vector  # of the sensors
    limits: Matrix


class Replay:
    def __init__(
        self, process: Process, signals: Signals, rows: Rows, tuning: Tuning, names: Mapping[str, str]
    ) -> None:
        """`names` are those of the constants that are tried, by their names in the rates."""
        self._names = names
        self._process, self._signals, self.rows, self.tuning = process, signals, rows, tuning
        self.course = rows.estimates  # what the model is linearized along
        self._gains: Cube | None = None  # they stay those of the first constants, so that errors can be compared
        self._is_start = np.isnan(rows.hours)
        gaps = np.diff(np.flatnonzero(np.isfinite(rows.readings).any(axis=1)))
        self.leads = int(np.clip(2 * np.median(gaps), LEADS, MOST_LEADS)) if len(gaps) else LEADS

    def broken_at(self, is_start: Mask) -> "Replay":
        """Gives a replay in which these rows only start it anew."""
        return Replay(self._process, self._signals, self.rows.broken_at(is_start), self.tuning, self._names)

    def errors(self, constants: Mapping[str, Vector]) -> Work[tuple[Array, Matrix]]:
        """Gives reading less prediction, by set of constants, lead, row and sensor; and the first set's course."""
        gaps, slopes = yield from self._linearized(constants)
        if self._gains is None:
            self._gains = yield from self._riccati(slopes[0])
        measured, count = self._process.measured, len(self.course)
        misses = self.rows.readings - self.course[:, measured]
        remaining = np.eye(self._process.size) - self._gains @ np.eye(self._process.size)[measured]
        carried, added = remaining @ slopes, applied(remaining, gaps) + applied(self._gains, np.nan_to_num(misses))
        offsets = np.zeros(gaps.shape)  # of the filtered states from the course
        for row in range(count):
            offsets[:, row] = (carried[:, row] @ offsets[:, row - 1, :, None])[..., 0] + added[:, row]
            if row % 500 == 499:
                yield PIECE
        course, is_origin = self.course + offsets[0], np.isfinite(misses).sum(axis=1) > 0
        errors = np.full((len(gaps), self.leads, *misses.shape), np.nan)
        for lead in range(1, min(self.leads + 1, count)):
            offsets = gaps[:, lead:] + applied(slopes[:, lead:], offsets[:, :-1])
            is_origin = is_origin[:-1] & ~self._is_start[lead:]
            errors[:, lead - 1, lead:] = np.where(is_origin[:, None], misses[lead:] - offsets[..., measured], np.nan)
            yield 30 + offsets.size / 30
        return errors, course

    def _linearized(self, constants: Mapping[str, Vector]) -> Work[tuple[Cube, Array]]:
        """Gives by how much each row's step ends off the course, and its derivative."""
        process, rows, starts = self._process, self.rows, np.roll(self.course, 1, axis=0)
        inputs = self._signals.inputs(
            rows.signals, {name: constants[own][:, None] for name, own in self._names.items()}
        )
        gaps, slopes = np.zeros((len(inputs), *starts.shape)), np.zeros((len(inputs), *starts.shape, process.size))
        gaps[:, self._is_start] = (rows.estimates - self.course)[self._is_start]
        stepped, piece = np.flatnonzero(~self._is_start), max(int(PIECE / process.work), 1)
        for variant, own in enumerate(inputs):
            for some in np.split(stepped, range(piece, len(stepped), piece)):
                ends, slopes[variant, some] = process.step(
                    starts[some], own[some], rows.hours[some], self.tuning.limits
                )
                gaps[variant, some] = ends - self.course[some]
                yield 100 + len(some) * process.work
        return gaps, slopes

    def _riccati(self, slopes: Cube) -> Work[Cube]:
        """Gives each row's gains, for all its readings at once."""
        measured, tuning, covariance = self._process.measured, self.tuning, self.tuning.first_covariance
        gains = np.zeros((len(slopes), self._process.size, len(measured)))
        for row, (hours, readings) in enumerate(
            zip(self.rows.hours.tolist(), self.rows.readings.tolist(), strict=True)
        ):
            is_start = hours != hours
            covariance = (
                tuning.first_covariance if is_start else spread(covariance, slopes[row], tuning.intensities, hours)
            )
            for sensor in (sensor for sensor, reading in enumerate(readings) if reading == reading):
                gain, covariance = narrowed(covariance, measured[sensor], tuning.noises[sensor] ** 2)
                if sensor:
                    gains[row] -= gain[:, None] * gains[row, measured[sensor]]
                gains[row, :, sensor] = gain
            if row % 100 == 99:
                yield PIECE
        return gains
