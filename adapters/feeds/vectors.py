"""Gives the numbers that were read their parameter's shape."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

import numpy as np

from streamdmo.arrays import Array
from streamdmo.model.expressions.terms import Shape, describe

from ..errors import Warn
from .cells import Cell, FeedError
from .gaps import GAP, mention_gaps
from .times import Span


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
    name: str, values: list[Array | None], spans: list[Span], size: int, warn: Warn
) -> list[list[Array | None]]:
    """For --horizon, each row's value with those that follow. A window across a gap in time is missing."""
    if len(values) < size:
        raise FeedError(f"--horizon: {name} needs {size} rows, but there are {len(values)}")
    gaps = _gaps(spans)
    consequence = (
        ", so --horizon gives none in the rows that would span it; fill it, or if the clocks changed, give --timezone"
    )
    mention_gaps(name, [(spans[gap - 1], spans[gap]) for gap in gaps], warn, consequence)
    spanning = {start for gap in gaps for start in range(gap - size + 1, gap)}
    return [[None] if start in spanning else values[start : start + size] for start in range(len(values) - size + 1)]


def _gaps(spans: list[Span]) -> list[int]:
    """The rows that come late."""
    steps = [after.seconds - span.seconds for span, after in pairwise(spans)]
    usual = median_low([step for step in steps if step] or [1.0])
    lengths = [span.until - span.seconds if span.until else usual for span in spans]
    return [index + 1 for index, step in enumerate(steps) if step >= GAP * lengths[index]]
