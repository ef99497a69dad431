"""Made-up but believable days of a grid and a home, in half hours from a Monday's midnight."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

import numpy as np

from streamdmo.arrays import Vector
from streamdmo.forecast.timeline import Timeline
from streamdmo.model.horizon import DAY, HOUR

START, STEP, DAYS = datetime(2026, 3, 23, tzinfo=UTC).timestamp(), 1800, 14
FIRST_HOUR = 16  # of a demo: the next day's prices have just come


class Days(NamedTuple):
    demand: Vector  # the grid's, from 0 at its lowest to 1 at its highest
    price: Vector  # wholesale, for each kWh
    carbon: Vector  # kg for each kWh
    load: Vector  # the home's, in kW
    sun: Vector  # kW for each kW of panels
    celsius: Vector


class FastClock:
    """It moves on a step with each reading."""

    def __init__(self, step: int) -> None:
        self._now, self._step = START + FIRST_HOUR * HOUR, step

    def __call__(self) -> float:
        return self._now

    def advance(self) -> None:
        self._now += self._step


@cache
def made_up(seed: int = 1) -> Days:
    """Prices follow the demand that wind and sun leave, so they peak on still evenings and dip below zero in gales."""
    rng, hour = np.random.default_rng(seed), np.arange(48 * DAYS) / 2 % 24

    def weather(hours: float) -> Vector:
        """From 0 to 1, and changing over about so long."""
        knots = np.arange(0, len(hour) + 2 * hours, 2 * hours)
        return np.interp(np.arange(len(hour)), knots, rng.permutation(len(knots)) / (len(knots) - 1))

    def peak(at: float, width: float) -> Vector:
        return np.exp(-(((hour - at) / width) ** 2))

    demand = 0.5 * peak(13, 7) + 0.3 * peak(8, 2) + 0.55 * peak(18.5, 2.5) + 0.15 * weather(12)
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12.5), 0) * (0.1 + 0.55 * weather(18) + 0.2 * weather(1))
    left = demand - 0.6 * weather(30) ** 2 - 0.45 * sun + 0.2
    price = 0.04 + 0.17 * left + 0.9 * np.maximum(left - 0.75, 0) + 0.35 * np.minimum(left, 0) + 0.03 * weather(1)
    appliances = rng.uniform(0.8, 3, len(hour)) * (rng.random(len(hour)) < 0.02 + 0.25 * peak(19, 3))
    return Days(
        (demand - demand.min()) / np.ptp(demand),
        price.round(5),
        np.maximum(0.07 + 0.16 * left + 0.09 * weather(5), 0.02).round(3),
        (0.25 + 0.4 * peak(7.5, 1) + 0.7 * peak(19, 2.5) + 0.2 * weather(1) + appliances).round(3),
        sun.round(3),
        (3 + 8 * weather(36) + 4 * np.cos((hour - 15) * np.pi / 12)).round(1),
    )


def at(values: Vector, unix: float) -> float:
    """The days repeat."""
    return float(values[int((unix - START) // STEP) % len(values)])


def iso(unix: float) -> str:
    return datetime.fromtimestamp(unix, UTC).isoformat()


def days_before(now: float, step: int, reading: Callable[[float], float]) -> Timeline:
    """A meter's past, but not the days that are about to come round again."""
    edges = np.arange(-(DAYS - 2) * DAY, 1, step, dtype=float) + now // step * step
    return Timeline(edges, np.array([reading(edge) for edge in edges[:-1]]))
