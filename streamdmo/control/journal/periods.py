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


def period_end(period: str, zone: tzinfo, wall: float, known: float | None) -> float:
    """Gives the end of the period that is running. A clock that is set back into an earlier one does not end it."""
    is_known = known is not None and wall < known < wall + 2 * PERIODS[period]
    return known if known is not None and is_known else next_start(period, zone, wall)


class Resets:
    """Each method gives the remembered values that are set anew, with what they are set to."""

    def __init__(self, plant: Plant, saved: Mapping[str, float]) -> None:
        self._plant, self._since = plant, {name: each.since for name, each in plant.inputs.items() if each.since}
        self.times = {name: saved[name] for name in saved.keys() & self._since.keys()}  # a deadline's stays once passed
        self._corrected: dict[str, Correction] = {}

    def next_after(self, wall: float) -> float:
        return min((at for at in self.times.values() if at > wall), default=math.inf)

    def passed(self, environment: Environment, start: float, end: float, until: float) -> dict[str, Value]:
        """Of many that are to come before `until`, only the last matter."""
        due = [name for name, at in self.times.items() if start < at <= end]
        for name in due:
            after = max(end, until - PERIODS.get(self._since[name], PERIODS["day"]))
            self.times[name] = self._time(name, environment, after) or self.times[name]
        return {name: self._plant.initial[name] for name in due}

    def follow(self, environment: Environment, wall: float) -> dict[str, Value]:
        """Heeds an environment's deadlines and corrections."""
        resets: dict[str, Value] = {}
        for name in self._since:
            if (due := self._time(name, environment, wall)) is not None:
                if abs(due - self.times.get(name, due)) > self._leeway(name):
                    resets[name] = self._plant.initial[name]
                self.times[name] = due
        for name, correction in environment.corrections.items():
            if correction is not self._corrected.get(name):
                self._corrected[name], resets[name] = correction, correction.value
        return resets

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
            return environment.deadlines[since].next(slots.zone, wall) if since in environment.deadlines else None
        if since in PERIODS:
            return period_end(since, slots.zone, wall, self.times.get(name))
        hours = environment.watch(f"parameters.{name}.since", None)
        return None if hours is None or not np.isfinite(hours).all() else slots.start + HOUR * float(hours.item())
