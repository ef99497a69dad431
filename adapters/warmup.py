"""Loads the kernels. If they are not cached yet a child process compiles them, and its memory goes with it."""

import atexit
import gc
import subprocess
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

MODULE = "streamdmo.optimizer"
COMPILING = "compiling the kernels, which only the first start has to do and which takes about a minute"


class Kernels:
    """They can be used at once. Until they are compiled they run slowly, as plain Python."""

    def __init__(self) -> None:
        from streamdmo import kernels

        self._child: subprocess.Popen[bytes] | None = None
        kernels.postpone()
        import_module(MODULE)
        if not _from_cache(kernels.compile_postponed):
            self._child = subprocess.Popen([sys.executable, "-P", "-c", f"import {MODULE}"], stderr=subprocess.DEVNULL)
            atexit.register(self._child.kill)  # what it has finished stays cached
        gc.freeze()  # numba's many objects would make each full collection a pause of 100 ms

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
