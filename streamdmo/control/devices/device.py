"""One device's setpoint as text."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, Matrix, Vector
from ...model.definition import Definition
from ...model.fleets import unit_label
from ...model.noise import denoised, noise_of

ROUNDING = 1e-9
PLACEHOLDER = re.compile(r"\{value\}|(?<!\{)\{([^\W\d][\w.]*)\}")


class Setpoint(NamedTuple):
    value: float  # in the problem's units, as it is rounded for the device
    payload: bytes
    is_fallback: bool = False
    is_final: bool = False  # the device is then left alone, so this is never repeated
    others: tuple[str, ...] = ()  # the other values in the payload


class Device(NamedTuple):
    column: int  # of x, or the element of a derived value
    decimals: int | None
    derived: str | None = None
    scale: float = 1.0
    words: Mapping[str, float] = {}
    template: str = "{value}"
    retain: bool = False
    repeat: float | None = None
    fallback: float | None = None
    deadband: float = 0.0
    min_interval: float = 0.0
    enabled: str | None = None  # the key of a watched expression
    others: Mapping[str, "Device"] = {}  # by their names in the template
    watchdog: float = math.inf  # seconds without a message, after which it goes to its fallback by itself
    source: str = ""  # the name of its variable or derived value
    number: int | None = None  # among several that have the same source
    actual: str | None = None  # the key of a watched expression
    tolerance: float | None = None
    within: float = 60.0

    @property
    def part(self) -> str | None:
        """The part whose power it is."""
        return self.source.removesuffix(".power") if self.source.endswith(".power") else None

    @property
    def name(self) -> str:
        return (self.part or self.source) + ("" if self.number is None else f"[{self.number}]")

    def unit(self, definition: Definition) -> str:
        return definition.units.get(f"{'derived' if self.derived else 'variables'}.{self.source}", "")

    def owners(self, definition: Definition) -> list[str]:
        """Gives the parts that it is within, the innermost first; in a fleet, its unit of each before the whole."""
        words, found = self.source.split("."), list[str]()
        for part in (".".join(words[:end]) for end in range(len(words) - 1, 0, -1)):
            found += [unit_label(part, self.number), part] if definition.units_of(part + ".") else [part]
        return found

    def columns(self, definition: Definition) -> Indices:
        """Gives the columns of x that set this device. Those behind a Python model's own results are unknown."""
        if not self.derived:
            return np.array([self.column])
        found = [np.empty(0, int)]
        if term := definition.derived_terms.get(self.derived):
            for name in definition.formulas.variables_of(term):
                place, shape = definition.formulas.places[name]
                is_alike = shape == term.shape
                columns = np.array([place.start + self.column]) if is_alike else definition.first_slot[name]
                units = not is_alike and definition.units_of(name)
                is_own = units and units == definition.units_of(self.derived)
                found.append(
                    columns[(columns - place.start) % units == self.column % units] if units and is_own else columns
                )
        return np.concatenate(found)

    def setpoint(
        self, x: Vector, definition: Definition, bounds: Matrix, derived: Mapping[str, Array]
    ) -> Setpoint | None:
        """Gives None if there is no number to send."""
        found = [each._rounded(x, definition, bounds, derived) for each in (self, *self.others.values())]
        known = [each for each in found if each]
        return self._filled(known) if len(known) == len(found) else None

    def fallback_setpoint(self) -> Setpoint | None:
        if self.fallback is None:
            return None
        found = [each._spelled(each.fallback or 0.0) for each in (self, *self.others.values())]
        return self._filled(found)._replace(is_fallback=True)

    def respelled(self, value: float, others: Sequence[str]) -> Setpoint:
        """Gives a setpoint that was saved, in the present template. If it no longer fits that, its payload is empty."""
        if len(others) != len(self.others):
            return Setpoint(value, b"")
        return self._filled([(value, self._spelled(value)[1]), *((0.0, text) for text in others)])

    def payload(
        self, x: Vector, definition: Definition, bounds: Matrix | None = None, derived: Mapping[str, Array] = {}
    ) -> bytes | None:
        setpoint = self.setpoint(x, definition, definition.bounds if bounds is None else bounds, derived)
        return setpoint.payload if setpoint else None

    def example(self) -> bytes:
        return self._filled(
            [each._spelled(next(iter(each.words.values()), 1)) for each in (self, *self.others.values())]
        ).payload

    def _filled(self, found: list[tuple[float, str]]) -> Setpoint:
        """Puts the texts in the template's placeholders. The template is never evaluated."""
        texts = dict(zip((None, *self.others), (text for _, text in found), strict=True))
        payload = PLACEHOLDER.sub(lambda place: texts.get(place[1], place[0]), self.template)
        return Setpoint(found[0][0], payload.encode(), others=tuple(texts.values())[1:])

    def _rounded(
        self, x: Vector, definition: Definition, bounds: Matrix, derived: Mapping[str, Array]
    ) -> tuple[float, str] | None:
        """Rounding never takes a variable out of its bounds or into a gap."""
        if self.derived:
            values = np.ravel(derived.get(self.derived, ()))
            if not (self.column < len(values) and np.isfinite(values[self.column])):
                return None
            value = float(values[self.column])
            return self._spelled(
                value if self.decimals is not None else _clean(value, x, bounds, self.columns(definition))
            )
        lower, upper = bounds[:, self.column]

        def allowed(value: float) -> bool:
            near = (value, value * (1 + ROUNDING), value * (1 - ROUNDING)) if self.scale != 1 else (value,)
            return any(
                lower <= each <= upper and all(own.allow(self.column, each) for own in definition.pieces)
                for each in near
            )

        value = float(x[self.column])
        clean = value if self.decimals is not None else _clean(value, x, bounds, self.column)
        return self._spelled(clean if clean != value and allowed(clean) else value, allowed)

    def _spelled(self, value: float, allowed: Callable[[float], bool] = lambda _: True) -> tuple[float, str]:
        """Gives the value once it is rounded, and its text. That has no exponent, which firmware often cannot read."""
        sent = value if self.scale == 1 and not self.derived else float(f"{value * self.scale:.15g}")
        if self.decimals is not None:
            near = (round(sent + side * 10.0**-self.decimals, self.decimals) for side in (0, -1, 1))
            # Looking halfway keeps it from crossing a gap, which would switch a device off or on.
            fitting = (each for each in near if allowed(each / self.scale) and allowed((each / self.scale + value) / 2))
            sent = next(fitting, sent)
        for word, meant in self.words.items():
            if min(abs(meant - value), abs(meant - sent / self.scale)) < 1e-6:
                return meant, word
        return sent / self.scale + 0.0, np.format_float_positional(sent + 0.0, trim="-")


def _clean(value: float, x: Vector, bounds: Matrix, columns: Indices | int) -> float:
    """Without `decimals`, a device would get all of the solver's noise. A plan that is tiny throughout is meant so."""
    size = min(np.abs(bounds[:, columns]).max(initial=0), np.abs(x).max())
    return float(denoised(value, noise_of(float(size))))
