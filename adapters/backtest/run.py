"""The daemon's intake and controller, on recorded time."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import NamedTuple

from streamdmo.arrays import Array, Value
from streamdmo.control.controller import Controller
from streamdmo.control.decision import Decision
from streamdmo.control.reasons import describe_error
from streamdmo.control.state import State

from ..errors import Warn
from ..files.problem_file import ProblemFile
from ..intake.events import Event, Refusal
from ..intake.intake import Intake
from ..solver_process import SolverProcess
from .loop import Loop
from .slots import Moment

FIRST_ROW_FACTOR = 5  # the first row starts from nothing
DEFAULT_SEED = 1


class Result(NamedTuple):
    """What is kept of a report."""

    time: str
    state: State
    changed: bool
    decision: Decision | None
    derived: Mapping[str, Array]
    remembered: list[Value]


def remembered_names(file: ProblemFile) -> list[str]:
    return [name for name, table in file.tables.parameters.items() if table.remembers]


class Backtest:
    def __init__(self, file: ProblemFile, loop: Loop, steps: int, warn: Warn) -> None:
        self._file, self._loop, self._steps, self._warn = file, loop, steps, warn
        self._solver, self._number = SolverProcess(), 0  # of the latest decision
        self._controller = Controller(file.plant, DEFAULT_SEED, background=self._solver.at_once)
        self.savings = self._controller.savings

    def results(self, moments: Iterable[Moment]) -> Iterator[Result]:
        with closing(self._solver):
            yield from self._results(moments)

    def _results(self, moments: Iterable[Moment]) -> Iterator[Result]:
        intake, fed = None, dict[str, Array]()
        for _, slot in itertools.groupby(moments, lambda moment: moment.slot):
            last = None
            for moment in slot:
                intake = intake or Intake(self._file, moment.seconds)
                if last is not None and (slots := intake.environment.slots):
                    share = (moment.seconds - last) / (slots.start + slots.step - last)
                    parameters = self._controller.report.environment.parameters
                    fed |= self._loop.realize_part(self._carried_out, parameters, share)
                self._take(intake, moment, fed)
                yield self._decide(intake, moment)
                last = moment.seconds
            fed |= self._loop.realize(self._carried_out)
        if intake and (slots := intake.environment.slots):
            self.savings.close(slots.start + slots.step)
            self.savings.count(intake.environment, slots.start)

    @property
    def _carried_out(self) -> Mapping[str, Array]:
        report = self._controller.report
        return report.values if report.state.is_current else {}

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
        controller = self._controller
        controller.tell(intake.environment, moment.seconds)
        steps = self._steps if controller.evaluations else FIRST_ROW_FACTOR * self._steps
        report = controller.run(moment.seconds, steps, trace=False)
        if report.error:
            self._warn(f"{moment.place}: {describe_error(report.error)}")
        remembered = [report.environment.parameters[name] for name in remembered_names(self._file)]
        before, self._number = self._number, report.decision.number if report.decision else self._number
        state = State.TRACKING if report.decision_state is State.CONVERGED else report.decision_state
        return Result(moment.time, state, self._number != before, report.decision, report.derived, remembered)
