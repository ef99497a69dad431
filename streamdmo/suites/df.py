"""DF1-14 (Jiang, Yang, Yao, Tan, Kaiser and Krasnogor, CEC 2018), in pymoo's variant where sources differ."""

import numpy as np

from ..arrays import Matrix, Vector
from .benchmark import Benchmark, sphere, squares, wave
from .fda import dmop2, fda1, following, following_size, zdt


def times(g: Vector, *shape: Vector) -> list[Vector]:
    return [g * axis for axis in shape]


def df3(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return zdt(u[:, 0], 1 + squares(y), 1.5 + wave(t))


def df4_ends(t: float) -> tuple[float, float]:
    return wave(t), wave(t) + 1 + abs(wave(t + 1))


def df4(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return times(1 + squares(y), *(np.abs(u[:, 0] - end) ** (1.5 + wave(t)) for end in df4_ends(t)))


def df4_target(u: Matrix, t: float, count: int) -> Matrix:
    start, end = df4_ends(t)
    return np.asarray(start * (u / max(abs(start), end)) ** 2 / np.arange(2, count + 2))


def df4_positions(grid: Matrix, t: float) -> Matrix:
    """The published set runs past the upper bound; the true front is the part that can be reached."""
    start, end = df4_ends(t)
    return start + (min(end, 2) - start) * grid


def df5(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    bump = 0.02 * np.sin(np.floor(10 * wave(t)) * np.pi * u[:, 0])
    return times(1 + squares(y), u[:, 0] + bump, 1 - u[:, 0] + bump)


def wavy_pair(u: Matrix) -> tuple[Vector, Vector]:
    bump = 0.1 * np.sin(3 * np.pi * u[:, 0])
    return u[:, 0] + bump, 1 - u[:, 0] + bump


def df6(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    g = 1 + (abs(wave(t)) * y * y + 10 - 10 * np.cos(2 * np.pi * y)).sum(axis=1)
    return times(g, *(axis ** (0.2 + 2.8 * abs(wave(t))) for axis in wavy_pair(u)))


def df7(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return times(1 + squares(y), (1 + t) / u[:, 0], u[:, 0] / (1 + t))


def df8(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    first, second = wavy_pair(u)
    return times(1 + squares(y), first, second ** (2.25 + 2 * np.cos(2 * np.pi * t)))


def df9(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    pieces = 1 + np.floor(10 * abs(wave(t)))
    bump = np.maximum((0.1 + 0.5 / pieces) * np.sin(2 * pieces * np.pi * u[:, 0]), 0)
    return times(1 + squares(y), u[:, 0] + bump, 1 - u[:, 0] + bump)


def df9_target(u: Matrix, t: float, count: int) -> Matrix:
    chain = [u]
    for _ in range(count):
        chain.append(np.cos(4 * t + u + chain[-1]))
    return np.hstack(chain[1:])


def df10(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    return times(1 + squares(y), *(axis ** (2.25 + 2 * wave(t + 1)) for axis in reversed(sphere(*u.T))))


def df10_target(u: Matrix, t: float, count: int) -> Matrix:
    return np.asarray(np.sin(4 * np.pi * u.sum(axis=1, keepdims=True)) / (1 + abs(wave(t))))


def df11(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    size = abs(wave(t))
    return times(1 + size + squares(y), *reversed(sphere(*(size / 3 + (1 - 2 * size / 3) * u).T)))


def df12(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    holes = np.abs(np.sin(np.floor(10 * np.sin(np.pi * t) * (2 * u - 1)) * np.pi / 2)).prod(axis=1)
    return times(1 + squares(y) + holes, *sphere(*u.T))


def df13(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    sines = np.sin(np.pi / 2 * u)
    third = (sines * (sines + np.cos(np.floor(6 * wave(t)) * np.pi * u) ** 2)).sum(axis=1)
    return times(1 + squares(y), *(np.cos(np.pi / 2 * u) ** 2).T, third)


def df14(u: Matrix, y: Matrix, t: float) -> list[Vector]:
    a, b = 0.5 + wave(t) * (u[:, 0] - 0.5), u[:, 1]
    bump_a, bump_b = 0.05 * np.sin(6 * np.pi * a), 0.05 * np.sin(6 * np.pi * b)
    return times(1 + squares(y), 1 - a + bump_a, (1 - b + bump_b) * (a + bump_a), (b + bump_b) * (a + bump_a))


PROBLEMS = [
    Benchmark("DF1", dmop2, following_size, (0, 1)),
    Benchmark("DF2", fda1, following_size, (0, 1), position_index=lambda t, n: int((n - 1) * abs(wave(t)))),
    Benchmark("DF3", df3, lambda u, t, count: wave(t) + u ** (1.5 + wave(t)), (-1, 2)),
    Benchmark("DF4", df4, df4_target, (-2, 2), position_bounds=(-2, 2), positions=df4_positions),
    Benchmark("DF5", df5, following),
    Benchmark("DF6", df6, following),
    Benchmark("DF7", df7, lambda u, t, count: 1 / (1 + np.exp(5 * wave(t + 1) * (u - 2.5))), (0, 1), 2, (1, 4)),
    Benchmark("DF8", df8, lambda u, t, count: wave(t) * np.sin(4 * np.pi * u) / (1 + abs(wave(t)))),
    Benchmark("DF9", df9, df9_target, residual=lambda x, t: x[:, 1:] - np.cos(4 * t + x[:, :1] + x[:, :-1])),
    Benchmark("DF10", df10, df10_target, objectives=3),
    Benchmark("DF11", df11, lambda u, t, count: abs(wave(t)) / 2 * u[:, :1], (0, 1), objectives=3),
    Benchmark("DF12", df12, lambda u, t, count: np.sin(t * u[:, :1]), objectives=3),
    Benchmark("DF13", df13, following, objectives=3),
    Benchmark("DF14", df14, following, objectives=3),
]
