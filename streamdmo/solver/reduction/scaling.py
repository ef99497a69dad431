"""Brings a program's numbers into the range that a solver's absolute tolerances suit, whatever its units.

Columns and rows are divided by powers of two, which costs no digits. Those of an ordinary size stay as they are.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Mask, Vector
from .forms import Form, maxima
from .program import Lp

SMALLEST, LARGEST = -3, 13  # powers of two between which a size is ordinary
DRIFT = 2.0**8  # by which a column's bounds may outgrow those that it was scaled for, or shrink below them
RESOLVED = 1e6  # the largest coefficient or whole number, after scaling, that branch and cut still resolves


class Scaling(NamedTuple):
    """The solver's z and rows are the program's, divided by these."""

    columns: Vector
    rows: Vector
    reach: Vector  # of the columns' bounds, up to which it holds
    least_reach: Vector  # and down to which
    is_plain: bool

    @classmethod
    def of(cls, lp: Lp, integer: Mask | None = None) -> "Scaling":
        bounds = np.maximum(np.abs(lp.lower), np.abs(lp.upper))
        sizes = column_sizes(lp)
        columns = _divisors(sizes)
        if integer is not None:
            columns[: len(integer)][integer] = 1
        rows = _divisors(largest_terms(lp.rows, sizes))
        reach = DRIFT * np.maximum(bounds, columns * 2.0**LARGEST)
        is_large = (bounds > 2.0**LARGEST) & (bounds < np.inf)
        least_reach = np.where(is_large, bounds, np.minimum(bounds, 2.0**SMALLEST)) / DRIFT
        return cls(columns, rows, reach, least_reach, bool((columns == 1).all() and (rows == 1).all()))

    def suits(self, lp: Lp) -> bool:
        """A column of an ordinary size may be fixed at any value, as switches often are."""
        bounds = np.maximum(-lp.lower, lp.upper)
        has_shrunk = (bounds < self.least_reach) & ((lp.lower < lp.upper) | (self.least_reach > 1))
        return not (has_shrunk | ((bounds > self.reach) & (bounds < np.inf))).any()

    def matrix(self, rows: Form) -> Form:
        if self.is_plain:
            return rows
        return rows.with_values(rows.values * self.columns[rows.columns] / self.rows[rows.rows])

    def applied(self, lp: Lp, matrix: Form) -> Lp:
        if self.is_plain:
            return lp
        rows, columns = self.rows, self.columns
        return Lp(matrix, lp.low / rows, lp.high / rows, lp.lower / columns, lp.upper / columns, lp.cost * columns)


def column_sizes(lp: Lp) -> Vector:
    """How large each column is likely to be.

    That is its bound, unless that is large and a row's side says that it is merely generous. One that has no bounds, or
    no room between them, is as large as the other terms of its rows.
    """
    rows = lp.rows
    sizes = np.where(lp.lower < lp.upper, np.maximum(np.abs(lp.lower), np.abs(lp.upper)), np.inf)
    if (is_large := (sizes > 2.0**LARGEST) & (sizes < np.inf)).any():
        sides = np.nan_to_num(np.abs([lp.low, lp.high]), posinf=0).max(axis=0)
        sizes = np.where(is_large, np.minimum(sizes, np.maximum(_least_shares(rows, sides, len(sizes)), 1)), sizes)
    for _ in range(2):
        if not (is_open := sizes == np.inf).any():
            break
        fixed = np.where(lp.lower == lp.upper, np.abs(lp.upper), 0)
        terms = largest_terms(rows, np.where(is_open, fixed, sizes))
        sizes = np.where(is_open, _least_shares(rows, terms, len(sizes)), sizes)
    return np.where(sizes < np.inf, sizes, 1)


def largest_terms(rows: Form, sizes: Vector) -> Vector:
    return maxima(rows.rows, np.abs(rows.values) * sizes[rows.columns], len(rows))


def is_resolved(scaled: Lp, integer: Mask) -> bool:
    """Whether a solver's own bound on it can be believed."""
    bounds = np.maximum(-scaled.lower, scaled.upper)[np.flatnonzero(integer)]
    return bool(max(np.abs(scaled.rows.values).max(initial=0), bounds.max(initial=0)) <= RESOLVED)


def unseen_cost(scaled: Lp, least: float) -> float:
    """What the costs below `least`, which a solver takes for zero, may add up to."""
    is_unseen = (scaled.cost != 0) & (np.abs(scaled.cost) < least)
    return float(np.abs(scaled.cost[is_unseen]) @ (scaled.upper - scaled.lower)[is_unseen])


def _least_shares(rows: Form, amounts: Vector, width: int) -> Vector:
    """For each column, the least value at which its term makes up the amount of a row that has one."""
    shares = np.full(width, np.inf)
    np.minimum.at(shares, rows.columns, np.where(amounts > 0, amounts, np.inf)[rows.rows] / np.abs(rows.values))
    return shares


def _divisors(sizes: Vector) -> Vector:
    powers = np.frexp(sizes)[1]
    return np.ldexp(1.0, np.where(powers < SMALLEST, powers - 1, np.maximum(powers - LARGEST, 0)))
