"""Reads a CSV file as rows of readings, oldest first."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from streamdmo.arrays import Array
from streamdmo.model.expressions.terms import Shape
from streamdmo.names import quoted, unknown

from ..errors import UserError, Warn
from ..payloads.readings import PLAIN, Spelling
from ..payloads.units import factor
from ..text import read_text, undecoded_byte
from .cells import ENCODING_REMEDY, Cell, FeedError, is_missing, key_of
from .margins import split_units, total_lines, unit_column
from .mixtures import SERIES_HEADERS, single_series
from .numbers import Numbers
from .sources import VALUE_HEADERS, Source, by_header, by_series, check_decoded, not_found
from .stamps import find_stamps, zone_for
from .table import Table, read_table
from .times import Calendar, Span
from .vectors import shaped, windows

Reading: TypeAlias = Array | str | None


class Options(NamedTuple):
    columns: Mapping[str, str] = {}
    horizon: bool = False
    time: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class Column(NamedTuple):
    """What is wanted of a feed."""

    shape: Shape = ()
    spelling: Spelling = PLAIN
    is_text: bool = False
    is_timed: bool = False  # a vector that may have one number in each row, which is given as it is
    is_optional: bool = False
    alias: str | None = None  # a column or series that is read if none has the parameter's name
    remedy: str = ""  # ends the error for a column that is missing


class Row(NamedTuple):
    line: int
    time: str
    seconds: float
    readings: dict[str, Reading]  # None if the feed says that it is missing; left out if it has none at this time
    until: float | None = None  # the end of the row's interval, where the feed gives one

    def without(self, names: Collection[str]) -> "Row":
        return self._replace(readings={name: cell for name, cell in self.readings.items() if name not in names})


def read_rows(
    path: Path, columns: Mapping[str, Column], options: Options, times_for: str | None, warn: Warn
) -> list[Row]:
    """`times_for` says what needs times, if anything does."""
    text = read_text(path, options.encoding, ENCODING_REMEDY, keep_undecoded=True)
    try:
        return _merged(_Feed(text, columns, options, lambda warning: warn(f"{path}: {warning}")).series(times_for))
    except (FeedError, csv.Error) as error:
        raise UserError(f"{path}: {error}") from None


class _Feed:
    def __init__(self, text: str, columns: Mapping[str, Column], options: Options, warn: Warn) -> None:
        self._columns, self._options, self._warn = columns, options, warn
        if strays := options.columns.keys() - columns.keys():
            raise FeedError(f"--column: {unknown('parameter', min(strays), columns)}")
        self._wanted = {name: options.columns.get(name, name) for name in columns}
        self._start = text.strip().partition("\n")[0]
        names = [*self._wanted.values(), *(each.alias for each in columns.values() if each.alias)]
        keys = set(map(key_of, names))
        if not (table := read_table(text, keys)):
            raise self._nothing_named()
        for wanted in (*self._wanted.values(), options.time):
            if wanted and key_of(wanted) not in table.header:
                check_decoded(table.titles.values(), wanted)
        units = [each.spelling.unit for each in columns.values() if each.spelling.unit]
        words = {word for each in columns.values() for word in each.spelling.words}
        table, self._units = split_units(table, units, words)
        # A parameter's cells may be times too.
        taken = {*keys, *VALUE_HEADERS, *(key_of(part) for each in names for part in each.split(","))}
        stamps, self._time_keys = find_stamps(table, options.time, taken)
        self._table = table.without(total_lines(table, stamps, keys))
        self._stamps = {line: stamp for line, stamp in stamps.items() if line in self._table.rows}

    def series(self, times_for: str | None) -> dict[str, tuple[list[Span], list[Reading]]]:
        sources, calendar = self._sources(), self._calendar(times_for)
        table = self._table
        taken = {*self._time_keys, *(key for source in sources.values() for key in source.keys)}
        if calendar:
            sources = _without_skipped_hours(table, sources, calendar)
        sources = {name: single_series(table, name, source, taken, calendar) for name, source in sources.items()}
        if not calendar and len({tuple(source.lines) for source in sources.values()}) > 1:
            raise FeedError("series are merged by time, but no time column was found; name it with --time")
        used = (table.cell(line, key) for each in sources.values() for key in each.keys for line in each.lines)
        every = (cell for row in table.rows.values() for cell in row.values())
        numbers = Numbers(used, every, table.delimiter, self._options.decimal)
        spans = {lines: _spans(lines, calendar) for lines in {tuple(source.lines) for source in sources.values()}}
        series = {}
        for name, source in sources.items():
            own = spans[tuple(source.lines)]
            series[name] = own, self._readings(name, source, own, numbers)
        return series

    def _nothing_named(self) -> FeedError:
        if undecoded_byte(self._start) and not all(map(str.isascii, self._wanted.values())):
            return Cell(1, "", self._start).error("")
        names = ", ".join(sorted(map(key_of, self._wanted.values())))
        return FeedError(
            f"no column or series is named after a parameter ({names}) in {quoted(self._start)}; see --column"
        )

    def _sources(self) -> dict[str, Source]:
        table, chosen = self._table, self._options.columns
        found = {name: by_header(table, wanted, self._columns[name].shape) for name, wanted in self._wanted.items()}
        read = {key for source in found.values() if source for key in source.keys}
        # In a wide feed, a note that happens to be a parameter's name is no series.
        has_series = not read or any(key in table.header and key not in read for key in ("value", *SERIES_HEADERS))
        for name, wanted in self._wanted.items():
            if not found[name] and (has_series or name in chosen):
                found[name] = by_series(table, name, wanted, self._time_keys)
                if not found[name]:
                    check_decoded((cell for row in table.rows.values() for cell in row.values()), wanted)
            column = self._columns[name]
            if not found[name] and name not in chosen and (alias := column.alias):
                found[name] = by_header(table, alias, column.shape) or by_series(table, name, alias, self._time_keys)
            if not found[name] and (name in chosen or not column.is_optional):
                remedy = "" if name in chosen else column.remedy
                raise FeedError(f"parameter {name}: {not_found(table, wanted)} (see --column){remedy}")
        if not any(found.values()):
            raise self._nothing_named()
        return {name: source for name, source in found.items() if source}

    def _calendar(self, times_for: str | None) -> Calendar | None:
        if self._stamps:
            title, first = self._table.titles[self._time_keys[0]], next(iter(self._stamps.values()))
            zone = zone_for(title, first, self._options.timezone, self._warn)
            return Calendar(self._stamps, zone, self._options.date_order)
        if times_for:
            raise FeedError(f"{times_for} times, but no time column was found; name it with --time")
        return None

    def _readings(self, name: str, source: Source, spans: list[Span], numbers: Numbers) -> list[Reading]:
        """One for each span; with --horizon, for each that has enough rows after it."""
        firsts, shape = [self._table.cell(span.line, source.keys[0]) for span in spans], self._columns[name].shape
        if self._columns[name].is_text:
            return list(map(_text, firsts))
        columns = [list(self._values(name, key, spans, numbers)) for key in source.keys]
        rows = list(map(list, zip(*columns, strict=True)))
        is_timed, size = self._columns[name].is_timed and not source.by_element, int(np.prod(shape))
        if self._options.horizon and len(columns) == 1 and size > 1 and not is_timed:
            rows = windows(name, columns[0], spans, size, self._warn)
        readings = list[Reading]()
        for cell, row in zip(firsts, rows, strict=False):
            is_one_slot = is_timed and row[0] is not None and not row[0].ndim
            readings.append(np.asarray(row[0]) if is_one_slot else shaped(name, row, shape, cell))
        return readings

    def _values(self, name: str, key: str, spans: list[Span], numbers: Numbers) -> Iterator[Array | None]:
        table, spelling = self._table, self._columns[name].spelling
        beside = unit_column(table, key, key in VALUE_HEADERS)
        if not beside and key not in self._units:
            _mention_unit(table.titles[key], name, spelling, self._warn)
        for span in spans:
            stated = table.cell(span.line, beside) if beside else self._units.get(key)
            yield numbers.read(table.cell(span.line, key), spelling, stated)


def _text(cell: Cell) -> str | None:
    if undecoded_byte(cell.text):
        raise cell.error("")
    return None if is_missing(cell.text) else cell.text


def _mention_unit(title: Cell, name: str, spelling: Spelling, warn: Warn) -> None:
    """Brackets in a header may hold anything, so nothing is converted by them."""
    for unit in re.findall(r"[\[(](.+?)[\])]", title.text):
        if spelling.unit and not spelling.scaled and (found := factor(unit, spelling.unit)) not in (None, 1):
            cause = f"the header says {quoted(unit)}, but {name} is read as {quoted(spelling.unit)}"
            warn(f"line {title.line}: {cause}; to convert it, set scale = {found:g}")


def _without_skipped_hours(table: Table, sources: dict[str, Source], calendar: Calendar) -> dict[str, Source]:
    """An export may keep an empty row for an hour that the clocks skip."""
    cells = [table.cell(line, key) for source in sources.values() for key in source.keys for line in source.lines]
    empty = {cell.line for cell in cells} - {cell.line for cell in cells if not is_missing(cell.text)}
    skipped = set(filter(calendar.is_skipped, sorted(empty)))
    return {name: each._replace(lines=[n for n in each.lines if n not in skipped]) for name, each in sources.items()}


def _spans(lines: tuple[int, ...], calendar: Calendar | None) -> list[Span]:
    if calendar:
        return calendar.spans(lines)
    return [Span(line, str(number), float(number)) for number, line in enumerate(lines, 1)]


def _merged(series: Mapping[str, tuple[list[Span], list[Reading]]]) -> list[Row]:
    """Readings of the same time and interval share a row. The rows stop where a horizon runs out."""
    rows: dict[tuple[float, int, float], Row] = {}
    last = (np.inf, 0)
    for name, (spans, readings) in series.items():
        repeats = Counter[float]()
        for span, reading in zip(spans, readings, strict=False):
            repeats[span.seconds] += 1
            place = span.seconds, repeats[span.seconds]
            row = Row(span.line, span.time, span.seconds, {}, span.until)
            rows.setdefault((*place, span.until or 0), row).readings[name] = reading
        if len(readings) < len(spans):
            last = min(last, place)
    if not rows:
        raise FeedError("there are no readings under the header")
    return [row for place, row in sorted(rows.items()) if place[:2] <= last]
