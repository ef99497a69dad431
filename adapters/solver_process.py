"""Runs tasks in a process of their own: a backtest's second run, for the other core, and every solve by Uno.

Uno holds the interpreter's lock, its Fortran prints to standard output, and its crash must cost only one solve.
"""

import os
import pickle
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from streamdmo.solver.highs import at_once
from streamdmo.solver.local import Task

GRACE, LONGEST = 0.5, 120.0  # seconds that a task gets to stop when it is told to, and to end at all
POLL = 0.01


class SolverProcess:
    """It starts with the first task, and again after it has died. It ends when its input does, or its parent."""

    def __init__(self, longest: float = LONGEST) -> None:
        self._longest = longest
        self._process: subprocess.Popen[bytes] | None = None
        self._turn = threading.Lock()

    def run(self, task: Task) -> None:
        with self._turn:
            try:
                if not task.is_stopped:
                    task.result, task.fault = self._exchange(self._running(), task)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
                task.fault = "a solve did not end" if isinstance(error, TimeoutError) else "the solver's process died"
                self.close()

    def isolated(self, call: Callable[[], object]) -> Callable[[], object]:
        """A task then runs in the process. Any other call stays as it is."""
        return partial(self.run, call) if isinstance(call, Task) else call

    def at_once(self, call: Callable[[], object], stop: Callable[[], None]) -> Callable[[], bool]:
        """A `Background` that waits for each call."""
        return at_once(self.isolated(call), stop)

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(OSError, ValueError), process:
                process.kill()

    def _running(self) -> "subprocess.Popen[bytes]":
        if not self._process or self._process.poll() is not None:
            self.close()
            command = [sys.executable, "-P", "-m", __name__]
            threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            self._process = process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | threads, start_new_session=True
            )
            assert process.stdout
            pickle.load(process.stdout)  # from now on it can be signalled
            return process
        return self._process

    def _exchange(self, process: "subprocess.Popen[bytes]", task: Task) -> tuple[object, str | None]:
        assert process.stdin and process.stdout
        pickle.dump(Task(task.function, task.argument), process.stdin)
        process.stdin.flush()
        deadline = time.monotonic() + self._longest
        while not select.select([process.stdout], [], [], POLL)[0]:
            if task.is_stopped:
                process.send_signal(signal.SIGUSR1)
                deadline = min(deadline, time.monotonic() + GRACE)
            if time.monotonic() > deadline:
                raise TimeoutError
        result, fault = pickle.load(process.stdout)
        return result, fault


def serve() -> None:
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing, parent, signals = os.open(os.devnull, os.O_RDWR), os.getppid(), list[int]()
    for standard in (0, 1):
        os.dup2(nothing, standard)
    signal.signal(signal.SIGUSR1, lambda number, _: signals.append(number))
    answer = None
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            pickle.dump(answer, answers)
            answers.flush()
            task = pickle.load(tasks)
            signals.clear()
            task(lambda: bool(signals) or os.getppid() != parent)
            answer = task.result, task.fault
    os._exit(0)


if __name__ == "__main__":
    serve()
