"""When remembered values start again: with a day, a week or a month, or at a deadline. Times are Unix time."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta, tzinfo

import numpy as np

from ...arrays import Value
from ...model.horizon import DAY, HOUR
from ..inputs import Correction, Environment, Input, Plant

PERIODS = {"day": 25 * HOUR, "week": 7 * DAY + HOUR, "month": 31 * DAY + HOUR}  # each at its longest
MOVED = 0.5  # seconds by which a deadline must move to count as another


def next_start(period: str, zone: tzinfo, wall: float) -> float:
    """Gives the start of the next day, week from Monday, or month."""
    today = datetime.fromtimestamp(wall // 1, zone).replace(hour=0, minute=0, second=0, fold=0)
    if period == "month":
        return (today.replace(day=28) + timedelta(4)).replace(day=1).timestamp()
    return (today + timedelta(7 - today.weekday() if period == "week" else 1)).timestamp()


class Period:
    """The day, week or month that is running. A clock that is set back, and then right again, does not end it."""

    def __init__(self, kind: str, end: float | None = None) -> None:
        self._kind, self.end = kind, end
        self._former = -math.inf  # its end before the clock went far back

    def has_turned(self, zone: tzinfo, wall: float) -> bool:
        """Moves on to this time, and tells whether another period has begun."""
        end = self.end
        if end is not None and wall < end < wall + 2 * PERIODS[self._kind]:
            return False
        self.end = next_start(self._kind, zone, wall)
        if end is not None and wall < end:
            self._former = max(self._former, end)
        elif self.end == self._former:
            self._former = -math.inf
            return False
        return end is not None and wall >= end


class Resets:
    """Each method gives the remembered values that are set anew, with what they are set to."""

    def __init__(self, plant: Plant, saved: Mapping[str, float]) -> None:
        self._plant, self._since = plant, {name: each.since for name, each in plant.inputs.items() if each.since}
        self.times = {name: saved[name] for name in saved.keys() & self._since.keys()}  # a deadline's stays once passed
        self._periods = {
            name: Period(kind, saved.get(name))
            for name, kind in self._since.items()
            if kind in PERIODS and not self._is_deadline(name)
        }
        self._corrected: dict[str, Correction] = {}

    def next_after(self, wall: float) -> float:
        return min((at for at in self.times.values() if at > wall), default=math.inf)

    def passed(self, environment: Environment, start: float, end: float, until: float) -> dict[str, Value]:
        """Of many that are to come before `until`, only the last matter."""
        resets = {}
        for name in [name for name, at in self.times.items() if start < at <= end]:
            after = max(end, until - PERIODS.get(self._since[name], PERIODS["day"]))
            if self._turns(name, after) or name not in self._periods:
                resets[name] = self._plant.initial[name]
            self.times[name] = self._time(name, environment, after) or self.times[name]
        return resets

    def follow(self, environment: Environment, wall: float) -> dict[str, Value]:
        """Heeds an environment's deadlines and corrections."""
        resets: dict[str, Value] = {}
        for name in self._since:
            has_turned = self._turns(name, wall)
            if (due := self._time(name, environment, wall)) is not None:
                if has_turned or abs(due - self.times.get(name, due)) > self._leeway(name):
                    resets[name] = self._plant.initial[name]
                self.times[name] = due
        for name, correction in environment.corrections.items():
            if correction is not self._corrected.get(name):
                self._corrected[name], resets[name] = correction, correction.value
        return resets

    def _turns(self, name: str, wall: float) -> bool:
        horizon = self._plant.horizon
        return horizon is not None and name in self._periods and self._periods[name].has_turned(horizon.zone, wall)

    def _is_deadline(self, name: str) -> bool:
        return self._plant.inputs.get(self._since[name], Input()).kind == "deadline"

    def _leeway(self, name: str) -> float:
        """Gives by how much its time may move and still be the same. Hours from slot 0 move on with each slot."""
        if self._is_deadline(name):
            return MOVED
        return (
            MOVED + self._plant.horizon.step if self._plant.horizon and self._since[name] not in PERIODS else math.inf
        )

    def _time(self, name: str, environment: Environment, wall: float) -> float | None:
        since, slots = self._since[name], environment.slots
        if not slots:
            return None
        if self._is_deadline(name):
            if not (deadline := environment.deadlines.get(since)):
                return None
            known = self.times.get(name, wall)  # a daily one stays the same day's, if the clock has gone back
            is_same = deadline.daily and known > wall and deadline.next(slots.zone, known - MOVED) == known
            return known if is_same else deadline.next(slots.zone, wall)
        if name in self._periods:
            return self._periods[name].end
        hours = environment.watch(f"parameters.{name}.since", None)
        return None if hours is None or not np.isfinite(hours).all() else slots.start + HOUR * float(hours.item())
