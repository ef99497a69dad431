"""Reads the cells of one column or series as a parameter's readings."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, repeat

import numpy as np

from streamdmo.arrays import Array
from streamdmo.names import quoted

from ..errors import Warn
from ..payloads.readings import Spelling
from ..payloads.units import factor
from ..text import undecoded_byte
from .cells import Cell, is_missing
from .margins import unit_column
from .numbers import Numbers
from .request import Column
from .series import Reading, Series, without_overlaps
from .sources import VALUE_HEADERS, Source
from .table import Table
from .times import Span
from .vectors import shaped, windows


class Values:
    def __init__(
        self,
        table: Table,
        columns: Mapping[str, Column],
        units: Mapping[str, Cell],
        numbers: Numbers,
        fills_horizon: bool,
        warn: Warn,
    ) -> None:
        """`units` are those of a row under the header, by column."""
        self._table, self._columns, self._units, self._numbers = table, columns, units, numbers
        self._fills_horizon, self._warn = fills_horizon, warn

    def read(self, name: str, source: Source, spans: list[Span]) -> Series:
        """One for each span; with --horizon, for each that has enough rows after it."""
        column, cell = self._columns[name], self._table.cell
        if column.is_text:
            texts = [[_text(cell(span.line, key)) for key in source.keys] for span in spans]
            joined: list[Reading] = [json.dumps(row) if source.by_element and any(row) else row[0] for row in texts]
            places = _in_order(name, spans, [joined])
            return Series([spans[k] for k in places], [joined[k] for k in places])
        columns = [list(self._values(name, key, spans)) for key in source.keys]
        if len(places := _in_order(name, spans, columns)) < len(spans):
            spans, columns = [spans[k] for k in places], [[each[k] for k in places] for each in columns]
        is_timed, size = column.is_timed and not source.by_element, int(np.prod(column.shape))
        if (is_timed or not column.shape) and not any(each is not None and each.ndim for each in columns[0]):
            return Series(spans, [*columns[0]])
        rows = list(map(list, zip(*columns, strict=True)))
        if self._fills_horizon and len(columns) == 1 and size > 1 and not is_timed:
            rows = windows(name, columns[0], spans, size, self._warn)
        readings = list[Reading]()
        for span, row in zip(spans, rows, strict=False):
            if column.may_lack_some and source.by_element and any(each is not None for each in row):
                row = [np.array(np.nan) if each is None else each for each in row]
            is_one_slot = is_timed and row[0] is not None and not row[0].ndim
            readings.append(row[0] if is_one_slot else shaped(name, row, column.shape, cell(span.line, source.keys[0])))
        return Series(spans, readings)

    def _values(self, name: str, key: str, spans: list[Span]) -> Iterator[Array | None]:
        table, spelling = self._table, self._columns[name].spelling
        beside = unit_column(table, key, key in VALUE_HEADERS)
        if not beside and key not in self._units:
            _mention_unit(table.titles[key], name, spelling, self._warn)
        known: dict[tuple[str, str], Array | None] = {}  # a long feed has the same texts again and again
        lines = [span.line for span in spans]
        units = table.columns[beside].texts_at(lines) if beside else repeat("")
        for line, texts in zip(lines, zip(table.columns[key].texts_at(lines), units, strict=False), strict=True):
            if texts not in known:
                cell, stated = table.cell(line, key), table.cell(line, beside) if beside else self._units.get(key)
                is_partial = self._columns[name].may_lack_some and cell.text.startswith("[") and "null" in cell.text
                known[texts] = _with_gaps(cell) if is_partial else self._numbers.read(cell, spelling, stated)
            yield known[texts]


def _in_order(name: str, spans: list[Span], columns: Sequence[Sequence[Reading]]) -> Sequence[int]:
    goes_back = any(after.seconds < before.seconds for before, after in pairwise(spans))
    return without_overlaps(name, spans, columns) if goes_back else range(len(spans))


def _with_gaps(cell: Cell) -> Array:
    try:
        return np.array(json.loads(cell.text), float)
    except (ValueError, TypeError, RecursionError):
        raise cell.error(f"{quoted(cell.text)} is no list of numbers and nulls") from None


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
        elif spelling.unit and not spelling.scaled and factor(unit, spelling.unit + "h"):
            cause = f"its values are in {quoted(unit)}, but {name} is read as {quoted(spelling.unit)}"
            warn(f"line {title.line}: {cause}; unless each is for an hour, set scale, such as 2 for half hours")
