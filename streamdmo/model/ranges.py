"""What each variable may be, where that takes more than two numbers to say."""

import ast
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Vector
from .domains import Pieces
from .expressions import CONSTANT, ExpressionError, Relation, Term
from .expressions.functions import FUNCTIONS, OPERATORS, UNARY_OPERATORS
from .expressions.terms import Shape, apply, describe


class Domain(NamedTuple):
    lower: str | None = None  # expressions, which take the place of the variable's own bounds
    upper: str | None = None
    least: Array | None = None  # zero, or at least this far from it
    values: tuple[float, ...] = ()
    time_axis: int | None = None  # the one that runs along the horizon
    least_text: str | None = None  # an expression in place of `least`

    @property
    def texts(self) -> dict[str, str]:
        """Its expressions, by key."""
        texts = {"lower": self.lower, "upper": self.upper, "least": self.least_text}
        return {key: text for key, text in texts.items() if text}

    def pieces(self, columns: Indices, shape: Shape, integer: bool) -> Pieces | None:
        if self.least is None:
            return Pieces.one_of(columns, self.values) if self.values else None
        least = np.broadcast_to(self.least, shape).ravel()
        return Pieces.at_least(columns, np.ceil(least) if integer else least)


class Range:
    """One variable's bounds, each of them numbers or a term in constants and parameters."""

    def __init__(
        self,
        ends: list[Array | Term],
        shape: Shape,
        integer: bool,
        pieces: Pieces | None,
        gaps: Sequence[Relation] = (),
    ) -> None:
        self.gaps = gaps
        self._ends, self._shape, self._integer, self.pieces = ends, shape, integer, pieces
        self.terms = [end for end in ends if isinstance(end, Term)]

    def box(self, *values: Array) -> tuple[Vector, Vector, Vector]:
        """For its terms' values: the bounds, and by how much they leave nothing. They are usable even then."""
        given = iter(values)
        ends = [next(given)[..., 0] if isinstance(end, Term) else end for end in self._ends]
        first, last = (np.broadcast_to(end, self._shape).ravel() for end in ends)
        lower, upper = (np.ceil(first), np.floor(last)) if self._integer else (first, last)
        fallback = np.nan_to_num(lower, posinf=0, neginf=0)
        if self.pieces:
            lower, upper = self.pieces.tightened(lower, upper)
            fallback = np.clip(fallback, *self.pieces.around(fallback))
        usable = (lower <= upper) & np.isfinite(last - first)
        uncrossed = np.where(np.isfinite(last - first), 1, np.nan)  # no value fits between, or an end is not finite
        crossing = np.where(usable, 0, np.where(first > last, first - last, uncrossed))
        return np.where(usable, lower, fallback), np.where(usable, upper, fallback), crossing

    def crossing(self) -> Term:
        """Above zero when the bounds leave no value, which makes every solution infeasible."""
        return apply(lambda *values: self.box(*values)[2].max(keepdims=True), self.terms, (), CONSTANT)


def checked_end(term: Term, shape: Shape) -> Term:
    if term.degree:
        raise ExpressionError("a bound may depend on constants and parameters only; write a constraint instead")
    if term.shape not in ((), (1,) * len(shape), shape, shape[-1:], (*shape[:-1], 1)[: len(shape)]):
        raise ExpressionError(f"expected {describe(shape)}, got {describe(term.shape)}")
    return term


def live_gaps(variable: Term, least: Term, is_signed: bool) -> list[Relation]:
    """A `least` that follows a parameter, as disjunctions: at most zero, or at least so much."""
    sides = [variable, UNARY_OPERATORS[ast.USub](variable)] if is_signed else [variable]
    return [Relation(FUNCTIONS["minimum"].build(side, OPERATORS[ast.Sub](least, side)), False) for side in sides]
