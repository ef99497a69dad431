"""Works out a span's expressions: as it was carried out, and as the baseline would have had it."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Parameters, Value, Vector
from ...model.definition import Definition
from ...model.durations import ELAPSED
from ...model.dynamics import cut_to_first_slot
from ...model.expressions import Term
from ...model.expressions.formulas import Formulas
from ...model.expressions.instant import Instant
from ...model.horizon import HOUR, in_first_slot
from ..devices import Device, Inversion
from ..inputs import Plant, spared_inputs
from .balance import Balance
from .span import Deed, Span
from .terms import realization_of


class Stated(NamedTuple):
    """A variable or a derived value under `[baseline]`."""

    term: Term
    devices: list[Device]  # one for each of its elements in slot 0


class Reckoner:
    """It serves one definition. `sources` are further variables and derived values that will be asked for."""

    def __init__(self, plant: Plant, definition: Definition, sources: Iterable[str] = ()) -> None:
        self.plant, self.definition, self.realization = plant, definition, realization_of(definition)
        own, self._sources = definition.formulas, list(sources)
        self._realized = [term for terms in self.realization.terms.values() for term in terms.realized]
        others = [*own.others, *(relation.excess for _, relation in own.relations), *self._realized]
        self.formulas = Formulas(own.variables, own.constants, [], [], True, others, own.defaults)
        nodes = self.formulas.graph.nodes  # of which only slot 0 is ever read
        nodes[:] = map(cut_to_first_slot, nodes)
        by_topic = {topic: [each, *each.others.values()] for topic, each in plant.devices.items()}
        self.columns = {topic: self._behind(devices) for topic, devices in by_topic.items()}
        self._devices = [device for devices in by_topic.values() for device in devices]
        self._stated = {
            name: Stated(term, self._elements(name))
            for key, term in definition.watched_terms.items()
            if (name := key.removeprefix("baseline.")) != key
        }
        self._acting = [*self._devices, *(device for each in self._stated.values() for device in each.devices)]
        self.meters = plant.meters.keys() - spared_inputs(definition, plant.optional).keys()  # that savings need
        self._inversions: dict[tuple[object, ...], Inversion] = {}
        shares = [terms.share for terms in self.realization.terms.values() if terms.share]
        self._balance = Balance(definition, self._behind(self._acting), shares)

    @cached_property
    def topics(self) -> dict[str, set[str]]:
        """By variable, the topics of the devices that it drives."""
        places = self.formulas.places
        owners = np.repeat(list(places), [place.stop - place.start for place, _ in places.values()])
        found = {name: set[str]() for name in places}
        for topic, columns in self.columns.items():
            for name in owners[columns].tolist():
                found[name].add(topic)
        return found

    @cached_property
    def with_fallbacks(self) -> set[str]:
        """The variables that drive devices, all of which have a fallback."""
        devices = self.plant.devices
        return {
            name
            for name, topics in self.topics.items()
            if topics and all(devices[on].fallback is not None for on in topics)
        }

    @cached_property
    def reads(self) -> set[str]:
        """The parameters that a span must keep."""
        definition, derived = self.definition, self.definition.derived_terms
        if not {*self._sources} <= {*derived, *definition.variables}:  # a Python model is handed all
            return {*definition.parameter_shapes}
        named = {*self._sources, *(each.derived or "" for each in self._acting)}
        terms = [
            *self._realized,
            *definition.watched_terms.values(),
            *(derived[each] for each in derived.keys() & named),
        ]
        terms += [*self._balance.excesses, *definition.bound_terms, *(each.term for each in definition.recalls)]
        terms += [term for system in definition.systems for term in system.terms]
        read = {name for term in terms for name in self.formulas.read_by(term)}
        return {*read, *self.plant.meters} & definition.parameter_shapes.keys()

    def parameters(self, span: Span, remembered: Mapping[str, Value]) -> Parameters:
        """Gives the parameters as the span begins, with what each meter read in slot 0."""
        parameters = {**span.parameters, **span.estimates, **remembered}
        for name in span.read.keys() & self.plant.meters.keys():
            parameters[name] = value = np.empty(self.definition.parameter_shapes[name])
            value[:], value[0] = span.parameters.get(name, span.read[name]), span.read[name]
        if self.definition.counts_elapsed:
            parameters[ELAPSED] = (span.start - span.slot) / HOUR
        return parameters

    def with_values(self, deed: Deed, values: Iterable[tuple[Device, float | None]]) -> Deed:
        """Sets devices to values. None stands for off."""
        x, sent = deed.x.copy(), {name: dict(each) for name, each in deed.sent.items()}
        for device, value in values:
            if not device.derived:
                x[device.column] = np.nan if value is None else value
            elif device.derived in self.definition.derived_terms:
                sent.setdefault(device.derived, {})[device.column] = value or 0.0
        return Deed(x, sent, deed.unsent)

    def carried_out(self, deed: Deed, parameters: Parameters) -> Instant:
        """Gives the values that a deed comes to, with the variables made to agree with what the devices had."""
        x = self._or_off(deed.x, parameters)
        for name, values in deed.sent.items():
            x = self._inversion(name, values).solved(Instant(self.formulas, parameters, x), [*values.values()])
        number, derived = self.formulas.graph.number, self.definition.derived_terms
        pins = {number(derived[name]): values for name, values in deed.sent.items()}
        return self._balance.restored(Instant(self.formulas, parameters, x, pins))

    def baseline(self, actual: Instant, parameters: Parameters) -> Instant:
        """Gives what `[baseline]` states, and otherwise each device at its fallback and all else off."""
        seen = Instant(self.formulas, parameters, actual.x, self.pinned(actual).pins)
        x, values = np.full(len(actual.x), np.nan), [(each, each.fallback) for each in self._devices]
        for term, devices in self._stated.values():
            stated = (
                in_first_slot(seen[term], self.definition.horizon).ravel() if seen.knows(term) else np.array(np.nan)
            )
            values += zip(devices, np.broadcast_to(stated, len(devices)).tolist(), strict=True)
            if term.degree:
                x[self._behind(devices)] = actual.x[self._behind(devices)]
        return self.carried_out(self.with_values(Deed(x, {}), values), parameters)

    def pinned(self, instant: Instant) -> Instant:
        """Pins the derived values that are acted on, so that they stay as they are when parameters are replaced."""
        pins = dict(instant.pins)
        for name in self._stated.keys() & self.definition.derived_terms.keys():
            term, elements = self.definition.derived_terms[name], [each.column for each in self._stated[name].devices]
            if instant.knows(term):
                own = dict(zip(elements, instant[term].flat[elements].tolist(), strict=True))
                pins[self.formulas.graph.number(term)] = {**pins.get(self.formulas.graph.number(term), {}), **own}
        return Instant(self.formulas, instant.parameters, instant.x, pins)

    def whole_slot(self, instant: Instant, more: Parameters) -> Instant:
        """Gives the values if the span had lasted for all of its slot, with some parameters replaced."""
        if not (more or instant.parameters.get(ELAPSED)):
            return instant
        return self.begun_after(instant, 0.0, more)

    def begun_after(self, instant: Instant, elapsed: float, more: Parameters) -> Instant:
        """Gives the values if the span had begun so many hours into its slot."""
        parameters = {**instant.parameters, **more, ELAPSED: elapsed}
        return Instant(self.formulas, parameters, instant.x, self.pinned(instant).pins)

    def _or_off(self, x: Vector, parameters: Parameters) -> Vector:
        """Off is zero, or the bound that is nearest to it."""
        if not (is_off := np.isnan(x)).any():
            return x
        instant = Instant(self.formulas, parameters, x)
        names = [name for name, columns in self.definition.first_slot.items() if is_off[columns].any()]
        bounds = self.definition.bounds_from(
            lambda end: instant.batched(end) if instant.knows(end) else np.zeros(1), names
        )
        return np.where(is_off, np.clip(0, *bounds), x)

    def _inversion(self, name: str, elements: Iterable[int]) -> Inversion:
        if (key := (name, *elements)) not in self._inversions:
            own = [each.column for each in self._acting if not each.derived]
            self._inversions[key] = Inversion(self.definition, name, list(elements), own)
        return self._inversions[key]

    def _elements(self, name: str) -> list[Device]:
        derived = None if name in self.definition.variables else name
        return [Device(each, None, derived) for each in self.definition.elements_in_first_slot(name).tolist()]

    def _behind(self, devices: Iterable[Device]) -> Indices:
        return np.concatenate([np.empty(0, int), *(each.columns(self.definition) for each in devices)])
