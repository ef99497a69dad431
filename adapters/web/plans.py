"""One solution as the page draws it: lanes for what is long or in time, and single figures for the rest."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from streamdmo.arrays import Array, Vector
from streamdmo.control.inputs import Environment
from streamdmo.model.definition import Definition, labels_of
from streamdmo.model.horizon import time_axis

SHORT = 8  # a vector that is not in time gets a lane if it is longer than this
MOST_LANES, MOST_LINES, MOST_POINTS, MOST_FIGURES = 40, 12, 2000, 48


class Quantity(NamedTuple):
    section: str
    name: str
    value: Array
    lower: Array | None = None
    upper: Array | None = None


def forecasts(environment: Environment) -> list[Quantity]:
    """The parameters, but for those that the clock supplies."""
    given, shapes = environment.parameters, environment.definition.parameter_shapes
    own = {*environment.heard, *environment.fallen_back, *environment.forecasts, *environment.predictions}
    return [Quantity("parameters", name, np.asarray(given[name])) for name in shapes if name in given and name in own]


def solution(environment: Environment, x: Vector, known: Mapping[str, Array] = {}) -> list[Quantity]:
    """Its variables and derived values, with their limits. A Python model's own are there only if they are `known`."""
    definition, parameters = environment.definition, environment.parameters
    lower, upper = map(definition.by_name, definition.bounds_at(parameters))
    found = [
        Quantity("variables", name, value, lower[name], upper[name])
        for name, value in definition.by_name(x).items()
        if name not in definition.hidden
    ]
    terms = {name: term for name, term in definition.shown_terms.items() if name not in known}
    derived = dict(zip(terms, definition.values_of(x, parameters, *terms.values()), strict=True)) | dict(known)
    for name in dict.fromkeys([*definition.shown_terms, *known]):
        value = derived[name]
        found.append(Quantity("derived", name, value, *_limits(definition, environment, x, name, value)))
    return found


def _limits(definition: Definition, environment: Environment, x: Vector, name: str, value: Array) -> list[Array | None]:
    """From the constraints that set a derived value, as it stands, against something that no variable changes."""
    limits: list[Array | None] = [None, None]
    for side, term in definition.limits_of(name):
        [limit] = definition.values_of(x, environment.parameters, term)
        if np.broadcast_shapes(limit.shape, value.shape) == value.shape:
            limit, other = np.broadcast_to(limit, value.shape), limits[side]
            limits[side] = limit if other is None else (np.minimum if side else np.maximum)(limit, other)
    return limits


def lanes(environment: Environment, quantities: list[Quantity]) -> list[dict[str, Any]]:
    """A matrix gets a line for each row, or for each column if time runs down them."""
    drawn = []
    for each in _by_part(quantities):
        if _has_lane(environment, each):
            timed = time_axis(each.value.shape, environment.slots, environment.definition.domains.get(each.name))
            lines, lower, upper = (_lines(part, timed) for part in (each.value, each.lower, each.upper))
            limits = [limit[0] for limit in (lower, upper) if limit is not None and (limit == limit[0]).all()]
            heading = _heading(environment, each) | {"part": _part(each)}
            drawn.append(heading | {"timed": timed is not None, "lines": lines, "limits": limits})
    return drawn[:MOST_LANES]


def _by_part(quantities: list[Quantity]) -> list[Quantity]:
    """The inputs, then each part's variables and derived values together, then the file's own."""

    return sorted(quantities, key=lambda each: (each.section != "parameters", not _part(each), _part(each)))


def _part(each: Quantity) -> str:
    return "" if each.section == "parameters" else each.name.rpartition(".")[0]


def figures(environment: Environment, quantities: list[Quantity]) -> list[dict[str, Any]]:
    """The elements of all that has no lane."""
    short = (each for each in quantities if not _has_lane(environment, each))
    return list(islice((figure for each in short for figure in _elements(environment, each)), MOST_FIGURES))


def _elements(environment: Environment, each: Quantity) -> Iterator[dict[str, Any]]:
    for label, index in zip(labels_of(each.name, each.value.shape), np.ndindex(each.value.shape), strict=True):
        value, lower, upper = (None if part is None else float(part[index]) for part in each[2:])
        yield _heading(environment, each) | {"name": label, "value": value, "lower": lower, "upper": upper}


def _heading(environment: Environment, each: Quantity) -> dict[str, Any]:
    unit = environment.definition.units.get(f"{each.section}.{each.name}", "")
    return {"section": each.section, "name": each.name, "unit": unit}


def _has_lane(environment: Environment, each: Quantity) -> bool:
    return time_axis(each.value.shape, environment.slots) is not None or each.value.size > SHORT


def _lines(value: Array | None, timed: int | None) -> Array | None:
    if value is None:
        return None
    along = np.moveaxis(value, int(np.argmax(value.shape)) if timed is None else timed, -1)
    with np.errstate(over="ignore"):  # single precision halves what the page fetches
        return np.ascontiguousarray(along.reshape(-1, along.shape[-1])[:MOST_LINES, :MOST_POINTS], np.float32)
