"""The numbers in a CSV file's cells. Which mark is the decimal one is settled for the whole file, or not at all."""

import re
from collections.abc import Iterable

import numpy as np

from streamdmo.arrays import Array
from streamdmo.names import quoted

from ..payloads.readings import Spelling, read_number, read_payload
from .cells import Cell, is_missing

MARKS = {"point": ".", "comma": ","}
_NUMERIC = re.compile(r"[+\-\u2212]?[\d.,' \u00a0\u202f\u2019]+([eE][+-]?\d+)?", re.ASCII)
_WHOLE, _DECIMAL = re.compile(r"-?\d{1,30}", re.ASCII), re.compile(r"-?\d{1,30}(\.\d*)?", re.ASCII)
_DIGITS = str.maketrans("23456789", "1" * 8)
_SPACED = re.compile(r"(?<=\d)[' \u00a0\u202f\u2019](?=\d{3}(?!\d))")
_WITH_UNIT = re.compile(rf"((?>{_NUMERIC.pattern}))\s*(?P<unit>[^\d\s.,:+\-].{{0,30}})", re.ASCII)


class Numbers:
    def __init__(self, used: Iterable[str], every: Iterable[str], delimiter: str, decimal: str | None) -> None:
        self._shown = _marks_shown(_split(text)[0] for text in _shapes(used)) or _marks_shown(_shapes(every))
        self._mark = MARKS[decimal] if decimal else self._shown if len(self._shown) == 1 else None
        self._delimiter = delimiter

    def read(self, cell: Cell, spelling: Spelling, stated: Cell | None = None) -> Array | None:
        """`stated` is another cell, which gives the unit of a number that carries none."""
        if not (stated or spelling.words) and self._is_plain(cell.text):
            (plain := np.array(float(cell.text))).flags.writeable = False
            return plain
        is_word = cell.text.casefold() in spelling.words
        if not is_word and is_missing(cell.text):
            return None
        number, unit = ("", "") if is_word else _split(cell.text)
        text = f"{self._plain(cell, number)} {unit}" if number else cell.text
        try:
            value = read_payload(text.encode(), spelling=spelling)
        except ValueError as error:
            raise cell.error(error) from None
        is_bare = (number and not unit) or (text.startswith("[") and '"' not in text)
        return value * _conversion(stated, spelling) if value is not None and stated and is_bare else value

    def _is_plain(self, text: str) -> bool:
        """As most numbers are, which then need none of the other rules."""
        return bool((_DECIMAL if self._mark == "." else _WHOLE).fullmatch(text))

    def _plain(self, cell: Cell, number: str) -> str:
        # Only a file with decimal points has reason to separate its cells by commas.
        marks = self._mark or ("." if self._delimiter == "," and not self._shown and "," not in number else ".,")
        readings = {_reading(number, each) for each in marks}
        if len(readings) > 1:
            raise cell.error(f"{quoted(cell.text)} is ambiguous here; choose --decimal point or --decimal comma")
        if (text := readings.pop()) is None:
            raise cell.error(f"{quoted(cell.text)} is not a number with {self._mark or '.'!r} as its decimal mark")
        return text


def is_number(text: str) -> bool:
    return bool(_NUMERIC.fullmatch(text)) and any(map(str.isdigit, text))


def _split(text: str) -> tuple[str, str]:
    """The number and its unit, either of which may be empty."""
    if _NUMERIC.fullmatch(text):
        return text, ""
    parts = _WITH_UNIT.fullmatch(text)
    return (parts[1].strip(), parts["unit"]) if parts else ("", "")


def _conversion(stated: Cell, spelling: Spelling) -> float:
    unit = stated.text.strip("[]() ")
    if not spelling.unit or is_missing(unit):
        return 1.0
    try:
        return read_number(f"1 {unit}", spelling=spelling) or 1.0
    except ValueError as error:
        raise stated.error(error) from None


def _reading(text: str, decimal: str) -> str | None:
    """The number as Python writes it, if the text is one with this decimal mark."""
    group = "," if decimal == "." else "."
    text = _SPACED.sub("", text).replace("\u2212", "-")
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+)"
    fits = re.fullmatch(rf"[+-]?{whole}([{decimal}]\d*)?([eE][+-]?\d+)?", text)
    return text.replace(group, "").replace(decimal, ".") if fits else None


def _shapes(texts: Iterable[str]) -> set[str]:
    """Which marks a text allows depends on no digit but 0, and there are far fewer such shapes than cells."""
    return {text.translate(_DIGITS) for text in set(texts) if "." in text or "," in text}


def _marks_shown(texts: Iterable[str]) -> str:
    """Each mark for which some text is a number only with that one."""
    fitting = ([mark for mark in ".," if _reading(text, mark)] for text in set(texts) if _NUMERIC.fullmatch(text))
    return "".join({marks[0] for marks in fitting if len(marks) == 1})
