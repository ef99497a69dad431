"""Dichotomic search: traces two objectives by weights, each normal to the chord that may be furthest from it.

Between two solutions, a convex front lies in the triangle of their chord and their two tangents.
"""

import heapq
from itertools import count, pairwise

import numpy as np

from ...work import Work
from ..integers import Effort
from ..scalarization import Plan, Scalarization
from .approximation import Approximation

Point = tuple[Scalarization, Plan]


class Dichotomy:
    def __init__(self, approximation: Approximation, ends: list[Point], blends: bool = True) -> None:
        """Without `blends` to fill a chord, all of the box around it is in doubt.

        Tangents are then of no use, so the decision's plan, which has none, can make the first split.
        """
        self._blends = blends
        self._approximation, self._order = approximation, count()
        self._open: list[tuple[float, int, Point, Point]] = []
        if len(ends) == 2:
            (left, right), inner = ends, [(ends[0][0], each) for each in approximation.solved if not blends]
            inner = [each for each in inner if left[1].f[0] < each[1].f[0] < right[1].f[0]]
            for pair in pairwise([left, *inner, right]):
                self._add(*pair)

    def trace(self, effort: Effort, doubt: float, most: int) -> Work[None]:
        """Until the triangles together cover less than `doubt` of the front's box, or for so many solves."""
        scale = self._approximation.scale
        for _ in range(most):
            if -sum(area for area, *_ in self._open) <= doubt:
                return
            _, _, left, right = heapq.heappop(self._open)
            normal = (np.abs(left[1].f - right[1].f) / scale)[::-1]
            scalarization = Scalarization(normal / normal.sum() / scale, scale)
            plan = yield from self._approximation.solve(scalarization, effort)
            if plan and scalarization.of(plan.f) < scalarization.of(left[1].f) - 1e-9:
                self._add(left, (scalarization, plan))
                self._add((scalarization, plan), right)

    def _add(self, left: Point, right: Point) -> None:
        scale = self._approximation.scale
        width, height = ((right[1].f - left[1].f) / scale * [1, -1]).tolist()
        (a, b), (c, d) = (left[0].weights * scale).tolist(), (right[0].weights * scale).tolist()
        if width > 1e-9 and height > 1e-9:
            above_left, above_right, turn = a * width - b * height, d * height - c * width, a * d - b * c
            area = abs(above_left * above_right) / (2 * turn) if turn > 0 and self._blends else np.inf
            heapq.heappush(self._open, (-min(area, width * height / 2), next(self._order), left, right))
