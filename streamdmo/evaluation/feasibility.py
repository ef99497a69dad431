"""How exactly a constraint must hold, whatever its unit."""

from collections.abc import Callable

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..model.problem import FEASIBILITY_TOLERANCE

SHARE_OF_SIZE = 1e-6
SHARE_OF_ROOM = 1e-3  # of the most by which an inequality has been met
ROUNDINGS = 4 * np.finfo(float).eps  # of its terms, by which a constraint may miss
MOST_ROUNDING = 1e-14  # of its size: a greater miss is not looked into
NUDGE = 2.0**-30


def tolerances(sizes: Vector) -> Vector:
    return np.minimum(SHARE_OF_SIZE * sizes, FEASIBILITY_TOLERANCE)


def within_room(allowed: Vector, room: Vector) -> Vector:
    """A steep inequality, such as a limit on an exponential, is far larger where it fails than where it holds."""
    return np.where(room > 0, np.minimum(allowed, SHARE_OF_ROOM * room), allowed)


def rounding_of(measure: Callable[[Matrix], Matrix], x: Matrix, values: Matrix, continuous: Mask) -> Matrix:
    """How near to zero these solutions' values can be brought. Nudging the variables shows how large the terms are.

    The second nudge is uneven, so that terms which balance do not hide each other.
    """
    uneven = np.arange(1, x.shape[1] + 1) * 0.618034 % 1 * 2 - 1
    nudged = measure(np.concatenate([x * (1 - NUDGE * continuous * each) for each in (1, uneven)]))
    terms = np.abs(nudged.reshape(2, *values.shape) - values).max(axis=0) / NUDGE
    return np.asarray(ROUNDINGS * np.nan_to_num(terms, posinf=0))
