"""The daemon's intake, search and decision, on recorded time."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from streamdmo.arrays import Array
from streamdmo.control.decision import Decision
from streamdmo.control.pacer import State

from ..daemon.reasons import describe_error
from ..daemon.searcher import Searcher
from ..errors import Warn
from ..files.problem_file import ProblemFile
from ..intake.events import Event, Refusal
from ..intake.intake import Intake
from .loop import Loop
from .slots import Moment

FIRST_ROW_FACTOR = 5  # the first row starts from nothing
DEFAULT_SEED = 1


class Result(NamedTuple):
    time: str
    state: State
    changed: bool = False
    choice: Decision | None = None
    derived: Mapping[str, Array] = {}


class Backtest:
    def __init__(self, file: ProblemFile, loop: Loop, steps: int, warn: Warn) -> None:
        self._file, self._loop, self._steps, self._warn = file, loop, steps, warn
        self._searcher: Searcher | None = None

    def results(self, moments: Iterable[Moment]) -> Iterator[Result]:
        intake, fed = None, dict[str, Array]()
        for _, slot in itertools.groupby(moments, lambda moment: moment.slot):
            for moment in slot:
                intake = intake or Intake(self._file, moment.seconds)
                self._take(intake, moment, fed)
                yield (result := self._decide(intake, moment))
            choice = result.choice if result.state.is_current else None  # no other goes to a device
            fed |= self._loop.realize({**self._file.definition.by_name(choice.x), **result.derived} if choice else {})

    def _take(self, intake: Intake, moment: Moment, fed: dict[str, Array]) -> None:
        """A parameter that is fed back takes readings only until its first decision."""
        intake.tick(moment.seconds, moment.seconds)
        readings = {name: reading for name, reading in moment.readings.items() if name not in fed}
        outcomes = intake.take_readings(readings, moment.seconds)
        try:
            if fed:
                intake.apply(Event.model_construct(parameters={**fed}), moment.seconds)
        except Refusal as refusal:
            outcomes.append(refusal)
        for outcome in outcomes:
            if isinstance(outcome, Refusal):
                self._warn(f"{moment.place}: refused {outcome}")

    def _decide(self, intake: Intake, moment: Moment) -> Result:
        environment = intake.environment
        if environment.missing:
            return Result(moment.time, State.WAITING)
        try:
            steps = self._steps if self._searcher else FIRST_ROW_FACTOR * self._steps
            search = self._searcher = self._searcher or Searcher(
                self._file, environment, None, default_seed=DEFAULT_SEED
            )
            held = search.chooser.held
            search.pose(environment)
            _search(search, steps, moment.seconds)
            choice = search.chooser.choose(search.front, environment.rule, moment.seconds, converged=True)
            derived = search.derived(choice)
        except Exception as error:
            self._warn(f"{moment.place}: {describe_error(error)}")
            return Result(moment.time, State.FAILING)
        if not choice:
            return Result(moment.time, State.INFEASIBLE)
        current = State.RELAXED if search.softening.shortfalls else State.TRACKING
        state = State.STALE if environment.stale(moment.seconds) else current
        return Result(moment.time, state, not (held and held.number == choice.number), choice, derived)


def _search(search: Searcher, steps: int, now: float) -> None:
    """Fewer steps if there is a proof, and more for as long as a fair search for a first feasible solution takes."""
    search.begin(now)
    taken = 0
    while True:
        detections, relaxing = search.optimizer.detections, search.softening.is_pending
        search.step(lambda: False)
        if search.optimizer.detections != detections and taken < steps:
            search.begin(now)
        taken += not relaxing
        if search.convergence.proven or (taken >= steps and (len(search.front) or search.has_given_up)):
            return
