"""What a backtest's objectives came to."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from streamdmo.control.journal import Savings
from streamdmo.model.definition import Definition

from .loop import Loop


class Totals(NamedTuple):
    hours: float
    amounts: Mapping[str, list[float]]  # by objective: as carried out, and for the baseline; both minimized

    @classmethod
    def of(cls, savings: Savings) -> "Totals":
        return cls(savings.hours, savings.totals["run"])


def realized(definition: Definition, loop: Loop) -> Iterator[str]:
    """Those that --total asks for."""
    left_out = f", leaving out {loop.undecided} with no current decision" if loop.undecided else ""
    for name, total in loop.totals.items():
        amount = f"{total:.10g} {definition.units.get(f'objectives.{name}', '')}".strip()
        yield f"realized {name}: {amount} in {loop.decided} {'slots' if definition.horizon else 'rows'}{left_out}"


def totals(definition: Definition, own: Totals, foresight: Totals | None) -> Iterator[str]:
    for name, (actual, baseline) in own.amounts.items():
        sign, unit = -1 if definition.objectives[name].maximize else 1, definition.units.get(f"objectives.{name}", "")
        parts = [f"{sign * actual:.6g} {unit}".strip() + " as carried out", f"{sign * baseline:.6g} for the baseline"]
        if foresight and name in foresight.amounts:
            span = "" if abs(foresight.hours - own.hours) < 1e-6 else f" in {foresight.hours:.6g} h"
            parts.append(f"{sign * foresight.amounts[name][0]:.6g} with perfect foresight{span}")
        yield f"{name} in {own.hours:.6g} h: {', '.join(parts)}"
