"""The rows around the readings: units above them, and totals below."""

import re
from collections.abc import Collection

from ..payloads.readings import SWITCHES
from ..payloads.units import PREFIXABLE, factor
from .cells import Cell, is_missing
from .numbers import is_number
from .table import Table, is_data
from .times import Stamps, looks_like_time

UNIT_HEADERS = ("unit", "units", "unit_of_measurement", "uom", "einheit")
_VALUE = re.compile(r'\[\s*[\["]|\[?\s*[+\-\u2212]?\d(?!/[a-z])')  # a list, or a number with a unit; not 1/min
_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|totalt|totaal|sum|summe|summa|suma|som|gesamt\w*)\b", re.IGNORECASE)
_STATISTIC = re.compile(r"(average|avg|mean|min|max|minimum|maximum|mittelwert|durchschnitt)\b", re.IGNORECASE)


def split_units(table: Table, units: Collection[str], words: Collection[str]) -> tuple[Table, dict[str, Cell]]:
    """The table without its row of units, and that row. `units` and `words` are the parameters'."""
    if len(table.lines) < 2:
        return table, {}
    first, second = map(table.row, table.lines[:2])
    texts = {key: cell.text for key, cell in first.items() if not is_missing(cell.text)}
    if any(is_data(text) or _VALUE.match(text) for text in texts.values()):
        return table, {}
    if any(text.casefold() in words or text.casefold() in SWITCHES for text in texts.values()):
        return table, {}
    lacks_time = any(looks_like_time(cell.text) and key in first for key, cell in second.items())
    has_unit = any(_is_unit(text, units) and key in second and second[key].text != text for key, text in texts.items())
    if not (has_unit or (lacks_time and not any(map(_TOTAL.match, texts.values())))):
        return table, {}
    repeats = table.lines
    for cells in table.columns.values():
        repeats = [line for line in repeats if cells.texts.get(line) == cells.texts.get(table.lines[0])]
    return table.without(set(repeats)), first


def _is_unit(text: str, units: Collection[str]) -> bool:
    parts = text.strip("[]() ").split("/")
    known = any(factor(part, unit) for part in (*parts, "/".join(parts)) for unit in (*PREFIXABLE, *units))
    return known or bool(re.fullmatch(r"[\[(].+[\])]|.?[%°€$£].{0,4}", text))


def unknown_units(table: Table) -> dict[str, Cell]:
    """Where no times tell, a first row is of units if it has no name and no number, and text above some numbers."""
    first, second = [*map(table.row, table.lines[:2]), {}][:2]
    numeric = {key for key, cell in second.items() if is_number(cell.text)}
    filled = {key: cell.text for key, cell in first.items() if not is_missing(cell.text)}
    is_text = not any(is_number(text) or text.startswith("#") for text in filled.values())
    return first if is_text and filled and filled.keys() <= numeric and len(first) > 1 else {}


def unit_column(table: Table, key: str, is_only_value: bool) -> str | None:
    """The column that gives each row's unit for this one. Among several values, it belongs to the one on its left."""
    after = table.header.index(key) + 1
    candidates = table.header[after : after + 1] + (table.header if is_only_value else [])
    return next((each for each in candidates if each in UNIT_HEADERS), None)


def total_lines(table: Table, stamps: Stamps | None, read: Collection[str]) -> set[int]:
    """A total says what it is in place of a time. Without times, it is the last row, and says so in its first cell."""
    if not stamps:
        key, cell = next(iter(table.row(table.lines[-1]).items()))
        return {cell.line} if key not in read and _TOTAL.fullmatch(cell.text.rstrip(":")) else set()
    lines = set()
    for line, text in stamps.starts.texts.items():
        label = text.strip() or next((cell.text for cell in table.row(line).values() if cell.text), "")
        if label[:1].isalpha() and (_TOTAL.match(label) or _STATISTIC.match(label)):
            lines.add(line)
    return lines
