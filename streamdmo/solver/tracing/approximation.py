"""What is known of one environment's front while it is traced. Tracers see only this, and no solver."""

from functools import cached_property

import numpy as np

from ...arrays import Matrix, Vector
from ...work import Work
from ..integers import Effort
from ..planner import Planner
from ..scalarization import Plan, Scalarization
from .crossover import PartitionCrossover

STARTS, MATES = 2, 2


class Approximation:
    def __init__(self, planner: Planner, size: int, scale: Vector) -> None:
        self._planner, program = planner, planner.program
        self.size, self.scale = size, scale  # the rows that the front is to have, and each objective's extent
        nothing = np.empty((0, program.variables)), np.empty((0, len(scale)))
        self.x, self.f = nothing  # the population's front
        self.warm_starts: tuple[Matrix, Matrix] = (
            nothing  # the last environment's solutions, and their present objectives
        )
        self.gain = 0.0  # the most by which a plan beat what was known, in its own scalarization
        self.plans: list[Plan] = []  # all that the solver found
        self.solved: list[Plan] = []  # what the decision's solve had found before
        self.fresh: list[tuple[Vector, Vector]] = []  # x and f of what the population has not seen

    def known(self) -> Matrix:
        return np.vstack((self.f, *(f for _, f in self.fresh)))

    def solve(
        self, scalarization: Scalarization, effort: Effort, start: Vector | None = None, wanted: bool = True
    ) -> Work[Plan | None]:
        """Without `wanted`, the plan is not kept, but only what the solve proves."""
        starts = [] if self._planner.acts_linear else self._starts(scalarization) if start is None else [start]
        plan = yield from self._planner.solve(scalarization, starts, effort)
        if plan is None or not np.isfinite(plan.f).all():
            return None
        if not wanted:
            return plan
        if not self._planner.acts_linear:
            self.gain = max(
                self.gain, scalarization.of(self.known()).min(initial=np.inf) - float(scalarization.of(plan.f))
            )
        children = self._children(plan) if len(self.scale) == 2 and not self._planner.acts_linear else []
        self.plans.append(plan)
        self.fresh += [(plan.x, plan.f), *children]
        return plan

    def _solution(self, row: int) -> Vector:
        return self.x[row] if row < len(self.x) else self.fresh[row - len(self.x)][0]

    def _starts(self, scalarization: Scalarization) -> list[Vector]:
        """The best that are known, and the best hint, which goes first if it promises more."""
        values = scalarization.of(self.known())
        starts = [self._solution(row) for row in values.argsort()[:STARTS]]
        warm_starts, promises = self.warm_starts[0], scalarization.of(self.warm_starts[1])
        if len(warm_starts):
            starts.insert(
                0 if promises.min() < values.min(initial=np.inf) else len(starts), warm_starts[promises.argmin()]
            )
        return starts

    @cached_property
    def _crossover(self) -> PartitionCrossover:
        return PartitionCrossover(self._planner.program)

    def _children(self, plan: Plan) -> list[tuple[Vector, Vector]]:
        """With the nearest solutions on either side."""
        along = (self.known() - plan.f) / self.scale @ [1, -1]
        order = along.argsort()
        middle = int(along[order].searchsorted(0))
        mates = order[max(middle - MATES // 2, 0) : middle + MATES // 2]
        return [
            child for row in mates for child in zip(*self._crossover.children(plan.x, self._solution(row)), strict=True)
        ]
