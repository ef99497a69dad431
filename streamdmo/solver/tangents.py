"""Tangents and an approximate Hessian of a program with smooth atoms, for sequential LP."""

import numpy as np

from ..arrays import Indices, Matrix, Vector
from .reduction.atoms import Curves, Elementary
from .reduction.forms import NONE, Form, runs, sums
from .reduction.nonlinear import STEEPEST
from .reduction.program import Lp, Program


class Tangents:
    """The pattern of the derivatives is worked out once. A point then only fills in the numbers."""

    def __init__(self, program: Program) -> None:
        self._program, self._width = program, len(program.lp.cost)
        self._rows = len(program.lp.low)
        self._all = target = Form.stacked([program.lp.rows, program.goals]).merged()
        arguments = Form.stacked([block.arguments for block in program.curves])
        atoms = np.concatenate([np.resize(block.columns, len(block.arguments)) for block in program.curves])
        order = atoms[arguments.rows].argsort(kind="stable")
        starts = atoms[arguments.rows][order].searchsorted(np.arange(self._width + 1))
        # The chain rule: an entry on an atom becomes one for each entry of the atom's arguments.
        on_atom = program.curve[target.columns]
        outer, inner = runs(starts, target.columns[on_atom])
        outer, inner, plain = np.flatnonzero(on_atom)[outer], order[inner], np.flatnonzero(~on_atom)
        rows = np.concatenate((target.rows[plain], target.rows[outer]))
        columns = np.concatenate((target.columns[plain], arguments.columns[inner]))
        self._factors = np.concatenate((target.values[plain], target.values[outer] * arguments.values[inner]))
        self._slopes = np.concatenate((np.full(len(plain), len(arguments)), arguments.rows[inner]))
        keys, self._entries = np.unique(rows << 32 | columns, return_inverse=True)
        self._pattern = keys >> 32, keys & 0xFFFF_FFFF
        self.bent: Indices = np.unique(arguments.columns)  # the columns that curvature can lie along
        self.curved_rows: Indices = np.flatnonzero(program.lp.rows.touches(program.curve))
        self._pairs = [_pairs(block) for block in program.curves]

    def at(self, z: Vector) -> tuple[Lp, Form]:
        """The program and its goals, with each smooth atom replaced by its tangent."""
        slopes = [block.function.slopes(block.shaped(block.arguments.at(z))).ravel() for block in self._program.curves]
        each = np.nan_to_num(np.concatenate((*slopes, [1.0])), posinf=STEEPEST, neginf=-STEEPEST)
        rows, columns = self._pattern
        values = sums(self._entries, self._factors * each[self._slopes], len(rows))
        offset = self._all.at(z) - sums(rows, values * z[columns], len(self._all))
        split, lp, curve = rows.searchsorted(self._rows), self._program.lp, self._program.curve
        moved = np.zeros(self._rows)
        moved[self.curved_rows] = (offset[: self._rows] - lp.rows.constant)[self.curved_rows]
        limits = Form(rows[:split], columns[:split], values[:split], np.zeros(self._rows))
        goals = Form(rows[split:] - self._rows, columns[split:], values[split:], offset[self._rows :])
        lower, upper = np.where(curve, 0, lp.lower), np.where(curve, 0, lp.upper)
        return Lp(limits, lp.low - moved, lp.high - moved, lower, upper, lp.cost), goals

    def hessian(self, z: Vector, weights: Vector, duals: Vector) -> tuple[Vector, Form]:
        """Of the Lagrangian, over `bent`: its diagonal, and the other entries. A hollow atom counts as straight."""
        pull = self._all.pulled_back(np.concatenate((-duals[: self._rows], weights)), self._width)
        first, second, values = [NONE], [NONE], [np.empty(0)]
        for block, (atoms, one, other, factors) in zip(self._program.curves, self._pairs, strict=True):
            bend = pull[block.columns]
            if _bends_alone(block):
                own = block.function.bends(block.shaped(block.arguments.at(z)), np.zeros(1, int))[0]
                bend = np.maximum(np.nan_to_num(bend * own, posinf=0), 0) / 2
            first, second = [*first, one, other], [*second, other, one]
            values += [bend[atoms] * factors] * 2
        i, j = (self.bent.searchsorted(np.concatenate(each)) for each in (first, second))
        entries, same, size = np.concatenate(values), i == j, len(self.bent)
        return sums(i[same], entries[same], size), Form(i[~same], j[~same], entries[~same], np.zeros(size))

    def excess(self, z: Vector) -> Vector:
        """By how much each curved row is broken."""
        lp, rows = self._program.lp, self.curved_rows
        activity = lp.rows.activity(z)[rows]
        return np.asarray(np.maximum(np.maximum(lp.low[rows] - activity, activity - lp.high[rows]), 0))


def dense(diagonal: Vector, others: Form) -> Matrix:
    size = len(diagonal)
    return sums(others.rows * size + others.columns, others.values, size * size).reshape(size, size) + np.diag(diagonal)


def is_product(block: Curves) -> bool:
    return block.function == Elementary("multiply")


def _bends_alone(block: Curves) -> bool:
    """Tells whether its curvature in its first argument is kept. A flow's is left out, as by Gauss and Newton."""
    return isinstance(block.function, Elementary) and (0, 0) in block.function.pairs


def _pairs(block: Curves) -> tuple[Indices, Indices, Indices, Vector]:
    """Which atom couples which two columns, by what factor."""
    size, arguments = len(block.columns), block.arguments
    first = arguments.take(np.arange(size))
    second = arguments.take(size + np.arange(size)) if is_product(block) else first
    one, other = runs(second.starts, first.rows)
    if not (is_product(block) or _bends_alone(block)):
        one, other = NONE, NONE
    return first.rows[one], first.columns[one], second.columns[other], first.values[one] * second.values[other]
