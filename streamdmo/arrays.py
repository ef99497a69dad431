"""The array types, which in a kernel's signature also fix the compiled type, and a way to make a value read-only."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = Array
Matrix: TypeAlias = Array
Cube: TypeAlias = Array
Indices: TypeAlias = NDArray[np.int64]
Table: TypeAlias = Indices  # with two axes
Mask: TypeAlias = NDArray[np.bool_]

Value: TypeAlias = float | Array
Parameters: TypeAlias = Mapping[str, Value]


def frozen(value: Value) -> Value:
    """Gives a float, or the same array made read-only."""
    if not (isinstance(value, np.ndarray) and value.ndim):
        return float(value)
    value.flags.writeable = False
    return value
