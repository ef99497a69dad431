"""Solves a program with integers, by a ladder of ever dearer methods. It stops at the first rung that is good enough.

1. The relaxation, which may be whole already, and which bounds all the rest.
2. The whole numbers of the starts, with the other columns solved for.
3. A dive. A large program goes to HiGHS's root node instead, with all fixed but the columns that are in doubt.
4. Branch and cut.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Vector
from ..work import Background, Work
from .diving import FEW_INTEGERS, WHOLE, dive, dive_both_ways
from .highs import Answer, Solver, solve_mixed
from .kinks import without_switches
from .reduction.program import Lp, Program

LARGE = 6000  # rows and columns, from which on a dive's many solves take longer than one root node
ANY = 0.05  # how near to its optimum the root node need come, where nothing else has found a plan
NOTHING = Answer(None)


class Infeasible(Exception):
    """The solver finds no solution at all."""


class Effort(NamedTuple):
    """How hard to look. The switches of the starts are always tried."""

    dives: bool = False  # guided by the best start
    probes: bool = False  # with no guide
    nodes: int = 0  # of branch and cut
    enough: float = 1e-3  # how near to its optimum a solve need come, in shares of the front's extent
    margin: float = 0.0  # a higher rung is tried, and its answer is taken, only for a gain of more than this
    hurry: Callable[[], bool] = bool  # once it says so, any solution will do


class Solvers(NamedTuple):
    """They outlast an environment, and so do their bases."""

    relaxed: Solver
    fixed: Solver
    background: Background


def is_large(program: Program) -> bool:
    return len(program.lp.low) + len(program.lp.cost) >= LARGE


class Ladder:
    """One solve, and what it has shown. `lp` is the program's own, with a cost and perhaps more rows and columns."""

    def __init__(self, program: Program, lp: Lp, solvers: Solvers, effort: Effort) -> None:
        self._program, self._lp, self._solvers, self._effort = program, lp, solvers, effort
        self.best = self.relaxed = NOTHING
        self.rounding_loss: float | None = None  # by how much the best was behind the relaxation after the dives
        self.bound = -np.inf  # that branch and cut has proven

    def climb(self, starts: Sequence[Vector] = (), branching_cost: Vector | None = None) -> Work[Vector | None]:
        """Raises `Infeasible` if it shows that there is no solution. `starts` have a value for every column."""
        effort, guide = self._effort, None
        if effort.dives and (yield from self._relax()):
            return self.best.z
        for pattern in self._patterns(starts):
            if self._offer((yield from self._fixed_at(pattern))) or guide is None:
                guide = pattern
        if not effort.dives and self.best.z is None and (yield from self._relax()):
            return self.best.z
        if self.relaxed.z is not None:
            if self._is_open:
                yield from self._round(self.relaxed.z, guide)
            self.rounding_loss = self._cost(self.best) - self._cost(self.relaxed)
        if effort.nodes and self._is_open and (self.best.z is None or not effort.hurry()):
            yield from self._branch(effort.nodes, effort.enough, branching_cost)
        elif effort.dives and self.best.z is None:
            yield from self._branch(1, ANY, branching_cost)
        return self.best.z

    @property
    def _is_open(self) -> bool:
        """Whether a higher rung may still gain enough."""
        return self.relaxed.z is None or self._cost(self.best) > self._cost(self.relaxed) + self._effort.margin

    def _cost(self, answer: Answer) -> float:
        return np.inf if answer.z is None else float(self._lp.cost @ answer.z)

    def _offer(self, answer: Answer) -> bool:
        if is_better := self._cost(answer) < self._cost(self.best) - self._effort.margin:
            self.best = answer
        return is_better

    def _patterns(self, starts: Sequence[Vector]) -> list[Vector]:
        lp, columns = self._lp, self._program.integers
        patterns = (np.clip(z[columns], lp.lower[columns], lp.upper[columns]) for z in starts)
        return [*{each.tobytes(): each for each in patterns if np.isfinite(each).all()}.values()]

    def _fixed_at(self, pattern: Vector) -> Work[Answer]:
        return self._solvers.fixed.solve(self._lp.with_fixed(self._program.integers, pattern))

    def _relax(self) -> Work[bool]:
        """Tells whether that has solved the program."""
        self.relaxed = relaxed = yield from self._solvers.relaxed.solve(self._lp)
        if relaxed.z is None:
            raise Infeasible
        z = yield from without_switches(self._solvers.relaxed, self._program, self._lp, relaxed.z)
        self.best = self.best if z is None else Answer(z)
        return z is not None

    def _round(self, relaxed: Vector, guide: Vector | None) -> Work[None]:
        program, solver = self._program, self._solvers.fixed
        is_few = len(program.integers) <= FEW_INTEGERS
        if is_large(program) and not is_few:
            yield from self._search_near(relaxed, None)
            if self._effort.probes and self.best.z is not None:
                yield from self._search_near(relaxed, self.best.z)
            return
        if guide is not None:
            self._offer((yield from dive(solver, program, self._lp, relaxed, guide)))
        if self._effort.probes or self.best.z is None:
            self._offer((yield from (dive_both_ways if is_few else dive)(solver, program, self._lp, relaxed)))

    def _search_near(self, relaxed: Vector, best: Vector | None) -> Work[None]:
        """What the relaxation has whole stays (RENS); or only where the best solution so far agrees (RINS)."""
        columns, values = self._program.integers, relaxed[self._program.integers]
        is_settled = np.abs(values - (values.round() if best is None else best[columns])) <= WHOLE
        narrow = self._lp.with_fixed(columns[is_settled], values[is_settled].round())
        yield from self._solve_mixed(narrow, best, 1, self._effort.enough)

    def _branch(self, nodes: int, gap: float, cost: Vector | None) -> Work[None]:
        lp = self._lp if cost is None else self._lp._replace(cost=cost)
        bound = yield from self._solve_mixed(lp, self.best.z, nodes, gap)
        if bound == np.inf and self.best.z is None:
            raise Infeasible
        if self.best.z is None or bound <= lp.cost @ self.best.z + gap:  # a higher one can only be a solver's mistake
            self.bound = bound

    def _solve_mixed(self, lp: Lp, start: Vector | None, nodes: int, gap: float) -> Work[float]:
        """Gives the bound. Branch and cut's numbers are only nearly whole, so its solution is solved for again."""
        program, background = self._program, self._solvers.background
        mixed = yield from solve_mixed(lp, program.integer, start, nodes, gap, background, self._effort.hurry)
        if mixed.z is not None:
            self._offer((yield from self._fixed_at(mixed.z[program.integers].round())))
        return mixed.bound
