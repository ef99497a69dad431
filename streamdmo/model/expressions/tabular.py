"""The functions that work with tables of data: sums by index, curves through points, and profiles laid over time."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ...arrays import Array, Indices, Matrix, Vector
from .functions import moved, product_degree
from .terms import ExpressionError, Term, apply, describe, nonlinear

MODES = ("full", "same", "valid")

Operand = TypeVar("Operand")


def bincount(index: Indices, weights: Term, count: int) -> Term:
    """In a matrix of weights it runs along each row."""
    if index.ndim != 1 or weights.shape[-1:] != index.shape:
        sizes = f"{describe(index.shape)} and {describe(weights.shape)}"
        raise ExpressionError(f"bincount takes a list of indices and a weight for each, not {sizes}")
    if len(outside := index[(index < 0) | (index >= count)]):
        raise ExpressionError(f"bincount has {count} bins, numbered from 0, and the index {outside[0]} is none of them")
    order = index.argsort(kind="stable")
    bins, starts = np.unique(index[order], return_index=True)

    def add_up(values: Array) -> Array:
        totals = np.zeros((*values.shape[:-2], count, values.shape[-1]))
        totals[..., bins, :] = np.add.reduceat(values[..., order, :], starts, axis=-2)
        return totals

    shape, detail = (*weights.shape[:-1], count), (count, index.astype(np.int64).tobytes())
    return apply(add_up, (weights,), shape, weights.degree, int(np.prod(weights.shape)), "bincount", detail)


def bins_of(term: Term) -> Indices:
    assert isinstance(term.detail, tuple)
    return np.frombuffer(term.detail[1], np.int64)


def interp(x: Term, xs: Term, ys: Term) -> Term:
    if len(xs.shape) != 1 or xs.shape != ys.shape:
        raise ExpressionError(
            f"interp takes two lists of one length, not {describe(xs.shape)} and {describe(ys.shape)}"
        )
    if xs.degree or (x.degree and ys.degree):
        raise ExpressionError("of interp's arguments, the variables may be in the first or in the last")

    def along_curve(at: Array, points: Array, heights: Array) -> Array:
        if not ys.degree:
            return np.interp(at, points[:, 0], heights[:, 0]) + (0 if is_rising(points[:, 0]) else np.nan)
        left, right, share = neighbours(at, points[:, 0])
        return np.asarray((1 - share) * heights[left[..., 0]] + share * heights[right[..., 0]])

    work = int(np.prod(x.shape)) * xs.shape[0].bit_length()
    return apply(along_curve, (x, xs, ys), x.shape, max(nonlinear([x]), ys.degree), work, "interp")


def by_pieces(x: Operand, xs: Sequence[Operand], ys: Sequence[Operand], *arithmetic: Callable[..., Operand]) -> Operand:
    """Writes `interp` as its first height, and the share of each piece's rise that x has passed."""
    (add, subtract, multiply, divide, clip_to_unit), total = arithmetic, ys[0]
    for k in range(1, len(xs)):
        share = clip_to_unit(divide(subtract(x, xs[k - 1]), subtract(xs[k], xs[k - 1])))
        total = add(total, multiply(share, subtract(ys[k], ys[k - 1])))
    return total


def element(vector: Term, place: int) -> Term:
    is_listed = vector.kind == "move" and vector.detail == "stack"
    return vector.operands[place] if is_listed else moved(lambda value: value[place], (vector,), (), ("row", place))


def is_rising(xs: Vector) -> bool:
    return bool((np.diff(xs) > 0).all())


def neighbours(at: Array, xs: Vector) -> tuple[Indices, Indices, Array]:
    """The points on either side, and the share of the way between them; which is NaN if they do not rise."""
    place = np.interp(at, xs, np.arange(len(xs))) + (0 if is_rising(xs) else np.nan)
    left = np.nan_to_num(place).astype(int)
    return left, np.minimum(left + 1, len(xs) - 1), place - left


def convolve(one: Term, other: Term, mode: str = "full") -> Term:
    if len(one.shape) != 1 or len(other.shape) != 1:
        raise ExpressionError(f"convolve takes two lists, not {describe(one.shape)} and {describe(other.shape)}")
    short, long = sorted((*one.shape, *other.shape))
    first, size = {
        "full": (0, long + short - 1),
        "same": ((short - 1) // 2, long),
        "valid": (short - 1, long - short + 1),
    }[mode]
    is_swapped = bool(other.degree) and not one.degree

    def overlaid(a: Matrix, b: Matrix) -> Matrix:
        """A copy of one for each element of the other that is not zero."""
        signal, kernel = (b, a) if is_swapped else (a, b)
        total = np.zeros((long + short - 1, max(a.shape[1], b.shape[1])))
        for lag in np.flatnonzero(kernel.any(axis=1)):
            total[lag : lag + len(signal)] += kernel[lag] * signal
        return total[first : first + size]

    return apply(overlaid, (one, other), (size,), product_degree(one, other), long * short, "convolve", (first, size))
