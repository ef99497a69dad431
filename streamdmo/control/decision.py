"""One solution from the front, picked by a rule and held steady."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamdmo.arrays import Mask, Matrix, Vector
from streamdmo.model.population import Front

LEAST_BULGE = 0.02
SETTLE_STEPS = 30  # with a slow model, time alone says nothing of how far the search has come
TIE_BREAK = 1e-6
SECOND_CHOICE = 25  # times `settle`: until then, only the search's end replaces a choice that has been acted on


@dataclass(frozen=True, eq=False)
class Rule:
    """Objectives are minimized here, and every vector has an entry for each of them."""

    kind: str
    weights: Vector
    point: Vector  # the reference point, the goals or the guess; NaN where none is given
    limits: Vector  # no choice is above these
    order: tuple[int, ...] = ()
    tolerance: float = 0.0  # lexicographic: how much of an objective's range may be given up for the next
    margin: float = 0.0
    hold: float = 0.0
    settle: float = 0.0


class Scaled(NamedTuple):
    """All from 0 at the front's best in each objective to 1 at its worst."""

    front: Matrix
    point: Vector
    allowed: Mask


def _knee(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """Furthest below the plane through the front's ends (Das 1999). Without a bulge, the most even compromise."""
    sums = scaled.front.sum(axis=1)
    bulge = sums[scaled.front.argmin(axis=0)].min() - sums.min()
    return np.asarray(z.mean(axis=1) if bulge > LEAST_BULGE else z.max(axis=1))


def _weighted(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """Thesis, equation 2.7, on scaled objectives. With one weight and limits it is equation 2.8."""
    return np.asarray(z @ rule.weights / rule.weights.sum() + TIE_BREAK * z.mean(axis=1))


def _reference(z: Matrix, rule: Rule, scaled: Scaled) -> Vector:
    """Wierzbicki's achievement function: the largest weighted excess over the reference point."""
    return np.asarray(np.nanmax((z - scaled.point) * rule.weights, axis=1) / rule.weights.max() + TIE_BREAK * z.sum(1))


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
    "reference": _reference,
    "lexicographic": _lexicographic,
    "epsilon": _weighted,
    "goal": _goal,
    "guess": _guess,
}


def pick(f: Matrix, rule: Rule, rival: Vector | None = None) -> tuple[int | None, float]:
    """The best row within the limits, if there is one, and by how much it beats the rival."""
    allowed = (f <= rule.limits).all(axis=1)
    if not allowed.any():
        return None, 0.0
    low, high = f.min(axis=0), f.max(axis=0)
    size, extent = np.maximum(-low, high), high - low
    extent = np.where(extent > 1e-9 * size, extent, 0.01 * size + 1e-12)  # one point has no range to measure by
    scaled = Scaled((f - low) / extent, (rule.point - low) / extent, np.asarray(allowed))
    score = SCORES[rule.kind]
    scores = np.where(allowed, score(scaled.front, rule, scaled), np.inf)
    lead = np.inf if rival is None else score((rival[None] - low) / extent, rule, scaled)[0] - scores.min()
    return int(scores.argmin()), float(lead)


class Decision(NamedTuple):
    x: Vector
    f: Vector
    number: int  # counts the changes of choice
    provisional: bool  # taken, for want of a usable one, before the search had settled
    fleeting: bool = False  # provisional, and likely to be replaced so soon that no device should act on it


class Chooser:
    """Keeps the present choice while it is feasible and within the rule's margin of the best. It is handed the time."""

    def __init__(self) -> None:
        self.held: Decision | None = None
        self.review_at = np.inf  # when time alone may change the choice
        self._rule: Rule | None = None
        self._chosen_at = -np.inf
        self._unsettled_since: float | None = None
        self._steps = 0
        self._disturbed_at, self._acted_on = -np.inf, 0  # the latest change, and the choices released since

    def resume(self, x: Vector, rule: Rule) -> None:
        """Take up a choice from before a restart. `disturb` then gives it its value."""
        self.held, self._rule = Decision(x, np.empty(0), 1, provisional=False), rule

    def disturb(self, now: float, held_f: Vector | None) -> None:
        """The environment has changed. `held_f` is the held choice's value in it, or None if it is infeasible."""
        self._disturbed_at, self._acted_on = now, 0
        if self._unsettled_since is None:
            self._unsettled_since, self._steps = now, 0
        if self.held:
            self.held = self.held._replace(f=np.empty(0) if held_f is None else held_f)

    def move(self, x: Vector) -> None:
        """Time has moved on, and the held plan with it. `disturb` then gives it its value."""
        if self.held and not np.array_equal(self.held.x, x):
            self.held = self.held._replace(x=x, number=self.held.number + 1)

    def count_step(self, stride: int = 1) -> None:
        self._steps += stride

    def choose(self, front: Front, rule: Rule, now: float, converged: bool) -> Decision | None:
        free_at, held = -np.inf, self.held
        if self._unsettled_since is not None and not converged and rule.settle:
            free_at = self._unsettled_since + rule.settle if self._steps >= SETTLE_STEPS else np.inf
        if not (settling := now < free_at):
            self._unsettled_since = None
        if held and not (rule is self._rule and len(held.f) and (held.f <= rule.limits).all()):
            held = None
        best, lead = pick(front.f, rule, held.f if held else None) if len(front) else (None, 0.0)
        if held:
            free_at = max(free_at, -np.inf if held.provisional else self._chosen_at + rule.hold)
            if self._acted_on and not (converged or held.provisional) and rule.settle and rule.margin:
                second_at = self._disturbed_at + SECOND_CHOICE * rule.settle if self._acted_on == 1 else np.inf
                free_at = max(free_at, second_at)
        beaten = (lead > rule.margin or rule.margin == 0) and now >= free_at  # no margin: always the front's best
        if best is not None and (not held or (beaten and not np.array_equal(held.x, front.x[best]))):
            changed = not (self.held and np.array_equal(self.held.x, front.x[best]))
            held = Decision(front.x[best], front.f[best], (self.held.number if self.held else 0) + changed, settling)
            self._rule, self._chosen_at = rule, now
        self.review_at = free_at if free_at > now else np.inf
        if held:
            provisional = held.provisional and settling
            early = held.number == 1 or now < (self._unsettled_since or 0) + rule.settle  # the very first is random
            before, self.held = self.held, held._replace(provisional=provisional, fleeting=provisional and early)
            self._acted_on += not self.held.fleeting and (not before or before.fleeting or before.number != held.number)
        return self.held if held and len(front) else None
