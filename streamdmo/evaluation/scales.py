"""Variables whose range spans many powers of ten."""

import numpy as np

from ..arrays import Indices, Mask, Matrix, Vector

WIDE = 1e4  # the ratio of the bounds from which even steps would miss most of the powers between them


def is_wide(lower: Vector, upper: Vector) -> Mask:
    return np.asarray(((lower > 0) & (upper >= WIDE * lower)) | ((upper < 0) & (lower <= WIDE * upper)))


def at_shares(shares: Matrix, lower: Vector, upper: Vector, logarithmic: Indices) -> Matrix:
    """The values that lie these shares of the way between the bounds, for some columns on a logarithmic scale."""
    x = lower + (upper - lower) * shares
    if len(logarithmic):
        low, high = np.log(np.abs([lower[logarithmic], upper[logarithmic]]))
        x[:, logarithmic] = np.sign(lower[logarithmic]) * np.exp(low + (high - low) * shares[:, logarithmic])
    return x


def shares_of(x: Matrix, lower: Vector, upper: Vector, logarithmic: Indices) -> Matrix:
    """The inverse of `at_shares`."""
    shares = (x - lower) / np.where(upper > lower, upper - lower, 1)
    if len(logarithmic):
        low, high = np.log(np.abs([lower[logarithmic], upper[logarithmic]]))
        shares[:, logarithmic] = (np.log(np.abs(x[:, logarithmic]) + 1e-300) - low) / (high - low)
    return shares
