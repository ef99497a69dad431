"""What new values and time do to an environment: the horizon recedes, and old inputs fall back."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from ...arrays import Array, Value, Vector, frozen
from ...forecast.meter import Grid, Meter, Reading
from ...forecast.prediction import predicted
from ...forecast.timeline import Timeline
from ...model.checks import DefinitionError
from ...model.definition import Definition
from ...model.expressions.terms import describe
from ...model.fleets import unit_label
from ...model.horizon import HOUR, Deadline, Slots
from ...names import name_of
from .elements import Elements, Index, element_of
from .environment import Correction, Environment
from .plant import Metering, Plant
from .possible import check_possible

CLOCK_DRIFT = 0.01  # seconds by which the two clocks may part before that is noted
KEPT_READINGS = 500


def first_environment(plant: Plant, now: float, wall: float) -> Environment:
    heard = {name: now for name in plant.initial if not plant.inputs[name].is_remembered}
    first = Environment(plant, plant.definition, plant.initial, plant.rule, heard, began=now, clock_offset=wall - now)
    windows = {
        name: Timeline.constant(each.otherwise) for name, each in plant.inputs.items() if each.otherwise is not None
    }
    meters = {
        name: first_meter(each, Meter.new(Grid.of(plant.horizon)), wall)
        for name, each in plant.meters.items()
        if plant.horizon
    }
    learned = {name: now for name, meter in meters.items() if meter.has_past}
    first = first.but(forecasts=windows, meters=meters, heard=heard | learned, unheard=heard)
    return as_of(first, now, wall).but(revision=0)


def first_meter(metering: Metering, meter: Meter, wall: float) -> Meter:
    """Fills what a meter does not know yet from its history, but nothing that is yet to come."""
    if metering.history and metering.history.edges[0] < wall:
        history = metering.history.between(-np.inf, wall)
        meter = meter.with_past(Timeline(np.minimum(history.edges, wall), history.values))
    return meter.caught_up(wall)


def with_reading(old: Environment, name: str, value: float, at: float, covers: float | None = None) -> Environment:
    """Adds a meter's reading, made at a Unix time, unless the meter was blind. It takes effect in `as_of`."""
    metering, old = old.plant.meters[name], _with_blindness(old, at)
    covers = metering.covers or covers or 0.0
    if at - covers / 2 < old.blind_until.get(name, -np.inf):
        return old
    before = old.meters[name].caught_up(at)
    meter = before.read(value, at, covers, metering.max_age, old.forecasts.get(name))
    confirmed = before.doubted if before.doubted and abs(before.doubted.value) <= meter.largest else None
    return _with_meter(old, name, meter, filter(None, (confirmed, None if meter.doubted else meter.latest)))


def _with_meter(old: Environment, name: str, meter: Meter, news: Iterable[Reading]) -> Environment:
    readings = (*old.readings[-KEPT_READINGS:], *((name, each) for each in news))
    return old.but(meters={**old.meters, name: meter}, readings=readings)


def _with_blindness(old: Environment, wall: float) -> Environment:
    """Follows each meter's `unless`. While that holds, the meter's last reading does not."""
    for name, metering in old.plant.meters.items():
        if metering.unless and name in old.meters:
            holds = old.watch(metering.unless, old.acted)
            is_blind = holds is not None and bool(np.nan_to_num(holds).any())
            if is_blind != (old.blind_until.get(name) == np.inf):
                meter = old.meters[name].silenced(wall) if is_blind else old.meters[name]
                ended = (
                    [meter.latest._replace(at=wall)] if is_blind and meter.latest and not meter.latest.covers else []
                )
                old = _with_meter(old, name, meter, ended)
                old = old.but(blind_until={**old.blind_until, name: np.inf if is_blind else wall})
    return old


def acting_on(old: Environment, x: Vector | None) -> Environment:
    """Tells it the decision in force, if a meter's `unless` may depend on that."""
    return old.but(acted=x) if x is not old.acted and any(each.unless for each in old.plant.meters.values()) else old


def with_values(old: Environment, told: Mapping[str, Array], now: float, wall: float) -> Environment:
    """A vector for a forecast stands for the present slots, and hours for a deadline count from the present one.

    One number for a metered parameter is a reading. A name such as `stored[17]` sets one element.
    """
    inputs, values, slots, before = old.plant.inputs, {}, old.slots, old
    given, by_element = _by_meter(old.definition, told), set[str]()
    for label in [label for label in given if label not in inputs]:
        name, index = element_of(label, {name: old.definition.parameter_shapes[name] for name in inputs})
        shape = np.broadcast_to(0, old.definition.parameter_shapes[name])[index].shape
        old = with_element(old, name, index, inputs[name].checked(f"parameters.{label}", given.pop(label), shape), now)
        by_element.add(name)
    for name, value in given.items():
        shape = () if inputs[name].meter and not value.ndim else old.definition.parameter_shapes[name]
        values[name] = inputs[name].checked(f"parameters.{name}", value, shape)
    if not old.elements.keys().isdisjoint(values):
        old = old.but(elements={name: each for name, each in old.elements.items() if name not in values})
    readings = {name: float(values.pop(name)) for name in given if inputs[name].meter and not np.ndim(values[name])}
    if corrected := {name: Correction(values.pop(name)) for name in given if inputs[name].is_remembered}:
        old = old.but(corrections={**old.corrections, **corrected})
    heard = {**old.heard, **dict.fromkeys(values, now)}
    new = old.but(parameters={**old.parameters, **values}, heard=heard, revision=before.revision + 1)
    check_possible(before, new, {*values, *by_element})
    for name, reading in readings.items():
        new = with_reading(new, name, reading, wall)
        new = new if inputs[name].kind == "forecast" else new.but(heard={**new.heard, name: now})
    for name, checked in values.items():
        if slots and (inputs[name].kind == "forecast" or name in old.forecasts or name in old.meters):
            new = with_forecast(new, name, Timeline(slots.edges, np.asarray(checked)), wall)
        elif slots and inputs[name].kind == "deadline":
            new = new.but(
                deadlines={
                    **new.deadlines,
                    name: Deadline(
                        slots.start + HOUR * checked, np.zeros(np.shape(checked), bool) if np.ndim(checked) else False
                    ),
                }
            )
    return new


def with_element(old: Environment, name: str, index: Index, value: Value | Deadline, now: float) -> Environment:
    """A parameter has a value once all its elements have. It is as old as the oldest of them."""
    kind, shape = old.plant.inputs[name].kind, old.definition.parameter_shapes[name]
    if old.plant.inputs[name].is_remembered:
        (alone := np.full(shape, np.nan))[index] = value
        return old.but(corrections={**old.corrections, f"{name}{list(index)}": Correction(alone)})
    if name in old.forecasts or name in old.meters or kind == "forecast":
        raise DefinitionError(f"parameters.{name}", "it is a forecast, which moves with time, so it is set whole")
    if kind == "deadline" and (slots := old.slots):
        deadline = value if isinstance(value, Deadline) else Deadline(slots.start + HOUR * value)
        at, daily = map(np.array, old.deadlines.get(name, (np.full(shape, np.nan), np.zeros(shape, bool))))
        at[index], daily[index] = deadline
        old = old.but(deadlines={**old.deadlines, name: Deadline(at, daily)})
        value = deadline.hours(slots, now + old.clock_offset)
    assert not isinstance(value, Deadline)
    known = old.parameters.get(name, np.nan), old.heard.get(name, np.nan)
    elements = (old.elements.get(name) or Elements(*(np.full(shape, each) for each in known))).with_value(
        index, value, now
    )
    heard = {**old.heard, name: float(np.where(np.isnan(elements.heard), old.began, elements.heard).min())}
    return with_elements(old.but(heard=heard), name, elements)


def with_elements(old: Environment, name: str, elements: Elements) -> Environment:
    new = old.but(elements={**old.elements, name: elements})
    is_whole = not np.isnan(elements.values).any() and is_news(elements.values, old.parameters.get(name))
    return new.but(parameters={**old.parameters, name: elements.values}) if is_whole else new


def _by_meter(definition: Definition, given: Mapping[str, Array]) -> dict[str, Array]:
    """Splits the value of a parameter with a meter for each unit: a list of readings, or a matrix of forecasts."""
    split: dict[str, Array] = {}
    for label, value in given.items():
        name, count = (name := name_of(label)), definition.stacks.get(name)
        if count and label == name:
            if value.shape[-1:] != (count,):
                raise DefinitionError(
                    f"parameters.{name}",
                    f"expected a reading or a column for each of {count} units, got {describe(value.shape)}",
                )
            split |= {unit_label(name, unit): value[..., unit] for unit in range(count)}
        elif count:
            split[unit_label(name, element_of(re.sub(r"\[\s*:\s*,", "[", label), {name: (count,)})[1][0])] = value
        else:
            split[label] = value
    return split


def with_forecast(old: Environment, name: str, timeline: Timeline, wall: float) -> Environment:
    """A forecast replaces the time that it covers; announced windows replace all earlier ones."""
    otherwise = old.plant.inputs[name].otherwise
    before = old.forecasts.get(name) if otherwise is None else Timeline.constant(otherwise)
    whole = before.overlaid(timeline) if before else timeline
    return old.but(forecasts={**old.forecasts, name: whole.recent(wall)})


def after_clock_step(old: Environment, seconds: float, ageing: float) -> Environment:
    """Notes that the wall clock has been set by so many seconds, which makes the readings older by `ageing`."""
    heard, unheard = ({name: at - ageing for name, at in each.items()} for each in (old.heard, old.unheard))
    stepped = old.but(clock_steps=old.clock_steps + seconds, clock_offset=old.clock_offset + seconds)
    return stepped.but(heard=heard, unheard=unheard)


def as_of(old: Environment, now: float, wall: float) -> Environment:
    """Moves an environment on in time, and gives the same object if nothing is different.

    Ages run on `now`, which never jumps; the horizon follows `wall`.
    """
    plant, inputs = old.plant, old.plant.inputs
    if not (plant.horizon or plant.fallbacks):
        return old
    if abs(wall - now - old.clock_offset) > CLOCK_DRIFT:
        old = old.but(clock_offset=wall - now)
    slots = plant.horizon.at(wall) if plant.horizon else None
    slots = old.slots if slots == old.slots else slots
    wanted, found = dict(plant.clock(slots)), dict[str, Vector | None]()
    if slots:
        found = {name: timeline.resampled(slots, inputs[name].beyond) for name, timeline in old.forecasts.items()}
        old = _with_predictions(_with_blindness(old, wall), slots, wall, found)
        found |= {name: inputs[name].clipped(each.central) for name, each in old.predictions.items()}
    uncovered = [name for name, means in found.items() if means is None]
    for name, means in found.items():
        is_anew = slots is not old.slots or name in old.fallen_back
        if means is not None and (is_anew or is_news(means, old.parameters.get(name), inputs[name].deadband)):
            wanted[name] = means
    for name, hours in {name: each.hours(slots, wall) for name, each in old.deadlines.items() if slots}.items():
        if (elements := old.elements.get(name)) is None:
            wanted[name] = frozen(hours)
        elif (hours != elements.values)[~np.isnan(hours)].any():
            elements = elements._replace(values=np.asarray(frozen(np.where(np.isnan(hours), elements.values, hours))))
            old = with_elements(old, name, elements).but(revision=old.revision + 1)
    ages = {name: now - old.heard.get(name, old.began) for name in plant.fallbacks}
    fallen = tuple(name for name, age in ages.items() if name in uncovered or age >= plant.max_ages.get(name, np.inf))
    wanted |= {name: plant.fallbacks[name] for name in fallen}
    for name in old.elements.keys() & plant.fallbacks.keys():
        elements = old.elements[name]
        is_old = now - np.where(np.isnan(elements.heard), old.began, elements.heard) >= plant.max_ages.get(name, np.inf)
        if not np.isnan(mixed := np.where(is_old, plant.fallbacks[name], elements.values)).any():
            wanted[name] = frozen(mixed)
    values = {name: value for name, value in wanted.items() if is_news(value, old.parameters.get(name))}
    if not values and (slots, tuple(uncovered), fallen) == (old.slots, old.uncovered, old.fallen_back):
        return old
    timed = old.but(slots=slots, uncovered=tuple(uncovered), fallen_back=fallen)
    return timed.but(parameters={**old.parameters, **values}, revision=old.revision + 1)


def _with_predictions(old: Environment, slots: Slots, wall: float, series: Mapping[str, Vector | None]) -> Environment:
    for name, meter in old.meters.items():
        before = old.predictions.get(name)
        new = predicted(meter, slots, wall, old.forecasts.get(name), series.get(name), before)
        if new and new is not before:
            old = old.but(meters={**old.meters, name: new.meter}, predictions={**old.predictions, name: new})
    return old


def is_news(value: Value, in_use: Value | None, deadband: float = 0) -> bool:
    """The deadband is measured from the value in use, so that a slow drift gets through in the end."""
    if in_use is None or value is in_use:
        return in_use is None
    difference = float(np.abs(np.subtract(value, in_use)).max())
    return difference > 0 and difference >= deadband
