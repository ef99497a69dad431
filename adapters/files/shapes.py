"""The shapes and bounds that a file's variables and parameters have."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from streamdmo import limits
from streamdmo.arrays import Array, Parameters, Vector
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition, Variable
from streamdmo.model.expressions.terms import Shape, describe
from streamdmo.model.horizon import Horizon
from streamdmo.model.ranges import Domain
from streamdmo.names import unknown

from ..fields import HORIZON, lengths_in
from .parameter_table import ParameterTable
from .tables import VariableTable


def variable(key: str, table: VariableTable, horizon: Horizon | None, constants: Parameters) -> tuple[Variable, Domain]:
    listed = {"lower": np.min(table.values), "upper": np.max(table.values)} if table.values else {}
    ends = listed | {end: given for end in ("lower", "upper") if (given := getattr(table, end)) is not None}
    if absent := [end for end in ("lower", "upper") if end not in ends]:
        raise DefinitionError(f"{key}.{absent[0]}", "this is required")
    if table.values and (table.least is not None or (table.integer and np.any(np.mod(table.values, 1)))):
        raise DefinitionError(
            f"{key}.values", "a list of values goes neither with least nor, if it has fractions, with integer"
        )
    shape_of_ends = next((np.shape(end) for end in ends.values() if np.shape(end)), ())
    shape = _shape(key, table.size, horizon, constants) or shape_of_ends
    least_text = table.least if isinstance(table.least, str) else None
    least = None if table.least is None or least_text else _spread(f"{key}.least", table.least, shape)
    if least is not None and least.min() <= 0:
        raise DefinitionError(f"{key}.least", "must be above 0")
    lengths = lengths_in(table.size)
    time_axis = max((axis for axis, each in enumerate(lengths) if each == HORIZON), default=None)
    domain = Domain(least=least, values=tuple(table.values or ()), time_axis=time_axis, least_text=least_text)
    return with_bounds(key, shape, ends, table.integer), with_texts(domain, ends)


def with_bounds(key: str, shape: Shape, ends: Mapping[str, Any], integer: bool) -> Variable:
    """An end that is an expression is worked out later, and stands at 0 until then."""
    lower, upper = (np.zeros(()) if isinstance(ends[end], str) else ends[end] for end in ("lower", "upper"))
    return Variable(_spread(f"{key}.lower", lower, shape), _spread(f"{key}.upper", upper, shape), integer)


def with_texts(domain: Domain, ends: Mapping[str, Any]) -> Domain:
    lower, upper = (ends[end] if isinstance(ends[end], str) else None for end in ("lower", "upper"))
    return domain._replace(lower=lower, upper=upper)


def parameter_shape(key: str, table: ParameterTable, horizon: Horizon | None, constants: Parameters) -> Shape:
    if table.min is not None and table.max is not None and table.min > table.max:
        raise DefinitionError(key, f"min ({table.min:g}) is above max ({table.max:g})")
    if table.read == "until" and not horizon:
        raise DefinitionError(f"{key}.read", '"until" counts from slot 0, so it needs a [horizon]')
    shape, given = _shape(key, table.size, horizon, constants), () if table.initial is None else table.initial.shape
    if shape and given not in ((), shape, (*shape[:-1], 1)):
        raise DefinitionError(f"{key}.initial", f"has {describe(given)}, but size is {' x '.join(map(str, shape))}")
    return shape or given or ((len(table.topic),) if isinstance(table.topic, list) else ())


def known_solution(key: str, given: Mapping[str, Array], definition: Definition) -> Vector:
    """A bound that is an expression moves, so it is applied later."""
    if strays := given.keys() - definition.variables.keys():
        raise DefinitionError(key, unknown("variable", min(strays), definition.variables))
    parts = []
    for name, (lower, upper, integer) in definition.variables.items():
        if name not in given:
            raise DefinitionError(f"{key}.{name}", "this is required: a solution gives every variable")
        value, domain = _spread(f"{key}.{name}", given[name], lower.shape), definition.domains.get(name, Domain())
        least = 0 if domain.least is None else domain.least
        faults = {
            "is below its lower bound": (value < lower) & (not domain.lower),
            "is above its upper bound": (value > upper) & (not domain.upper),
            "is not a whole number": (value != value.round()) & integer,
            "is not one of its values": ~np.isin(value, domain.values) & bool(domain.values),
            "is between 0 and its least": (value != 0) & (np.abs(value) < least),
        }
        for cause, wrong in faults.items():
            if wrong.any():
                raise DefinitionError(f"{key}.{name}", f"{value[wrong][0]:.10g} {cause}")
        parts.append(value.ravel())
    return np.concatenate(parts)


def _shape(key: str, size: Any, horizon: Horizon | None, constants: Parameters) -> Shape:
    lengths = [] if size is None else lengths_in(size)
    if HORIZON in lengths and not horizon:
        raise DefinitionError(f"{key}.size", '"horizon" needs a [horizon] table, with step and steps')
    shape = tuple(
        horizon.steps if horizon and each == HORIZON else length(f"{key}.size", each, constants) for each in lengths
    )
    if prod(shape) > limits.ARRAY_ELEMENTS:
        raise DefinitionError(f"{key}.size", f"{prod(shape):,} is past the limit of {limits.ARRAY_ELEMENTS:,} elements")
    return shape


def length(key: str, given: int | str, constants: Parameters) -> int:
    """A constant stands for its value, or if it is a list, for its length."""
    if isinstance(given, int):
        return given
    if given not in constants:
        raise DefinitionError(key, unknown("size", given, [HORIZON, *constants]))
    value = np.asarray(constants[given])
    if not value.ndim and (value % 1 or value < 1):
        raise DefinitionError(key, f"{given} must be a whole number from 1, not {value:g}")
    return len(value) if value.ndim else int(value)


def _spread(key: str, value: Any, shape: Shape) -> Any:
    """For a matrix, a list has a number for each column, or else for each row."""
    if len(shape) == 2 and value.shape == shape[:1] and shape[0] != shape[1]:
        value = value[:, None]
    if value.shape not in ((), shape, *((shape[1:], (shape[0], 1)) if len(shape) == 2 else ())):
        raise DefinitionError(key, f"expected {describe(shape)}, got {describe(value.shape)}")
    return np.broadcast_to(value, shape)
