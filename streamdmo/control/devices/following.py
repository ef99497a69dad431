"""Tells whether a device follows its setpoints.

It does not, once it has been further than its tolerance from them for `within` seconds without a break. While the
setpoint keeps moving, a device that does nothing but chase it gets that time anew with each move of its own.

It has recovered once it has moved to a setpoint, and is at its setpoint `within` seconds later, with no stray move in
between. Being asked for what it happens to be stuck at proves nothing.
"""

import math
from collections import deque

from .device import Device

SHARE = 0.1  # of the larger of setpoint and actual value, which is tolerated by default
FLOOR = 0.01  # of the most that it has done when asked, below which a meter's resolution must accuse nobody
LATENESS = 0.5  # of `within`: for so long a move may answer a setpoint that has been replaced
RECENT = 200  # setpoints


class Follower:
    def __init__(self, device: Device, stuck_at: float | None = None) -> None:
        self._device = device
        self.stuck_at = stuck_at  # while it is not following, what it last did in place of its setpoint
        self._setpoints: deque[tuple[float, float]] = deque(maxlen=RECENT)  # each with the time that it was replaced
        self._setpoint: float | None = None
        self._largest = 0.0
        self._anchor: float | None = None  # the actual value after its last move
        self._apart_since = self._chased_at = self._recovering_since = math.inf
        self._has_strayed = self._has_new_setpoint = self._is_near = False

    @property
    def review_at(self) -> float:
        """When time alone changes the verdict."""
        if self.stuck_at is not None:
            return self._recovering_since + self._device.within if self._is_near else math.inf
        return self._fails_at

    def observe(self, actual: float | None, setpoint: float | None, now: float) -> None:
        """Takes what it does and what it has been sent, from now on. Nothing is concluded while either is unknown."""
        if actual is None or setpoint is None:
            self._apart_since = self._recovering_since = math.inf
            return
        was_near, is_same = self._is_near, setpoint == self._setpoint
        if self._setpoint is not None and not is_same:
            self._setpoints.append((self._setpoint, now))
            self._has_new_setpoint = True
        self._setpoint, self._largest = setpoint, max(self._largest, min(abs(actual), abs(setpoint)))
        has_chased = self._note_move(actual, setpoint, now)
        self._is_near = abs(actual - setpoint) <= self._tolerance(actual, setpoint)
        if self._is_near:
            self._apart_since = math.inf
        elif self._apart_since == math.inf:
            self._apart_since = self._chased_at = now
            self._has_strayed = self._has_new_setpoint = False
        if now >= self._fails_at:
            self.stuck_at, self._recovering_since = actual, math.inf
        elif self.stuck_at is not None and self._is_near:
            if has_chased or (is_same and not was_near):
                self._recovering_since = min(self._recovering_since, now)
            if now >= self._recovering_since + self._device.within:
                self.stuck_at, self._recovering_since = None, math.inf

    @property
    def _fails_at(self) -> float:
        is_chasing = self._has_new_setpoint and not self._has_strayed
        return max(self._apart_since, self._chased_at if is_chasing else -math.inf) + self._device.within

    def _tolerance(self, one: float, other: float) -> float:
        default = max(SHARE * max(abs(one), abs(other)) + self._device.deadband, FLOOR * self._largest)
        return 1e-9 + (default if self._device.tolerance is None else self._device.tolerance)

    def _note_move(self, actual: float, setpoint: float, now: float) -> bool:
        """Tells whether it has made a move that chases: one that ends between where it began and a recent setpoint."""
        anchor, tolerance = self._anchor, self._tolerance(actual, setpoint)
        if anchor is not None and abs(actual - anchor) <= tolerance / 2:
            return False
        self._anchor, since = actual, now - LATENESS * self._device.within
        if anchor is None:
            return False
        aims = [setpoint, *(each for each, until in self._setpoints if until >= since)]
        if min(anchor, min(aims) - tolerance) <= actual <= max(anchor, max(aims) + tolerance):
            self._chased_at = now
            return True
        self._has_strayed, self._recovering_since = True, math.inf
        return False
