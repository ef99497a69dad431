"""From a payload's records, each with a time, to a timeline."""

from collections.abc import Callable, Iterator
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np

from streamdmo import limits
from streamdmo.arrays import Vector
from streamdmo.forecast.timeline import FOREVER, Timeline
from streamdmo.model.horizon import Horizon
from streamdmo.names import quoted

from ..errors import Warn
from .moments import is_moment, moment
from .paths import follow
from .series_table import SeriesTable

TIME_WORDS = ("time", "start", "from", "date", "ts", "dt")
NOTHING = Timeline(np.arange(2.0), np.array([np.nan]))
OPEN = object()  # an end that is written as null: the record holds until further notice
REMEDY = "if the payload writes all its times in one offset, name the key that holds it in series.offset"


def read_records(
    document: Any, table: SeriesTable, horizon: Horizon, number: Callable[[Any], float | None], warn: Warn
) -> Timeline | None:
    """None if no record has a value. One without a value leaves its time unknown."""
    parts = [follow(document, path) for path in table.path]
    firsts = (part[0] if isinstance(part, list) else part for part in parts if part)
    by_end = table.stamps == "end"
    if table.time is None and any(_field(first, table.end) is not None for first in firsts):
        table, by_end = table.model_copy(update={"time": table.end, "end": None}), True
    records = [record for part in parts for record in _records(part, table)]
    if len(records) > limits.RECORDS:
        raise ValueError(f"the payload is past the limit of {limits.RECORDS:,} records")
    if not records:
        return NOTHING if table.otherwise is not None and any(part is not None for part in parts) else None
    times, ends, values = zip(*records, strict=True)
    zone = _zone(document, table.offset) if table.offset else horizon.zone
    starts = _moments(times, zone, warn)
    spans = np.column_stack((starts, _ends(ends, starts, zone), np.array([*map(number, values)], float)))
    # Of those that start together, the one that stays has a value, and lasts longest.
    order = np.lexsort((-spans[:, 1], np.isnan(spans[:, 2]), starts))[: np.count_nonzero(~np.isnan(starts))]
    if not len(order):
        return None
    starts, given_ends, numbers = spans[order].T
    repeats = np.append(False, np.diff(starts) == 0)
    within = np.append(False, given_ends[1:] < np.fmax.accumulate(given_ends)[:-1])
    differs = np.append(False, ~np.isclose(numbers[1:], numbers[:-1]) & ~np.isnan(numbers[1:] + numbers[:-1]))
    if (clash := (repeats | within) & differs).any():
        start = times[order[clash.argmax()]]
        raise ValueError(f"two records for {quoted(start)} differ; pick one kind with a filter in series.path")
    kept = ~(repeats | (within & (given_ends > starts)))
    starts, given_ends, numbers = starts[kept], given_ends[kept], numbers[kept]
    if by_end:
        first = starts[0] - (starts[1] - starts[0] if len(starts) > 1 else horizon.step)
        starts, given_ends = np.append(first, starts[:-1]), starts
    elif ends[order[kept][-1]] is OPEN:
        given_ends[-1] = FOREVER
    lasting = np.append(starts[1:], np.nan)
    lasts = np.where(np.isnan(given_ends), lasting, given_ends)
    if np.isnan(lasts[-1]):
        lasts[-1] = starts[-1] + (lasts[-2] - starts[-2] if len(starts) > 1 else horizon.step)
    if (lasts <= starts).any():
        raise ValueError("a record ends before it starts")
    return None if np.isnan(numbers).all() else Timeline.of(starts, lasts, numbers)


def _records(found: Any, table: SeriesTable) -> Iterator[tuple[Any, Any, Any]]:
    """Each record's time, end and value, as they are written."""
    if isinstance(found, list) and (table.time is None or any(isinstance(each, list) for each in found[:1])):
        nested = table.time is None or not table.time.lstrip("$[").rstrip("]").isdecimal()
        if nested or any(isinstance(each, list) for each in found[0][:1]):
            yield from (record for part in found for record in _records(part, table))
            return
    if found is None:
        return
    if not isinstance(found, dict | list):
        raise ValueError(f"series.path leads to {quoted(found)}, not to records")
    if table.time is None:
        for time, item in dict(found).items():
            yield time, _end(item, table.end), follow(item, table.value or "")
        return
    records = found if isinstance(found, list) else [found]
    for record in records:
        if (time := _field(record, table.time)) is None:
            raise _lacking(record, table.time)
        end, value = _end(record, table.end), _field(record, table.value)
        if not isinstance(time, list):
            yield time, end, value
        elif all(isinstance(each, list) and len(each) == len(time) for each in (value, end or time)):
            yield from zip(
                time,
                [OPEN if each is None else each for each in end] if end else [None] * len(time),
                value,
                strict=True,
            )
        else:
            raise ValueError(f"there are {len(time)} times in {quoted(table.time)}, but not as many values or ends")
    if records and table.value and table.value.isidentifier() and not any(table.value in each for each in records):
        raise _lacking(records[0], table.value)


def _lacking(record: Any, key: str) -> ValueError:
    keys = ", ".join(map(str, list(record)[:12])) if isinstance(record, dict) else "none"
    return ValueError(f"a record has no {quoted(key)}; its keys: {keys[:300]}")


def _field(record: Any, path: str | None) -> Any:
    return None if path is None else follow(record, path)


def _end(record: Any, path: str | None) -> Any:
    return OPEN if isinstance(record, dict) and record.get(path, "") is None else _field(record, path)


def _zone(document: Any, path: str) -> tzinfo:
    found = follow(document, path)
    try:
        return timezone(timedelta(seconds=float(found)))
    except (TypeError, ValueError, OverflowError):
        shown = "nothing" if found is None else quoted(found)
        raise ValueError(f"series.offset: {quoted(path)} leads to {shown}, not to seconds from UTC") from None


def _moments(times: tuple[Any, ...], zone: tzinfo, warn: Warn) -> Vector:
    """NaN for a time that the clocks skip. An hour that they repeat is told apart by the order of the records."""
    first, second = (np.array([moment(each, zone, fold) for each in times]) for fold in (0, 1))
    for row in np.flatnonzero(second < first)[:1]:
        warn(f"{quoted(times[row])} does not exist in {zone}, so its record is passed over; {REMEDY}")
    rising = np.count_nonzero(np.diff(first) > 0) >= np.count_nonzero(np.diff(first) < 0)
    repeated = np.flatnonzero(second > first)[:: 1 if rising else -1]
    later = np.append(False, np.diff(first[repeated]) <= 0)[: len(repeated)]
    if later.sum() > 1:  # in no order, so only a time that comes twice tells
        later = ~np.isin(np.arange(len(repeated)), np.unique(first[repeated], return_index=True)[1])
    elif later.any():
        later = later.cumsum() > 0
    elif len(repeated) and first.max() > first[repeated].max():  # the list leaves that hour without repeating it
        later[:] = first.min() == first[repeated].min()
        if not later.any():
            warn(f"{quoted(times[repeated[0]])} comes once, though the clocks of {zone} repeat that hour; {REMEDY}")
    first[repeated[later]] = second[repeated[later]]
    return np.where(second < first, np.nan, first)


def _ends(ends: tuple[Any, ...], starts: Any, zone: tzinfo) -> list[float]:
    options = ([np.nan] if end in (None, OPEN) else [moment(end, zone, fold) for fold in (0, 1)] for end in ends)
    return [each[0] if each[0] > start else each[-1] for each, start in zip(options, starts, strict=True)]


def carries_times(records: Any, zone: tzinfo) -> bool:
    """Whether taking these by position would throw their times away."""
    if isinstance(records, dict):
        return len(records) > 1 and is_moment(next(iter(records)), zone)
    first = records[0] if isinstance(records, list) and len(records) > 1 else None
    if isinstance(first, list):
        return len(first) > 1 and is_moment(first[0], zone)
    return isinstance(first, dict) and any(
        is_moment(value, zone) and (isinstance(value, str) or any(word in key.lower() for word in TIME_WORDS))
        for key, value in first.items()
    )
