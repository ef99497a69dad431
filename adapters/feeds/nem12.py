"""Australia's NEM12 has a row for each day. This gives it one for each interval, with its register as the series."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone
from itertools import count
from typing import NamedTuple

from streamdmo.names import quoted

from .cells import Cell, Cells, FeedError
from .table import Table, split_lines

MARKET_TIME = timezone(timedelta(hours=10))  # in every state, all year
MINUTES = 1440
TITLES = ("start", "end", "nmi", "series", "value")
KILO = {
    "wh": 1e-3,
    "varh": 1e-3,
    "vah": 1e-3,
    "mwh": 1e3,
    "mvarh": 1e3,
    "mvah": 1e3,
}  # what brings a unit to kWh's size


class Place(int):
    """It tells apart the rows that come from one line, and is shown as that line."""

    line: int

    def __format__(self, form: str) -> str:
        return format(self.line, form)


class Day(NamedTuple):
    line: int
    values: list[float | None]


def is_nem12(text: str) -> bool:
    """Some portals leave out the first record."""
    return bool(re.match(r'\s*(100,"?NEM12|200,.*\n+300,\d{8},)', text, re.IGNORECASE))


def read_nem12(text: str) -> Table:
    """All days get the longest interval in the file, so that one scale fits them."""
    days, places = _days(text), count()
    intervals = min(len(day.values) for day in days.values())
    columns = {title: Cells(title, {}) for title in TITLES}
    table = Table(",", [*TITLES], {title: Cell(1, title, title) for title in TITLES}, [], columns, {"nmi"})
    table.titles["value"] = Cell(1, "value", "value [kWh]")
    for (nmi, register, midnight), day in sorted(days.items()):
        if len(day.values) % intervals:
            raise FeedError(f"line {day.line}: its intervals do not fit into the file's longest; split the file")
        for texts in _intervals(midnight, day.values, intervals):
            (place := Place(next(places))).line = day.line
            table.lines.append(place)
            for cells, each in zip(columns.values(), (*texts[:2], nmi, register, texts[2]), strict=True):
                cells.texts[place] = each
    return table


def _days(text: str) -> dict[tuple[str, str, datetime], Day]:
    """A day that comes again has been revised, so the later one stands."""
    days, stream, day = {}, None, None
    for line, cells in split_lines(text, ","):
        try:
            if cells[0] == "200":
                stream = cells[1], cells[4], KILO.get(cells[7].lower(), 1.0), MINUTES // int(cells[8])
            elif cells[0] == "300" and stream:
                midnight = datetime.strptime(cells[1], "%Y%m%d").replace(tzinfo=MARKET_TIME)
                days[*stream[:2], midnight] = day = Day(line, _values(cells[2:], *stream[2:]))
            elif cells[0] == "400" and day and cells[3].startswith("N"):  # null data
                day.values[:] = [
                    None if int(cells[1]) <= k <= int(cells[2]) else each for k, each in enumerate(day.values, 1)
                ]
            elif cells[0] not in ("100", "400", "500", "900"):
                raise ValueError
        except (ValueError, IndexError, ZeroDivisionError):
            raise FeedError(f"line {line}: {quoted(','.join(cells))} is no sound NEM12 record here") from None
    if not days:
        raise FeedError("this NEM12 file has no readings")
    return days


def _values(cells: list[str], factor: float, intervals: int) -> list[float | None]:
    """The quality follows the values, and is a letter."""
    if intervals < 1 or not cells[intervals][:1].isalpha():
        raise ValueError
    return [float(each) * factor if each and cells[intervals][0] != "N" else None for each in cells[:intervals]]


def _intervals(midnight: datetime, values: list[float | None], intervals: int) -> Iterator[tuple[str, str, str]]:
    length, each = timedelta(minutes=MINUTES / intervals), len(values) // intervals
    for k in range(intervals):
        known = [value for value in values[k * each : (k + 1) * each] if value is not None]
        total = f"{sum(known):.9f}" if len(known) == each else "n/a"
        yield (midnight + k * length).isoformat(), (midnight + (k + 1) * length).isoformat(), total
