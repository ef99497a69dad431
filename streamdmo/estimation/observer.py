"""Follows one system: its filter, its misses and, if it has constants to fit, its record. Times are in hours."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Matrix, Vector
from ..model.dynamics import estimate_names
from ..model.dynamics.signals import Signals
from ..model.fleets import unit_label
from ..model.horizon import HOUR, Horizon
from .filter import Filter
from .misses import Comparison, Misses
from .process import Process
from .record import Record, Rows
from .replay import Replay, Tuning

MOST_RECORDED = 8  # units of a fleet, for a constant that they share
RETUNED = 4  # slots after which the noise of hidden states is set anew
LONGEST_IDLE = 2  # horizons with all its variables at zero, after which a system teaches nothing about them


class Drive(NamedTuple):
    """What acts on a system."""

    signals: Vector
    limits: Matrix
    is_idle: bool


class Observer:
    """`fitted` are the constants in use, which the caller may change. In a fleet it follows one `unit`."""

    def __init__(
        self, process: Process, signals: Signals, fitted: Mapping[str, float], horizon: Horizon, unit: int | None
    ) -> None:
        self.system, self.signals, self._fitted, self._process = process.system, signals, fitted, process
        self._slot, self._steps = slot, steps = horizon.step / HOUR, horizon.steps
        self.names = [unit_label(name, unit) for name in self.system.names]
        # By its name in the rates, each constant's own, which in a fleet may be this unit's.
        self.constants = {name: name if name in fitted else unit_label(name, unit) for name in signals.fitted}
        self._filter: Filter | None = None  # until its guesses have values
        self._misses = {state: Misses(slot) for state in process.measured.tolist()}
        has_own = any(name != own for name, own in self.constants.items())
        self.record: Record | None = None
        if self.constants and (has_own or (unit or 0) < MOST_RECORDED):
            self.record = Record(len(signals.terms), len(self._misses), process.size, slot)
            self.record.share((self.system.units or 1) if has_own else 1)
        self._noises = np.zeros(len(self._misses))  # of the sensors
        self.has_diverged = False  # since the last slot that ended well
        self._guesses, self._doubts = (
            np.zeros(process.states),
            frozenset[int](),
        )  # the states whose last reading was absurd
        self._drive: Drive | None = None
        self._limits = np.repeat([[-np.inf], [np.inf]], process.states, axis=1)
        self._ahead = self._idle = 0.0  # hours that the filter is behind, and for which nothing has been driven
        self._good = np.zeros(process.size)  # the estimate after the last reading
        self._untuned, self._longest_idle = np.inf, LONGEST_IDLE * steps * slot  # hours

    @property
    def has_begun(self) -> bool:
        return self._filter is not None

    @property
    def mispredicted(self) -> dict[str, float]:
        return {self.names[state]: each.mean for state, each in self._misses.items() if each.mean is not None}

    @property
    def comparisons(self) -> dict[str, tuple[Comparison, ...]]:
        return {self.names[state]: each.comparisons for state, each in self._misses.items()}

    def keep_all(self) -> None:
        """Has the record drop nothing, as for a recording that is fitted once."""
        self._longest_idle = np.inf
        if self.record:
            self.record.most = np.inf

    def values(self) -> dict[str, float]:
        """Gives the parameters from which a plan starts."""
        if not (self._filter and any(each.is_estimated for each in self.system.members)):
            return {}
        mean, found = self._caught_up().mean.tolist(), dict[str, float]()
        drifts = iter(mean[self._process.states :])
        for member, estimate in zip(self.system.members, mean, strict=False):
            own = (1.0, estimate, *([next(drifts)] if member.drifts else [])) if member.is_estimated else ()
            found |= dict(zip(estimate_names(member.name), own, strict=False))
        return found

    def begin(self, guesses: Vector) -> None:
        self._filter = Filter(self._process, guesses, self._slot, self._steps, bool(self.constants))
        self._good, self._guesses = self._filter.mean, guesses

    def pass_time(self, drive: Drive | None, hours: float) -> None:
        """Without a drive, the estimate stays."""
        if not self._filter:
            return
        if drive is not self._drive and not (
            drive and self._drive and np.array_equal(drive.signals, self._drive.signals)
        ):
            self._caught_up()
        self._drive, self._limits = drive, drive.limits if drive else self._limits
        self._ahead, self._untuned = self._ahead + hours, self._untuned + hours
        self._idle = self._idle + hours if drive and drive.is_idle else 0.0
        for misses in self._misses.values():
            misses.hours += hours
        if self.record:
            is_telling = self._idle <= self._longest_idle
            self.record.pass_time(drive.signals if drive and is_telling else None, hours)

    def end_slot(self) -> None:
        if self.record and self._filter:
            self.record.end_slot(self._caught_up().mean)

    def read(self, state: int, reading: float, noise: float) -> None:
        if not self._filter:
            return
        own, sensor = self._caught_up(), list(self._misses).index(state)
        if own.is_absurd(state, reading):  # it is left out; but if the next is too, it is the estimate that is wrong
            self.has_diverged, self._doubts = True, self._doubts ^ {state}
            if state in self._doubts:
                return
            self.begin(np.where(np.arange(len(self._guesses)) == state, reading, self._guesses))
            own = self._caught_up()
        predicted, is_first, noise = float(own.mean[state]), not own.has_read(state), min(noise, 1e100)
        has_jumped, self._doubts = own.correct(state, reading, noise, self._limits), self._doubts - {state}
        if not own.is_sound:
            self._fall_back(own)
            own.correct(state, reading, noise, self._limits)
        elif not is_first:
            self.has_diverged, drift = False, own.drift_of(state) * self._slot
            self._misses[state].add(float(own.mean[state]) - predicted, float(own.mean[state]), reading, noise, drift)
        self._good, self._noises[sensor] = own.mean if own.is_sound else self._good, noise
        if self.record:
            self.record.read(sensor, reading, self._good, has_jumped or is_first)

    def replay(self, rows: Rows) -> Replay:
        own = self._caught_up()
        return Replay(
            self._process,
            self.signals,
            rows,
            Tuning(own.patient_intensities, own.first_covariance, self._noises.copy(), self._limits),
            self.constants,
        )

    def refit(self, shift: Vector, is_another_model: bool) -> None:
        """Moves what no sensor tells, before other constants come into use, so that the plan takes no jolt."""
        own = self._caught_up()
        own.mean = own.mean + np.where(np.isin(np.arange(len(shift)), self._process.measured), 0, shift)
        for misses in self._misses.values() if is_another_model else ():
            misses.forget()

    def export(self) -> dict[str, Any]:
        return {
            "layout": self._layout,
            "filter": self._caught_up().export() if self._filter else None,
            "misses": [each.export() for each in self._misses.values()],
            "noises": self._noises.tolist(),
            "idle": self._idle,
            "signals": self.signals.meaning,
            "record": self.record and self.record.export(),
        }

    def resume(self, saved: Mapping[str, Any]) -> None:
        """Takes up what still means the same."""
        if saved["layout"] != self._layout or not saved["filter"]:
            return
        self.begin(np.array(saved["filter"]["mean"][: self._process.states]))
        assert self._filter
        self._filter.resume(saved["filter"])
        self._good, self._noises, self._idle = self._filter.mean, np.array(saved["noises"]), saved["idle"]
        if saved["signals"] == self.signals.meaning:
            for misses, kept in zip(self._misses.values(), saved["misses"], strict=True):
                misses.resume(kept)
            if self.record and saved["record"]:
                self.record.resume(saved["record"])

    @property
    def _layout(self) -> list[list[Any]]:
        return [[each.name, bool(each.measured), each.drifts] for each in self.system.members]

    def _caught_up(self) -> Filter:
        own, drive, hours, self._ahead = self._filter, self._drive, self._ahead, 0.0
        assert own
        if not (drive and hours):
            return own
        with np.errstate(all="ignore"):
            inputs = self.signals.inputs(
                drive.signals, {name: np.array(self._fitted[own]) for name, own in self.constants.items()}
            )
        if len(self._process.hidden) and self._untuned >= self._slot * RETUNED:
            own.tune_hidden(inputs, drive.limits)
            self._untuned = 0.0
        own.predict(inputs, hours, drive.limits)
        if not own.is_sound:
            self._fall_back(own)
        return own

    def _fall_back(self, own: Filter) -> None:
        own.restart(self._good)
        self.has_diverged = True
        if self.record:
            self.record.pass_time(None, 0)
