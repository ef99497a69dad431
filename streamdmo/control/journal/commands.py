"""What each device does: its `actual`; else the last value that the broker took; else its fallback, or off."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Vector
from ..devices import Device, Move, Setpoint
from .reckoner import Reckoner
from .span import Deed

LATE = 1.0  # seconds after which a setpoint's delivery finds the plan out of date
OFF = Setpoint(0.0, b"", is_fallback=True)


class Command(NamedTuple):
    setpoint: Setpoint
    since: float  # when the device last moved
    lapses_at: float  # when its watchdog takes over, in Unix time
    has_lapsed: bool = False


class Commands:
    """Unless it `awaits_delivery`, a setpoint counts as taken, and as repeated, for as long as it is wanted."""

    def __init__(self, devices: Mapping[str, Device], size: int, awaits_delivery: bool) -> None:
        self._devices, self._awaits_delivery = devices, awaits_delivery
        self.held: dict[str, Command] = {}
        self._wanted: Mapping[str, Setpoint] = {}
        self._wanted_since: dict[str, float] = {}
        self._plan: Vector | None = None
        self._x, self._has_planned = np.full(size, np.nan), False
        self._deed: tuple[Reckoner, Deed] | None = None

    @property
    def next_lapse(self) -> float:
        return min((each.lapses_at for each in self.held.values()), default=math.inf)

    def want(self, plan: Vector | None, setpoints: Mapping[str, Setpoint], wall: float) -> None:
        """Takes the current decision, if there is one, and what the devices should have."""
        if plan is self._plan and setpoints == self._wanted:
            return
        self._wanted_since |= {on: wall for on, each in setpoints.items() if each != self._wanted.get(on)}
        self._plan, self._wanted, self._deed = plan, setpoints, None
        self._has_planned |= plan is not None
        for topic in () if self._awaits_delivery else self._devices:
            held, lapses_at = self.held.get(topic), wall + self._devices[topic].watchdog
            if topic in setpoints:
                self.take(topic, setpoints[topic], wall)
                self.held[topic] = self.held[topic]._replace(lapses_at=math.inf)
            elif held:
                self.held[topic] = held._replace(lapses_at=min(held.lapses_at, lapses_at))

    def take(self, topic: str, setpoint: Setpoint, wall: float) -> bool:
        """Tells whether it comes so late that the plan has counted on something else meanwhile."""
        held, lapses_at = self.held.get(topic), wall + self._devices[topic].watchdog
        has_moved = not held or (held.setpoint.value, held.setpoint.others) != (setpoint.value, setpoint.others)
        since = held.since if held and not has_moved else wall if held or not setpoint.is_fallback else -math.inf
        self.held[topic] = Command(setpoint, since, math.inf if setpoint.is_fallback else lapses_at)
        self._deed = self._deed if held and held.setpoint == setpoint else None
        return has_moved and wall > self._wanted_since.get(topic, math.inf) + LATE

    def lapse(self, wall: float) -> None:
        for topic, held in self.held.items():
            if held.lapses_at <= wall:
                safe = self._devices[topic].fallback_setpoint() or OFF
                self.held[topic] = Command(
                    safe, held.since if safe.value == held.setpoint.value else wall, math.inf, True
                )
                self._deed = None

    def has_fallen_back(self, topic: str, since: float | None) -> bool:
        """Tells whether its watchdog has taken over since then; or without a time, whether it is on its fallback."""
        held = self.held.get(topic)
        return held is not None and (
            held.setpoint.is_fallback if since is None else held.has_lapsed and held.since > since
        )

    def shift(self, seconds: float) -> None:
        """Follows a step of the clock."""
        self._wanted_since = {topic: at + seconds for topic, at in self._wanted_since.items()}
        for topic, held in self.held.items():
            self.held[topic] = held._replace(since=held.since + seconds, lapses_at=held.lapses_at + seconds)

    def deed(self, reckoner: Reckoner, actuals: Mapping[str, float]) -> Deed:
        """The variables behind a device stay those of the plan whose setpoint it has."""
        if not (self._deed and self._deed[0] is reckoner):
            self._deed = reckoner, self._commanded(reckoner)
        deed = self._deed[1]
        read = {name for name in deed.unsent if not reckoner.topics[name].isdisjoint(actuals)}
        values = [(self._devices[topic], actual) for topic, actual in actuals.items()]
        return reckoner.with_values(deed._replace(unsent=deed.unsent - read), values) if values else deed

    def _commanded(self, reckoner: Reckoner) -> Deed:
        x = np.full(len(self._x), np.nan) if self._plan is None else self._plan.copy()
        values: list[tuple[Device, float]] = []
        for topic, device in self._devices.items():
            held, wanted, columns = self.held.get(topic), self._wanted.get(topic), reckoner.columns[topic]
            if not held or held.setpoint.is_fallback:
                x[columns] = np.nan
                values += [(each, each.fallback or 0.0) for each in (device, *device.others.values())]
                continue
            if self._plan is None or not wanted or wanted.payload != held.setpoint.payload:
                x[columns] = self._x[columns]
            values.append((device, held.setpoint.value))
        unsent = frozenset(
            name
            for name, topics in reckoner.topics.items()
            if (self.held.keys().isdisjoint(topics) if topics else not self._has_planned)
        )
        deed = reckoner.with_values(Deed(x, {}, unsent), values)
        self._x = deed.x
        return deed

    def moves(self, wall: float, now: float) -> dict[str, Move]:
        """Gives each device's latest move, on the clock that shows `now`."""
        known = {topic: each for topic, each in self.held.items() if each.setpoint.payload}
        return {topic: Move(each.setpoint, now - max(wall - each.since, 0)) for topic, each in known.items()}

    def export(self, wall: float) -> dict[str, Any]:
        """If the controller ends now, so do the repeats."""
        return {
            topic: {
                "value": setpoint.value,
                "others": list(setpoint.others),
                "is_fallback": setpoint.is_fallback,
                "since": since if since > -math.inf else None,
                "renewed": min(lapses_at - watchdog, wall)
                if (watchdog := self._devices[topic].watchdog) < math.inf
                else wall,
            }
            for topic, (setpoint, since, lapses_at, _) in self.held.items()
        }

    def resume(self, saved: Mapping[str, Any], deed: Deed | None) -> None:
        for topic in saved.keys() & self._devices.keys():
            device, kept = self._devices[topic], saved[topic]
            setpoint, lapses_at = device.respelled(kept["value"], kept["others"]), kept["renewed"] + device.watchdog
            if kept["is_fallback"] and (safe := device.fallback_setpoint() or OFF).value == kept["value"]:
                setpoint, lapses_at = safe, math.inf
            self.held[topic] = Command(setpoint, -math.inf if kept["since"] is None else kept["since"], lapses_at)
        if deed:
            self._x, self._plan, self._has_planned = deed.x, deed.x, not np.isnan(deed.x).all()
