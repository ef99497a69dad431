"""One device's setpoint as text."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Matrix, Vector
from ..model.definition import Definition
from ..model.domains import in_gaps

ROUNDING = 1e-9


class Setpoint(NamedTuple):
    value: float  # in the problem's units, as it is rounded for the device
    payload: bytes
    is_fallback: bool = False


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

    def payload(
        self, x: Vector, definition: Definition, bounds: Matrix | None = None, derived: Mapping[str, Array] = {}
    ) -> bytes | None:
        """Rounding never takes a variable out of its bounds or into a gap. None if there is no number to send."""
        if self.derived:
            values = np.ravel(derived.get(self.derived, ()))
            known = self.column < len(values) and np.isfinite(values[self.column])
            return self.text(float(values[self.column])) if known else None
        lower, upper = (definition.bounds if bounds is None else bounds)[:, self.column]

        def allowed(value: float) -> bool:
            trial = x.copy()
            for each in (value, value * (1 + ROUNDING), value * (1 - ROUNDING)) if self.scale != 1 else (value,):
                trial[self.column] = each
                if lower <= each <= upper and not in_gaps(trial, definition.pieces)[self.column]:
                    return True
            return False

        return self.text(float(x[self.column]), allowed)

    def meaning(self, payload: bytes) -> float:
        """The value, in the problem's units, that one of its payloads stands for."""
        before, *rest = self.template.split("{value}")
        text = payload.decode()[len(before) :]
        text = text[: (len(text) - len("".join(rest))) // len(rest)] if rest else "nan"
        return self.words[text] if text in self.words else float(text) / self.scale

    def text(self, value: float, allowed: Callable[[float], bool] = lambda _: True) -> bytes:
        """A number has no exponent, which firmware often cannot read. The template is never evaluated."""
        sent = value if self.scale == 1 else float(f"{value * self.scale:.15g}")
        if self.decimals is not None:
            near = (round(sent + side * 10.0**-self.decimals, self.decimals) for side in (0, -1, 1))
            # Looking halfway keeps it from crossing a gap, which would switch a device off or on.
            fitting = (each for each in near if allowed(each / self.scale) and allowed((each / self.scale + value) / 2))
            sent = next(fitting, sent)
        words = (
            word for word, meant in self.words.items() if min(abs(meant - value), abs(meant - sent / self.scale)) < 1e-6
        )
        return self.template.replace("{value}", next(words, np.format_float_positional(sent + 0.0, trim="-"))).encode()


def fallbacks(devices: Mapping[str, Device]) -> dict[str, Setpoint]:
    payloads = {topic: each.text(each.fallback) for topic, each in devices.items() if each.fallback is not None}
    return {topic: Setpoint(devices[topic].meaning(text), text, is_fallback=True) for topic, text in payloads.items()}


def setpoints(
    devices: Mapping[str, Device], x: Vector, definition: Definition, bounds: Matrix, derived: Mapping[str, Array]
) -> dict[str, Setpoint]:
    """A device whose value is not a number gets its fallback."""
    payloads = {topic: each.payload(x, definition, bounds, derived) for topic, each in devices.items()}
    found = {
        topic: Setpoint(devices[topic].meaning(text), text) for topic, text in payloads.items() if text is not None
    }
    return fallbacks({topic: each for topic, each in devices.items() if topic not in found}) | found
