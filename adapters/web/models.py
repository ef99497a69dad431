"""The model as the page draws it: each measured state's predictions beside its readings, and the fitted constants."""

from itertools import islice
from typing import Any

from streamdmo.control.report import Report
from streamdmo.estimation import owner_of
from streamdmo.model.fleets import split_label

MOST_STATES, MOST_CONSTANTS = 8, 24


def model(report: Report | None) -> dict[str, Any]:
    if not report:
        return {"states": [], "fitted": []}
    definition, misses = report.environment.definition, report.mispredicted
    compared = sorted(report.environment.findings.comparisons.items(), key=lambda each: owner_of(each[0]) not in misses)
    states = [
        {
            "name": name,
            "unit": definition.units.get(f"derived.{split_label(name)[0]}", ""),
            "predicted": [each.predicted for each in slots],
            "read": [each.reading for each in slots],
            "miss": misses.get(owner_of(name)),
        }
        for name, slots in compared[:MOST_STATES]
    ]
    fitted = [
        {
            "name": name,
            "value": value,
            "guess": definition.fitted[split_label(name)[0]],
            "unit": definition.units.get(f"constants.{split_label(name)[0]}", ""),
        }
        for name, value in islice(report.fitted.items(), MOST_CONSTANTS)
    ]
    return {"states": states, "fitted": fitted}
