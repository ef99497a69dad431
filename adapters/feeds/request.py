"""What is asked of a feed, and what the user says of its form."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from streamdmo.model.expressions.terms import Shape

from ..payloads.readings import PLAIN, Spelling

Registers: TypeAlias = Sequence[tuple[int, str]]  # further columns or series, each with its sign


class Options(NamedTuple):
    columns: Mapping[str, str] = {}
    horizon: bool = False
    time: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    stamps: str | None = None  # "start" or "end"; without it, as the header says
    registers: Mapping[str, Registers] = {}


class Export(NamedTuple):
    """How a meter's own export has a parameter."""

    column: str | None = None
    registers: Registers = ()
    stamps: str | None = None
    is_this_feed: bool = False


class Column(NamedTuple):
    """What is wanted of a feed."""

    shape: Shape = ()
    spelling: Spelling = PLAIN
    is_text: bool = False
    is_timed: bool = False  # a vector that may have one number in each row, which is given as it is
    is_optional: bool = False
    export: Export = Export()  # which is tried if no column or series has the parameter's name
    remedy: str = ""  # ends the error for a column that is missing
    is_count: bool = False  # a running one, which is of an instant and not of an interval
    may_lack_some: bool = False  # its elements each have a sensor, so a row may tell of only some. The rest are NaN
