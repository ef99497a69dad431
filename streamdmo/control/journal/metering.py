"""What the meters have told, and of which time. Times are Unix time."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Parameters
from ...forecast.meter import LEAST_HOLD, Reading
from ..inputs import Environment, Plant
from .span import HAIR, Span

TARDY = 0.1  # of the time that a reading covers: if it comes so soon after a multiple of that, it is meant to end there


class Told(NamedTuple):
    start: float
    end: float
    value: float


class Meters:
    """A meter either tells the present, which holds for a while, or is late and tells a mean over the time before."""

    def __init__(self, plant: Plant, saved: Mapping[str, Any]) -> None:
        self._plant = plant
        self._present: dict[str, Told] = {}
        self._told_to: dict[str, float] = {}  # of those that are late
        self._latest: tuple[str, Reading] | None = None
        self._has_begun = False
        self._doubted: dict[str, Reading] = {}  # of those that tell the present: what the next reading is to confirm
        for name in saved.keys() & plant.meters.keys():
            self._present |= {name: Told(*saved[name]["present"])} if saved[name]["present"] else {}
            self._told_to |= {name: saved[name]["told_to"]} if saved[name]["told_to"] is not None else {}

    def news(self, environment: Environment) -> list[tuple[str, Reading]]:
        """Gives the readings that have come since the last call; at first, also those that meters were saved with."""
        restored = [
            (name, each.latest) for name, each in environment.meters.items() if each.latest and not self._has_begun
        ]
        restored, self._has_begun = [each for each in restored if each[0] not in dict(environment.readings)], True
        readings = environment.readings
        known = next((count for count in range(len(readings), 0, -1) if readings[count - 1] is self._latest), 0)
        self._latest = readings[-1] if readings else self._latest
        return [*restored, *readings[known:]]

    def verdicts(self, environment: Environment, news: list[tuple[str, Reading]], wall: float) -> dict[str, Told]:
        """Gives what was read while a reading was in doubt, once that is known: it, or else the one before."""
        found = {}
        for name, doubted in self._doubted.items():
            if doubted is not environment.meters[name].doubted and name in self._present:
                value = doubted.value if (name, doubted) in news else self._present[name].value
                found[name] = Told(doubted.at, min(wall, doubted.until), value)
        return found

    def doubt(self, environment: Environment) -> None:
        meters = environment.meters.items()
        self._doubted = {name: each.doubted for name, each in meters if each.doubted and not each.doubted.covers}

    def trusted(self, environment: Environment) -> Parameters:
        """Gives the parameters, with the last trusted reading where one that is in doubt is acted on."""
        parameters = environment.parameters
        for name, meter in environment.meters.items():
            if meter.doubted and name in parameters:
                forecast = np.ravel(parameters[name])
                parameters = {
                    **parameters,
                    name: np.append(meter.latest.value if meter.latest else forecast[-1], forecast[1:]),
                }
        return parameters

    def hold(self, name: str, reading: Reading, at_least_until: float) -> None:
        self._present[name] = Told(reading.at, max(reading.until, at_least_until), reading.value)
        self._told_to.pop(name, None)
        self._doubted.pop(name, None)

    def covered(self, name: str, reading: Reading, environment: Environment) -> Told:
        """Gives the time that a late reading tells of. Jitter neither leaves a gap nor spills into the next slot."""
        end, covers = reading.at, reading.covers
        past = (end + environment.meters[name].grid.offset(end)) % covers
        end -= past if self._plant.meters[name].covers and past <= TARDY * covers else 0
        start, last = end - covers, self._told_to.get(name, -math.inf)
        self._told_to[name] = max(end, last)
        self._present.pop(name, None)
        return Told(last if start < last + 2 * TARDY * covers else start, end, reading.value)

    def present(self, wall: float) -> dict[str, float]:
        return {
            name: each.value for name, each in self._present.items() if wall < each.end and name not in self._doubted
        }

    def next_silence(self, wall: float) -> float:
        return min((each.end for each in self._present.values() if each.end > wall), default=math.inf)

    def awaited(self) -> frozenset[str]:
        """Gives those that may tell of the present later. Of one that has said nothing yet, that is not known."""
        return frozenset(self._plant.meters.keys() - self._present.keys() | self._doubted.keys())

    def may_tell(self, name: str, span: Span, wall: float) -> bool:
        """Tells whether a time that has ended may yet be told of. A counter's rise tells of any time since the last."""
        covers = self._plant.meters[name].covers
        patience = 3 * covers if covers else math.inf if name in self._told_to else LEAST_HOLD
        is_untold = name not in self._present and self._told_to.get(name, -math.inf) <= span.start + HAIR
        return name in self._doubted or (is_untold and span.end > wall - patience)

    def set_back(self, wall: float) -> None:
        """Follows a clock that has gone back."""
        self._told_to = {name: min(end, wall) for name, end in self._told_to.items()}

    def export(self) -> dict[str, Any]:
        return {
            name: {"present": list(self._present.get(name, ())), "told_to": self._told_to.get(name)}
            for name in self._plant.meters
        }
