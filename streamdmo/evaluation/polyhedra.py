"""A problem's linear constraints in one environment, as a dense matrix while that is quick, and otherwise sparse."""

from functools import cached_property

import numpy as np

from .. import limits
from ..arrays import Indices, Matrix, Parameters, Vector
from ..kernels.projection import excesses, project
from ..model.domains import in_gaps, snapped
from ..model.problem import Linear, Problem
from ..solver.projection import Projection
from ..solver.reduction.algebra import Algebra
from ..solver.reduction.forms import Form
from ..solver.reduction.lowering import Lowered, Lowering


class Dense:
    """Every solution is projected exactly."""

    def __init__(self, problem: Problem, parameters: Parameters, span: Vector) -> None:
        self._problem, self._span = problem, span
        self.matrix, low, high = _arrays(problem, parameters)
        self.rows, self.ends = self.matrix * span, np.array([low, high])
        self.count, self.equality = len(low), np.asarray(low == high)

    @property
    def rounding(self) -> Vector:
        """How exactly each row can be worked out."""
        reach = np.maximum(-self._problem.lower, self._problem.upper)
        with np.errstate(all="ignore"):
            return np.asarray((1e-14 * np.abs(self.matrix) * reach).sum(axis=1))

    def excess(self, x: Matrix) -> Matrix:
        """How far each row's value lies beyond its nearer end."""
        return excesses(np.ascontiguousarray(x), self.matrix, self.ends)

    def room(self, x: Matrix) -> tuple[Matrix, Matrix]:
        """How far down and up each row's value may move."""
        products = x @ self.matrix.T
        return self.ends[0] - products, self.ends[1] - products

    def within(self, x: Matrix, window: Indices) -> tuple[Matrix, Matrix, Matrix]:
        """The rows over some variables, each measured in its span, and their room."""
        if not self.count:
            return np.empty((0, len(window))), np.empty((len(x), 0)), np.empty((len(x), 0))
        return (self.rows.take(window, 1), *self.room(x))

    def repair(self, x: Matrix) -> None:
        problem = self._problem
        if self.count or problem.integer.any():
            project(x, problem.lower, problem.upper, self._span, problem.integer, self.rows, self.ends)
        if self.count and problem.pieces:
            for row in np.flatnonzero(in_gaps(x, problem.pieces).any(axis=1)).tolist():
                self._leave_gaps(x[row : row + 1], row)
        snapped(x, problem.pieces)

    def _leave_gaps(self, x: Matrix, turn: int) -> None:
        """Half of the values in gaps are held to their nearest pieces at a time, while the others make up for them."""
        problem = self._problem
        lower, upper, low, high = (each.copy() for each in (problem.lower, problem.upper) * 2)
        while len(stray := np.flatnonzero(in_gaps(x[0], problem.pieces))):
            for each in problem.pieces:
                low[each.columns], high[each.columns] = each.around(x[0, each.columns])
            held = np.roll(stray, turn)[::2]
            lower[held], upper[held] = np.maximum(lower, low)[held], np.minimum(upper, high)[held]
            project(np.clip(x, lower, upper, out=x), lower, upper, self._span, problem.integer, self.rows, self.ends)


class Sparse:
    """The rows are evaluated as the expressions that they are, and a solver projects onto them."""

    def __init__(self, problem: Problem, parameters: Parameters, span: Vector, projection: Projection) -> None:
        self._problem, self._parameters, self._span, self._projection = problem, parameters, span, projection
        self._formulas, self._loaded = problem.formulas, False
        self.count = row_count(problem, parameters)
        self.equality = self._formulas.equality if self._formulas else self._dense.equality

    @property
    def rounding(self) -> Vector:
        if not self._formulas:
            return self._dense.rounding
        sizes = np.abs(self.room(np.array([self._problem.lower, self._problem.upper]))[1]).max(axis=0)
        return np.asarray(1e-13 * np.nan_to_num(sizes, posinf=0))

    def excess(self, x: Matrix) -> Matrix:
        with np.errstate(all="ignore"):
            down, up = self.room(x)
            return np.maximum(down, -up)

    def room(self, x: Matrix) -> tuple[Matrix, Matrix]:
        if not self._formulas:
            return self._dense.room(x)
        up = -self._formulas.linear_excess(x, self._parameters)
        return np.where(self._formulas.equality, up, -np.inf), up

    def within(self, x: Matrix, window: Indices) -> tuple[Matrix, Matrix, Matrix]:
        """Only the rows that these variables touch."""
        if not self._formulas:
            rows = self._dense.rows.take(window, 1)
        else:
            probes = np.zeros((len(window) + 1, len(self._span)))
            probes[np.arange(len(window)), window] = self._span[window]
            up = self.room(probes)[1]
            rows = (up[-1] - up[:-1]).T
        touched, (down, up) = np.flatnonzero(rows.any(axis=1)), self.room(x)
        return rows[touched], down[:, touched], up[:, touched]

    def repair(self, x: Matrix) -> None:
        problem = self._problem
        try:
            with np.errstate(all="ignore"):
                if not self._loaded:
                    self._projection.load(self._lowered(), problem)
                    self._loaded = True
                x[:, problem.integer] = x[:, problem.integer].round()
                self._projection.repair(snapped(x, problem.pieces), self.room)
                snapped(np.clip(x, problem.lower, problem.upper, out=x), problem.pieces)
        except Exception:  # whatever befalls the solver, the search goes on
            if within_limit(self.count, len(self._span)):
                self._dense.repair(x)

    @cached_property
    def _dense(self) -> Dense:
        return Dense(self._problem, self._parameters, self._span)

    def _lowered(self) -> Lowered:
        if self._formulas:
            return Lowering(self._formulas, linear_only=True)(self._problem, self._parameters)
        form, (low, high) = Form.dense(self._dense.matrix), self._dense.ends
        sides = Form.stacked([form - high, -form + low]).take(np.flatnonzero(np.isfinite(np.append(high, low))))
        no = np.zeros(len(sides), bool)
        algebra = Algebra(self._problem.binary)
        algebra.choose_pieces(self._problem)
        return Lowered(algebra, Form.stacked([]), sides, no, no.astype(int), [""])


def within_limit(rows: int, variables: int) -> bool:
    """Whether the dense projection can be afforded at all."""
    return rows * variables**2 <= limits.PROJECTION_WORK


def quickly(rows: int, variables: int) -> bool:
    """Whether it takes no more than about 50 ms for a generation. Bounds that bind cost as much as rows."""
    return (rows + variables) * variables**2 <= 2e6


def row_count(problem: Problem, parameters: Parameters) -> int:
    if problem.formulas:
        return len(problem.formulas.equality)
    return len(_arrays(problem, parameters)[0])


def _arrays(problem: Problem, parameters: Parameters) -> tuple[Matrix, Vector, Vector]:
    linear = problem.linear or Linear(np.empty((0, len(problem.lower))))
    return (linear if isinstance(linear, Linear) else linear(parameters)).arrays(len(problem.lower))
