"""The one file that calls Uno, which finds a local optimum of a smooth program."""

from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Vector
from .reduction.forms import maxima, sums
from .reduction.nonlinear import Nonlinear, Point
from .scalarization import Scalarization

MET = 2e-8  # by how much a row may be broken, in its own unit or of its size if that is below 1
FINEST, SPARE = 1e-13, 50  # the least that may be asked of a scaled row; and by what factor a solve may miss
ORDINARY = 100.0  # a larger row is scaled down to this
MOST_ITERATIONS = 150
SHORTFALLS = {"ITERATION_LIMIT": "it hit its iteration limit", "EVALUATION_ERROR": "a value was not finite"}
LARGE = 3000  # unknowns and rows, past which an interior point method beats an active set
INTERIOR = {  # it starts near to the point that it is given
    "linear_solver": "MUMPS",
    "barrier_initial_parameter": 1e-5,
    "barrier_push_variable_to_interior_k1": 1e-4,
    "barrier_push_variable_to_interior_k2": 1e-4,
    "barrier_default_multiplier": 1e-3,
}
_idle: dict[bool, Any] = {}  # solvers that are not in use, for large and small programs; a new one takes long to make


@cache
def is_installed() -> bool:
    return find_spec("unopy") is not None


class Nlp(NamedTuple):
    """Minimize the scalarization, where `low <= rows <= high` and `lower <= unknowns <= upper`."""

    functions: Nonlinear
    scalarization: Scalarization
    low: Vector
    high: Vector
    lower: Vector
    upper: Vector
    sizes: Vector  # over which each unknown may range
    start: Vector
    multipliers: Vector  # of the functions, from a similar program
    enough: float


class Optimum(NamedTuple):
    z: Vector
    multipliers: Vector
    is_feasible: bool
    iterations: int
    shortfall: str | None = None  # why it is no optimum


class Scaled:
    """What the solver sees: unknowns that range over about 1, and last the largest excess over a reference."""

    def __init__(self, nlp: Nlp) -> None:
        functions, (weights, scale, reference) = nlp.functions, nlp.scalarization
        self._functions, self._sizes = functions, nlp.sizes
        self._weights = np.append(np.zeros(len(nlp.low)), weights)
        self._at: tuple[bytes, Point] | None = None
        rows, columns = functions.jacobian_pattern
        start = np.clip(nlp.start, nlp.lower, nlp.upper)
        first = self.point(np.append(start / nlp.sizes, 0))
        terms = maxima(rows, np.abs(first.jacobian) * nlp.sizes[columns], len(self._weights))
        divisors = np.where(terms > 0, np.where(terms < 1, terms, np.maximum(terms / ORDINARY, 1)), 1)
        divisors[len(nlp.low) :] = scale
        free = np.full(len(weights), np.inf)
        low, high = np.append(nlp.low, -free), np.append(nlp.high, free if reference is None else reference)
        self.kept = kept = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        self.divisors, self._goals = divisors[kept], np.flatnonzero(kept >= len(nlp.low))
        self.low, self.high = low[kept] / self.divisors, high[kept] / self.divisors
        self.tolerance = max(MET / divisors[kept[kept < len(nlp.low)]].max(initial=1), FINEST)
        self._entries = np.flatnonzero(np.isin(rows, kept))
        self._entry_factors = (nlp.sizes[columns] / divisors[rows])[self._entries]
        self.jacobian_pattern = (
            np.append(kept.searchsorted(rows[self._entries]), self._goals),
            np.append(columns[self._entries], np.full(len(self._goals), len(start))),
        )
        self._gradient_factors = self._weights[rows] * nlp.sizes[columns]
        self._hessian_factors = nlp.sizes[np.array(functions.hessian_pattern)].prod(axis=0)
        self._offset = float(self._weights @ first.values)
        excess = (first.values[kept] / self.divisors - self.high)[self._goals].max() if len(self._goals) else 0.0
        room = np.inf if len(self._goals) else 0
        self.lower, self.upper = np.append(nlp.lower / nlp.sizes, -room), np.append(nlp.upper / nlp.sizes, room)
        self.start = np.append(start / nlp.sizes, excess)

    def point(self, y: Vector) -> Point:
        if not self._at or self._at[0] != y.tobytes():
            self._at = y.tobytes(), self._functions.at(y[:-1] * self._sizes)
        if not np.isfinite(self._at[1].values).all():
            raise FloatingPointError  # the solver then takes a shorter step
        return self._at[1]

    def objective(self, y: Vector) -> float:
        return float(self._weights @ self.point(y).values - self._offset + y[-1])

    def gradient(self, y: Vector, out: Vector) -> None:
        out[:-1] = sums(
            self._functions.jacobian_pattern[1], self._gradient_factors * self.point(y).jacobian, len(y) - 1
        )
        out[-1] = 1

    def constraints(self, y: Vector, out: Vector) -> None:
        out[:] = self.point(y).values[self.kept] / self.divisors
        out[self._goals] -= y[-1]

    def jacobian(self, y: Vector, out: Vector) -> None:
        out[: len(self._entries)] = self.point(y).jacobian[self._entries] * self._entry_factors
        out[len(self._entries) :] = -1

    def hessian(self, y: Vector, weight: float, duals: Vector, out: Vector) -> None:
        multipliers = weight * self._weights
        multipliers[self.kept] += duals / self.divisors
        out[:] = self.point(y).hessian(multipliers) * self._hessian_factors


@np.errstate(all="ignore")
def solve_nonlinear(nlp: Nlp, is_stopped: Callable[[], bool]) -> Optimum | None:
    """By SQP with a filter, or on a large program by an interior point method. None if it cannot even start."""
    import unopy

    try:
        scaled = Scaled(nlp)
    except FloatingPointError:
        return None
    model = _model(unopy, scaled, nlp)
    is_large = len(scaled.start) + len(scaled.kept) > LARGE
    solver = _idle.pop(is_large, None) or unopy.UnoSolver()
    solver.set_preset("ipopt" if is_large else "filtersqp")
    options = {
        "logger": "SILENT",
        "max_iterations": MOST_ITERATIONS,
        "primal_tolerance": scaled.tolerance,
        "dual_tolerance": max(nlp.enough / (len(scaled.start) if is_large else 10), 1e-9),
        "residual_norm": "INF",
        "TR_radius": 1.0,
    }
    for name, value in (options | (INTERIOR if is_large else {})).items():
        solver.set_option(name, value)
    solver.set_termination_callback(lambda *_: is_stopped())
    result, _idle[is_large] = solver.optimize(model), solver
    multipliers = np.zeros(len(nlp.multipliers))
    multipliers[scaled.kept] = np.array(result.constraint_dual_solution)[: len(scaled.kept)] / scaled.divisors
    y = np.clip(np.array(result.primal_solution)[: len(scaled.start)], scaled.lower, scaled.upper)
    try:
        scaled.constraints(y, rows := np.empty(len(scaled.kept)))
    except FloatingPointError:
        return None
    is_feasible = np.maximum(scaled.low - rows, rows - scaled.high).max(initial=0) <= SPARE * scaled.tolerance
    is_optimal = result.optimization_status.name == "SUCCESS" and result.solution_status.name.startswith("FEASIBLE")
    shortfall = None if is_optimal else SHORTFALLS.get(result.optimization_status.name, "it stalled")
    return Optimum(
        scaled.point(y).z,
        np.where(np.isfinite(multipliers), multipliers, 0),
        bool(is_feasible),
        result.number_iterations,
        shortfall,
    )


def _model(unopy: Any, scaled: Scaled, nlp: Nlp) -> Any:
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, len(scaled.start), unopy.ZERO_BASED_INDEXING)
    model.set_variables_lower_bounds(scaled.lower.tolist())
    model.set_variables_upper_bounds(scaled.upper.tolist())
    model.set_objective(unopy.MINIMIZE, scaled.objective, scaled.gradient)
    model.set_initial_primal_iterate(scaled.start.tolist())
    if len(scaled.kept):
        rows, columns = (each.tolist() for each in scaled.jacobian_pattern)
        sides = scaled.low.tolist(), scaled.high.tolist()
        model.set_constraints(len(scaled.kept), scaled.constraints, *sides, len(rows), rows, columns, scaled.jacobian)
        model.set_initial_dual_iterate((nlp.multipliers[scaled.kept] * scaled.divisors).tolist())
    rows, columns = (each.tolist() for each in nlp.functions.hessian_pattern)
    model.set_lagrangian_hessian(len(rows), unopy.LOWER_TRIANGLE, rows, columns, scaled.hessian)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    return model
