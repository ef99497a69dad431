"""Slot 0 of a plan, as the devices were sent it or as the baseline would have it."""

from collections.abc import Iterable, Mapping

import numpy as np

from ...arrays import Vector
from ..devices import Device
from ..inputs import Environment, Sent


def as_carried_out(environment: Environment, plan: Vector, sent: Mapping[str, float]) -> tuple[Vector, Sent]:
    """`sent` is by topic."""
    return _with_values(environment, plan, [(environment.plant.devices[topic], each) for topic, each in sent.items()])


def as_baseline(environment: Environment, x: Vector, sent: Sent) -> tuple[Vector, Sent]:
    """What the baseline states, and otherwise each device at its fallback, or off. Without devices, all is off."""
    definition, plant = environment.definition, environment.plant
    devices = list(plant.devices.values()) or [
        Device(column, None) for columns in definition.first_slot.values() for column in columns.tolist()
    ]
    off = np.clip(0, *definition.bounds_at(environment.parameters))
    values = {
        (each.derived, each.column): each.fallback
        if each.fallback is not None
        else 0
        if each.derived
        else off[each.column]
        for each in devices
    }
    for key in (key for key in definition.watched if key.startswith("baseline.")):
        name, stated = key.partition(".")[2], environment.watch(key, x, sent)
        derived = None if name in definition.variables else name
        columns = definition.elements_in_first_slot(name)
        stated = np.broadcast_to(np.nan if stated is None else stated.ravel(), len(columns))
        values |= {(derived, column): value for column, value in zip(columns.tolist(), stated, strict=True)}
    return _with_values(environment, x, [(Device(column, None, name), each) for (name, column), each in values.items()])


def _with_values(environment: Environment, plan: Vector, given: Iterable[tuple[Device, float]]) -> tuple[Vector, Sent]:
    """Where a derived value is given otherwise than planned, the variables behind it are scaled to fit."""
    definition, x, sent, own = environment.definition, plan.copy(), dict[str, dict[int, float]](), {}
    for device, value in given:
        if not device.derived:
            own[device.column] = value
        elif term := definition.derived_terms.get(device.derived):
            sent.setdefault(device.derived, {})[device.column] = value
            if not environment.missing:
                columns, off = device.columns(definition), plan.copy()
                off[columns] = 0
                planned, idle = (
                    definition.values_of(each, environment.parameters, term)[0].flat[device.column]
                    for each in (plan, off)
                )
                if np.isfinite(planned - idle) and planned != idle:
                    x[columns] = plan[columns] * (value - idle) / (planned - idle)
    x[list(own)] = list(own.values())
    return x, sent
