"""When remembered values start again: with a day, a week or a month, or at a deadline. Times are Unix time."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from ...arrays import Value
from ...model.fleets import resized
from ...model.horizon import DAY, HOUR
from ...names import name_of
from ..inputs import Correction, Environment, Input, Plant
from .span import listed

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


def joined(resets: Mapping[str, Value], later: Mapping[str, Value]) -> dict[str, Value]:
    both = {name: np.where(np.isnan(later[name]), resets[name], later[name]) for name in resets.keys() & later.keys()}
    return {**resets, **later, **both}


class Resets:
    """Each method gives the remembered values that are set anew, with their values: NaN for a unit that is not."""

    def __init__(self, plant: Plant, saved: Mapping[str, Any]) -> None:
        self._plant, self._since = plant, {name: each.since for name, each in plant.inputs.items() if each.since}
        # A time is one number, or one for each unit. A deadline's stays once it has passed.
        self._times: dict[str, Any] = {
            name: np.array(saved[name], float)[()] for name in saved.keys() & self._since.keys()
        }
        for name, at in self._times.items():
            if at.shape not in ((), units := np.shape(plant.initial[name])[-1:]):
                self._times[name] = resized(at, np.full(units, np.nan))[()]
        self._periods = {
            name: Period(kind, saved.get(name))
            for name, kind in self._since.items()
            if kind in PERIODS and not self._is_deadline(name)
        }
        self._corrected: dict[str, Correction] = {}

    def export(self) -> dict[str, Any]:
        return {name: listed(at) for name, at in self._times.items()}

    def next_after(self, wall: float) -> float:
        times = (at.min(initial=math.inf, where=at > wall) if np.ndim(at) else at for at in self._times.values())
        return float(min((at for at in times if at > wall), default=math.inf))

    def passed(self, environment: Environment, start: float, end: float, until: float) -> dict[str, Value]:
        """Of many that are to come before `until`, only the last matter."""
        resets = {}
        for name, at in list(self._times.items()):
            if np.any(has_passed := (start < at) & (at <= end)):
                after = max(end, until - PERIODS.get(self._since[name], PERIODS["day"]))
                if self._turns(name, after) or name not in self._periods:
                    resets[name] = self._initial(name, has_passed)
                due = self._time(name, environment, after)
                self._times[name] = np.where(has_passed & ~np.isnan(due), due, at)[()]
        return resets

    def follow(self, environment: Environment, wall: float) -> dict[str, Value]:
        """Heeds an environment's deadlines and corrections."""
        resets: dict[str, Value] = {}
        for name in self._since:
            has_turned = self._turns(name, wall)
            if not np.isnan(due := self._time(name, environment, wall)).all():
                known = self._times.get(name, due)
                if np.any(is_another := has_turned | (np.abs(due - known) > self._leeway(name))):
                    resets[name] = self._initial(name, is_another)
                self._times[name] = np.where(np.isnan(due), known, due)[()]
        for label, correction in environment.corrections.items():
            if correction is not self._corrected.get(label):
                self._corrected[label] = correction
                resets = joined(resets, {name_of(label): correction.value})
        return resets

    def _initial(self, name: str, is_reset: Any) -> Value:
        return self._plant.initial[name] if np.all(is_reset) else np.where(is_reset, self._plant.initial[name], np.nan)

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

    def _time(self, name: str, environment: Environment, wall: float) -> Any:
        """Gives NaN where there is none."""
        since, slots = self._since[name], environment.slots
        if not slots:
            return np.nan
        if self._is_deadline(name):
            if not (deadline := environment.deadlines.get(since)):
                return np.nan
            known = self._times.get(name, wall)  # a daily one stays the same day's, if the clock has gone back
            is_one = not (np.ndim(deadline.at) or np.ndim(known))
            is_same = is_one and deadline.daily and known > wall and deadline.next(slots.zone, known - MOVED) == known
            return known if is_same else deadline.next(slots.zone, wall)
        if name in self._periods:
            return self._periods[name].end or np.nan
        hours = environment.watch(f"parameters.{name}.since", None)
        return (
            np.nan if hours is None else np.where(np.isfinite(hours), slots.start + HOUR * hours, np.nan).squeeze()[()]
        )
