"""Times at which a feed should have had a row."""

from collections.abc import Sequence
from typing import Protocol

from ..errors import Warn

GAP = 1.5  # times the usual step; less is jitter, or a longer month
NAMED = 5


class Timed(Protocol):
    @property
    def line(self) -> int: ...
    @property
    def time(self) -> str: ...


def mention_gaps(name: str, gaps: Sequence[tuple[Timed, Timed]], warn: Warn, consequence: str = "") -> None:
    """Each gap is the rows on either side of it."""
    for before, after in gaps[:NAMED]:
        warn(f"line {after.line}: {name} has a gap between {before.time} and {after.time}{consequence}")
    if len(gaps) > NAMED:
        warn(f"line {gaps[NAMED][1].line}: {name} has {len(gaps) - NAMED} more gap(s) from here on")
