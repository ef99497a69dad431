"""The demo's depot. Vans come without notice and with needs of their own, and now and then a charger trips."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import orjson

from streamdmo.model.horizon import DAY, HOUR

from .days import FastClock, at, iso, made_up
from .feeds import Reading

STEP, BAYS = 1800, 20
EVENING = range(15, 23)  # the hours in which most vans come back
ARRIVES, ARRIVES_AT_OTHER_TIMES, TRIPS, IS_MENDED = 0.25, 0.01, 0.003, 0.2  # chances for a bay, in a slot


@dataclass
class Bay:
    van: int = 0
    wanted: float = 0.0
    got: float = 0.0
    leaves: float = 0.0
    is_ready: bool = True
    power: float = 0.0


class Depot:
    topics = tuple(f"bays/{index}/kw" for index in range(BAYS))

    def __init__(self) -> None:
        self.bays = [Bay() for _ in range(BAYS)]
        self.served: list[float] = []  # for each van that has left, the share that it got
        self._rng, self._plates = np.random.default_rng(0), count(4711)

    def answer(self, topic: str, payload: bytes) -> dict[str, Any]:
        self.bays[self.topics.index(topic)].power = orjson.loads(payload)
        return {}

    def run_until(self, slot: float) -> None:
        rng, chance = self._rng, ARRIVES if slot % DAY // HOUR in EVENING else ARRIVES_AT_OTHER_TIMES
        for bay in self.bays:
            bay.got = min(bay.got + bay.is_ready * bay.power * STEP / HOUR, bay.wanted)
            bay.is_ready = rng.random() > TRIPS if bay.is_ready else rng.random() < IS_MENDED
            if bay.van and slot >= bay.leaves:
                self.served.append(bay.got / bay.wanted)
                bay.van, bay.wanted, bay.got = 0, 0.0, 0.0
            elif not bay.van and rng.random() < chance:
                bay.van, bay.wanted = next(self._plates), round(rng.uniform(20, 70), 1)
                bay.leaves = slot + STEP * int(rng.integers(16, 28))


def depot_feed(
    decision: Callable[[], Mapping[str, Any]], fast: FastClock | None, depot: Depot | None = None
) -> Iterator[Reading]:
    """`decision` gives the latest such message. Without a fast clock the days are laid over the real time."""
    clock, depot, last, told = fast or time.time, depot or Depot(), None, dict[str, Any]()
    while True:
        slot = clock() // STEP * STEP
        if slot != last:
            depot.run_until(slot)
        hours = slot // DAY * DAY + HOUR * np.arange(48)
        news: dict[str, Any] = {"tariff": {iso(each): round(at(made_up().price, each), 4) for each in hours}}
        for index, bay in enumerate(depot.bays):
            leaves = iso(bay.leaves) if bay.van else "00:00"
            news[f"bays/{index}/status"] = {"van": bay.van, "kwh": bay.wanted, "leaves": leaves, "ready": bay.is_ready}
        told = told if decision().get("choice") else {}  # a daemon may start after the feed
        summary = f"{sum(bool(bay.van) for bay in depot.bays):2} vans"
        if depot.served:
            summary += f", {len(depot.served)} left with {np.mean(depot.served):.0%}, the worst {min(depot.served):.0%}"
        yield Reading(iso(slot), summary, {}, {topic: each for topic, each in news.items() if told.get(topic) != each})
        last, told = slot, news
        if fast:
            fast.advance()
