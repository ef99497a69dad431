"""The control loop. `state.py` has its phases, `pacer.py` the order of its steps, and `plant_side.py` its devices."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.population import Front
from ..model.problem import Problem, parameter_value
from ..work import Background, at_once
from .decision import Decision, Verdict, policy_for
from .devices import Setpoint
from .front import Progress, SavedSearch, Search, search_for
from .inputs import Environment, Plant, Superseded, acting_on, as_of, first_environment, with_values
from .journal import Feedback, Journal
from .pacer import Action, Load, Pacer, Reports
from .plant_side import PlantSide
from .postponement import Postponement
from .report import NO_FRONT, Report
from .reporting import Situation
from .state import AT_REST, SEARCHING, Event, Phase, State, Status, UnlistedTransition
from .wishes import Wishes

FIRST_STEPS = 12  # of the search, where they go before the decision's solve
FIT_WORK = 5000.0  # about this many microseconds of fitting make a step
SILENCE = 1.0  # seconds that the search gets to find something feasible, before an empty front is reported


class Controller:
    """Is told an environment and the time, does one bounded step, and reports the state, front, decision and setpoints.

    >>> def evaluate(x, parameters):
    ...     return np.column_stack([x[:, 0] ** 2, (x[:, 0] - parameters["t"]) ** 2])
    >>> controller = Controller(Problem(evaluate, [-5], [5], objectives=2, parameters={"t": 1.0}), seed=1)
    >>> controller.update({"t": 4.0}, now=0)
    >>> report = controller.run(now=0)
    >>> print(report.state, round(report.decision.x[0]))
    converged 2

    It reads no clock and touches nothing, so a daemon, a backtest and a program get the same from it. Times are in
    seconds; with a horizon, `update` and `run` take them as Unix time. `saved` is what `checkpoint` gave,
    `memory` a report's, and `background` runs the solves that cannot be paused. A setpoint counts as carried out when
    it is reported; with `awaits_delivery`, only when it is `delivered`. `feedback` is for a backtest, and `epoch` is
    where an earlier controller's count stood.
    """

    def __init__(
        self,
        plant: Plant | Problem,
        seed: int | None = None,
        *,
        saved: SavedSearch | None = None,
        memory: Mapping[str, Any] | None = None,
        background: Background = at_once,
        awaits_delivery: bool = False,
        feedback: Feedback | None = None,
        epoch: int = 0,
    ) -> None:
        self.plant = plant if isinstance(plant, Plant) else Plant.of(plant)
        self._seed, self._saved, self._background = seed, saved, background
        self._told = Environment(self.plant, self.plant.definition, {}, self.plant.rule, {}, revision=-1)
        self.journal = Journal(self.plant, memory, awaits_delivery, feedback)
        self._plant_side = PlantSide(self._told, self.journal, memory or {})
        self._wishes: Wishes | None = None
        self.report = Report(self._environment, Status(State.STARTING))
        self.changes = {"event": 0, "sentinel": 0}  # so far, by their source
        self._phase, self._pacer = Phase.STARTING, Pacer(self.plant)
        self._postponement = Postponement(self.plant.front_interval)
        self._news: tuple[Environment, float] | None = None  # the latest, and when the oldest event in it came
        self._policy = policy_for(self.plant, saved.arrays if saved else {}, background)
        self._searcher: Search | None = None  # until every input has a value
        self._epoch, self._first_front, self._stale = epoch, NO_FRONT, list[str]()
        self._has_begun, self._front_first_until = False, 0  # on the latest change; and a count of the search's steps
        self._is_unreported, self._review_at = False, math.inf
        self._error: Exception | None = None
        # When the latest change, improvement and report came; and since when an event or a search has had no answer.
        self._changed_at = self._improved_at = self._reported_at = 0.0
        self._unanswered_since = self._empty_since = math.inf

    def update(self, parameters: Mapping[str, ArrayLike], now: float) -> None:
        """Give some inputs new values, and move the horizon on. If one is refused, none changes."""
        values = {name: np.asarray(parameter_value(name, given)) for name, given in parameters.items()}
        latest = self._news[0] if self._news else self._told
        new = (
            first_environment(self.plant, now, now)
            if latest.revision < 0
            else as_of(acting_on(latest, self.report.acted), now, now)
        )
        new = as_of(with_values(new, values, now, now), now, now) if values else new
        if new is not latest:
            self.tell(new, now)
            self.journal.observe(new, now)  # even if another replaces it before the next step

    def tell(self, environment: Environment, now: float) -> None:
        """Give it a whole environment, which replaces any that it has not taken yet."""
        self._news = environment, self._news[1] if self._news else now

    def delivered(self, topic: str, setpoint: Setpoint, now: float) -> None:
        """Notes that a device, or the broker on its behalf, has taken a setpoint."""
        self.delivered_together({topic: setpoint}, now)

    def delivered_together(self, setpoints: Mapping[str, Setpoint], now: float) -> None:
        """Does the same for many, by topic, in the time that one takes."""
        self._plant_side.delivered(setpoints, now)

    def memory(self, now: float) -> Mapping[str, Any]:
        """Gives what a report would now carry under that name."""
        return self._plant_side.memory(now)

    def step(self, now: float) -> Report:
        """Do one bounded piece of work. The report is the same object until there is something new to say."""
        self._heed_time(now)
        self._do(self._pacer.next(self._phase, now, self._load(now)), now)
        return self.report

    def run(self, now: float, steps: int | None = None, *, trace: bool = True) -> Report:
        """Step while the clock stands still: until the search is at rest, or has a front after so many steps of it.

        Without `trace` it ends as soon as the decision is solved and needs no front, and the report may then have none.
        """
        self.update({}, now)
        self._heed_time(now)
        if self.has_news:
            self._do(Action.TAKE, now)
        last = math.inf if steps is None else steps + (self._searcher.steps if self._searcher else 0)
        while True:
            self.step(now)
            if self.wake_at > now:
                return self.report
            if not trace and self._phase is Phase.EVALUATING and self._policy.is_final(steps is not None):
                self.journal.fit(2 * FIT_WORK)
                self.report = self._plant_side.completed(self.report)
                return self.report
            if self._phase in SEARCHING and self._search.steps >= last and len(self._search.front):
                self._finish_deciding(now)
                self._do(Action.REPORT, now, settled=True)
                if self._phase is not Phase.FAILING:
                    return self.report

    @property
    def has_news(self) -> bool:
        return self._news is not None

    @property
    def wake_at(self) -> float:
        """Until this time, or until it is told something, a step would do nothing."""
        has_news = self.has_news or self._plant_side.is_outdated
        reviews = self._review_at, math.inf if has_news else self._plant_side.availability_changes_at
        front_at = self._postponement.ends_at if self._phase is Phase.POSTPONED else math.inf
        return min(self._pacer.wake_at(self._phase, has_news), *reviews, front_at)

    @property
    def evaluations(self) -> int:
        return self._searcher.evaluations if self._searcher else 0

    def is_overtaken(self, untold: Environment | None) -> bool:
        """Whether a model should give up its batch in the middle of a step, for the latest environment."""
        latest = untold or (self._news[0] if self._news else self._told)
        searching = self._pacer.action is Action.SEARCH and self._pacer.may_give_up
        return searching and not latest.is_same_problem(self._told)

    def stop(self, now: float) -> Report:
        """Give the devices their fallbacks."""
        self.report = self._sent(replace(self.report, time=now, reaction=None, convergence=None), None)
        return self.report

    def checkpoint(self) -> SavedSearch | None:
        if not self._searcher:
            return self._saved
        return SavedSearch(self._environment.definition.labels, self._searcher.export() | self._policy.export())

    @property
    def _environment(self) -> Environment:
        """What it was told, as it is planned for."""
        return self._plant_side.outlook.environment

    @property
    def _search(self) -> Search:
        assert self._searcher
        return self._searcher

    def _heed_time(self, now: float) -> None:
        """Takes the same inputs again, if what is remembered or what is available has changed by itself.

        A front that was put off is taken up when its time has come.
        """
        if self._plant_side.has_news(now) and not self._news:
            self.tell(self._told, now)
        waits = self._policy.verdict is Verdict.PLANNED and (self._news or self._postponement.applies(now))
        if self._phase is Phase.POSTPONED and not waits:
            self._changed_at = now
            self._go(Event.TAKEN_UP)

    def _load(self, now: float) -> Load:
        if not (search := self._searcher) or self._phase is Phase.FAILING:
            return Load(self.has_news, unreported=self._is_unreported, review_at=self._review_at)
        deciding = self._phase is not Phase.DECIDING or self._has_begun
        deciding = deciding and self._policy.is_due(now)
        overtakes = self._news is not None and not self._news[0].is_same_problem(self._told)
        is_early = self._phase is Phase.EVALUATING or (
            self._phase in SEARCHING and search.steps < self._front_first_until
        )
        relaxing = self._phase in SEARCHING and search.is_relaxing
        estimator = self.journal.estimator
        owed = self._is_unreported, self._review_at, estimator is not None and estimator.is_due
        reports = self._postponement.reports if self._policy.verdict is Verdict.PLANNED else Reports.ALL
        return Load(self.has_news, overtakes, deciding, is_early, relaxing, search.is_sparing, *owed, reports)

    def _go(self, event: Event) -> None:
        self._phase = self._phase.after(event)

    def _do(self, action: Action, now: float, settled: bool = False) -> None:
        try:
            match action:
                case Action.TAKE:
                    self._take(now)
                case Action.DECIDE:
                    self._decide(now)
                case Action.EVALUATE:
                    self._evaluate(now)
                case Action.SEARCH:
                    self._search_on(now)
                case Action.IMPROVE if np.array_equal(self._search.front.f, self.report.front.f):
                    self._pacer.reported(now)
                case Action.REPORT | Action.IMPROVE:
                    self._report(now, settled)
                case Action.WATCH:
                    self._search.check()
                    self._heed_sentinels(now)
                case Action.FIT:
                    self.journal.fit(FIT_WORK)
                case Action.RETRY:
                    self._change(now)
        except Superseded:
            self._pacer.give_up()
        except UnlistedTransition:
            raise
        except Exception as error:
            self._error, self._unanswered_since, self._empty_since = error, math.inf, math.inf
            self._is_unreported = True
            self._pacer.failed()
            self._go(Event.FAILED)

    def _take(self, now: float) -> None:
        assert self._news
        before, (self._told, arrived), self._news = self._told, self._news, None
        self.journal.observe(self._told, now)
        self._postponement.took(before, self._told, now)
        if before.revision < 0:
            self._plant_side.resume(now)
        events = max(self._told.revision - before.revision, int(self.journal.has_jumped))
        is_changed = self.journal.has_jumped or (events > 0 and not self._told.is_same_problem(before))
        last, environment = self._environment, self._plant_side.look_out(self._told, now, refreshes=is_changed)
        if not (is_changed or (environment.is_same_problem(last) and environment.unavailable == last.unavailable)):
            events, environment = max(events, 1), self._plant_side.look_out(self._told, now, refreshes=True)
        if not events:  # only the inputs' ages are new
            self._is_unreported |= any(each.site_stale(now) != self._stale for each in (before, environment))
            self._plan_review()
            return
        if environment.missing:
            self._is_unreported = True
            self._go(Event.INPUT_MISSING)
            return
        if self._phase is not Phase.STARTING:
            self._unanswered_since = min(self._unanswered_since, arrived)
        if self._searcher and self._phase in (*SEARCHING, *AT_REST) and self._searcher.confirms(environment):
            self._is_unreported = True
            self._policy.confirm(environment)
            self._pacer.confirmed()
            return
        if self._phase is Phase.STARTING:
            self.report = Report(environment, Status(State.STARTING, "working on the first front"), now)
        elif self._searcher:
            self.changes["event"] += 1
        if self.plant.model:  # its first front may take a while
            self._say_busy(now)
        self._pacer.took(events)
        self._change(arrived)

    def _change(self, since: float) -> None:
        self._changed_at, self._has_begun = since, False
        self._go(Event.CHANGED)
        if wished := self._plant_side.outlook.wished:
            self._wishes = self._wishes or Wishes(wished, self._policy.export(), self._background, self._seed)
            self._wishes.begin(wished)
        else:
            self._wishes = None

    def _begin(self, now: float) -> None:
        is_retry = self._pacer.failures > 0
        self._searcher = self._searcher or search_for(self._environment, self._saved, self._background, self._seed)
        self._searcher.tell(self._environment, is_retry)
        if not is_retry:
            self._epoch += 1
        self._policy.begin(self._environment, now)
        self._has_begun, self._front_first_until = True, 0
        if self._policy.lets_front_go_first:
            self._front_first_until = self._searcher.steps + FIRST_STEPS

    def _decide(self, now: float) -> None:
        if not self._has_begun:
            if self._wishes and not self._wishes.step(now, self._pacer.is_hurried(now, self.has_news)):
                self._say_busy(now)
                return
            self._begin(now)
            if self._front_first_until or not self._policy.is_due(now):
                self._pacer.decided()
                self._go(Event.DECIDED)
                return
        if not self._policy.step(now, self._pacer.is_hurried(now, self.has_news)):
            self._say_busy(now)
            return
        self._pacer.decided()
        if self._phase is Phase.DECIDING:
            self._go(Event.DECIDED)
            if self._policy.verdict is Verdict.PLANNED and self._postponement.applies(now):
                self._go(Event.PUT_OFF)
                self._unanswered_since = math.inf
                self._report(now, settled=False)
            else:
                self._report_decision(now)
        else:
            self._is_unreported = True
            self._review(now, self._phase in AT_REST)

    def _finish_deciding(self, now: float) -> None:
        """Finishes the pending solve, and reviews the decision with the front found so far."""
        for _ in range(2):
            while self._policy.is_due(now) and self._phase is not Phase.FAILING:
                self._do(Action.DECIDE, now)
            self._review(now, is_finished=True)

    def _report_decision(self, now: float) -> None:
        """If there is no plan, the devices get their fallbacks at once, and the search then reports why."""
        verdict = self._policy.verdict
        if verdict is Verdict.PLANNED:
            self._stale = self._environment.site_stale(now)
            self.report = self._with_setpoints(self._situation(now).decision_report(self._policy))
        elif verdict is not Verdict.UNKNOWN and self.plant.devices:
            self._say_busy(now)
            self.stop(now)

    def _evaluate(self, now: float) -> None:
        self._search.begin(self._policy.head_start)
        self._policy.revalue(self._search)
        self.changes["sentinel"] = self._search.detections
        self._first_front, self._improved_at, self._is_unreported = self._search.front, now, True
        self._pacer.evaluated()
        self._postponement.began(now)
        self._go(Event.EVALUATED)

    def _search_on(self, now: float) -> None:
        if (progress := self._search.step()) is Progress.LOOSENED:
            self._policy.revalue(self._search)
        else:
            self._policy.count_steps(self._search.stride)
        if progress is not Progress.NONE:
            self._improved_at = now
        self._pacer.searched()
        self._postponement.searched(self._search.front.x.size, self._search.has_converged, now)
        self._heed_sentinels(now)
        if self._search.has_converged:
            self._is_unreported = True
            self._go(Event.CONVERGED if len(self._search.front) else Event.GAVE_UP)
        self._review(now, self._phase in AT_REST)

    def _review(self, now: float, is_finished: bool) -> None:
        """A front that is older than what is remembered is no cause to revise the decision."""
        if not self.journal.has_jumped:
            self._policy.review(self._search.front if is_finished and self._search.is_whole else None, now)

    def _heed_sentinels(self, now: float) -> None:
        if self._search.detections != self.changes["sentinel"]:
            self._change(now)

    def _say_busy(self, now: float) -> None:
        """Takes back `converged`, so that the last front does not pass for the final one while work goes on."""
        if self.report.state is State.CONVERGED:
            self.report = self.report.relabelled(Status(State.TRACKING, self.report.reason), now)

    def _report(self, now: float, settled: bool) -> None:
        self._stale = self._environment.site_stale(now)
        if self._phase in SEARCHING:
            self._go(self._outcome(self._search.front, now))
        if self._phase is Phase.RECOVERING:
            self._say_busy(now)
        elif self._phase is Phase.POSTPONED:
            self._report_decision(now)
        elif self._phase in (*SEARCHING, *AT_REST):
            report = self._situation(now).search_report(self._policy, self._search, settled)
            self.report = self._with_setpoints(self._timed(report))
            self._unanswered_since = math.inf
        else:
            error = self._error if self._phase is Phase.FAILING else None
            self.report = self._with_setpoints(self._situation(now).idle_report(error))
        if self._phase not in (Phase.RECOVERING, Phase.SEEKING):
            self._empty_since = math.inf
        self._is_unreported, self._reported_at = False, now
        self._pacer.reported(now)
        self._plan_review()

    def _outcome(self, front: Front, now: float) -> Event:
        if len(front):
            return Event.FOUND
        self._empty_since = min(self._empty_since, now)
        is_overdue = now >= self._empty_since + SILENCE
        if self._search.has_conflict or (is_overdue and self._search.is_long_fruitless):
            return Event.HOPELESS
        return Event.SILENCE_OVER if is_overdue else Event.NOTHING_FOUND

    def _situation(self, now: float) -> Situation:
        return Situation(self._environment, self._phase, now, self._epoch, self.report)

    def _timed(self, report: Report) -> Report:
        """Adds the epoch's first front, and how long the answer and the search took."""
        if not len(self._first_front):
            self._first_front = report.front
        has_just_ended = report.at_rest and not (self.report.at_rest and self.report.epoch == self._epoch)
        return replace(
            report,
            first_front=self._first_front,
            reaction=report.time - self._unanswered_since if self._unanswered_since < math.inf else None,
            convergence=self._improved_at - self._changed_at if has_just_ended else None,
        )

    def _with_setpoints(self, report: Report) -> Report:
        """A device keeps what it had while the decision is only a guess, which a better one is about to replace."""
        decision = report.decision if report.state.is_current else None
        if decision and (decision.fleeting or (not decision.solved and self._policy.is_due(report.time))):
            return self._plant_side.completed(report)
        return self._sent(report, decision)

    def _sent(self, report: Report, decision: Decision | None) -> Report:
        """A decision that is on its way does not wait for the books, and carries the last report's figures."""
        self._plant_side.carry_out(report, decision, self._wishes.plan if self._wishes else None)
        is_pressed = decision is not None and not (report.is_traced or report.is_postponed)
        return self._plant_side.completed(report, figures_of=self.report if is_pressed else None)

    def _plan_review(self) -> None:
        passed = {*self._stale, *self._environment.spared}
        times = [expiry for name, expiry in self._environment.expiries.items() if name not in passed]
        times.append(self.journal.next_review)
        due = self._plant_side.setpoints_change_at
        if due > self._reported_at:  # or else the report has left the devices as they were
            times.append(due)
        if self._phase is Phase.RECOVERING:
            times.append(self._empty_since + SILENCE)
        elif self._phase in (*SEARCHING, *AT_REST, Phase.POSTPONED):
            times.append(self._policy.review_at)
        self._review_at = min(times, default=math.inf)
