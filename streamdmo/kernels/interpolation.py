"""Multiquadric interpolation with a constant term (Hardy 1971), slightly smoothed."""

from __future__ import annotations

import numpy as np

from ..arrays import Matrix
from . import inlined, kernel
from .geometry import distances
from .vectors import add

FLATNESS = 0.5  # the width of the basis, as a share of the mean distance between the known points
SMOOTHING = 1e-3  # of that width, so that points which nearly coincide do no harm


@inlined
def solve(system: Matrix) -> None:
    """Gauss-Jordan elimination in place, on a square matrix with the right-hand sides beside it."""
    for column in range(len(system)):
        pivot = column
        for row in range(column, len(system)):
            pivot = row if abs(system[row, column]) > abs(system[pivot, column]) else pivot
        factor = 1 / system[pivot, column]
        for j in range(system.shape[1]):
            system[pivot, j], system[column, j] = system[column, j], system[pivot, j] * factor
        for row in range(len(system)):
            if row != column:
                add(system[row], -system[row, column], system[column])


@kernel
def multiquadric(known: Matrix, values: Matrix, wanted: Matrix) -> Matrix:
    (size, width), apart = values.shape, distances(known, known)
    flat, system = FLATNESS * apart.mean() + 1e-9, np.zeros((size + 1, size + 1 + width))
    for i in range(size):
        for k in range(size):
            system[i, k] = SMOOTHING * flat * (i == k) - np.sqrt(apart[i, k] ** 2 + flat**2)
        for j in range(width):
            system[i, size + 1 + j] = values[i, j]
        system[i, size] = system[size, i] = 1
    solve(system)
    result, apart = np.zeros((len(wanted), width)), distances(wanted, known)
    for i in range(len(wanted)):
        for k in range(size + 1):
            add(result[i], -np.sqrt(apart[i, k] ** 2 + flat**2) if k < size else 1.0, system[k, size + 1 :])
    return result
