"""Runs the estimator on the journal: it is driven by what was carried out, and corrected by each new reading."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Matrix, Vector
from ...estimation import Drive, Estimator, Observer
from ...model.definition import Definition
from ...model.dynamics import System
from ...model.expressions import Term
from ...model.expressions.instant import Instant
from ..inputs import Environment
from .span import Stretch, listed

LARGEST = 1e100  # whose square a filter can still hold
JUST_HEARD = 1.0  # seconds: after a restart, a reading that is older and as it was has been taken already


class States:
    def __init__(self, definition: Definition, saved: Mapping[str, Any]) -> None:
        self.estimator = Estimator(definition, saved)
        self._readings: dict[
            str, tuple[Vector, Vector]
        ] = {  # by state and unit, when its latest was heard, and its value
            name: (np.full(len(values), np.nan), np.array(values, float))
            for name, values in saved.get("readings", {}).items()
        }
        self._drives: tuple[Instant, list[Drive | None]] | None = None

    def pass_time(self, instant: Instant, definition: Definition, stretch: Stretch) -> None:
        estimator = self._for(definition)
        if not (self._drives and self._drives[0] is instant):
            self._drives = (
                instant,
                [drive for each in estimator.by_system for drive in _drives(each, instant, definition)],
            )
        for observer, drive in zip(estimator.observers, self._drives[1], strict=True):
            observer.pass_time(drive, stretch.hours)
            if stretch.slots_ended:
                observer.end_slot()

    def read(self, environment: Environment, now: float) -> None:
        formulas, whole = environment.definition.formulas, environment.with_known_elements()
        instant = Instant(formulas, whole.parameters, np.zeros(formulas.size))
        for observers in self._for(environment.definition).by_system:
            system = observers[0].system
            if waiting := [unit for unit, each in enumerate(observers) if not each.has_begun]:
                guesses = _first(instant, system, [each.guess for each in system.members])
                for unit in (unit for unit in waiting if (np.abs(guesses[unit]) < LARGEST).all()):
                    observers[unit].begin(guesses[unit])
            for state, (name, measured, noise, *_) in enumerate(system.members):
                if measured:
                    values, noises = _first(instant, system, [measured, noise]).T
                    heard = _heard(whole, formulas.read_by(system.for_all(measured)), len(observers), now)
                    for unit in self._news(name, heard, np.where(np.isnan(heard + noises), np.nan, values), now):
                        observers[unit].read(state, float(values[unit]), abs(float(noises[unit])))

    def export(self) -> dict[str, Any]:
        return {
            **self.estimator.export(),
            "readings": {name: listed(each) for name, (_, each) in self._readings.items()},
        }

    def _news(self, name: str, heard: Vector, values: Vector, now: float) -> list[int]:
        """Gives the units whose reading is a new one."""
        last = self._readings.get(name)
        then, before = last if last and last[1].shape == values.shape else np.full((2, len(values)), np.nan)
        is_read = np.abs(values) < LARGEST
        self._readings[name] = np.where(is_read, heard, then), np.where(is_read, values, before)
        is_later = np.where(np.isnan(then), heard >= now - JUST_HEARD, heard > then)
        return np.flatnonzero(is_read & ((values != before) | is_later)).tolist()

    def _for(self, definition: Definition) -> Estimator:
        """An event may have changed what the rates read."""
        if definition is not self.estimator.definition:
            self.estimator, self._drives = Estimator(definition, self.estimator.export()), None
        return self.estimator


def _first(instant: Instant, system: System, terms: Sequence[Term]) -> Matrix:
    """Gives their values in slot 0, with a row for each unit, and NaN where an input has none."""
    found = np.full((system.units or 1, len(terms)), np.nan)
    for place, term in enumerate(terms):
        if instant.knows(many := system.for_all(term)):
            found[:, place] = instant.batched(many).flat[: 1 if many is term else len(found)]
    return found


def _heard(environment: Environment, names: set[str], units: int, now: float) -> Vector:
    """Gives when each unit last heard of these, or NaN. An `initial`, a fallback and a stand-in are no readings."""
    latest, is_void, initial = np.full(units, np.nan), np.zeros(units, bool), environment.plant.initial
    for name in names & environment.definition.parameter_shapes.keys():
        elements, heard = environment.elements.get(name), np.array(environment.heard.get(name, -np.inf))
        if name in environment.fallen_back or name in environment.stand_ins:
            is_waiting, is_old = environment.lacking(name, now, units)
            is_void |= is_waiting | is_old
        if elements is not None:
            is_initial = (elements.values == initial.get(name)) & (elements.heard <= environment.began)
            heard = np.where(is_initial, np.nan, elements.heard).ravel()
            latest = np.fmax(latest, heard if len(heard) == units > 1 else np.fmax.reduce(heard))
        elif not (environment.is_initial(name) and environment.parameters.get(name) is initial[name]):
            latest = np.fmax(latest, heard)
    return np.where(is_void, np.nan, latest)


def _drives(observers: Sequence[Observer], instant: Instant, definition: Definition) -> list[Drive | None]:
    system, terms, units = observers[0].system, observers[0].signals.terms, len(observers)
    signals = _first(instant, system, terms)
    ends = [*(each.lower for each in system.members), *(each.upper for each in system.members)]
    limits = _first(instant, system, ends).reshape(units, 2, -1)
    variables = {name for term in terms for name in instant.formulas.variables_of(system.for_all(term))}
    is_idle = np.full(units, bool(variables))
    for name in variables:
        is_on = instant.x[definition.first_slot[name]] != 0
        is_idle &= ~(is_on.reshape(-1, units).any(axis=0) if definition.units_of(name) == units else is_on.any())
    is_known = (~np.isfinite(signals)).sum(axis=1) + np.isnan(limits).sum(axis=(1, 2)) == 0
    each_has = zip(is_known.tolist(), signals, limits, is_idle.tolist(), strict=True)
    return [Drive(own, ends, idle) if known else None for known, own, ends, idle in each_has]
