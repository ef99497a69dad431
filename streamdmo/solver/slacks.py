"""The least slacks: each priority's sum is minimized in turn, within what the higher priorities have reached.

Where a priority's slacks are shares of something, the largest share is made least next, as if half a priority lower.
"""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from ..arrays import Vector
from ..work import Work
from .one_plan import OnePlan, Start
from .reduction.forms import Form
from .scalarization import Scalarization

GAP, SPARE = 1e-6, 1e-9  # the latter is a share of a priority's slack, for rounding in later solves
Pause = TypeVar("Pause")
FAIR, ROOM = 0.5, 1e-7  # the latter is added to the largest share, since the sum leaves it none
Reached = dict[float, float]  # by priority, the most that its slacks may add up to; and below it, their largest share


def least_slacks(
    priorities: Iterable[float],
    minimize: Callable[[float, Reached, Vector | None], Generator[Pause, None, tuple[Vector, float] | None]],
) -> Generator[Pause, None, tuple[Vector | None, Reached]]:
    """`minimize` is a solver or a search, and gives a plan with its sum. It all ends where that finds none."""
    x, reached = None, Reached()
    for priority in sorted(set(priorities), reverse=True):
        if (found := (yield from minimize(priority, reached, x))) is None:
            break
        x, reached[priority] = found[0], found[1] * (1 + SPARE)
    return x, reached


def with_least_slacks(
    elastic: OnePlan, priorities: Mapping[str, int], plans: Sequence[Vector], wholes: Vector | None = None
) -> Work[tuple[OnePlan, Vector] | None]:
    """Narrows a program with slack columns to the plans that need no more than the least, and gives one of them.

    `wholes` has for each slack what it is a share of, or 0.
    """
    program, slacks, levels = elastic.program, elastic.program.slacks, sorted(set(priorities.values()))
    own, wholes = np.array([priorities[name] for name in slacks.names]), np.zeros(0) if wholes is None else wholes
    shared = np.flatnonzero(wholes > 0)
    sums = Form.of(slacks.columns).grouped(np.searchsorted(levels, own), len(levels))
    goals = program.with_goals(Form.stacked([sums, Form.of(slacks.columns[shared]) * (1 / wholes[shared])]))
    stages, solver = np.append(levels, own[shared] - FAIR), elastic.of(goals)

    def limits(reached: Reached) -> Vector:
        found = np.full(len(stages), np.inf)
        for stage, most in reached.items():
            found[stages == stage] = most
        return found

    def minimize(stage: float, reached: Reached, start: Vector | None) -> Work[tuple[Vector, float] | None]:
        is_own, ones = stages == stage, np.ones(len(stages))
        if start is not None and stage % 1 and reached[stage + FAIR] <= SPARE:
            return start, np.inf
        aim = (
            Scalarization(0 * ones, ones, np.where(is_own, 0, np.inf))
            if stage % 1
            else Scalarization(1.0 * is_own, ones)
        )
        x = yield from solver.solve(aim, limits(reached), Start(plans if start is None else [start]), GAP)
        if x is None:
            return (start, np.inf) if start is not None and stage % 1 else None
        return x, float(solver.objectives(x)[is_own].max()) + (ROOM if stage % 1 else 0)

    x, reached = yield from least_slacks(stages.tolist(), minimize)
    if x is None or len(reached) < len(set(stages.tolist())):
        return None
    return elastic.of(goals.within(limits(reached)).with_goals(program.goals)), x
