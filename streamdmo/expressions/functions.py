"""Every operator and function that an expression may use, with the shape and degree of its result."""

import ast
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ..arrays import Array
from .terms import CONSTANT, NONLINEAR, ExpressionError, Shape, Term, apply, describe, elementwise, nonlinear


def product_degree(left: Term, right: Term) -> int:
    return min(left.degree + right.degree, NONLINEAR)


def matrix_product(left: Term, right: Term) -> Term:
    if not left.shape or not right.shape or left.shape[-1] != right.shape[0]:
        raise ExpressionError(f"@ cannot multiply {describe(left.shape)} by {describe(right.shape)}")
    shape = left.shape[:-1] + right.shape[1:]
    rows, columns = "i" * (len(left.shape) - 1), "k" * (len(right.shape) - 1)

    def multiply(a: Array, b: Array) -> Array:
        if left.degree == CONSTANT:
            return (a[..., 0] @ b.reshape(len(b), -1)).reshape(*shape, -1)
        if right.degree == CONSTANT:
            return b[..., 0].T @ a
        return np.asarray(np.einsum(f"{rows}j...,j{columns}...->{rows}{columns}...", a, b))

    work = int(np.prod(shape)) * right.shape[0]
    return apply(multiply, (left, right), shape, product_degree(left, right), work, "matmul")


def truth(test: Callable[[Array, Array], Any]) -> Callable[[Term, Term], Term]:
    return lambda left, right: elementwise(lambda a, b: test(a, b).astype(float), (left, right), kind=test.__name__)


OPERATORS: dict[type[ast.AST], Callable[[Term, Term], Term]] = {
    ast.Add: lambda a, b: elementwise(np.add, (a, b), max(a.degree, b.degree)),
    ast.Sub: lambda a, b: elementwise(np.subtract, (a, b), max(a.degree, b.degree)),
    ast.Mult: lambda a, b: elementwise(np.multiply, (a, b), product_degree(a, b)),
    ast.Div: lambda a, b: elementwise(np.divide, (a, b), NONLINEAR if b.degree else a.degree),
    ast.FloorDiv: lambda a, b: elementwise(np.floor_divide, (a, b)),
    ast.Mod: lambda a, b: elementwise(np.mod, (a, b)),
    ast.Pow: lambda a, b: elementwise(np.power, (a, b)),
    ast.MatMult: matrix_product,
    ast.BitAnd: truth(np.logical_and),
    ast.BitOr: truth(np.logical_or),
    ast.Lt: truth(np.less),
    ast.LtE: truth(np.less_equal),
    ast.Gt: truth(np.greater),
    ast.GtE: truth(np.greater_equal),
    ast.Eq: truth(np.equal),
    ast.NotEq: truth(np.not_equal),
}

UNARY_OPERATORS: dict[type[ast.AST], Callable[[Term], Term]] = {
    ast.UAdd: lambda a: a,
    ast.USub: lambda a: elementwise(np.negative, (a,), a.degree),
    ast.Invert: lambda a: elementwise(lambda value: (value == 0).astype(float), (a,), kind="logical_not"),
}


def moved(operation: Callable[..., Array], operands: Sequence[Term], shape: Shape, how: Hashable) -> Term:
    """An operation that only picks and arranges elements."""
    return apply(operation, operands, shape, max(operand.degree for operand in operands), kind="move", detail=how)


def flattened(term: Term) -> Term:
    if len(term.shape) == 1:
        return term
    return moved(lambda value: value.reshape(-1, value.shape[-1]), (term,), (int(np.prod(term.shape)),), "flat")


def along(term: Term, axis: int | None) -> tuple[Term, int]:
    """As in numpy, no axis means all elements in a row."""
    if axis is None:
        return flattened(term), 0
    if not -len(term.shape) <= axis < len(term.shape):
        raise ExpressionError(f"there is no axis {axis} in {describe(term.shape)}")
    return term, axis % len(term.shape)


def reduction(reduce: Callable[..., Any], keeps_degree: bool = False, kind: str = "") -> Callable[..., Term]:
    def build(operand: Term, axis: int | None = None) -> Term:
        term, index = along(operand, axis)
        degree = term.degree if keeps_degree else nonlinear([term])
        shape = term.shape[:index] + term.shape[index + 1 :]
        return apply(lambda value: reduce(value, index), (term,), shape, degree, kind=kind, detail=index)

    return build


def cumulative_sum(operand: Term, axis: int | None = None) -> Term:
    term, index = along(operand, axis)
    return apply(lambda value: value.cumsum(index), (term,), term.shape, term.degree, kind="cumsum", detail=index)


def difference(operand: Term, axis: int = -1) -> Term:
    term, index = along(operand, axis)
    shape = tuple(length - (k == index) for k, length in enumerate(term.shape))
    return apply(lambda value: np.diff(value, axis=index), (term,), shape, term.degree, kind="diff", detail=index)


def where(condition: Term, yes: Term, no: Term) -> Term:
    degree = NONLINEAR if condition.degree else max(yes.degree, no.degree)
    return elementwise(cast(Callable[..., Array], np.where), (condition, yes, no), degree)


def stack(items: Sequence[Term]) -> Term:
    if not items or any(item.shape != items[0].shape for item in items):
        raise ExpressionError("a list needs items that are all of one size")
    return moved(lambda *values: np.stack(np.broadcast_arrays(*values)), items, (len(items), *items[0].shape), "stack")


class Function(NamedTuple):
    build: Callable[..., Term]
    operands: int = 1
    takes_axis: bool = False


def each_element(operation: Callable[..., Any], operands: int = 1) -> Function:
    return Function(lambda *terms: elementwise(operation, terms), operands)


OF_ONE_NUMBER = (
    *("abs", "sqrt", "exp", "log", "log2", "log10", "floor", "ceil", "round", "sign"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh"),
)

FUNCTIONS: dict[str, Function] = {
    **{name: each_element(getattr(np, name)) for name in OF_ONE_NUMBER},
    **{name: each_element(getattr(np, name), 2) for name in ("minimum", "maximum", "arctan2", "hypot")},
    "clip": each_element(np.clip, 3),
    "where": Function(where, 3),
    "sum": Function(reduction(np.add.reduce, keeps_degree=True, kind="sum"), takes_axis=True),
    "mean": Function(reduction(np.mean, keeps_degree=True, kind="mean"), takes_axis=True),
    "prod": Function(reduction(np.multiply.reduce, kind="prod"), takes_axis=True),
    "min": Function(reduction(np.minimum.reduce, kind="min"), takes_axis=True),
    "max": Function(reduction(np.maximum.reduce, kind="max"), takes_axis=True),
    "cumsum": Function(cumulative_sum, takes_axis=True),
    "diff": Function(difference, takes_axis=True),
}
