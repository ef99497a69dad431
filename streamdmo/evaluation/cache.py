"""The values of solutions that have been evaluated in the present environment, so that none is paid for twice."""

from collections.abc import Callable
from hashlib import blake2b

import numpy as np

from ..arrays import Mask, Matrix

MOST_BYTES, ENTRY_BYTES = 16_000_000, 200  # in all, and for each solution beside its values


class EvaluationCache:
    def __init__(self) -> None:
        self._values: dict[bytes, bytes] = {}

    def repeats(self, x: Matrix) -> Mask:
        """Which solutions are known, or stand in an earlier row."""
        keys, first = _keys(x), dict[bytes, int]()
        return np.array([key in self._values or first.setdefault(key, row) < row for row, key in enumerate(keys)])

    def values(self, x: Matrix, measure: Callable[[Matrix], Matrix], keep_failures: bool) -> Matrix:
        """Only the new solutions are measured, in one call."""
        keys = _keys(x)
        rows = {key: row for row, key in enumerate(keys) if key not in self._values}
        measured = measure(x[list(rows.values())])
        new = dict(zip(rows, map(np.ndarray.tobytes, measured), strict=True))
        values = np.frombuffer(bytearray().join(new.get(key) or self._values[key] for key in keys))
        if len(self._values) * (ENTRY_BYTES + 8 * measured.shape[1]) > MOST_BYTES:
            self._values.clear()
        kept = np.asarray(np.isfinite(measured).all(axis=1) | keep_failures)
        self._values |= {key: value for (key, value), keep in zip(new.items(), kept, strict=True) if keep}
        return values.reshape(len(x), measured.shape[1])


def _keys(x: Matrix) -> list[bytes]:
    return [blake2b(row, digest_size=16).digest() for row in np.ascontiguousarray(x + 0.0)]  # -0.0 + 0.0 is 0.0
