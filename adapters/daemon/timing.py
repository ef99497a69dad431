"""What time does to an environment: the horizon moves on, forecasts and deadlines with it, and old inputs fall back."""

from dataclasses import replace

import numpy as np

from streamdmo.arrays import Value

from ..files.problem_file import ProblemFile
from .environment import Environment


def as_of(old: Environment, file: ProblemFile, now: float, wall: float) -> Environment:
    """The same object if nothing is different. Ages run on `now`, which never jumps; the horizon follows `wall`."""
    if not (file.horizon or file.fallbacks):
        return old
    slots, tables = file.horizon.at(wall) if file.horizon else None, file.tables.parameters
    slots = old.slots if slots == old.slots else slots
    wanted, uncovered = dict(file.clock(slots)), []
    for name, timeline in old.forecasts.items() if slots else ():
        assert slots
        if (means := timeline.resampled(slots, tables[name].beyond)) is None:
            uncovered.append(name)
        elif (
            slots is not old.slots
            or name in old.fallen_back
            or is_news(means, old.parameters.get(name), tables[name].deadband)
        ):
            wanted[name] = means
    wanted |= {name: deadline.hours(slots, wall) for name, deadline in old.deadlines.items()} if slots else {}
    ages = {name: now - old.heard.get(name, old.began) for name in file.fallbacks}
    fallen = tuple(name for name, age in ages.items() if name in uncovered or age >= old.max_ages.get(name, np.inf))
    wanted |= {name: file.fallbacks[name] for name in fallen}
    values = {name: value for name, value in wanted.items() if is_news(value, old.parameters.get(name))}
    if not values and (slots, tuple(uncovered), fallen) == (old.slots, old.uncovered, old.fallen_back):
        return old
    timed = replace(old, slots=slots, uncovered=tuple(uncovered), fallen_back=fallen)
    return replace(timed, parameters={**old.parameters, **values}, revision=old.revision + 1)


def is_news(value: Value, in_use: Value | None, deadband: float = 0) -> bool:
    """The deadband is measured from the value in use, so that a slow drift gets through in the end."""
    if in_use is None or value is in_use:
        return in_use is None
    difference = float(np.abs(np.subtract(value, in_use)).max())
    return difference > 0 and difference >= deadband
