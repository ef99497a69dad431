"""How each rule scores the rows of a front, and which one it picks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Mask, Matrix, Vector
from ..inputs import Rule

LEAST_BULGE = 0.02
TIE_BREAK = 1e-6


class Scaled(NamedTuple):
    """Each objective runs from 0 at the front's best in each objective to 1 at its worst."""

    front: Matrix
    point: Vector
    allowed: Mask
    extent: Vector | float = 1.0


def bulges(front: Matrix) -> bool:
    """Whether a scaled front has a knee."""
    sums = front.sum(axis=1)
    return bool(sums[front.argmin(axis=0)].min() - sums.min() > LEAST_BULGE)


def _knee(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """The knee is furthest below the plane through the ends (Das 1999). With no bulge, it is the most even row."""
    return np.asarray(z.mean(axis=1) if bulges(scaled.front) else z.max(axis=1))


def _weighted(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """Thesis, equation 2.7, on scaled objectives. With one weight and limits it is equation 2.8."""
    return np.asarray(z @ rule.weights / rule.weights.sum() + TIE_BREAK * z.mean(axis=1))


def _priced(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """The weights are prices, for the objectives in their own units."""
    weights = rule.weights * scaled.extent
    return np.asarray(z @ weights / weights.sum() + TIE_BREAK * z.mean(axis=1))


def _reference(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """Wierzbicki's achievement function: the largest weighted excess over the reference point."""
    return np.asarray(np.nanmax((z - scaled.point) * rule.weights, axis=1) / rule.weights.max() + TIE_BREAK * z.sum(1))


def _placed(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """A reference point that is given in the front's own scale, and so moves with it."""
    return _reference(z, rule, scaled._replace(point=rule.point))


def _goal(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """Thesis, equation 2.4, on scaled objectives: the weighted deviations from the goals."""
    return np.asarray(np.nansum(np.abs(z - scaled.point) * rule.weights, axis=1) / rule.weights.max())


def _guess(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """Buchanan's GUESS: the greatest least share of the way from the nadir to the guess."""
    way = np.maximum(1 - scaled.point, 1e-3)
    return np.asarray(np.nanmax((z - 1) / way, axis=1) * np.nanmax(way) + TIE_BREAK * z.sum(axis=1))


def _lexicographic(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """Thesis, equations 2.5 and 2.6. The score is how far a solution is from that winner in the ordered objectives."""
    left = scaled.front[scaled.allowed]
    for objective in rule.order[:-1]:
        left = left[left[:, objective] <= left[:, objective].min() + rule.tolerance]
    winner = left[left[:, rule.order[-1]].argmin()]
    return np.asarray((z - winner)[:, rule.order].max(axis=1))


# Each gives scores for rows z, the lower the better, in shares of the front's range.
SCORES: dict[str, Callable[[Matrix, Rule, Scaled], Vector]] = {
    "knee": _knee,
    "weights": _weighted,
    "prices": _priced,
    "reference": _reference,
    "lexicographic": _lexicographic,
    "epsilon": _weighted,
    "goal": _goal,
    "guess": _guess,
    "place": _placed,
}


def pick(f: Matrix, rule: Rule, rival: Vector | None = None) -> tuple[int | None, float]:
    """Gives the best row within the limits, if there is one, and by how much it beats the rival."""
    allowed = (f <= rule.limits).all(axis=1)
    if not allowed.any():
        return None, 0.0
    low, high = f.min(axis=0), f.max(axis=0)
    size, extent = np.maximum(-low, high), high - low
    extent = np.where(extent > 1e-9 * size, extent, 0.01 * size + 1e-12)  # one point has no range to measure by
    scaled = Scaled((f - low) / extent, (rule.point - low) / extent, np.asarray(allowed), extent)
    score = SCORES[rule.kind]
    scores = np.where(allowed, score(scaled.front, rule, scaled), np.inf)
    lead = np.inf if rival is None else score((rival[None] - low) / extent, rule, scaled)[0] - scores.min()
    return int(scores.argmin()), float(lead)
