"""Holds the decision steady while the front moves."""

from typing import NamedTuple

import numpy as np

from ...arrays import Vector
from ...model.population import Front
from ..inputs import Rule
from .scores import pick

SETTLE_STEPS = 30  # with a slow model, time alone says nothing of how far the search has come
SECOND_CHOICE = 25  # times `settle`: until then, only the search's end replaces a choice that has been acted on


class Decision(NamedTuple):
    x: Vector
    f: Vector
    number: int  # counts the changes of choice
    provisional: bool  # taken, for want of a usable one, before the search had settled
    fleeting: bool = False  # provisional, and likely to be replaced so soon that no device should act on it
    solved: bool = False  # for a held trade-off, and so not picked from the front
    scenarios: int = 0  # over which its first step is hedged


class Chooser:
    """Keeps the present choice while it is feasible and within the rule's margin of the best."""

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
            self.held = self.held._replace(f=np.empty(0) if held_f is None else held_f, solved=False, scenarios=0)

    def move(self, x: Vector) -> None:
        """Time has moved on, and the held plan with it. `disturb` then gives it its value."""
        if self.held and not np.array_equal(self.held.x, x):
            self.held = self.held._replace(x=x, number=self.held.number + 1)

    def impose(self, x: Vector, f: Vector, rule: Rule, now: float, kept: bool, scenarios: int = 0) -> None:
        """Holds a plan that has been solved for, or `kept` from before."""
        if not (kept or (self.held and rule is self._rule and np.array_equal(self.held.x, x))):
            self._chosen_at = now
        self.held = Decision(x, f, self._number_of(x), provisional=False, solved=True, scenarios=scenarios)
        self._rule = rule

    def held_until(self, rule: Rule, now: float) -> float:
        """Tells when the rule's `hold` stops keeping the present choice."""
        return (
            max(self._chosen_at + rule.hold, now)
            if self.held and rule is self._rule and not self.held.provisional and self._chosen_at <= now
            else now
        )

    def count_step(self, stride: int = 1) -> None:
        self._steps += stride

    def choose(self, front: Front, rule: Rule, now: float, converged: bool) -> Decision | None:
        free_at = -np.inf if converged else self._settled_at(rule)
        if not (settling := now < free_at):
            self._unsettled_since = None
        held = self._usable(rule)
        best, lead = pick(front.f, rule, held.f if held else None) if len(front) else (None, 0.0)
        if held and not held.provisional:
            free_at = max(free_at, self._kept_until(rule, converged))
        self.review_at = free_at if free_at > now else np.inf
        beaten = now >= free_at and (lead > rule.margin or rule.margin == 0)  # no margin: always the front's best
        if best is not None and (not held or (beaten and not np.array_equal(held.x, front.x[best]))):
            held = Decision(front.x[best], front.f[best], self._number_of(front.x[best]), provisional=settling)
            self._rule, self._chosen_at = rule, now
        if held:
            self._release(held._replace(provisional=held.provisional and settling), rule, now)
        return self.held if held and len(front) else None

    def _settled_at(self, rule: Rule) -> float:
        if self._unsettled_since is None or not rule.settle:
            return -np.inf
        return self._unsettled_since + rule.settle if self._steps >= SETTLE_STEPS else np.inf

    def _usable(self, rule: Rule) -> Decision | None:
        held = self.held
        return held if held and rule is self._rule and len(held.f) and (held.f <= rule.limits).all() else None

    def _kept_until(self, rule: Rule, converged: bool) -> float:
        if converged or not (self._acted_on and rule.settle and rule.margin):
            return self._chosen_at + rule.hold
        second_at = self._disturbed_at + SECOND_CHOICE * rule.settle if self._acted_on == 1 else np.inf
        return max(self._chosen_at + rule.hold, second_at)

    def _number_of(self, x: Vector) -> int:
        if not self.held:
            return 1
        return self.held.number if np.array_equal(self.held.x, x) else self.held.number + 1

    def _release(self, choice: Decision, rule: Rule, now: float) -> None:
        early = choice.number == 1 or now < (self._unsettled_since or 0) + rule.settle  # the very first is random
        before, self.held = self.held, choice._replace(fleeting=choice.provisional and early)
        if not self.held.fleeting and (not before or before.fleeting or before.number != choice.number):
            self._acted_on += 1
