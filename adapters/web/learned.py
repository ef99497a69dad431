"""Each learned forecast as the page draws it: the last day beside its forecast, and the horizon with its spread."""

from typing import Any

import numpy as np

from streamdmo.control.inputs import Environment

SPREAD = (10, 90)  # percentiles of the scenarios
MOST_METERS, MOST_POINTS = 12, 600


def learned(environment: Environment) -> list[dict[str, Any]]:
    if not (slots := environment.slots):
        return []
    drawn, scenarios = [], environment.scenarios
    for name in list(scenarios)[:MOST_METERS]:
        meter, central = environment.meters[name], np.ravel(environment.parameters[name])[:MOST_POINTS]
        day = meter.grid.number(slots.start) + np.arange(-meter.grid.per_day, 0)
        rows = scenarios[name][:, :MOST_POINTS]
        lines = {"read": meter.means(day), "foretold": meter.forecasts(day), "central": central}
        lines["spread"] = np.percentile(rows, SPREAD, axis=0) if len(rows) > 1 else np.array([central, central])
        drawn.append(
            {key: np.ascontiguousarray(line, np.float32) for key, line in lines.items()}
            | {"name": name, "unit": environment.definition.units.get(f"parameters.{name}", "")}
            | {"cell": meter.grid.cell, "step": slots.step, "errors": meter.errors(slots.start)}
        )
    return drawn
