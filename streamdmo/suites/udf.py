"""UDF1-9 (Biswas, Das, Suganthan and Coello Coello 2014). Variables are numbered j = 1..n, as in the paper."""

import zlib
from collections.abc import Callable

import numpy as np

from ..arrays import Matrix, Vector
from .benchmark import Benchmark, sphere, wave

SEGMENTS, EPSILON = 10, 0.1
TICK = 0.1
_DRAWS = np.eye(5)[[zlib.crc32(str(k).encode()) % 5 for k in range(4096)]]
_TICKS = np.vstack((np.zeros(5), _DRAWS.cumsum(axis=0)))


def clocks(t: float) -> Vector:
    """The paper's t1 to t5. In each tick of t one of them gains 1, drawn at random but the same for every run."""
    laps, ticks = divmod(round(t / TICK, 9), len(_DRAWS))
    return np.asarray(laps * _TICKS[-1] + _TICKS[int(ticks)] + ticks % 1 * _DRAWS[int(ticks)])


def sine(u: Matrix, count: int, turn: float = 0) -> Matrix:
    return np.sin(6 * np.pi * u + (np.arange(2, count + 2) + turn) * np.pi / (count + 1))


def turned_sine(u: Matrix, t: float, count: int) -> Matrix:
    return sine(u, count, np.ceil(round((count + 1) * wave(t), 9)))


def power(u: Matrix, t: float, count: int) -> Matrix:
    return np.asarray(u ** (0.5 * (2 + 3 * np.arange(count) / (count - 1) + wave(t))))


def mean_square(y: Matrix, j: Vector) -> Vector:
    return np.asarray(2 * (y * y).mean(axis=1))


def rugged(y: Matrix, j: Vector) -> Vector:
    product = np.cos(20 * np.pi * y / np.sqrt(j)).prod(axis=1)
    return np.asarray(2 / len(j) * (8 * (y * y).sum(axis=1) - 2 * product + 2) ** 2)


def rippled(y: Matrix, j: Vector) -> Vector:
    return np.asarray(2 * ((2 * y * y - np.cos(4 * np.pi * y) + 1) ** 2).mean(axis=1))


def pair(f1: Vector, f2: Vector, y: Matrix, distance: Callable[[Matrix, Vector], Vector] = mean_square) -> list[Vector]:
    """Odd variables add to the first objective and even ones to the second."""
    j = np.arange(2.0, y.shape[1] + 2)
    return [f1 + distance(y[:, 1::2], j[1::2]), f2 + distance(y[:, ::2], j[::2])]


def bend(t: float) -> float:
    return 0.5 + abs(wave(t))


def shifted_line(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return pair(u[:, 0] + abs(wave(t)), 1 - u[:, 0] + abs(wave(t)), y)


def ripple(u: Matrix, t: float, fold: Callable[[Vector], Vector] = np.abs) -> Vector:
    """What both objectives gain: a folded sine that breaks the front up, and |G|, which shifts it.

    Equations 6 and 9 subtract 2N|G| inside the fold, which does not give the fronts that are stated with them.
    """
    return (0.5 / SEGMENTS + EPSILON) * fold(np.sin(2 * SEGMENTS * np.pi * u[:, 0])) + abs(wave(t))


def udf3(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    bump = ripple(u, t, lambda height: np.maximum(height, 0))
    return pair(u[:, 0] + bump, 1 - u[:, 0] + bump, y, rugged)


def bent_curve(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return pair(u[:, 0], 1 - bend(t) * u[:, 0] ** bend(t), y)


def udf6(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    bump = ripple(u, t)
    return pair(u[:, 0] + bump, 1 - bend(t) * u[:, 0] + bump, y, rippled)


def udf7(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    groups = y[:, 1::3], y[:, 2::3], y[:, ::3]  # j - 1, j - 2 and j are multiples of 3
    radius = 1 + abs(wave(t))
    return [
        radius * axis + wave(t) + 2 * (part**2).mean(axis=1) for axis, part in zip(sphere(*u.T), groups, strict=True)
    ]


def udf7_target(u: Matrix, t: float, count: int) -> Matrix:
    return np.asarray(2 * u[:, 1:] * np.sin(2 * np.pi * u[:, :1] + np.arange(3, count + 3) * np.pi / (count + 2)))


def random_curve(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    _, _, shift, slope, curvature = clocks(t)
    return pair(u[:, 0] + abs(wave(shift)), 1 - bend(slope) * u[:, 0] ** bend(curvature) + abs(wave(shift)), y)


def at_random(target: Callable[[Matrix, float, int], Matrix]) -> Callable[[Matrix, float, int], Matrix]:
    return lambda u, t, count: target(u, clocks(t)[0], count) + wave(clocks(t)[1])


PROBLEMS = [
    Benchmark("UDF1", shifted_line, lambda u, t, count: sine(u, count) + wave(t), (-2, 2)),
    Benchmark("UDF2", shifted_line, lambda u, t, count: power(u, t, count) + wave(t), (-1, 2)),
    Benchmark("UDF3", udf3, lambda u, t, count: sine(u, count)),
    Benchmark("UDF4", bent_curve, turned_sine),
    Benchmark("UDF5", bent_curve, lambda u, t, count: power(u, t, count) + wave(t), (-1, 2)),
    Benchmark("UDF6", udf6, lambda u, t, count: sine(u, count)),
    Benchmark("UDF7", udf7, udf7_target, (-2, 2), objectives=3),
    Benchmark("UDF8", random_curve, at_random(turned_sine), (-2, 2)),
    Benchmark("UDF9", random_curve, at_random(power), (-2, 2)),
]
