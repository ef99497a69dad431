"""The remembered values, as sums over spans: `total`, `highest`, `past` and `lasted`, and what a backtest feeds back.

So is what `move`, `delay` and `slot_mean` recall, whose accounts open as soon as their expressions have a value.
Each is an account with a rate, which is its expression in slot 0. A rate that cannot be worked out stays as it was.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Parameters, Value, frozen
from ...model.dynamics import Recall
from ...model.expressions.instant import Instant
from ...model.fleets import resized
from ...model.horizon import HOUR, in_first_slot
from ..inputs import Plant
from .feedback import Feedback
from .reckoner import Reckoner
from .span import Span, Stretch, listed

JUST = 1e-9  # the hours that something has lasted as it begins, since 0 says that it is not so


class Account(NamedTuple):
    kind: str  # a parameter's; or "mean" or "last", for what a slot leaves to the next
    value: Array
    rate: Array
    in_slot: Array  # the rate's integral over this slot so far
    floor: Array  # the value that it last started from
    hours: float = 0.0  # of this slot so far
    session: Value = 0.0

    @classmethod
    def new(cls, kind: str, initial: Value) -> "Account":
        value = np.array(initial, float)
        rate = np.zeros(value.shape[1:] if kind == "past" else value.shape)
        return cls(kind, value, value if kind in ("mean", "last") else rate, rate, value)

    def restarted(self, value: Value) -> "Account":
        """Where the value is NaN, it goes on."""
        return self._replace(
            value=np.where(np.isnan(value), self.value, value), floor=np.where(np.isnan(value), self.floor, value)
        )

    def after(self, stretch: Stretch, slot_hours: float) -> "Account":
        kind, value, rate, in_slot, floor, hours, session = self
        in_slot, hours = in_slot + rate * stretch.hours, hours + stretch.hours
        if kind in ("total", "lasted"):
            value = value + rate * stretch.hours
        if not (stretch.slots_ended and hours):
            return Account(kind, value, rate, in_slot, floor, hours, session)
        if kind == "highest":
            value = np.maximum(value, least_mean(in_slot, hours, slot_hours))
        elif kind == "past":
            latest = np.tile((in_slot / hours).ravel(), min(stretch.slots_ended, value.size // in_slot.size))
            value = np.append(value, latest)[len(latest) :].reshape(value.shape)
        elif kind in ("mean", "last"):
            value = in_slot / hours if kind == "mean" else rate
        return Account(kind, value, rate, np.zeros(rate.shape), floor, 0.0, session)


def least_mean(integral: Array, hours: float, slot_hours: float) -> Array:
    """Gives a slot's mean, as far as a peak may count it: one that was seen in part must not pass for a whole one."""
    return np.asarray(np.minimum(integral / hours, integral / max(hours, slot_hours)))


class Entry(NamedTuple):
    instant: Instant
    unturned: Instant | None  # the same before a `lasted` turned with this span
    turns: bool  # whether one did, or another session began


class Memory:
    """Spans are entered in order, and then their time is passed."""

    def __init__(self, plant: Plant, feedback: Feedback) -> None:
        self._plant, self._feedback = plant, feedback
        self._kinds: dict[str, str] = {name: each.kind for name, each in plant.inputs.items() if each.is_remembered}
        self.accounts = {name: Account.new(kind, plant.initial[name]) for name, kind in self._kinds.items()}
        self._recalls: Sequence[Recall] = ()  # of the latest span
        self._is_dynamic = bool(plant.definition.states or plant.definition.recalls)
        self.instant: Instant | None = None  # of the latest span
        self._slot: float | None = None
        self._unrated: tuple[Reckoner, Span, Instant] | None = None  # until time passes in it

    @property
    def is_needed(self) -> bool:
        return bool(self.accounts or self._feedback.sources or self._is_dynamic)

    @property
    def values(self) -> dict[str, Value]:
        values = self._values(self._kinds)
        for recall in self._recalls:
            if recall.kind != "mean" and (account := self.accounts.get(recall.name)):
                is_known = ~np.isnan(account.value)
                values |= {
                    recall.name: frozen(np.where(is_known, account.value, 0)),
                    recall.weight: frozen(np.array(is_known, float)),
                }
        return values

    @property
    def for_plan(self) -> dict[str, Value]:
        """The values with the means over this slot so far, of which a span itself is a part."""
        values = self.values
        for recall in self._recalls:
            if recall.kind == "mean" and (account := self.accounts.get(recall.name)):
                values |= {
                    recall.name: frozen(np.array(account.in_slot / (account.hours or 1))),
                    recall.weight: account.hours,
                }
        return values

    @property
    def fed(self) -> dict[str, Value]:
        return self._values(self.accounts.keys() & self._feedback.parameters.keys())

    def floors(self, names: Iterable[str]) -> dict[str, Value]:
        return {name: frozen(self.accounts[name].floor) for name in names}

    def copy(self) -> "Memory":
        twin = object.__new__(Memory)
        vars(twin).update(vars(self), accounts=dict(self.accounts), _unrated=None)
        return twin

    def enter(self, reckoner: Reckoner, span: Span, work_out: Callable[[Parameters], Instant]) -> Entry:
        if self._slot not in (None, span.slot):  # the clock has jumped
            self.pass_time(Stretch(span.slot, 0, 1))
        for name in span.resets.keys() & self._kinds.keys():
            self.accounts[name] = self.accounts[name].restarted(span.resets[name])
        for name, (kind, initial) in self._feedback.openings(reckoner, span, self.accounts).items():
            self.accounts[name] = Account.new(kind, initial)
        self._follow(reckoner.definition.recalls)
        first = instant = work_out(reckoner.parameters(span, self.values | self.fed))
        turned = {kind for name, kind in self._kinds.items() if self._turn(name, reckoner, span, first)}
        if turned := turned | {each.kind for each in self._recalls if self._open(each, reckoner, span, first)}:
            instant = work_out(reckoner.parameters(span, self.values | self.fed))
        self._unrated, self.instant = (reckoner, span, instant), instant
        return Entry(instant, first if "lasted" in turned else None, bool(turned))

    def pass_time(self, stretch: Stretch) -> None:
        horizon = self._plant.horizon
        if self._unrated and stretch.hours:
            self._rate(*self._unrated)
        self._slot = None if stretch.slots_ended else stretch.slot
        self._accrue(self.accounts, stretch, horizon.step / HOUR if horizon else 1)

    def end_row(self, reckoner: Reckoner, span: Span) -> None:
        """Without a horizon, each row of a backtest is a slot."""
        instant = reckoner.carried_out(span.deed, reckoner.parameters(span, self.values | self.fed))
        self._set_rates(rates := self._feedback.rates(reckoner, span, instant, self.fed))
        self._accrue(rates.keys() & self.accounts.keys(), Stretch(0, 1, 1), 1)

    def export(self) -> dict[str, Any]:
        recalled = [each.name for each in self._recalls if each.name in self.accounts]
        return {
            name: {key: listed(getattr(self.accounts[name], key)) for key in Account._fields[1:]}
            for name in (*self._kinds, *recalled)
        }

    def resume(self, saved: Mapping[str, Any]) -> None:
        self._recalls = self._plant.definition.recalls
        known = {name: (kind, self.accounts[name].value.shape) for name, kind in self._kinds.items()}
        known |= {each.name: (each.kind, each.shape) for each in self._recalls}
        for name in saved.keys() & known.keys():
            kept, (kind, shape) = {"floor": saved[name]["value"], "session": 0.0, **saved[name]}, known[name]
            if np.shape(kept["value"]) != shape and name in self._kinds and self._plant.definition.units_of(name):
                fresh = self.accounts[name]._replace(session=np.zeros(shape[-1:]))._asdict()
                kept |= {key: resized(kept[key], np.asarray(each)) for key, each in fresh.items() if np.ndim(each)}
            if np.shape(kept["value"]) == shape:
                arrays = {key: np.array(kept[key], float) for key in ("value", "rate", "in_slot", "floor")}
                self.accounts[name] = Account(
                    kind, hours=kept["hours"], session=np.array(kept["session"], float), **arrays
                )

    def resumed_resets(self, resets: Mapping[str, Value], saved: Mapping[str, Any]) -> dict[str, Value]:
        """Gives a saved span's resets for the accounts that `resume` has taken up, and the units that are left."""
        kept: dict[str, Value] = {}
        for name in resets.keys() & saved.keys() & self._kinds.keys():
            if np.shape(saved[name]["value"]) == (shape := self.accounts[name].value.shape):
                kept[name] = resets[name]
            elif self._plant.definition.units_of(name):
                kept[name] = resized(resets[name], np.full(shape, np.nan))
        return kept

    def _follow(self, recalls: Sequence[Recall]) -> None:
        """Closes the accounts that an event has left unused."""
        if recalls is not self._recalls:
            kept = {(each.name, each.shape) for each in recalls}
            for gone in (each for each in self._recalls if (each.name, each.shape) not in kept):
                self.accounts.pop(gone.name, None)
            self._recalls = recalls

    def _open(self, recall: Recall, reckoner: Reckoner, span: Span, instant: Instant) -> bool:
        """The past counts as like this span, in which a device that has been sent nothing is on its fallback."""
        if recall.name in self.accounts or (rate := self._recalled(recall, reckoner, span, instant)) is None:
            return False
        value = np.array(np.broadcast_to(rate, recall.shape))
        self.accounts[recall.name] = Account(recall.kind, value, rate, np.zeros(rate.shape), np.zeros(()))
        return True

    def _recalled(self, recall: Recall, reckoner: Reckoner, span: Span, instant: Instant) -> Array | None:
        """NaN stands for where a move would start from, if that is not known."""
        if not instant.knows(recall.term):
            return None
        rate = in_first_slot(instant[recall.term], self._plant.horizon)
        unknown = span.deed.unsent.intersection(reckoner.formulas.variables_of(recall.term)) - reckoner.with_fallbacks
        return np.where(
            np.isfinite(rate) & (recall.kind != "last" or not unknown), rate, np.nan if recall.kind == "last" else 0
        )

    def _values(self, names: Iterable[str]) -> dict[str, Value]:
        return {name: frozen(self.accounts[name].value) for name in names}

    def _accrue(self, names: Iterable[str], stretch: Stretch, slot_hours: float) -> None:
        for name in names:
            self.accounts[name] = account = self.accounts[name].after(stretch, slot_hours)
            if name in self._feedback.parameters:  # a store that is full or empty stays so
                self.accounts[name] = account._replace(
                    value=self._plant.inputs[name].clipped(account.value[None])[0, ...]
                )

    def _watched(self, name: str, key: str, reckoner: Reckoner, instant: Instant) -> Array | None:
        term = reckoner.definition.watched_terms.get(f"parameters.{name}.{key}")
        if not (term and instant.knows(term)):
            return None
        value, like = in_first_slot(instant[term], self._plant.horizon), self.accounts[name].rate
        like = np.zeros(value.shape if value.shape == like.shape[-1:] else ()) if key == "session" else like
        value = value.ravel()[: like.size].reshape(like.shape)
        return np.where(np.isfinite(value), value, 0)

    def _turn(self, name: str, reckoner: Reckoner, span: Span, instant: Instant) -> bool:
        """Tells whether a `lasted` has turned true or false, or another session has begun."""
        account = self.accounts[name]
        if account.kind == "lasted":
            held, term = account.value > 0, reckoner.definition.watched_terms[f"parameters.{name}.lasted"]
            is_told = name in span.resets or not span.deed.unsent.isdisjoint(reckoner.formulas.variables_of(term))
            now = None if is_told else self._watched(name, "lasted", reckoner, instant)
            holds = held if now is None else now != 0
            value = np.where(holds, np.maximum(account.value, JUST), 0)
            self.accounts[name] = account._replace(value=value, rate=np.asarray(holds, float))
            return bool((holds != held).any())
        if (session := self._watched(name, "session", reckoner, instant)) is None:
            return False
        begins = (session != account.session) & (session != 0)
        account = account.restarted(np.where(begins, self._plant.initial[name], np.nan)) if begins.any() else account
        self.accounts[name] = account._replace(session=session)
        return bool(begins.any())

    def _rate(self, reckoner: Reckoner, span: Span, instant: Instant) -> None:
        self._unrated, unmetered = None, self._plant.meters.keys() - span.read.keys() - span.awaited
        rates = self._feedback.rates(reckoner, span, instant, self.fed) if self._plant.horizon else {}
        for name, kind in self._kinds.items():
            term = reckoner.definition.watched_terms[f"parameters.{name}.{kind}"]
            if kind == "highest" and not unmetered.isdisjoint(reckoner.formulas.read_by(term)):
                rates[name] = np.minimum(self.accounts[name].floor, 0)  # a forecast sets no record
            elif kind != "lasted" and (rate := self._watched(name, kind, reckoner, instant)) is not None:
                rates[name] = rate
        for recall in self._recalls:
            if (rate := self._recalled(recall, reckoner, span, instant)) is not None:
                rates[recall.name] = rate
        self._set_rates(rates)

    def _set_rates(self, rates: Mapping[str, Array]) -> None:
        for name in rates.keys() & self.accounts.keys():
            self.accounts[name] = self.accounts[name]._replace(rate=rates[name])
