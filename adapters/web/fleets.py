"""Fleets as the page shows them: which units are out or short, and one unit's own plan."""

from itertools import islice
from typing import Any

from streamdmo.control.report import Report
from streamdmo.model.fleets import fleet_of, split_label

from . import plans

MOST_LISTED = 24  # units that are out, and units that are short


def fleets(report: Report | None) -> list[dict[str, Any]]:
    if not report:
        return []
    known = report.environment.definition.fleets
    out, short = ({name: dict[int, str]() for name in known} for _ in range(2))
    for label, word in report.unavailable.items():
        name, unit = split_label(label)
        if fleet := fleet_of(name + ".", known):
            out[fleet] |= dict.fromkeys(range(known[fleet].units) if unit is None else [unit], word)
    for label in report.faults if report.decision else ():
        name, _, index = label.partition("[")
        if index and (fleet := fleet_of(name, known)):  # the unit is the last axis
            short[fleet].setdefault(int(index[:-1].split(",")[-1]), name.removeprefix(fleet + "."))
    return [
        {"name": name, "units": each.units, "out": _some(out[name]), "short": _some(short[name])}
        for name, each in known.items()
    ]


def _some(units: dict[int, str]) -> dict[str, Any]:
    return {"count": len(units), "units": list(islice(sorted(units.items()), MOST_LISTED))}


def unit_plan(report: Report, fleet: str, unit: int) -> dict[str, Any]:
    """Gives its share of the fleet's own values, and of the inputs that have one for each of as many units."""
    definition, (inputs, chosen) = report.environment.definition, plans.inputs_and_decision(report)
    lines, figures = [], []
    for each in inputs + chosen:
        timed, shape = definition.time_axis(each.name, each.value.shape), each.value.shape
        is_own = each.section == "parameters" or fleet_of(each.name, [fleet])
        if not is_own or shape[-1:] != (definition.fleets[fleet].units,) or timed == len(shape) - 1:
            continue
        if timed is not None:
            line = plans.compact(plans.rows_of(each.value, timed)[unit])
            lines.append({"section": each.section, "name": each.name, "line": line})
        elif len(shape) == 1:
            measure = definition.units.get(f"{each.section}.{each.name}", "")
            figures.append({"name": each.name, "value": float(each.value[unit]), "unit": measure})
    return {"name": f"{fleet}[{unit}]", "lines": lines, "figures": figures}
