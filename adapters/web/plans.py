"""One solution as the page draws it: lanes for what is long or in time, and single figures for the rest."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import lru_cache
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from streamdmo.arrays import Array, Matrix, Vector
from streamdmo.control.inputs import Environment
from streamdmo.control.report import Report
from streamdmo.model.definition import Definition, labels_of
from streamdmo.model.expressions import Term
from streamdmo.model.fleets import unit_label
from streamdmo.model.horizon import Slots
from streamdmo.model.noise import denoised, noise_of

SHORT = 8  # a vector that is not in time gets a lane if it is longer than this
MOST_LANES, MOST_LINES, MOST_POINTS, MOST_FIGURES = 40, 12, 2000, 48


class Quantity(NamedTuple):
    section: str
    name: str
    value: Array
    lower: Array | None = None
    upper: Array | None = None
    is_past: bool = False  # it has a row for each slot that was, and so need not be as long as the horizon


def forecasts(environment: Environment) -> list[Quantity]:
    """The parameters, but for those that the clock supplies."""
    given, shapes = environment.parameters, environment.definition.parameter_shapes
    own = {*environment.heard, *environment.fallen_back, *environment.forecasts, *environment.predictions}
    known = {name: np.asarray(given[name]) for name in shapes if name in given and name in own}
    for name, count in environment.definition.stacks.items():
        units = [known.pop(unit_label(name, unit), None) for unit in range(count)]
        if present := [each for each in units if each is not None]:
            known[name] = np.column_stack([present[0] * np.nan if each is None else each for each in units])
    return [Quantity("parameters", name, value) for name, value in known.items()]


def solution(environment: Environment, x: Vector, known: Mapping[str, Array] = {}) -> list[Quantity]:
    """Its variables and derived values, with their limits. A Python model's own are there only if they are `known`."""
    definition, parameters = environment.definition, environment.parameters
    lower, upper = map(definition.by_name, definition.bounds_at(parameters))
    found = [
        Quantity("variables", name, denoised(value, _noise(lower[name], upper[name])), lower[name], upper[name])
        for name, value in definition.by_name(x).items()
        if name not in definition.hidden
    ]
    terms = {name: term for name, term in definition.shown_terms.items() if name not in known}
    derived = dict(zip(terms, definition.values_of(x, parameters, *terms.values()), strict=True)) | dict(known)
    noises = dict(zip(definition.shown_terms, _noises(environment, *definition.shown_terms.values()), strict=True))
    for name in dict.fromkeys([*definition.shown_terms, *known]):
        value = denoised(derived[name], noises.get(name, 0.0))
        least, most = _limits(definition, environment, x, name, value)
        found.append(Quantity("derived", name, value, least, most))
    return found


def noise_of_objectives(environment: Environment) -> list[float]:
    """A Python model's are taken to have none, since finding out would cost calls of it."""
    definition = environment.definition
    return (
        [0.0] * len(definition.objectives)
        if definition.model
        else _noises(environment, *definition.formulas.objectives)
    )


def _noises(environment: Environment, *terms: Term) -> list[float]:
    """A term's size is what it comes to at the bounds."""
    definition, parameters = environment.definition, environment.parameters
    if environment.missing:
        return [0.0] * len(terms)
    return [*map(_noise, *(definition.values_of(x, parameters, *terms) for x in definition.bounds_at(parameters)))]


def _noise(one: Array, other: Array) -> float:
    return noise_of(float(np.abs(np.nan_to_num([one, other], posinf=0, neginf=0)).max(initial=0)))


@lru_cache(maxsize=1)
def inputs_and_decision(report: Report) -> tuple[list[Quantity], list[Quantity]]:
    """Works them out once for a report, though a unit that is looked up is asked for at every poll."""
    environment, choice = report.environment, report.decision
    return forecasts(environment), solution(environment, choice.x, report.derived) if choice else []


def _limits(definition: Definition, environment: Environment, x: Vector, name: str, value: Array) -> list[Array | None]:
    """From the constraints that set a derived value, as it stands, against something that no variable changes."""
    limits: list[Array | None] = [None, None]
    for side, term in definition.limits_of(name):
        [limit] = definition.values_of(x, environment.parameters, term)
        if np.broadcast_shapes(limit.shape, value.shape) == value.shape:
            limit, other = np.broadcast_to(limit, value.shape), limits[side]
            limits[side] = limit if other is None else (np.minimum if side else np.maximum)(limit, other)
    return limits


def lanes(definition: Definition, quantities: list[Quantity]) -> list[dict[str, Any]]:
    """A matrix gets a line for each row, or for each column if time runs down them. Of too many, it gets the spread."""
    drawn = []
    for each in _by_part(quantities):
        if not _has_lane(definition, each):
            continue
        timed = _time_axis(definition, each)
        lines, *ends = (rows_of(part, timed) for part in (each.value, each.lower, each.upper) if part is not None)
        lane = _heading(definition, each) | {"part": _part(each), "timed": timed is not None}
        if len(lines) > 1 and definition.adds_up(each.name):
            drawn.append(
                lane | {"name": f"{each.name}, total", "lines": compact(lines.sum(axis=0)[None]), "limits": []}
            )
        lane["limits"] = [compact(limit[0]) for limit in ends if (limit == limit[0]).all()]
        drawn.append(lane | (_spread(lines) if len(lines) > MOST_LINES else _named(each.name, lines)))
    return drawn[:MOST_LANES]


def time_scale(slots: Slots) -> dict[str, Any]:
    """Gives the axis that lanes share, on the site's own clock."""
    starts = (
        datetime.fromtimestamp(edge, slots.zone) for edge in slots.edges[: min(slots.steps, MOST_POINTS)].tolist()
    )
    days = [
        [place, f"{day:%a} {day.day} {day:%b}"]
        for day, [(place, _), *_] in groupby(enumerate(starts), lambda each: each[1].date())
    ]
    return {"start": slots.start, "step": slots.step, "hours": slots.clock["hour"][:MOST_POINTS], "days": days}


def _named(name: str, lines: Matrix) -> dict[str, Any]:
    names = [unit_label(name, number) for number in range(len(lines))] if len(lines) > 1 else []
    return {"lines": compact(lines), "names": names}


def _spread(lines: Matrix) -> dict[str, Any]:
    """Gives the median, between the least and the most of the values that are known."""
    least, middle, most = (
        how(np.ma.masked_invalid(lines), axis=0).filled(np.nan) for how in (np.ma.min, np.ma.median, np.ma.max)
    )
    return {"lines": compact(middle[None]), "spread": compact(np.array([least, most])), "count": len(lines)}


def _by_part(quantities: list[Quantity]) -> list[Quantity]:
    """The inputs, then each part's variables and derived values together, then the file's own."""

    return sorted(quantities, key=lambda each: (each.section != "parameters", not _part(each), _part(each)))


def _part(each: Quantity) -> str:
    return "" if each.section == "parameters" else each.name.rpartition(".")[0]


def figures(definition: Definition, quantities: list[Quantity]) -> list[dict[str, Any]]:
    """The elements of all that has no lane."""
    short = (each for each in quantities if not _has_lane(definition, each) and each.value.size <= SHORT)
    return list(islice((figure for each in short for figure in _elements(definition, each)), MOST_FIGURES))


def _elements(definition: Definition, each: Quantity) -> Iterator[dict[str, Any]]:
    for label, index in zip(labels_of(each.name, each.value.shape), np.ndindex(each.value.shape), strict=True):
        value, lower, upper = (
            None if part is None else float(part[index]) for part in (each.value, each.lower, each.upper)
        )
        yield _heading(definition, each) | {"name": label, "value": value, "lower": lower, "upper": upper}


def _heading(definition: Definition, each: Quantity) -> dict[str, Any]:
    return {"section": each.section, "name": each.name, "unit": definition.units.get(f"{each.section}.{each.name}", "")}


def _time_axis(definition: Definition, each: Quantity) -> int | None:
    return 0 if each.is_past else definition.time_axis(each.name, each.value.shape)


def _has_lane(definition: Definition, each: Quantity) -> bool:
    is_timed = _time_axis(definition, each) is not None
    return is_timed or (each.value.size > SHORT and not _is_one_for_each_unit(definition, each))


def _is_one_for_each_unit(definition: Definition, each: Quantity) -> bool:
    """Tells whether it is a number for each unit of a fleet. Those are shown for the unit that is looked up."""
    counts = [fleet.units for fleet in definition.fleets.values()]
    is_of_fleet = each.section == "parameters" or definition.units_of(each.name)
    return bool(is_of_fleet) and each.value.ndim == 1 and len(each.value) in counts


def rows_of(value: Array, timed: int | None) -> Matrix:
    along = np.moveaxis(value, int(np.argmax(value.shape)) if timed is None else timed, -1)
    return along.reshape(-1, along.shape[-1])[:, :MOST_POINTS]


def compact(lines: Array) -> Array:
    with np.errstate(over="ignore"):  # single precision halves what the page fetches
        return np.ascontiguousarray(lines, np.float32)
