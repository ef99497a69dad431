"""Finds the variables behind a derived value that a device had otherwise than planned."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Indices, Mask, Vector
from ...model.definition import Definition
from ...model.expressions.instant import Instant
from ...model.ranges import Domain
from .device import Device

SECANT_STEPS = 12


class Inversion:
    """It scales the plan. Where that cannot give the value, it moves one variable from zero, up or down."""

    def __init__(self, definition: Definition, name: str, elements: list[int], kept: Sequence[int]) -> None:
        """The columns that are `kept` go to devices themselves."""
        self._definition, self._term, self._elements = definition, definition.derived_terms[name], elements
        places = [definition.formulas.places[each] for each in definition.formulas.variables_of(self._term)]
        if all(shape == self._term.shape for _, shape in places):
            columns = (
                np.add.outer(elements, np.array(sorted(place.start for place, _ in places), int)).astype(int).ravel()
            )
            owners = np.arange(len(elements)).repeat(len(places))
        else:
            behind = [np.unique(Device(each, None, name).columns(definition)) for each in elements]
            columns, owners = np.concatenate(behind), np.arange(len(elements)).repeat([len(each) for each in behind])
        is_free = ~np.isin(columns, kept)
        self.columns: Indices = columns[is_free]
        self._owners = owners[is_free]

    @np.errstate(all="ignore")
    def solved(self, planned: Instant, values: Sequence[float]) -> Vector:
        """Where nothing gives the value, the variables are zero."""
        if not (len(self.columns) and planned.knows(self._term)):
            return planned.x
        wanted, x = np.array(values), planned.x[self.columns]
        if not (is_open := ~_is_near(planned[self._term].flat[self._elements], wanted)).any():
            return planned.x
        plan, idle = x, self._at(planned, 0 * x)
        x = np.where(is_open[self._owners], 0, x)
        for direction in self._directions(plan):
            if not (is_open := is_open & ~_is_near(idle, wanted)).any():
                break
            length = self._length(planned, direction, idle, wanted, is_open)
            is_found = is_open & (length > 0) & np.isfinite(length)
            x, is_open = np.where(is_found[self._owners], direction * length[self._owners], x), is_open & ~is_found
        is_whole = self._definition.integer[self.columns]  # a tenth of its effect shows that a switch is on
        return self._placed(planned, np.where(is_whole, np.sign(x) * np.maximum(np.abs(x).round(), np.abs(x) > 0.1), x))

    def _directions(self, plan: Vector) -> Iterator[Vector]:
        """A hidden whole number, such as a job's start, is the plan's own affair, and is never inferred."""
        definition = self._definition
        yield from [plan] if plan.any() else []
        for name in definition.formulas.variables_of(self._term):
            (lower, upper, integer), domain = definition.variables[name], definition.domains.get(name, Domain())
            place = definition.formulas.places[name][0]
            own = ((place.start <= self.columns) & (self.columns < place.stop)).astype(float)
            if not (integer and name in definition.hidden):
                yield from [own] if domain.upper or upper.max() > 0 else []
                yield from [-own] if domain.lower or lower.min() < 0 else []

    def _length(self, planned: Instant, direction: Vector, idle: Vector, wanted: Vector, is_open: Mask) -> Vector:
        """Gives how far to go in a direction, by the secant method; NaN where that does not lead there."""
        before, length, missed_before = np.zeros(len(idle)), np.ones(len(idle)), idle - wanted
        for _ in range(SECANT_STEPS):
            reached = self._at(planned, direction * length[self._owners])
            if not (is_going := is_open & ~_is_near(reached, wanted) & (length > 0) & (length < np.inf)).any():
                break
            step = (reached - wanted) * (length - before) / (reached - wanted - missed_before)
            before, length, missed_before = length, np.where(is_going, length - step, length), reached - wanted
        return np.where(np.abs(reached - wanted) <= 1e-3 * np.abs(idle - wanted), length, np.nan)

    def _at(self, planned: Instant, x: Vector) -> Vector:
        return Instant(planned.formulas, planned.parameters, self._placed(planned, x))[self._term].flat[self._elements]

    def _placed(self, planned: Instant, x: Vector) -> Vector:
        whole = planned.x.copy()
        whole[self.columns] = x
        return whole


def _is_near(values: Vector, wanted: Vector) -> Mask:
    return np.abs(values - wanted) <= 1e-9 * np.abs(wanted) + 1e-12
