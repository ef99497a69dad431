"""A compiled piece of an expression: one operation, and the terms that it works on.

At run time every array has one more axis than its term's shape: the last, which counts solutions, or has length 1
for a value that they share. Broadcasting and indexing on the leading axes then mean what they do for one solution.
"""

import ast
from collections.abc import Callable, Hashable, Mapping, Sequence
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from ... import limits
from ...arrays import Array

Shape: TypeAlias = tuple[int, ...]
Values: TypeAlias = Mapping[str, Array]

CONSTANT, AFFINE, NONLINEAR = 0, 1, 2  # how a term depends on the variables
NOT_GIVEN = "this may depend on constants and parameters, but not on what is chosen"


class ExpressionError(ValueError):
    """An expression cannot be used, and why."""


class Term(NamedTuple):
    shape: Shape
    degree: int
    run: Callable[[Values], Array]  # for a term on its own; a `Graph` shares the work among many
    work: int = 1  # operations for one solution, without those of the operands
    kind: str = ""  # which operation; terms of one kind and detail, on the same operands, are the same
    detail: Hashable = None  # such as a name, an axis or an index
    operation: Callable[..., Array] | None = None
    operands: tuple["Term", ...] = ()
    source: ast.expr | None = None


def describe(shape: Shape) -> str:
    if shape in ((), (1,)):
        return "a list of one number" if shape else "one number"
    return f"{shape[0]} numbers" if len(shape) == 1 else f"a {' x '.join(map(str, shape))} matrix"


def apply(
    operation: Callable[..., Array],
    operands: Sequence[Term],
    shape: Shape,
    degree: int,
    work: int = 0,
    kind: str = "",
    detail: Hashable = None,
    most_axes: int = 2,
) -> Term:
    """The term for `operation(*operands)`, once its size is known to be within the limits."""
    size = prod(shape)
    work += size
    if size == 0:
        raise ExpressionError("this leaves no elements")
    if len(shape) > most_axes:
        raise ExpressionError(f"arrays have at most 2 dimensions, not {len(shape)}")
    if size > limits.ARRAY_ELEMENTS:
        raise ExpressionError(f"an array of {size:,} elements is past the limit of {limits.ARRAY_ELEMENTS:,}")
    if work > limits.OPERATIONS:
        raise ExpressionError(f"this is past the limit of {limits.OPERATIONS:,} operations for one solution")

    def run(values: Values) -> Array:
        return operation(*[operand.run(values) for operand in operands])

    return Term(shape, degree, run, work, kind, detail, operation, tuple(operands))


def nonlinear(operands: Sequence[Term]) -> int:
    return NONLINEAR if any(operand.degree for operand in operands) else CONSTANT


def elementwise(
    operation: Callable[..., Array], operands: Sequence[Term], degree: int | None = None, kind: str = ""
) -> Term:
    """Its kind is the name of the numpy function, unless one is given."""
    try:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    except ValueError:
        sizes = " and ".join(describe(operand.shape) for operand in operands)
        raise ExpressionError(f"sizes do not match: {sizes}") from None
    degree = nonlinear(operands) if degree is None else degree
    return apply(operation, operands, shape, degree, kind=kind or operation.__name__)
