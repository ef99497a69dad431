"""Runs solves that cannot be paused beside the search thread, which so stays free for events."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from ..solver_process import SolverProcess

PATIENCE = 0.01  # seconds that a step waits for one


class SolverThreads:
    """Two, so that a solve which has been told to stop need not have done so before the next begins."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(2, "solver")
        self._process = SolverProcess()
        self._stop: Callable[[], None] = lambda: None

    def __call__(self, call: Callable[[], object], stop: Callable[[], None]) -> Callable[[], bool]:
        self._stop()
        future, self._stop = self._threads.submit(self._process.isolated(call)), stop
        return lambda: bool(wait([future], PATIENCE).done)

    def close(self) -> None:
        self._stop()
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._process.close()
