"""FDA1-5 (Farina, Deb and Amato 2004) and dMOP1-3 (Goh and Tan 2009)."""

import zlib

import numpy as np

from ..arrays import Matrix, Vector
from .benchmark import Benchmark, sphere, squares, wave


def zdt(f1: Vector, g: Vector, power: float | Vector) -> list[Vector]:
    return [f1, g * (1 - (f1 / g) ** power)]


def fda1(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return zdt(u[:, 0], 1 + squares(y), 0.5)


def fda2(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    """As mended by Deb, Rao and Karthik (2007): the original's true front never turns concave."""
    half = y.shape[1] // 2
    return zdt(u[:, 0], 1 + squares(y[:, :half]), 2 ** (2 * wave(t - 1) + squares(y[:, half:])))


def fda2_target(u: Matrix, t: float, count: int) -> Vector:
    return np.where(np.arange(count) < count // 2, 0, wave(t - 1) / 2)


def fda3_density(t: float) -> float:
    return float(10 ** (2 * wave(t)))


def fda3(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return zdt(u[:, 0] ** fda3_density(t), 1 + abs(wave(t)) + squares(y), 0.5)


def fda4(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return [(1 + squares(y)) * axis for axis in sphere(*u.T)]


def fda5_density(t: float) -> float:
    return 1 + 100 * wave(t) ** 4


def fda5(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return [(1 + abs(wave(t)) + squares(y)) * axis for axis in sphere(*(u ** fda5_density(t)).T)]


def dmop1(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return zdt(u[:, 0], 1 + 9 * squares(y), 0.75 * wave(t) + 1.25)


def dmop2(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return zdt(u[:, 0], 1 + squares(y), 0.75 * wave(t) + 1.25)


def dmop3_index(t: float, variables: int) -> int:
    """Drawn anew for each t, but the same for every run."""
    return zlib.crc32(f"{t + 0.0:.9f}".encode()) % variables


def following(u: Matrix, t: float, count: int) -> float:
    return wave(t)


def following_size(u: Matrix, t: float, count: int) -> float:
    return abs(wave(t))


PROBLEMS = [
    Benchmark("FDA1", fda1, following),
    Benchmark("FDA2", fda2, fda2_target),
    Benchmark("FDA3", fda3, following_size, positions=lambda grid, t: grid ** (1 / fda3_density(t))),
    Benchmark("FDA4", fda4, following_size, (0, 1), objectives=3),
    Benchmark("FDA5", fda5, following_size, (0, 1), 3, positions=lambda grid, t: grid ** (1 / fda5_density(t))),
    Benchmark("dMOP1", dmop1, lambda u, t, count: 0.0, (0, 1)),
    Benchmark("dMOP2", dmop2, following),
    Benchmark("dMOP3", fda1, following_size, (0, 1), position_index=dmop3_index),
]
