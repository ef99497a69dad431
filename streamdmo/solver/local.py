"""Local optima of one smooth program, each solved for by Uno from the multipliers of the nearest so far."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Vector
from ..work import Background, Work, awaited
from .highs import SolverError
from .reduction.nonlinear import Nonlinear
from .reduction.program import Program
from .scalarization import Scalarization
from .uno import Nlp, Optimum, solve_nonlinear

MOST_KEPT = 100


class Task:
    """A call that a `Background` may hand to another process: its function, argument and result can be pickled."""

    def __init__(self, function: Callable[[Any, Callable[[], bool]], Any], argument: Any) -> None:
        self.function, self.argument = function, argument
        self.is_stopped = False
        self.result: Any = None
        self.fault: str | None = None

    def __call__(self, is_stopped: Callable[[], bool] | None = None) -> None:
        try:
            self.result = self.function(self.argument, is_stopped or (lambda: self.is_stopped))
        except Exception as error:
            self.fault = f"{type(error).__name__}: {error}"

    def stop(self) -> None:
        self.is_stopped = True


class LocalSolver:
    def __init__(self, program: Program, background: Background) -> None:
        self._program, self._background, self._functions = program, background, Nonlinear(program)
        reach = (program.most - program.least)[self._functions.unknowns]
        self._sizes = np.where((reach > 0) & (reach < np.inf), reach, 1)
        self._optima: deque[tuple[Vector, Vector]] = deque(maxlen=MOST_KEPT)  # unknowns and multipliers
        self.shortfall: str | None = None  # why the latest point is no optimum

    def descend(
        self, scalarization: Scalarization, z: Vector, enough: float, fixed: Vector | None = None
    ) -> Work[Vector | None]:
        """From a start that may be infeasible, to a feasible point. Unless `fixed` gives them, integers are relaxed."""
        program, functions = self._program, self._functions
        lp = program.lp if fixed is None else program.lp.with_fixed(program.integers, fixed)
        rows, unknowns = functions.rows, functions.unknowns
        if (lp.lower > lp.upper).any() or (lp.low > lp.high).any():
            return None
        sides = lp.low[rows], lp.high[rows], lp.lower[unknowns], lp.upper[unknowns]
        nlp = Nlp(
            functions,
            scalarization,
            *sides,
            self._sizes,
            z[unknowns],
            self._multipliers(scalarization, z[unknowns]),
            enough,
        )
        optimum = yield from self._solve(nlp)
        if optimum and optimum.is_feasible and optimum.shortfall:  # a fresh filter and trust region often finish it
            again = yield from self._solve(nlp._replace(start=optimum.z[unknowns], multipliers=optimum.multipliers))
            optimum = again if again and again.is_feasible else optimum
        if not (optimum and optimum.is_feasible):
            return None
        self.shortfall, weights = optimum.shortfall, np.append(np.zeros(len(rows)), scalarization.weights)
        if not optimum.shortfall:
            self._optima.append((optimum.z[unknowns], optimum.multipliers + weights))
        return program.complete(program.tidied(optimum.z[: program.variables], rounded=False), optimum.z)

    def _solve(self, nlp: Nlp) -> Work[Optimum | None]:
        task = Task(solve_nonlinear, nlp)
        yield from awaited(self._background, task, task.stop)
        if task.fault:
            raise SolverError(task.fault)
        optimum: Optimum | None = task.result
        yield (1 + (optimum.iterations if optimum else 0)) * (1000 + 6 * (len(nlp.low) + len(nlp.start)))
        return optimum

    def _multipliers(self, scalarization: Scalarization, start: Vector) -> Vector:
        """An optimum's own weights stand in for those of the rows that bound the excess over a reference."""
        if not self._optima:
            return np.zeros(len(self._functions.rows) + len(self._program.goals))
        _, multipliers = min(self._optima, key=lambda each: float(np.abs(each[0] - start) @ (1 / self._sizes)))
        total = float(np.abs(multipliers[len(self._functions.rows) :]) @ scalarization.scale)
        excess_weight = 0 if scalarization.reference is None else 1
        return multipliers / (total or 1) * float(scalarization.weights @ scalarization.scale + excess_weight)
