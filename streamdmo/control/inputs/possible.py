"""Readings that cannot be true, though they are within their own `min` and `max`."""

from collections.abc import Collection

import numpy as np

from ...model.checks import DefinitionError
from ...model.expressions.instant import Instant
from ...model.fleets import unit_label
from ..devices import Device
from .environment import Environment

FAR = 100  # times a device's reach, and its last actual value. One in manual may well pass its bounds a little


def check_possible(old: Environment, new: Environment, names: Collection[str]) -> None:
    """Refuses these parameters' new values if they give a derived value or a device one that it cannot have."""
    definition, is_by_element = new.definition, not new.elements.keys().isdisjoint(names)
    old, new = (old.with_stand_ins(), new.with_stand_ins()) if is_by_element else (old, new)
    for key in (key for key in definition.watched if key.startswith("derived.") and key.endswith(".possible")):
        term = definition.derived_terms[name := key.removeprefix("derived.").removesuffix(".possible")]
        blamed = definition.formulas.read_by(term).intersection(names)
        if blamed and (holds := new.watch(key, None)) is not None and not holds.all():
            before = old.watch(key, None) if is_by_element else None
            if (wrong := (holds == 0) & (True if before is None else before != 0)).any():
                unit = int(wrong.argmax()) if definition.units_of(name) else None
                raise _refusal(new, blamed, f"what {unit_label(name, unit)} can be", unit)
    for key, device in {each.actual: each for each in new.plant.devices.values() if each.actual}.items():
        blamed = new.read_by(key).intersection(names)
        if blamed and (size := _size(new, key)) > FAR * _size(old, key) and size > FAR * _reach(new, device) > 0:
            raise _refusal(new, blamed, f"what {device.part or device.source} can do")


def _refusal(new: Environment, blamed: Collection[str], limit: str, unit: int | None = None) -> DefinitionError:
    given = np.asarray(new.parameters[name := min(blamed)])
    if unit is not None and given.ndim == 1 and unit < len(given):
        name, given = unit_label(name, unit), given[unit]
    shown = np.abs(given).max() if given.ndim else given
    return DefinitionError(f"parameters.{name}", f"{shown:.6g} is far past {limit}")


def _size(environment: Environment, key: str) -> float:
    value = environment.watch(key, None)
    return 0.0 if value is None else float(np.abs(value).max())


def _reach(environment: Environment, device: Device) -> float:
    """Gives the largest size of its source at some corners of the bounds, or 0 if that cannot be worked out yet."""
    definition, parameters = environment.definition, environment.parameters
    formulas, term = definition.formulas, definition.derived_terms.get(device.source)
    if device.derived and not term:
        return 0.0
    variables = formulas.variables_of(term) if term else [device.source]
    try:
        bounds = definition.bounds_from(Instant(formulas, parameters, np.zeros(formulas.size)).batched, variables)
        corners = [bounds[0], bounds[1]]
        for name in variables:
            corners.append(bounds[0].copy())
            corners[-1][formulas.places[name][0]] = bounds[1, formulas.places[name][0]]
        instants = [Instant(formulas, parameters, x) for x in corners]
        return float(np.abs([each[term] if term else each.variable(device.source) for each in instants]).max())
    except KeyError:  # an input has no value
        return 0.0
