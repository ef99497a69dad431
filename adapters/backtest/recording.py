"""A recorded feed, as readings for a problem file's parameters and meters."""

import argparse
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from streamdmo.control.inputs import spared_inputs
from streamdmo.names import quoted

from ..errors import UserError, Warn
from ..feeds.feed import Row, read_rows
from ..feeds.request import Column, Options
from ..feeds.series import Reading
from ..fields import HORIZON
from ..files.history import column_of
from ..files.problem_file import ProblemFile
from ..files.tables import METER
from ..text import beside

SERIES = ".series"


def feed_options(file: ProblemFile, flags: argparse.Namespace, warn: Warn) -> Options:
    for name, times in Counter(pair.partition("=")[0] for pair in flags.column).items():
        if times > 1:
            warn(f"--column names {name} more than once, and only the last counts; see --add and --subtract")
    columns, is_windowed = dict(pair.partition("=")[::2] for pair in flags.column), getattr(flags, "horizon", False)
    zone = flags.timezone or (file.tables.horizon.timezone if file.tables.horizon else None)
    registers: dict[str, list[tuple[int, str]]] = {}
    for key, sign in (("add", 1), ("subtract", -1)):
        for name, _, series in (pair.partition("=") for pair in getattr(flags, key)):
            if not series:
                raise UserError(f"--{key}: expected NAME=SERIES, not {quoted(name)}")
            registers.setdefault(name, []).append((sign, series))
    spelling = flags.date_order, flags.decimal, flags.encoding
    return Options(columns, is_windowed, flags.time, zone, *spelling, flags.stamps, registers)


def read_feed(
    path: Path,
    file: ProblemFile,
    options: Options,
    warn: Warn = lambda _: None,
    others: Mapping[str, Column] = {},
    needless: Collection[str] = (),
) -> list[Row]:
    """A metered parameter's column is its meter. The forecast that it corrects is `NAME.series`, or lists in it.

    `others` are further columns, and the `needless` parameters may lack theirs.
    """
    columns, parameters = dict(others), file.tables.parameters
    for name, table in parameters.items():
        shape, is_optional = (
            file.definition.parameter_shapes[name],
            name in (*file.initial, *file.fallbacks, *read_backs(file), *needless),
        )
        own = Column(
            shape,
            table.spelling,
            table.read == "until",
            table.size == HORIZON,
            is_optional,
            is_count=table.read == "rate",
        )
        own = own._replace(may_lack_some=bool(shape) and table.size != HORIZON and table.by_element)
        columns[name] = own._replace(remedy="; or give it an initial value in the problem file")
        if table.meter:
            export = column_of(
                table,
                is_history=bool(table.meter.history)
                and beside(file.path.parent, table.meter.history or "").resolve() == path.resolve(),
            )
            columns[name] = own._replace(spelling=export.spelling, export=export.export, is_count=export.is_count)
        if table.meter and table.series:
            columns[name + SERIES] = own._replace(is_optional=True)
    has_ages = file.rule.hold or any(each.max_age for each in parameters.values())
    times_for = "[horizon] needs" if file.horizon else "hold and max_age need" if has_ages else None
    rows = read_rows(path, columns, options, times_for, warn)

    def target(name: str, reading: Reading) -> str:
        if name not in parameters:
            return name.removesuffix(SERIES)
        is_list = isinstance(reading, np.ndarray) and reading.ndim > 0
        return name + METER if parameters[name].meter and not is_list else name

    return [row._replace(readings={target(*each): each[1] for each in row.readings.items()}) for row in rows]


def read_backs(file: ProblemFile) -> list[str]:
    """Gives the parameters that only tell what devices really do."""
    return [name for name, part in spared_inputs(file.definition, file.plant.optional).items() if part is None]


def reads_back(file: ProblemFile, rows: Sequence[Row]) -> bool:
    """Tells whether the feed has what devices really did. Otherwise they do as they are told."""
    names = {key for name in read_backs(file) for key in (name, name + METER)}
    return bool(names) and any(not names.isdisjoint(row.readings) for row in rows)


def mention_missing(file: ProblemFile, rows: Sequence[Row], fed: Collection[str], warn: Warn) -> None:
    unread = read_backs(file)
    if reads_back(file, rows):
        warn(f"devices count by the recorded {', '.join(unread)}; to have them obey, take that out of the feed")
    for name, table in file.tables.parameters.items():
        key = name + METER if table.meter else name
        cells = [row.readings[key] for row in rows if key in row.readings]
        if table.meter and (cells or name in file.histories or any(name in row.readings for row in rows)):
            continue
        if not (cells or name in fed or name in unread or table.remembers):
            warn(f"{name} has no column, so it keeps its {'initial value' if name in file.initial else 'fallback'}")
        elif gaps := sum(cell is None for cell in cells):
            remedy = "leave its forecast open" if table.size == HORIZON else "keep its last value"
            warn(f"{name} is missing in {gaps} row(s), which {remedy}")
