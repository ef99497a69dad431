"""Tells when a search has stopped improving."""

from typing import Protocol

import numpy as np

from ..arrays import Matrix, Vector
from ..indicators import REFERENCE, hypervolume
from ..model.population import Front
from ..model.problem import Problem
from ..solver.gap import Findings

WINDOW = 5  # steps between looks
LEAST_GAIN = 1e-4  # of the hypervolume, or of an objective's range at an end of the front
SINGLE_SCALE = 1e-3  # of a lone objective's value, or its square of how far that has fallen, stands for its range
SAMPLES = 1000
AFTER_SOLVER = 20  # steps of patience where branch and cut has finished: evolution seldom adds to that
LEAST_GAP = 1.5  # times the spacing of rows that cover the front evenly


class Searching(Protocol):
    """What is looked at of an `Optimizer`."""

    population: int

    @property
    def problem(self) -> Problem: ...
    @property
    def front(self) -> Front: ...
    @property
    def gap(self) -> float | None: ...
    @property
    def findings(self) -> Findings: ...
    @property
    def least_violation(self) -> tuple[Vector, float]: ...
    @property
    def owes_tries(self) -> bool: ...
    @property
    def stride(self) -> int: ...


class Convergence:
    """A search has converged when, for a number of steps, neither its hypervolume nor an end has set a record.

    With a proof it has converged at once, and while a solver has more to try, not yet.
    """

    def __init__(self, variables: int) -> None:
        self.patience = min(100 + 4 * variables, 1000)
        self.restart()

    def restart(self) -> None:
        self._best: Matrix | None = None
        self._ideal: Vector = np.array([np.inf])
        self._least_violation = np.inf
        self._steps = self._improved_at = 0
        self.proven = self._owed = self._is_solved = False

    def follow(self, optimizer: Searching) -> bool:
        """Call this after each step. It tells whether the front, or the least violation without one, has improved."""
        findings, self._owed = optimizer.findings, optimizer.owes_tries
        if findings.busy:
            self._improved_at, self.proven = self._steps, False
            return True
        self._is_solved = bool(findings.proof.cuts) and not findings.fault and len(optimizer.front) > 0
        if findings.proof.conflict or (self._steps == self._improved_at and self._is_proven(optimizer)):
            self.proven = True
            return True
        self._steps, self._least_gain = self._steps + optimizer.stride, LEAST_GAIN * optimizer.stride
        if self._steps % WINDOW:
            return False
        f, violation = optimizer.front.f, optimizer.least_violation[1]
        improved = self._beats_best(f) if len(f) else violation < 0.99 * self._least_violation
        if improved:
            self._best, self._least_violation, self._improved_at = f if len(f) else None, violation, self._steps
        return improved

    @property
    def reached(self) -> bool:
        idle = self._steps - self._improved_at
        return self.proven or (idle >= AFTER_SOLVER if self._is_solved else idle >= self.patience and not self._owed)

    def _is_proven(self, optimizer: Searching) -> bool:
        """Whether the gap is about as small as so many rows allow."""
        gap, dimensions = optimizer.gap, len(optimizer.problem.objectives) - 1
        least = LEAST_GAP * optimizer.population ** (-1 / dimensions) if dimensions else LEAST_GAIN
        return gap is not None and gap <= least

    def _beats_best(self, f: Matrix) -> bool:
        ideal, self._ideal = self._ideal, np.minimum(self._ideal, f.min(axis=0))
        if self._best is None:
            self._first = f[0, 0]
            return True
        if f.shape[1] == 1:  # which has no range to measure by
            scale = SINGLE_SCALE * max(abs(f[0, 0]), SINGLE_SCALE * (self._first - f[0, 0]))
            return bool(self._best[0, 0] - f[0, 0] > self._least_gain * scale)
        extent = np.maximum(np.ptp(f, axis=0), 1e-6 * np.abs(f).max(axis=0) + 1e-12)
        reference = np.full(f.shape[1], REFERENCE)
        now, best = (hypervolume((each - f.min(axis=0)) / extent, reference, SAMPLES) for each in (f, self._best))
        return now > best * (1 + self._least_gain) or float(((ideal - self._ideal) / extent).sum()) > self._least_gain
