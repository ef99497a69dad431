"""Refuses to read several series as one. A column of notes, weekdays or tariff bands makes no series."""

import re
from collections.abc import Collection
from itertools import groupby

from streamdmo.names import quoted

from .cells import FeedError, key_of
from .sources import VALUE_HEADERS, Source
from .table import Table, is_data
from .times import ZONE, Calendar

SERIES_HEADERS = {"entity_id", "statistic_id", "_field", "_measurement", "series", "obis", "obis_code"}
# These name series only if their rows take turns: one device may also have replaced another.
LIKELY_HEADERS = {"sensor", "sensor_id", "entity", "device", "device_id", "meter", "meter_id", "register", "channel"}
LIKELY_HEADERS |= {"metric", "measurement", "field", "topic", "item", "variable", "parameter", "series_id"}


def single_series(table: Table, name: str, source: Source, taken: Collection[str], calendar: Calendar | None) -> Source:
    """The source, less the rows of series that leave its columns empty. `taken` columns hold values or times."""
    certain = SERIES_HEADERS | table.grouping
    if table.header[:3] == ["name", "tags", "time"]:  # InfluxDB 1
        certain |= {"name", "tags"}
    keys = [key for key in table.header if key not in taken and key not in VALUE_HEADERS]
    for key in (key for key in keys if key in certain):
        groups = _groups(table, source.lines, key)
        filled = {
            label: lines
            for label, lines in groups.items()
            if any(any(table.columns[each].texts_at(lines)) for each in source.keys)
        }
        if len(filled) > 1:
            raise _mixed(table, name, source, key, filled)
        source = source._replace(lines=next(iter(filled.values()), source.lines))
    for key in (key for key in keys if key in LIKELY_HEADERS):
        groups = _groups(table, source.lines, key)
        turns = len(list(groupby(table.columns[key].texts_at(source.lines))))
        if "" not in groups and turns > len(groups):
            raise _mixed(table, name, source, key, groups)
    if calendar and (telling := _column_that_orders(table, source.lines, keys, calendar)) is not None:
        raise _mixed(table, name, source, telling, _groups(table, source.lines, telling))
    return source


def _column_that_orders(table: Table, lines: list[int], keys: list[str], calendar: Calendar) -> str | None:
    """Where times repeat or start again, the column under whose labels they no longer do."""
    if not (keys and (behind := calendar.count_behind(lines))):
        return None
    merits = {}
    for key in keys:
        groups = _groups(table, lines, key)
        numeric = any(map(is_data, groups))
        if "" in groups or len(groups) < 2 or len(groups) > max(2, len(lines) - behind, behind + 1):
            continue
        if all(map(ZONE.fullmatch, groups)):  # these tell a repeated hour apart
            continue
        # A number may identify a meter. But one that hardly repeats is a value, and beside a date, it is the hour.
        if numeric and (
            2 * len(groups) > len(lines) or not all(map(str.isdecimal, groups)) or calendar.has_only_dates(lines)
        ):
            continue
        explained = behind - sum(map(calendar.count_behind, groups.values()))
        # A row that was logged twice, or one repeated hour, is no second series.
        is_common = 4 * explained >= len(lines) and (explained > 1 or len(lines) < 4)
        if is_common or (explained > 4 and explained == behind and not numeric and 2 * len(groups) <= len(lines)):
            merits[key] = (not numeric, explained, -len(groups))
    return max(merits, key=merits.__getitem__, default=None)


def _groups(table: Table, lines: list[int], key: str) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for line, text in zip(lines, table.columns[key].texts_at(lines), strict=True):
        groups.setdefault(text, []).append(line)
    return groups


def _mixed(table: Table, name: str, source: Source, key: str, groups: dict[str, list[int]]) -> FeedError:
    labels = list(groups)
    first = f"{key}={labels[0]}" if re.fullmatch(r"\d*", labels[0]) else labels[0]
    # Without the header, the series alone might not say which of its columns is meant.
    is_plain = source.series or source.keys[0] in (key_of(name), *VALUE_HEADERS)
    header = "" if is_plain else table.titles[source.keys[0]].text
    choice = quoted(f"{name}=" + ",".join(filter(None, (source.series, first, header))), 200)
    listed = ", ".join(map(quoted, labels[:4])) + (", ..." if len(labels) > 4 else "")
    cause = f"this column tells {len(labels)} series apart ({listed}), which {name} would mix"
    return table.cell(groups[labels[1]][0], key).error(f"{cause}; pick one, as in --column {choice}")
