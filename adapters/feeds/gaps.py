"""Times at which a feed should have had a row."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from streamdmo.arrays import Vector

from ..errors import Warn

GAP = 1.5  # times the usual step; less is jitter, or a longer month
NAMED = 5


class Timed(Protocol):
    @property
    def line(self) -> int: ...
    @property
    def time(self) -> str: ...


def lengths_of(starts: Vector) -> Vector:
    """A row lasts until the next; before a gap, and at the end, for the usual step."""
    steps = np.diff(starts)
    usual = float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 1.0
    # A feed may change its step, as when a market goes from hours to quarters: only a step unlike both its
    # neighbours is a gap.
    around = np.maximum(np.append(usual, steps[:-1]), np.append(steps[1:], usual))[: len(steps)]
    lengths = np.where(steps >= GAP * around, around, steps)
    return np.append(lengths, lengths[-1] if len(lengths) else usual)


def mention_gaps(name: str, gaps: Sequence[tuple[Timed, Timed]], warn: Warn, consequence: str = "") -> None:
    """Each gap is the rows on either side of it."""
    for before, after in gaps[:NAMED]:
        warn(f"line {after.line}: {name} has a gap between {before.time} and {after.time}{consequence}")
    if len(gaps) > NAMED:
        warn(f"line {gaps[NAMED][1].line}: {name} has {len(gaps) - NAMED} more gap(s) from here on")
