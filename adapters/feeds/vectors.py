"""Gives the numbers that were read their parameter's shape."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import median_low

import numpy as np

from streamdmo.arrays import Array
from streamdmo.expressions.terms import Shape, describe

from .cells import Cell, FeedError
from .times import Span

GAPS_NAMED = 5


def shaped(name: str, values: Sequence[Array | None], shape: Shape, first: Cell) -> Array | None:
    present = [value.ravel() for value in values if value is not None]
    if len(present) < len(values):
        return None
    value = np.hstack(present)
    if value.size != np.prod(shape):
        remedy = f"give columns {name}[0], ..., or a list in each cell, or use --horizon"
        raise first.error(f"expected {describe(shape)}, got {value.size}; {remedy}")
    return value.reshape(shape)


def windows(
    name: str, values: list[Array | None], spans: list[Span], size: int, warn: Callable[[str], object]
) -> list[list[Array | None]]:
    """For --horizon, each row's value with those that follow. A window across a gap in time is missing."""
    if len(values) < size:
        raise FeedError(f"--horizon: {name} needs {size} rows, but there are {len(values)}")
    gaps = _gaps(spans)
    for gap in gaps[:GAPS_NAMED]:
        warn(
            f"line {spans[gap].line}: there is a gap between {spans[gap - 1].time} and {spans[gap].time}, so --horizon "
            f"gives no {name} in the rows that would span it; fill it, or if the clocks changed, give --timezone"
        )
    if len(gaps) > GAPS_NAMED:
        warn(f"line {spans[gaps[GAPS_NAMED]].line}: {name} has {len(gaps) - GAPS_NAMED} more gap(s) from here on")
    spanning = {start for gap in gaps for start in range(gap - size + 1, gap)}
    return [[None] if start in spanning else values[start : start + size] for start in range(len(values) - size + 1)]


def _gaps(spans: list[Span]) -> list[int]:
    """The rows that come at least half a step late. Less is jitter, or a longer month."""
    steps = [after.seconds - span.seconds for span, after in pairwise(spans)]
    usual = median_low([step for step in steps if step] or [1.0])
    lengths = [span.until - span.seconds if span.until else usual for span in spans]
    return [index + 1 for index, step in enumerate(steps) if step >= 1.5 * lengths[index]]
