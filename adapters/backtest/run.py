"""The daemon's intake and controller, on recorded time."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np

from streamdmo.arrays import Array, Value
from streamdmo.control.controller import Controller
from streamdmo.control.decision import Decision
from streamdmo.control.journal import Feedback, Slot
from streamdmo.control.reasons import NAMED, describe_error
from streamdmo.control.report import Report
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
        self._file, self._steps, self._warn, self._realized = file, steps, warn, feedback.realized
        self._solver, self._number = SolverProcess(), 0  # of the latest decision
        self._controller = Controller(plant, DEFAULT_SEED, background=self._solver.at_once, feedback=feedback)
        self.journal, self.refusals = self._controller.journal, 0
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
                self.refusals += 1
                self._warn(f"{moment.place}: refused {outcome}")

    def _decide(self, intake: Intake, moment: Moment) -> Result:
        controller = self._controller
        controller.tell(intake.environment, moment.seconds)
        steps = self._steps if controller.evaluations else FIRST_ROW_FACTOR * self._steps
        report = controller.run(moment.seconds, steps, trace=False)
        if report.error:
            self._warn(f"{moment.place}: {describe_error(report.error, report.environment.definition)}")
        if self._number and self._unsafe and not (report.decision and report.state.is_current):
            topics, self._unsafe = ", ".join(self._unsafe[:NAMED]), []
            self._warn(f"{moment.place}: there is no plan, and without a fallback {topics} keeps its last setpoint")
        if self._realized and not self._file.horizon:
            self._realized.add_row(_as_slot(self._file, moment, report))
        remembered = [report.environment.parameters[name] for name in remembered_names(self._file)]
        before, self._number = self._number, report.decision.number if report.decision else self._number
        state = report.logged_state
        return Result(moment.time, state, self._number != before, report.decision, report.derived, remembered)


def _as_slot(file: ProblemFile, moment: Moment, report: Report) -> Slot:
    """Without a horizon, a row's decision is taken for what was done in it. There is no baseline."""
    definition, given = file.definition, report.environment.parameters
    values: dict[str, Value] = {name: given[name] for name in file.tables.parameters if name in given}
    amounts = {}
    if report.decision and report.state.is_current:
        values |= {name: value for name, value in report.values.items() if name not in definition.hidden}
        amounts = {
            name: [f, math.nan] for name, f in zip(definition.objectives, report.decision.f.tolist(), strict=True)
        }
    listed = {name: np.asarray(value).tolist() for name, value in values.items()}
    return Slot(moment.time, moment.seconds, float(bool(amounts)), amounts, listed)
