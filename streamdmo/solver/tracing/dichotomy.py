"""Traces a front of two objectives by weights, each normal to the chord that may be furthest from it.

Between two solutions, a convex front lies in the triangle of their chord and their two tangents.
"""

import heapq
from itertools import count

import numpy as np

from streamdmo.solver.highs import Work
from streamdmo.solver.planner import Effort
from streamdmo.solver.scalarization import Aim, Plan

from .approximation import Survey

Point = tuple[Aim, Plan]


class Chords:
    def __init__(self, survey: Survey, ends: list[Point]) -> None:
        self._survey, self._order = survey, count()
        self._open: list[tuple[float, int, Point, Point]] = []
        if len(ends) == 2:
            self._add(*ends)

    def trace(self, effort: Effort, doubt: float, most: int) -> Work[None]:
        """Until the triangles together cover less than `doubt` of the front's box, or for so many solves."""
        scale = self._survey.scale
        for _ in range(most):
            if -sum(area for area, *_ in self._open) <= doubt:
                return
            _, _, left, right = heapq.heappop(self._open)
            normal = (np.abs(left[1].f - right[1].f) / scale)[::-1]
            aim = Aim(normal / normal.sum() / scale, scale)
            plan = yield from self._survey.solve(aim, effort)
            if plan and aim.of(plan.f) < aim.of(left[1].f) - 1e-9:
                self._add(left, (aim, plan))
                self._add((aim, plan), right)

    def _add(self, left: Point, right: Point) -> None:
        scale = self._survey.scale
        width, height = ((right[1].f - left[1].f) / scale * [1, -1]).tolist()
        (a, b), (c, d) = (left[0].weights * scale).tolist(), (right[0].weights * scale).tolist()
        if width > 1e-9 and height > 1e-9:
            above_left, above_right, turn = a * width - b * height, d * height - c * width, a * d - b * c
            area = abs(above_left * above_right) / (2 * turn) if turn > 0 else np.inf
            heapq.heappush(self._open, (-min(area, width * height / 2), next(self._order), left, right))
