"""Solving that is done a step at a time, so that the loop can answer news in between."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..work import WAITING
from .reduction.algebra import Unreadable

STEP_WORK = 20_000  # about this many microseconds of solving make a step


class Job:
    """A solver's fault ends the work, and is noted instead of raised. A problem without a program just ends it."""

    def __init__(self, work: Iterator[float] | None = None) -> None:
        self._work = work
        self.is_waiting = False  # for a solve that runs in the background
        self.fault: str | None = None

    @property
    def is_done(self) -> bool:
        return self._work is None

    def advance(self, budget: float = STEP_WORK) -> None:
        try:
            with np.errstate(all="ignore"), suppress(Unreadable):
                for spent in self._work or ():
                    self.is_waiting = spent == WAITING
                    if self.is_waiting or (budget := budget - spent) <= 0:
                        return
        except Exception as error:
            self.fault = f"{type(error).__name__}: {error}"
        self._work, self.is_waiting = None, False
