"""Finds the delimiter, the header and the rows in a CSV file's text. Several tables in one file become one."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import NamedTuple, TypeAlias

from streamdmo.names import name_of

from .cells import Cell, Cells, FeedError, key_of
from .times import looks_like_time

DELIMITERS = ",;\t|"
HEADER_WITHIN = 50  # rows
ANNOTATIONS = ("#group", "#datatype", "#default")  # above each of InfluxDB 2's tables
INFLUX_HEADERS = (["", "result", "table"], ["name", "tags", "time"], ["name", "time"])  # how they start

Line: TypeAlias = tuple[int, list[str]]


class Table(NamedTuple):
    delimiter: str
    header: list[str]  # as keys
    titles: dict[str, Cell]  # the header as it is written, by key
    lines: list[int]  # of its rows
    columns: dict[str, Cells]  # by key. A row has only the columns of its own table
    grouping: set[str]  # the columns that the file itself says tell its series apart

    def column(self, key: str) -> Cells:
        if self.header.count(key) > 1:
            count, line = self.header.count(key), self.titles[key].line
            raise FeedError(f"line {line}: there are {count} columns named {key!r}; rename all but one")
        return self.columns[key]

    def row(self, line: int) -> dict[str, Cell]:
        return {key: cells.at(line) for key, cells in self.columns.items() if line in cells.texts}

    def cell(self, line: int, key: str) -> Cell:
        return self.columns[key].at(line)

    def texts(self, keys: Iterable[str]) -> Iterator[str]:
        return chain.from_iterable(self.columns[key].texts.values() for key in keys)

    def without(self, lines: Collection[int]) -> "Table":
        if len(lines) == len(self.lines):
            raise FeedError("there are no rows under the header")
        if not lines:
            return self
        columns = {key: cells.without(lines) for key, cells in self.columns.items()}
        return self._replace(lines=[line for line in self.lines if line not in lines], columns=columns)


def is_data(text: str) -> bool:
    return looks_like_time(text) or bool(re.fullmatch(r"[+-]?[\d.,]*\d([eE][+-]?\d+)?", text))


def read_table(text: str, wanted: Collection[str]) -> Table | None:
    """None if no row can be the header."""
    beginnings = {delimiter: [*islice(split_lines(text, delimiter), HEADER_WITHIN)] for delimiter in DELIMITERS}
    if not (found := _find_header(beginnings, wanted)):
        return None
    delimiter, header_line = found
    below = (cells for line, cells in split_lines(text, delimiter) if line >= header_line)
    if delimiter == "," and len(next(below)) == 1 and _has_decimal_commas([*below]):
        delimiter = ";"
    table = Table(delimiter, [], {}, [], {}, set())
    titles: list[str] = []
    annotations: dict[str, list[str]] = {}
    defaults: list[str] = []
    columns: list[dict[int, str]] = []
    for line, cells in split_lines(text, delimiter):
        if cells[0] in ANNOTATIONS:
            annotations[cells[0]] = ["", *cells[1:]]
        elif line < header_line:
            continue
        elif not titles or annotations or (cells[0] in ("", "name") and _begins_next_table(cells, titles)):
            titles, defaults = cells, annotations.get("#default", [])
            _add_header(table, line, titles, annotations.get("#group", []))
            annotations, columns = {}, [table.columns[key_of(title)].texts for title in titles]
        elif len(cells) > len(titles) and any(cells[len(titles) :]):
            raise FeedError(f"line {line} has {len(cells)} cells under {len(titles)} headers; is a comma not quoted?")
        elif cells != titles:
            if defaults or len(cells) < len(titles):
                cells = [cell or default for cell, default, _ in zip_longest(cells, defaults, titles, fillvalue="")]
            table.lines.append(line)
            for place, texts in enumerate(columns):
                texts[line] = cells[place]
    return table.without(())


def _has_decimal_commas(column: list[list[str]]) -> bool:
    """`column` is the rows under a single header, split at commas."""
    return all(is_data(",".join(cells)) for cells in column) and any(len(cells) > 1 for cells in column)


def _begins_next_table(cells: list[str], titles: list[str]) -> bool:
    return any(cells[: len(start)] == start == titles[: len(start)] for start in INFLUX_HEADERS)


def _add_header(table: Table, line: int, titles: list[str], grouped: list[str]) -> None:
    table.header.extend([key for key in map(key_of, titles) if key not in table.titles])
    for title in titles:
        table.titles.setdefault(key_of(title), Cell(line, title, title))
        table.columns.setdefault(key_of(title), Cells(title, {}))
    table.grouping.update(key_of(title) for title, flag in zip(titles, grouped, strict=False) if flag.lower() == "true")
    if grouped:
        table.grouping.add("result")  # of which a query may yield several
    table.grouping.difference_update({"_start", "_stop"})


def _find_header(beginnings: dict[str, list[Line]], wanted: Collection[str]) -> tuple[str, int] | None:
    """The header is the row, under the delimiter, that names most parameters; a title above it has fewer cells.

    Where it is the rows that name them, it is the widest row of text that has data below it.
    """
    naming: list[tuple[int, int, str, int, bool]] = []
    plain: list[tuple[int, str, int]] = []
    for delimiter, lines in beginnings.items():
        rows = [(line, cells) for line, cells in lines if cells[0] not in ANNOTATIONS]
        has_data = [any(map(is_data, cells)) for _, cells in rows]
        for index, (line, cells) in enumerate(rows):
            width = sum(map(bool, cells))
            if named := sum(key_of(cell) in wanted or name_of(key_of(cell)) in wanted for cell in cells):
                naming.append((named, width, delimiter, line, has_data[index]))
            if not has_data[index] and any(has_data[index + 1 : index + 3]):
                plain.append((width, delimiter, line))
    if naming:
        _, width, delimiter, line, holds_data = max(naming, key=lambda each: each[:2])
        plain = [each for each in plain if each[0] >= width and each[1] == delimiter and each[2] < line]
        if not (holds_data and plain):
            return delimiter, line
    return max(plain, key=lambda each: each[0])[1:] if plain else None


def split_lines(text: str, delimiter: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    for written in reader:
        if any(cells := [*map(str.strip, written)]) and not cells[0].startswith("# "):
            yield reader.line_num, cells
