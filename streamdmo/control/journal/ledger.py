"""Remembers what was carried out: the parameters with `total`, `highest`, `past` and `lasted`.

Each has a rate, which is its expression in slot 0 for what the devices were last sent. The rate stands until the next
report, also while there is no plan or no controller at all. Times are Unix time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from ...arrays import Array, Value, Vector
from ...model.horizon import HOUR
from ..inputs import Correction, Environment, Input, Plant, as_of
from .carried_out import as_carried_out

MOST_SLOTS = 5000  # of a time without reports that are gone through one by one
MOVED = 0.5  # seconds by which a deadline must move to count as another
JUST = 1e-9  # the hours that something has lasted as it begins, since 0 says that it is not so
PERIODS = ("day", "week", "month")


@dataclass
class Account:
    value: Array
    rate: Array
    in_slot: Array  # the rate's integral over this slot so far
    hours: float = 0.0  # of this slot that that covers
    restarts_at: float | None = None  # also once that has passed, if it is a deadline


class Ledger:
    def __init__(self, plant: Plant, saved: Mapping[str, Any] | None = None) -> None:
        self._plant, self._inputs = plant, {name: each for name, each in plant.inputs.items() if each.is_remembered}
        self._accounts = {name: self._new_account(name) for name in self._inputs}
        self._at: float | None = None
        self._x: Vector = np.zeros(plant.definition.formulas.size)
        self._sent: dict[str, float] = {}
        self._corrected: dict[str, Correction] = {}
        self.has_jumped = False  # by a correction, a restart or a turn of `lasted`, since `values` was last called
        if saved and "at" in saved and self._accounts:
            self._resume(saved)

    @property
    def next_restart(self) -> float:
        times = (each.restarts_at for each in self._accounts.values())
        return min((at for at in times if at is not None and self._at is not None and at > self._at), default=math.inf)

    def values(self) -> dict[str, Value]:
        self.has_jumped = False
        return self._values

    @property
    def _values(self) -> dict[str, Value]:
        return {name: _frozen(each.value) for name, each in self._accounts.items()}

    def advance(self, environment: Environment, wall: float) -> None:
        """Time passes at the present rates; then the environment's corrections and deadlines count."""
        if not self._accounts:
            return
        horizon, at = self._plant.horizon, wall if self._at is None else min(self._at, wall)
        while at < wall:
            self._at, slot_end = at, math.inf
            if horizon:
                slot_end = horizon.at(max(at, wall - MOST_SLOTS * horizon.step)).start + horizon.step
            end = min(wall, slot_end, self.next_restart)
            for name, account in self._accounts.items():
                self._accrue(name, account, (end - at) / HOUR, ends_slot=end == slot_end)
                if account.restarts_at == end:
                    self._restart(name, environment, end)
            at = end
            if end == slot_end and wall - end > MOVED:  # a slot without a report, in which prices and the like moved on
                then = as_of(environment, wall - environment.clock_offset, end)
                self._rate(then.but(parameters={**then.parameters, **self._values}))
        self._at = wall
        for name, account in self._accounts.items():
            self._follow(name, account, environment, wall)

    def carry_out(self, environment: Environment, x: Vector | None, sent: Mapping[str, float], wall: float) -> None:
        """From now on. `x` is the latest decision that was carried out, if any was."""
        if self._accounts:
            self.advance(environment, wall)
            self._x = self._x if x is None else x
            self._sent |= sent
            self._rate(environment)

    def export(self) -> dict[str, Any]:
        """Plain numbers and lists. Of the plan, only slot 0 is kept."""
        if self._at is None:
            return {}
        accounts = {
            name: {key: np.asarray(value).tolist() for key, value in vars(each).items()}
            for name, each in self._accounts.items()
        }
        first = {name: self._x[columns].tolist() for name, columns in self._plant.definition.first_slot.items()}
        return {"at": self._at, "accounts": accounts, "variables": first, "sent": dict(self._sent)}

    def _resume(self, saved: Mapping[str, Any]) -> None:
        self._at, self._sent = (
            saved["at"],
            {on: sent for on, sent in saved["sent"].items() if on in self._plant.devices},
        )
        for name, columns in self._plant.definition.first_slot.items():
            if len(values := saved["variables"].get(name, ())) == len(columns):
                self._x[columns] = values
        for name, account in self._accounts.items():
            if (kept := saved["accounts"].get(name)) and np.shape(kept["value"]) == account.value.shape:
                arrays = {key: np.array(kept[key], float) for key in ("value", "rate", "in_slot")}
                self._accounts[name] = Account(**kept | arrays)

    def _new_account(self, name: str) -> Account:
        value = np.array(self._plant.initial[name], float)
        rate = np.zeros(() if self._inputs[name].kind == "past" else value.shape)
        return Account(value, rate, rate.copy())

    def _accrue(self, name: str, account: Account, hours: float, ends_slot: bool) -> None:
        kind = self._inputs[name].kind
        account.in_slot, account.hours = account.in_slot + account.rate * hours, account.hours + hours
        if kind in ("total", "lasted"):
            account.value = account.value + account.rate * hours
        if ends_slot and self._plant.horizon:
            if kind == "highest":  # a slot that was seen only in part must not pass for a whole one
                account.value = np.maximum(
                    account.value, account.in_slot / max(account.hours, self._plant.horizon.step / HOUR)
                )
            elif kind == "past":
                account.value = np.append(account.value, account.in_slot / account.hours)[1:].reshape(
                    account.value.shape
                )
            account.in_slot, account.hours = 0 * account.in_slot, 0.0

    def _follow(self, name: str, account: Account, environment: Environment, wall: float) -> None:
        due, was = self._restart_time(name, environment, wall), account.restarts_at
        if due is not None and was is not None and abs(due - was) > self._leeway(name):
            self._restart(name, environment, wall)
        account.restarts_at = was if due is None else due
        if (correction := environment.corrections.get(name)) is not self._corrected.get(name) and correction:
            self._corrected[name], account.value, self.has_jumped = correction, np.array(correction.value, float), True

    def _leeway(self, name: str) -> float:
        """By how much its time may move and still be the same. Hours from slot 0 move on with each slot."""
        since, horizon = self._inputs[name].since, self._plant.horizon
        if self._is_deadline(since):
            return MOVED
        return MOVED + horizon.step if horizon and since not in PERIODS else math.inf

    def _is_deadline(self, name: str | None) -> bool:
        return self._plant.inputs.get(name or "", Input()).kind == "deadline"

    def _restart(self, name: str, environment: Environment, wall: float) -> None:
        account = self._accounts[name]
        account.value, self.has_jumped = self._new_account(name).value, True
        account.restarts_at = self._restart_time(name, environment, wall) or account.restarts_at

    def _restart_time(self, name: str, environment: Environment, wall: float) -> float | None:
        since, horizon = self._inputs[name].since, self._plant.horizon
        if not (since and horizon):
            return None
        if self._is_deadline(since):
            return environment.deadlines[since].next(horizon.zone, wall) if since in environment.deadlines else None
        if since in PERIODS:
            return next_start(since, horizon.zone, wall)
        hours = environment.watch(f"parameters.{name}.since", None)
        if hours is None or not (environment.slots and np.isfinite(hours).all()):
            return None
        return environment.slots.start + HOUR * float(hours.item())

    def _rate(self, environment: Environment) -> None:
        x, overruled = as_carried_out(environment, self._x, self._sent)
        for name, account in self._accounts.items():
            if (rate := environment.watch(f"parameters.{name}.{self._inputs[name].kind}", x, overruled)) is not None:
                rate = rate.ravel()[: account.rate.size].reshape(account.rate.shape)
                account.rate = np.where(np.isfinite(rate), rate, 0)
                if self._inputs[name].kind == "lasted":
                    self._turn(account)

    def _turn(self, account: Account) -> None:
        """The plan must learn at once of what has begun or ended, or it might take that back."""
        holds = account.rate != 0
        self.has_jumped |= bool((holds != (account.value > 0)).any())
        account.rate, account.value = holds.astype(float), np.where(holds, np.maximum(account.value, JUST), 0)


def _frozen(value: Array) -> Value:
    if not value.ndim:
        return float(value)
    value = value.copy()
    value.flags.writeable = False
    return value


def next_start(period: str, zone: tzinfo, wall: float) -> float:
    """Of a day, a week from Monday, or a month."""
    today = datetime.fromtimestamp(wall // 1, zone).replace(hour=0, minute=0, second=0, fold=0)
    if period == "month":
        return (today.replace(day=28) + timedelta(4)).replace(day=1).timestamp()
    return (today + timedelta(7 - today.weekday() if period == "week" else 1)).timestamp()
