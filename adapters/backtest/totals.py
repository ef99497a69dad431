"""What a backtest's objectives came to."""

from collections.abc import Iterator

from streamdmo.control.savings import Savings
from streamdmo.model.definition import Definition


def totals(definition: Definition, own: Savings, foresight: Savings | None) -> Iterator[str]:
    for name, (realized, baseline) in own.totals["run"].items():
        sign, unit = -1 if definition.objectives[name].maximize else 1, definition.units.get(f"objectives.{name}", "")
        parts = [f"{sign * realized:.6g} {unit}".strip() + " as carried out", f"{sign * baseline:.6g} for the baseline"]
        if foresight and name in foresight.totals["run"]:
            span = "" if abs(foresight.hours - own.hours) < 1e-6 else f" in {foresight.hours:.6g} h"
            parts.append(f"{sign * foresight.totals['run'][name][0]:.6g} with perfect foresight{span}")
        yield f"{name} in {own.hours:.6g} h: {', '.join(parts)}"
