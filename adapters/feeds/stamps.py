"""Finds the columns that hold each row's time, and its end if it has one."""

import re
from collections.abc import Collection
from itertools import pairwise
from statistics import median_high

from streamdmo.names import quoted, unknown

from ..errors import Warn
from .cells import Cell, Cells, FeedError, key_of
from .table import Table
from .times import CLOCK, ZONE, Stamps, looks_like_date, looks_like_time

TIME_HEADERS = ("_time", "timestamp", "datetime", "date_time", "time_stamp", "time", "date")
_STARTS = re.compile(r"(?<![a-z])(start|from|begin|beginn|anfang|von|van|début)(time|date|zeit)?(?![a-z])")
_ENDS = re.compile(r"(?<![a-z])(end|ending|ended|stop|to|until|till|ende|bis|tot|fin|eind)(time|date|zeit)?(?![a-z])")
_DASH = re.compile(
    r"\s+(?:-|to|bis)\s+|\s*[\u2013\u2014]\s*|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT)|(?<=:\d\d)-(?=\d+[-./]\d+[-./])"
)
_DIGITS = str.maketrans("123456789", "0" * 9)
_TIGHT = re.compile(r"((?:.*\s)?(\d\d?):(\d\d))-((\d\d?):(\d\d))")  # 01:00-02:00, which may also be an offset


def find_stamps(table: Table, named: str | None, taken: Collection[str]) -> tuple[Stamps | None, list[str], bool]:
    """Each line's time, and every column that holds times, the one that is read first; and if its header says "end"."""
    first = _first_ordinary_row(table)
    found = [key for key in TIME_HEADERS if key in table.header and key not in taken]
    found += [
        key
        for key in table.header
        if table.header.count(key) == 1 and looks_like_time(first[key]) and key not in (*found, *taken)
    ]
    found = found or [key for key in table.header if key not in taken and _is_numeric_time(key, first[key])]
    if named:
        if key_of(named) not in table.header:
            raise FeedError(f"--time: {unknown('column', named, table.header)}")
        found = [key_of(named), *(key for key in found if key != key_of(named))]
    elif any(_STARTS.search(key) for key in found):
        found.sort(key=lambda key: bool(_ENDS.search(key)))
    if not found:
        return None, [], False
    clocks = [key for key in found if CLOCK.fullmatch(re.split(r"\s*[-\u2013]| to ", first[key])[0])]
    days = [key for key in found if key not in clocks]
    is_date = {key: ":" not in first[key] and not first[key].isdecimal() for key in days}
    if clocks and days and is_date[days[0]] and (not named or found[0] in clocks):
        start = [days[0], clocks[0]]
    else:
        start = [found[0] if named else (days or clocks)[0]]
    starts = _joined(table, start)
    stamps = _intervals(starts)
    if not stamps.ends and "_time" not in start:
        others = [key for key in days + clocks if key not in start]
        if end := _end_columns(table, start, others, clocks, first):
            stamps = Stamps(starts, _joined(table, end))
    return stamps, [*start, *found], _says_end(start)


def _says_end(keys: Collection[str]) -> bool:
    """Tells whether the headers of the times say that they are ends, and none that it is a start."""
    return any(map(_ENDS.search, keys)) and not any(map(_STARTS.search, keys))


def _first_ordinary_row(table: Table) -> dict[str, str]:
    """The very first may be a total, or lack its time."""
    rows = [{key: table.cell(line, key).text for key in table.header} for line in table.lines[:5]]
    counts = [sum(map(looks_like_time, row.values())) for row in rows]
    return rows[counts.index(median_high(counts))]


def _is_numeric_time(key: str, text: str) -> bool:
    """A spreadsheet's day or a Unix time, under a header that suggests one."""
    suggests = key in ("start", "start_time", "end", "end_time") or key.startswith(("last_changed", "last_updated"))
    return bool(suggests and re.fullmatch(r"4\d{4}([.,]\d+)?|1\d{9}(\d{3}){0,3}([.,]\d+)?", text))


def _joined(table: Table, keys: list[str]) -> Cells:
    columns = [table.column(key) for key in keys]  # which refuses a header that is there twice
    if len(keys) == 1 and len(columns[0].texts) == len(table.lines):
        return columns[0]
    rows = zip(table.lines, *(cells.texts_at(table.lines) for cells in columns), strict=True)
    return Cells(columns[0].header, {line: " ".join(texts).strip() for line, *texts in rows})


def _end_columns(
    table: Table, start: list[str], others: list[str], clocks: list[str], first: dict[str, str]
) -> list[str]:
    """Columns whose headers say that they are the end; or in any language, one that holds each next start."""
    ends = [key for key in others if _ENDS.search(key)]
    if ends and any(map(_STARTS.search, start)):
        if ":" in first[ends[0]]:
            return ends[:1]
        return [ends[0], *[key for key in ends if key in clocks][:1]]
    for key in others:
        starts, texts = (table.columns[each].texts_at(table.lines) for each in (start[-1], key))
        chained = sum(own != after == text for (own, after), text in zip(pairwise(starts), texts, strict=False))
        if 2 * chained >= len(starts):
            return [key]
    return []


def _intervals(cells: Cells) -> Stamps:
    shapes = set("\n".join(cells.texts.values()).translate(_DIGITS).split("\n"))  # far fewer than the cells
    if not any(_DASH.search(each) or _TIGHT.fullmatch(each) for each in shapes):
        return Stamps(cells)
    tight = _are_tight_intervals(cells)
    starts, ends = dict(cells.texts), {}
    for line, text in cells.texts.items():
        parts = _DASH.split(text)
        if tight and (found := _TIGHT.fullmatch(text)):
            parts = [found[1], found[4]]
        if len(parts) == 2 and (all(":" in part for part in parts) or all(map(looks_like_date, parts))):
            starts[line], ends[line] = parts
    return Stamps(Cells(cells.header, starts), Cells(cells.header, ends) if ends else None)


def _are_tight_intervals(cells: Cells) -> bool:
    """An offset stays, but for a change of the clocks. An end moves along with its start."""
    matches = [found for text in cells.texts.values() if (found := _TIGHT.fullmatch(text))]
    ends = {found[4] for found in matches}
    minutes = {(60 * (int(each[5]) - int(each[2])) + int(each[6]) - int(each[3])) % 1440 for each in matches}
    return len(ends) > 2 or (len(ends) == 2 and len(minutes) == 1)


def zone_for(title: Cell, first: str, chosen: str | None, warn: Warn) -> str | None:
    """A header that says UTC is believed. Any other abbreviation does not tell whether the clocks change."""
    zone = ZONE.search(title.text)
    if zone and zone[0] == "UTC":
        return None
    if zone and not chosen and re.search(r":\d\d$", first) and not re.search(r":\d\d[+-]", first):
        warn(f"line {title.line}: the header says {quoted(zone[0])}, but the times are read as UTC; give --timezone")
    return chosen
