"""The same backtest with each meter's readings known ahead: what no forecast could better."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamdmo.control.journal import realization_of

from ..feeds.feed import Row
from ..fields import HORIZON
from ..files.history import as_metered
from ..files.parameter_table import ParameterTable
from ..files.problem_file import ProblemFile
from ..files.tables import METER, ProblemTables
from .slots import Moments


def has_meters_to_foresee(file: ProblemFile, rows: Sequence[Row]) -> bool:
    return bool(realization_of(file.definition).terms) and any(
        name.endswith(METER) for row in rows for name in row.readings
    )


def with_meters_known(file: ProblemFile, rows: Sequence[Row]) -> tuple[ProblemFile, Moments]:
    assert file.horizon
    tables = file.tables.parameters
    metered = [name for name in file.plant.meters if any(name + METER in row.readings for row in rows)]
    known = {name: as_metered(rows, name + METER, tables[name], file.horizon.step) for name in metered}
    exact = tables | {name: ParameterTable.model_construct(size=HORIZON, beyond="day") for name in metered}
    sections: dict[str, Any] = {key: getattr(file.tables, key) for key in ProblemTables.model_fields}
    sections["parameters"] = exact
    fallbacks = {name: value for name, value in file.fallbacks.items() if name not in known}
    foreseeing = replace(file, tables=ProblemTables.model_construct(**sections), fallbacks=fallbacks)
    read = {name + METER for name in known} | known.keys()
    others = [row.without(read) for row in rows]
    return foreseeing, Moments(foreseeing, others, lambda _: None, known)
