"""The policy for a black box: the rule picks a solution from the front, and that plan is held while it stays good."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Array, Parameters, Vector
from ...evaluation.head_start import HeadStart
from ...model.population import Front
from ...model.shifting import moved_with_forecasts
from ..inputs import Environment
from .chooser import Chooser, Decision
from .policy import Evaluator, Verdict


class PickingPolicy:
    _environment: Environment

    def __init__(self, saved: Mapping[str, Array]) -> None:
        self.verdict, self.lets_front_go_first = Verdict.UNKNOWN, False
        self._chooser, self._saved, self._began = Chooser(), saved, 0.0
        self._plans: list[Vector] = []  # the held one, moved on in time in each way that it can be
        self._planned_under: tuple[Parameters, float | None] | None = None  # the parameters, and when slot 0 began

    @property
    def held(self) -> Decision | None:
        return self._chooser.held

    @property
    def head_start(self) -> HeadStart:
        return HeadStart()

    @property
    def fault(self) -> str | None:
        return None

    @property
    def review_at(self) -> float:
        return self._chooser.review_at

    def begin(self, environment: Environment, now: float) -> None:
        if not self._planned_under and "decision" in self._saved:
            self._chooser.resume(self._saved["decision"], environment.rule)
            start = float(self._saved["slot"]) if "slot" in self._saved else environment.start
            self._planned_under = environment.parameters, start
        self._environment, self._began = environment, now
        self._plans = self._moved_on(self.held.x) if self.held else []
        if self._plans:
            self._chooser.move(self._plans[0])
        self._planned_under = environment.parameters, environment.start

    def confirm(self, environment: Environment) -> None:
        self._environment = environment

    def is_final(self, is_search_bounded: bool) -> bool:
        return False

    def is_due(self, now: float) -> bool:
        return False

    def step(self, now: float, is_hurried: bool) -> bool:
        return True

    def revalue(self, search: Evaluator) -> None:
        plans, self._plans = self._plans, []
        if len(plans) > 1 and not search.is_feasible(plans[0]):
            self._chooser.move(plans[1])
        self._chooser.disturb(self._began, search.evaluate(self.held.x if self.held else None))

    def count_steps(self, steps: int) -> None:
        self._chooser.count_step(steps)

    def review(self, front: Front | None, now: float) -> None:
        """There is nothing to do, since each report picks anew."""

    def decision(self, front: Front, now: float, is_settled: bool) -> Decision | None:
        return self._chooser.choose(front, self._environment.rule, now, is_settled)

    def export(self) -> dict[str, Array]:
        if not (self.held and self._planned_under):
            return {}
        start = self._planned_under[1]
        return {"decision": self.held.x} | ({} if start is None else {"slot": np.array(start)})

    def _moved_on(self, x: Vector) -> list[Vector]:
        """Shifts a plan by the horizon if there is one, and otherwise as the forecasts seem to have moved."""
        assert self._planned_under
        (before, start), environment = self._planned_under, self._environment
        if environment.slots and start is not None:
            steps = environment.slots.steps_since(start)
            return environment.definition.shifted(x, steps) if steps else [x]
        plans = moved_with_forecasts(
            x[None], environment.definition.blocks, before, environment.parameters, surely=True
        )
        return [plan[0] for plan in plans[::-1]] or [x]
