"""A rate from a meter's running count.

A count moves in steps, and a gateway may repeat the old one with every other change. So a repeat gives no reading until
it has lasted far longer than the last step took, and a rise is measured from the reading before it.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdmo.arrays import Array
from streamdmo.model.horizon import HOUR

SHORTEST = 1.0  # seconds between two counts; with less, the rate would mostly be the network's jitter
STEPS, LEAST_WAIT, MOST_WAIT = 3, 30.0, 900.0  # a repeat is believed after so many steps' time, within these seconds


class Count(NamedTuple):
    value: Array
    at: float


class Counter:
    def __init__(self) -> None:
        self.seconds = 0.0  # that the latest rate is the mean over
        self.is_waiting = False  # whether the latest count was sound, but too early to tell a rate
        self._base: Count | None = None  # from which the next rate counts
        self._changed = Count(np.zeros(()), math.nan)
        self._before_drop: Count | None = None
        self._step = math.inf  # seconds between the last two changes
        self._is_between_steps = False  # the base is, so that one step would pass for a spike

    def rate(self, count: Array, now: float | None) -> Array | None:
        """Its rise in an hour. None for the first count, for one of unknown time, and when it starts again."""
        base, last, self.is_waiting = self._base, self._changed, False
        if base is None or now is None or (count < last.value).any():
            self._before_drop = last if base and now is not None else None
            self._base = None if now is None else Count(count, now)
            self._changed, self._is_between_steps = self._base or last, False
            return None
        is_repeat, is_first_step = (count == last.value).all(), (last.value == base.value).all()
        is_early = now - base.at < min(max(STEPS * self._step, LEAST_WAIT), MOST_WAIT)
        if not is_repeat:
            self._changed, self._step = Count(count, now), now - last.at
        elif self._step == math.inf:
            self._is_between_steps = True
        if now - base.at < SHORTEST or (is_early and (is_repeat or (is_first_step and self._is_between_steps))):
            self.is_waiting = True
            return None
        if (count > base.value).any() and (before := self._before_drop):  # some meters report zeros while they boot
            base, self._before_drop = before if (count >= before.value).all() else base, None
        self._base, self._is_between_steps, self.seconds = Count(count, now), bool(is_repeat), now - base.at
        return np.asarray((count - base.value) * HOUR / self.seconds)
