"""The remembered values, as sums over spans: `total`, `highest`, `past` and `lasted`, and what a backtest feeds back.

Each is an account with a rate, which is its expression in slot 0. A rate that cannot be worked out stays as it was.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Parameters, Value
from ...model.expressions.instant import Instant
from ...model.horizon import HOUR
from ..inputs import Plant
from .feedback import Feedback
from .reckoner import Reckoner
from .span import Span, Stretch, first_of

JUST = 1e-9  # the hours that something has lasted as it begins, since 0 says that it is not so


class Account(NamedTuple):
    kind: str  # a parameter's; or "mean" or "last", for what a slot leaves to the next
    value: Array
    rate: Array
    in_slot: Array  # the rate's integral over this slot so far
    floor: Array  # the value that it last started from
    hours: float = 0.0  # of this slot so far
    session: float = 0.0

    @classmethod
    def new(cls, kind: str, initial: Value) -> "Account":
        value = np.array(initial, float)
        rate = np.zeros(() if kind == "past" else value.shape)
        return cls(kind, value, value if kind in ("mean", "last") else rate, rate, value)

    def restarted(self, value: Value) -> "Account":
        return self._replace(value=np.array(value, float), floor=np.array(value, float))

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
            latest = np.full(min(stretch.slots_ended, value.size), in_slot / hours)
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
        self._kinds = {name: each.kind for name, each in plant.inputs.items() if each.is_remembered}
        self.accounts = {name: Account.new(kind, plant.initial[name]) for name, kind in self._kinds.items()}
        self._slot: float | None = None
        self._unrated: tuple[Reckoner, Span, Instant] | None = None  # until time passes in it

    @property
    def is_needed(self) -> bool:
        return bool(self._kinds or self._feedback.sources)

    @property
    def values(self) -> dict[str, Value]:
        return self._values(self._kinds)

    @property
    def fed(self) -> dict[str, Value]:
        return self._values(self.accounts.keys() & self._feedback.parameters.keys())

    def floors(self, names: Iterable[str]) -> dict[str, Value]:
        return {name: _frozen(self.accounts[name].floor) for name in names}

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
        first = instant = work_out(reckoner.parameters(span, self.values | self.fed))
        if turned := {kind for name, kind in self._kinds.items() if self._turn(name, reckoner, span, first)}:
            instant = work_out(reckoner.parameters(span, self.values | self.fed))
        self._unrated = reckoner, span, instant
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
        return {
            name: {key: np.asarray(getattr(self.accounts[name], key)).tolist() for key in Account._fields[1:]}
            for name in self._kinds
        }

    def resume(self, saved: Mapping[str, Any]) -> None:
        for name in saved.keys() & self._kinds.keys():
            kept = {"floor": saved[name]["value"], "session": 0.0, **saved[name]}
            if np.shape(kept["value"]) == self.accounts[name].value.shape:
                arrays = {key: np.array(kept[key], float) for key in ("value", "rate", "in_slot", "floor")}
                self.accounts[name] = Account(self._kinds[name], hours=kept["hours"], session=kept["session"], **arrays)

    def _values(self, names: Iterable[str]) -> dict[str, Value]:
        return {name: _frozen(self.accounts[name].value) for name in names}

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
        like = np.zeros(()) if key == "session" else self.accounts[name].rate
        value = first_of(instant[term], self._plant.horizon).ravel()[: like.size].reshape(like.shape)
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
        if (session := self._watched(name, "session", reckoner, instant)) is None or session == account.session:
            return False
        account = account.restarted(self._plant.initial[name]) if session else account
        self.accounts[name] = account._replace(session=float(session))
        return bool(session)

    def _rate(self, reckoner: Reckoner, span: Span, instant: Instant) -> None:
        self._unrated, unmetered = None, self._plant.meters.keys() - span.read.keys() - span.awaited
        rates = self._feedback.rates(reckoner, span, instant, self.fed) if self._plant.horizon else {}
        for name, kind in self._kinds.items():
            term = reckoner.definition.watched_terms[f"parameters.{name}.{kind}"]
            if kind == "highest" and not unmetered.isdisjoint(reckoner.formulas.read_by(term)):
                rates[name] = np.minimum(self.accounts[name].floor, 0)  # a forecast sets no record
            elif kind != "lasted" and (rate := self._watched(name, kind, reckoner, instant)) is not None:
                rates[name] = rate
        self._set_rates(rates)

    def _set_rates(self, rates: Mapping[str, Array]) -> None:
        for name in rates.keys() & self.accounts.keys():
            self.accounts[name] = self.accounts[name]._replace(rate=rates[name])


def _frozen(value: Array) -> Value:
    if not value.ndim:
        return float(value)
    value.flags.writeable = False
    return value
