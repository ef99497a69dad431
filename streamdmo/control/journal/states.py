"""Runs the estimator on the journal: it is driven by what was carried out, and corrected by each new reading."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Vector
from ...estimation import Drive, Estimator, Observer
from ...model.definition import Definition
from ...model.expressions import Term
from ...model.expressions.instant import Instant
from ..inputs import Environment
from .span import Stretch

JUST_HEARD = 1.0  # seconds: after a restart, a reading that is older and as it was has been taken already


class States:
    def __init__(self, definition: Definition, saved: Mapping[str, Any]) -> None:
        self.estimator = Estimator(definition, saved)
        self._readings: dict[str, tuple[float | None, float]] = {  # by state, when its latest was heard, and its value
            name: (None, value) for name, value in saved.get("readings", {}).items()
        }
        self._drives: tuple[Instant, list[Drive | None]] | None = None

    def pass_time(self, instant: Instant, definition: Definition, stretch: Stretch) -> None:
        observers = self._for(definition).observers
        if not (self._drives and self._drives[0] is instant):
            self._drives = instant, [_drive(each, instant, definition) for each in observers]
        for observer, drive in zip(observers, self._drives[1], strict=True):
            observer.pass_time(drive, stretch.hours)
            if stretch.slots_ended:
                observer.end_slot()

    def read(self, environment: Environment, now: float) -> None:
        """An `initial`, a fallback and a stand-in are no readings."""
        formulas, initial = environment.definition.formulas, environment.plant.initial
        instant = Instant(formulas, environment.parameters, np.zeros(formulas.size))
        unread = {name for name, value in initial.items() if environment.parameters.get(name) is value}
        unread |= {*environment.fallen_back, *environment.stand_ins}
        for observer in self._for(environment.definition).observers:
            members = observer.system.members
            if not observer.has_begun and (guesses := _first(instant, [each.guess for each in members])) is not None:
                observer.begin(guesses)
            for state, (name, measured, noise, *_) in enumerate(members):
                if not (measured and observer.has_begun) or not (reads := formulas.read_by(measured)) - unread:
                    continue
                if (
                    reads.isdisjoint(environment.fallen_back)
                    and (told := _first(instant, [measured, noise])) is not None
                ):
                    heard = max(environment.heard.get(each, -np.inf) for each in reads)
                    if self._is_new(name, heard, float(told[0]), now):
                        observer.read(state, float(told[0]), abs(float(told[1])))

    def export(self) -> dict[str, Any]:
        return {**self.estimator.export(), "readings": {name: value for name, (_, value) in self._readings.items()}}

    def _is_new(self, name: str, heard: float, value: float, now: float) -> bool:
        last, self._readings[name] = self._readings.get(name), (heard, value)
        return not last or value != last[1] or (heard >= now - JUST_HEARD if last[0] is None else heard > last[0])

    def _for(self, definition: Definition) -> Estimator:
        """An event may have changed what the rates read."""
        if definition is not self.estimator.definition:
            self.estimator, self._drives = Estimator(definition, self.estimator.export()), None
        return self.estimator


def _first(instant: Instant, terms: Sequence[Term], may_be_infinite: bool = False) -> Vector | None:
    """Gives their values in slot 0, if each has one."""
    if not all(map(instant.knows, terms)):
        return None
    values = np.array([instant.batched(term).flat[0] for term in terms], float)
    return None if (np.isnan(values) if may_be_infinite else ~np.isfinite(values)).any() else values


def _drive(observer: Observer, instant: Instant, definition: Definition) -> Drive | None:
    members, terms = observer.system.members, observer.signals.terms
    signals = _first(instant, terms)
    limits = _first(instant, [*(each.lower for each in members), *(each.upper for each in members)], True)
    if signals is None or limits is None:
        return None
    variables = {name for term in terms for name in instant.formulas.variables_of(term)}
    is_idle = bool(variables) and not any(instant.x[definition.first_slot[name]].any() for name in variables)
    return Drive(signals, limits.reshape(2, -1), is_idle)
