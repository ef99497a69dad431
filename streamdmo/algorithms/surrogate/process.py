"""Gaussian process regression (Rasmussen and Williams 2006), which tunes itself a little on each new set of data."""

from typing import NamedTuple

import numpy as np

from ...arrays import Matrix, Vector


class Setting(NamedTuple):
    """Each is tuned on a logarithmic scale. Lengths are in ranges of the inputs; variances in the broad kernel's."""

    usual: float
    least: float
    most: float


BROAD, FINE = Setting(2, 0.02, 50), Setting(0.5, 0.02, 50)  # the lengths of the two kernels
FINE_VARIANCE, NOISE = Setting(0.01, 1e-7, 100), Setting(1e-5, 1e-9, 1)
SETTING_PRIOR, AXIS_PRIOR = 0.1, 1.0  # precisions: where the data say nothing, settings return to the usual
FIRST_STEP, LEAST_STEP, LARGEST_STEP = 0.3, 0.03, 0.5


class Kernel:
    """k(a, b) = variance * exp(-(|(a - b) / lengths|^2 + ((a - b) . axis)^2) / 2). The axis catches coupled inputs."""

    def __init__(self, variance: float, lengths: Vector, axis: Vector, known: Matrix) -> None:
        self.variance, self.lengths, self.axis = variance, lengths, axis
        self._known = self._extended(known, squares_at=-1).T.copy()
        self._known[-1] += np.log(variance)

    def __call__(self, inputs: Matrix) -> Matrix:
        """With each of the known inputs."""
        exponents = self._extended(inputs, squares_at=-2) @ self._known
        return np.asarray(np.exp(np.maximum(exponents, -100, out=exponents), out=exponents))  # denormals are slow

    def _extended(self, inputs: Matrix, squares_at: int) -> Matrix:
        """So that one product gives a . b - |a|^2 / 2 - |b|^2 / 2."""
        extended = np.ones((len(inputs), len(self.lengths) + 3))
        extended[:, :-3], extended[:, -3] = inputs / self.lengths, inputs @ self.axis
        extended[:, squares_at] = np.einsum("ij,ij->i", extended[:, :-2], extended[:, :-2]) / -2
        return extended


class Process:
    """The sum of a broad kernel and a fine one. Its outputs share them, each on a scale of its own."""

    def __init__(self, inputs: int, rng: np.random.Generator) -> None:
        self._usual, self._least, self._most = np.log([*[BROAD] * inputs, *[FINE] * inputs, FINE_VARIANCE, NOISE]).T
        self._logs, self._axes = self._usual.copy(), rng.normal(0, 0.02, (2, inputs))
        size = self._logs.size + self._axes.size
        self._steps, self._signs = np.full(size, FIRST_STEP), np.zeros(size)

    def learn(self, inputs: Matrix, outputs: Matrix, tunings: int) -> None:
        self._middle, self._mean = inputs.mean(axis=0), outputs.mean(axis=0)
        self._inputs = inputs - self._middle
        for _ in range(tunings):
            self._tune(self._slopes(self._fit(outputs - self._mean)))

    def predict(self, inputs: Matrix, caution: float) -> Matrix:
        """The mean, plus `caution` times the standard deviation."""
        broad, fine = self._kernels
        alike = broad(inputs - self._middle)
        alike += fine(inputs - self._middle)
        mean: Matrix = self._mean + alike @ self._coefficients
        if not caution:
            return mean
        whitened = alike @ self._whitening.T
        unexplained = np.maximum(broad.variance + fine.variance - np.einsum("ij,ij->i", whitened, whitened), 0)
        return np.asarray(mean + caution * np.sqrt(unexplained[:, None] * self._variances))

    def _fit(self, outputs: Matrix) -> list[Matrix]:
        """Gives each kernel's matrix."""
        settings = np.exp(self._logs)
        self._kernels = [
            Kernel(*each, self._inputs)
            for each in zip((1.0, settings[-2]), settings[:-2].reshape(2, -1), self._axes, strict=True)
        ]
        parts = [kernel(self._inputs) for kernel in self._kernels]
        covariance, self._noise = parts[0] + parts[1], max(settings[-1], NOISE.least * settings[-2])
        while True:
            try:
                self._whitening = _inverse_of_lower(np.linalg.cholesky(covariance + self._noise * np.eye(len(outputs))))
                break
            except np.linalg.LinAlgError:  # rounding has outweighed the noise
                self._noise *= 10
        whitened = self._whitening @ outputs
        self._coefficients, self._variances = self._whitening.T @ whitened, (whitened**2).mean(axis=0) + 1e-300
        return parts

    def _slopes(self, parts: list[Matrix]) -> Vector:
        """Of the log posterior: tr((a a' - K^-1) dK) / 2 for each setting, with a = K^-1 y, and the prior's."""
        inputs, shares = self._inputs, self._coefficients / np.sqrt(self._variances * len(self._variances))
        pull = shares @ shares.T - self._whitening.T @ self._whitening
        by_length, by_axis = [], []
        for kernel, part in zip(self._kernels, parts, strict=True):
            part *= pull
            drawn = part.sum(axis=0)[:, None] * inputs - part @ inputs
            by_length.append((inputs * drawn).sum(axis=0) / kernel.lengths**2)
            by_axis.append(-inputs.T @ (drawn @ kernel.axis) - AXIS_PRIOR * kernel.axis)
        by_setting = np.hstack([*by_length, parts[1].sum() / 2, self._noise * pull.trace() / 2])
        return np.hstack([by_setting - SETTING_PRIOR * (self._logs - self._usual), *by_axis])

    def _tune(self, slopes: Vector) -> None:
        """Only the slopes' signs count, and a step grows while its sign holds. So the data may change meanwhile."""
        signs, count = np.sign(slopes), len(self._logs)
        self._steps = np.clip(self._steps * np.where(signs * self._signs < 0, 0.5, 1.2), LEAST_STEP, LARGEST_STEP)
        moves, self._signs = signs * self._steps, signs
        reach = 0.3 * np.abs(self._axes) + 0.2 / np.array([kernel.lengths for kernel in self._kernels])
        self._logs = np.clip(self._logs + moves[:count], self._least, self._most)
        self._axes = np.clip(self._axes + reach * moves[count:].reshape(2, -1), -1 / FINE.least, 1 / FINE.least)


def _inverse_of_lower(lower: Matrix) -> Matrix:
    """By halves, since numpy's own inverse makes no use of the zeros."""
    if len(lower) <= 32:
        return np.asarray(np.linalg.inv(lower))
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half], inverse[half:, half:] = map(_inverse_of_lower, (lower[:half, :half], lower[half:, half:]))
    inverse[half:, :half] = -inverse[half:, half:] @ lower[half:, :half] @ inverse[:half, :half]
    return inverse
