"""A Kalman filter that tunes itself, since nobody knows the noise in their plant's rates.

A measured state's noise is matched to the size of its innovations. The others follow from it: a drift's so that it
settles in the time that `Settling` finds best, and a hidden state's so that it could explain a share of what the
sensors see.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Matrix, Vector
from .kalman import narrowed, spread
from .process import Process
from .settling import Settling

OUTLOOK, FEWEST_SLOTS = 0.25, 4  # a share of the horizon, and at least so many slots
ADAPTATION = 0.1  # the weight of one innovation in its state's noise
SURPRISE = 6.0  # standard deviations: a reading that is further off is acted on, but teaches nothing unless confirmed
ABSURD = 1e6  # times a state's size
QUIETEST = 0.3  # of a reading's variance: the least that a state's noise adds up to in the outlook
ROUNDING, FIRST_MISS = 1e-7, 1e-3  # of a state's size: the least and the first noise in a slot
HIDDEN_SHARE = 0.3  # of a measured state's noise
FIRST_DOUBT, MOST_DOUBT = 0.5, 0.1  # of a hidden state's size: its guess's error, and its noise in the outlook
DRIFT_DOUBT = 4.0  # times its settled variance, at first and after a confirmed surprise


class Filter:
    """Times are in hours."""

    def __init__(self, process: Process, guess: Vector, slot: float, steps: int, is_fitted: bool) -> None:
        self._process, self._slot, self._outlook = process, slot, slot * max(OUTLOOK * steps, FEWEST_SLOTS)
        self._settlings = {state: Settling(steps, is_fitted) for state in process.drifting.tolist()}
        # Since each drift's last slot: the hours, its state's corrections, and its own effect on that state.
        self._since = np.zeros((3, len(process.drifting)))
        self.mean = np.append(guess, np.zeros(len(process.drifting)))
        self._sizes = np.where(guess != 0, np.abs(guess), 1.0)
        self._noises = (FIRST_MISS * self._sizes) ** 2 / slot  # the intensities in the states' rates
        self._surprises = np.full(process.states, np.nan)  # the sign of each one's last; NaN before its first reading
        self.covariance = self.first_covariance

    @property
    def intensities(self) -> Vector:
        return np.append(self._noises, self._noises[self._process.drifting] / self._settling_hours**2)

    @property
    def patient_intensities(self) -> Vector:
        """Those with which a fit is judged. A quick drift would explain away what the constants should."""
        return np.append(
            self._noises, self._noises[self._process.drifting] / np.maximum(self._settling_hours, self._outlook) ** 2
        )

    @property
    def first_covariance(self) -> Matrix:
        """That of a start from guesses."""
        drifts = DRIFT_DOUBT * self._noises[self._process.drifting] / self._settling_hours
        return np.diag(np.append((FIRST_DOUBT * self._sizes) ** 2, drifts))

    @property
    def is_sound(self) -> bool:
        return bool(np.abs(self.mean).max() < ABSURD * max(self._sizes.max(), 1) and np.isfinite(self.covariance).all())

    def is_absurd(self, state: int, reading: float) -> bool:
        """Tells whether a reading and the estimate cannot both be of this plant."""
        sizes = abs(reading), abs(self.mean[state])
        return self.has_read(state) and max(sizes) > ABSURD * max(
            min(sizes), min(self._sizes[state], sizes[0] + 1e3), 1
        )

    def drift_of(self, state: int) -> float:
        return float(self.mean[self._process.states :] @ (self._process.drifting == state))

    def has_read(self, state: int) -> bool:
        return not np.isnan(self._surprises[state])

    @np.errstate(all="ignore")
    def predict(self, inputs: Vector, hours: float, limits: Matrix) -> None:
        (self.mean,), (slopes,) = self._process.step(self.mean[None], inputs[None], np.array([hours]), limits)
        self.covariance = spread(self.covariance, slopes, self.intensities, hours)
        self._since[0] += hours
        self._since[2] += slopes[self._process.drifting, self._process.states :].diagonal()

    @np.errstate(all="ignore")
    def correct(self, state: int, reading: float, noise: float, limits: Matrix) -> bool:
        """Tells whether the state has jumped: whether the reading is a surprise that none before has announced."""
        miss, covariance = reading - self.mean[state], self.covariance.copy()
        surprise, last = miss**2 / max(covariance[state, state] + noise**2, 1e-300), self._surprises[state]
        self._surprises[state] = np.sign(miss) * (surprise > SURPRISE**2)
        if np.isnan(last):
            covariance[state], covariance[:, state], self._surprises[state] = 0, 0, 0
            covariance[state, state] = 1e12 * noise**2
            self._sizes[state] = abs(reading) or 1.0
            self._noises[state] = max((FIRST_MISS * self._sizes[state]) ** 2, noise**2) / self._slot
            self._doubt_drift(covariance, state)
        elif not self._surprises[state]:
            self._noises[state] *= 1 + ADAPTATION * (surprise - 1)
        else:
            covariance[state, state] += miss**2
            if self._surprises[state] == last:
                self._noises[state] = min(
                    self._noises[state] * surprise, max(miss**2 / self._slot, 4 * self._noises[state])
                )
                self._doubt_drift(covariance, state)
        least = QUIETEST * noise**2 / self._outlook + (ROUNDING * self._sizes[state]) ** 2 / self._slot
        self._noises[state] = max(self._noises[state], least)
        gain, self.covariance = narrowed(covariance, state, noise**2)
        has_jumped = bool(self._surprises[state] and self._surprises[state] != last)
        if state in self._settlings and not (has_jumped or np.isnan(last)):
            self._note_missing(state, gain[state] * miss)
        self.mean = self.mean + gain * miss
        self.mean[state] = reading if np.isnan(last) else self.mean[state]
        states = slice(self._process.states)
        self.mean[states] = np.minimum(np.maximum(self.mean[states], limits[0]), limits[1])
        self._sizes[state] = max(self._sizes[state], min(abs(reading), 10 * self._sizes[state]))
        return has_jumped

    @np.errstate(all="ignore")
    def tune_hidden(self, inputs: Vector, limits: Matrix) -> None:
        """Sets each hidden state's noise by the largest effect that it has on a sensor within the outlook."""
        process, hidden = self._process, self._process.hidden
        _, (slopes,) = process.step(self.mean[None], inputs[None], np.array([self._slot]), limits)
        effects = np.abs(slopes)
        for _ in range(int(np.log2(max(self._outlook / self._slot, 1)))):
            effects = np.fmax(effects, np.abs(slopes := slopes @ slopes))
        seen = self._noises[process.measured, None] / effects[process.measured][:, hidden] ** 2
        self._sizes[hidden] = np.maximum(self._sizes, np.abs(self.mean[: process.states]))[hidden]
        most = (MOST_DOUBT * self._sizes[hidden]) ** 2 / self._outlook
        self._noises[hidden] = np.fmin(HIDDEN_SHARE * seen.min(axis=0, initial=np.inf), most)

    @np.errstate(all="ignore")
    def restart(self, mean: Vector) -> None:
        """Goes back to an estimate, of which it is as unsure as of a guess."""
        self.mean, self._surprises = mean, np.full(self._process.states, np.nan)
        self._noises = np.fmin(self._noises, self._sizes**2 / self._slot)
        self.covariance = self.first_covariance

    def export(self) -> dict[str, Any]:
        arrays = {"mean": self.mean, "covariance": self.covariance, "sizes": self._sizes, "noises": self._noises}
        surprises = [None if np.isnan(each) else each for each in self._surprises.tolist()]
        return {
            **{key: each.tolist() for key, each in arrays.items()},
            "surprises": surprises,
            "settlings": [each.export() for each in self._settlings.values()],
        }

    def resume(self, saved: Mapping[str, Any]) -> None:
        for settling, kept in zip(self._settlings.values(), saved["settlings"], strict=True):
            settling.resume(kept)
        keys = "mean", "covariance", "sizes", "noises", "surprises"
        self.mean, self.covariance, self._sizes, self._noises, self._surprises = (
            np.array(saved[key], float) for key in keys
        )

    @property
    def _settling_hours(self) -> Vector:
        return np.array([self._slot * each.slots for each in self._settlings.values()])

    def _doubt_drift(self, covariance: Matrix, state: int) -> None:
        for place in self._process.states + np.flatnonzero(self._process.drifting == state):
            covariance[place, place] = max(covariance[place, place], self.first_covariance[place, place])

    def _note_missing(self, state: int, correction: float) -> None:
        """Tells a state's `Settling`, once a slot, which drift would have spared the corrections."""
        drift = list(self._settlings).index(state)
        self._since[1, drift] += correction
        hours, corrections, effect = self._since[:, drift]
        if hours >= 0.75 * self._slot and effect > 0:
            self._settlings[state].add(self.mean[self._process.states + drift] + corrections / effect)
            self._since[:, drift] = 0
