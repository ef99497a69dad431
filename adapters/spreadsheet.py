"""Writes CSV that a spreadsheet opens safely: text never turns into a formula."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from typing import TextIO

FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")  # also in full width
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
DIGITS = 12


def write_csv(stream: TextIO, rows: Iterable[Sequence[object]]) -> None:
    csv.writer(stream, lineterminator="\n").writerows([*map(_as_text, row)] for row in rows)


def rounded(value: float | None) -> float | str:
    """Cuts off the noise of rounding. What is not known gets an empty cell."""
    return "" if value is None or math.isnan(value) else float(f"{value:.{DIGITS}g}") + 0.0


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) and not NUMBER.fullmatch(cell) else cell
