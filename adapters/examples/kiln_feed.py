"""The demo's kiln. It is not its model: its constants differ, its elements lag, and its door is sometimes open."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import orjson

from streamdmo.model.horizon import HOUR

from .days import FastClock, iso
from .feeds import Reading

STEP = 300
CURVE = (0, 2, 3, 5, 6.5, 9, 12), (400, 600, 600, 1000, 1000, 650, 400)  # hours and degrees; then it starts again
CAPACITY, WALLS, GLOW, CONTACT, LOAD = 0.035, 0.008, 3.5, 0.08, 0.025
ELEMENT_HOURS, DOOR_KW = 0.02, 4.0
SUBSTEPS = 60


class Kiln:
    topics = ("kiln/kw",)

    def __init__(self) -> None:
        self.air = self.ware = float(CURVE[1][0])
        self._setpoint = self._heat = 0.0

    def answer(self, topic: str, payload: bytes) -> dict[str, Any]:
        self._setpoint = orjson.loads(payload)
        return {}

    def run(self, is_open: bool) -> None:
        hours = STEP / HOUR / SUBSTEPS
        for _ in range(SUBSTEPS):
            into_ware = CONTACT * (self.air - self.ware)
            loss = WALLS * (self.air - 20) + GLOW * ((self.air + 273) / 1000) ** 4 + DOOR_KW * is_open
            self._heat += hours * (self._setpoint - self._heat) / ELEMENT_HOURS
            self.air += hours * (self._heat - loss - into_ware) / CAPACITY
            self.ware += hours * into_ware / LOAD


def kiln_feed(
    decision: Callable[[], Mapping[str, Any]], fast: FastClock | None, kiln: Kiln | None = None
) -> Iterator[Reading]:
    """`decision` gives the latest such message. Without a fast clock the firing takes its real time."""
    clock, rng, last = fast or time.time, np.random.default_rng(0), None
    kiln, began, error = kiln or Kiln(), clock() // STEP * STEP, 0.0

    def wanted(unix: float) -> float:
        return float(np.interp((unix - began) / HOUR % CURVE[0][-1], *CURVE))

    while True:
        slot = clock() // STEP * STEP
        is_open = (slot - began) // STEP % 100 in range(70, 74)
        if last not in (None, slot):
            kiln.run(is_open)
            error = 0.4 * rng.normal()
        sensors: dict[str, Any] = {"kiln/celsius": round(kiln.air + error, 1)}
        if not decision().get("choice") or (slot != last and not slot % HOUR):  # a daemon may start after the feed
            starts = slot + STEP * np.arange(60)
            sensors["kiln/curve"] = [{"from": iso(start), "celsius": wanted(start + STEP)} for start in starts]
        fitted = ", ".join(f"{name} {value:.3g}" for name, value in decision().get("fitted", {}).items())
        summary = f"ware {kiln.ware:4.0f} °C for {wanted(slot):4.0f}{', door open' * is_open}  {fitted}"
        yield Reading(iso(slot), summary, {}, sensors)
        last = slot
        if fast:
            fast.advance()
