"""Decides what each device should have. The first that fits:

its fallback once, then nothing   it is not `enabled`
its fallback, or nothing          there is no current decision, or its value is not a number
what it had                       the move is within its `deadband`, or its `min_interval` has not passed
its setpoint                      otherwise
"""

import math
from collections.abc import Mapping

import numpy as np

from ..arrays import Array, Matrix, Vector
from .device import Device, Setpoint
from .environment import Environment
from .plant import Plant


class Outputs:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.setpoints: Mapping[str, Setpoint] = {}  # by topic
        self.sent: Mapping[str, float] = {}  # the last value that each has had
        self.fallbacks: Mapping[str, Setpoint] = {}  # what they should have without a decision
        self.review_at = math.inf  # when a setpoint that waits may go out
        self.x: Vector | None = None  # the latest decision that was carried out
        self._fallbacks = {topic: each.fallback_setpoint() for topic, each in plant.devices.items()}
        self._moved_at: dict[str, float] = {}

    def update(self, environment: Environment, x: Vector | None, derived: Mapping[str, Array], now: float) -> None:
        """`x` is the current decision, if there is one."""
        self.x, self.review_at = self.x if x is None else x, math.inf
        if not self._plant.devices:
            return
        definition, enabled, before = environment.definition, self._enabled(environment), self.setpoints
        bounds = definition.bounds if x is None else definition.bounds_at(environment.parameters)
        setpoints, fallbacks = {}, {}
        for topic, device in self._plant.devices.items():
            last, fallback = before.get(topic), self._fallbacks[topic]
            if not enabled.get(device.enabled, True):
                fallback = fallback._replace(is_final=True) if fallback and last else None
                setpoints[topic] = fallback
            elif x is None or not (new := device.setpoint(x, definition, bounds, derived)):
                setpoints[topic] = fallback
            elif last and self._keeps(topic, last, new, x, bounds, now):
                setpoints[topic] = last
            else:
                setpoints[topic] = new
            fallbacks[topic], new = fallback, setpoints[topic]
            is_first_fallback = not last and new and new.is_fallback
            if new and not is_first_fallback and not (last and last.payload == new.payload):
                self._moved_at[topic] = now
        self.setpoints = {topic: each for topic, each in setpoints.items() if each}
        self.sent = {**self.sent, **{topic: each.value for topic, each in self.setpoints.items()}}
        self.fallbacks = {topic: each for topic, each in fallbacks.items() if each}

    def _keeps(self, topic: str, last: Setpoint, new: Setpoint, x: Vector, bounds: Matrix, now: float) -> bool:
        device = self._plant.devices[topic]
        if new.payload == last.payload:
            return False
        is_small = abs(new.value - last.value) < device.deadband and new.others == last.others and not last.is_fallback
        if is_small and new.value != 0 and not self._meets_bound(device, last, x, bounds):
            return True
        if (free_at := self._moved_at.get(topic, -math.inf) + device.min_interval) > now:
            self.review_at = min(self.review_at, free_at)
        return free_at > now

    def _meets_bound(self, device: Device, last: Setpoint, x: Vector, bounds: Matrix) -> bool:
        """Whether all that drives it is at a bound or off, or a bound has moved past what it was sent."""
        columns = self._plant.columns_of(device, self._plant.definition)
        if not device.derived and not bounds[0, device.column] <= last.value <= bounds[1, device.column]:
            return True
        return len(columns) > 0 and bool(((x[columns] == bounds[:, columns]).any(axis=0) | (x[columns] == 0)).all())

    def _enabled(self, environment: Environment) -> dict[str | None, bool]:
        """By key. A device is left alone until its expression can be worked out."""
        keys = {each.enabled for each in self._plant.devices.values() if each.enabled}
        values = {key: environment.watch(key, self.x) for key in keys}
        return {key: value is not None and bool(np.nan_to_num(value.flat[0])) for key, value in values.items()}
