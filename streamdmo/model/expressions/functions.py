"""Every operator and function that an expression may use, with the shape and degree of its result."""

import ast
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ... import limits
from ...arrays import Array
from .derivatives import DERIVATIVES
from .terms import CONSTANT, NONLINEAR, ExpressionError, Shape, Term, apply, describe, elementwise, nonlinear

TRUTHS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
TRUTHS |= {"logical_and", "logical_or", "logical_not"}
ELEMENTWISE = {*DERIVATIVES, *TRUTHS, "add", "subtract", "negative", "divide"}
ELEMENTWISE |= {"absolute", "sign", "maximum", "minimum", "clip", "where"}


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
    shape = tuple(length - 1 if k == index else length for k, length in enumerate(term.shape))
    return apply(lambda value: np.diff(value, axis=index), (term,), shape, term.degree, kind="diff", detail=index)


def where(condition: Term, yes: Term, no: Term) -> Term:
    degree = NONLINEAR if condition.degree else max(yes.degree, no.degree)
    return elementwise(cast(Callable[..., Array], np.where), (condition, yes, no), degree)


def stack(items: Sequence[Term]) -> Term:
    if not items or any(item.shape != items[0].shape for item in items):
        raise ExpressionError("a list needs items that are all of one size")
    return moved(lambda *values: np.stack(np.broadcast_arrays(*values)), items, (len(items), *items[0].shape), "stack")


def transposed(term: Term) -> Term:
    return moved(lambda value: value.swapaxes(0, 1), (term,), term.shape[::-1], "T") if len(term.shape) == 2 else term


def concatenated(*items: Term, axis: int = 0) -> Term:
    try:
        shape = np.concatenate([np.broadcast_to(False, item.shape) for item in items], axis).shape
    except ValueError:
        sizes = " and ".join(describe(item.shape) for item in items) or "nothing"
        raise ExpressionError(f"cannot concatenate {sizes}; write a single number as a list, [x]") from None

    def join(*values: Array) -> Array:
        batch = max(value.shape[-1] for value in values)
        widened = [value if value.shape[-1] == batch else value.repeat(batch, axis=-1) for value in values]
        return np.concatenate(widened, axis % len(shape))

    return moved(join, items, shape, ("concatenate", axis))


def counted(*ends: float) -> Term:
    start, stop, step = (0, *ends, 1) if len(ends) == 1 else (*ends, 1)[:3]
    if not (step and 0 < (stop - start) / step <= limits.ARRAY_ELEMENTS):
        raise ExpressionError(f"arange must give 1 to {limits.ARRAY_ELEMENTS:,} numbers")
    value = np.arange(start, stop, step, dtype=float)[:, None]
    return Term((len(value),), CONSTANT, lambda _: value, len(value), "arange", ends)


def recurred(x: Array, keep: Array, start: Array) -> Array:
    """y[k] = keep[k] * y[k-1] + x[k] along the axis before the solutions', in passes that each double their reach."""
    keep, reach = np.broadcast_to(keep, np.broadcast_shapes(keep.shape, (*x.shape[:-1], 1))).copy(), 1
    y = np.broadcast_to(x, np.broadcast_shapes(x.shape, keep.shape, start[..., None, :].shape)).copy()
    y[..., 0, :] += keep[..., 0, :] * start
    while reach < y.shape[-2]:
        y[..., reach:, :] += keep[..., reach:, :] * y[..., :-reach, :]
        keep[..., reach:, :] = keep[..., reach:, :] * keep[..., :-reach, :]
        reach *= 2
    return y


def recurrence(x: Term, keep: Term, start: Term) -> Term:
    shape = elementwise(np.add, (x, keep)).shape
    if not shape:
        raise ExpressionError("recur needs a vector, with a number for each step")
    if start.shape not in ((), shape[:-1]):
        raise ExpressionError(f"recur starts from {describe(shape[:-1])}, not from {describe(start.shape)}")

    def operation(values: Array, kept: Array, first: Array) -> Array:
        return recurred(np.broadcast_to(values, (*shape, values.shape[-1])), kept, first)

    degree = NONLINEAR if keep.degree else max(x.degree, start.degree)
    return apply(operation, (x, keep, start), shape, degree, int(np.prod(shape)) * shape[-1].bit_length(), "recur")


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
    "recur": Function(recurrence, 3),
    "concatenate": Function(concatenated, takes_axis=True),
    "arange": Function(counted),
}
