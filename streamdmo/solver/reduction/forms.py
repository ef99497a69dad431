"""Sparse affine functions. scipy's matrices cost more for each operation than a small program takes to solve."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Indices, Mask, Matrix, Vector

NONE = np.empty(0, np.int64)
KEPT_BITS = np.uint64(0xFFFF_FFFF_FFFF_F000)  # of a coefficient, when two rows are compared: all but rounding


def runs(starts: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """For the chosen runs of an array, one after another: which of them each item is from, and its position."""
    ends = starts[1:][chosen]
    counts = ends - starts[chosen]
    which = np.arange(len(chosen)).repeat(counts)
    return which, np.arange(len(which)) + (ends - counts.cumsum())[which]


def sums(index: Indices, values: Vector, size: int) -> Vector:
    return np.bincount(index, values, size).astype(float, copy=False)


def maxima(index: Indices, sizes: Vector, size: int) -> Vector:
    """Of numbers that are not negative; 0 where there is none."""
    found = np.zeros(size)
    np.maximum.at(found, index, sizes)
    return found


class Form:
    """A vector of affine functions of a program's columns z: row i is `constant[i]` plus its entries' `value * z`.

    Entries may be unsorted and repeated until `merged` is asked for.
    """

    __slots__ = ("_merged", "_starts", "columns", "constant", "rows", "values")

    def __init__(self, rows: Indices, columns: Indices, values: Vector, constant: Vector) -> None:
        self.rows, self.columns, self.values, self.constant = rows, columns, values, constant
        self._merged: Form | None = None
        self._starts: Indices | None = None

    @classmethod
    def fixed(cls, constant: Vector) -> "Form":
        return cls(NONE, NONE, np.empty(0), constant)

    @classmethod
    def of(cls, columns: Indices) -> "Form":
        form = cls(np.arange(len(columns)), columns, np.ones(len(columns)), np.zeros(len(columns)))
        form._starts = np.arange(len(columns) + 1)
        return form

    @classmethod
    def dense(cls, matrix: Matrix) -> "Form":
        rows, columns = matrix.nonzero()
        return cls(rows, columns, matrix[rows, columns], np.zeros(len(matrix)))

    @classmethod
    def stacked(cls, forms: Sequence["Form"]) -> "Form":
        if len(forms) < 2:
            return forms[0] if forms else cls.fixed(np.empty(0))
        rows, start = [], 0
        for form in forms:
            rows.append(form.rows + start)
            start += len(form)
        columns, values = np.concatenate([f.columns for f in forms]), np.concatenate([f.values for f in forms])
        whole = cls(np.concatenate(rows), columns, values, np.concatenate([form.constant for form in forms]))
        if all(form._starts is not None for form in forms):  # so it needs no sorting
            whole._starts = whole.rows.searchsorted(np.arange(start + 1))
        return whole

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Form | Vector | float") -> "Form":
        if not isinstance(other, Form):
            return self._same_entries(self.values, self.constant + other)
        if not len(other.rows) or not len(self.rows):
            return self + other.constant if len(self.rows) else other + self.constant
        rows, columns = np.concatenate((self.rows, other.rows)), np.concatenate((self.columns, other.columns))
        return Form(rows, columns, np.concatenate((self.values, other.values)), self.constant + other.constant)

    def __neg__(self) -> "Form":
        return self._same_entries(-self.values, -self.constant)

    def __sub__(self, other: "Form | Vector | float") -> "Form":
        return self + -other

    def __mul__(self, factor: Vector | float) -> "Form":
        each = factor[self.rows] if isinstance(factor, np.ndarray) else factor
        return Form(self.rows, self.columns, self.values * each, self.constant * factor)

    def merged(self) -> "Form":
        """Sorted by row and column, with no repeated entry and no zero."""
        if self._starts is not None:
            return self
        if self._merged is None:
            keys = self.rows << 32 | self.columns
            order = keys.argsort(kind="stable")
            keys, values = keys[order], self.values[order]
            if (repeated := keys[1:] == keys[:-1]).any():
                first = np.flatnonzero(np.concatenate(([True], ~repeated)))
                keys, values = keys[first], np.add.reduceat(values, first)
            if not values.all():
                keys, values = keys[values != 0], values[values != 0]
            self._merged = Form(keys >> 32, keys & 0xFFFF_FFFF, values, self.constant)
            self._merged._starts = self._merged.rows.searchsorted(np.arange(len(self) + 1))
        return self._merged

    @property
    def starts(self) -> Indices:
        """Where each row begins among the merged entries."""
        starts = self.merged()._starts
        assert starts is not None
        return starts

    @property
    def counts(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    def take(self, rows: Indices) -> "Form":
        source = self.merged()
        which, positions = runs(source.starts, rows)
        form = Form(which, source.columns[positions], source.values[positions], self.constant[rows])
        form._starts = which.searchsorted(np.arange(len(rows) + 1))
        return form

    def grouped(self, into: Indices, size: int) -> "Form":
        """Each row is added to the row of the result that `into` names."""
        return Form(into[self.rows], self.columns, self.values, sums(into, self.constant, size))

    def at(self, z: Vector) -> Vector:
        return self.activity(z) + self.constant

    def activity(self, z: Vector) -> Vector:
        """Gives each row's value without its constant, which is what a program's limits are on."""
        return sums(self.rows, self.values * z[self.columns], len(self))

    def pulled_back(self, weights: Vector, width: int) -> Vector:
        """The coefficients of the weighted sum of the rows."""
        return sums(self.columns, self.values * weights[self.rows], width)

    def reach(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Each row's least and greatest value within bounds on the columns."""
        form = self.merged()
        one, other = form.values * lower[form.columns], form.values * upper[form.columns]
        least, most = (sums(form.rows, pick(one, other), len(form)) for pick in (np.minimum, np.maximum))
        return least + form.constant, most + form.constant

    def has_entries_of(self, other: "Form") -> bool:
        parts = (self.values, self.columns, self.rows), (other.values, other.columns, other.rows)
        return self is other or all(map(np.array_equal, *parts))

    def touches(self, marked: Mask) -> Mask:
        """Which rows have an entry in a marked column."""
        form, found = self.merged(), np.zeros(len(self), bool)
        found[form.rows[marked[form.columns]]] = True
        return found

    def signatures(self, with_constant: bool = True) -> tuple[Indices, Vector]:
        """A number for each row that all its multiples share, and which multiple it is. Every row needs an entry."""
        form, first = self.merged(), self.starts[:-1]
        scale = np.copysign(np.maximum.reduceat(np.abs(form.values), first), form.values[first])
        keys = np.add.reduceat(_hashed(form.values / scale[form.rows], form.columns + 1), first)
        return (keys + _hashed(form.constant / scale, 0) if with_constant else keys).view(np.int64), scale

    def with_values(self, values: Vector) -> "Form":
        return self._same_entries(values, self.constant)

    def _same_entries(self, values: Vector, constant: Vector) -> "Form":
        form = Form(self.rows, self.columns, values, constant)
        form._starts = self._starts
        return form


def _hashed(values: Vector, columns: Indices | int) -> "np.typing.NDArray[np.uint64]":
    bits = ((values + 0.0).view(np.uint64) + np.uint64(0x800) & KEPT_BITS) >> np.uint64(12)
    bits = bits * np.uint64(0x9E37_79B9_7F4A_7C15) + np.asarray(columns).astype(np.uint64)
    for factor in (0xBF58_476D_1CE4_E5B9, 0x94D0_49BB_1331_11EB):
        bits = (bits ^ bits >> np.uint64(31)) * np.uint64(factor)
    return np.asarray(bits ^ bits >> np.uint64(31))
