"""The compiled inner loops."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_numba: Any = numba
_TYPES = {
    "Vector": _numba.float64[::1],
    "Matrix": _numba.float64[:, ::1],
    "Cube": _numba.float64[:, :, ::1],
    "Indices": _numba.int64[::1],
    "Table": _numba.int64[:, ::1],
    "Mask": _numba.boolean[::1],
    "int": _numba.int64,
    "float": _numba.float64,
    "bool": _numba.boolean,
}


def _digest(function: Any) -> str:
    """Covers all the code and numbers that a kernel uses. As part of its name it keeps numba's cache fresh,
    which by itself would miss a change in another file."""
    code, used = function.__code__, []
    for value in map(function.__globals__.get, code.co_names):
        if hasattr(value, "py_func"):
            used.append(_digest(value.py_func))
        elif isinstance(value, int | float | np.ndarray):
            used.append(repr(np.asarray(value).tolist()))
    return hashlib.sha256(code.co_code + repr((code.co_consts, code.co_names, used)).encode()).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile now, for the annotated types alone, so that no compilation can interrupt a running search."""
    signature = tuple(_TYPES[kind] for name, kind in function.__annotations__.items() if name != "return")
    function.__qualname__ += f"_{_digest(function)}"
    try:
        return cast(Function, _numba.njit(signature, nogil=True, error_model="numpy", cache=True)(function))
    except (RuntimeError, OSError):  # nowhere to write the cache
        return cast(Function, _numba.njit(signature, nogil=True, error_model="numpy")(function))


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    return cast(Function, _numba.njit(error_model="numpy", no_cpython_wrapper=True)(function))


def inlined(function: Function) -> Function:
    """A small helper for inner loops. It must not allocate, which spares it the cost of counting references."""
    return cast(Function, _numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function))
