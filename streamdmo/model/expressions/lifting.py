"""Turns the terms of one unit into those of many, which have one more axis: the last, with an element for each unit."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ...arrays import Array
from . import tabular
from .compiler import number_term
from .functions import ELEMENTWISE, FUNCTIONS, OPERATORS, matrix_product, recurrence, transposed
from .scope import UNIT
from .terms import ExpressionError, Shape, Term, apply

ALONG_AN_AXIS = ("sum", "mean", "prod", "min", "max", "cumsum", "diff")
MOST_AXES = 4


@dataclass(frozen=True)
class ForEach:
    """Runs one unit's operation on all of them, as if they were further solutions."""

    operation: Any
    count: int
    are_many: tuple[bool, ...]  # the operands

    def __call__(self, *values: Array) -> Array:
        batch, folded = max(each.shape[-1] for each in values), []
        for value, is_many in zip(values, self.are_many, strict=True):
            if is_many or value.shape[-1] > 1:
                value = value if is_many else value[..., None, :]
                value = np.broadcast_to(value, (*value.shape[:-2], self.count, batch)).reshape(*value.shape[:-2], -1)
            folded.append(value)
        result = self.operation(*folded)
        return np.asarray(result.reshape(*result.shape[:-1], self.count, batch))


def reshaped(term: Term, shape: Shape) -> Term:
    if shape == term.shape:
        return term
    return apply(lambda value: value.reshape(*shape, -1), (term,), shape, term.degree, 0, "move", shape, MOST_AXES)


def spread(term: Term, shape: Shape) -> Term:
    """Broadcasts it."""
    if shape == term.shape:
        return term

    def repeated(value: Array) -> Array:
        return np.broadcast_to(value, (*shape, value.shape[-1]))

    return apply(repeated, (term,), shape, term.degree, 0, "move", ("spread", shape), MOST_AXES)


class Lifter:
    def __init__(self, count: int) -> None:
        self.count = count
        self._many: dict[int, tuple[Term, Term | None]] = {}  # by id; the term is held so that its id stays its own
        self._names: dict[tuple[object, ...], Term] = {}

    def stands_for(self, one: Term, many: Term) -> Term:
        """Notes that a name is one unit's share of another term."""
        self._names[one.kind, one.detail, one.shape] = many
        return one

    def many(self, term: Term) -> Term | None:
        """Gives None if all units share it."""
        waiting = [term]
        while waiting:
            if id(node := waiting[-1]) in self._many:
                waiting.pop()
            elif node.kind == UNIT or not node.operands:
                many = node.operands[0] if node.operands else self._names.get((node.kind, node.detail, node.shape))
                self._many[id(node)] = node, many
            elif unknown := [each for each in node.operands if id(each) not in self._many]:
                waiting += unknown
            else:
                operands = [self._many[id(each)][1] for each in node.operands]
                self._many[id(node)] = (
                    node,
                    self._lifted(node, operands)._replace(source=node.source) if any(operands) else None,
                )
        return self._many[id(term)][1]

    def aligned(self, term: Term) -> Term:
        """Gives what broadcasts against the values of many."""
        return self.many(term) or (reshaped(term, (*term.shape, 1)) if term.shape else term)

    def whole(self, term: Term, shape: Shape | None = None) -> Term:
        """Gives it for each unit, even if they share it; and with a shape, broadcast to that for each."""
        return spread(self.aligned(term), (*(term.shape if shape is None else shape), self.count))

    def _lifted(self, node: Term, many: Sequence[Term | None]) -> Term:
        kind, operands, operation = node.kind, node.operands, node.operation
        if kind in (*ELEMENTWISE, *ALONG_AN_AXIS):
            return self._like(node, operation, [*map(self.aligned, operands)], node.detail)
        if kind == "interp" and not any(many[1:]):
            return self._like(node, operation, [self.whole(operands[0]), *operands[1:]], node.detail)
        if kind == "interp":
            return self.whole(_by_pieces(*operands))
        if kind == "matmul":
            return self._matrix_product(node, is_left_shared=not many[0])
        if kind in ("recur", "bincount") and len(node.shape) > 1:
            raise ExpressionError(f"in a part with count, {kind} takes a list for each unit, and no matrix")
        if kind == "recur":
            x, keep = (transposed(self.whole(each, node.shape)) for each in operands[:2])
            return transposed(recurrence(x, keep, self.aligned(operands[2])))
        if kind == "bincount":
            return transposed(
                tabular.bincount(tabular.bins_of(node), transposed(self.whole(operands[0])), node.shape[0])
            )
        if kind in ("convolve", "coupled", "integrated"):  # whose programs are simpler if every operand is many
            many = [*map(self.whole, operands)]
        each = ForEach(operation, self.count, tuple(map(bool, many)))
        detail = (node.detail, each.are_many) if kind == "move" else node.detail
        return self._like(node, each, [own or shared for own, shared in zip(many, operands, strict=True)], detail)

    def _like(self, node: Term, operation: Any, operands: Sequence[Term], detail: Any) -> Term:
        work = (node.work - prod(node.shape)) * self.count
        return apply(operation, operands, (*node.shape, self.count), node.degree, work, node.kind, detail, MOST_AXES)

    def _matrix_product(self, node: Term, is_left_shared: bool) -> Term:
        left, right = node.operands
        if is_left_shared and len(right.shape) == 1:
            return matrix_product(left, self.whole(right))
        rows, inner, columns = prod(left.shape[:-1]), right.shape[0], prod(right.shape[1:])
        sides = (
            reshaped(self.whole(left), (rows, inner, 1, self.count)),
            reshaped(self.whole(right), (inner, columns, self.count)),
        )
        products = apply(
            np.multiply, sides, (rows, inner, columns, self.count), node.degree, 0, "multiply", None, MOST_AXES
        )
        sums = apply(
            lambda value: value.sum(axis=1),
            (products,),
            (rows, columns, self.count),
            node.degree,
            0,
            "sum",
            1,
            MOST_AXES,
        )
        return reshaped(sums, (*node.shape, self.count))


def _by_pieces(x: Term, points: Term, heights: Term) -> Term:
    xs, ys = ([tabular.element(each, k) for k in range(each.shape[0])] for each in (points, heights))
    arithmetic = (OPERATORS[each] for each in (ast.Add, ast.Sub, ast.Mult, ast.Div))
    zero, one, clip = number_term(0), number_term(1), FUNCTIONS["clip"].build
    return spread(tabular.by_pieces(x, xs, ys, *arithmetic, lambda share: clip(share, zero, one)), x.shape)
