"""Variables with gaps in their range: off or at least so much, or one of a list."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask, Matrix, Vector


class Pieces(NamedTuple):
    """Some columns of x, and the intervals that each may lie in: a row for each interval, in rising order."""

    columns: Indices
    low: Matrix
    high: Matrix

    @classmethod
    def at_least(cls, columns: Indices, least: Vector) -> "Pieces":
        endless, off = np.full(len(columns), np.inf), np.zeros(len(columns))
        return cls(columns, np.array([-endless, off, least]), np.array([-least, off, endless]))

    @classmethod
    def one_of(cls, columns: Indices, values: Sequence[float]) -> "Pieces":
        points = np.repeat(np.unique(values)[:, None].astype(float), len(columns), axis=1)
        return cls(columns, points, points)

    def nearest(self, values: Array) -> Indices:
        """The interval for each value. The last axis is that of the columns."""
        return np.asarray((values[..., None, :] > (self.high[:-1] + self.low[1:]) / 2).sum(axis=-2))

    def around(self, values: Array) -> tuple[Array, Array]:
        piece, each = self.nearest(values), np.arange(len(self.columns))
        return self.low[piece, each], self.high[piece, each]

    def allow(self, column: int, value: float) -> bool:
        """Tells whether a column of x may have a value, as any may that is none of theirs."""
        place = min(int(self.columns.searchsorted(column)), len(self.columns) - 1)
        return self.columns[place] != column or bool(
            ((self.low[:, place] <= value) & (value <= self.high[:, place])).any()
        )

    def tightened(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest value within these bounds. Where there is none, they cross."""
        low, high = np.maximum(self.low, lower), np.minimum(self.high, upper)
        return np.where(low <= high, low, np.inf).min(axis=0), np.where(low <= high, high, -np.inf).max(axis=0)


class Box(NamedTuple):
    """The values that the variables may take in one environment."""

    lower: Vector
    upper: Vector
    integer: Mask
    pieces: Sequence[Pieces]

    @property
    def binary(self) -> Mask:
        return np.asarray(self.integer & (self.lower >= 0) & (self.upper <= 1))

    @property
    def span(self) -> Vector:
        """Each variable's range, or 1 if it has none."""
        return np.where(self.upper > self.lower, self.upper - self.lower, 1)

    def holds(self, x: Vector) -> bool:
        is_outside = (x < self.lower).any() or (x > self.upper).any() or (x % 1)[self.integer].any()
        return not (is_outside or in_gaps(x, self.pieces).any())

    def has_bounds_of(self, other: "Box") -> bool:
        return np.array_equal(self.lower, other.lower) and np.array_equal(self.upper, other.upper)

    def with_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> "Box":
        box = self._replace(lower=self.lower.copy(), upper=self.upper.copy())
        box.lower[columns], box.upper[columns] = lower, upper
        return box

    def widened(self, lower: Vector, upper: Vector) -> "Box":
        """Adds continuous variables with these bounds."""
        integer = np.append(self.integer, np.zeros(len(lower), bool))
        return Box(np.append(self.lower, lower), np.append(self.upper, upper), integer, self.pieces)


def snapped(x: Array, pieces: Sequence[Pieces]) -> Array:
    """In place, each value goes to the nearest that it may take."""
    for each in pieces:
        x[..., each.columns] = np.clip(x[..., each.columns], *each.around(x[..., each.columns]))
    return x


def in_gaps(x: Array, pieces: Sequence[Pieces]) -> Mask:
    return np.asarray(snapped(x.copy(), pieces) != x)
