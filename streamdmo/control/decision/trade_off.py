"""What a rule asks of a plan, as a scalarization that can be held while the front moves."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Matrix, Vector
from ...solver.one_plan import OnePlan, Start
from ...solver.reduction.algebra import Unreadable
from ...solver.scalarization import TIE_BREAK, Scalarization
from ...work import Work
from ..inputs import Rule
from .scores import bulges, pick

FLAT = 1e-6  # of an objective's size: a front that spans less has no extent in it


class TradeOff(NamedTuple):
    """Most trade-offs are weights or a reference point, which mean the same in any environment.

    Where neither can say what the rule means, it is a `place` between the front's ends, which are then solved for.
    """

    scalarization: Scalarization
    place: Vector | None = None

    @classmethod
    def without_front(cls, rule: Rule, scale: Vector) -> "TradeOff | None":
        """Gives None if the rule needs a front. `scale` is a guess at its extent, which only breaks ties."""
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
        """`f` is a front, or a few of its rows with its ends among them."""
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
        place = rule.point if rule.kind == "place" else (f[pick(f, rule)[0] or 0] - ideal) / extent
        return cls(Scalarization.achievement(ideal, extent), place).between(f, guess)

    @classmethod
    def resumed(cls, saved: Mapping[str, Array], rule: Rule) -> "TradeOff | None":
        """Gives the one that was exported, if that was for this rule."""
        if not np.array_equal(saved.get("trade_off.rule", ()), _numbers(rule)):
            return None
        reference = saved.get("trade_off.reference")
        reference = None if reference is None else np.where(reference < np.finfo(float).max, reference, np.inf)
        scalarization = Scalarization(saved["trade_off.weights"], saved["trade_off.scale"], reference)
        return cls(scalarization, saved.get("trade_off.place"))

    def export(self, rule: Rule) -> dict[str, Array]:
        parts = {"rule": _numbers(rule), **self.scalarization._asdict(), "place": self.place}
        return {f"trade_off.{name}": np.nan_to_num(part) for name, part in parts.items() if part is not None}

    @classmethod
    def _weighted(cls, weights: Vector, extent: Vector) -> "TradeOff":
        return cls(Scalarization(np.where(weights > 0, weights / weights.sum(), TIE_BREAK) / extent, extent))

    def between(self, ends: Matrix, guess: Vector) -> "TradeOff":
        """Gives the same place on another front."""
        assert self.place is not None
        extent = extent_of(ends, guess)
        return TradeOff(Scalarization.achievement(ends.min(axis=0) + self.place * extent, extent), self.place)


def extent_of(f: Matrix, guess: Vector) -> Vector:
    extent = np.ptp(f, axis=0)
    return np.where(extent > FLAT * (np.abs(f).max(axis=0) + FLAT * guess), extent, guess)


def rough_plan(solver: OnePlan, weights: Vector, scale: Vector, plans: Sequence[Vector]) -> Work[Vector]:
    """Gives the objectives of a plan that is good by these weights, whatever the rule's limits."""
    unlimited = np.full(len(scale), np.inf)
    found = yield from solver.solve(Scalarization(weights / scale, scale), unlimited, Start(plans), rough=True)
    if found is None:
        raise Unreadable("it finds no end of the front")
    return solver.objectives(found)


def ends_of(solver: OnePlan, plans: Sequence[Vector]) -> Work[Matrix]:
    ends = []
    for weights in np.maximum(np.eye(len(solver.scale)), TIE_BREAK):
        ends.append((yield from rough_plan(solver, weights, solver.scale, plans)))
    return np.array(ends)


def outline_of(solver: OnePlan, plans: Sequence[Vector]) -> Work[Matrix]:
    """Gives a rough front: its ends, a compromise, and straight lines between them."""
    ends = yield from ends_of(solver, plans)
    extent = extent_of(ends, solver.scale)
    middle = yield from rough_plan(solver, np.ones(len(extent)) / len(extent), extent, plans)
    return np.vstack([np.linspace(end, middle, 50) for end in ends])


def _numbers(rule: Rule) -> Vector:
    numbers: Vector = np.hstack((list(rule.kind.encode()), rule.weights, rule.point, rule.order, rule.tolerance))
    return np.nan_to_num(numbers)
