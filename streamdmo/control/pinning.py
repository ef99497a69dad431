"""Takes devices out of a problem, or has it planned around them.

Expressions see a device's pinned values in place of its own, and the variables behind it are fixed at the nearest that
they may take. A part that is out loses its constraints. Any other constraint that only pinned devices bear on becomes
soft, so that it cannot cost the others their plan.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Mask, Vector
from ..model.definition import Definition
from ..model.description import PINS, pin_names
from ..model.domains import snapped
from ..model.expressions.instant import Instant
from ..model.expressions.terms import Shape
from ..model.fleets import split_label
from ..model.problem import parameter_value
from .devices import Device, Inversion
from .inputs import Environment, Plant, is_within

TWIN = "'"


class Pin(NamedTuple):
    first: float  # in slot 0
    later: float | None  # without it, the later slots are free


class Pinning:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._redefined = plant, lru_cache(8)(_redefined)
        self.owners = {topic: each.owners(plant.definition) for topic, each in plant.devices.items()}

    def applied(
        self, environment: Environment, pins: Mapping[str, Pin], parts: Collection[str]
    ) -> tuple[Environment, frozenset[str]]:
        """Also gives the topics of all the devices that are out.

        `pins` are by topic. `parts`, or units such as `homes[17]`, are out whole.
        """
        devices, definition = self._plant.devices, environment.definition
        out = {topic for topic, pin in pins.items() if pin.later is not None}
        own = {topic: self.owners[topic][0] for topic, each in devices.items() if each.part}
        kept = {part for topic, part in own.items() if topic not in out}
        parts = {*parts, *(own[topic] for topic in out & own.keys() if own[topic] not in kept)}
        along = [topic for topic in devices if topic not in out and not parts.isdisjoint(self.owners[topic])]
        pins = {**pins, **{topic: Pin(*[devices[topic].fallback or 0.0] * 2) for topic in along}}
        if not (pins or parts):
            return environment, frozenset()
        x, is_fixed = np.zeros(definition.formulas.size), np.zeros(definition.formulas.size, bool)
        values: dict[str, Array] = {}
        others = np.concatenate(
            [np.empty(0, int), *(each.columns(definition) for on, each in devices.items() if on not in pins)]
        )
        gone, held = _masks(definition, parts), _masks(definition, (own[topic] for topic in pins.keys() & own.keys()))
        for name, (place, _) in definition.formulas.places.items():
            if (is_gone := _mask_of(name, gone)).any():
                is_fixed[place] = np.resize(is_gone, place.stop - place.start)
        for name, pinned in self._values(definition, pins).items():
            if _fix(environment, name, pinned, others, x, is_fixed):
                values |= dict(zip(pin_names(name), (1.0 - np.isnan(pinned), np.nan_to_num(pinned)), strict=True))
        box = definition.box(environment.parameters)
        x = snapped(np.clip(np.where(box.integer, x.round(), x), box.lower, box.upper), box.pieces)
        values[PINS] = np.array([is_fixed, x * is_fixed])
        names = tuple(name for name in (*definition.variables, *definition.derived) if pin_names(name)[0] in values)
        touched = tuple(name for name, each in definition.by_name(is_fixed * 1.0).items() if each.any())
        lifted, twinned = _lifted(definition, gone, held)
        values |= {pin_names(f"constraints.{name}")[0]: each.astype(float) for name, each in lifted.items()}
        names += tuple(f"constraints.{name}" for name in lifted)
        wholes = (tuple(sorted(part for part, each in masks.items() if not each.ndim)) for masks in (gone, held))
        pinned_definition = self._redefined(definition, names, touched, *wholes, twinned)
        return environment.but(
            definition=pinned_definition,
            parameters={**environment.parameters, **{key: parameter_value(key, each) for key, each in values.items()}},
        ), frozenset((*out, *along))

    def _values(self, definition: Definition, pins: Mapping[str, Pin]) -> dict[str, Array]:
        """Gives the variables and derived values that are pinned, with NaN where they are free."""
        found: dict[str, Array] = {}
        for topic, pin in sorted(pins.items(), key=lambda item: -self._plant.devices[item[0]].column):
            device = self._plant.devices[topic]
            if device.derived and device.derived not in definition.derived:  # what a model makes it from is unknown
                continue
            slots = self._slots(definition, device)
            values = found.setdefault(device.source, np.full(_shape(definition, device.source), np.nan))
            values.flat[slots[0]] = pin.first
            if pin.later is not None:
                values.flat[slots[1:]] = pin.later
        return found

    def _slots(self, definition: Definition, device: Device) -> Indices:
        """Gives a device's elements over time. Without a horizon, those of a vector that has one topic are taken so."""
        shape, name = _shape(definition, device.source), device.source
        first = device.column - (0 if device.derived else definition.formulas.places[name][0].start)
        axis = definition.time_axis(name, shape)
        if (
            axis is None
            and len(shape) == 1
            and device.number is None
            and sum(each.source == name for each in self._plant.devices.values()) == 1
        ):
            axis = 0
        if axis is None:
            return np.array([first])
        index = np.unravel_index(first, shape)
        line = tuple(slice(each, None) if place == axis else each for place, each in enumerate(index))
        return np.arange(int(np.prod(shape))).reshape(shape)[line]


def _masks(definition: Definition, labels: Iterable[str]) -> dict[str, Mask]:
    """Gives for each part the units that are named, or a single True if it is named whole."""
    found: dict[str, Mask] = {}
    for part, unit in sorted(map(split_label, labels), key=lambda each: each[1] is None):
        if unit is None:
            found[part] = np.array(True)
        else:
            found.setdefault(part, np.zeros(definition.units_of(part + ".") or 1, bool))[unit] = True
    return found


def _mask_of(name: str, masks: Mapping[str, Mask]) -> Mask:
    return reduce(np.logical_or, (each for part, each in masks.items() if is_within(name, part)), np.array(False))


def _lifted(
    definition: Definition, gone: Mapping[str, Mask], held: Mapping[str, Mask]
) -> tuple[dict[str, Mask], tuple[str, ...]]:
    """Gives the units for which each of a fleet's constraints is lifted, and the hard ones that get a soft twin.

    A unit that is only planned around has the twin in its place.
    """
    lifted, twinned = dict[str, Mask](), list[str]()
    for name in definition.constraints:
        is_gone, is_held = _mask_of(name, gone), _mask_of(name, held) & (name not in definition.priorities)
        if is_held.ndim and (is_held := is_held & ~is_gone).any():
            lifted |= {name: is_gone | is_held, name + TWIN: ~is_held}
            twinned.append(name)
        elif is_gone.ndim:
            lifted[name] = is_gone
    return lifted, tuple(twinned)


def _shape(definition: Definition, name: str) -> Shape:
    return (
        definition.variables[name].lower.shape if name in definition.variables else definition.derived_terms[name].shape
    )


def _fix(environment: Environment, name: str, pinned: Array, others: Indices, x: Vector, is_fixed: Mask) -> bool:
    """Fixes the variables behind a value, in place. Tells whether it has any that drive none of the `others`."""
    definition, elements = environment.definition, np.flatnonzero(~np.isnan(pinned))
    formulas, wanted = definition.formulas, pinned.flat[elements]
    if name in formulas.places:
        columns = formulas.places[name][0].start + elements
        x[columns], is_fixed[columns] = wanted, True
        return True
    first = np.isin(elements, definition.elements_in_first_slot(name)) | (elements == elements[0])
    if not len(np.setdiff1d(Inversion(definition, name, elements[first].tolist(), []).columns, others)):
        return False
    places = [formulas.places[each] for each in formulas.variables_of(definition.derived_terms[name])]
    spared = [
        np.arange(each.start, each.stop) for each, _ in places if ((each.start <= others) & (others < each.stop)).any()
    ]
    is_alike = all(shape == pinned.shape for _, shape in places)
    solved = elements if is_alike else elements[first]
    kept = others if is_alike and len(elements) < pinned.size else np.concatenate([others, *spared])
    inversion = Inversion(definition, name, solved.tolist(), kept.tolist())
    x[:] = inversion.solved(Instant(formulas, environment.parameters, x.copy()), pinned.flat[solved].tolist())
    is_fixed[inversion.columns] = True
    for place, _ in places if len(elements) == pinned.size else ():
        is_fixed[np.setdiff1d(np.arange(place.start, place.stop), kept)] = True
    return True


def _redefined(
    definition: Definition,
    pinned: Collection[str],
    fixed: Collection[str],
    out: Collection[str],
    parts: Collection[str],
    twinned: Collection[str],
) -> Definition:
    """The variables that are `fixed` are so in some slots at least, and the `parts` have a device that is pinned."""
    formulas, free = definition.formulas, set[str]()
    for name, relation in formulas.relations:
        free |= set() if {*fixed}.issuperset(formulas.variables_of(relation.excess) or [""]) else {name}
    kept = {
        name: text for name, text in definition.constraints.items() if not any(is_within(name, each) for each in out)
    }
    own = [
        name
        for name in kept
        if (name not in free and not definition.units_of(name)) or any(is_within(name, each) for each in parts)
    ]
    twins = {name + TWIN: kept[name] for name in twinned if name in kept}
    kept, own = kept | twins, [*own, *twins]
    priorities = dict.fromkeys(own, max(definition.priorities.values(), default=0) + 1)
    priorities |= {name: level for name, level in definition.priorities.items() if name in kept}
    return replace(definition, constraints=kept, priorities=priorities, pinned=pinned)
