"""The slots that a plan is made for."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Value, Vector
from .ranges import Domain

DAY, HOUR = 86_400, 3600
UNTIMED = -1  # the time axis of a value that has none, though it is as long as the horizon
CLOCK_NAMES = ("hour", "weekday")


def iso_time(seconds: float, timespec: str = "auto") -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec=timespec).replace("+00:00", "Z")


@dataclass(frozen=True)
class Slots:
    """Equal steps of real time, so that a day on which the clocks change has more or fewer of them."""

    start: float  # Unix time
    step: int
    steps: int
    zone: tzinfo
    is_time_first: bool = False

    @cached_property
    def edges(self) -> Vector:
        return self.start + self.step * np.arange(self.steps + 1.0)

    @cached_property
    def clock(self) -> dict[str, Vector]:
        """For each slot's start, its local hour with the minutes as a fraction, and its day from 0 for Monday."""
        local = [datetime.fromtimestamp(edge, self.zone) for edge in self.edges[:-1].tolist()]
        hour = np.array([each.hour + each.minute / 60 + each.second / HOUR for each in local])
        weekday = np.array([each.weekday() for each in local], float)
        hour.flags.writeable = weekday.flags.writeable = False
        return dict(zip(CLOCK_NAMES, (hour, weekday), strict=True))

    @property
    def label(self) -> str:
        return iso_time(self.start)

    def steps_since(self, start: float) -> int:
        return round((self.start - start) / self.step)


class Horizon(NamedTuple):
    step: int
    steps: int
    zone: tzinfo
    is_time_first: bool = False  # in a square matrix, as where a fleet has as many units as there are slots

    @property
    def constants(self) -> dict[str, float | Vector]:
        ahead = np.arange(self.steps) * self.step / HOUR
        ahead.flags.writeable = False
        return {"dt": self.step / HOUR, "ahead": ahead}

    def at(self, wall: float) -> Slots:
        """Slot 0 holds this time, and begins when the local clock last showed a multiple of the step."""
        return _slots_at(self, int(wall // 1))


@lru_cache(maxsize=8)
def _slots_at(horizon: Horizon, second: int) -> Slots:
    local = datetime.fromtimestamp(second, horizon.zone)
    past = (second + int((local.utcoffset() or timedelta()).total_seconds())) % horizon.step
    # The clocks may have changed since.
    shown = (local - timedelta(seconds=past)).replace(fold=local.fold).timestamp()
    return Slots(shown if shown <= second < shown + horizon.step else second - past, *horizon)


class Deadline(NamedTuple):
    """For a parameter with several elements its fields are arrays, with NaN where one has none."""

    at: Any  # Unix time; or, if it is daily, seconds after local midnight
    daily: Any = False

    def next(self, zone: tzinfo, wall: float) -> Any:
        """Its Unix time. A daily one is always the next, which in an hour that the clocks repeat may be the second."""
        if np.ndim(self.at):
            daily, places = np.unique(self.at[self.daily], return_inverse=True)
            found = self.at.copy()
            found[self.daily] = np.array([Deadline(each, True).next(zone, wall) for each in daily.tolist()])[places]
            return found
        if not self.daily:
            return self.at
        midnight = datetime.fromtimestamp(wall // 1, zone).replace(hour=0, minute=0, second=0, fold=0)
        times = [(midnight + timedelta(day, self.at)).replace(fold=fold) for day in (0, 1) for fold in (0, 1)]
        return next(at for at in map(datetime.timestamp, times) if at > wall)

    def hours(self, slots: Slots, wall: float) -> Any:
        """From the start of slot 0."""
        return (self.next(slots.zone, wall) - slots.start) / HOUR


def time_axis(shape: tuple[int, ...], horizon: Horizon | Slots | None, domain: Domain | None = None) -> int | None:
    """The one that a variable declares, or else the last that is as long as the horizon."""
    if domain and domain.time_axis is not None:
        return None if domain.time_axis == UNTIMED else domain.time_axis
    pick = min if horizon and horizon.is_time_first else max
    return pick((axis for axis, size in enumerate(shape) if horizon and size == horizon.steps), default=None)


def in_first_slot(value: Value, horizon: Horizon | None, domain: Domain | None = None) -> Array:
    value = np.asarray(value)
    axis = time_axis(value.shape, horizon, domain)
    return value if axis is None else np.asarray(value.take(0, axis))
