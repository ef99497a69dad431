"""Decides what the search thread does next and which state it reports. It is handed the time, and touches nothing.

What to do, first match wins:
  TAKE     news is waiting; but each event first gets a few steps, and changes are taken at a bounded rate
  REVIEW   an input has just expired, or the time for which the decision was held is up
  PUBLISH  the front has improved and the publishing rate allows it, or the search has just converged
  WORK     there is a problem to work on and it has not converged; in a flood of events, only those few steps
  WATCH    it has converged, and the watch interval has passed
  RETRY    the model failed, and its back-off has passed
  REST     otherwise

Which state, first match wins: waiting, failing, infeasible, stale, relaxed, converged, tracking.
"""

import math
from enum import Enum, StrEnum, auto

from .token_bucket import TokenBucket

CHANGE_RATE, CHANGE_BURST = 100.0, 20
IMPROVEMENT_BURST = 6
FIRST_GAP = 0.001  # the first improvements follow at 1, 2, 4, ... ms, while they are large
# In a flood the search takes fewer changes, and so leaves the interpreter to the thread that reads them.
FLOOD, FLOOD_GAP = 10, 0.03  # events merged into one change, and seconds until the next
OWED_STEPS = 3  # a reaction alone improves nothing, so a fast feed must leave room for more
MOST_GIVEN_UP = 3  # steps in a row
LONGEST_REST = 0.25
WATCH_SHARE = 0.05  # of the time
FIRST_RETRY, LONGEST_RETRY = 1.0, 60.0


class State(StrEnum):
    STARTING = auto()
    WAITING = auto()
    TRACKING = auto()
    CONVERGED = auto()
    RELAXED = auto()
    STALE = auto()
    INFEASIBLE = auto()
    FAILING = auto()
    OFFLINE = auto()

    @property
    def is_current(self) -> bool:
        """Whether a front in this state may be acted on."""
        return self in (State.TRACKING, State.CONVERGED, State.RELAXED)


class Action(Enum):
    TAKE = auto()
    REVIEW = auto()
    PUBLISH = auto()
    WORK = auto()
    WATCH = auto()
    RETRY = auto()
    REST = auto()


class Pacer:
    def __init__(self, publish_rate: float, watch_interval: float) -> None:
        self.waiting, self.converged, self.failures = True, False, 0
        self._changes, self._improvements = (
            TokenBucket(CHANGE_RATE, CHANGE_BURST),
            TokenBucket(publish_rate, IMPROVEMENT_BURST),
        )
        self._longest_gap, self._watch_interval = 1 / publish_rate, watch_interval
        self._unpublished = self._flooded = False
        self._owed_steps = 0
        self._changed_at = self._published_at = self._due_at = 0.0
        self._review_at, self._given_up = math.inf, 0

    def next(self, now: float, news: bool) -> Action:
        active = not (self.waiting or self.failures or self.converged)
        if news and not (active and self._owed_steps) and now >= self._take_at() and self._changes.spend(now):
            return Action.TAKE
        if now >= self._review_at:
            return Action.REVIEW
        if self._unpublished and (self.converged or (now >= self._publish_at() and self._improvements.spend(now))):
            return Action.PUBLISH
        if active:
            return Action.REST if news and self._flooded and not self._owed_steps else Action.WORK
        if self.waiting or now < self._due_at:
            return Action.REST
        return Action.RETRY if self.failures else Action.WATCH

    def rest_for(self, now: float, news: bool) -> float:
        until = self._take_at() if news else now + LONGEST_REST if self.waiting else self._due_at
        return min(max(min(until, self._review_at) - now, 0.0), LONGEST_REST)

    def state(self, feasible: bool, stale: bool, relaxed: bool = False) -> State:
        """`feasible` is false only with a proof, or after a fair search."""
        if self.waiting:
            return State.WAITING
        if self.failures:
            return State.FAILING
        if not feasible:
            return State.INFEASIBLE
        if stale:
            return State.STALE
        if relaxed:
            return State.RELAXED
        return State.CONVERGED if self.converged else State.TRACKING

    def changed(self, now: float, events: int = 1) -> None:
        """The population has been evaluated in a new environment."""
        self.waiting = self.converged = False
        self.failures, self._changed_at, self._owed_steps, self._flooded = 0, now, OWED_STEPS, events >= FLOOD

    def confirmed(self) -> None:
        """An event has changed nothing."""
        self._owed_steps = 1

    def worked(self, now: float, converged: bool) -> None:
        self._unpublished, self._owed_steps, self.converged = True, max(self._owed_steps - 1, 0), converged
        if not self._owed_steps:
            self._given_up = 0
        self.watched(now)

    def superseded(self) -> None:
        """A step was given up for waiting news."""
        self._owed_steps, self._given_up = 0, self._given_up + 1

    @property
    def may_give_up(self) -> bool:
        """Now and then the owed steps are finished whatever comes, so that changes cannot stop all progress."""
        return self._given_up < MOST_GIVEN_UP

    def watched(self, now: float, took: float = 0.0) -> None:
        """`took` stretches the interval, so that a slow model is mostly left alone at rest."""
        self._due_at = now + max(self._watch_interval, took / WATCH_SHARE)

    def published(self, now: float) -> None:
        self._unpublished, self._published_at = False, now

    def review_at(self, time: float) -> None:
        self._review_at = time

    def failed(self, now: float, failures: int) -> None:
        """The model has now failed this many times in a row in one environment."""
        self.waiting = self._unpublished = False
        self.failures = failures
        self._due_at = now + min(FIRST_RETRY * 2.0 ** min(failures - 1, 10), LONGEST_RETRY)

    def _take_at(self) -> float:
        return max(self._changes.ready_at, self._changed_at + FLOOD_GAP * self._flooded)

    def _publish_at(self) -> float:
        return self._published_at + min(max(self._published_at - self._changed_at, FIRST_GAP), self._longest_gap / 2)
