"""The compiled inner loops."""

import hashlib
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_postponed: list[tuple[object, Callable[[], Any]]] | None = None  # each plain function, and what compiles it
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


def _compiled(function: Any) -> Any:
    signature = tuple(_TYPES[kind] for name, kind in function.__annotations__.items() if name != "return")
    function.__qualname__ = f"{function.__name__}_{_digest(function)}"
    try:
        return _numba.njit(signature, nogil=True, error_model="numpy", cache=True)(function)
    except (RuntimeError, OSError):  # nowhere to write the cache
        return _numba.njit(signature, nogil=True, error_model="numpy")(function)


def kernel(function: Function) -> Function:
    """Compile now, for the annotated types alone, so that no compilation can interrupt a running search."""
    return _now_or_later(partial(_compiled, function), np.errstate(all="ignore")(function))


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    return _now_or_later(partial(_numba.njit(error_model="numpy", no_cpython_wrapper=True), function), function)


def inlined(function: Function) -> Function:
    """A small helper for inner loops. It must not allocate, which spares it the cost of counting references."""
    return _now_or_later(partial(_numba.njit(error_model="numpy", forceinline=True, _nrt=False), function), function)


def _now_or_later(make: Callable[[], Any], plain: Function) -> Function:
    if _postponed is None:
        return cast(Function, make())
    _postponed.append((plain, make))
    return plain


def postpone() -> None:
    """Kernels that are imported from now on run as plain Python, a hundred times slower, until `compile_postponed`."""
    global _postponed
    _postponed = _postponed or []


def compile_postponed() -> None:
    """Put compiled code in their places: all, or if that raises, none. No kernel may be running meanwhile."""
    global _postponed
    places = defaultdict(list)
    for name, module in list(sys.modules.items()):
        for key, value in list(vars(module).items()) if name.partition(".")[0] == "streamdmo" else ():
            places[id(value)].append((module, key))

    def put(plain: object, replacement: object) -> None:
        for module, key in places[id(plain)]:
            setattr(module, key, replacement)

    try:
        for plain, make in _postponed or ():
            put(plain, make())
    except BaseException:
        for plain, _ in _postponed or ():
            put(plain, plain)
        raise
    _postponed = None
