"""A meter's forecast: its profile or its series, and what the latest errors say of the next ones.

Errors are counted in their usual size for the time of day, so that a cloud at noon and a kettle at night do not mix.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..model.horizon import DAY, HOUR, Slots
from .meter import DAYS, Meter
from .profile import deviation, profile, tame_range

MEMORIES = (3 * HOUR, DAY)  # beside the last error, its means over about these times foretell the next
NEIGHBOURS = 2 * HOUR  # errors fade as they did on other days at about the same time
FIRST_FADE = 1.5 * HOUR  # how they fade until there is a past
DOUBT = 3.0  # the days of evidence that this prior is worth, and so many more for each hour of lead
REFIT, SETTLED = DAY, 7  # seconds between fits of the profile, once so many days are known
MONDAY = 4  # Unix time began on a Thursday


class Forecast(NamedTuple):
    central: Vector
    scenarios: Matrix  # a row for each day whose errors it repeats, the latest first; NaN if the meter missed that day


class Habits(NamedTuple):
    """What takes long to fit, and changes slowly."""

    profile: Vector
    size: Vector  # of an error, at each time of day
    tame: tuple[float, float]
    fitted_for: tuple[int, int, int, bool]  # the first cell, the count of cells, the day, and `corrects`


class Learned:
    """What the cells before slot 0 teach. Each reading within the slot then costs little."""

    def __init__(self, meter: Meter, slots: Slots, corrects: bool, earlier: "Learned | None" = None) -> None:
        """`corrects` says that there is a series. On days without one, the profile's errors stand in for its own.

        Once a week is known, the habits of an `earlier` one serve until they are due to be fitted again.
        """
        grid, per_day = meter.grid, meter.grid.per_day
        self.slots, self.corrects, self._grid = slots, corrects, grid
        parts = max(round(slots.step / grid.cell), 1)
        numbers = grid.numbers(slots.start + (np.arange(slots.steps * parts) + 0.5) * slots.step / parts)
        now = grid.number(slots.start)
        oldest = now // per_day - DAYS
        self._first = (oldest - (oldest - MONDAY) % 7) * per_day
        self._now, self._cells = now - self._first, numbers.reshape(slots.steps, parts) - self._first
        past, size = np.arange(self._first, now), (max(self._cells.max(), self._now) // per_day + 2) * per_day
        values, leads = np.full((2, size), np.nan)
        values[: len(past)], leads[: len(past)] = meter.means(past), meter.means(past, of_lead=True)
        self.has_past = not np.isnan(values).all()
        key = self._first, size, now * grid.cell // REFIT, corrects
        is_settled = np.count_nonzero(~np.isnan(values)) >= SETTLED * per_day
        kept = earlier.habits if earlier and is_settled and earlier.habits.fitted_for == key else None
        self._tame, self._seen = (-np.inf, np.inf), (np.inf, -np.inf)
        tame = kept.tame if kept else tame_range(values.reshape(-1, per_day)) if self.has_past else self._tame
        if self.has_past:
            is_wild = (values < tame[0]) | (values > tame[1])
            is_lasting = is_wild & (np.append(is_wild[1:], False) | np.append(False, is_wild[:-1]))  # a real step
            values[is_wild & ~is_lasting] = leads[is_wild & ~is_lasting] = np.nan
            self._seen = float(np.nanmin(values)), float(np.nanmax(values))
            self._tame = min(tame[0], self._seen[0]), max(tame[1], self._seen[1])
        days = values.reshape(-1, per_day)
        self._profile = kept.profile if kept else profile(days).ravel() if self.has_past else np.zeros(size)
        errors = np.where(corrects & ~np.isnan(leads), leads, values - self._profile)
        self._size = kept.size if kept else np.tile(deviation(errors.reshape(-1, per_day)), size // per_day)
        self.habits: Habits = Habits(self._profile, self._size, tame, key)
        self._known, self._errors = ~np.isnan(errors), np.nan_to_num(errors / self._size)
        means = [np.append(0, _running_mean(self._errors, memory / grid.cell)[:-1]) for memory in MEMORIES]
        self._inputs = np.column_stack((self._errors, *means))
        self._fitted: tuple[int, Matrix, Matrix] | None = None

    def forecast(self, recent: tuple[int, float] | None, series: Vector | None, expected: float) -> Forecast:
        """`recent` is the meter's latest cell with its mean, and `expected` what the series said of that."""
        number, mean = recent or (self._first + self._now - 1, np.nan)
        if series is None and not self.has_past:
            return Forecast(np.full(self.slots.steps, mean), np.empty((0, self.slots.steps)))
        origin = min(max(number - self._first, 0), len(self._errors) - 1)
        if not (self._fitted and self._fitted[0] == origin):
            effects = self._effects(origin)
            self._fitted = origin, effects, self._surprises(origin, effects)
        _, effects, surprises = self._fitted
        base = self._profile[self._cells].mean(axis=1) if series is None else series
        error = np.clip(mean, *self._tame) - (self._profile[origin] if series is None else expected)
        inputs = self._inputs[origin].copy()
        inputs[0] = inputs[0] if np.isnan(error) else error / self._size[origin]
        central = base + inputs @ effects
        low, high = np.nanmin([self._seen[0], base.min(), mean]), np.nanmax([self._seen[1], base.max(), mean])
        return Forecast(np.clip(central, low, high), np.clip(central + surprises, low, high))

    def _effects(self, origin: int) -> Matrix:
        """Of each input on each slot: a ridge regression for each lead, over the other days at about this time."""
        cell, per_day, count = self._grid.cell, self._grid.per_day, self._inputs.shape[1]
        leads, which = np.unique(np.maximum(self._cells - origin, 0), return_inverse=True)
        reach = round(NEIGHBOURS / cell)
        shifts = np.arange(-reach, reach + 1)
        origins = (origin - per_day * np.arange(1, DAYS + 1)[:, None] + shifts).ravel()
        weights = np.tile(1 - np.abs(shifts) / (reach + 1), DAYS) / np.sqrt(reach + 1)
        usable = (origins >= 0) & self._known.take(origins, mode="clip")
        x, later = self._inputs[origins[usable]], origins[usable][:, None] + leads
        weighted = weights[usable][:, None] * self._known.take(later, mode="clip")
        grams = weighted.T @ (x[:, :, None] * x[:, None]).reshape(len(x), count**2)
        doubt, sides = DOUBT * (1 + leads * cell / HOUR), (weighted * self._errors.take(later, mode="clip")).T @ x
        sides[:, 0] += doubt * np.exp(-leads * cell / FIRST_FADE)
        grams = grams.reshape(-1, count, count) + doubt[:, None, None] * np.eye(count)
        factors = np.linalg.solve(grams, sides[..., None])[which.reshape(self._cells.shape), :, 0]
        return np.asarray((factors * self._size[self._cells][..., None]).mean(axis=1).T)

    def _surprises(self, origin: int, effects: Matrix) -> Matrix:
        """What this forecast would have missed, from the same time on each earlier day. A series' bias stays in."""
        per_day = self._grid.per_day
        back: Indices = per_day * (np.arange(DAYS) + (self._cells.max() - self._now) // per_day + 1)
        cells = np.maximum(self._cells - back[:, None, None], 0)
        missed = (self._errors[cells] * self._size[self._cells]).mean(axis=2)
        surprises = missed - self._inputs[np.maximum(origin - back, 0)] @ effects
        is_known = self._known[cells].mean(axis=(1, 2)) > 0.5
        if is_known.any() and not self.corrects:
            surprises -= surprises[is_known].mean(axis=0)
        return np.where(is_known[:, None], surprises, np.nan)


def _running_mean(values: Vector, cells: float) -> Vector:
    """With weights that fall exponentially."""
    weights = np.exp(-np.arange(int(3 * cells) + 1) / cells)
    return np.convolve(values, weights / weights.sum())[: len(values)]
