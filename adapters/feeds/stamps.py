"""Finds the columns that hold each row's time, and its end if it has one."""

import re
from collections.abc import Collection
from itertools import islice, pairwise
from statistics import median_high

from streamdmo.names import quoted, unknown

from ..errors import Warn
from .cells import Cell, FeedError, key_of
from .table import Table
from .times import CLOCK, ZONE, Stamp, looks_like_date, looks_like_time

TIME_HEADERS = ("_time", "timestamp", "datetime", "date_time", "time_stamp", "time", "date")
_STARTS = re.compile(r"(?<![a-z])(start|from|begin|beginn|anfang|von|van|début)(time|date|zeit)?(?![a-z])")
_ENDS = re.compile(r"(?<![a-z])(end|ending|ended|stop|to|until|till|ende|bis|tot|fin|eind)(time|date|zeit)?(?![a-z])")
_DASH = re.compile(
    r"\s+(?:-|to|bis)\s+|\s*[\u2013\u2014]\s*|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT)|(?<=:\d\d)-(?=\d+[-./]\d+[-./])"
)
_DIGITS = str.maketrans("123456789", "0" * 9)
_TIGHT = re.compile(r"((?:.*\s)?(\d\d?):(\d\d))-((\d\d?):(\d\d))")  # 01:00-02:00, which may also be an offset


def find_stamps(table: Table, named: str | None, taken: Collection[str]) -> tuple[dict[int, Stamp], list[str], bool]:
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
        return {}, [], False
    clocks = [key for key in found if CLOCK.fullmatch(re.split(r"\s*[-\u2013]| to ", first[key])[0])]
    days = [key for key in found if key not in clocks]
    is_date = {key: ":" not in first[key] and not first[key].isdecimal() for key in days}
    if clocks and days and is_date[days[0]] and (not named or found[0] in clocks):
        start = [days[0], clocks[0]]
    else:
        start = [found[0] if named else (days or clocks)[0]]
    starts = _joined(table, start)
    stamps = _intervals(starts)
    if not any(stamp.end for stamp in stamps) and "_time" not in start:
        others = [key for key in days + clocks if key not in start]
        if end := _end_columns(table, start, others, clocks, first):
            stamps = list(map(Stamp, starts, _joined(table, end)))
    return {stamp.start.line: stamp for stamp in stamps}, [*start, *found], _says_end(start)


def _says_end(keys: Collection[str]) -> bool:
    """Tells whether the headers of the times say that they are ends, and none that it is a start."""
    return any(map(_ENDS.search, keys)) and not any(map(_STARTS.search, keys))


def _first_ordinary_row(table: Table) -> dict[str, str]:
    """The very first may be a total, or lack its time."""
    rows = [{key: table.cell(line, key).text for key in table.header} for line in islice(table.rows, 5)]
    counts = [sum(map(looks_like_time, row.values())) for row in rows]
    return rows[counts.index(median_high(counts))]


def _is_numeric_time(key: str, text: str) -> bool:
    """A spreadsheet's day or a Unix time, under a header that suggests one."""
    suggests = key in ("start", "start_time", "end", "end_time") or key.startswith(("last_changed", "last_updated"))
    return bool(suggests and re.fullmatch(r"4\d{4}([.,]\d+)?|1\d{9}(\d{3}){0,3}([.,]\d+)?", text))


def _joined(table: Table, keys: list[str]) -> list[Cell]:
    columns = [table.column(key) for key in keys]  # which refuses a header that is there twice
    if len(keys) == 1 and len(columns[0]) == len(table.rows):
        return columns[0]
    rows = ([table.cell(line, key) for key in keys] for line in table.rows)
    return [cells[0]._replace(text=" ".join(cell.text for cell in cells).strip()) for cells in rows]


def _end_columns(
    table: Table, start: list[str], others: list[str], clocks: list[str], first: dict[str, str]
) -> list[str]:
    """Columns whose headers say that they are the end; or in any language, one that holds each next start."""
    ends = [key for key in others if _ENDS.search(key)]
    if ends and any(map(_STARTS.search, start)):
        if ":" in first[ends[0]]:
            return ends[:1]
        return [ends[0], *[key for key in ends if key in clocks][:1]]
    pairs = list(pairwise(table.rows))
    for key in others:
        chained = sum(
            table.cell(line, key).text == table.cell(after, start[-1]).text
            for line, after in pairs
            if table.cell(after, start[-1]).text != table.cell(line, start[-1]).text
        )
        if 2 * chained > len(pairs):
            return [key]
    return []


def _intervals(cells: list[Cell]) -> list[Stamp]:
    shapes = set("\n".join([cell.text for cell in cells]).translate(_DIGITS).split("\n"))  # far fewer than the cells
    if not any(_DASH.search(each) or _TIGHT.fullmatch(each) for each in shapes):
        return [*map(Stamp, cells)]
    tight = _are_tight_intervals(cells)
    stamps = []
    for cell in cells:
        parts = _DASH.split(cell.text)
        if tight and (found := _TIGHT.fullmatch(cell.text)):
            parts = [found[1], found[4]]
        if len(parts) == 2 and (all(":" in part for part in parts) or all(map(looks_like_date, parts))):
            stamps.append(Stamp(cell._replace(text=parts[0]), cell._replace(text=parts[1])))
        else:
            stamps.append(Stamp(cell))
    return stamps


def _are_tight_intervals(cells: list[Cell]) -> bool:
    """An offset stays, but for a change of the clocks. An end moves along with its start."""
    matches = [found for cell in cells if (found := _TIGHT.fullmatch(cell.text))]
    ends = {found[4] for found in matches}
    minutes = {(60 * (int(each[5]) - int(each[2])) + int(each[6]) - int(each[3])) % 1440 for each in matches}
    return len(ends) > 2 or (len(ends) == 2 and len(minutes) == 1)


def zone_for(title: Cell, stamp: Stamp, chosen: str | None, warn: Warn) -> str | None:
    """A header that says UTC is believed. Any other abbreviation does not tell whether the clocks change."""
    zone = ZONE.search(title.text)
    if zone and zone[0] == "UTC":
        return None
    if zone and not chosen and re.search(r":\d\d$", stamp.start.text) and not re.search(r":\d\d[+-]", stamp.start.text):
        warn(f"line {title.line}: the header says {quoted(zone[0])}, but the times are read as UTC; give --timezone")
    return chosen
