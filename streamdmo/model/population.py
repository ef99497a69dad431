"""Sets of solutions, as a few arrays with one solution a row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Front:
    """Feasible, non-dominated solutions, sorted by the first objective. The arrays are read-only."""

    x: Matrix
    f: Matrix

    def __post_init__(self) -> None:
        self.x.flags.writeable = self.f.flags.writeable = False

    def __len__(self) -> int:
        return len(self.x)


class Population(NamedTuple):
    x: Matrix
    values: Matrix  # the objectives, then the constraints: g, h and the excess of each linear row
    violation: Vector  # 0 where feasible, infinite where a value is not finite
    objectives: int

    @property
    def f(self) -> Matrix:
        if self.values.shape[1] == self.objectives:
            return self.values
        return np.ascontiguousarray(self.values[:, : self.objectives])

    @property
    def size(self) -> int:
        return len(self.x)

    def take(self, rows: Indices) -> "Population":
        x, values, violation, objectives = self
        return Population(x.take(rows, 0), values.take(rows, 0), violation.take(rows), objectives)

    def put(self, rows: Indices, source: "Population") -> None:
        self.x[rows], self.values[rows], self.violation[rows] = source.x, source.values, source.violation

    def join(self, other: "Population") -> "Population":
        return Population(
            np.concatenate((self.x, other.x)),
            np.concatenate((self.values, other.values)),
            np.concatenate((self.violation, other.violation)),
            self.objectives,
        )
