"""Reads a CSV file as rows of readings, oldest first."""

import csv
import gc
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from streamdmo.names import quoted, unknown

from ..errors import UserError, Warn
from ..text import read_text, undecoded_byte
from .cells import ENCODING_REMEDY, Cell, FeedError, is_missing, key_of
from .margins import split_units, total_lines
from .mixtures import SERIES_HEADERS, single_series
from .nem12 import is_nem12, read_nem12
from .numbers import Numbers
from .request import Column, Export, Options
from .series import Reading, Series, added_up, ending_then
from .sources import VALUE_HEADERS, Source, by_header, by_series, check_decoded, not_found
from .stamps import find_stamps, zone_for
from .table import Table, read_table
from .times import Calendar, Span
from .values import Values

Key: TypeAlias = tuple[str, int]  # a parameter, and one of its registers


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
        with _collector_paused():
            return _merged(_Feed(text, columns, options, lambda each: warn(f"{path}: {each}")).series(times_for))
    except (FeedError, csv.Error) as error:
        raise UserError(f"{path}: {error}") from None


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A long feed is millions of objects without a cycle, which it would walk through again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Feed:
    def __init__(self, text: str, columns: Mapping[str, Column], options: Options, warn: Warn) -> None:
        self._columns, self._options, self._warn = columns, options, warn
        for flag, named in (("--column", options.columns), ("--add or --subtract", options.registers)):
            if strays := named.keys() - columns.keys():
                raise FeedError(f"{flag}: {unknown('parameter', min(strays), columns)}")
        self._wanted = {name: options.columns.get(name, name) for name in columns}
        self._start = text[:10_000].strip().partition("\n")[0]
        exports = [each.export for each in columns.values()]
        names = [*self._wanted.values(), *(each.column for each in exports if each.column)]
        names += [
            name for own in (*options.registers.values(), *(each.registers for each in exports)) for _, name in own
        ]
        keys = set(map(key_of, names))
        if not (table := read_nem12(text) if is_nem12(text) else read_table(text, keys)):
            raise self._nothing_named()
        for wanted in (*self._wanted.values(), options.time):
            if wanted and key_of(wanted) not in table.header:
                check_decoded(table.titles.values(), wanted)
        units = [each.spelling.unit for each in columns.values() if each.spelling.unit]
        words = {word for each in columns.values() for word in each.spelling.words}
        table, self._units = split_units(table, units, words)
        # A parameter's cells may be times too.
        taken = {*keys, *VALUE_HEADERS, *(key_of(part) for each in names for part in each.split(","))}
        stamps, self._time_keys, says_end = find_stamps(table, options.time, taken)
        self._table = table.without(totals := total_lines(table, stamps, keys))
        self._stamps = stamps._replace(starts=stamps.starts.without(totals)) if stamps and totals else stamps
        self._marks = "end" if says_end else "start"  # unless the user or a meter says otherwise

    def series(self, times_for: str | None) -> dict[str, Series]:
        table, registers = self._table, self._sources()
        calendar = self._calendar(times_for)
        sources = {(name, place): each for name, own in registers.items() for place, (_, each) in enumerate(own)}
        taken = {*self._time_keys, *(key for source in sources.values() for key in source.keys)}
        if calendar:
            sources = _without_skipped_hours(table, sources, calendar)
        sources = {key: single_series(table, key[0], source, taken, calendar) for key, source in sources.items()}
        if not calendar and len({tuple(source.lines) for source in sources.values()}) > 1:
            raise FeedError("series are merged by time, but no time column was found; name it with --time")
        used = chain(*(table.columns[key].texts_at(each.lines) for each in sources.values() for key in each.keys))
        every = table.texts(key for key in table.columns if key not in self._time_keys)
        numbers = Numbers(used, every, table.delimiter, self._options.decimal)
        values = Values(table, self._columns, self._units, numbers, self._options.horizon, self._warn)
        spans = {lines: _spans(lines, calendar) for lines in {tuple(source.lines) for source in sources.values()}}
        series = {}
        for name, own in registers.items():
            found = [
                (sign, source := sources[name, place], spans[tuple(source.lines)])
                for place, (sign, _) in enumerate(own)
            ]
            series[name] = self._series(name, found, values)
        return series

    def _series(self, name: str, registers: list[tuple[int, Source, list[Span]]], values: Values) -> Series:
        column, found = self._columns[name], []
        for sign, source, spans in registers:
            if len(registers) > 1:  # an empty cell is no row of that register
                spans = [each for each in spans if self._table.cell(each.line, source.keys[0]).text]
            found.append((sign, values.read(name, source, spans)))
        is_sum = len(found) > 1 or found[0][0] < 0
        if is_sum and (column.is_text or (column.is_count and any(sign < 0 for sign, _ in found))):
            cause = (
                "times cannot be added up"
                if column.is_text
                else "a running count never falls, so nothing can be subtracted"
            )
            raise FeedError(f"parameter {name}: {cause}")
        whole = added_up(found, column.is_count) if is_sum else found[0][1]
        has_ends = (self._options.stamps or self._marks) == "end" and bool(self._stamps)
        if has_ends and not (column.is_count or any(span.until for span in whole.spans)):
            return whole._replace(spans=ending_then(whole.spans))
        return whole

    def _nothing_named(self) -> FeedError:
        if undecoded_byte(self._start) and not all(map(str.isascii, self._wanted.values())):
            return Cell(1, "", self._start).error("")
        names = ", ".join(sorted(map(key_of, self._wanted.values())))
        return FeedError(
            f"no column or series is named after a parameter ({names}) in {quoted(self._start)}; see --column"
        )

    def _sources(self) -> dict[str, list[tuple[int, Source]]]:
        """Gives each parameter's registers, with their signs."""
        table, chosen, sources = self._table, self._options.columns, {}
        found = {name: by_header(table, wanted, self._columns[name].shape) for name, wanted in self._wanted.items()}
        read = {key for source in found.values() if source for key in source.keys}
        # In a wide feed, a note that happens to be a parameter's name is no series.
        has_series = not read or any(key in table.header and key not in read for key in ("value", *SERIES_HEADERS))
        for name, wanted in self._wanted.items():
            column, own = self._columns[name], found[name]
            if not own and (has_series or name in chosen):
                own = by_series(table, name, wanted, self._time_keys)
                if not own:
                    check_decoded((cell for cells in table.columns.values() for cell in cells.each()), wanted)
            export = column.export if column.export.is_this_feed else Export()
            if (
                not own
                and name not in chosen
                and column.export.column
                and (own := self._find(name, column.export.column))
            ):
                export = column.export
            self._marks = export.stamps or self._marks
            further = self._options.registers.get(name, () if name in chosen else export.registers)
            if not own and (name in chosen or not (column.is_optional or further)):
                remedy = "" if name in chosen else column.remedy
                raise FeedError(f"parameter {name}: {not_found(table, wanted)} (see --column){remedy}")
            if registers := ([(1, own)] if own else []) + [
                (sign, self._register(name, each)) for sign, each in further
            ]:
                sources[name] = registers
            if len({(*each.keys, *each.lines) for _, each in registers}) < len(registers):
                raise FeedError(f"parameter {name}: one register is named twice")
        if not sources:
            raise self._nothing_named()
        return sources

    def _find(self, name: str, wanted: str) -> Source | None:
        table = self._table
        return by_header(table, wanted, self._columns[name].shape) or by_series(table, name, wanted, self._time_keys)

    def _register(self, name: str, wanted: str) -> Source:
        if source := self._find(name, wanted):
            return source
        raise FeedError(f"parameter {name}, to add or subtract: {not_found(self._table, wanted)}")

    def _calendar(self, times_for: str | None) -> Calendar | None:
        if self._stamps:
            title, first = self._table.titles[self._time_keys[0]], next(self._stamps.starts.each()).text
            zone = zone_for(title, first, self._options.timezone, self._warn)
            return Calendar(self._stamps, zone, self._options.date_order)
        if times_for:
            raise FeedError(f"{times_for} times, but no time column was found; name it with --time")
        return None


def _without_skipped_hours(table: Table, sources: dict[Key, Source], calendar: Calendar) -> dict[Key, Source]:
    """An export may keep an empty row for an hour that the clocks skip."""
    read = [(each.lines, table.columns[key].texts_at(each.lines)) for each in sources.values() for key in each.keys]
    if not (blanks := set(filter(is_missing, {text for _, texts in read for text in texts}))):
        return sources
    cells = [cell for lines, texts in read for cell in zip(lines, texts, strict=True)]
    empty = {line for line, text in cells if text in blanks} - {line for line, text in cells if text not in blanks}
    skipped = set(filter(calendar.is_skipped, sorted(empty)))
    return {name: each._replace(lines=[n for n in each.lines if n not in skipped]) for name, each in sources.items()}


def _spans(lines: tuple[int, ...], calendar: Calendar | None) -> list[Span]:
    if calendar:
        return calendar.spans(lines)
    return [Span(line, str(number), float(number)) for number, line in enumerate(lines, 1)]


def _merged(series: Mapping[str, Series]) -> list[Row]:
    """Readings of the same time and interval share a row. The rows stop where a horizon runs out."""
    name, first = next(iter(series.items()))
    if len(series) == 1 and first.readings:
        return [Row(line, time, at, {name: each}, until) for (line, time, at, until), each in zip(*first, strict=False)]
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
