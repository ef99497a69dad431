"""How long a Python model takes, and which algorithm follows from that."""

import logging
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamdmo.arrays import Matrix

from .runner import Runner

if TYPE_CHECKING:
    from streamdmo import Optimizer

log = logging.getLogger(__name__)

STEP_SOLUTIONS, SLOW_STEP = 10, 0.2  # so many make a step of `surrogate`, whose own work is small beside these seconds
MOST_VARIABLES = 200  # up to which it has been seen to pay
MOST_TRIES, SURE_SECONDS = 6, 0.2  # further calls, until they have taken so long that no busy machine explains it
TRIAL_BATCH = 4  # shows whether a vectorized model's time is for each solution or for each call


class Slowness(NamedTuple):
    seconds: float  # for each solution
    workers: int

    @property
    def is_slow(self) -> bool:
        return self.seconds * math.ceil(STEP_SOLUTIONS / self.workers) >= SLOW_STEP

    def algorithm(self, variables: int) -> str:
        return "surrogate" if self.is_slow and variables <= MOST_VARIABLES else "adaptive"

    def __str__(self) -> str:
        time = f"{self.seconds:.2f} s" if self.seconds >= 0.1 else f"{1000 * self.seconds:.2g} ms"
        return f"{time} for each solution" + (f", on each of {self.workers} workers" if self.workers > 1 else "")


def latest_slowness(runner: Runner) -> Slowness:
    """By the latest call, which may have been slow for a passing reason."""
    seconds, solutions = runner.quickest
    return Slowness(seconds / solutions, runner.workers)


def measure_slowness(runner: Runner, evaluate: Callable[[Matrix], object], x: Matrix) -> Slowness:
    """`evaluate` calls the runner. One quick call settles it; a slow one may have been warming up, or held up."""
    evaluate(x[:1])
    single, tries = latest_slowness(runner), 0
    while single.is_slow and tries < MOST_TRIES and tries * single.seconds < SURE_SECONDS:
        evaluate(np.resize(x, (runner.workers, x.shape[1])))
        single, tries = min(single, latest_slowness(runner)), tries + 1
    if not (single.is_slow and runner.vectorized):
        return single
    evaluate(np.resize(x, (TRIAL_BATCH * runner.workers, x.shape[1])))
    seconds, solutions = runner.quickest
    return single if solutions == 1 else single._replace(seconds=max(seconds - single.seconds, 0) / (solutions - 1))


class TimedModel:
    """Takes up `surrogate` if the model proves slow, at the start or later. `named` is the file's own algorithm."""

    def __init__(self, runner: Runner, named: str | None) -> None:
        self._runner, self._named, self.parallel = runner, named, runner.parallel
        self._timed: tuple[Slowness, float] | None = None  # with the seconds of a call at that time

    def suit(self, optimizer: "Optimizer") -> None:
        runner, variables = self._runner, len(optimizer.problem.lower)
        if self._named not in (None, "surrogate"):
            return
        seems_slow = optimizer.algorithm != "surrogate" and latest_slowness(runner).algorithm(variables) == "surrogate"
        if self._timed is None or (seems_slow and runner.quickest[0] > 2 * self._timed[1]):
            places, parameters = optimizer.export()["sentinels"], optimizer.parameters
            slowness = measure_slowness(runner, lambda x: optimizer.problem.evaluate(x, parameters), places)
            self._timed = slowness, runner.quickest[0]
        slowness = self._timed[0]
        if optimizer.algorithm != "surrogate" and slowness.algorithm(variables) == "surrogate":
            log.info("the model takes %s, so the surrogate algorithm is used", slowness)
            optimizer.switch("surrogate")
        runner.singly, optimizer.workers = slowness.is_slow and optimizer.algorithm == "surrogate", runner.workers
