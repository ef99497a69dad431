"""What a meter has read, from recorded rows: the past that it begins to learn from, or a backtest's future."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamdmo.arrays import Vector
from streamdmo.forecast.meter import confirms, is_wild, longest_hold
from streamdmo.forecast.timeline import Timeline
from streamdmo.model.checks import DefinitionError

from ..errors import UserError, Warn
from ..feeds.cells import reworded
from ..feeds.feed import Row, read_rows
from ..feeds.gaps import GAP
from ..feeds.request import Column, Export, Options
from ..payloads.counters import Counter
from ..text import beside
from .parameter_table import ParameterTable
from .tables import HorizonTable

REMEDIES = {
    "--column": "meter.column",
    "--add or --subtract": "meter.add or meter.subtract",
    "with --timezone": "in [horizon]",
    "--timezone": "timezone in [horizon]",
    "name it with --time": "call it time",
    "choose --date-order dmy, mdy or ymd": "write the dates as 2026-03-21",
    "choose --decimal point or --decimal comma": "write the numbers as 1234.5",
    ", or name its code page with --encoding": "",
}


def read_history(folder: Path, name: str, table: ParameterTable, horizon: HorizonTable, warn: Warn) -> Timeline | None:
    if not (table.meter and table.meter.history):
        return None
    key, path = f"parameters.{name}.meter.history", beside(folder, table.meter.history)
    column = column_of(table, is_history=True)
    chosen, registers = {name: table.meter.column} if table.meter.column else {}, {name: column.export.registers}
    options = Options(chosen, timezone=horizon.timezone, registers=registers)
    try:
        rows = read_rows(path, {name: column}, options, "a history needs", warn)
    except UserError as error:
        raise DefinitionError(key, reworded(error, REMEDIES)) from None
    if (past := as_metered(rows, name, table, horizon.step)).end == -np.inf:
        raise DefinitionError(key, f"{path}: it has no reading that the meter can take; look at scale, min and max")
    return past


def column_of(table: ParameterTable, is_history: bool) -> Column:
    """Tells how a feed has a parameter's meter."""
    assert table.meter
    registers = [(1, each) for each in table.meter.add] + [(-1, each) for each in table.meter.subtract]
    export = Export(table.meter.column, registers, table.meter.stamps, is_history)
    return Column(spelling=table.of_meter.spelling, export=export, is_count=table.meter.read == "rate")


def as_metered(rows: Sequence[Row], name: str, table: ParameterTable, step: float) -> Timeline:
    """Each reading lasts as it would have from the sensor. One that is missing or out of range leaves a gap."""
    sensor, metering = table.of_meter, table.input.meter
    assert metering
    rows = list({row.seconds: row for row in rows if name in row.readings}.values())
    times, until = np.array([row.seconds for row in rows], float), np.array([row.until for row in rows], float)
    values = np.array([np.nan if (cell := row.readings[name]) is None else float(cell) for row in rows])
    usual = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    covers = np.full(len(times), metering.covers)
    if sensor.read == "rate":
        values, seconds = _rates(times, values)
        covers = np.where(covers > 0, covers, seconds)
    values = values * sensor.scale + sensor.offset
    max_age = metering.max_age and max(metering.max_age, GAP * usual)  # an export is often coarser than the live meter
    holds = np.where(values == 0, *(longest_hold(value, usual, step, max_age) for value in (0, 1)))
    values[(sensor.input.clipped(values) != values) | ~np.isfinite(values) | (covers > holds)] = np.nan
    _drop_wild(values)
    if not (known := ~np.isnan(values)).any():
        return Timeline(np.zeros(1), np.empty(0))
    held = np.minimum(times + holds, np.append(times[1:], times[-1] + (usual or step)))
    is_interval = ~np.isnan(until) & (sensor.read is None)
    starts = np.where(is_interval, times, times - covers)
    ends = np.where(is_interval, until, np.where(covers > 0, times, held))
    starts, ends = starts[known], ends[known]
    return Timeline.of(np.maximum(starts, np.append(-np.inf, np.minimum(ends[:-1], ends[1:]))), ends, values[known])


def _drop_wild(values: Vector) -> None:
    known, largest = np.flatnonzero(~np.isnan(values)), 0.0
    readings = values[known].tolist()
    for place, value, following in zip(known.tolist(), readings, [*readings[1:], 0.0], strict=False):
        if is_wild(value, largest) and not confirms(following, value, largest):
            values[place] = np.nan
        else:
            largest = max(largest, abs(value))


def _rates(times: Vector, counts: Vector) -> tuple[Vector, Vector]:
    """And the seconds that each is the mean over."""
    counter, rates, seconds = Counter(), np.full(len(times), np.nan), np.zeros(len(times))
    for index in np.flatnonzero(~np.isnan(counts)):
        if (rate := counter.rate(counts[index], times[index])) is not None:
            rates[index], seconds[index] = rate, counter.seconds
    return rates, seconds
