"""Plain loops for what numba would otherwise need scipy's BLAS for."""

from ..arrays import Vector
from . import inlined


@inlined
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@inlined
def add(target: Vector, factor: float, source: Vector) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]
