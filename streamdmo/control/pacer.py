"""Decides what the controller's next step is. The first that fits:

TAKE      a solve is under way for a problem that news has changed, unless devices have waited long already
DECIDE    a change has been taken, or there is another reason to solve
EVALUATE  a change has been decided
REPORT    something has happened that was not reported; but see `Reports.LAST`
TAKE      news is waiting; but each change first gets a few steps, and changes are taken at a bounded rate
REPORT    an input has just expired, or the time for which the decision was held is up
IMPROVE   the front may be better than the last one reported, and the publishing rate allows another
FIT       constants are due to be fitted, and the latest change has had its few steps
SEARCH    it has not converged; in a flood of events, only for those few steps
WATCH     it has converged, and the watch interval has passed
RETRY     the model failed, and its back-off has passed
REST      otherwise
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from .inputs import Plant
from .state import AT_REST, SEARCHING, Phase
from .token_bucket import TokenBucket

CHANGE_RATE, CHANGE_BURST = 100.0, 20
IMPROVEMENT_BURST = 6
FIRST_GAP = 0.001  # the first improvements follow at 1, 2, 4, ... ms, while they are large
FEW_GAP, FEW_GROWTH, FEW_LONGEST = 0.05, 3, 2.0  # or at 0.05, 0.2, 0.8 s, and then every so many
# In a flood the search takes fewer changes, and so leaves the interpreter to the thread that reads them.
FLOOD, FLOOD_GAP = 10, 0.03  # events merged into one change, and seconds until the next
OWED_STEPS = 3  # a reaction alone improves nothing, so a fast feed must leave room for more
MOST_GIVEN_UP = 3  # times in a row that they are given up for news
SLOW = 0.02  # seconds for a step, past which the owed ones would keep news waiting
WATCH_INTERVAL, WATCH_SHARE = 1.0, 0.05  # seconds; and of the time, by which a slow model stretches them
# Seconds that devices may wait for a decision before news no longer restarts its solve, and before any plan will do:
OVERTAKEN, HURRIED, HURRIED_ANYWAY = 0.25, 0.5, 5.0  # the last if no news is waiting
FIRST_RETRY, LONGEST_RETRY = 1.0, 60.0


class Action(Enum):
    TAKE = auto()
    DECIDE = auto()
    EVALUATE = auto()
    REPORT = auto()
    IMPROVE = auto()
    FIT = auto()
    SEARCH = auto()
    WATCH = auto()
    RETRY = auto()
    REST = auto()


class Reports(Enum):
    """How many of a front's improvements are reported."""

    ALL = auto()  # that the publishing rate allows
    FEW = auto()
    LAST = auto()  # when the search ends, or news cuts it short


class Load(NamedTuple):
    """What there is to do."""

    news: bool = False
    overtakes: bool = False  # the news changes the problem
    deciding: bool = False
    front_first: bool = False  # the decision may wait for the search's first steps
    relaxing: bool = False  # the search is looking for the least slacks, which news may cut short only once in a row
    sparing: bool = False  # the model is slow
    unreported: bool = False  # something has happened that no report has told of
    review_at: float = math.inf  # when time alone gives cause for a report
    fitting: bool = False
    reports: Reports = Reports.ALL


class Pacer:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.action = Action.REST  # the latest
        self.failures = 0  # in a row, in one environment
        self._changes = TokenBucket(CHANGE_RATE, CHANGE_BURST)
        self._improvements = TokenBucket(plant.publish_rate, IMPROVEMENT_BURST)
        self._has_searched = self._was_slow = False  # since the last report; and the latest such step
        self._owed_steps = self._given_up = self._relaxations_cut = 0
        self._deciding_since = math.inf
        self._began = self._changed_at = self._reported_at = self._due_at = self._flood_gap = 0.0

    def next(self, phase: Phase, now: float, load: Load) -> Action:
        """Chooses the next step. The one before has ended by `now`."""
        if now < self._began - 1:  # a program's own clock has gone back
            self._changes = TokenBucket(CHANGE_RATE, CHANGE_BURST)
            self._improvements = TokenBucket(self._plant.publish_rate, IMPROVEMENT_BURST)
            self._began = self._changed_at = self._reported_at = self._due_at = now
        self._finish(phase, now, load)
        # An event that repeats its values has a model evaluated again, so it may not cut the owed steps short.
        is_urgent = load.overtakes or (load.news and not self._plant.model)
        if is_urgent and self._was_slow and self._owed_steps and self.may_give_up:
            self.give_up()
        self.action, self._began = self._first_that_fits(phase, now, load), now
        if self.action is Action.DECIDE:
            self._deciding_since = min(self._deciding_since, now)
        if self.action is Action.TAKE and load.relaxing:
            self._relaxations_cut += 1
        elif not load.relaxing and phase in (*SEARCHING, *AT_REST):
            self._relaxations_cut = 0
        return self.action

    def is_hurried(self, now: float, news: bool) -> bool:
        return now - self._deciding_since >= (HURRIED if news else HURRIED_ANYWAY)

    def decided(self) -> None:
        self._deciding_since = math.inf

    def wake_at(self, phase: Phase, news: bool) -> float:
        """Tells when a rest ends, unless more news comes or a review is due."""
        if self.action is not Action.REST:
            return -math.inf
        if news:
            return self._take_at()
        return self._due_at if phase in (*AT_REST, Phase.FAILING) else math.inf

    def took(self, events: int) -> None:
        """Notes that so many events have changed the problem."""
        self.failures, self._flood_gap = 0, FLOOD_GAP if events >= FLOOD else 0.0

    def evaluated(self) -> None:
        self.failures, self._owed_steps = 0, OWED_STEPS

    def confirmed(self) -> None:
        """Notes that an event has changed nothing."""
        self._owed_steps = 1

    def searched(self) -> None:
        self._has_searched, self._owed_steps = True, max(self._owed_steps - 1, 0)
        if not self._owed_steps:
            self._given_up = 0

    def reported(self, now: float) -> None:
        self._has_searched, self._reported_at = False, now

    def failed(self) -> None:
        self.failures += 1

    def give_up(self) -> None:
        self._owed_steps, self._given_up = 0, self._given_up + 1

    @property
    def may_give_up(self) -> bool:
        """Now and then the owed steps are finished whatever comes, so that changes cannot stop all progress."""
        return self._given_up < MOST_GIVEN_UP

    def _finish(self, phase: Phase, now: float, load: Load) -> None:
        """Intervals count from the end of a step."""
        took, interval = now - self._began, self._plant.watch_interval
        if self.action is Action.EVALUATE:
            self._changed_at = now
        if self.action in (Action.EVALUATE, Action.SEARCH):
            self._was_slow = took > SLOW
        if phase is Phase.FAILING and load.unreported and self.action is not Action.TAKE:
            self._due_at = now + min(FIRST_RETRY * 2.0 ** min(self.failures - 1, 10), LONGEST_RETRY)
        elif self.action is Action.WATCH and load.sparing and interval is None:
            self._due_at = now + max(WATCH_INTERVAL, took / WATCH_SHARE)
        elif self.action in (Action.SEARCH, Action.WATCH):
            self._due_at = now + (interval or WATCH_INTERVAL)

    def _first_that_fits(self, phase: Phase, now: float, load: Load) -> Action:
        news = load.news
        owes_steps = phase in SEARCHING and (self._owed_steps > 0 or (load.relaxing and self._relaxations_cut > 0))
        if load.deciding and not (load.front_first and (phase is Phase.EVALUATING or owes_steps or not news)):
            is_young = self._deciding_since <= now < self._deciding_since + OVERTAKEN
            return Action.TAKE if load.overtakes and is_young else Action.DECIDE
        if phase is Phase.DECIDING:
            return Action.DECIDE
        if phase is Phase.EVALUATING:
            return Action.EVALUATE
        is_quiet = load.reports is Reports.LAST and phase is Phase.TRACKING
        if load.unreported and not (is_quiet and (owes_steps or not news)):
            return Action.REPORT
        if news and not owes_steps and now >= self._take_at() and self._changes.spend(now):
            return Action.TAKE
        if now >= load.review_at:
            return Action.REPORT
        if (
            self._has_searched
            and not is_quiet
            and now >= self._improve_at(load.reports)
            and self._improvements.spend(now)
        ):
            return Action.IMPROVE
        if load.fitting and not (news or owes_steps) and phase in (*SEARCHING, *AT_REST, Phase.POSTPONED):
            return Action.FIT
        if phase in SEARCHING:
            return Action.REST if news and self._flood_gap and not owes_steps else Action.SEARCH
        if now >= self._due_at and phase in AT_REST:
            return Action.WATCH
        return Action.RETRY if now >= self._due_at and phase is Phase.FAILING else Action.REST

    def _take_at(self) -> float:
        return max(self._changes.ready_at, self._changed_at + self._flood_gap)

    def _improve_at(self, reports: Reports) -> float:
        if reports is Reports.FEW:
            return self._reported_at + min(
                max(FEW_GROWTH * (self._reported_at - self._changed_at), FEW_GAP), FEW_LONGEST
            )
        gap = max(self._reported_at - self._changed_at, FIRST_GAP)
        return self._reported_at + min(gap, 0.5 / self._plant.publish_rate)
