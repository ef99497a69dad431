"""The derivatives of the operations on each element that are neither linear nor kinks, by their kind."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Derivatives(NamedTuple):
    slopes: Callable[..., tuple[Any, ...]]  # by each operand
    bend: Callable[..., Any] | None = None  # the second derivative by the first operand, if only that one varies
    twist: Callable[..., Any] | None = None  # by the first and the second
    second_bend: Callable[..., Any] | None = None


def of_one(slope: Callable[[Any], Any], bend: Callable[[Any], Any] | None = None) -> Derivatives:
    return Derivatives(lambda a: (slope(a),), bend)


def logarithm(base: float) -> Derivatives:
    return of_one(lambda a: 1 / (a * np.log(base)), lambda a: -1 / (a * a * np.log(base)))


STAIRS = of_one(np.zeros_like)

DERIVATIVES: dict[str, Derivatives] = {
    "square": of_one(lambda a: 2 * a, lambda a: np.full_like(a, 2)),
    "sqrt": of_one(lambda a: 0.5 / np.sqrt(a), lambda a: -0.25 / a**1.5),
    "exp": of_one(np.exp, np.exp),
    "log": logarithm(np.e),
    "log2": logarithm(2),
    "log10": logarithm(10),
    "sin": of_one(np.cos, lambda a: -np.sin(a)),
    "cos": of_one(lambda a: -np.sin(a), lambda a: -np.cos(a)),
    "tan": of_one(lambda a: np.cos(a) ** -2, lambda a: 2 * np.tan(a) / np.cos(a) ** 2),
    "arcsin": of_one(lambda a: (1 - a * a) ** -0.5, lambda a: a * (1 - a * a) ** -1.5),
    "arccos": of_one(lambda a: -((1 - a * a) ** -0.5), lambda a: -a * (1 - a * a) ** -1.5),
    "arctan": of_one(lambda a: 1 / (1 + a * a), lambda a: -2 * a / (1 + a * a) ** 2),
    "sinh": of_one(np.cosh, np.sinh),
    "cosh": of_one(np.sinh, np.cosh),
    "tanh": of_one(lambda a: np.cosh(a) ** -2, lambda a: -2 * np.tanh(a) / np.cosh(a) ** 2),
    "floor": STAIRS,
    "ceil": STAIRS,
    "round": STAIRS,
    "multiply": Derivatives(lambda a, b: (b, a), twist=lambda a, b: np.ones_like(a)),
    "power": Derivatives(
        lambda a, b: (b * a ** (b - 1), a**b * np.log(a)),
        lambda a, b: b * (b - 1) * a ** (b - 2),
        lambda a, b: a ** (b - 1) * (1 + b * np.log(a)),
        lambda a, b: a**b * np.log(a) ** 2,
    ),
    "hypot": Derivatives(
        lambda a, b: (a / np.hypot(a, b), b / np.hypot(a, b)),
        lambda a, b: b * b / np.hypot(a, b) ** 3,
        lambda a, b: -a * b / np.hypot(a, b) ** 3,
        lambda a, b: a * a / np.hypot(a, b) ** 3,
    ),
    "arctan2": Derivatives(
        lambda a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
        lambda a, b: -2 * a * b / (a * a + b * b) ** 2,
        lambda a, b: (a * a - b * b) / (a * a + b * b) ** 2,
        lambda a, b: 2 * a * b / (a * a + b * b) ** 2,
    ),
    "remainder": Derivatives(lambda a, b: (np.ones_like(a), -(a // b))),
    "floor_divide": Derivatives(lambda a, b: (np.zeros_like(a), np.zeros_like(b))),
}
