"""The problem in its present environment, and randomness."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays import Indices, Mask, Matrix, Parameters, Vector
from ..kernels.sizes import typical_sizes
from ..kernels.values import violations
from ..model.domains import snapped
from ..model.population import Population
from ..model.problem import FEASIBILITY_TOLERANCE, ModelError, Problem, checked_result
from ..solver.projection import Projection
from ..work import Background, at_once
from .cache import EvaluationCache
from .feasibility import MOST_ROUNDING, rounding_of, tolerances, within_room
from .head_start import HeadStart
from .polyhedra import Dense, Sparse, row_count, within_limit
from .scales import at_shares, is_wide
from .sentinels import FEW, FIXED, Sentinels, SparingSentinels

SEED_STRIDE, SEED_RANGE = 0x2545F4914F6CDD1D, 2**63


class Evaluator:
    """Every evaluation goes through here, where it is repaired, counted, checked and watched by the sentinels."""

    def __init__(
        self,
        problem: Problem,
        size: int,
        seed: int | None,
        tolerance: float,
        keeps_dense: Callable[[int, int], bool] = within_limit,
        sparing: bool = False,
    ) -> None:
        self._keeps_dense, self._sparing = keeps_dense, sparing
        self.workers = 1  # solutions that the model evaluates side by side
        self.detections = 0  # unannounced changes
        self.wanted: Matrix = np.empty((0, len(problem.lower)))  # to be evaluated first, where few can be
        self.background: Background = at_once
        self.head_start = HeadStart()
        self.mending = True  # off while a solver keeps solutions feasible at less cost
        self.size, self.rng = size, np.random.default_rng(seed)
        self.evaluations = 0
        self.guarded = False  # whether sentinels followed the latest evaluation
        self.alarm = False  # whether they saw a change since the last fingerprint
        self.equality_start = self.equality_end = 0  # the columns of h among a population's values
        self.allowed_excess: Vector = np.empty(0)  # for each of those columns, the excess that is still feasible
        self._coarse: Vector | None = None  # the most that rounding may explain, if that passes an equality's slack
        self.evaluated: EvaluationCache | None = None  # kept where whole values make repeats likely
        self._trail: list[Population] | None = None
        self._seed = int(self.rng.integers(SEED_RANGE))
        self._layout: tuple[int, int] | None = None
        self.define(problem)
        self.sentinels = (SparingSentinels if sparing else Sentinels)(self.sentinel_places(), tolerance)

    def define(self, problem: Problem) -> None:
        self.objectives, self.has_integers = len(problem.objectives), bool(problem.integer.any())
        rows = row_count(problem, problem.parameters)
        one_plain_row = rows == 1 and not (self.has_integers or problem.pieces)  # which has a quick projection
        self.is_sparse = rows > 0 and not (one_plain_row or self._keeps_dense(rows, len(problem.lower)))
        self._projection, self.mending = Projection() if self.is_sparse else None, True
        self._room, self._is_gauged = np.empty(0), True  # the most by which each inequality has been met
        self._take_bounds(problem)
        self.set_parameters(problem.parameters)

    def set_parameters(self, parameters: Parameters) -> None:
        if (problem := self.problem.under(parameters)) is not self.problem:
            self._take_bounds(problem)
        given = self.problem, dict(parameters), self.span
        self.linear = Sparse(*given, self._projection) if self._projection else Dense(*given)
        self.parameters = given[1]
        self.vouched: Vector | None = None  # another search has found it feasible under these parameters
        if isinstance(self.linear, Dense):  # only for programs that read these released names
            self.matrix, self.rows, self.ends = self.linear.matrix, self.linear.rows, self.linear.ends

    def _take_bounds(self, problem: Problem) -> None:
        self.problem: Problem = problem
        self.lower, self.upper = problem.lower, problem.upper
        self.span: Vector = problem.box.span
        self.free: Indices = np.flatnonzero(self.upper > self.lower)
        self.continuous: Indices = self.free[~problem.listed[self.free]]
        self.wide: Indices = np.flatnonzero(is_wide(self.lower, self.upper))

    def sentinel_places(self) -> Matrix:
        """They need not be feasible, so they are worth no solve."""
        x = self.random(FEW if self._sparing else FIXED)
        self._unrepaired = x.copy()
        return self.rounded(x) if self.is_sparse else self.repair(x)

    def seed(self) -> int:
        """A fresh seed for a kernel."""
        self._seed = (self._seed + SEED_STRIDE) % SEED_RANGE
        return self._seed

    def random(self, count: int) -> Matrix:
        return self.clip(at_shares(self.rng.random((count, len(self.span))), self.lower, self.upper, self.wide))

    def clip(self, x: Matrix) -> Matrix:
        return np.ascontiguousarray(np.minimum(np.maximum(x, self.lower), self.upper))

    def room(self, x: Matrix, window: Indices) -> tuple[Matrix, Matrix]:
        """How far down and up free variables may move, as shares of their ranges."""
        down = ((self.lower - x) / self.span).take(window, 1)
        return down, down + 1

    def linear_room(self, x: Matrix) -> tuple[Matrix, Matrix]:
        """How far down and up each linear constraint's value may move."""
        return self.linear.room(x)

    def breaks_rows(self, x: Matrix) -> Mask:
        return np.asarray((self.linear.excess(x) > self.allowed_excess[self.equality_end :]).any(axis=1))

    def repair(self, x: Matrix) -> Matrix:
        """Make solutions that are within bounds meet the linear constraints and be whole where they must, in place."""
        if not self.mending:
            return self.rounded(x)
        if self.linear.count or self.has_integers or self.problem.pieces:
            self.linear.repair(x)
        return x

    def rounded(self, x: Matrix) -> Matrix:
        """In place, to values that the variables may take."""
        if self.has_integers:
            x[:, self.problem.integer] = x[:, self.problem.integer].round()
        return snapped(x, self.problem.pieces)

    def take_fingerprint(self) -> bool:
        """Start afresh in an environment that may be new, and tell whether the fixed sentinels find it so."""
        self._layout, self.alarm = None, False
        repeats = len(self.continuous) < len(self.free) and not (self.is_sparse and len(self.continuous))
        self.evaluated = EvaluationCache() if repeats else None
        changed = self.sentinels.take_fingerprint(self.measure, self.objectives, self.linear.rounding)
        self._gauge_constraints(self.sentinels.fingerprint.copy())
        return changed

    def _gauge_constraints(self, samples: Matrix) -> None:
        self.allowed_excess, self._coarse = np.full(samples.shape[1], FEASIBILITY_TOLERANCE), None
        if samples.shape[1] == self.objectives:
            return
        if self.linear.count and not self.is_sparse:  # the sentinels lie on these rows, so tell nothing of them
            samples[:, self.equality_end :] = self.linear.excess(self._unrepaired)
        sizes = typical_sizes(samples)
        self.allowed_excess[self.objectives :] = tolerances(sizes[self.objectives :])
        if self.vouched is not None:  # it may lie at the edge of a tolerance that was gauged a little wider
            excess = 1.01 * self.measure(self.vouched[None])[0]
            equalities = slice(self.equality_start, self.equality_end)
            excess[equalities] = np.abs(excess[equalities])
            widest = 1.01 * FEASIBILITY_TOLERANCE  # or it would grow with each search that vouches for the next
            widened = np.maximum(self.allowed_excess, np.minimum(excess, widest))
            self.allowed_excess = np.where(excess <= 1.02 * widest, widened, self.allowed_excess)
        coarse = MOST_ROUNDING * sizes
        coarse[: self.objectives] = 0
        if not (self.problem.formulas and self.problem.formulas.whole):  # whose solver stops right on an inequality
            self._is_gauged = self.vouched is not None
            self._note_room(samples)
            coarse[: self.equality_start] = 0
            coarse[self.equality_end :] *= self.linear.equality
        if (coarse > self.allowed_excess).any():
            self._coarse = coarse

    def _note_room(self, values: Matrix) -> None:
        slack = -values[:, self.objectives : self.equality_start]
        room = np.where(np.isfinite(slack), slack, 0).max(axis=0, initial=0)
        self._room = np.maximum(room, self._room) if room.shape == self._room.shape else room

    def measure(self, x: Matrix) -> Matrix:
        """The objectives and constraints of solutions exactly as they are."""
        return self._measure(x.copy())

    def _measure(self, x: Matrix) -> Matrix:
        """The model may overwrite x."""
        self.evaluations += len(x)
        self.guarded = False
        excess = self.linear.excess(x) if self.linear.count else None
        result = self.problem.evaluate(x, self.parameters)
        if type(result) is np.ndarray and result.shape == (len(x), self.objectives):
            values, layout = result.astype(float, "C"), (0, 0)
        else:
            f, g, h = checked_result(result, len(x), self.objectives)
            values, layout = np.ascontiguousarray(np.concatenate((f, g, h), axis=1)), (g.shape[1], h.shape[1])
        if layout != self._layout:
            self._adopt(layout)
        return values if excess is None else np.concatenate((values, excess), axis=1)

    def _adopt(self, layout: tuple[int, int]) -> None:
        if self._layout is not None:
            raise ModelError(f"the model returned {layout} inequalities and equalities, after {self._layout} before")
        self._layout = layout
        self.equality_start, self.equality_end = self.objectives + layout[0], self.objectives + sum(layout)

    def assess(self, x: Matrix, closing: bool = False) -> Population:
        """Evaluate solutions exactly as they are."""
        measure = self._measure_guarded if closing else self._measure_any
        values = self.evaluated.values(x, measure, not self.sentinels.flaky) if self.evaluated else measure(x)
        if not self._is_gauged:  # before anything is judged in this environment
            self._note_room(values)
            own, self._is_gauged = slice(self.objectives, self.equality_start), True
            self.allowed_excess[own] = within_room(self.allowed_excess[own], self._room)
        population = self.judged(x, values)
        if self._trail is not None:
            self._trail.append(population.take(np.arange(population.size)))
        return population

    @contextmanager
    def recording(self) -> Iterator[list[Population]]:
        """Gives the list of all that is assessed meanwhile."""
        self._trail = []
        try:
            yield self._trail
        finally:
            self._trail = None

    def _measure_any(self, x: Matrix) -> Matrix:
        return self.measure(x) if len(x) else np.empty((0, len(self.allowed_excess)))

    def _measure_guarded(self, x: Matrix) -> Matrix:
        values = self._measure(np.concatenate((x, self.sentinels.guard)))
        self.alarm |= self.sentinels.alarmed(values[len(x) :])
        self.guarded = True
        return values[: len(x)]

    def judged(self, x: Matrix, values: Matrix) -> Population:
        layout = self.objectives, self.equality_start, self.equality_end
        violation = violations(values, *layout, self.allowed_excess)
        if self._coarse is not None:
            roughly = violations(values, *layout, np.maximum(self.allowed_excess, self._coarse)) == 0
            if len(rows := np.flatnonzero(roughly & (violation > 0))):
                rounding = rounding_of(
                    lambda x: self.measure(self.clip(x)), x[rows], values[rows], ~self.problem.listed
                )
                excess = np.where(np.abs(values[rows]) <= np.minimum(rounding, self._coarse), 0, values[rows])
                violation[rows] = violations(excess, *layout, self.allowed_excess)
        return Population(x, values, violation, self.objectives)

    def close(self) -> bool:
        """Have sentinels follow the latest evaluation, and tell whether the environment held since the fingerprint."""
        if not self.guarded:
            self.alarm |= self.sentinels.alarmed(self.measure(self.sentinels.guard))
            self.guarded = self._sparing
        return not self.alarm
