"""Loads the kernels. If they are not cached yet a child process compiles them, and its memory goes with it."""

import atexit
import gc
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import Any, TypeVar

MODULE = "streamdmo.optimizer"
COMPILING = "compiling the kernels, which only the first start has to do and which takes about a minute"
PAYS_AFTER = 3.0  # seconds
Item = TypeVar("Item")


class Kernels:
    """They can be used at once. Until they are compiled they run slowly, as plain Python."""

    def __init__(self, compiles: bool = True) -> None:
        """Without `compiles`, that is left until `compile` is called."""
        from streamdmo import kernels

        self._child: subprocess.Popen[bytes] | None = None
        kernels.postpone()
        import_module(MODULE)
        self._is_due = not _from_cache(kernels.compile_postponed)
        if compiles:
            self.compile()
        gc.freeze()  # numba's many objects would make each full collection a pause of 100 ms

    def compile(self) -> bool:
        """Starts the child if there is need, and tells whether it has just done so."""
        is_due, self._is_due = self._is_due, False
        if is_due:
            self._child = subprocess.Popen([sys.executable, "-P", "-c", f"import {MODULE}"], stderr=subprocess.DEVNULL)
            atexit.register(self._child.kill)  # what it has finished stays cached
        return is_due

    @property
    def compiling(self) -> bool:
        return self._child is not None

    def take_up(self, wait: bool = False) -> bool:
        """Go over to the compiled kernels if the child has ended, and tell whether that has just happened."""
        if not self._child or (self._child.wait() if wait else self._child.poll()) is None:
            return False
        from streamdmo import kernels

        kernels.compile_postponed()  # which compiles here whatever the child could not cache
        self._child = None
        gc.freeze()
        return True


def with_kernels(
    items: Iterable[Item], is_searching: Callable[[], bool], say: Callable[[str], object]
) -> Iterator[Item]:
    """For work that may be short or need no search: they compile meanwhile, once that is likely to pay."""
    kernels, started = Kernels(compiles=False), time.monotonic()
    for item in items:
        if time.monotonic() > started + PAYS_AFTER and is_searching() and kernels.compile():
            say(f"{COMPILING}; until then the search is slow")
        kernels.take_up()
        yield item


def load_kernels(say: Callable[[str], object] = print) -> None:
    """Waits until they are compiled."""
    if (kernels := Kernels()).compiling:
        say(COMPILING)
        kernels.take_up(wait=True)


def _from_cache(load: Callable[[], None]) -> bool:
    from numba.core import event

    class Uncached(Exception):
        pass

    class Interrupt(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            raise Uncached

        def on_end(self, _: Any) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Interrupt()):
            load()
    except Uncached:
        return False
    return True
