"""The world around the demo's home: tariffs, forecasts, and the readings of its plant."""

import time
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

from streamdmo.forecast.timeline import Timeline
from streamdmo.model.horizon import DAY, HOUR

from .days import FastClock, at, days_before, iso, made_up
from .feeds import Reading
from .home_devices import HomeDevices

ZONE = ZoneInfo("Europe/London")
STEP = 900
FEE = 12.0  # pence for each kWh that is bought
PANELS = 4.0  # kW
LEAVES, WASHED, PRICES_COME = 7, 15, 16  # hours of the day


def home_feed(
    decision: Callable[[], Mapping[str, Any]], fast: FastClock | None, devices: HomeDevices | None = None
) -> Iterator[Reading]:
    """`decision` gives the latest such message. Without a fast clock the days are laid over the real time."""
    clock = fast or time.time
    devices, last = devices or HomeDevices(), None
    while True:
        slot = clock() // STEP * STEP
        local, plan = datetime.fromtimestamp(slot, ZONE), decision()
        if last not in (None, slot):
            devices.run(STEP / HOUR, local.hour, at(made_up().celsius, slot - STEP))
        hour = local.hour if slot != last and not local.minute else None  # that has just begun
        sensors: dict[str, Any] = {
            "battery/energy": round(devices.stored, 3),
            "room/temperature": round(devices.indoors, 2),
        }
        sensors |= {"house/watts": round(1000 * _load(slot)), **devices.readings}
        is_lacking = last is None or not plan.get("choice")  # as for a daemon that has started after the feed
        sensors |= {"car/leaves": f"{LEAVES:02}:00", "washer/done_by": f"{WASHED:02}:00"} if is_lacking else {}
        sensors |= _tariffs(slot) if is_lacking or hour == PRICES_COME else {}
        sensors |= _forecasts(slot) if is_lacking or hour in (0, 6, 12, 18) else {}
        summary = f"battery {devices.stored:4.1f} kWh, room {devices.indoors:.1f} °C"
        summary += "".join(f", {name} {word}" for name, word in plan.get("unavailable", {}).items())
        yield Reading(local.isoformat(), summary, {}, sensors)
        last = slot
        if fast:
            fast.advance()


def home_history(now: float) -> dict[str, Timeline]:
    return {"load": days_before(now, STEP, _load)}


def _load(unix: float) -> float:
    return at(made_up().load, unix) - PANELS * at(made_up().sun, unix)


def _tariffs(now: float) -> dict[str, Any]:
    """Today's and tomorrow's half hours, the newest first, as a supplier sends them."""
    halves, price = range(int(now // DAY * DAY), int(now // DAY + 2) * DAY, HOUR // 2)[::-1], made_up().price

    def rate(start: int) -> dict[str, Any]:
        pence = round(100 * at(price, start) + FEE, 3)
        return {"valid_from": iso(start), "valid_to": iso(start + HOUR // 2), "value_inc_vat": pence}

    return {"tariff/import": {"results": [rate(start) for start in halves]}}


def _forecasts(now: float) -> dict[str, Any]:
    """In the shapes that a grid operator and a weather service use."""
    hours, days = range(int(now // HOUR * HOUR), int(now) + 36 * HOUR, HOUR), made_up()
    offset = datetime.fromtimestamp(now, ZONE).utcoffset() or timedelta()
    local = [f"{datetime.fromtimestamp(hour, timezone(offset)):%Y-%m-%dT%H:%M}" for hour in hours]
    weather = {"time": local, "temperature_2m": [at(days.celsius, hour) for hour in hours]}
    return {
        "grid/carbon": [{"from": iso(hour), "kg_per_kwh": at(days.carbon, hour)} for hour in hours],
        "weather": {"utc_offset_seconds": offset.total_seconds(), "hourly": weather},
    }
