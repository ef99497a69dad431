"""A backtest's settled spans, slot by slot.

A value is its mean over the slot. One that is written with `duration`, such as a level or an amount paid, is what the
slot's spans made of it by its end. A remembered or fed-back parameter is as the slot began.
"""

import math
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Vector
from ...model.definition import Definition
from ...model.durations import ELAPSED
from ...model.expressions import Term
from ...model.expressions.instant import Instant
from ...model.horizon import HOUR, iso_time
from .reckoner import Reckoner
from .span import Span, Stretch

WHOLE = 1 - 1e-9  # of a slot


class Slot(NamedTuple):
    time: str
    start: float
    hours: float  # that are counted
    amounts: Mapping[str, list[float]]  # by objective, what it added: as carried out, and for the baseline; minimized
    values: Mapping[str, Any]  # numbers or lists. What is not known is left out


class Realized:
    """Only the slots that begin within the `window` keep their values."""

    def __init__(self, window: tuple[float, float] = (-math.inf, math.inf)) -> None:
        self.window, self._slots = window, list[Slot]()
        self._start, self._counted = math.nan, 0.0
        self._before: Mapping[str, Vector] = {}  # the bill as the open slot began
        self._bill: Mapping[str, Vector] = {}
        self._sums: dict[str, tuple[Array, float]] = {}  # integrals, with their hours
        self._ends: dict[str, Array] = {}

    @property
    def slots(self) -> list[Slot]:
        return self._slots if math.isnan(self._start) else [*self._slots, self._open_slot()]

    def keeps(self, start: float) -> bool:
        return self.window[0] <= start < self.window[1]

    def add_row(self, row: Slot) -> None:
        """Without a horizon, each row of a backtest is a slot."""
        self._slots.append(row if self.keeps(row.start) else row._replace(values={}))

    def book(self, stretch: Stretch, is_counted: bool, bill: Mapping[str, Vector]) -> None:
        """Takes the run's bill at the end of a stretch."""
        if stretch.slot != self._start:
            self._slots += [] if math.isnan(self._start) else [self._open_slot()]
            self._start, self._counted, self._before, self._sums, self._ends = stretch.slot, 0.0, self._bill, {}, {}
        self._counted, self._bill = self._counted + is_counted * stretch.hours, dict(bill)

    def note(self, reckoner: Reckoner, span: Span, hours: float, instant: Instant, kept: Collection[str]) -> None:
        """Takes the values of the stretch that was booked last. The `kept` parameters run on within a span."""
        if not (self.keeps(self._start) and (horizon := reckoner.definition.horizon)):
            return
        definition, slot_hours = reckoner.definition, horizon.step / HOUR
        unknown = {*span.stale, *(reckoner.plant.meters.keys() - span.read.keys())}
        for name in (each for each in reckoner.plant.inputs if each in instant.parameters and each not in unknown):
            value = definition.in_first_slot(name, instant.parameters[name])
            self._add(name, value, hours)
            if name in kept:
                self._ends.setdefault(name, value)
        for name in (each for each in definition.variables if each not in definition.hidden):
            self._add(name, definition.in_first_slot(name, instant.variable(name)), hours)
        is_whole = hours >= WHOLE * slot_hours
        whole = reckoner.whole_slot(instant, {})
        ends = [] if is_whole else [reckoner.begun_after(instant, slot_hours - left, {}) for left in (0, hours)]
        for name, term in realizable(definition).items():
            if instant.knows(term) and unknown.isdisjoint(reads := reckoner.formulas.read_by(term)):
                self._add(name, definition.in_first_slot(name, whole[term]), hours)
                if ends and ELAPSED in reads:
                    before, after = (definition.in_first_slot(name, each[term]) for each in ends)
                    with np.errstate(all="ignore"):
                        self._ends[name] = self._ends.get(name, before) + after - before

    def _add(self, name: str, value: Array, hours: float) -> None:
        integral, so_far = self._sums.get(name, (0.0, 0.0))
        with np.errstate(all="ignore"):
            self._sums[name] = integral + value * hours, so_far + hours

    def _open_slot(self) -> Slot:
        values = {name: integral / hours for name, (integral, hours) in self._sums.items() if hours}
        values |= {name: value for name, value in self._ends.items() if np.isfinite(value).all()}
        amounts = {name: (total - self._before.get(name, 0)).tolist() for name, total in self._bill.items()}
        listed = {name: np.asarray(value).tolist() for name, value in values.items()}
        return Slot(iso_time(self._start), self._start, self._counted, amounts, listed)


@lru_cache(maxsize=4)
def realizable(definition: Definition) -> dict[str, Term]:
    """Gives the derived values that have one for each slot. A sum over the whole plan was never carried out."""
    return {
        name: term
        for name, term in definition.shown_terms.items()
        if name in definition.sent or definition.time_axis(name, term.shape) is not None
    }
