"""A parameter whose elements are set one by one, as by a fleet's sensors. Each has an age of its own."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...model.checks import DefinitionError
from ...model.expressions.terms import Shape, describe
from ...names import quoted, unknown

ELEMENT = re.compile(r"(.+?)\[\s*(-?\d{1,18}|:)\s*(?:,\s*(-?\d{1,18}|:)\s*)?\]")
Index = tuple[Any, ...]  # whole numbers, or a slice for a whole row or column


class Elements(NamedTuple):
    values: Array  # NaN where there is none yet
    heard: Array  # when each got its own, or NaN

    def with_value(self, index: Index, value: Array | float, now: float) -> "Elements":
        values, heard = self.values.copy(), self.heard.copy()
        values[index], heard[index] = value, np.fmax(now, heard[index])
        values.flags.writeable = False
        return Elements(values, heard)


def element_of(label: str, shapes: Mapping[str, Shape]) -> tuple[str, Index]:
    """Reads a name such as `stored[17]` or `load[:, 3]`."""
    match = ELEMENT.fullmatch(label)
    if not match or (name := match[1]) not in shapes:
        raise DefinitionError("parameters", unknown("parameter", match[1] if match else label, shapes))
    index, shape = tuple(slice(None) if each == ":" else int(each) for each in match.groups()[1:] if each), shapes[name]
    if len(index) != len(shape):
        raise DefinitionError(
            f"parameters.{name}", f"it is {describe(shape)}, so {quoted(label)} is none of its elements"
        )
    for place, length in zip(index, shape, strict=True):
        if isinstance(place, int) and not 0 <= place < length:
            raise DefinitionError(f"parameters.{name}", f"it has no element {place}; they count from 0 to {length - 1}")
    return name, index
