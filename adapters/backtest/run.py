"""The daemon's intake and controller, on recorded time."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np

from streamdmo.arrays import Array, Value
from streamdmo.control.controller import Controller
from streamdmo.control.decision import Decision
from streamdmo.control.journal import Feedback
from streamdmo.control.reasons import NAMED, describe_error
from streamdmo.control.state import State

from ..errors import Warn
from ..files.problem_file import ProblemFile
from ..intake.events import Event, Refusal
from ..intake.intake import Intake
from ..solver_process import SolverProcess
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
    def __init__(self, file: ProblemFile, feedback: Feedback, steps: int, warn: Warn, reads_back: bool = False) -> None:
        plant = file.plant if reads_back else file.plant.without_read_back()
        self._file, self._steps, self._warn = file, steps, warn
        self._solver, self._number = SolverProcess(), 0  # of the latest decision
        self._controller = Controller(plant, DEFAULT_SEED, background=self._solver.at_once, feedback=feedback)
        self.journal = self._controller.journal
        self._unsafe = [topic for topic, each in file.devices.items() if each.fallback is None]

    def results(self, moments: Iterable[Moment]) -> Iterator[Result]:
        intake = None
        with closing(self._solver):
            for moment in moments:
                intake = intake or Intake(self._file, moment.seconds)
                self._take(intake, moment)
                yield self._decide(intake, moment)
                if not self._file.horizon:
                    self.journal.end_row()
        if intake and (slots := intake.environment.slots):
            self.journal.settle(until=slots.start + slots.step)

    def _take(self, intake: Intake, moment: Moment) -> None:
        """The readings go first, since a late meter's bear on what is fed back. That takes none once it is."""
        intake.act_on(self._controller.report.acted)
        intake.tick(moment.seconds, moment.seconds)
        readings = {name: reading for name, reading in moment.readings.items() if name not in self.journal.fed}
        outcomes = intake.take_readings(readings, moment.seconds)
        was_fed = bool(self.journal.fed)
        self.journal.observe(intake.environment, moment.seconds)
        try:
            if was_fed:
                fed = {name: np.asarray(value) for name, value in self.journal.fed.items()}
                intake.apply(Event.model_construct(parameters=fed), moment.seconds)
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
        if self._number and self._unsafe and not (report.decision and report.state.is_current):
            topics, self._unsafe = ", ".join(self._unsafe[:NAMED]), []
            self._warn(f"{moment.place}: there is no plan, and without a fallback {topics} keeps its last setpoint")
        remembered = [report.environment.parameters[name] for name in remembered_names(self._file)]
        before, self._number = self._number, report.decision.number if report.decision else self._number
        state = State.TRACKING if report.decision_state is State.CONVERGED else report.decision_state
        return Result(moment.time, state, self._number != before, report.decision, report.derived, remembered)
