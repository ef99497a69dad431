"""The one file that calls HiGHS."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import highspy
import numpy as np

from ..arrays import Indices, Mask, Matrix, Vector
from ..work import Background, Work, awaited
from .reduction.forms import Form
from .reduction.program import Lp
from .reduction.scaling import Scaling, is_resolved, unseen_cost

SLICE = 10_000  # microseconds of pivots at a time
RESTART = 10  # rows and columns for each pivot of a slice, at most: or taking a solve up again is most of its time
CHOOSE, DUAL = 0, 1  # HiGHS's strategies. On a large program its primal simplex is slower, even from a feasible basis
MOST_PIVOTS = 30  # for each row and column, after which a solve has failed
PRESOLVED, MANY_FIXED = 6000, 10  # rows and columns, and newly fixed columns, from which on presolve pays
UNLINKED, LONG_ROW = 20_000, 50  # rows and columns, from which on it is first solved without rows of so many entries
FAR = 0.1  # of the costs or the rows: if more have changed, so it is again
LARGEST_COST = 1e3  # costs are scaled to this, since the solver's tolerances are absolute
LEAST_COST = 1e-6  # after that, those hide a smaller one
# HiGHS would start threads for half of the host's cores, whatever the quota, and these solves hardly use them.
OPTIONS = {"output_flag": False, "threads": 1, "small_matrix_value": 1e-12, "primal_feasibility_tolerance": 1e-8}
MIXED_OPTIONS = {"mip_feasibility_tolerance": 1e-7, "mip_allow_restart": False, "mip_detect_symmetry": False}
# With a good start, these searches for one cost more than the proof does. The one near the start (RINS) still pays.
# Where all columns are whole, as in a crew pairing, starts are poor and all of them pay.
SEARCHES = ("mip_heuristic_run_feasibility_jump", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost")
WARM_OPTIONS = dict.fromkeys((*SEARCHES, "mip_find_analytic_centre"), False)
Status = highspy.HighsModelStatus


class SolverError(Exception):
    pass


class Answer(NamedTuple):
    z: Vector | None  # without one, the program is infeasible, or nothing was found within the limit
    duals: Vector = np.empty(0)
    bound: float = -np.inf  # with switches: no solution costs less


class Solver:
    """A linear program that stays warm: each solve changes only what differs, and starts from the last basis."""

    def __init__(self, keeps_basis: bool = False) -> None:
        """`keeps_basis` is for fixed columns that hold data, and not switches: new values are no cause to presolve."""
        self._keeps_basis = keeps_basis
        self._highs = _highs(presolve="off", simplex_dual_edge_weight_strategy=1)
        self._loaded: Lp | None = None
        self._scaled: tuple[Form, Scaling, Form] | None = None  # the last matrix, its scaling, and what that made of it

    def solve(self, lp: Lp) -> Work[Answer]:
        if (lp.lower > lp.upper).any() or (lp.low > lp.high).any():
            return Answer(None)
        scaling, lp = self._scaling(lp._replace(rows=lp.rows.merged()))
        size, scale = len(lp.low) + len(lp.cost), _cost_scale(lp)
        is_anew, lp = size >= PRESOLVED and self._fixes_anew(lp), lp._replace(cost=lp.cost * scale)
        if size >= UNLINKED and (links := _linking_rows(lp)).any() and self._is_far(lp):
            self._load(lp._replace(low=np.where(links, -np.inf, lp.low), high=np.where(links, np.inf, lp.high)))
            with suppress(SolverError):  # as where it is unbounded without them
                yield from self._pivot(lp, scale, scaling)
            is_anew = False
        self._load(lp)
        if is_anew and (answer := (yield from self._presolved(scale, scaling))):
            return answer
        return (yield from self._pivot(lp, scale, scaling))

    def _is_far(self, lp: Lp) -> bool:
        """Tells whether the last basis is of little use, as in a new slot."""
        old = self._loaded
        if not old or (len(old.low), len(old.cost)) != (len(lp.low), len(lp.cost)):
            return True
        pairs = (old.cost, lp.cost), (old.low, lp.low), (old.high, lp.high)
        return any(1 - np.isclose(*each, rtol=0.01).mean() > FAR for each in pairs)

    def _pivot(self, lp: Lp, scale: float, scaling: Scaling) -> Work[Answer]:
        highs, size = self._highs, len(lp.low) + len(lp.cost)
        pivot = 5 + size / 200 + len(lp.rows.values) / 2000
        pivots, cold, limit = 0, False, max(int(SLICE / pivot), 50, size // RESTART)
        _set(highs, simplex_strategy=DUAL if size >= PRESOLVED else CHOOSE)
        while True:
            _set(highs, simplex_iteration_limit=limit + pivots // 20)  # more, should it go in circles
            status, taken = _run(highs), highs.getInfoValue("simplex_iteration_count")[1]
            pivots += max(taken, 0)
            # Huge numbers miss its absolute tolerances. A plan is evaluated anyway, and any duals give a true bound.
            nearly = cold and status == Status.kUnknown and highs.getSolution().dual_valid
            answer = _answer(highs, scale, scaling) if status == Status.kOptimal or nearly else None
            yield 150 + size / 4 + pivot * taken
            if answer or status == Status.kInfeasible:
                return answer or Answer(None)
            if status != Status.kIterationLimit or pivots > MOST_PIVOTS * size + 1000:
                highs.clearSolver()  # most such trouble comes from the basis that it started with
                if cold:
                    raise SolverError(highs.modelStatusToString(status))
                pivots, cold = 0, True

    def _fixes_anew(self, lp: Lp) -> bool:
        """Whether so many columns are fixed otherwise than last time that presolve is worth more than the basis."""
        is_fixed, old = lp.lower == lp.upper, self._loaded
        if is_fixed.sum() < len(lp.cost) / 10:
            return False
        if not old or len(old.cost) != len(lp.cost):
            return True
        moved = (is_fixed & (old.lower != lp.lower)).sum() + (is_fixed & (old.upper != lp.upper)).sum()
        return bool(moved > MANY_FIXED) and not self._keeps_basis

    def _presolved(self, scale: float, scaling: Scaling) -> Work[Answer | None]:
        highs = self._highs
        highs.clearSolver()
        _set(highs, presolve="on")
        _set(highs, simplex_iteration_limit=PRESOLVED)
        status = _run(highs)
        _set(highs, presolve="off")
        answer = _answer(highs, scale, scaling) if status == Status.kOptimal else None
        yield SLICE
        return Answer(None) if status == Status.kInfeasible else answer

    def _scaling(self, lp: Lp) -> tuple[Scaling, Lp]:
        last = self._scaled
        alike = last and (len(last[1].rows), len(last[1].columns)) == (len(lp.low), len(lp.cost))
        if not (last and alike and last[0].has_entries_of(lp.rows) and last[1].suits(lp)):
            last = self._scaled = lp.rows, (scaling := Scaling.of(lp)), scaling.matrix(lp.rows)
        return last[1], last[1].applied(lp, last[2])

    def _load(self, lp: Lp) -> None:
        highs, old, self._loaded = self._highs, self._loaded, None
        alike = old is not None and (len(old.low), len(old.cost)) == (len(lp.low), len(lp.cost))
        if not (old and alike and old.rows.has_entries_of(lp.rows) and _changed(highs, old, lp)):
            basis = highs.getBasis() if alike else None
            _pass(highs, lp)
            if basis and basis.valid and _failed(highs.setBasis(basis)):
                highs.clearSolver()
        self._loaded = lp


def _linking_rows(lp: Lp) -> Mask:
    """Gives the few long rows that tie many small blocks together, as a feeder's limit does a fleet.

    Each pivot is far cheaper without them, and the basis that is found so needs few more pivots with them.
    """
    is_long = lp.rows.counts >= LONG_ROW
    return np.asarray(is_long & (is_long.mean() < 0.01))


def _changed(highs: Any, old: Lp, lp: Lp) -> bool:
    """Changes what differs, and tells whether HiGHS has taken all of it."""
    statuses = []
    if len(changed := _differing(old.cost, lp.cost)):
        statuses.append(highs.changeColsCost(len(changed), changed, lp.cost[changed]))
    if len(changed := _differing(old.lower, lp.lower, old.upper, lp.upper)):
        statuses.append(highs.changeColsBounds(len(changed), changed, lp.lower[changed], lp.upper[changed]))
    if len(changed := _differing(old.low, lp.low, old.high, lp.high)):
        statuses.append(highs.changeRowsBounds(len(changed), changed, lp.low[changed], lp.high[changed]))
    return not _failed(*statuses)


def solve_mixed(
    lp: Lp,
    integer: Mask,
    start: Vector | None,
    nodes: int,
    gap: float,
    background: Background,
    hurry: Callable[[], bool] = bool,
) -> Work[Answer]:
    """Branch and cut, until the cost is within `gap` of the bound or the nodes are used up.

    Once `hurry` says so, any solution will do.
    """
    scaling = Scaling.of(lp := lp._replace(rows=lp.rows.merged()), integer)
    scale = _cost_scale(lp := scaling.applied(lp, scaling.matrix(lp.rows)))
    options = MIXED_OPTIONS if start is None or integer.all() else MIXED_OPTIONS | WARM_OPTIONS
    highs = _highs(mip_max_nodes=nodes, mip_rel_gap=0.0, mip_abs_gap=gap * scale, **options)
    _pass(highs, lp._replace(cost=lp.cost * scale), integer)
    if start is not None:  # one that it refuses is only a lost hint
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start / scaling.columns[: len(start)])
    if not (yield from _run_in_background(highs, background, hurry=hurry)):
        return Answer(None)
    status, solution, bound = highs.getModelStatus(), highs.getSolution(), highs.getInfo().mip_dual_bound / scale
    highs.clear()  # it is part of a cycle, and would keep its memory until a collection
    z = np.array(solution.col_value) * scaling.columns if solution.value_valid else None
    if not is_resolved(lp, integer) or status not in (Status.kOptimal, Status.kSolutionLimit, Status.kInfeasible):
        return Answer(z)
    if status == Status.kInfeasible:
        return Answer(None, bound=np.inf)
    return Answer(z, bound=bound - unseen_cost(lp, LEAST_COST / scale))


def solve_quadratic(lp: Lp, columns: Indices, hessian: Matrix, background: Background) -> Work[Answer]:
    """With z' H z / 2 over some columns, which are in order, added to the cost."""
    scale = LARGEST_COST / max(np.abs(lp.cost).max(), np.abs(hessian).max(), 1e-300)
    highs, size = _highs(qp_iteration_limit=10 * (len(lp.low) + len(lp.cost)) + 100), len(lp.cost)
    _pass(highs, lp._replace(rows=lp.rows.merged(), cost=lp.cost * scale))
    column, row = np.triu(hessian).nonzero()
    starts, values = columns[column].searchsorted(np.arange(size + 1)), hessian[column, row] * scale
    if _failed(highs.passHessian(size, len(row), 1, starts.astype(np.int32), columns[row].astype(np.int32), values)):
        return Answer(None)
    has_run = yield from _run_in_background(highs, background, 2000 + len(values) / 5)
    return _answer(highs, scale) if has_run and highs.getModelStatus() == Status.kOptimal else Answer(None)


def _run_in_background(
    highs: Any, background: Background, effort: float = np.inf, hurry: Callable[[], bool] = bool
) -> Work[bool]:
    """Tells whether the run ended without an error. If the work is dropped, branch and cut is told to stop."""
    stopped, statuses = False, []

    def stop() -> None:
        nonlocal stopped
        stopped = True

    highs.cbMipInterrupt.subscribe(
        lambda event: event.interrupt(stopped or (hurry() and event.data_out.mip_primal_bound < np.inf))
    )
    yield from awaited(background, lambda: statuses.append(_started(highs)), stop)
    yield effort
    return bool(statuses) and not _failed(*statuses)


def _failed(*statuses: Any) -> bool:
    return highspy.HighsStatus.kError in statuses


def _started(highs: Any) -> Any:
    """HiGHS refuses one thread where the caller's own program has run it with more, so it then takes those."""
    if _failed(status := highs.run()) and highs.getModelStatus() == Status.kNotset:
        _set(highs, threads=0)
        return highs.run()
    return status


def _run(highs: Any) -> Any:
    """Gives the model's status. After an error that may still be an earlier run's, so it is not asked for."""
    return Status.kSolveError if _failed(_started(highs)) else highs.getModelStatus()


def _set(highs: Any, **options: Any) -> None:
    for name, value in options.items():
        if _failed(highs.setOptionValue(name, value)):
            raise SolverError(f"HiGHS does not take {name} = {value}")


def _highs(**options: Any) -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    _set(highs, **OPTIONS | options)
    return highs


def _pass(highs: Any, lp: Lp, integer: Mask | None = None) -> None:
    rows, kinds = lp.rows, np.zeros(len(lp.cost), np.int32)
    if integer is not None:
        kinds[: len(integer)] = integer
    sizes = len(lp.cost), len(lp.low), len(rows.values), int(highspy.MatrixFormat.kRowwise), 1, 0.0
    matrix = rows.starts.astype(np.int32), rows.columns.astype(np.int32), rows.values
    if _failed(highs.passModel(*sizes, lp.cost, lp.lower, lp.upper, lp.low, lp.high, *matrix, kinds)):
        raise SolverError("the program's numbers are out of its range")


def _answer(highs: Any, scale: float, scaling: Scaling | None = None) -> Answer:
    solution = highs.getSolution()
    z, duals = np.fromiter(solution.col_value, float), np.fromiter(solution.row_dual, float) / scale
    return Answer(z, duals) if not scaling or scaling.is_plain else Answer(z * scaling.columns, duals / scaling.rows)


def _cost_scale(lp: Lp) -> float:
    largest = float(np.abs(lp.cost).max())
    if not np.isfinite(largest):
        raise SolverError("a cost is not finite")
    return LARGEST_COST / largest if largest > 1e-300 else 1.0


def _differing(old: Vector, new: Vector, other_old: Vector | None = None, other_new: Vector | None = None) -> Any:
    if old is new and other_old is other_new:
        return ()
    return np.flatnonzero((old != new) | (other_old != other_new)).astype(np.int32)
