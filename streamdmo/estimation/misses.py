"""Tells whether the predictions of a measured state keep missing to one side."""

from collections import deque
from collections.abc import Mapping
from math import nan, sqrt
from typing import Any, NamedTuple

FEWEST, MOST = 16, 48  # slots that are judged
ONE_SIDED, TWO_SIDED = 0.7, 0.5  # the misses' mean beside their root mean square, to raise the alarm and to end it
OF_READING, OF_NOISE = 2e-4, 0.1  # a smaller mean miss is of no account


class Comparison(NamedTuple):
    predicted: float  # from the estimate a slot before
    reading: float


class Misses:
    """A slot's miss is by how much its readings moved the estimate.

    While the reading stays exactly the same, what the drift gains counts too, or it would hide a stuck sensor.
    """

    def __init__(self, slot: float) -> None:
        self._slot, self._misses = slot, deque[float](maxlen=MOST)
        self._moved, self.hours = 0.0, 0.0  # since the last slot was counted
        self._steady = nan, 0.0  # the reading, and the drift when it last changed
        self.mean: float | None = None  # while they keep to one side
        self.comparisons: tuple[Comparison, ...] = ()  # the latest last

    def add(self, moved: float, estimate: float, reading: float, noise: float, drift: float) -> None:
        """`drift` is that of a slot."""
        self._moved += moved
        self._steady = self._steady if reading == self._steady[0] else (reading, drift)
        if self.hours < 0.75 * self._slot:
            return
        self._misses.append(self._moved * self._slot / self.hours + drift - self._steady[1])
        self.comparisons = (*self.comparisons[1 - MOST :], Comparison(estimate - self._moved, reading))
        self._moved = self.hours = 0.0
        mean = sum(self._misses) / len(self._misses)
        size = sqrt(sum(each * each for each in self._misses) / len(self._misses))
        is_biased = abs(mean) > (ONE_SIDED if self.mean is None else TWO_SIDED) * size
        matters = abs(mean) > (OF_READING * abs(reading) + OF_NOISE * noise) / (1 if self.mean is None else 2)
        self.mean = mean if is_biased and matters and len(self._misses) >= FEWEST else None

    def forget(self) -> None:
        self._misses.clear()
        self._moved, self.hours, self.mean, self._steady = 0.0, 0.0, None, (nan, 0.0)

    def export(self) -> dict[str, Any]:
        return {"misses": list(self._misses), "mean": self.mean, "moved": self._moved, "hours": self.hours}

    def resume(self, saved: Mapping[str, Any]) -> None:
        self._misses.extend(saved["misses"])
        self.mean, self._moved, self.hours = saved["mean"], saved["moved"], saved["hours"]
