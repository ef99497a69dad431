"""Finds each parameter's cells: a column, a column for each element, or the rows of one series."""

import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamdmo.model.expressions.terms import Shape
from streamdmo.names import quoted, unknown

from ..text import undecoded_byte
from .cells import Cell, FeedError, is_missing, key_of
from .table import Table, is_data

VALUE_HEADERS = ("_value", "state", "value", "read_value", "reading", "wert")


class Source(NamedTuple):
    keys: list[str]  # of its columns
    lines: list[int]
    by_element: bool = False
    series: str = ""  # as the user named it


def by_header(table: Table, wanted: str, shape: Shape) -> Source | None:
    key = key_of(wanted)
    if key in table.header:
        return Source([key], [*table.column(key).texts])
    if not (indexed := {each for each in table.header if each.startswith(key + "[")}):
        return None
    elements = [f"{key}[{index}]" for index in range(int(np.prod(shape)))]
    if indexed != set(elements):
        raise FeedError(f"{key} needs exactly the columns {elements[0]} to {elements[-1]}")
    columns = [table.column(each) for each in elements]
    return Source(elements, [*columns[0].texts], by_element=True)


def by_series(table: Table, name: str, wanted: str, times: Collection[str]) -> Source | None:
    """`wanted` is a series' name, or several that must all fit, with commas between. One may be the values' header."""
    labelling = [key for key in table.header if key not in times and key not in VALUE_HEADERS]
    columns = [table.columns[key].texts for key in labelling]
    alike: dict[tuple[str | None, ...], list[int]] = {}
    for line in table.lines:
        alike.setdefault(tuple([texts.get(line) for texts in columns]), []).append(line)
    labels = {
        own[0]: {key: _labels(key, text) for key, text in zip(labelling, texts, strict=True) if text is not None}
        for texts, own in alike.items()
    }
    for parts in ([key_of(wanted)], [key_of(part) for part in wanted.split(",")]):
        headers = [part for part in parts if part in table.header][:1]
        names = set(parts).difference(headers)
        fitting = (own for own in alike.values() if names and names <= set().union(*labels[own[0]].values()))
        lines = sorted(line for own in fitting for line in own)
        if lines:
            naming = {key for key, found in labels[lines[0]].items() if names & found}
            others = [key for key in table.header if key not in times and key not in naming]
            key = headers[0] if headers else _value_column(table, lines, others, name, wanted)
            holding = table.column(key).texts
            lines = [line for line in lines if line in holding]
            return Source([key], lines, series=wanted) if lines else None
    return None


@lru_cache(maxsize=4096)
def _labels(key: str, text: str) -> frozenset[str]:
    """What picks a cell's row: its text, HEADER=TEXT, and for tags like `room=attic,floor=2`, each tag or its value."""
    tags = [tag.replace("\\", "") for tag in re.split(r"(?<!\\),", text) if "=" in tag]
    labels = [text, f"{key}={text}", *tags, *(tag.partition("=")[2] for tag in tags)]
    return frozenset(map(key_of, labels)) - {""}


def _value_column(table: Table, lines: list[int], keys: list[str], name: str, wanted: str) -> str:
    texts = {key: set(table.columns[key].texts_at(lines)) for key in keys}
    filled = [key for key in keys if not all(map(is_missing, texts[key]))]
    if known := [key for key in (key_of(name), *VALUE_HEADERS) if key in keys]:
        return known[0]
    numeric = [key for key in filled if any(re.match(r"[+\-\u2212\[]?[\d.]", text) for text in texts[key])]
    if len(fitting := numeric or filled) == 1:
        return fitting[0]
    choices = ", ".join(quoted(table.titles[key].text) for key in fitting or keys)
    remedy = f"choose with --column {quoted(f'{name}={wanted},HEADER', 200)}"
    raise FeedError(f"line {lines[0]}: the values of {quoted(wanted)} may be in any of {choices}; {remedy}")


def check_decoded(cells: Iterable[Cell], wanted: str) -> None:
    """Refuses a header or a series' name that might be the wanted one if it could be decoded."""
    outlines = {_outline(each) for each in (wanted, *wanted.split(","))}
    for cell in cells:
        if not cell.text.isascii() and undecoded_byte(cell.text) and _outline(cell.text) in outlines:
            raise cell.error("")


def _outline(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.lower())


def not_found(table: Table, wanted: str) -> str:
    if not {*VALUE_HEADERS, "tags"} & {*table.header}:
        return unknown("column", key_of(wanted), table.header)
    texts = table.texts(key for key in table.columns if key not in VALUE_HEADERS)
    names = [text for text in dict.fromkeys(texts) if text and text.isprintable() and not is_data(text)]
    return unknown("column or series", wanted, [*names[:1000], *filter(None, table.header)])
