"""What a rule asks of a plan, as a scalarization that can be held while the front moves."""

from typing import NamedTuple

import numpy as np

from ..arrays import Matrix, Vector
from ..solver.scalarization import TIE_BREAK, Scalarization
from .decision import Rule, bulges, pick

FLAT = 1e-6  # of an objective's size: a front that spans less has no extent in it


class TradeOff(NamedTuple):
    """Most are weights or a reference point, which mean the same in any environment.

    Where neither can say what the rule means, it is a `place` between the front's ends, which are then solved for.
    """

    scalarization: Scalarization
    place: Vector | None = None

    @classmethod
    def without_front(cls, rule: Rule, scale: Vector) -> "TradeOff | None":
        """For a rule that needs no front. `scale` is a guess at its extent, which only breaks ties."""
        if rule.kind == "prices":
            return cls._weighted(rule.weights * scale, scale)
        if len(scale) == 1 or (rule.kind in ("weights", "epsilon") and np.count_nonzero(rule.weights) == 1):
            return cls._weighted(rule.weights, scale)
        if rule.kind == "lexicographic" and (not rule.tolerance or len(rule.order) == 1):
            weights = np.full(len(scale), TIE_BREAK ** min(len(rule.order), 1.75))
            weights[list(rule.order[:3])] = [1, TIE_BREAK, TIE_BREAK**1.5][: len(rule.order)]
            return cls(Scalarization(weights / scale, scale))
        return None

    @classmethod
    def of(cls, rule: Rule, f: Matrix, guess: Vector) -> "TradeOff":
        """For a front, or for a few of its rows with its ends among them."""
        ideal, extent = f.min(axis=0), extent_of(f, guess)
        if rule.kind == "weights" or (rule.kind == "knee" and bulges((f - ideal) / extent)):
            return cls._weighted(rule.weights, extent)
        if rule.kind == "knee":
            return cls(Scalarization.achievement(ideal, extent), np.zeros(len(ideal)))
        if rule.kind in ("reference", "guess"):
            way = np.maximum(1 - np.nan_to_num((rule.point - ideal) / extent), 1e-3)
            weights = rule.weights if rule.kind == "reference" else 1 / way
            point = np.where(np.isnan(rule.point) | (weights == 0), np.inf, rule.point)
            if np.isfinite(point).any():
                scale = extent * weights.max() / np.where(weights > 0, weights, 1)
                return cls(Scalarization(TIE_BREAK / extent, scale, point))
        row, _ = pick(f, rule)
        return cls(Scalarization.achievement(ideal, extent), (f[row or 0] - ideal) / extent).between(f, guess)

    @classmethod
    def _weighted(cls, weights: Vector, extent: Vector) -> "TradeOff":
        return cls(Scalarization(np.where(weights > 0, weights / weights.sum(), TIE_BREAK) / extent, extent))

    def between(self, ends: Matrix, guess: Vector) -> "TradeOff":
        """The same place on another front."""
        assert self.place is not None
        extent = extent_of(ends, guess)
        return TradeOff(Scalarization.achievement(ends.min(axis=0) + self.place * extent, extent), self.place)


def extent_of(f: Matrix, guess: Vector) -> Vector:
    extent = np.ptp(f, axis=0)
    return np.where(extent > FLAT * (np.abs(f).max(axis=0) + FLAT * guess), extent, guess)
