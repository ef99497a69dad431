"""The world around the demo's water network: a tariff, a town that draws water, and tanks that follow the pumps."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from streamdmo.forecast.timeline import Timeline
from streamdmo.model.horizon import HOUR

from .days import FastClock, at, days_before, iso, made_up
from .feeds import Reading

FEE = 0.09  # for each kWh, beside the wholesale price
AT_FIRST = (900.0, 350.0, 450.0, 250.0)  # cubic metres in each tank


def water_feed(decision: Callable[[], Mapping[str, Any]], fast: FastClock | None) -> Iterator[Reading]:
    """`decision` gives the latest such message. Without a fast clock the days are laid over the real time."""
    clock, levels, last = fast or time.time, AT_FIRST, None
    while True:
        slot, plan = clock() // HOUR * HOUR, decision()
        if last not in (None, slot) and plan.get("choice"):
            levels = plan["derived"]["tanks.level"][0]
        sensors: dict[str, Any] = {f"tanks/{tank}/m3": round(level, 1) for tank, level in enumerate(levels)}
        sensors["town/flow"] = round(_demand(slot))
        if slot != last or not plan.get("choice"):  # a daemon may start after the feed
            hours = slot + HOUR * np.arange(25)
            sensors["tariff"] = {iso(hour): round(at(made_up().price, hour) + FEE, 4) for hour in hours}
        yield Reading(iso(slot), f"demand {_demand(slot):3.0f} m³/h, stored {sum(levels):4.0f} m³", {}, sensors)
        last = slot
        if fast:
            fast.advance()


def water_history(now: float) -> dict[str, Timeline]:
    return {"demand": days_before(now, HOUR, _demand)}


def _demand(unix: float) -> float:
    """People draw water when they draw power, and more of it on warm days."""
    return 70 + 260 * at(made_up().demand, unix) + 4 * at(made_up().celsius, unix)
