"""Kernels that make new solutions. Each draws from its own stream, started at `seed`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Indices, Mask, Matrix, Table, Vector
from . import helper, inlined, kernel


@helper
def _stream(seed: int) -> Any:
    state = np.empty(1, np.uint64)
    state[0] = seed
    return state


@inlined
def _bits(state: Any) -> Any:
    """SplitMix64 (Steele, Lea and Flood 2014). Handing numpy's generator to a kernel costs more than the kernel."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _uniform(state: Any) -> float:
    return float(np.int64(_bits(state) >> np.uint64(11))) * 2.0**-53


@inlined
def _either(first: bool, one: float, other: float) -> float:
    """Without a branch, which a random choice would often send the wrong way."""
    return (other, one)[int(first)]


@inlined
def _other(state: Any, start: int, count: int, first: int, second: int, third: int) -> int:
    """A random one of `count` indices from `start`, other than the three given."""
    while True:
        pick = start + int(_uniform(state) * count)
        if pick != first and pick != second and pick != third:
            return pick


@kernel
def rand_1_bin(x: Matrix, lower: Vector, upper: Vector, scale: float, crossover: float, seed: int) -> Matrix:
    """DE/rand/1/bin (thesis, equations 3.1 and 3.2): v = x[r0] + F (x[r1] - x[r2]), crossed with the target."""
    state, (size, variables) = _stream(seed), x.shape
    trials = np.empty((size, variables))
    for i in range(size):
        base = _other(state, 0, size, i, i, i)
        plus = _other(state, 0, size, i, base, base)
        minus = _other(state, 0, size, i, base, plus)
        forced = int(_uniform(state) * variables)
        for j in range(variables):
            mutant = min(max(x[base, j] + scale * (x[plus, j] - x[minus, j]), lower[j]), upper[j])
            trials[i, j] = _either((_uniform(state) < crossover) | (j == forced), mutant, x[i, j])
    return trials


BLEND, LOCAL, GLOBAL, MUTATE, CROSS, RATIO, SWAP = range(7)
MOVES = 7
LEAST_SUCCESS = 0.03  # is credited to every move, so that none dies out
LEARNING_RATE = 0.6

# Simulated binary crossover with index 15 (Deb and Agrawal 1995), for half of the variables: 256 equally likely
# shares of the way to the mate's value.
_SPREADS = ((np.arange(32) + 0.5) / 32) ** (np.array([[1], [-1]]) / 16)
_CROSSINGS = np.concatenate([(1 - _SPREADS) / 2, (1 + _SPREADS) / 2, np.zeros((4, 32))]).ravel()


@inlined
def _pick(state: Any, cumulative: Vector) -> int:
    """An index, with the chances that the running totals give."""
    mark, low, count = _uniform(state) * cumulative[-1], 0, len(cumulative)
    while count > 1:
        half = count >> 1
        low, count = low + half * (cumulative[np.uint64(low + half - 1)] <= mark), count - half
    return low


@inlined
def _neighbours(state: Any, near: Table, member: int) -> tuple[int, int, int]:
    """The member or a better one, and two that are near it."""
    width = near.shape[1]
    base = member if _uniform(state) < 0.5 else int(_uniform(state) ** 2 * member)
    plus, minus = near[base, int(_uniform(state) * width)], near[base, int(_uniform(state) * width)]
    if base == member:
        minus = near[minus, int(_uniform(state) * width)]
    return base, plus, minus if minus != plus else _other(state, 0, len(near), plus, plus, plus)


@inlined
def _strangers(state: Any, size: int, member: int) -> tuple[int, int, int]:
    base = _other(state, 0, size, member, member, member)
    plus = _other(state, 0, size, member, base, base)
    return base, plus, _other(state, 0, size, member, base, plus)


@inlined
def _mutated(state: Any, value: float, lower: float, upper: float, whole: bool, reach: float) -> float:
    """Up or down by a share of the range. A whole number may stand for a category, so it often takes any other."""
    if whole and _uniform(state) < 0.3:
        other = lower + np.floor(_uniform(state) * (upper - lower))
        return float(other + (other >= value))
    step = max(reach * (upper - lower), 1.0 if whole else 0.0)
    return value + step if value == lower or (value < upper and _uniform(state) < 0.5) else value - step


@inlined
def _swap(state: Any, trial: Vector, one: int, lower: Vector, upper: Vector, integer: Mask) -> None:
    """With a variable of the same range that differs: exchange their values, or pass one unit between them."""
    for _ in range(len(trial)):
        other = int(_uniform(state) * len(trial))
        step = trial[other] - trial[one]
        if step != 0 and lower[other] == lower[one] and upper[other] == upper[one]:
            step = np.sign(step) if integer[other] and _uniform(state) < 0.5 else step
            trial[one], trial[other] = trial[one] + step, trial[other] - step
            return


@kernel
def mixed_offspring(
    x: Matrix, near: Table, gaps: Vector, chances: Vector, lower: Vector, upper: Vector, integer: Mask, seed: int
) -> tuple[Matrix, Indices]:
    """An offspring for each member, by a move drawn with `chances`, and the move that made each.

    BLEND   a point on the line through a member and a neighbour, drawn by the `gaps` between them on the front
    LOCAL   a neighbour plus a multiple of the difference of two others: DE that follows the Pareto set
    GLOBAL  DE/rand/1/bin over the whole population, at a high or a low crossover rate
    MUTATE  one variable changed, by anything from a thousandth of its range to all of it
    CROSS   each variable from one parent or the other, a little shifted, and mostly one of them mutated
    RATIO   DE on the logarithms, and at times one variable multiplied by up to a thousand
    SWAP    two variables trade

    Fractions of whole variables are rounded at random, which turns a blend of switches into uniform crossover.
    """
    state, (size, variables), width = _stream(seed), x.shape, near.shape[1]
    trials, moves = np.empty((size, variables)), np.empty(size, np.int64)
    by_chance, by_gap = np.cumsum(chances), np.cumsum(gaps)
    for i in range(size):
        moves[i] = move = _pick(state, by_chance)
        base, plus, minus, scale, one = i, i, i, 0.3 + 0.6 * _uniform(state), int(_uniform(state) * variables)
        if move == BLEND:
            minus, slot = divmod(_pick(state, by_gap), width)
            base, plus = minus, near[minus, slot]
            scale = 0.15 + 0.7 * _uniform(state) if _uniform(state) < 0.85 else -1.5 * _uniform(state)
        elif move == LOCAL or (move == RATIO and _uniform(state) < 0.5):
            base, plus, minus = _neighbours(state, near, i)
        elif move in (GLOBAL, RATIO):
            base, plus, minus = _strangers(state, size, i)
        for j in range(variables):
            trials[i, j] = x[base, j] + scale * (x[plus, j] - x[minus, j])

        if move == GLOBAL:
            crossover = 0.9 if _uniform(state) < 0.5 else 0.2
            for j in range(variables):
                trials[i, j] = _either((_uniform(state) < crossover) | (j == one), trials[i, j], x[i, j])
        elif move == CROSS:
            mate = near[i, int(_uniform(state) * width)] if _uniform(state) < 0.5 else _other(state, 0, size, i, i, i)
            for j in range(variables):
                trials[i, j] += _CROSSINGS[_bits(state) >> np.uint64(56)] * (x[mate, j] - x[i, j])
        elif move == RATIO:
            for j in range(variables):
                if x[plus, j] * x[minus, j] > 0 and x[base, j] * x[plus, j] > 0:
                    trials[i, j] = x[base, j] * (x[plus, j] / x[minus, j]) ** scale
            if _uniform(state) < 0.3:
                value = x[base, one] or 1e-4 * (lower[one] + upper[one])
                trials[i, one] = value * np.exp(6.9 * (2 * _uniform(state) - 1) * _uniform(state))
        elif move == SWAP:
            _swap(state, trials[i], one, lower, upper, integer)
        if move == MUTATE or (move == CROSS and _uniform(state) < 0.7):
            reach = np.exp(-6.9 * _uniform(state)) if move == MUTATE else -np.log(1 - _uniform(state)) / 21
            trials[i, one] = _mutated(state, trials[i, one], lower[one], upper[one], integer[one], reach)

        for j in range(variables):
            value = np.floor(trials[i, j] + _uniform(state)) if integer[j] else trials[i, j]
            trials[i, j] = min(max(value, lower[j]), upper[j])
    return trials, moves


@kernel
def credit_moves(success: Vector, moves: Indices, origins: Indices, winners: int) -> None:
    """Shift each move's success rate towards the share of its offspring that are among the first `winners`.

    `origins` numbers the survivors within the parents followed by their offspring.
    """
    size, surprise = len(moves), np.zeros(len(success))
    for move in moves:
        surprise[move] += LEAST_SUCCESS - success[move]
    for origin in origins[:winners]:
        if origin >= size:
            surprise[moves[origin - size]] += 1
    for move in range(len(success)):
        success[move] += LEARNING_RATE * surprise[move] / size
