"""Runs the estimator over a recording of what devices did and sensors read, with no plan made."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamdmo.control.devices import Device, Setpoint
from streamdmo.control.journal import Feedback, Journal
from streamdmo.estimation import Estimator
from streamdmo.model.expressions import Term

from ..errors import UserError, Warn
from ..feeds.feed import Row
from ..feeds.request import Column
from ..files.problem_file import ProblemFile
from ..files.tables import METER
from ..intake.events import Refusal
from ..intake.intake import Intake
from .slots import Moment


class Identification:
    """A variable in a rate is recorded under its name, or under that of a device or a part's power that it sets."""

    def __init__(self, file: ProblemFile) -> None:
        self._file, definition = file, file.definition
        groups = Estimator(definition, {}).groups
        terms = [term for group in groups for each in group.observers for term in each.system.terms]
        self._variables = {name for term in terms for name in definition.formulas.variables_of(term)}
        self.parameters = {name for term in terms for name in definition.formulas.read_by(term)}
        self._sources = {name: {name} for name in self._variables}  # each with the variables that it tells
        for name in (name for name in definition.derived if name in definition.sent or name.endswith(".power")):
            if told := self._variables.intersection(definition.formulas.variables_of(definition.derived_terms[name])):
                self._sources[name] = told

    @property
    def columns(self) -> dict[str, Column]:
        definition = self._file.definition
        wholes = definition.by_name(definition.bounds[0])
        wholes |= {name: np.empty(term.shape) for name, term in definition.derived_terms.items()}
        return {
            name: Column(definition.in_first_slot(name, wholes[name]).shape, is_optional=True) for name in self._sources
        }

    def devices(self, rows: Sequence[Row]) -> dict[str, Device]:
        """Gives a device for each element that is recorded or read back, by a topic of its own."""
        definition, seen = self._file.definition, {name.removesuffix(METER) for row in rows for name in row.readings}
        found = {
            topic: each
            for topic, each in self._file.devices.items()
            if each.source in self._sources.keys() - seen
            and each.actual
            and self._reads(definition.watched_terms[each.actual]) <= seen
        }
        for name in seen & self._sources.keys():
            for number, element in enumerate(definition.elements_in_first_slot(name).tolist()):
                derived = None if name in definition.variables else name
                found[f"{name} {number}"] = Device(element, None, derived, source=name, number=number)
        if untold := self._variables.difference(*(self._sources[each.source] for each in found.values())):
            name = max(each for each, told in self._sources.items() if min(untold) in told)
            raise UserError(f"no column tells what {name} did, which the rates depend on (see --column)")
        return found

    def estimator(self, devices: Mapping[str, Device], moments: Iterable[Moment], warn: Warn) -> Estimator:
        """A device's value holds until its next."""
        journal = Journal(replace(self._file.plant, devices=devices), None, False, Feedback())
        assert journal.estimator
        for observer in journal.estimator.observers:
            observer.keep_all()
        intake, setpoints = None, dict[str, Setpoint]()
        for moment in moments:
            intake = intake or Intake(self._file, moment.seconds)
            intake.tick(moment.seconds, moment.seconds)
            readings = {name: each for name, each in moment.readings.items() if name not in self._sources}
            for outcome in intake.take_readings(readings, moment.seconds):
                if isinstance(outcome, Refusal):
                    warn(f"{moment.place}: refused {outcome}")
            journal.observe(intake.environment, moment.seconds)
            for topic, device in devices.items():
                if isinstance(done := moment.readings.get(device.source), np.ndarray):
                    setpoints = setpoints | {topic: Setpoint(float(done.flat[device.number or 0]), b"")}
            journal.carry_out(None, setpoints, moment.seconds)
            journal.settle()
        return journal.estimator

    def _reads(self, term: Term) -> set[str]:
        return self._file.definition.formulas.read_by(term)
