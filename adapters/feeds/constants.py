"""Reads a CSV file as constants: a column by its header, or all its numbers as a matrix."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import dropwhile, islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdmo import limits
from streamdmo.arrays import Array
from streamdmo.names import quoted, unknown

from ..errors import UserError
from ..payloads.readings import Spelling
from ..text import read_text, undecoded_byte
from .cells import Cell, FeedError, key_of, reworded
from .margins import split_units, total_lines, unknown_units
from .numbers import Numbers, is_number
from .sources import check_decoded
from .table import Line, Table, read_table, split_lines

HEADERS = 20_000  # numbers that may be no part of a table's own
USUAL_CODE_PAGE = "cp1252"  # tried for a header that is not UTF-8, and believed only if that is then the wanted one
REMEDIES = {"--encoding": "encoding", "--decimal point or --decimal comma": 'decimal = "point" or "comma"'}


class Found(NamedTuple):
    values: Array
    first_line: int
    last_line: int


class Sheet:
    """One file, which is split only once for all of its `columns`."""

    def __init__(self, path: Path, columns: list[str], decimal: str | None, encoding: str | None) -> None:
        self._path, self._decimal, self._keys = path, decimal, set(map(key_of, columns))
        self._text = read_text(path, encoding, "name its code page with encoding", keep_undecoded=True)
        self._table = cache(self._read_table)

    def column(self, header: str, unit: str | None) -> Found:
        with self._explained():
            key, (table, units, numbers) = key_of(header), self._table(self._text)
            if key not in table.header and undecoded_byte(self._text):
                with suppress(UnicodeError):
                    recoded = self._table(self._text.encode(errors="surrogateescape").decode(USUAL_CODE_PAGE))
                    table, units, numbers = recoded if key in recoded[0].header else (table, units, numbers)
            if key not in table.header:
                check_decoded(table.titles.values(), header)
                titles = [cell.text for cell in table.titles.values()]
                raise FeedError(f"line {min(table.titles.values()).line}: {unknown('column', header, titles)}")
            cells = [*table.column(key).each()]
            if len(table.header) == 1:  # an empty cell is then an empty line
                _check_unbroken([cell.line for cell in cells])
            values = [_number(numbers, cell, Spelling(unit), units.get(key)) for cell in cells]
            return _found(values, cells[0].line, cells[-1].line)

    def matrix(self) -> Found:
        """A header above the numbers and a column of labels before them are left out."""
        with self._explained():
            delimiter, rows = self._rows()
            width = max(len(cells) for _, cells in rows)
            while not any(any(cells[width - 1 :]) for _, cells in rows):
                width -= 1
            first = int(width > 1 and not any(is_number(cells[0]) for _, cells in rows))
            for line, cells in rows:
                if len(cells) < width:
                    longest = next(line for line, cells in rows if len(cells) >= width)
                    raise FeedError(f"line {line} has {len(cells)} cell(s), but line {longest} has {width}")
            if width == 1:
                _check_unbroken([line for line, _ in rows])
            grid = [[Cell(line, str(k + 1), cells[k]) for k in range(first, width)] for line, cells in rows]
            numbers = Numbers((cell.text for row in grid for cell in row), (), delimiter, self._decimal)
            values = [[_number(numbers, cell, Spelling()) for cell in row] for row in grid]
            return _found(values, rows[0][0], rows[-1][0])

    def _read_table(self, text: str) -> tuple[Table, dict[str, Cell], Numbers]:
        _check_size(r"(?m)^[^\d\n]*\d", text, text.count("\n"))
        if not (table := read_table(text, self._keys)):
            raise FeedError("there is no header above the numbers; without column, the file is read as a matrix")
        table, units = split_units(table, (), ())
        if not units and (row := unknown_units(table)):
            table, units = table.without(table.lines[:1]), row
        table = table.without(total_lines(table, None, ()))
        used, every = table.texts(self._keys & table.columns.keys()), table.texts(table.columns)
        return table, units, Numbers(used, every, table.delimiter, self._decimal)

    def _rows(self) -> tuple[str, list[Line]]:
        """From the first that holds a number. A comma may be a decimal mark, so any other delimiter goes first."""
        last = self._text.strip().rpartition("\n")[2]
        delimiter = next((each for each in ";\t|" if each in last), ";" if self._decimal == "comma" else ",")
        if self._decimal == "comma" and '","' in last:
            delimiter = ","
        _check_size(
            rf'(?:^|[{delimiter}\n])[ "+-]*\.?\d', self._text, self._text.count(delimiter) + self._text.count("\n")
        )
        rows = list(dropwhile(lambda row: not any(map(is_number, row[1])), split_lines(self._text, delimiter)))
        if len(rows) > 1 and not rows[0][1][0] and rows[1][1][0]:  # numbers as headers, beside an empty corner
            if is_number(rows[1][1][0]):
                raise FeedError(f"line {rows[0][0]}: the first cell is empty; if this is a header, take it out")
            rows = rows[1:]
        if not rows:
            raise FeedError("it has no numbers")
        return delimiter, rows

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (FeedError, csv.Error) as error:
            raise UserError(f"{self._path}: {reworded(error, REMEDIES)}") from None


def _number(numbers: Numbers, cell: Cell, spelling: Spelling, unit: Cell | None = None) -> float:
    if (value := numbers.read(cell, spelling, unit)) is None:
        raise cell.error(f"{quoted(cell.text)} is no number" if cell.text else "the cell is empty")
    if value.ndim:
        raise cell.error("expected one number, not a list")
    return float(value)


def _check_size(number: str, text: str, at_most: int) -> None:
    """Refuses a table that is clearly too large before it is split, which takes far longer than to count."""
    most = limits.ARRAY_ELEMENTS + HEADERS
    if at_most > most and next(islice(re.finditer(number, text), most, None), None):
        raise FeedError(f"its numbers are past the limit of {limits.ARRAY_ELEMENTS:,} elements")


def _check_unbroken(lines: list[int]) -> None:
    for line, following in pairwise(lines):
        if following > line + 1:
            raise FeedError(f"line {line + 1}: the cell is empty")


def _found(values: list[float] | list[list[float]], first_line: int, last_line: int) -> Found:
    array = np.array(values)
    if array.size > limits.ARRAY_ELEMENTS:
        raise FeedError(f"{array.size:,} numbers are past the limit of {limits.ARRAY_ELEMENTS:,} elements")
    array.flags.writeable = False
    return Found(array, first_line, last_line)
