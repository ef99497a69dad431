"""The places where a model can run. Each is a `concurrent.futures.Executor` that can also be ended by force."""

import asyncio
import ctypes
import logging
import multiprocessing
import os
import queue
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError, ProcessPoolExecutor, wait
from contextlib import suppress
from typing import Any

from streamdmo import ModelError
from streamdmo.arrays import Matrix

from ..cores import usable_cores
from .loading import Source

START_SECONDS, CONNECT_SECONDS = 120, 10


class Place(ABC):
    executor: Executor
    chunk_seconds = 0.5  # work that has begun cannot be recalled, so chunks are sized to take about this long

    def submit_all(self, function: Callable[[Matrix], Any], chunks: list[Matrix]) -> list[Future[Any]]:
        return [self.executor.submit(function, chunk) for chunk in chunks]

    @abstractmethod
    def workers(self) -> int: ...

    @abstractmethod
    def end(self) -> None: ...


class Inline(Place, Executor):
    """A thread of the daemon itself. Unlike a thread pool's, it holds up no exit and can be left behind if it hangs."""

    def __init__(self) -> None:
        self.executor: Executor = self
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = queue.SimpleQueue()
        self._busy = False
        self.thread = threading.Thread(target=self._serve, name="model", daemon=True)
        self.thread.start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._calls.put((future, lambda: function(*arguments, **keywords)))
        return future

    def workers(self) -> int:
        return 1

    def end(self) -> None:
        self._calls.put(None)
        if self._busy:  # this stops a loop in Python; a call that blocks stays until it returns
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(self.thread.ident or 0), ctypes.py_object(SystemExit)
            )

    def _serve(self) -> None:
        while call := self._calls.get():
            future, function = call
            if future.set_running_or_notify_cancel():
                self._busy = True
                try:
                    future.set_result(function())
                except Exception as error:
                    future.set_exception(error)
                self._busy = False


class Processes(Place):
    """Spawned, because forking a process with threads is not safe."""

    def __init__(self, source: Source, workers: int | None) -> None:
        self._workers, others = workers or usable_cores(), set(multiprocessing.active_children())
        context = multiprocessing.get_context("spawn")
        self.executor: Executor = ProcessPoolExecutor(self._workers, context, _start_worker, (source,))
        started = [self.executor.submit(int) for _ in range(self._workers)]
        self._processes = set(multiprocessing.active_children()) - others
        wait(started, START_SECONDS)  # importing the model does not count towards its timeout

    def workers(self) -> int:
        return self._workers

    def end(self) -> None:
        for process in self._processes:
            process.kill()
        self.executor.shutdown(cancel_futures=True)


def follow_parent() -> None:
    """In a worker process: leave Ctrl-C to the parent, and die with it however it ends."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _start_worker(source: Source) -> None:
    follow_parent()
    with suppress(Exception):  # the first chunk reports it
        source.load()


def _is_no_late_result(record: logging.LogRecord) -> bool:
    """Dask logs a traceback for a result that arrives just as its task is cancelled. Nobody wants that result."""
    return not (
        record.exc_info and isinstance(record.exc_info[1], InvalidStateError | CancelledError | asyncio.CancelledError)
    )


class Dask(Place):
    """An existing cluster. It reschedules the work of a lost worker by itself."""

    chunk_seconds = 2.0  # each task costs the scheduler several milliseconds

    def __init__(self, scheduler: str) -> None:
        from distributed import Client

        logging.getLogger("tornado.application").addFilter(_is_no_late_result)
        try:
            self._client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ModelError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
        self.executor: Executor = self._client.get_executor(pure=False)

    def submit_all(self, function: Callable[[Matrix], Any], chunks: list[Matrix]) -> list[Future[Any]]:
        """As one graph, at half the cost of one `submit` after another."""
        wrap = getattr(self.executor, "_wrap_future", None)
        if wrap is None:
            return super().submit_all(function, chunks)
        return [wrap(future) for future in self._client.map(function, chunks, pure=False, key="streamdmo")]

    def workers(self) -> int:
        return self.threads() or 1

    def threads(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def end(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.close(timeout=2)
