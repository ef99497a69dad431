"""Decides whether a change's front may wait. Its decision never does.

A front waits while busy sensors keep changing the problem, if the last one was dear. It is traced when they pause, and
meanwhile once in each `front_interval`. An event, a lone reading and a new slot get theirs at once.
"""

import math

from .inputs import Environment
from .pacer import Reports

LARGE, LONG = 5000, 0.1  # a front is dear from so many numbers on, or so many seconds of search
FOLLOWED = 2.0  # seconds for which an event's front is followed through further changes, unless it converges


class Postponement:
    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._began = self._asked_at = self._followed_until = self._busy_until = -math.inf
        self._is_dear = self._is_owed = False
        self._reports = Reports.ALL

    @property
    def ends_at(self) -> float:
        return min(self._busy_until, self._began + self._interval)

    @property
    def reports(self) -> Reports:
        return self._reports if self._is_dear and self._interval > 0 else Reports.ALL

    def applies(self, now: float) -> bool:
        return self.reports is Reports.LAST and not self._is_owed and self._followed_until <= now < self.ends_at

    def took(self, before: Environment, new: Environment, now: float) -> None:
        """A lone reading on the heels of another may be the first of a stream."""
        self._busy_until = new.busy_until
        if new.urgent[0] != before.urgent[0] or new.slots != before.slots:
            self._reports, self._is_owed, self._followed_until = Reports.ALL, True, now + FOLLOWED
        elif new.urgent != before.urgent:
            self._reports = Reports.LAST if now < self._asked_at + FOLLOWED else Reports.FEW
            self._is_owed, self._asked_at = True, now
        elif new.revision != before.revision and not self._is_owed:
            self._reports = Reports.LAST if now < new.busy_until else Reports.FEW

    def began(self, now: float) -> None:
        self._began, self._is_owed = now, False

    def searched(self, numbers: int, is_finished: bool, now: float) -> None:
        """Takes the size of the front so far."""
        is_dear = numbers >= LARGE or now - self._began >= LONG
        self._is_dear = is_dear or (self._is_dear and not is_finished)
        if is_finished:
            self._followed_until = -math.inf
