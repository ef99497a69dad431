"""Change detection: solutions whose values are known are evaluated again."""

from collections.abc import Callable

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..kernels.sizes import median_sizes
from ..kernels.values import differs
from ..model.population import Population

FIXED = 5  # sentinels that never move; their values are the environment's fingerprint
ON_GUARD = 2  # of those, how many stand in every check, beside one member of the population
FEW = 2  # fixed sentinels, where evaluations are scarce
PATROL = 5  # members in a thorough check
STRIDE = 37  # successive members come from different parts of the front
NOISE_SAMPLES = 6
NOISE_WIDTHS = 6.0
RETRIES, RETRIES_IF_FLAKY = 2, 25  # of a sentinel that gives no number, before that is believed
COARSEST_ROUNDING = 1e-2  # half precision stays within this
ROUNDING_WIDTHS = 4.0  # what is allowed, as a multiple of the most that was seen


class Sentinels:
    """Fixed solutions see a change anywhere; members of the population, in turn, see one that is local to the front.

    Three things look like a change and are none: noise, rounding that depends on the batch, and random failures.
    """

    def __init__(self, x: Matrix, tolerance: float) -> None:
        self.x, self.tolerance = x, tolerance
        self.fingerprint: Matrix = np.empty((0, 0))
        self.noisy = False
        self.flaky = False  # whether a solution has failed and then given values
        self.rounding = 0.0  # the relative difference that is put down to rounding
        self.guard = x[: ON_GUARD + 1].copy()
        self._fixed_on_guard, self._repeated = ON_GUARD, ON_GUARD  # the latter are evaluated twice, to show noise
        self._noise: Vector | float = 0.0
        self._measure: Callable[[Matrix], Matrix]
        self._expected = self._fingerprinted = self.fingerprint
        self._sizes: Vector = np.empty(0)
        self._floor = self._exact_floor = self._sizes
        self._turn = 0

    def move(self, x: Matrix) -> None:
        self.x, self.guard = x, x[: ON_GUARD + 1].copy()

    def take_fingerprint(self, measure: Callable[[Matrix], Matrix], objectives: int, rounding: Vector) -> bool:
        """Take the fingerprint of the present environment, and tell whether it differs from the last.

        `rounding` is how exactly the last columns, the linear constraints, can be worked out.
        """
        self._measure = measure
        self._fingerprinted = values = self._fingerprint_batch()
        before, now = self.fingerprint, values[: len(self.x)]
        self._sizes = median_sizes(now, objectives)
        self._exact_floor = self.tolerance * self._sizes
        self._exact_floor[now.shape[1] - len(rounding) :] += rounding
        self._floor = self._exact_floor + self.rounding * self._sizes
        if self._repeated or np.shape(self._noise) != self._floor.shape:
            now, self._noise = self._sample() if self.differ(values[len(now) :], now[: self._repeated]) else (now, 0.0)
        self._floor, self.noisy = self._floor + NOISE_WIDTHS * self._noise, bool(np.count_nonzero(self._noise))
        self.fingerprint, self.guard, self._expected = now, self.x[: ON_GUARD + 1].copy(), now[: ON_GUARD + 1].copy()
        return self.differ(now, before)

    def relieve(self, population: Population) -> None:
        """Put the next member on guard. Under noise its value was picked for its luck, and a failure may be chance."""
        if (member := self._next_member(population)) is not None:
            self.guard[ON_GUARD], self._expected[ON_GUARD] = population.x[member], population.values[member]

    def _next_member(self, population: Population) -> int | None:
        self._turn += 1
        member = (self._turn * STRIDE + self._turn // len(population.x)) % len(population.x)
        return member if not self.noisy and population.violation[member] < np.inf else None

    def alarmed(self, guard_values: Matrix) -> bool:
        return self._is_change(self.guard, guard_values, self._expected, self._fixed_on_guard)

    def patrol(self, measure: Callable[[Matrix], Matrix], population: Population) -> bool:
        """A thorough check: every fixed sentinel and the next few members."""
        rows = (self._turn + np.arange(0 if self.noisy else PATROL) * STRIDE) % population.size
        self._turn += 1
        members = population.take(rows[population.violation[rows] < np.inf])
        x, expected = np.concatenate((self.x, members.x)), np.concatenate((self.fingerprint, members.values))
        return self._is_change(x, measure(x), expected, len(self.x))

    def differ(self, values: Matrix, expected: Matrix) -> bool:
        return values.shape != expected.shape or differs(values, expected, self.tolerance + self.rounding, self._floor)

    def _is_change(self, x: Matrix, values: Matrix, expected: Matrix, fixed: int) -> bool:
        """The first rows are fixed sentinels, and the rest members."""
        if not self.differ(values, expected):
            return False
        if values.shape != expected.shape:
            return True
        values = self._retried(x, values, ~_failed(expected))
        return self.differ(values, expected) and not self._learn_rounding(x, values, expected, fixed)

    def _learn_rounding(self, x: Matrix, values: Matrix, expected: Matrix, fixed: int) -> bool:
        """A small difference is rounding if batches matter, and the fingerprint's own batch still repeats."""
        if (np.isfinite(values) != np.isfinite(expected)).any():
            return False
        with np.errstate(all="ignore"):
            share = float(np.nan_to_num(np.abs(values - expected) / (np.abs(expected) + self._sizes)).max())
        if share > COARSEST_ROUNDING:
            return False
        if differs(self._fingerprint_batch(), self._fingerprinted, self.tolerance, self._exact_floor):
            return False
        # If only members differ, the change may be local to the front.
        plain = self.differ(values[:fixed], expected[:fixed]) or share <= ROUNDING_WIDTHS * self.rounding
        if not (plain or self._depends_on_batch(x[fixed:], values[fixed:])):
            return False
        self._floor = self._floor + (ROUNDING_WIDTHS * share - self.rounding) * self._sizes
        self.rounding = ROUNDING_WIDTHS * share
        return True

    def _depends_on_batch(self, members: Matrix, values: Matrix) -> bool:
        x, values = np.concatenate((self.x, members)), np.concatenate((self.fingerprint, values))
        batches = ((np.tile(x, (copies, 1)), np.tile(values, (copies, 1))) for copies in (1, 2, 3))
        return any(self.differ(self._retried(batch, self._measure(batch)), known) for batch, known in batches)

    def _fingerprint_batch(self) -> Matrix:
        x = np.concatenate((self.x, self.x[: self._repeated]))
        return self._retried(x, self._measure(x))

    def _sample(self) -> tuple[Matrix, Vector]:
        """The same solution gave two values. Noise does so every time; a change in between does so once."""
        x = np.tile(self.x, (NOISE_SAMPLES, 1))
        samples = self._retried(x, self._measure(x)).reshape(NOISE_SAMPLES, len(self.x), -1)
        if not all(self.differ(samples[k], samples[k + 1]) for k in range(NOISE_SAMPLES - 1)):
            return samples[-1], np.zeros_like(self._floor)
        with np.errstate(all="ignore"):
            spread = np.nan_to_num(samples.std(axis=0, ddof=1), posinf=0)
            return samples.mean(axis=0), spread.max(axis=0)

    def _retried(self, x: Matrix, values: Matrix, among: Mask | bool = True) -> Matrix:
        """Failures are tried again in calls of their own, since a whole call may have failed."""
        tries = 0
        while tries < self.retries and len(rows := (_failed(values) & among).nonzero()[0]):
            values[rows], tries = self._measure(x[rows]), tries + 1
            self.flaky |= not _failed(values[rows]).all()
        return values

    @property
    def retries(self) -> int:
        return RETRIES_IF_FLAKY if self.flaky else RETRIES


class SparingSentinels(Sentinels):
    """For slow models. One stands guard at a time, a fixed one or a member by turns, and noise is gauged only once."""

    def take_fingerprint(self, measure: Callable[[Matrix], Matrix], objectives: int, rounding: Vector) -> bool:
        self._repeated, self._checks = int(not self.fingerprint.size), 0
        changed = super().take_fingerprint(measure, objectives, rounding)
        self._post_fixed()
        return changed

    def relieve(self, population: Population) -> None:
        self._checks += 1
        if self._checks % 2 and (member := self._next_member(population)) is not None:
            self.guard, self._expected = population.x[[member]], population.values[[member]]
            self._fixed_on_guard = 0
        else:
            self._post_fixed()

    def patrol(self, measure: Callable[[Matrix], Matrix], population: Population) -> bool:
        changed = self.alarmed(measure(self.guard))
        self.relieve(population)
        return changed

    def _post_fixed(self) -> None:
        """One that has values, if any has."""
        rows = np.roll(np.arange(len(self.x)), self._checks // 2)
        row = rows[[_failed(self.fingerprint)[rows].argmin()]]
        self.guard, self._expected, self._fixed_on_guard = self.x[row], self.fingerprint[row], 1


def _failed(values: Matrix) -> Mask:
    return np.asarray(~np.isfinite(values).all(axis=1))
