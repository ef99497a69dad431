"""Decides when a setpoint goes out.

It does when it differs from what the device last got, when `repeat` seconds have passed, and when the device may
have been left alone: after a time without a decision, and on each new connection.
"""

import math
from collections.abc import Mapping

from .device import Device, Setpoint


class Schedule:
    def __init__(self, devices: Mapping[str, Device]) -> None:
        self._devices = devices  # by topic
        self._wanted: Mapping[str, Setpoint] = {}
        self._sent: dict[str, tuple[bytes, float]] = {}

    def due(self, wanted: Mapping[str, Setpoint], now: float) -> dict[str, Setpoint]:
        """Gives the setpoints to send now. Until one of them is `delivered`, what its device has is unknown."""
        resumed = [on for on, was in self._wanted.items() if was.is_fallback and not wanted.get(on, was).is_fallback]
        self._wanted = wanted
        due = {topic: each for topic, each in wanted.items() if topic in resumed or self._due_at(topic) <= now}
        self._sent = {topic: sent for topic, sent in self._sent.items() if topic in wanted and topic not in due}
        return due

    def delivered(self, topic: str, payload: bytes, now: float) -> None:
        self._sent[topic] = payload, now

    def follow(self, devices: Mapping[str, Device]) -> None:
        """Goes on with other devices. Those that stay keep what they were sent."""
        self._devices, self._wanted = devices, {topic: each for topic, each in self._wanted.items() if topic in devices}

    def forget(self) -> None:
        self._sent = {topic: sent for topic, sent in self._sent.items() if self._is_final(topic)}

    @property
    def next_repeat(self) -> float:
        return min((self._due_at(topic) for topic in self._sent if topic in self._wanted), default=math.inf)

    def _due_at(self, topic: str) -> float:
        payload, at = self._sent.get(topic, (None, 0.0))
        if payload != self._wanted[topic].payload:
            return -math.inf
        return math.inf if self._is_final(topic) else at + (self._devices[topic].repeat or math.inf)

    def _is_final(self, topic: str) -> bool:
        return topic in self._wanted and self._wanted[topic].is_final
