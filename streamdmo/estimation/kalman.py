"""The Kalman filter's two steps, for a mean z and its covariance P. With a nonlinear model F is the derivative.

Over h hours with white noise of intensity Q in the rates, by the trapezoid rule:
    P = F P F' + h (F Q F' + Q) / 2
For a reading y of element i with variance R, in Joseph's form, which keeps P positive:
    K = P[:, i] / (P[i, i] + R),   z = z + K (y - z[i]),   P = (I - K H) P (I - K H)' + K R K'
"""

import numpy as np

from ..arrays import Matrix, Vector


def spread(covariance: Matrix, slopes: Matrix, intensities: Vector, hours: float) -> Matrix:
    half = np.diag(hours / 2 * intensities)
    return slopes @ (covariance + half) @ slopes.T + half


def narrowed(covariance: Matrix, element: int, variance: float) -> tuple[Vector, Matrix]:
    """Gives the gain and the covariance after a reading. What is held to be certain gives way to an exact one."""
    remaining, total = np.eye(len(covariance)), covariance[element, element] + variance
    gain = covariance[:, element] / total if total > 0 else remaining[element].copy()
    remaining[:, element] -= gain
    return gain, remaining @ covariance @ remaining.T + variance * gain[:, None] * gain
