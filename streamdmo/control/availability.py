"""Which devices the plan cannot count on. The first that fits:

disabled          its `enabled` is false
waiting, stale    it is of an optional part, and an input that only that part reads is so
not following     its `actual` has parted from its setpoint
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..model.fleets import split_label, unit_label
from .devices import Follower, Setpoint
from .inputs import Environment, Plant
from .pinning import Pin, Pinning

DISABLED, WAITING, STALE, NOT_FOLLOWING = WORDS = "disabled", "waiting", "stale", "not following"


def losable(plant: Plant) -> list[str]:
    """Gives the names that can be unavailable."""
    return sorted({*plant.optional, *(each.name for each in plant.devices.values() if each.enabled or each.actual)})


def _in_order(name: str) -> tuple[str, int]:
    whole, unit = split_label(name)
    return whole, -1 if unit is None else unit


class ReadBack(NamedTuple):
    setpoint: float | None  # the present one, or the last that it took if it is left alone
    actual: float | None


class Outlook(NamedTuple):
    """One environment as it is planned for."""

    environment: Environment
    wished: Environment | None = None  # the same if the devices that are not following would, if there are any
    wishing: frozenset[str] = frozenset()  # their topics
    resting: frozenset[str] = frozenset()  # the topics of those that get their fallback


class Availability:
    """`sent` gives the value that a device last took, by its topic."""

    def __init__(self, plant: Plant, sent: Callable[[str], float | None], saved: Mapping[str, float]) -> None:
        self._plant, self._sent, self._pinning = plant, sent, Pinning(plant)
        self._followers = {on: Follower(each, saved.get(on)) for on, each in plant.devices.items() if each.actual}
        self._actuals: Mapping[str, float] = {}
        self._next_expiry = math.inf

    @property
    def review_at(self) -> float:
        """When time alone changes what is available."""
        return min([self._next_expiry, *(each.review_at for each in self._followers.values())])

    def read_back(self, setpoints: Mapping[str, Setpoint]) -> dict[str, ReadBack]:
        """Gives both values by the device's name. A report is made before the broker has taken its setpoints."""
        asked = {on: setpoints[on].value if on in setpoints else self._sent(on) for on in self._followers}
        return {self._plant.devices[on].name: ReadBack(each, self._actuals.get(on)) for on, each in asked.items()}

    def compare(self, now: float) -> bool:
        """Compares each device with what it has been sent, and tells whether a verdict has changed."""
        before = self.export().keys()
        for topic, follower in self._followers.items():
            follower.observe(self._actuals.get(topic), self._sent(topic), now)
        return before != self.export().keys()

    def outlook(self, environment: Environment, now: float) -> Outlook:
        plant, devices = self._plant, self._plant.devices
        if not plant.can_lose_devices:
            return Outlook(environment)
        expiries = (at for name, at in environment.expiries.items() if name in environment.spared)
        self._next_expiry = min([environment.next_element_expiry(now), *(at for at in expiries if at > now)])
        parts = self._parts_out(environment, now)
        words = {
            on: parts[part] for on in (devices if parts else ()) for part in self._pinning.owners[on] if part in parts
        }
        of_parts = set(words)
        words |= dict.fromkeys(environment.switched_off, DISABLED)
        self._actuals = environment.actuals(devices, now)
        for topic in words.keys() & self._followers.keys():
            self._followers[topic] = Follower(devices[topic])
        self.compare(now)
        stuck = {topic: value for topic, value in self.export().items() if topic not in words}
        told = words | dict.fromkeys(stuck, NOT_FOLLOWING)
        named = {devices[on].name: word for on, word in told.items() if word == DISABLED or on not in of_parts}
        environment = environment.with_stand_ins().but(
            unavailable=dict(sorted((parts | named).items(), key=lambda item: _in_order(item[0])))
        )
        if environment.missing or not environment.unavailable:
            return Outlook(environment, None, frozenset(), frozenset(words))
        out = {topic: self._pin(topic) for topic in words}
        around = {topic: Pin(self._actuals.get(topic, value), None) for topic, value in stuck.items()}
        without, gone = self._pinning.applied(environment, out, parts)
        if not around:
            return Outlook(without, None, frozenset(), gone)
        return Outlook(
            self._pinning.applied(environment, around | out, parts)[0], without, frozenset(around) - gone, gone
        )

    def export(self) -> dict[str, float]:
        """Gives what each device that is not following is stuck at, by its topic."""
        return {topic: each.stuck_at for topic, each in self._followers.items() if each.stuck_at is not None}

    def _parts_out(self, environment: Environment, now: float) -> dict[str, str]:
        words = dict.fromkeys(environment.stale(now), STALE) | dict.fromkeys(environment.missing, WAITING)
        found: dict[str, str] = {}
        for name, word in words.items():
            if not (part := environment.spared.get(name)):
                continue
            units = environment.definition.units_of(part + ".")
            if units and name in environment.elements and environment.elements[name].values.shape[-1] == units:
                for own, is_out in zip((STALE, WAITING), environment.lacking(name, now, units)[::-1], strict=True):
                    found |= {unit_label(part, unit): own for unit in np.flatnonzero(is_out).tolist()}
            else:
                whole, unit = split_label(name)
                is_own_meter = units and environment.definition.stacks.get(whole) == units
                found[unit_label(part, unit if is_own_meter else None)] = word
        return {name: word for name, word in found.items() if "[" not in name or split_label(name)[0] not in found}

    def _pin(self, topic: str) -> Pin:
        fallback = self._plant.devices[topic].fallback
        first = next(each for each in (self._actuals.get(topic), fallback, self._sent(topic), 0.0) if each is not None)
        return Pin(first, first if fallback is None else fallback)
