"""The journal's entry: a time in which nothing changed. Times are Unix time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Parameters, Value, Vector
from ...model.definition import Definition
from ...model.fleets import resized
from ...model.horizon import HOUR, Horizon

HAIR = 1e-6  # seconds


class Deed(NamedTuple):
    """What the plant was set to do."""

    x: Vector  # NaN stands for off
    sent: Mapping[str, Mapping[int, float]]  # by derived value and element, what a device had in its place
    unsent: frozenset[str] = frozenset()  # variables for which nothing has been sent yet

    def is_like(self, other: "Deed") -> bool:
        return self[1:] == other[1:] and np.array_equal(self.x, other.x, equal_nan=True)

    def export(self, definition: Definition) -> dict[str, Any]:
        """Keeps only slot 0 of the plan."""
        first = {name: self.x[columns].tolist() for name, columns in definition.first_slot.items()}
        return {
            "variables": {name: [each if each == each else None for each in values] for name, values in first.items()},
            "derived": {name: [*map(list, each.items())] for name, each in self.sent.items()},
            "unsent": sorted(self.unsent),
        }

    @classmethod
    def restored(cls, saved: Mapping[str, Any], definition: Definition) -> "Deed":
        """Leaves out what the problem no longer has."""
        x, terms = np.full(definition.formulas.size, np.nan), definition.derived_terms
        for name, columns in definition.first_slot.items():
            values, units = np.array(saved["variables"].get(name, ()), float), definition.units_of(name)
            if len(values) == len(columns):
                x[columns] = values
            elif units and len(values) % (each_has := len(columns) // units) == 0:
                x[columns] = resized(values.reshape(each_has, -1), x[columns].reshape(each_has, units)).ravel()
        sent = {name: dict(pairs) for name, pairs in saved.get("derived", {}).items() if name in terms}
        for name, each in sent.items():
            size = (
                len(definition.elements_in_first_slot(name)) if definition.units_of(name) else prod(terms[name].shape)
            )
            sent[name] = {element: value for element, value in each.items() if element < size}
        return cls(x, {name: each for name, each in sent.items() if each}, frozenset(saved.get("unsent", ())))


class Stretch(NamedTuple):
    """A time within one slot, or a run of whole slots."""

    slot: float  # when its first slot began
    hours: float
    slots_ended: int


@dataclass(eq=False)
class Span:
    start: float
    end: float
    definition: Definition
    parameters: Parameters  # those that the journal reads. A meter's is its forecast
    deed: Deed
    read: Mapping[str, float] = field(default_factory=dict)  # by meter
    awaited: frozenset[str] = frozenset()  # meters that may yet tell of it
    stale: frozenset[str] = frozenset()  # inputs that were missing or stale
    is_watched: bool = True  # whether a controller was running
    resets: Mapping[str, Value] = field(
        default_factory=dict
    )  # remembered values that are set anew as it begins; NaN is not
    turns: bool = False  # whether something begins or ends with it, so that it matters however short it is
    estimates: Parameters = field(default_factory=dict)  # of states and constants as it begins. They are not saved
    saved: dict[str, Any] | None = field(default=None, init=False)  # all but its times, once it has been exported

    @property
    def slot(self) -> float:
        return self.definition.horizon.at(self.start).start if self.definition.horizon else 0.0

    def is_like(self, other: "Span") -> bool:
        parameters = self.parameters.keys() == other.parameters.keys() and all(
            value is other.parameters[name] for name, value in self.parameters.items()
        )
        return (
            parameters and self.standing == other.standing and self.read == other.read and self.deed.is_like(other.deed)
        )

    @property
    def standing(self) -> tuple[object, ...]:
        """What two spans must share, beside their slot, to be merged."""
        sent = [(name, *each) for name, each in self.deed.sent.items()]
        known = sorted(self.read), sorted(self.parameters), np.isnan(self.deed.x).tobytes()
        return self.definition, self.awaited, self.stale, self.is_watched, self.deed.unsent, sent, known

    def export(self) -> dict[str, Any]:
        """Keeps only slot 0 of each parameter."""
        if self.saved is None:
            self.saved = {
                "parameters": {
                    name: self.definition.in_first_slot(name, value).tolist() for name, value in self.parameters.items()
                },
                **self.deed.export(self.definition),
                "read": dict(self.read),
                "awaited": sorted(self.awaited),
                "stale": sorted(self.stale),
                "is_watched": self.is_watched,
                "resets": {name: listed(value) for name, value in self.resets.items()},
            }
        return {"start": self.start, "end": self.end, "turns": self.turns, **self.saved}

    @classmethod
    def restored(cls, saved: Mapping[str, Any], definition: Definition) -> "Span":
        shapes, parameters = definition.parameter_shapes, {}
        for name in saved["parameters"].keys() & shapes.keys():
            first, axis = np.array(saved["parameters"][name], float), definition.time_axis(name, shapes[name])
            if first.shape == definition.in_first_slot(name, np.empty(shapes[name])).shape:
                parameters[name] = np.broadcast_to(first if axis is None else np.expand_dims(first, axis), shapes[name])
        return cls(
            saved["start"],
            saved["end"],
            definition,
            parameters,
            Deed.restored(saved, definition),
            saved["read"],
            frozenset(saved["awaited"]),
            frozenset(saved["stale"]),
            saved["is_watched"],
            {name: np.array(value, float) for name, value in saved["resets"].items()},
            saved["turns"],
        )


def listed(value: Value) -> Any:
    """Gives plain data, with None for NaN."""
    return (
        np.where(np.isnan(value), np.array(None), value).tolist()
        if np.isnan(value).any()
        else np.asarray(value).tolist()
    )


def stretches(start: float, end: float, horizon: Horizon | None) -> Iterator[Stretch]:
    """Cuts a time into at most three: the rest of a slot, whole slots, and the beginning of another."""
    while start < end:
        if not horizon:
            yield Stretch(0.0, (end - start) / HOUR, 0)
            return
        slot = horizon.at(start).start
        last = max(horizon.at(end + HAIR).start, slot + horizon.step) if start <= slot else slot + horizon.step
        is_whole = last <= end + HAIR
        yield Stretch(slot, (min(last, end) - start) / HOUR, round((last - slot) / horizon.step) if is_whole else 0)
        start = last


def merged(spans: Sequence[Span]) -> list[Span]:
    """Makes one of the two that are most alike, by Ward's criterion, and lays all end to end again.

    The spans are of one slot, and equal in their standing. Their order is of no account to a sum or a slot's mean.
    """
    seconds, points = np.array([each.end - each.start for each in spans]), np.array([*map(_numbers, spans)])
    points = (points - points.mean(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    squares = (points**2).sum(axis=1)
    losses = (squares[:, None] + squares - 2 * points @ points.T) / (1 / seconds[:, None] + 1 / seconds)
    losses[np.tril_indices(len(spans))] = np.inf
    first, second = divmod(int(losses.argmin()), len(spans))
    kept, share = list(spans), seconds[second] / (seconds[first] + seconds[second])
    kept[first] = _blend(spans[first], kept.pop(second), share)
    seconds[first] += seconds[second]
    edges = [spans[0].start, *(spans[0].start + np.delete(seconds, second).cumsum()[:-1]).tolist(), spans[-1].end]
    for span, start, end in zip(kept, edges, edges[1:], strict=False):
        span.start, span.end = start, end
    return kept


def _numbers(span: Span) -> Vector:
    definition, deed = span.definition, span.deed
    parameters = [definition.in_first_slot(name, span.parameters[name]).ravel() for name in sorted(span.parameters)]
    variables = [deed.x[columns] for columns in definition.first_slot.values()]
    sent = [value for each in deed.sent.values() for value in each.values()]
    read = [span.read[name] for name in sorted(span.read)]
    return np.asarray(np.nan_to_num(np.hstack([*parameters, *variables, np.array(sent + read)])))


def _blend(one: Span, other: Span, share: float) -> Span:
    def mix(these: Mapping[Any, Any], those: Mapping[Any, Any]) -> dict[Any, Any]:
        return {key: value + float(share) * (those[key] - value) for key, value in these.items()}

    sent = {name: mix(each, other.deed.sent[name]) for name, each in one.deed.sent.items()}
    deed = one.deed._replace(x=one.deed.x + share * (other.deed.x - one.deed.x), sent=sent)
    return replace(one, parameters=mix(one.parameters, other.parameters), deed=deed, read=mix(one.read, other.read))
