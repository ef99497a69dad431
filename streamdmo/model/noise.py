"""What a solver's tolerance leaves in a value, such as -2.72e-7 for 0 or -0.599999999999989 for -0.6."""

from typing import Any

import numpy as np

from ..arrays import Array, Matrix

NOISE, KEPT_DECIMALS = 1e-6, 4  # in values of size 1 or more


def noise_of(size: float) -> float:
    """Gives the noise in values that may be so large. Those in small units have less."""
    return NOISE * min(size, 1.0) if size > 0 else 0.0


def denoised(value: Array | float, noise: float) -> Any:
    """Takes the round number that is within the noise of a value, if there is one."""
    if not noise > 1e-300:
        return value
    with np.errstate(all="ignore"):
        near = np.round(value, KEPT_DECIMALS - int(np.floor(np.log10(noise / NOISE))))
        return np.where(np.abs(near - value) <= noise, near + 0.0, value)


def is_one_point(f: Matrix, samples: Matrix) -> bool:
    """Tells whether rows differ only by noise: beside their size, and beside how other solutions' objectives differ."""
    extent = np.ptp(f, axis=0)
    return bool((extent < NOISE * np.abs(f[0])).all() and (extent < NOISE * np.ptp(samples, axis=0)).all())
