"""Decides what each device is sent, and when. It is handed the time, and touches nothing.

What a device should have, first match wins:
  its fallback, or nothing   there is no current decision
  what it had                the decision is about to be replaced by a better one
  its setpoint               otherwise

That is sent when it differs from what the device last got, when `repeat` seconds have passed, and when the device may
have been left alone: after a time without a decision, and on each new connection.
"""

import math
from collections.abc import Mapping

from .device import Device


class Schedule:
    def __init__(self, devices: Mapping[str, Device]) -> None:
        self.devices = devices  # by topic
        self._wanted: dict[str, bytes] = {}
        self._sent: dict[str, tuple[bytes, float]] = {}
        self._live = False

    @property
    def fallbacks(self) -> dict[str, bytes]:
        return {topic: each.text(each.fallback) for topic, each in self.devices.items() if each.fallback is not None}

    def want(self, setpoints: Mapping[str, bytes | None] | None) -> None:
        """None without a current decision, and for a device whose value is not a number."""
        if setpoints is not None and not self._live:
            self.forget()
        self._live = setpoints is not None
        self._wanted = self.fallbacks | {topic: text for topic, text in (setpoints or {}).items() if text is not None}

    def due(self, now: float) -> dict[str, bytes]:
        """Until one of these is `delivered`, what its device has is unknown."""
        due = {topic: text for topic, text in self._wanted.items() if self._due_at(topic) <= now}
        self._sent = {topic: sent for topic, sent in self._sent.items() if topic in self._wanted and topic not in due}
        return due

    def delivered(self, topic: str, payload: bytes, now: float) -> None:
        self._sent[topic] = payload, now

    def forget(self) -> None:
        self._sent = {}

    @property
    def next_repeat(self) -> float:
        return min((self._due_at(topic) for topic in self._sent if topic in self._wanted), default=math.inf)

    def _due_at(self, topic: str) -> float:
        payload, at = self._sent.get(topic, (None, 0.0))
        return at + (self.devices[topic].repeat or math.inf) if payload == self._wanted[topic] else -math.inf
