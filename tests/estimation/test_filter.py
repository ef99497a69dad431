"""The filter beside the textbook's equations, on random linear plants."""

import numpy as np
import pytest
from scipy.linalg import expm
from seeds import seed
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo.estimation import Estimator, filter
from streamdmo.estimation.filter import Filter
from streamdmo.estimation.process import Process
from streamdmo.estimation.record import Rows
from streamdmo.estimation.replay import LEADS, Replay, Tuning
from streamdmo.work import finished

NO_LIMITS = np.array([[-np.inf], [np.inf]])


class RandomPlant:
    """Its matrices are those of the states and then their drifts."""

    def __init__(self, write, number):
        self.rng = rng = np.random.default_rng(seed(number))
        self.states = size = int(rng.integers(1, 5))
        factors, gains = rng.normal(size=(size, size)) - 2 * np.eye(size), rng.normal(size=size)
        self.measured = np.flatnonzero((rng.random(size) < 0.5) | (np.arange(size) == 0))
        drifting = self.measured[rng.random(len(self.measured)) < 0.5]
        text = 'horizon = { step = 900, steps = 8 }\nvariables.u = { size = "horizon", lower = 0, upper = 1 }\n'
        text += 'objectives.f = "sum(x0)"\nparameters.y = {}\nconstants.k.about = 1\n'
        for i in range(size):
            rate = " + ".join(f"{factors[i, j]} * x{j}" for j in range(size))
            # A product with zero makes some plants take the integrator's route.
            text += f'[states.x{i}]\nrate = "{rate} + {gains[i]} * (k * u){" + 0 * x0**2" * (number % 2)}"\n'
            text += f'measured = "y"\ndrift = {str(i in drifting).lower()}\n' * (i in self.measured)
        [self.observer] = Estimator(load_problem(write(text)).definition, {}).observers
        self.process, self.size = Process(self.observer.system), size + len(drifting)
        self._whole = np.zeros((self.size + 1, self.size + 1))
        self._whole[:size] = np.column_stack((factors, np.eye(size)[:, drifting], gains))
        self.limits = NO_LIMITS.repeat(size, axis=1)

    def predicted(self, mean, covariance, intensities, u, hours):
        step = expm(self._whole * hours)
        keep, noise = step[:-1, :-1], np.diag(intensities)
        return keep @ mean + step[:-1, -1] * u, keep @ covariance @ keep.T + hours / 2 * (keep @ noise @ keep.T + noise)

    def corrected(self, mean, covariance, readings, noises):
        known = ~np.isnan(readings)
        picks = np.eye(self.size)[self.measured[known]]
        gain = covariance @ picks.T @ np.linalg.inv(picks @ covariance @ picks.T + np.diag(noises[known] ** 2))
        return mean + gain @ (readings[known] - picks @ mean), (np.eye(self.size) - gain @ picks) @ covariance

    def readings(self, *shape):
        values = self.rng.normal(size=(*shape, len(self.measured)))
        return np.where(self.rng.random(values.shape) < 0.3, np.nan, values)


@pytest.mark.parametrize("number", range(20))
def test_with_its_tuning_held_it_is_the_kalman_filter(write, monkeypatch, number):
    for name, value in {"ADAPTATION": 0, "SURPRISE": np.inf}.items():
        monkeypatch.setattr(filter, name, value)
    plant = RandomPlant(write, number)
    rng, own = plant.rng, Filter(plant.process, plant.rng.normal(size=plant.states), 0.25, 8, False)
    noises = rng.uniform(0.1, 1, len(plant.measured))
    for state, noise in zip(plant.measured, noises, strict=True):
        own.correct(state, 1.0, noise, plant.limits)
        assert (own.mean[state], own.covariance[state, state]) == pytest.approx((1, noise**2))
    mean, covariance = own.mean, own.covariance
    for readings in plant.readings(30):
        u, hours = rng.random(), rng.uniform(0.01, 0.6)
        mean, covariance = plant.predicted(mean, covariance, own.intensities, u, hours)
        mean, covariance = plant.corrected(mean, covariance, readings, noises)
        own.predict(plant.observer.signals.inputs(np.array([u]), {"k": np.array(1.0)}), hours, plant.limits)
        for sensor in np.flatnonzero(~np.isnan(readings)):
            own.correct(plant.measured[sensor], readings[sensor], noises[sensor], plant.limits)
        assert own.mean == pytest.approx(mean, rel=1e-3, abs=1e-3)
        assert own.covariance == pytest.approx(covariance, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("number", range(10))
def test_a_replay_gives_the_kalman_filters_errors_for_any_constants(write, number):
    plant, count = RandomPlant(write, number), 20
    rng, noises = plant.rng, plant.rng.uniform(0.1, 1, len(plant.measured))
    hours = np.append(np.nan, rng.uniform(0.05, 0.3, count - 1))
    rows = Rows(hours, rng.random((count, 1)), plant.readings(count), rng.normal(size=(count, plant.size)))
    tuning = Tuning(rng.uniform(0.1, 1, plant.size), np.eye(plant.size), noises, plant.limits)
    work = Replay(plant.process, plant.observer.signals, rows, tuning, {"k": "k"}).errors({"k": np.array([1.0, 2.5])})
    for errors, factor in zip(finished(work)[0], (1.0, 2.5), strict=True):
        expected, state = np.full(errors.shape, np.nan), (rows.estimates[0], np.eye(plant.size))
        for row in range(count):
            state = (
                plant.predicted(*state, tuning.intensities, factor * rows.signals[row, 0], hours[row]) if row else state
            )
            ahead = state = plant.corrected(*state, rows.readings[row], noises)
            for later in range(row + 1, min(row + LEADS + 1, count)) if np.isfinite(rows.readings[row]).any() else ():
                ahead = plant.predicted(*ahead, tuning.intensities, factor * rows.signals[later, 0], hours[later])
                expected[later - row - 1, later] = rows.readings[later] - ahead[0][plant.measured]
        assert errors == pytest.approx(expected, rel=1e-3, abs=1e-3, nan_ok=True)
