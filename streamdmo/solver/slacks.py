"""The least slacks: each priority's sum is minimized in turn, within what the higher priorities have reached."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from ..arrays import Vector
from .highs import Work
from .one_plan import OnePlan, Start
from .reduction.forms import Form
from .scalarization import Scalarization

GAP, SPARE = 1e-6, 1e-9  # the latter is a share of a priority's slack, for rounding in later solves
Pause = TypeVar("Pause")
Reached = dict[int, float]  # by priority, the most that its slacks may add up to


def least_slacks(
    priorities: Iterable[int],
    minimize: Callable[[int, Reached, Vector | None], Generator[Pause, None, tuple[Vector, float] | None]],
) -> Generator[Pause, None, tuple[Vector | None, Reached]]:
    """`minimize` is a solver or a search, and gives a plan with its sum. It all ends where that finds none."""
    x, reached = None, Reached()
    for priority in sorted(set(priorities), reverse=True):
        if (found := (yield from minimize(priority, reached, x))) is None:
            break
        x, reached[priority] = found[0], found[1] * (1 + SPARE)
    return x, reached


def with_least_slacks(
    elastic: OnePlan, priorities: Mapping[str, int], plans: Sequence[Vector]
) -> Work[tuple[OnePlan, Vector] | None]:
    """Narrows a program with slack columns to the plans that need no more than the least, and gives one of them."""
    program, slacks, levels = elastic.program, elastic.program.slacks, sorted(set(priorities.values()))
    rows = np.searchsorted(levels, [priorities[name] for name in slacks.names])
    sums = program.with_goals(Form.of(slacks.columns).grouped(rows, len(levels)))

    def limits(reached: Reached) -> Vector:
        return np.array([reached.get(level, np.inf) for level in levels])

    def minimize(priority: int, reached: Reached, start: Vector | None) -> Work[tuple[Vector, float] | None]:
        alone, solver = Scalarization(np.equal(levels, priority).astype(float), np.ones(len(levels))), elastic.of(sums)
        x = yield from solver.solve(alone, limits(reached), Start(plans if start is None else [start]), GAP)
        return None if x is None else (x, float(alone.of(solver.objectives(x))))

    x, reached = yield from least_slacks(levels, minimize)
    if x is None or len(reached) < len(levels):
        return None
    return elastic.of(sums.within(limits(reached)).with_goals(program.goals)), x
