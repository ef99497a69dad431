"""Kernels that judge evaluated solutions one by one."""

from __future__ import annotations

import numpy as np

from ..arrays import Indices, Matrix, Table, Vector
from . import inlined, kernel


@inlined
def _excess(value: float, equality: bool, tolerance: float) -> float:
    excess = abs(value) if equality else value
    return excess if excess > tolerance else 0.0


@kernel
def violations(values: Matrix, objectives: int, equality_start: int, equality_end: int, slack: Vector) -> Vector:
    """The sum of each solution's excesses that pass their column's `slack`; infinite if a value is not finite."""
    violation = np.zeros(len(values))
    for i in range(len(values)):
        for j in range(values.shape[1]):
            if not np.isfinite(values[i, j]):
                violation[i] = np.inf
            elif j >= objectives:
                violation[i] += _excess(values[i, j], equality_start <= j < equality_end, slack[j])
    return violation


def total_violation(values: Matrix, objectives: int, equality_start: int, equality_end: int, slack: float) -> Vector:
    return violations(values, objectives, equality_start, equality_end, np.full(values.shape[1], slack))


@kernel
def gde3_selection(
    values: Matrix, violation: Vector, objectives: int, equality_start: int, equality_end: int, slack: float
) -> Indices:
    """Which of the targets (first half) and their trials (second half) go on (thesis, Algorithm 2, lines 15-23).

    A trial replaces the target that it weakly constraint-dominates. If both are feasible and neither dominates,
    both stay.
    """
    size = len(values) // 2
    chosen, count = np.empty(2 * size, np.int64), 0
    for target in range(size):
        trial = size + target
        no_worse, better, both = True, False, False
        if violation[target] == 0 and violation[trial] == 0:
            for j in range(objectives):
                no_worse &= values[trial, j] <= values[target, j]
                better |= values[trial, j] < values[target, j]
            both = better & (not no_worse)
        elif violation[target] == np.inf or violation[trial] == np.inf:
            no_worse = violation[target] == np.inf
        else:
            for j in range(objectives, values.shape[1]):
                equality = equality_start <= j < equality_end
                no_worse &= _excess(values[trial, j], equality, slack) <= _excess(values[target, j], equality, slack)
        chosen[count], chosen[count + 1] = trial if no_worse else target, trial
        count += 1 + both
    return chosen[:count]


@kernel
def differs(values: Matrix, expected: Matrix, tolerance: float, floor: Vector) -> bool:
    """Whether a value is further from the expected one than `tolerance` times its size plus its column's floor."""
    for i in range(len(values)):
        for j in range(values.shape[1]):
            now, before = values[i, j], expected[i, j]
            if np.isfinite(now) != np.isfinite(before) or abs(now - before) > tolerance * abs(before) + floor[j]:
                return True
    return False


@inlined
def _tchebycheff(f: Matrix, solution: int, weights: Matrix, subproblem: int) -> float:
    worst = -np.inf
    for j in range(f.shape[1]):
        worst = max(worst, weights[subproblem, j] * f[solution, j])
    return worst


@kernel
def replace_neighbours(f: Matrix, violation: Vector, weights: Matrix, mates: Table, most: int) -> Indices:
    """Who holds each subproblem, once each offspring (the second half) has replaced up to `most` of its mates.

    The lesser violation wins, and then the lesser largest weighted objective.
    """
    holders = np.arange(len(mates))
    for i in range(len(mates)):
        child, replaced = len(mates) + i, 0
        for k in mates[i]:
            better = violation[child] < violation[holders[k]]
            if violation[child] == violation[holders[k]] == 0:
                better = _tchebycheff(f, child, weights, k) < _tchebycheff(f, holders[k], weights, k)
            if better and replaced < most:
                holders[k], replaced = child, replaced + 1
    return holders
