"""Chooses how quickly a drift follows what its state's readings show.

A lasting change, such as a worn pump, is best followed at once. A passing one, such as sun in a room, is best ignored,
since a plan would take it for lasting. So averages of several lengths are tried on what was missing from the rate, and
the one is used that has best foretold the next part of the horizon.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Vector

QUICKEST, CANDIDATES = 1.5, 7  # in slots; the slowest is the horizon
NEARLY = 1.5  # times the best score, within which the slowest is taken
AHEAD, MEMORY = 1 / 3, 8.0  # in horizons: what is foretold, and for how long a miss counts


class Settling:
    """Until it has scores it is quick; or slow, if the model `is_fitted`, since the fit takes up what lasts."""

    def __init__(self, steps: int, is_fitted: bool) -> None:
        self._first = -2 if is_fitted else 1
        self._lengths = np.geomspace(QUICKEST, max(steps, 2 * QUICKEST), CANDIDATES)
        self._kept = 1 - 1 / (MEMORY * steps)
        self._recent = deque[Vector](maxlen=int(AHEAD * steps) + 2)  # for each slot what was missing, and the averages
        self._scores, self._count = np.zeros(CANDIDATES), 0

    @property
    def slots(self) -> float:
        is_good = self._scores <= NEARLY * self._scores.min()
        return float(self._lengths[is_good].max() if self._scores.any() else self._lengths[self._first])

    def add(self, missing: float) -> None:
        self._count += 1
        before = self._recent[-1][1:] if self._recent else 0.0
        averages = before + (missing - before) / np.minimum(self._lengths, self._count)
        self._recent.append(np.append(missing, averages))
        if len(self._recent) == self._recent.maxlen:
            first, *later = self._recent
            self._scores = self._kept * self._scores + (first[1:] - sum(each[0] for each in later) / len(later)) ** 2

    def export(self) -> dict[str, Any]:
        return {"scores": self._scores.tolist()}

    def resume(self, saved: Mapping[str, Any]) -> None:
        self._scores = np.array(saved["scores"])
