"""Reads numbers from what devices send. A value that is missing is None, never 0 or NaN."""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from streamdmo.arrays import Array
from streamdmo.names import quoted

from ..fields import as_array
from .paths import follow
from .units import factor

MISSING = {"", "unavailable", "unknown", "none", "null", "undefined", "nan", "-nan", "n/a", "na", "#n/a"}
SWITCHES = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "open": 1.0, "closed": 0.0}

_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)(e[+-]?\d++)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})++(,\d*+)?", re.ASCII)
_WITH_UNIT = re.compile(r"([+\-\u2212]?[\d.,]++(?:[eE][+-]?\d++)?)\s*+([^\d\s.,:+\-].{0,30})")
_LOOSE_CONSTANT = re.compile(r'("(?:[^"\\]|\\.)*+"?)|-?\b(nan|inf)\b', re.IGNORECASE | re.DOTALL)


class Spelling(NamedTuple):
    """What a reading's text may hold beside a number."""

    unit: str | None = None
    words: Mapping[str, float] = {}  # in lower case
    scaled: bool = False  # whether the parameter has a scale, which may be meant to convert the unit too


PLAIN = Spelling()


def read_payload(payload: bytes, spelling: Spelling = PLAIN) -> Array | None:
    """A payload's number or numbers, or None if it has none to give. Raises ValueError if it cannot be understood."""
    return read_value(read_document(payload), False, spelling)


def read_document(payload: bytes) -> Any:
    """Its JSON, or else its text."""
    text = payload.decode("utf-8-sig", errors="replace").strip("\0").strip()
    try:
        return _json(text) if text.startswith(("{", "[", '"')) else text
    except RecursionError:
        raise ValueError("the payload is nested past the limit") from None


def selected(document: Any, path: str | None) -> Any:
    if not path or path == "$":
        return document
    if isinstance(document, str) and document.lower() not in MISSING:
        raise ValueError(f"path {quoted(path)} needs JSON, but the payload is {quoted(document)}")
    try:
        return follow(document, path)
    except RecursionError:
        raise ValueError("the payload is nested past the limit") from None


def read_value(found: Any, decimal_comma: bool = False, spelling: Spelling = PLAIN) -> Array | None:
    value = _numbers(found, decimal_comma, spelling)
    return None if value is None else as_array(value)


def read_number(text: str, decimal_comma: bool = False, spelling: Spelling = PLAIN) -> float | None:
    if (known := spelling.words.get(text.strip().casefold())) is not None:
        return known
    parts = _WITH_UNIT.fullmatch(text.strip()) if spelling.unit else None
    if parts and not _NUMBER.fullmatch(text.strip().lower().replace(",", ".")):
        number = read_number(parts[1], decimal_comma)
        return None if number is None else number * _conversion(parts[2], spelling)
    word = text.strip().lower().replace("\u2212", "-")
    if word in MISSING or word in SWITCHES:
        return SWITCHES.get(word)
    if decimal_comma and _GROUPED.fullmatch(word):
        if "," not in word and word.count(".") == 1:
            raise ValueError(f"{quoted(text)} is ambiguous with decimal_comma: the point may group thousands")
        word = word.replace(".", "")
    if not _NUMBER.fullmatch(word.replace(",", ".", 1)):
        choices = f", nor one of {', '.join(list(spelling.words)[:12])}" if spelling.words else ""
        hint = "; set unit if it carries one" if _WITH_UNIT.fullmatch(text.strip()) and not choices else ""
        raise ValueError(f"{quoted(text)} is not a number{choices}{hint}")
    if "," in word and not decimal_comma:
        raise ValueError(f"{quoted(text)} is ambiguous; set decimal_comma = true if the comma marks the decimals")
    return float(word.replace(",", "."))


def _conversion(unit: str, spelling: Spelling) -> float:
    if (found := factor(unit, spelling.unit or "")) is None:
        raise ValueError(f"the reading is in {quoted(unit)}, but unit is {quoted(spelling.unit)}")
    if found != 1 and spelling.scaled:
        raise ValueError(
            f"{quoted(unit)} is converted to {quoted(spelling.unit)} by itself; remove scale, which would do so again"
        )
    return found


def _json(text: str) -> Any:
    """JSON as firmware prints it, which includes bare nan and inf."""
    mended = _LOOSE_CONSTANT.sub(lambda found: found[1] or ("null" if found[2].lower() == "nan" else "Infinity"), text)
    try:
        return json.loads(mended, parse_int=float, strict=False)
    except json.JSONDecodeError as error:
        raise ValueError(f"not valid JSON: {error}") from None


def _numbers(value: Any, decimal_comma: bool, spelling: Spelling, depth: int = 0) -> Any:
    if isinstance(value, dict):
        keys = ", ".join(quoted(key, 30) for key in list(value)[:15]) or "none"
        raise ValueError(f"got a JSON object; set path to the key that holds the value. Its keys: {keys}")
    if isinstance(value, list):
        if depth == 2:
            raise ValueError("lists are nested past the limit of 2 levels")
        items = [_numbers(item, decimal_comma, spelling, depth + 1) for item in value]
        return None if not items or None in items else items
    if isinstance(value, str):
        return read_number(value, decimal_comma, spelling)
    return None if value is None else float(value)
