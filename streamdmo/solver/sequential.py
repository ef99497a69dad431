"""A local optimum of a smooth program, by a sequence of programs over all variables together.

It goes before Uno on tiny programs and where nearly all constraints are linear, and stands in where Uno is not
installed. One such step also picks the switches of a smooth program.

Each step keeps the linear rows and the kinks as they are, and replaces smooth atoms by their tangents. Curvature along
a column becomes a ladder of ever steeper segments, so the step is a linear program and stays warm. Only where columns
are strongly coupled, as in a covariance, is it a quadratic one: HiGHS takes far longer for those.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Matrix, Vector
from ..model.problem import FEASIBILITY_TOLERANCE
from ..work import Background, Work
from .highs import Solver, SolverError, solve_quadratic
from .reduction.forms import Form, sums
from .reduction.program import Lp, Program
from .scalarization import Scalarization, scalarized, tangent_weights, with_objective_rows
from .tangents import Tangents, dense, is_product

RUNGS = np.array([0, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1])  # as shares of the trust radius
MOST_STEPS, MOST_SETTLING = 30, 8
STIFFNESS = 100.0  # in extents of the front for a column's span: more than any move gains
MET = 2e-7  # a curved row broken by less than this
COUPLED = 0.5  # the Hessian's other entries beside its diagonal, from which on a ladder converges too slowly
MOST_COUPLED, MOST_ROWS_COUPLED = 1500, 300


class Step(NamedTuple):
    lp: Lp
    hessian: Matrix | None  # over the bent columns, if it is not in the ladders
    blur: float  # what the ladders' first rungs can hide
    is_exact: bool  # whether a weighted sum of the objectives is this very quadratic


class Point(NamedTuple):
    z: Vector
    value: float  # in the scalarization
    excess: Vector  # of each curved row

    def merit(self, prices: Vector | None) -> float:
        """Without prices, only feasibility counts."""
        merit = float(self.excess.sum() if prices is None else self.value + prices @ self.excess)
        return merit if np.isfinite(merit + self.value) else np.nan


class Sequential:
    def __init__(self, program: Program, solver: Solver, background: Background) -> None:
        self._program, self._solver, self._background = program, solver, background
        self._tangents = Tangents(program)
        self._settler, self._mender = Solver(), Solver()  # their bases have little in common with the steps'
        self._span = np.maximum((program.most - program.least)[self._tangents.bent], 1e-12)
        self._duals = np.zeros(len(program.lp.low))  # the last ones, which suit a nearby scalarization too
        self._weights: Vector | None = None  # for which the last solution is optimal
        self._is_quadratic = all(map(is_product, program.curves)) and not len(self._tangents.curved_rows)
        self._coupled = len(self._span) <= MOST_COUPLED and len(self._duals) <= MOST_ROWS_COUPLED  # may be treated so

    def step(
        self, scalarization: Scalarization, z: Vector, radius: float = 1, quadratic: bool = False, stiffness: float = 0
    ) -> Step:
        """The program for one step from z. `stiffness` is a price on any move, for each column's span."""
        (lp, goals), bent, reach = self._tangents.at(z), self._tangents.bent, radius * self._span
        centre = np.clip(z[bent], lp.lower[bent], lp.upper[bent])  # a start may break a limit on a running total
        weights = scalarization.weights if scalarization.reference is None else self._weights
        diagonal, others = self._tangents.hessian(
            z, 0.5 / scalarization.scale if weights is None else weights, self._duals
        )
        coupling = sums(others.rows, np.abs(others.values) * self._span[others.columns], len(bent)) / self._span
        if quadratic and self._coupled and coupling @ self._span**2 > COUPLED * np.abs(diagonal) @ self._span**2:
            hessian, blur = _convex(true := dense(diagonal, others), self._span), 0.0
            is_exact = hessian is true and self._is_quadratic
            lower, upper, cost = lp.lower.copy(), lp.upper.copy(), lp.cost.copy()
            lower[bent] = np.maximum(lower[bent], centre - reach)
            upper[bent] = np.minimum(upper[bent], centre + reach)
            cost[bent] -= hessian @ z[bent]
            lp = lp._replace(lower=lower, upper=upper, cost=cost)
        else:
            curvature, hessian, is_exact = np.maximum(diagonal, 0) + coupling / 2, None, False
            slopes = (curvature * reach)[:, None] * (RUNGS[1:] + RUNGS[:-1]) / 2 + stiffness / self._span[:, None]
            lp = _with_ladders(lp, bent, centre, reach[:, None] * np.diff(RUNGS), slopes)
            blur = float(curvature @ (RUNGS[1] * reach) ** 2 / 8)
        if hessian is None or scalarization.reference is not None:
            lp = with_objective_rows(lp, goals, scalarization.scale)
        return Step(scalarized(lp, goals, scalarization), hessian, blur, is_exact)

    def descend(
        self, scalarization: Scalarization, z: Vector, enough: float, fixed: Vector | None = None
    ) -> Work[Vector | None]:
        """From a start that may be infeasible, until a step gains less than `enough`.

        `fixed` gives the integers their values; otherwise they are relaxed.
        """
        radius, tangents = 1.0, self._tangents
        taken: list[Point] = []
        for _ in range(MOST_STEPS):
            step = self.step(scalarization, z, radius, quadratic=True)
            point, duals = yield from self._take(self._solver, step, scalarization, fixed)
            if point is None:
                break
            if duals is not None:
                self._duals, self._weights = duals, tangent_weights(scalarization, duals)
            prices = None if duals is None else 1.5 * np.abs(duals[tangents.curved_rows])
            *before, merit = (each.merit(prices) for each in (*taken[-2:], point))
            gain, stride = before[-1] - merit if before else np.inf, (np.abs(point.z - z)[tangents.bent] / self._span)
            if not merit <= max(before, default=np.inf) + enough / 10:  # one step may lose, on a curved constraint
                radius = min(radius, float(np.nan_to_num(stride.max())) or radius) / 4
                continue
            z, taken, last = point.z, [*taken, point], step
            if step.hessian is not None and step.is_exact and scalarization.reference is None and radius == 1:
                break
            if abs(gain) < (1e-3 * merit if duals is None else enough) and step.blur < enough:
                break
            if gain < 0 or (step.blur > enough / 2 and stride.max() < radius / 8):
                radius /= 4
            elif stride.max() > 0.9 * radius:
                radius = min(2 * radius, 1)
        if not taken:
            return None
        point = yield from self._corrected(last, scalarization, taken[-1], fixed)
        return (yield from self._settle(scalarization, point, fixed))

    def is_met(self, z: Vector) -> bool:
        return bool(self._tangents.excess(z).max(initial=0) <= FEASIBILITY_TOLERANCE)

    def _corrected(self, step: Step, scalarization: Scalarization, point: Point, fixed: Vector | None) -> Work[Point]:
        """Second-order corrections: the last step again, with each curved row shifted by what its tangent missed.

        The matrix stays, so each takes a fraction of the time of a new step.
        """
        true, rows = self._program.lp, self._tangents.curved_rows
        for _ in range(MOST_SETTLING if step.hessian is None else 0):
            if point.excess.max(initial=0) <= MET:
                break
            tangents, low, high = step.lp.rows.take(rows), step.lp.low.copy(), step.lp.high.copy()
            missed = true.rows.activity(point.z)[rows] - tangents.activity(point.z)
            low[rows], high[rows] = true.low[rows] - missed, true.high[rows] - missed
            shifted = step._replace(lp=step.lp._replace(low=low, high=high))
            nearer, _ = yield from self._take(self._solver, shifted, scalarization, fixed)
            if nearer is None or not nearer.excess.sum() < point.excess.sum() / 4:
                break
            point = nearer
        return point

    def _settle(self, scalarization: Scalarization, point: Point, fixed: Vector | None) -> Work[Vector]:
        """Newton's method on the curved rows: the least moves that meet their tangents."""
        for _ in range(MOST_SETTLING):
            if point.excess.max(initial=0) <= MET:
                break
            nearer, _ = yield from self._take(
                self._settler, self.step(scalarization, point.z, stiffness=STIFFNESS), scalarization, fixed
            )
            if nearer is None or not nearer.excess.sum() < point.excess.sum():
                break
            point = nearer
        return point.z

    def _take(
        self, solver: Solver, step: Step, scalarization: Scalarization, fixed: Vector | None
    ) -> Work[tuple[Point | None, Vector | None]]:
        """Where a step leads, and its duals. If the tangents cannot be met it goes as near as it can, and has none."""
        program, tangents = self._program, self._tangents
        lp = step.lp if fixed is None else step.lp.with_fixed(program.integers, fixed)
        yield 500 + len(lp.rows.values) / 10
        if step.hessian is None:
            try:
                answer = yield from solver.solve(lp)
            except SolverError:  # as when tangents are nearly upright; the point before stands
                return None, None
        else:
            answer = yield from solve_quadratic(lp, tangents.bent, step.hessian, self._background)
            self._coupled = answer.z is not None  # it gives up now and then
        duals = None if answer.z is None else answer.duals
        if answer.z is None:
            answer = yield from self._mender.solve(lp.elastic(tangents.curved_rows))
        if answer.z is None:
            return None, None
        z = program.complete(program.tidied(answer.z[: program.variables], rounded=False), answer.z)
        return Point(z, float(scalarization.of(program.goals.at(z))), tangents.excess(z)), duals


def _with_ladders(lp: Lp, columns: Indices, centre: Vector, widths: Matrix, slopes: Matrix) -> Lp:
    """Each column is its centre, plus segments up, less segments down."""
    count, rungs = len(columns), len(RUNGS) - 1
    widths, slopes = np.tile(widths, 2).ravel(), np.tile(slopes, 2).ravel()
    segments = len(lp.cost) + np.arange(len(widths)).reshape(count, -1)
    signs = np.tile(np.repeat([1.0, -1.0, 1.0], [1, rungs, rungs]), count)
    links = Form(
        np.arange(count).repeat(2 * rungs + 1), np.column_stack((columns, segments)).ravel(), signs, 0 * centre
    )
    return lp.with_columns(np.zeros(len(widths)), widths, slopes).with_rows(links, centre, centre)


def _convex(hessian: Matrix, span: Vector) -> Matrix:
    """Lifted, if it has to be, until it curves up in every direction."""
    scaled = hessian * np.outer(span, span)
    try:
        np.linalg.cholesky(scaled + 1e-10 * np.abs(scaled).max() * np.eye(len(span)))
    except np.linalg.LinAlgError:
        return np.asarray(hessian + np.diag(-1.01 * np.linalg.eigvalsh(scaled)[0] / span**2))
    return hessian
