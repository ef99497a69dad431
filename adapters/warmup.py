"""Loads the kernels. If they are not cached yet a child process compiles them, and its memory goes with it."""

import atexit
import gc
import signal
import subprocess
import sys
from collections.abc import Callable
from importlib import import_module

from streamdmo import kernels

MODULE = "streamdmo.optimizer"  # which imports every kernel of the search
COMPILE = f"from streamdmo import kernels; kernels.postpone(); import {MODULE}; kernels.compile_postponed()"
COMPILING = "compiling the kernels, which only the first start has to do and which takes about a minute"
GROUP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP  # a terminal or systemd sends these to the child too


class Kernels:
    """They can be used at once. Until they are compiled they run slowly, as plain Python."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        kernels.postpone()
        import_module(MODULE)
        if not kernels.compile_postponed(cached_only=True):
            self._child = _start_compiling()
        gc.freeze()  # numba's many objects would make each full collection a pause of 100 ms

    @property
    def compiling(self) -> bool:
        return self._child is not None

    def take_up(self, wait: bool = False) -> bool:
        """Go over to the compiled kernels if the child has ended, and tell whether that has just happened."""
        if not self._child or (self._child.wait() if wait else self._child.poll()) is None:
            return False
        if not wait and -self._child.returncode in GROUP_SIGNALS:
            self._child = _start_compiling()  # and not here, since LLVM may abort a process that exits while it works
            return False
        kernels.compile_postponed()  # which compiles here whatever the child could not cache
        self._child = None
        gc.freeze()
        return True


def _start_compiling() -> "subprocess.Popen[bytes]":
    child = subprocess.Popen([sys.executable, "-P", "-c", COMPILE], stderr=subprocess.DEVNULL)
    atexit.register(child.kill)  # what it has finished stays cached
    return child


def load_kernels(say: Callable[[str], object] = print) -> None:
    """Waits until they are compiled."""
    if (loading := Kernels()).compiling:
        say(COMPILING)
        loading.take_up(wait=True)
