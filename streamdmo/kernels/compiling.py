"""The one file that calls numba, and only when needed: a backtest that the solver alone decides never imports it."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

TYPES = {
    "Vector": "float64[::1]",
    "Matrix": "float64[:, ::1]",
    "Cube": "float64[:, :, ::1]",
    "Indices": "int64[::1]",
    "Table": "int64[:, ::1]",
    "Mask": "boolean[::1]",
    "int": "int64",
    "float": "float64",
    "bool": "boolean",
}

_sources: dict[int, "Source"] = {}  # by the identity of what stands for each in its module


class Uncached(Exception):
    pass


class Source:
    """A kernel or a helper. Its module keeps names that plain Python can call, and numba gets a copy with its own."""

    def __init__(self, function: Any, is_kernel: bool = False, **options: bool) -> None:
        self._function, self._is_kernel, self._options = function, is_kernel, options
        self.compiled: Any = None
        self.is_uncached = False  # as far as is known

    def stands_for(self, visible: Function) -> Function:
        self._visible = visible  # which must outlive its entry
        _sources[id(visible)] = self
        return visible

    def compile(self, cached_only: bool = False) -> bool:
        try:
            with _refusing_to_compile() if cached_only else nullcontext():
                self._dispatcher()
        except Uncached:
            self.is_uncached = True
        return self.compiled is not None

    @property
    def _digest(self) -> str:
        """Covers all the code and numbers that it uses. As part of a kernel's name it keeps numba's cache fresh,
        which by itself would miss a change in another file."""
        code, used = self._function.__code__, []
        for value in map(self._function.__globals__.get, code.co_names):
            if id(value) in _sources:
                used.append(_sources[id(value)]._digest)
            elif isinstance(value, int | float | np.ndarray):
                used.append(repr(np.asarray(value).tolist()))
        return hashlib.sha256(code.co_code + repr((code.co_consts, code.co_names, used)).encode()).hexdigest()[:8]

    def _dispatcher(self) -> Any:
        if self.compiled is None:
            self.compiled = self._jitted(self._copy())
        return self.compiled

    def _copy(self) -> Any:
        function, names = self._function, dict(self._function.__globals__)
        for name in function.__code__.co_names:
            if id(names.get(name)) in _sources:
                names[name] = _sources[id(names[name])]._dispatcher()
        copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, function.__closure__)
        copy.__annotations__ = function.__annotations__
        return copy

    def _jitted(self, function: Any) -> Any:
        import numba

        njit: Any = numba.njit
        if not self._is_kernel:
            return njit(error_model="numpy", **self._options)(function)
        kinds = [TYPES[kind] for name, kind in function.__annotations__.items() if name != "return"]
        function.__qualname__, signature = f"{function.__name__}_{self._digest}", f"({', '.join(kinds)},)"
        try:
            return njit(signature, nogil=True, error_model="numpy", cache=True)(function)
        except (RuntimeError, OSError):  # nowhere to write the cache
            return njit(signature, nogil=True, error_model="numpy")(function)


@contextmanager
def _refusing_to_compile() -> Iterator[None]:
    from numba.core import compiler_lock, event

    class Refusal(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            raise Uncached

        def on_end(self, _: Any) -> None:
            pass

    # A listener hears every thread. The lock keeps the others from compiling, and so from being refused.
    with compiler_lock.global_compiler_lock, event.install_listener("numba:compile", Refusal()):
        yield
