"""Made-up days, as events for the bundled problems."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .days import START, STEP, iso, made_up

FOLDER = Path(__file__).parent


class Reading(NamedTuple):
    time: str
    summary: str
    parameters: dict[str, Any]
    sensors: dict[str, Any] = {}  # payloads by topic, which go first


def dispatch_feed() -> list[Reading]:
    """A demand that six generators can meet. The market price sets the two gas units' fuel price."""
    days, readings = made_up(), []
    demands, prices = (1.6 + 2 * days.demand).round(4), np.clip(days.price / 0.15, 0.7, 1.3).round(3)
    for row, (demand, gas) in enumerate(zip(demands.tolist(), prices.tolist(), strict=True)):
        parameters = {"demand": demand, "fuel_price": [1.0, 1.0, gas, 1.0, gas, 1.0]}
        readings.append(Reading(iso(START + STEP * row), f"demand {demand:.3f}, gas x{gas:.2f}", parameters))
    return readings


def battery_feed() -> list[Reading]:
    """The next 24 hours of price and carbon intensity, moving on an hour at a time."""
    days, readings = made_up(), []
    prices, carbon = (each.reshape(-1, 2).mean(axis=1).round(6).tolist() for each in (days.price, days.carbon))
    for hour in range(len(prices) - 23):
        price = prices[hour : hour + 24]
        parameters = {"price": price, "intensity": carbon[hour : hour + 24]}
        readings.append(Reading(iso(START + 3600 * hour), f"price {min(price):.2f} to {max(price):.2f}", parameters))
    return readings


FEEDS = {"dispatch": dispatch_feed, "battery": battery_feed}
