"""Runs tasks in a process of their own: the runs of a study, and every solve by Uno.

Uno holds the interpreter's lock, its Fortran prints to standard output, and its crash must cost only one solve.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial

from streamdmo.solver.local import Task
from streamdmo.work import at_once

GRACE, LONGEST = 0.5, 120.0  # seconds that a task gets to stop when it is told to, and to end at all
POLL, TELL = 0.01, 0.2  # seconds between looks at a task, and between its own words of how far it is
Outcome = tuple[object, str | None]  # a result, or a fault
Progress = Callable[[int], object]  # is told how often a task has asked whether it should stop


class SolverProcess:
    """It starts with the first task, and again after it has died. It ends when its input does, or its parent."""

    def __init__(self, longest: float = LONGEST) -> None:
        self._longest = longest
        self._process: subprocess.Popen[bytes] | None = None
        self._turn, self._has_greeted = threading.Lock(), threading.Event()

    def run(self, task: Task, on_progress: Progress = lambda _: None) -> None:
        """The pipes are used from another thread, so that the time limit covers every read and write."""
        with self._turn:
            if task.is_stopped:
                return
            try:
                task.result, task.fault = self._awaited(self._running(), task, on_progress)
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
        if not self._process or self._process.poll() is not None or _is_suspended(self._process):
            self.close()
            command = [sys.executable, "-P", "-m", __name__]
            threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            self._has_greeted = threading.Event()
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | threads, start_new_session=True
            )
        return self._process

    def _awaited(self, process: "subprocess.Popen[bytes]", task: Task, on_progress: Progress) -> Outcome:
        answer, has_greeted = Future[Outcome](), self._has_greeted
        threading.Thread(target=_exchange, args=(process, has_greeted, task, answer, on_progress), daemon=True).start()
        deadline = time.monotonic() + self._longest
        while not wait([answer], POLL).done:
            if task.is_stopped and has_greeted.is_set():  # before that, the signal would end it
                process.send_signal(signal.SIGUSR1)
                deadline = min(deadline, time.monotonic() + GRACE)
            if time.monotonic() > deadline or _is_suspended(process):
                raise TimeoutError
        return answer.result()


def _exchange(
    process: "subprocess.Popen[bytes]",
    has_greeted: threading.Event,
    task: Task,
    answer: Future[Outcome],
    on_progress: Progress,
) -> None:
    assert process.stdin and process.stdout
    try:
        if not has_greeted.is_set():
            pickle.load(process.stdout)
            has_greeted.set()
        pickle.dump(Task(task.function, task.argument), process.stdin)
        process.stdin.flush()
        while isinstance(word := pickle.load(process.stdout), int):
            on_progress(word)
        answer.set_result(word)
    except Exception as error:
        answer.set_exception(error)


def _is_suspended(process: "subprocess.Popen[bytes]") -> bool:
    """A process that has been stopped will not answer, so there is no need to wait for the time limit."""
    with suppress(AttributeError, ChildProcessError):  # macOS lacks the call before Python 3.13
        return os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
    return False


def serve() -> None:
    tasks, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing, parent, signals = os.open(os.devnull, os.O_RDWR), os.getppid(), list[int]()
    for standard in (0, 1):
        os.dup2(nothing, standard)
    signal.signal(signal.SIGUSR1, lambda number, _: signals.append(number))
    answer, asked, told_at = None, 0, 0.0

    def say(word: object) -> None:
        pickle.dump(word, answers)
        answers.flush()

    def is_stopped() -> bool:
        nonlocal asked, told_at
        asked += 1
        if (now := time.monotonic()) > told_at + TELL:
            told_at = now
            with suppress(BrokenPipeError):
                say(asked)
        return bool(signals) or os.getppid() != parent

    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            say(answer)
            task, asked, told_at = pickle.load(tasks), 0, time.monotonic()
            signals.clear()
            task(is_stopped)
            answer = task.result, task.fault
    os._exit(0)


if __name__ == "__main__":
    serve()
