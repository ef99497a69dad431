"""The world around the demo's home: tariffs, forecasts, and a plant that does what the plan's first step says."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from streamdmo.model.horizon import DAY, HOUR

from .feeds import Reading, table

ZONE = ZoneInfo("Europe/London")
STEP = 900
RECORDED_FROM, RECORDED_DAYS = datetime(2022, 3, 21, tzinfo=UTC).timestamp(), 13  # after which the records repeat
FEE = 12.0  # pence for each kWh that is bought
PANELS, TRIP = 4.0, 18.0  # kW, and kWh a day
LEAVES, PRICES_COME = 7, 16  # hours of the day


class FastClock:
    """It moves on a step with each reading."""

    def __init__(self) -> None:
        self._now = RECORDED_FROM + PRICES_COME * HOUR

    def __call__(self) -> float:
        return self._now

    def advance(self) -> None:
        self._now += STEP


def home_feed(decision: Callable[[], Mapping[str, Any]], fast: FastClock | None) -> Iterator[Reading]:
    """`decision` gives the latest such message. Without a fast clock the records are laid over the real time."""
    records, clock = Records(), fast or time.time
    stored, indoors, trip, last = 5.0, 21.0, TRIP, None
    while True:
        slot = clock() // STEP * STEP
        local, plan = datetime.fromtimestamp(slot, ZONE), decision()
        if last not in (None, slot) and plan.get("choice"):
            stored, indoors = plan["derived"]["level"][0], plan["derived"]["room"][0]
            trip = max(trip - plan["variables"]["car"][0] * STEP / HOUR, 0)
        hour = local.hour if slot != last and not local.minute else None  # that has just begun
        trip = TRIP if hour == LEAVES else trip
        sensors: dict[str, Any] = {"battery/energy": round(stored, 3), "room/temperature": round(indoors, 3)}
        sensors |= {"car/leaves": f"{LEAVES:02}:00"} if last is None else {}
        sensors |= records.tariffs(slot) if last is None or hour == PRICES_COME else {}
        sensors |= records.forecasts(slot) if last is None or hour in (0, 6, 12, 18) else {}
        summary = f"battery {abs(stored):4.1f} kWh, room {indoors:.1f} °C"
        yield Reading(local.isoformat(), summary, {"trip": math.floor(1000 * trip) / 1000}, sensors)
        last = slot
        if fast:
            fast.advance()


class Records:
    """Payloads in the shapes that a supplier, a grid operator and a weather service use."""

    def __init__(self) -> None:
        self._pence = [float(row["system_price_gbp_mwh"]) / 10 for row in table("gb_grid_30min.csv")]
        self._carbon = [float(row["carbon_kg_kwh"]) for row in table("gb_carbon_60min.csv")]
        homes = table("home_60min.csv")
        self._load = [float(row["load_kwh"]) - PANELS * float(row["pv_w_per_kw"]) / 1000 for row in homes]

    def tariffs(self, now: float) -> dict[str, Any]:
        """Today's and tomorrow's half hours, the newest first."""
        halves = range(int(now // DAY * DAY), int(now // DAY + 2) * DAY, HOUR // 2)[::-1]

        def rates(fee: float) -> dict[str, Any]:
            return {
                "results": [
                    {
                        "valid_from": _iso(at),
                        "valid_to": _iso(at + HOUR // 2),
                        "value_inc_vat": _at(self._pence, at, HOUR // 2) + fee,
                    }
                    for at in halves
                ]
            }

        return {"tariff/import": rates(FEE), "tariff/export": rates(0)}

    def forecasts(self, now: float) -> dict[str, Any]:
        hours = range(int(now // HOUR * HOUR), int(now) + 36 * HOUR, HOUR)
        celsius = [round(7 + 4 * math.cos(2 * math.pi * (at / HOUR - 15) / 24), 1) for at in hours]
        return {
            "grid/carbon": [{"from": _iso(at), "kg_per_kwh": _at(self._carbon, at, HOUR)} for at in hours],
            "house/forecast": {_iso(at): round(_at(self._load, at, HOUR), 3) for at in hours},
            "weather": {"hourly": {"time": list(map(_iso, hours)), "temperature_2m": celsius}},
        }


def _at(values: list[float], unix: float, step: int) -> float:
    return values[int((unix - RECORDED_FROM) % (RECORDED_DAYS * DAY) // step)]


def _iso(unix: float) -> str:
    return datetime.fromtimestamp(unix, UTC).isoformat()
