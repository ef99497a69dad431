"""What is optimized: a function, its bounds and its parameters."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Mask, Matrix, Parameters, Value, Vector
from .domains import Box, Pieces
from .expressions.formulas import Formulas

MIN_OBJECTIVES, MAX_OBJECTIVES = 1, 10

# At most; a constraint in small units gets less.
# It is half of the promised 1e-6, so that a reader's own rounding cannot break the promise.
FEASIBILITY_TOLERANCE = 5e-7
RIGHT_FORM = "give the objectives together, as np.column_stack([f1, f2])"

Evaluate: TypeAlias = Callable[[Matrix, Parameters], Any]


class ModelError(ValueError):
    """The problem's function did not give usable values."""


def never_steady(attempts: int) -> ModelError:
    return ModelError(
        f"the model changed during each of {attempts} evaluations. If it reads live data or keeps state, pass that in "
        "as a parameter; if it draws random numbers, seed them; if it only drifts, raise the optimizer's tolerance"
    )


class Linear(NamedTuple):
    """The constraints `lower <= matrix @ x <= upper`. Equal ends make an equality, an infinite end is open."""

    matrix: ArrayLike
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf

    def arrays(self, variables: int) -> tuple[Matrix, Vector, Vector]:
        matrix = np.array(self.matrix, dtype=float, ndmin=2, order="C")
        if matrix.ndim != 2 or matrix.shape[1] != variables:
            raise ValueError(f"linear constraints need {variables} columns, one a variable, not shape {matrix.shape}")
        lower, upper = (np.full(len(matrix), end, float) for end in (self.lower, self.upper))
        return matrix, lower, upper


class Problem:
    """A multi-objective problem whose parameters may change.

    `evaluate(x, parameters)` gets one solution a row. It returns the objectives `f`, all minimized; or `(f, g)`,
    feasible where `g <= 0`; or `(f, g, h)`, feasible where `h == 0` too. `g` may be None.

    >>> def evaluate(x, parameters):
    ...     return np.column_stack([x[:, 0] ** 2, (x[:, 0] - parameters["t"]) ** 2])
    >>> Problem(evaluate, lower=[-5], upper=[5], objectives=2, parameters={"t": 1.0}).objectives
    ('f1', 'f2')

    `linear` holds constraints that are met by projection: a `Linear`, or a function from the parameters to one.
    `integer` marks the variables that take whole values. `blocks` gives the sizes of the vectors that make up a
    solution, so that a plan can be shifted along with its forecast. `formulas` are a problem file's expressions,
    which tell a solver what `evaluate` and `linear` do. `pieces` leave gaps in some variables' ranges, and
    `live_bounds` gives the lower and the upper bounds for other parameters.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        lower: ArrayLike,
        upper: ArrayLike,
        objectives: int | Sequence[str],
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        linear: Linear | Callable[[Parameters], Linear] | None = None,
        integer: ArrayLike = False,
        blocks: Sequence[int] = (),
        formulas: Formulas | None = None,
        pieces: Sequence[Pieces] = (),
        live_bounds: Callable[[Parameters], Matrix] | None = None,
    ) -> None:
        self.pieces, self.live_bounds = tuple(pieces), live_bounds
        self.evaluate, self.linear, self.blocks, self.formulas = evaluate, linear, tuple(blocks), formulas
        self.lower, self.upper, self.integer = checked_bounds(lower, upper, integer)
        self.objectives = objective_names(objectives)
        self.parameters = {name: parameter_value(name, value) for name, value in (parameters or {}).items()}
        if self.blocks and sum(self.blocks) != len(self.lower):
            raise ValueError(f"blocks add up to {sum(self.blocks)} variables, but there are {len(self.lower)}")

    def under(self, parameters: Parameters) -> "Problem":
        """The problem with the bounds that these parameters give it."""
        if not self.live_bounds:
            return self
        lower, upper = self.live_bounds(parameters)
        if np.array_equal(lower, self.lower) and np.array_equal(upper, self.upper):
            return self
        moved = copy(self)
        moved.lower, moved.upper, _ = checked_bounds(lower, upper, self.integer)
        return moved

    @property
    def listed(self) -> Mask:
        """The variables that take only single values: whole ones, or those of a list."""
        listed = self.integer.copy()
        for each in self.pieces:
            listed[each.columns] |= (each.low == each.high).all(axis=0)
        return listed

    @property
    def binary(self) -> Mask:
        return self.box.binary

    @property
    def box(self) -> Box:
        return Box(self.lower, self.upper, self.integer, self.pieces)


def checked_bounds(lower: ArrayLike, upper: ArrayLike, integer: ArrayLike) -> tuple[Vector, Vector, Mask]:
    low, high = np.array(lower, dtype=float, ndmin=1), np.array(upper, dtype=float, ndmin=1)
    if low.ndim != 1 or low.shape != high.shape or not low.size:
        raise ValueError(f"lower and upper need one number a variable, but have shapes {low.shape} and {high.shape}")
    with np.errstate(all="ignore"):
        if not np.isfinite(high - low).all():
            raise ValueError("bounds must be finite")
    if (crossed := np.flatnonzero(low > high)).size:
        raise ValueError(f"lower ({low[crossed[0]]:g}) is above upper ({high[crossed[0]]:g}) at index {crossed[0]}")
    if np.shape(integer) not in ((), low.shape):
        raise ValueError(f"integer needs one flag, or one for each of the {low.size} variables")
    whole = np.full(low.shape, integer, bool)
    low, high = np.where(whole, np.ceil(low), low), np.where(whole, np.floor(high), high)
    if (empty := np.flatnonzero(low > high)).size:
        raise ValueError(f"no whole number lies within the bounds at index {empty[0]}")
    return low, high, whole


def checked_solutions(given: ArrayLike, problem: Problem, most: int) -> Matrix:
    """Solutions to start from. They need not meet the constraints, nor bounds that move."""
    try:
        x = np.array(given, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise ValueError("start must be numbers, with a row for each solution") from None
    if not x.size:
        return np.empty((0, len(problem.lower)))
    if x.shape[1:] != problem.lower.shape:
        raise ValueError(f"start needs a row of {len(problem.lower)} numbers for each solution, not shape {x.shape}")
    if len(x) > most:
        raise ValueError(f"start has {len(x)} solutions, so the population must be at least that, not {most}")
    faults = {
        "is not finite": ~np.isfinite(x),
        "is outside its bounds": False if problem.live_bounds else (x < problem.lower) | (x > problem.upper),
        "is not a whole number": problem.integer & (x != x.round()),
    }
    for cause, wrong in faults.items():
        for row, column in np.argwhere(wrong):
            raise ValueError(f"start[{row}][{column}] = {x[row, column]:g} {cause}")
    return x


def objective_names(objectives: int | Sequence[str]) -> tuple[str, ...]:
    if isinstance(objectives, str):
        raise ValueError("objectives is a count or a list of names")
    count = len(objectives) if isinstance(objectives, Sequence) else int(objectives)
    if not MIN_OBJECTIVES <= count <= MAX_OBJECTIVES:
        raise ValueError(f"a problem needs {MIN_OBJECTIVES} to {MAX_OBJECTIVES} objectives, not {count}")
    names = tuple(objectives) if isinstance(objectives, Sequence) else tuple(f"f{k + 1}" for k in range(count))
    if len(set(names)) < count:
        raise ValueError("objective names must differ")
    return names


def parameter_value(name: str, given: ArrayLike) -> Value:
    """A float, or a read-only copy of an array."""
    try:
        value = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"parameter {name!r} must be a number or an array of numbers") from None
    if not np.isfinite(value).all():
        raise ValueError(f"parameter {name!r} must be finite")
    value.flags.writeable = False
    return value if value.ndim else float(value)


def same_values(some: Parameters, others: Parameters) -> bool:
    return some.keys() == others.keys() and all(
        value is others[name] or np.array_equal(value, others[name]) for name, value in some.items()
    )


def checked_result(result: Any, solutions: int, objectives: int | None) -> tuple[Matrix, Matrix, Matrix]:
    """What a problem's function returned, as the matrices f, g and h."""
    if isinstance(result, dict):
        result = tuple(map(result.get, "fgh"))
    parts = result if isinstance(result, tuple) else (result,)
    if not 1 <= len(parts) <= 3 or parts[0] is None:
        raise ModelError(f"the model must return f, (f, g), (f, g, h), or a dict with these keys; {RIGHT_FORM}")
    f, g, h = (_matrix(part, name, solutions) for name, part in zip("fgh", (*parts, None, None), strict=False))
    if objectives is not None and f.shape[1] != objectives:
        raise ModelError(wrong_objectives(f, g, objectives))
    return f, g, h


def wrong_objectives(f: Matrix, g: Matrix, objectives: int) -> str:
    found = f"the model returned f of shape {f.shape}, expected {(len(f), objectives)}"
    return f"{found}. A tuple is read as (f, g, h); {RIGHT_FORM}" if f.shape[1] == 1 and g.size else found


def _matrix(part: Any, name: str, solutions: int) -> Matrix:
    if part is None:
        return np.empty((solutions, 0))
    try:
        values = np.asarray(part, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"the model returned {name} that is not an array of numbers; {_right_form(name)}") from None
    if values.ndim not in (1, 2) or len(values) != solutions:
        cause = f"the model returned {name} of shape {values.shape}, expected {solutions} rows"
        raise ModelError(f"{cause}. x has a row for each solution, so x[:, 0] is a variable; {_right_form(name)}")
    return values if values.ndim == 2 else values[:, None]


def _right_form(name: str) -> str:
    return RIGHT_FORM if name == "f" else f"give {name} as np.column_stack([{name}1, {name}2])"
