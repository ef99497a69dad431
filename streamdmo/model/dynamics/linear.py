"""Linear differential equations, dx/dt = A x + b, solved exactly over slots in which A and b are constant.

After h hours, x is `keep @ x + gain @ b`, where keep = exp(A h) and gain is the integral of that over the h hours.
"""

import ast
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...arrays import Array
from ..expressions import CONSTANT, Term
from ..expressions.functions import FUNCTIONS, OPERATORS, moved, stack
from ..expressions.terms import apply

TAYLOR_TERMS, SMALL = 12, 0.25  # so many terms give every digit for a matrix of this norm
COUPLED = "coupled"


def discretized(factors: Array, hours: Array) -> tuple[Array, Array]:
    """Gives keep and gain for any number of matrices, by scaling and squaring."""
    hours, size = hours[..., None, None], factors.shape[-1]
    whole = factors * hours
    if size == 1:
        return np.exp(whole), hours * np.divide(np.expm1(whole), whole, np.ones(whole.shape), where=whole != 0)
    norm = np.abs(whole).sum(axis=-1).max(initial=0, where=np.isfinite(whole).all(axis=-1))
    halvings = int(np.ceil(np.log2(max(norm / SMALL, 1))))
    small, mean = whole / 2.0**halvings, np.eye(size)
    for term in range(TAYLOR_TERMS, 1, -1):
        mean = np.eye(size) + small @ mean / term
    change = small @ mean  # keep less the identity, whose digits a stiff matrix would otherwise lose
    for _ in range(halvings):
        mean, change = mean + change @ mean / 2, 2 * change + change @ change
    return np.eye(size) + change, hours * mean


def recurred_together(added: Array, keep: Array, start: Array) -> Array:
    """Gives y[k] = keep[k] @ y[k-1] + added[k]. Each has a last axis of solutions or units, and slots run before it."""
    found = np.empty(np.broadcast_shapes(added.shape, keep.shape[1:], start[:, None].shape))
    for slot in range(added.shape[1]):
        found[:, slot] = start = (keep[:, :, slot] * start).sum(axis=1) + added[:, slot]
    return found


def linear_states(factors: Sequence[Term], rests: Sequence[Term], starts: Sequence[Term], hours: Term) -> list[Term]:
    """Gives each state at the slots' ends. `factors` are A, row by row."""
    size, (steps,) = len(starts), hours.shape

    def matrices(times: Array, *entries: Array) -> Array:
        laid = np.stack(np.broadcast_arrays(times, *entries)[1:], axis=-1).reshape(steps, -1, size, size)
        return np.concatenate(discretized(laid, times), axis=-2).reshape(steps, -1, 2 * size**2).transpose(2, 0, 1)

    both = apply(matrices, (hours, *factors), (2 * size**2, steps), CONSTANT, 20 * steps * size**3, "discretized")
    gains = [row_of(both, size**2 + place) for place in range(size**2)]
    added = [reduce(OPERATORS[ast.Add], map(OPERATORS[ast.Mult], gains[row * size :], rests)) for row in range(size)]
    if size == 1:
        return [FUNCTIONS["recur"].build(added[0], row_of(both, 0), starts[0])]

    def run(each_added: Array, laid: Array, start: Array) -> Array:
        return recurred_together(each_added, laid[: size**2].reshape(size, size, steps, -1), start)

    operands = stack(added), both, stack(starts)
    whole = apply(run, operands, (size, steps), operands[0].degree, steps * size**2, COUPLED)
    return [row_of(whole, row) for row in range(size)]


def row_of(matrix: Term, row: int) -> Term:
    return moved(lambda value: value[row], (matrix,), matrix.shape[1:], ("row", row))
