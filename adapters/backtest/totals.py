"""What a backtest's objectives came to, in words."""

from collections.abc import Iterator

from streamdmo.control.journal import Totals, realization_of
from streamdmo.model.definition import Definition

from .job import Outcome

UNKNOWN = "in which an input was missing or stale"


def own_totals(definition: Definition, outcome: Outcome, slots: int) -> Iterator[str]:
    """Gives those that --total asks for."""
    counted, kind = round(outcome.slots_in_own, 2), "slots" if definition.horizon else "rows"
    left_out = f", leaving out {slots - counted:g} {UNKNOWN}" if slots - counted >= 0.01 else ""
    for name, total in outcome.own_totals.items():
        amount = f"{total:.10g} {definition.units.get(f'objectives.{name}', '')}".strip()
        yield f"realized {name}: {amount} in {counted:.10g} {kind}{left_out}"


def totals(definition: Definition, outcome: Outcome, foresight: Totals | None) -> Iterator[str]:
    own = outcome.totals
    for name, objective in definition.objectives.items():
        caveats = outcome.caveats.get(name, ())
        if name in own.amounts:
            sign, unit = -1 if objective.maximize else 1, definition.units.get(f"objectives.{name}", "")
            actual, baseline = (sign * each + 0.0 for each in own.amounts[name])
            figures = f"{actual:.6g} {unit}".strip() + f" as carried out, {baseline:.6g} for the baseline"
            if foresight and name in foresight.amounts:
                span = "" if abs(foresight.hours - own.hours) < 1e-6 else f" in {foresight.hours:.6g} h"
                figures += f", {sign * foresight.amounts[name][0]:.6g} with perfect foresight{span}"
            yield f"{name} in {own.hours:.6g} h: {'; '.join([figures, *caveats])}"
        elif caveats:
            yield f"{name}: {'; '.join(caveats)}"
    if own.uncounted > 1e-6 and realization_of(definition).terms:
        yield f"These figures leave out {own.uncounted:.6g} h {UNKNOWN}, or of which a meter told nothing."
