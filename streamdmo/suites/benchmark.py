"""The form that all the test problems share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import moocore
import numpy as np

from ..arrays import Array, Indices, Matrix, Parameters, Vector
from ..model.problem import Problem

DEFAULT_VARIABLES, LEAST_VARIABLES = 10, 5
SAMPLES, CELLS = {2: 20_001, 3: 101}, {2: 400, 3: 25}  # along each axis, by the number of objectives


def wave(t: float) -> float:
    """G(t) = sin(pi t / 2)."""
    return float(np.sin(np.pi / 2 * t))


def squares(y: Matrix) -> Vector:
    return np.asarray((y * y).sum(axis=1))


def sphere(a: Vector, b: Vector) -> list[Vector]:
    a, b = np.pi / 2 * a, np.pi / 2 * b
    return [np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)]


@dataclass(frozen=True)
class Benchmark:
    """The position u, one variable less than there are objectives, says where on the front a solution lies.

    The other variables are best at `target(u, t, how many)`, and y is how far they are from that.
    """

    name: str
    values: Callable[[Matrix, Matrix, float], list[Vector]]  # (u, y, t) -> each objective
    target: Callable[[Matrix, float, int], Array | float]
    bounds: tuple[float, float] = (-1, 1)  # of the other variables
    objectives: int = 2
    position_bounds: tuple[float, float] = (0, 1)
    position_index: Callable[[float, int], int] | None = None  # where the position is not the first variable
    positions: Callable[[Matrix, float], Matrix] | None = None  # from an even grid in [0, 1] to the optimal u
    residual: Callable[[Matrix, float], Matrix] | None = None  # y, where targets depend on other variables

    def problem(self, variables: int = DEFAULT_VARIABLES) -> Problem:
        if variables < LEAST_VARIABLES:
            raise ValueError(f"{self.name} needs at least {LEAST_VARIABLES} variables")
        ends = [self.position_bounds] * (self.objectives - 1) + [self.bounds] * (variables - self.objectives + 1)
        lower, upper = np.array(ends).T
        return Problem(self.evaluate, lower, upper, self.objectives, {"t": 0.0})

    def evaluate(self, x: Matrix, parameters: Parameters) -> Matrix:
        t = float(parameters["t"])
        if self.position_index:
            x = x[:, self._order(t, x.shape[1])]
        u, rest = x[:, : self.objectives - 1], x[:, self.objectives - 1 :]
        y = self.residual(x, t) if self.residual else rest - self.target(u, t, rest.shape[1])
        return np.column_stack(self.values(u, y, t))

    def front(self, t: float) -> Matrix:
        """An even sample of the true front."""
        return _optimum(self, t)[1]

    def pareto_set(self, t: float, variables: int = DEFAULT_VARIABLES) -> Matrix:
        """The solutions that give `front(t)`."""
        u = _optimum(self, t)[0]
        count = variables - u.shape[1]
        x = np.hstack((u, np.broadcast_to(self.target(u, t, count), (len(u), count))))
        return x[:, np.argsort(self._order(t, variables))]

    def _order(self, t: float, variables: int) -> Indices:
        first = self.position_index(t, variables) if self.position_index else 0
        return np.append(first, np.delete(np.arange(variables), first))


@lru_cache(maxsize=256)
def _optimum(benchmark: Benchmark, t: float) -> tuple[Matrix, Matrix]:
    """A dense grid of positions, of which one non-dominated point is kept in each cell of the front's box."""
    axes = [np.linspace(0, 1, SAMPLES[benchmark.objectives])] * (benchmark.objectives - 1)
    u = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    low, high = benchmark.position_bounds
    u = benchmark.positions(u, t) if benchmark.positions else low + (high - low) * u
    f = np.column_stack(benchmark.values(u, np.zeros((len(u), DEFAULT_VARIABLES - len(axes))), t))
    best = moocore.is_nondominated(f.round(12))
    u, f, cells = u[best], f[best], CELLS[benchmark.objectives]
    cell = np.rint((f - f.min(axis=0)) / np.maximum(np.ptp(f, axis=0), 1e-6) * cells)
    kept = np.union1d(np.unique(cell @ (cells + 1) ** np.arange(f.shape[1]), return_index=True)[1], f.argmin(axis=0))
    u, f = u[kept], f[kept]
    u.flags.writeable = f.flags.writeable = False
    return u, f
