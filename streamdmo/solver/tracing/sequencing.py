"""Traces the front of a schedule by annealing its either-or switches, whose relaxation tells branch and cut little."""

import numpy as np

from ...arrays import Indices, Mask, Matrix, Vector
from ...kernels import sequencing as kernels
from ..reduction.forms import Form
from ..reduction.program import Program
from .archive import Archive

STEP, WORK_RATE = 8_000_000, 400  # of the kernel's work: for a step, and in about a microsecond
RUNS, TEMPERATURES = (100_000, 3_000_000), (0.1, 3.0)  # each run draws its work and its temperature between these
ONWARD = 0.6  # of the runs go on from the last, and not from the archive


class Sequencing:
    PATIENCE = 150  # steps in a row that find nothing, before branch and cut has its turn

    def __init__(self, program: Program, scale: Vector, rng: np.random.Generator) -> None:
        lp, (rows, limits), is_switch = program.lp, _at_most(program), _switches(program)
        heads, entries = np.full(len(rows), -1), _heads(rows, is_switch)
        heads[rows.rows[entries]] = entries
        self._program, self._rng, self.archive = program, rng, Archive(program.goals, len(lp.cost), scale)
        columns = np.array([lp.lower, lp.upper]), is_switch, program.integer
        self._problem = rows.starts, rows.columns, rows.values, limits, heads, *columns, *self.archive.arrays
        self.is_open = False

    @staticmethod
    def suits(program: Program) -> bool:
        """Whether all columns but the switches are best low, and no row gives a choice of which one rises."""
        is_switch, goals, lp = _switches(program), program.goals, program.lp
        if program.curves or not np.isfinite(lp.lower).all() or (goals.values[~is_switch[goals.columns]] < 0).any():
            return False
        rows, _ = _at_most(program)
        headed = rows.rows[_heads(rows, is_switch)]
        return bool(rows.touches(is_switch)[headed].any()) and len(np.unique(headed)) == len(headed)

    def add(self, solutions: Matrix) -> None:
        """Only their switches count."""
        for x in solutions:
            self._run(np.ones(len(self._program.goals)), self._program.complete(x), 1)

    def step(self) -> float:
        """Gives about how many microseconds it took."""
        work, last = 0, None
        while work < STEP:
            weights, start = self.archive.drawn(self._rng)
            if start is None:
                break
            last = last if last is not None and self._rng.random() < ONWARD else start
            work += 10_000 + self._run(weights, last, int(self._between(RUNS)))
        return work / WORK_RATE

    def _run(self, weights: Vector, z: Vector, budget: int) -> int:
        seed = int(self._rng.integers(2**63))
        return kernels.anneal(*self._problem, z, weights, self._between(TEMPERATURES), budget, seed)

    def _between(self, ends: tuple[float, float]) -> float:
        return float(np.exp(self._rng.uniform(*np.log(ends))))


def _switches(program: Program) -> Mask:
    return program.integer & (program.lp.lower >= 0) & (program.lp.upper <= 1)


def _at_most(program: Program) -> tuple[Form, Vector]:
    lp = program.lp
    limits = np.append(lp.high, -lp.low)
    kept = np.flatnonzero(limits < np.inf)
    return Form.stacked([lp.rows, -lp.rows]).take(kept), limits[kept]


def _heads(rows: Form, is_switch: Mask) -> Indices:
    return np.flatnonzero((rows.values < 0) & ~is_switch[rows.columns])
