"""`move`, `delay` and `slot_mean`, which join slot 0 to what was carried out before it.

What they recall are parameters that a controller supplies. Without those, the past counts as like slot 0.
"""

import ast
from typing import Literal, NamedTuple

import numpy as np

from ...arrays import Array
from ..expressions import ExpressionError, Term
from ..expressions.compiler import given_term, number_term
from ..expressions.functions import FUNCTIONS, OPERATORS, moved, transposed
from ..expressions.terms import Shape, apply, describe
from ..horizon import Horizon, time_axis

Kind = Literal["last", "past", "mean"]  # as the last slot ended; over each earlier slot; and over slot 0 so far


class Recall(NamedTuple):
    kind: Kind
    term: Term
    shape: Shape  # for "past", the slots come first, and the oldest of them
    name: str  # of the parameter
    weight: str  # and of another: the hours that a mean is over, or else 1 where a value is known and 0 where not

    @property
    def weight_shape(self) -> Shape:
        return () if self.kind == "mean" else self.shape

    @property
    def defaults(self) -> dict[str, Array]:
        return {self.name: np.broadcast_to(0.0, self.shape), self.weight: np.broadcast_to(0.0, self.weight_shape)}


class Recalls:
    """Builds the terms, and notes what each recalls."""

    def __init__(self, horizon: Horizon, duration: Term) -> None:
        self._horizon, self._duration = horizon, duration
        self.noted: dict[str, Recall] = {}

    def __call__(self, function: str, text: str, term: Term, slots: int) -> Term:
        """`text` is how the term is written."""
        if not term.shape:
            term = OPERATORS[ast.Add](term, OPERATORS[ast.Mult](number_term(0), self._duration))
        if (axis := time_axis(term.shape, self._horizon)) is None:
            raise ExpressionError(f"{function} takes a value for each slot, not {describe(term.shape)}")
        along = _swapped(term, axis)
        if function == "slot_mean":
            return _swapped(self._slot_mean(text, term, along), axis)
        if function == "move":
            return OPERATORS[ast.Sub](term, _swapped(self._shifted("last", f"last({text})", term, along, 1), axis))
        return _swapped(self._shifted("past", f"past({text}, {slots})", term, along, slots), axis) if slots else term

    def _note(self, kind: Kind, name: str, term: Term, shape: Shape) -> tuple[Term, Term]:
        self.noted[name] = recall = Recall(
            kind, term, shape, name, f"{name}.{'hours' if kind == 'mean' else 'is_known'}"
        )
        return given_term(name, shape), given_term(recall.weight, recall.weight_shape)

    def _shifted(self, kind: Kind, name: str, term: Term, along: Term, slots: int) -> Term:
        steps, rest = along.shape[0], along.shape[1:]
        recalled, is_known = self._note(kind, name, term, (slots, *rest) if kind == "past" else rest)
        first = _taken(along, np.zeros(slots, int), "first")
        whole = FUNCTIONS["concatenate"].build(FUNCTIONS["where"].build(is_known, recalled, first), along)
        return _taken(whole, np.arange(steps), "earlier")

    def _slot_mean(self, text: str, term: Term, along: Term) -> Term:
        mean, hours = self._note("mean", f"mean({text})", term, along.shape[1:])
        shape = (along.shape[0], *[1] * len(along.shape[1:]))

        def share_gone(gone: Array, left: Array) -> Array:
            shares = np.zeros((*shape, 1))
            shares[0] = gone / np.maximum(gone + left[0], 1e-300)
            return shares

        share = apply(share_gone, (hours, self._duration), shape, 0, kind="share gone", detail=shape)
        multiply, add, subtract = OPERATORS[ast.Mult], OPERATORS[ast.Add], OPERATORS[ast.Sub]
        return add(multiply(subtract(number_term(1), share), along), multiply(share, mean))


def _swapped(term: Term, axis: int) -> Term:
    """Puts time first, or back where it was."""
    return transposed(term) if axis else term


def _taken(term: Term, rows: np.ndarray, how: str) -> Term:
    return moved(lambda value: value[rows], (term,), (len(rows), *term.shape[1:]), (how, len(rows)))
