"""The compiled inner loops.

Compiling them all takes a minute, which a short script would never earn back. So a kernel that is not in numba's cache
runs as plain Python, a hundred times slower. Once the process has done `PLAIN_WORK` that way, each is compiled at its
next use, and cached. The work is counted from the sizes of the arguments, so the same calls always take the same way.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from .compiling import Source

Function = TypeVar("Function", bound=Callable[..., Any])

PLAIN_WORK = 3e8  # in pairs of a row and a number. That is about ten seconds, and so is compiling what a search uses

_kernels: list[Source] = []
_is_postponed, _loads_at_import, _work = False, True, 0.0


def kernel(function: Function) -> Function:
    """It is compiled for the annotated types alone, so no new type can interrupt a search."""
    return _kernel(function, _pairs)


def long_kernel(function: Function) -> Function:
    """One that searches for long in a single call, however small its arguments are."""
    return _kernel(function, lambda _: np.inf)


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    return Source(function, no_cpython_wrapper=True).stands_for(function)


def inlined(function: Function) -> Function:
    """A small helper for inner loops. It must not allocate, which spares it the cost of counting references."""
    return Source(function, forceinline=True, _nrt=False).stands_for(function)


def load_on_use() -> None:
    """For work that may need no kernel: those that are imported from now on wait for their first call to be loaded."""
    global _loads_at_import
    _loads_at_import = False


def postpone() -> None:
    """Kernels that are imported from now on run as plain Python, until `compile_postponed`."""
    global _is_postponed
    _is_postponed = True


def compile_postponed(cached_only: bool = False) -> bool:
    """Compile every kernel that has been imported, or just load those that are cached. Tells whether none is left."""
    global _is_postponed
    if is_complete := all(source.compile(cached_only) for source in _kernels):
        _is_postponed = False
    return is_complete


def _kernel(function: Function, work_of: Callable[[tuple[Any, ...]], float]) -> Function:
    _kernels.append(source := Source(function, is_kernel=True))
    if _loads_at_import and not _is_postponed and source.compile(cached_only=True):
        return source.stands_for(cast(Function, source.compiled))
    plain = np.errstate(all="ignore")(function)

    @wraps(function)
    def either_way(*arguments: Any, **named: Any) -> Any:
        if source.compiled is None and not _is_postponed:
            if _pays(work_of((*arguments, *named.values()))):
                source.compile()
            elif not source.is_uncached:
                source.compile(cached_only=True)
        return (source.compiled or plain)(*arguments, **named)

    return source.stands_for(cast(Function, either_way))


def _pairs(arguments: tuple[Any, ...]) -> float:
    return max((len(each) * each.size for each in arguments if isinstance(each, np.ndarray)), default=0)


def _pays(work: float) -> bool:
    global _work
    _work += work
    return _work > PLAIN_WORK
