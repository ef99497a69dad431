"""How large objectives and constraints are, from their values at a few solutions."""

from __future__ import annotations

import numpy as np

from ..arrays import Matrix, Vector
from . import inlined, kernel

RESIDUE, RESIDUE_BITS = 1e-9, 20  # what is left when large numbers cancel is small, and has few binary digits


@inlined
def _size(value: float) -> float:
    return abs(value) if np.isfinite(value) else 0.0


@kernel
def typical_sizes(samples: Matrix) -> Vector:
    """Of each constraint: the second largest, or 1 where the samples tell nothing."""
    sizes = np.empty(samples.shape[1])
    for j in range(len(sizes)):
        second = largest = 0.0
        for i in range(len(samples)):
            size = _size(samples[i, j])
            if size >= RESIDUE or np.float64(size).view(np.int64) % 2 ** (53 - RESIDUE_BITS):
                second, largest = max(second, min(size, largest)), max(size, largest)
        sizes[j] = second or largest or 1.0
    return sizes


@kernel
def median_sizes(samples: Matrix, objectives: int) -> Vector:
    """A constraint that holds exactly would have only rounding for a size, so it also gets its typical one, up to 1."""
    sizes = typical_sizes(samples)
    for j in range(len(sizes)):
        median = np.inf
        for i in range(len(samples)):
            size, no_larger = _size(samples[i, j]), 0
            for k in range(len(samples)):
                no_larger += _size(samples[k, j]) <= size
            median = min(median, size) if no_larger > len(samples) // 2 else median
        sizes[j] = median + (min(sizes[j], 1.0) if j >= objectives else 0.0)
    return sizes
