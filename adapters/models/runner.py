"""Evaluates a Python model in chunks on an executor, with a timeout, and gives up work that a change has overtaken."""

import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, BrokenExecutor, Future, wait
from functools import partial
from threading import Thread
from typing import Any

import numpy as np

from streamdmo import ModelError
from streamdmo.arrays import Array, Matrix, Parameters, Vector
from streamdmo.control.inputs import Superseded
from streamdmo.model.problem import same_values

from .executors import Dask, Inline, Place, Processes
from .loading import Source, joined, run_chunk, run_for_derived, timed
from .table import ModelTable

POLL_SECONDS = 0.01
MOST_STUCK = 3


class Runner:
    """A problem's function. Each call waits for its own futures alone, so a late result has nowhere to go."""

    def __init__(self, source: Source, table: ModelTable) -> None:
        self._source, self._table = source, table
        self.parallel = table.executor != "inline"
        self.superseded: Callable[[], bool] = lambda: False
        self._place: Place | None = None
        self._closed, self._asked = False, False
        self.derives = False  # whether the model has, or is said to have, further results
        self.vectorized, self.workers = source.vectorized, 1
        self.quickest = 0.0, 1  # of the latest call's tasks: its seconds and its solutions
        self.singly = False  # each solution is a task, so that a change need wait for no more than one
        self._solution_seconds = math.inf
        self._abandoned: list[Future[Any]] = []
        self._stuck: list[tuple[Thread, Parameters]] = []

    def __call__(self, x: Matrix, parameters: Parameters) -> tuple[Matrix, ...]:
        return joined(self._run(run_chunk, x, parameters))

    def derive(self, x: Vector, parameters: Parameters) -> dict[str, Array]:
        """The model's further results for one solution. A model that has none is asked only once."""
        if self._asked and not self.derives:
            return {}
        derived: dict[str, Array] = self._run(run_for_derived, x[None], parameters)[0]
        self._asked, self.derives = True, self.derives or bool(derived)
        return derived

    def _run(self, task: Callable[..., Any], x: Matrix, parameters: Parameters) -> list[Any]:
        futures: list[Future[Any]] = []
        try:
            place = self._ready_place(parameters)
            workers, started = place.workers(), time.monotonic()
            chunks = np.array_split(x, self._chunks(len(x), workers, place.chunk_seconds))
            futures = place.submit_all(partial(timed, task, self._source, parameters=dict(parameters)), chunks)
            self._await(futures, parameters)
        except (ModelError, Superseded):
            self._abandoned = [future for future in futures if not future.cancel() and self._place]
            raise
        except Exception as error:
            self._end_place()
            killed = isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"
            raise ModelError("the model killed its worker" if killed else f"the executor failed: {error!r}") from error
        self._solution_seconds = (time.monotonic() - started) / math.ceil(len(x) / workers)
        results, seconds = zip(*(future.result() for future in futures), strict=True)
        self.workers, self.quickest = workers, min(zip(seconds, map(len, chunks), strict=True))
        return list(results)

    def close(self) -> None:
        self._closed = True
        self._end_place()

    def _chunks(self, solutions: int, workers: int, seconds: float) -> int:
        """As many for each worker. Inline, a vectorized model gets the batch whole."""
        if self._table.chunk or self.singly:
            return math.ceil(solutions / (self._table.chunk or 1))
        if self._source.vectorized:
            return min(workers, solutions)
        each = max(1, int(min(seconds, self._table.timeout / 4) / self._solution_seconds))
        return min(workers * math.ceil(solutions / workers / each), solutions)

    def _await(self, futures: list[Future[Any]], parameters: Parameters) -> None:
        pending, progress = set(futures), time.monotonic()
        while pending:
            done, pending = wait(pending, POLL_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
                progress = time.monotonic()
            self._check_open()
            if pending and self.superseded():
                raise Superseded
            if pending and time.monotonic() - progress > self._table.timeout:
                for future in pending:
                    future.cancel()
                if isinstance(self._place, Inline):
                    self._stuck.append((self._place.thread, parameters))
                self._end_place()
                raise self._timed_out()

    def _timed_out(self) -> ModelError:
        return ModelError(f"the model gave no answer within its timeout of {self._table.timeout:g} s")

    def _check_open(self) -> None:
        if self._closed:
            raise ModelError("the model has been closed")

    def _ready_place(self, parameters: Parameters) -> Place:
        self._check_open()
        self._stuck = [(thread, given) for thread, given in self._stuck if thread.is_alive()]
        if sum(same_values(given, parameters) for _, given in self._stuck) >= MOST_STUCK:
            raise self._timed_out()  # each further try would leave one more thread behind
        abandoned, self._abandoned = self._abandoned, []
        if abandoned and wait(abandoned, self._table.timeout).not_done:
            self._end_place()
        if self._place is None:
            table = self._table
            if table.scheduler and table.executor == "dask":
                self._place = Dask(table.scheduler)
            else:
                self._place = Processes(self._source, table.workers) if self.parallel else Inline()
        return self._place

    def _end_place(self) -> None:
        place, self._place = self._place, None
        if place:
            place.end()
