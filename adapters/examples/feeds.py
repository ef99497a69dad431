"""The bundled recordings of Great Britain's grid, as events for the bundled problems."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

FOLDER = Path(__file__).parent
NOTICES = (
    "Supported by National Energy SO Open Data. Contains BMRS data © Elexon Limited copyright and database right 2026."
)


class Reading(NamedTuple):
    time: str
    summary: str
    parameters: dict[str, Any]
    sensors: dict[str, Any] = {}  # payloads by topic, which go first


def table(name: str) -> list[dict[str, str]]:
    with (FOLDER / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def dispatch_feed() -> list[Reading]:
    """National demand, scaled to what six generators can meet. The market price sets the two gas units' fuel price."""
    rows = table("gb_grid_30min.csv")
    megawatts = [float(row["demand_mw"]) for row in rows]
    demands = np.interp(megawatts, (min(megawatts), max(megawatts)), (1.6, 3.6)).round(4).tolist()
    readings = []
    for row, demand in zip(rows, demands, strict=True):
        gas = round(min(max(float(row["system_price_gbp_mwh"]) / 200, 0.7), 1.3), 3)
        parameters = {"demand": demand, "fuel_price": [1.0, 1.0, gas, 1.0, gas, 1.0]}
        readings.append(Reading(row["timestamp"], f"demand {demand:.3f}, gas x{gas:.2f}", parameters))
    return readings


def battery_feed() -> list[Reading]:
    """The next 24 hours of price and carbon intensity, moving on an hour at a time."""
    prices = np.array([float(row["system_price_gbp_mwh"]) / 1000 for row in table("gb_grid_30min.csv")])
    hours, hourly = table("gb_carbon_60min.csv"), prices.reshape(-1, 2).mean(axis=1).round(6).tolist()
    readings = []
    for start in range(len(hours) - 23):
        price, day = hourly[start : start + 24], hours[start : start + 24]
        parameters = {"price": price, "intensity": [float(hour["carbon_kg_kwh"]) for hour in day]}
        readings.append(Reading(day[0]["timestamp"], f"price {min(price):.2f} to {max(price):.2f}", parameters))
    return readings


FEEDS = {"dispatch": dispatch_feed, "battery": battery_feed}
