"""A rate from a meter's running count."""

import numpy as np

from streamdmo.arrays import Array
from streamdmo.model.horizon import HOUR

SHORTEST = 1.0  # seconds between two counts; with less, the rate would mostly be the network's jitter


class Counter:
    def __init__(self) -> None:
        self.seconds = 0.0  # that the latest rate is the mean over
        self._last: tuple[Array, float] | None = None
        self._before_drop: tuple[Array, float] | None = None

    def rate(self, count: Array, now: float | None) -> Array | None:
        """Its rise in an hour. None for the first count, for one of unknown time, and when it starts again."""
        last, before_drop = self._last, self._before_drop
        if last and now is not None and now - last[1] < SHORTEST and (count >= last[0]).all():
            return None
        self._last, self._before_drop = None if now is None else (count, now), None
        if last is None or now is None:
            return None
        if (count < last[0]).any():
            self._before_drop = last
            return None
        if (count == last[0]).all():
            self._before_drop = before_drop
        elif before_drop and (count >= before_drop[0]).all():  # some meters report zeros while they boot
            last = before_drop
        self.seconds = now - last[1]
        return np.asarray((count - last[0]) * HOUR / self.seconds)
