"""What new values and time do to an environment: the horizon recedes, and old inputs fall back."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array, Value
from ..forecast.timeline import Timeline
from ..model.checks import DefinitionError
from ..model.horizon import HOUR, Deadline
from ..names import unknown
from .environment import Correction, Environment
from .plant import Plant

CLOCK_DRIFT = 0.01  # seconds by which the two clocks may part before that is noted


def first_environment(plant: Plant, now: float, wall: float) -> Environment:
    heard = {name: now for name in plant.initial if not plant.inputs[name].is_remembered}
    first = Environment(plant, plant.definition, plant.initial, plant.rule, heard, began=now, clock_offset=wall - now)
    windows = {
        name: Timeline.constant(each.otherwise) for name, each in plant.inputs.items() if each.otherwise is not None
    }
    first = first.but(forecasts=windows)
    return as_of(first, now, wall).but(revision=0)


def with_values(old: Environment, given: Mapping[str, Array], now: float, wall: float) -> Environment:
    """A vector for a forecast stands for the present slots, and hours for a deadline count from the present one."""
    inputs, values, slots = old.plant.inputs, {}, old.slots
    for name, value in given.items():
        if name not in inputs:
            raise DefinitionError("parameters", unknown("parameter", name, inputs))
        values[name] = inputs[name].checked(f"parameters.{name}", value, old.definition.parameter_shapes[name])
    if corrected := {name: Correction(values.pop(name)) for name in given if inputs[name].is_remembered}:
        old = old.but(corrections={**old.corrections, **corrected})
    heard = {**old.heard, **dict.fromkeys(values, now)}
    new = old.but(parameters={**old.parameters, **values}, heard=heard, revision=old.revision + 1)
    for name, checked in values.items():
        if slots and (inputs[name].kind == "forecast" or name in old.forecasts):
            new = with_forecast(new, name, Timeline(slots.edges, np.asarray(checked)), wall)
        elif slots and inputs[name].kind == "deadline":
            new = new.but(deadlines={**new.deadlines, name: Deadline(slots.start + HOUR * float(checked))})
    return new


def with_forecast(old: Environment, name: str, timeline: Timeline, wall: float) -> Environment:
    """It replaces the time that it covers; announced windows replace all earlier ones."""
    otherwise = old.plant.inputs[name].otherwise
    before = old.forecasts.get(name) if otherwise is None else Timeline.constant(otherwise)
    whole = before.overlaid(timeline) if before else timeline
    return old.but(forecasts={**old.forecasts, name: whole.recent(wall)})


def as_of(old: Environment, now: float, wall: float) -> Environment:
    """The same object if nothing is different. Ages run on `now`, which never jumps; the horizon follows `wall`."""
    plant, inputs = old.plant, old.plant.inputs
    if not (plant.horizon or plant.fallbacks):
        return old
    if abs(wall - now - old.clock_offset) > CLOCK_DRIFT:
        old = old.but(clock_offset=wall - now)
    slots = plant.horizon.at(wall) if plant.horizon else None
    slots = old.slots if slots == old.slots else slots
    wanted, uncovered = dict(plant.clock(slots)), []
    for name, timeline in old.forecasts.items() if slots else ():
        assert slots
        if (means := timeline.resampled(slots, inputs[name].beyond)) is None:
            uncovered.append(name)
        elif (
            slots is not old.slots
            or name in old.fallen_back
            or is_news(means, old.parameters.get(name), inputs[name].deadband)
        ):
            wanted[name] = means
    wanted |= {name: deadline.hours(slots, wall) for name, deadline in old.deadlines.items()} if slots else {}
    ages = {name: now - old.heard.get(name, old.began) for name in plant.fallbacks}
    fallen = tuple(name for name, age in ages.items() if name in uncovered or age >= plant.max_ages.get(name, np.inf))
    wanted |= {name: plant.fallbacks[name] for name in fallen}
    values = {name: value for name, value in wanted.items() if is_news(value, old.parameters.get(name))}
    if not values and (slots, tuple(uncovered), fallen) == (old.slots, old.uncovered, old.fallen_back):
        return old
    timed = old.but(slots=slots, uncovered=tuple(uncovered), fallen_back=fallen)
    return timed.but(parameters={**old.parameters, **values}, revision=old.revision + 1)


def is_news(value: Value, in_use: Value | None, deadband: float = 0) -> bool:
    """The deadband is measured from the value in use, so that a slow drift gets through in the end."""
    if in_use is None or value is in_use:
        return in_use is None
    difference = float(np.abs(np.subtract(value, in_use)).max())
    return difference > 0 and difference >= deadband
