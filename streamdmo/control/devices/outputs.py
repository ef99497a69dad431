"""Decides what each device should have. The first that fits:

its fallback once, then nothing   it is not `enabled`
its fallback, or nothing          there is no current decision, or its value is not a number
what it had                       the move is within its `deadband`, or its `min_interval` has not passed
its setpoint                      otherwise
"""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Matrix, Parameters, Vector
from ...model.definition import Definition
from .device import Device, Setpoint


class Plan(NamedTuple):
    """A current decision, in its environment."""

    x: Vector
    derived: Mapping[str, Array]
    definition: Definition
    parameters: Parameters


class Outputs:
    def __init__(self, devices: Mapping[str, Device]) -> None:
        self._devices = devices
        self.setpoints: Mapping[str, Setpoint] = {}  # by topic
        self.sent: Mapping[str, float] = {}  # the last value that each has had
        self.fallbacks: Mapping[str, Setpoint] = {}  # what they should have without a decision
        self.review_at = math.inf  # when a setpoint that waits may go out
        self.x: Vector | None = None  # the latest decision that was carried out
        self._fallbacks = {topic: each.fallback_setpoint() for topic, each in devices.items()}
        self._moved_at: dict[str, float] = {}

    def update(self, plan: Plan | None, disabled: Collection[str], now: float) -> None:
        self.x, self.review_at = plan.x if plan else self.x, math.inf
        bounds = plan.definition.bounds_at(plan.parameters) if plan and self._devices else np.empty((2, 0))
        before, setpoints, fallbacks = self.setpoints, {}, {}
        for topic, device in self._devices.items():
            last, fallback = before.get(topic), self._fallbacks[topic]
            if topic in disabled:
                fallback = fallback._replace(is_final=True) if fallback and last else None
                setpoints[topic] = fallback
            elif not (plan and (new := device.setpoint(plan.x, plan.definition, bounds, plan.derived))):
                setpoints[topic] = fallback
            elif last and self._keeps(topic, last, new, plan, bounds, now):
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

    def _keeps(self, topic: str, last: Setpoint, new: Setpoint, plan: Plan, bounds: Matrix, now: float) -> bool:
        device = self._devices[topic]
        if new.payload == last.payload:
            return False
        is_small = abs(new.value - last.value) < device.deadband and new.others == last.others and not last.is_fallback
        if is_small and new.value != 0 and not _meets_bound(device, last, plan, bounds):
            return True
        if (free_at := self._moved_at.get(topic, -math.inf) + device.min_interval) > now:
            self.review_at = min(self.review_at, free_at)
        return free_at > now


def _meets_bound(device: Device, last: Setpoint, plan: Plan, bounds: Matrix) -> bool:
    """Tells whether all that drives a device is at a bound or off, or a bound has moved past what it was sent."""
    if not device.derived and not bounds[0, device.column] <= last.value <= bounds[1, device.column]:
        return True
    x = plan.x[columns := device.columns(plan.definition)]
    return len(x) > 0 and bool(((x == bounds[:, columns]).any(axis=0) | (x == 0)).all())
