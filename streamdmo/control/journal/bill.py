"""What the objectives came to over some time. Each amount is minimized, and a pair: carried out, and baseline."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Vector
from ...model.expressions.instant import Instant
from .terms import Peak

Key = tuple[str, int]  # of a peak: its objective, and its place in that


class Record(NamedTuple):
    """A peak in its present period."""

    extremes: list[Array]  # for each of its reductions, the highest means of a slot; negated for a `min`
    charged: Vector


class Bill:
    def __init__(self) -> None:
        self.amounts: dict[str, Vector] = {}  # by objective
        self.records: dict[Key, Record] = {}

    def add(self, objective: str, amounts: Vector) -> None:
        self.amounts[objective] = self.amounts.get(objective, 0) + amounts

    def charge(self, key: Key, peak: Peak, means: list[Array], ways: Sequence[Instant]) -> None:
        """Adds what a slot with these means adds to a peak's charge."""
        extremes, charged = self.records.get(key, (means, np.zeros(2)))
        if [each.shape for each in extremes] == [each.shape for each in means]:  # or else a size was edited
            means = [np.maximum(*pair) for pair in zip(extremes, means, strict=True)]
        charge = np.array([_charge(peak, [each[way] for each in means], ways[way]) for way in range(2)])
        if np.isfinite(charge).all():
            self.add(key[0], charge - charged)
            self.records[key] = Record(means, charge)

    def drop_records(self, keys: Collection[Key]) -> None:
        self.records = {key: each for key, each in self.records.items() if key not in keys}

    def keep(self, names: Mapping[str, str]) -> None:
        """Keeps these objectives, each under its new name."""
        self.amounts = {names[name]: each for name, each in self.amounts.items() if name in names}
        self.records = {(names[name], place): each for (name, place), each in self.records.items() if name in names}

    def export(self) -> dict[str, Any]:
        records = [
            [*key, [each.tolist() for each in extremes], charged.tolist()]
            for key, (extremes, charged) in self.records.items()
        ]
        return {"amounts": {name: each.tolist() for name, each in self.amounts.items()}, "records": records}

    def resume(self, saved: Mapping[str, Any]) -> None:
        self.amounts = {name: np.array(each, float) for name, each in saved["amounts"].items()}
        for name, place, extremes, charged in saved["records"]:
            self.records[name, place] = Record([np.array(each, float) for each in extremes], np.array(charged, float))


def slot_values(peak: Peak, instant: Instant) -> list[Array]:
    """Gives what each of a peak's reductions is over, in slot 0, turned so that the highest counts."""
    return [
        np.asarray((1 if each.node.kind == "max" else -1) * instant[each.operand].take(0, each.time_axis))
        for each in peak.reductions
    ]


def _charge(peak: Peak, extremes: list[Array], instant: Instant) -> float:
    pins = dict(instant.pins)
    for each, extreme in zip(peak.reductions, extremes, strict=True):
        value = (1 if each.node.kind == "max" else -1) * (extreme.max() if each.axis is None else extreme)
        pins[instant.formulas.graph.number(each.node)] = dict(enumerate(np.ravel(value).tolist()))
    return float(Instant(instant.formulas, instant.parameters, instant.x, pins)[peak.term].item())
