"""A metered parameter at one time."""

from typing import NamedTuple

import numpy as np

from ..arrays import Matrix, Vector
from ..model.horizon import Slots
from .learner import Learned
from .meter import Meter
from .timeline import Timeline


class Prediction(NamedTuple):
    """What it was made from comes first, so that it is made anew only when that changes."""

    meter: Meter
    series: Vector | None
    is_present: bool  # the latest reading still tells the present, and is slot 0
    learned: Learned
    central: Vector
    scenarios: Matrix


def predicted(
    meter: Meter, slots: Slots, wall: float, timeline: Timeline | None, series: Vector | None, old: Prediction | None
) -> Prediction | None:
    """`series` is the timeline in these slots, if it covers slot 0. None while there is nothing to go by."""
    newest = meter.doubted or meter.latest
    is_present, is_same_slot = (
        newest is not None and wall < newest.until,
        old is not None and old.learned.slots == slots,
    )
    if old and is_same_slot and old.meter is meter and old.series is series and old.is_present == is_present:
        return old
    if not (newest or series is not None or meter.has_past):
        return None
    if old and is_same_slot and old.learned.corrects == (series is not None):
        learned = old.learned
    else:
        meter = meter.advanced(slots.start, timeline).caught_up(wall)
        learned = Learned(meter, slots, series is not None, old.learned if old else None)
    last, newest = meter.latest, meter.doubted or meter.latest
    expected = float(timeline.at(np.array([last.at - last.covers / 2]))[0]) if last and timeline else np.nan
    central, scenarios = learned.forecast(meter.recent(), series, expected)
    if np.isnan(central).any():
        return None
    if not is_same_slot:
        meter = meter.with_forecast(slots, central)
    if newest and is_present:
        central[0], scenarios[:, 0] = newest.value, np.where(np.isnan(scenarios[:, 0]), np.nan, newest.value)
    return Prediction(meter, series, is_present, learned, central, scenarios)


def joint_scenarios(predictions: list[Prediction]) -> list[Matrix]:
    """For each meter, a row for each day that any of them knows, so that they move together as they did then."""
    if len(predictions) == 1:
        return [(rows := predictions[0].scenarios)[~np.isnan(rows[:, 0])]]
    count = max(len(each.scenarios) for each in predictions)
    padded = [
        np.pad(each.scenarios, ((0, count - len(each.scenarios)), (0, 0)), constant_values=np.nan)
        for each in predictions
    ]
    days = ~np.isnan([each[:, 0] for each in padded]).all(axis=0)
    return [
        np.where(np.isnan(rows[days]), each.central, rows[days]) for rows, each in zip(padded, predictions, strict=True)
    ]
