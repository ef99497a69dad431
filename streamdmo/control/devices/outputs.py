"""Decides what each device should have. The first that fits:

its fallback once, then nothing   it is not `enabled`
its fallback, or nothing          there is no current decision for it, or its value is not a number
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


class Move(NamedTuple):
    setpoint: Setpoint
    at: float


class Outputs:
    def __init__(self, devices: Mapping[str, Device]) -> None:
        self._devices = devices
        self.setpoints: Mapping[str, Setpoint] = {}  # by topic
        self.fallbacks: Mapping[str, Setpoint] = {}  # what they should have without a decision
        self.review_at = math.inf  # when a setpoint that waits may go out
        self.x: Vector | None = None  # the latest decision that was carried out
        self._fallbacks = {topic: each.fallback_setpoint() for topic, each in devices.items()}
        self._moves: dict[str, Move] = {}  # each one's latest

    def resume(self, moves: Mapping[str, Move]) -> None:
        """Takes up what an earlier controller sent, so that a restart cuts no `min_interval` short."""
        self._moves = {**moves, **self._moves}

    def update(
        self, decided: Plan | None, own: Mapping[str, Plan | None], disabled: Collection[str], now: float
    ) -> None:
        """Some devices have their `own` plan, or none, in place of the one that was decided."""
        self.x, self.review_at = decided.x if decided else self.x, math.inf
        plans = {id(each): each for each in (decided, *own.values()) if each and self._devices}
        all_bounds = {key: each.definition.bounds_at(each.parameters) for key, each in plans.items()}
        before, setpoints, fallbacks = self.setpoints, {}, {}
        for topic, device in self._devices.items():
            plan = decided and own.get(topic, decided)
            bounds = all_bounds[id(plan)] if plan else np.empty((2, 0))
            last, fallback = before.get(topic), self._fallbacks[topic]
            if topic in disabled:
                fallback = fallback._replace(is_final=True) if fallback and last else None
                setpoints[topic] = fallback
            elif not (plan and (new := device.setpoint(plan.x, plan.definition, bounds, plan.derived))):
                setpoints[topic] = fallback
            elif last and _is_within_deadband(device, last, new, plan, bounds):
                setpoints[topic] = last
            else:
                setpoints[topic] = self._in_turn(topic, new, now)
            fallbacks[topic], new, move = fallback, setpoints[topic], self._moves.get(topic)
            if new and move:
                self._moves[topic] = Move(new, move.at if move.setpoint.payload == new.payload else now)
            elif new:  # a fallback at the start keeps no setpoint waiting
                self._moves[topic] = Move(new, -math.inf if new.is_fallback else now)
        self.setpoints = {topic: each for topic, each in setpoints.items() if each}
        self.fallbacks = {topic: each for topic, each in fallbacks.items() if each}

    def _in_turn(self, topic: str, new: Setpoint, now: float) -> Setpoint:
        """Gives what the device had, until its `min_interval` has passed."""
        move = self._moves.get(topic)
        if not move or move.setpoint.payload == new.payload:
            return new
        if (free_at := move.at + self._devices[topic].min_interval) <= now or move.at > now:
            return new
        self.review_at = min(self.review_at, free_at)
        return move.setpoint


def _is_within_deadband(device: Device, last: Setpoint, new: Setpoint, plan: Plan, bounds: Matrix) -> bool:
    if new.payload == last.payload or new.others != last.others or last.is_fallback or new.value == 0:
        return False
    return abs(new.value - last.value) < device.deadband and not _meets_bound(device, last, plan, bounds)


def _meets_bound(device: Device, last: Setpoint, plan: Plan, bounds: Matrix) -> bool:
    """Tells whether all that drives a device is at a bound or off, or a bound has moved past what it was sent."""
    if not device.derived and not bounds[0, device.column] <= last.value <= bounds[1, device.column]:
        return True
    x = plan.x[columns := device.columns(plan.definition)]
    return len(x) > 0 and bool(((x == bounds[:, columns]).any(axis=0) | (x == 0)).all())
