"""A meter for each unit: a parameter over the horizon and the units is written out as one for each of them."""

from typing import Any

import numpy as np

from streamdmo import limits
from streamdmo.arrays import Array, Parameters
from streamdmo.model.checks import DefinitionError
from streamdmo.model.fleets import unit_label

from ..fields import HORIZON
from .parameter_table import ParameterTable
from .shapes import length
from .tables import ProblemTables


def with_meters_by_unit(tables: ProblemTables, constants: Parameters) -> tuple[ProblemTables, dict[str, int]]:
    """Also gives the count of each such parameter."""
    parameters, counts = {}, {}
    for name, table in tables.parameters.items():
        if not (table.meter and isinstance(table.size, list)):
            parameters[name] = table
            continue
        counts[name] = count = length(f"parameters.{name}.size", table.size[1], constants)
        if count > limits.METERS:
            raise DefinitionError(
                f"parameters.{name}.size", f"{count:,} meters are past the limit of {limits.METERS:,}"
            )
        parameters |= {unit_label(name, unit): _of_unit(name, table, unit, count) for unit in range(count)}
    if not counts:
        return tables, counts
    return ProblemTables.model_construct(tables.model_fields_set, **dict(tables) | {"parameters": parameters}), counts


def _of_unit(name: str, table: ParameterTable, unit: int, count: int) -> ParameterTable:
    assert table.meter
    key, topic, column = f"parameters.{name}", table.meter.topic, table.meter.column
    if isinstance(topic, list) and len(topic) != count:
        raise DefinitionError(f"{key}.meter.topic", f"there are {len(topic)} topics for {count} units")
    if isinstance(topic, str) and "{index}" not in topic and count > 1:
        raise DefinitionError(
            f"{key}.meter.topic", f"there are {count} units, so it needs {{index}}, or a list of topics"
        )
    texts = {
        "topic": topic[unit] if isinstance(topic, list) else topic,
        "column": column,
        "history": table.meter.history,
        "unless": table.meter.unless,
    }
    meter = table.meter.model_dump(exclude_unset=True) | {
        own: text.replace("{index}", str(unit)) for own, text in texts.items() if text
    }
    for own in meter.keys() & {"add", "subtract"}:
        meter[own] = [each.replace("{index}", str(unit)) for each in meter[own]]
    given: dict[str, Any] = table.model_dump(exclude_unset=True) | {"size": HORIZON, "meter": meter}
    for own in given.keys() & {"initial", "fallback"}:
        given[own] = _column(f"{key}.{own}", getattr(table, own), unit, count).tolist()
    return ParameterTable(**given)


def _column(key: str, value: Array, unit: int, count: int) -> Array:
    if value.shape[-1:] not in ((), (1,), (count,)):
        raise DefinitionError(key, f"expected one number, or {count}: one for each unit")
    return np.asarray(value[..., unit % value.shape[-1]]) if value.ndim else value
