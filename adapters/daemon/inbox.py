"""Hands environments and deliveries from the event loop to the controller's thread."""

import threading
from collections import deque

from streamdmo.control.devices import Setpoint
from streamdmo.control.inputs import Environment

MOST_DELIVERIES = 100_000  # which only repeats reach, while a model hangs


class Inbox:
    """Holds only the latest environment, and when the oldest event in it arrived."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: tuple[Environment, float] | None = None
        self._deliveries: deque[tuple[str, Setpoint, float]] = deque(maxlen=MOST_DELIVERIES)
        self.closed = self.is_handed_on = False

    def put(self, environment: Environment, now: float) -> None:
        with self._changed:
            was_empty = self._waiting is None
            self._waiting = environment, self._waiting[1] if self._waiting else now
            if was_empty:
                self._changed.notify()

    def delivered(self, topic: str, setpoint: Setpoint, now: float) -> None:
        with self._changed:
            self._deliveries.append((topic, setpoint, now))
            self._changed.notify()

    def take_deliveries(self) -> list[tuple[str, Setpoint, float]]:
        return [self._deliveries.popleft() for _ in range(len(self._deliveries))]

    def peek(self) -> Environment | None:
        waiting = self._waiting
        return waiting[0] if waiting else None

    def take(self) -> tuple[Environment, float] | None:
        with self._changed:
            waiting, self._waiting = self._waiting, None
        return waiting

    def wait(self, seconds: float, for_news: bool) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.closed or self._deliveries or (for_news and self._waiting), seconds)

    def close(self, is_handed_on: bool = False) -> None:
        """If the plant `is_handed_on` to another controller, the devices keep what they have."""
        with self._changed:
            self.closed, self.is_handed_on = True, is_handed_on
            self._changed.notify()
