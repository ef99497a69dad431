"""What a tracer asks for and gets, with no word of how it is solved."""

from typing import NamedTuple

import numpy as np

from ..arrays import Matrix, Vector
from .reduction.forms import Form
from .reduction.program import Lp

TIE_BREAK = 1e-4  # the weight of the other objectives, so that no answer is dominated


class Scalarization(NamedTuple):
    """Minimize `weights @ f`; with a reference, add the largest of `(f - reference) / scale`.

    The second is Wierzbicki's achievement function. It also reaches the hollows of a front that is not convex.
    """

    weights: Vector
    scale: Vector
    reference: Vector | None = None

    @classmethod
    def achievement(cls, reference: Vector, scale: Vector) -> "Scalarization":
        return cls(TIE_BREAK / scale, scale, reference)

    @property
    def pure(self) -> "Scalarization":
        """With no weight where the reference is infinite. Only such a cut says anything of the front's edges."""
        if self.reference is None or np.isfinite(self.reference).all():
            return self
        return self._replace(weights=np.where(np.isfinite(self.reference), self.weights, 0))

    def is_same(self, other: "Scalarization") -> bool:
        return all(
            np.array_equal(np.asarray(mine), np.asarray(theirs)) for mine, theirs in zip(self, other, strict=True)
        )

    def of(self, f: Matrix) -> Vector:
        if self.reference is None:
            return f @ self.weights
        return np.asarray(f @ self.weights + ((f - self.reference) / self.scale).max(axis=-1))

    def cut(self, bound: float) -> "Cut":
        """That no solution does better than `bound` in this scalarization."""
        if self.reference is None:
            return Cut(self.weights[None], np.array([bound]))
        sides = np.isfinite(self.reference)
        return Cut(self.weights + np.diag(1 / self.scale)[sides], bound + (self.reference / self.scale)[sides])


class Cut(NamedTuple):
    """For every feasible f, at least one row of `weights @ f >= bounds` holds. No weight is negative."""

    weights: Matrix
    bounds: Vector


class Plan(NamedTuple):
    x: Vector
    f: Vector
    cut: Cut  # as if it were optimal: this steers the tracing, and proves nothing


def with_objective_rows(lp: Lp, goals: Form, scale: Vector) -> Lp:
    """A row for each objective, and a last column that stands for the largest excess over the reference."""
    count, nothing = len(goals), np.zeros(1)
    excess = Form.of(np.full(count, len(lp.cost)))
    wider = lp.with_columns(nothing, nothing, nothing)
    return wider.with_rows(goals * (1 / scale) - excess, np.full(count, -np.inf), np.full(count, np.inf))


def scalarized(lp: Lp, goals: Form, scalarization: Scalarization) -> Lp:
    """For a scalarization with a reference, the program must end in its goal rows."""
    cost = lp.cost + goals.pulled_back(scalarization.weights, len(lp.cost))
    if scalarization.reference is None:
        return lp._replace(cost=cost)
    high, lower, upper = lp.high.copy(), lp.lower.copy(), lp.upper.copy()
    high[-len(goals) :] = (scalarization.reference - goals.constant) / scalarization.scale
    cost[-1], lower[-1], upper[-1] = 1, -np.inf, np.inf
    return lp._replace(high=high, lower=lower, upper=upper, cost=cost)


def tangent_weights(scalarization: Scalarization, duals: Vector) -> Vector:
    """The weights for which a scalarization's solution is optimal too."""
    if scalarization.reference is None:
        return scalarization.weights
    return np.asarray(
        scalarization.weights + np.maximum(-duals[-len(scalarization.weights) :], 0) / scalarization.scale
    )
