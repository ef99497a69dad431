"""Tells a busy sensor's readings from lone ones."""

import math
from collections.abc import Hashable
from typing import NamedTuple

SHORTEST_PAUSE, LONGEST_PAUSE = 2.0, 15.0  # seconds
FEW = 8  # readings that are still lone, if they are further apart than the shortest pause
GAPS = 2.5  # a stream has paused after so many of its usual gaps
HALF_LIFE = 30.0  # seconds in which a long gap is forgotten by half


class Rhythm(NamedTuple):
    at: float
    gap: float = 0.0  # the longest of late, since a sensor may report in bursts
    readings: int = 0

    @property
    def pauses_at(self) -> float:
        return self.at + min(max(GAPS * self.gap, SHORTEST_PAUSE), LONGEST_PAUSE)


class Streams:
    def __init__(self) -> None:
        self._rhythms: dict[Hashable, Rhythm] = {}

    def note(self, sensor: Hashable, now: float) -> float | None:
        """Gives the time at which the sensor's stream will have paused, or None if this reading is a lone one."""
        last = self._rhythms.get(sensor, Rhythm(-math.inf))
        gap = now - last.at
        usual = max(gap, last.gap * 0.5 ** (gap / HALF_LIFE)) if gap < LONGEST_PAUSE else 0.0
        self._rhythms[sensor] = new = Rhythm(now, usual, last.readings + 1 if now < last.pauses_at else 1)
        return new.pauses_at if gap < SHORTEST_PAUSE or new.readings > FEW else None
