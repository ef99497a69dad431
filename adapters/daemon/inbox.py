"""Hands environments from the event loop to the controller's thread."""

import threading

from streamdmo.control.inputs import Environment


class Inbox:
    """Holds only the latest environment, and when the oldest event in it arrived."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: tuple[Environment, float] | None = None
        self.closed = False

    def put(self, environment: Environment, now: float) -> None:
        with self._changed:
            was_empty = self._waiting is None
            self._waiting = environment, self._waiting[1] if self._waiting else now
            if was_empty:
                self._changed.notify()

    def peek(self) -> Environment | None:
        waiting = self._waiting
        return waiting[0] if waiting else None

    def take(self) -> tuple[Environment, float] | None:
        with self._changed:
            waiting, self._waiting = self._waiting, None
        return waiting

    def wait(self, seconds: float, for_news: bool) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.closed or (for_news and self._waiting is not None), seconds)

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify()
