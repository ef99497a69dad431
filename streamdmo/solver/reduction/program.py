"""A problem in one environment as a sparse program: linear rows over the variables and the atoms."""

import ast
from copy import copy
from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Mask, Matrix, Vector
from .algebra import Algebra
from .atoms import Atoms, Choices, Curves, Either, Grid, Largest, McCormick, Named, Setting, SlackColumns, Steps
from .forms import Form
from .lowering import Lowered
from .shooting import Flows, Trajectories

ROUNDING = 1e-9


class Lp(NamedTuple):
    """Minimize `cost @ z`, where `low <= rows @ z <= high` and `lower <= z <= upper`. The rows' constant is unused."""

    rows: Form
    low: Vector
    high: Vector
    lower: Vector
    upper: Vector
    cost: Vector

    def bound(self, duals: Vector) -> float:
        """No solution costs less, whatever the duals are. This is what makes a proof independent of the solver."""
        duals = np.where(np.isfinite(np.where(duals > 0, self.low, self.high)), duals, 0)
        reduced = self.cost - self.rows.pulled_back(duals, len(self.cost))
        return _least(duals, self.low, self.high) + _least(reduced, self.lower, self.upper)

    def with_rows(self, rows: Form, low: Vector, high: Vector) -> "Lp":
        low, high = np.concatenate((self.low, low)), np.concatenate((self.high, high))
        return self._replace(rows=Form.stacked([self.rows.merged(), rows.merged()]), low=low, high=high)

    def with_columns(self, lower: Vector, upper: Vector, cost: Vector, entries: Form | None = None) -> "Lp":
        """`entries` are added to the rows."""
        lower, upper = np.concatenate((self.lower, lower)), np.concatenate((self.upper, upper))
        rows = self.rows if entries is None else self.rows + entries
        return self._replace(rows=rows, lower=lower, upper=upper, cost=np.concatenate((self.cost, cost)))

    def with_fixed(self, columns: Indices, values: Vector) -> "Lp":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return self._replace(lower=lower, upper=upper)

    def with_moves(self, columns: Indices, last: Vector, prices: Vector) -> "Lp":
        """A price on |z - last|, which is 2 max(z - last, 0) - z and a constant: a column and a row for each.

        From a bound a move can go only one way, so its row is left free. That spares pivots.
        """
        cost, count = self.cost.copy(), len(columns)
        can_fall, can_rise = last > self.lower[columns], last < self.upper[columns]
        cost[columns] += np.where(can_fall, -prices, prices)
        rises = Form.of(columns) - Form.of(len(cost) + np.arange(count))
        wider = self._replace(cost=cost).with_columns(np.zeros(count), np.full(count, np.inf), 2 * prices)
        return wider.with_rows(rises, np.full(count, -np.inf), np.where(can_fall & can_rise, last, np.inf))

    def elastic(self, rows: Indices) -> "Lp":
        """Minimize by how much these rows are broken. The new columns are their excesses, then their shortfalls."""
        both, count = np.tile(rows, 2), 2 * len(rows)
        entries = Form(
            both, len(self.cost) + np.arange(count), np.repeat([-1.0, 1.0], len(rows)), 0 * self.rows.constant
        )
        free = self._replace(cost=np.zeros(len(self.cost)))
        return free.with_columns(np.zeros(count), np.full(count, np.inf), np.ones(count), entries)


def _least(factors: Vector, low: Vector, high: Vector) -> float:
    return float(factors @ np.where(factors > 0, low, np.where(factors < 0, high, 0)))


class Program:
    """Columns are the variables, the atoms, and the switches of kinks that are not convex. Rows begin with the limits.

    With `compact`, a limit on one column becomes its bound, and two on the same form become one row.
    """

    def __init__(self, lowered: Lowered, lower: Vector, upper: Vector, integer: Mask, compact: bool = True) -> None:
        self.variables, self.goals, self.lowered = len(lower), lowered.goals, lowered
        self.blocks = [copy(block) for block in lowered.algebra.blocks]  # they note which switches they get
        atoms, limits = len(lowered.algebra.curve) - len(lower), lowered.limits
        self.curve = lowered.algebra.curve
        self.curved_limits = limits.touches(lowered.algebra.curved)
        self.has_curved_equalities = bool((self.curved_limits & lowered.equality).any())
        self._lower, self._upper = np.repeat([[-np.inf], [np.inf]], len(lower) + atoms, axis=1)
        self.integer = np.append(integer, np.zeros(atoms, bool))
        self.inexact = np.zeros(len(self.integer), bool)  # columns that the rows do not describe to the letter
        self.loose = self.inexact.copy()  # atoms that a relaxation may leave off their values
        self.obstacles: dict[str, ast.expr | None] = {}  # what keeps it from being linear, with the first such term
        self.curves: list[Curves] = []

        low, high = np.where(lowered.equality, -limits.constant, -np.inf), -limits.constant
        rows, low, high = (
            _joined(*self._folded(limits, low, high, lowered.algebra.curved)) if compact else (limits, low, high)
        )
        first = slice(len(lower))
        self._lower[first], self._upper[first] = (
            np.maximum(self._lower[first], lower),
            np.minimum(self._upper[first], upper),
        )
        self.least, self.most = self._lower.copy(), self._upper.copy()  # each column's reach, at worst an estimate
        reaches = [self._reach(block) for block in self.blocks]
        down, up = self._pressures(lowered, reaches)
        self._width = len(self.integer)
        written = [
            row
            for block, reach in zip(self.blocks, reaches, strict=True)
            for row in self._write(block, Setting(*reach, down[block.columns], up[block.columns], self._switches))
        ]
        self._switch_count = self._width - len(self.integer)
        self._add_switches()
        own = Form.stacked([form for form, _ in written]).merged()
        equality = np.repeat(np.array([equal for _, equal in written], bool), [len(form) for form, _ in written])
        own, own_low, own_high = self._folded(
            own, np.where(equality, -own.constant, -np.inf), -own.constant, self.curve
        )
        self.lp = Lp(rows, low, high, *self._bounds(), np.zeros(self._width)).with_rows(own, own_low, own_high)
        self.integers: Indices = np.flatnonzero(self.integer)
        numbers = (self.goals.values, self.goals.constant, limits.values, limits.constant, own.values, own_high)
        self.finite = bool(np.isfinite(np.concatenate(numbers)).all())

    @classmethod
    def of(cls, lp: Lp, integer: Mask) -> "Program":
        """Makes one that has no atoms and no goals: every column is a variable."""
        none = Form.fixed(np.empty(0))
        program = cls(
            Lowered(Algebra(integer), none, none, np.empty(0, bool), none.rows, ()), lp.lower, lp.upper, integer
        )
        program.lp = lp
        return program

    @property
    def provable(self) -> bool:
        """Whether a bound on its relaxation holds for the problem."""
        return not self.obstacles.keys() & {"smooth", "step"}

    @property
    def is_linear(self) -> bool:
        return not (self.curves or len(self.integers))

    @property
    def has_dynamics(self) -> bool:
        """Whether it has nonlinear states."""
        return any(isinstance(block, Flows) for block in self.curves)

    @property
    def has_only_kinks(self) -> bool:
        """Whether all its switches pick sides of kinks, so that a relaxation which rests on its kinks is a solution."""
        return not self.curves and 0 < len(self.integers) == self._switch_count

    @property
    def guessed_extent(self) -> Vector:
        """Of a front, in each goal, before any is known: a tenth of what the bounds allow."""
        low, high = self.goals.reach(self.least, self.most)
        return np.where((high > low) & (high - low < np.inf), (high - low) / 10, 1)

    @property
    def slacks(self) -> SlackColumns:
        none = SlackColumns(np.empty(0, int), Form.fixed(np.empty(0)), None, ())
        return next((block for block in self.blocks if isinstance(block, SlackColumns)), none)

    def meets_physical_limit(self, z: Vector) -> bool:
        return any(each.flow.meets_limit(z[each.columns]) for each in self.blocks if isinstance(each, Trajectories))

    def with_goals(self, goals: Form) -> "Program":
        """They must press no atom in a new way."""
        twin = copy(self)
        twin.goals = goals
        return twin

    def within(self, limits: Vector) -> "Program":
        """Adds a row for each goal. One without a limit stays empty, so that new prices leave the matrix as it is."""
        twin, rows = copy(self), self.goals * (limits < np.inf).astype(float)
        twin.lp = self.lp.with_rows(rows, np.full(len(rows), -np.inf), limits - rows.constant)
        return twin

    def switches_of(self, variables: Indices) -> Indices:
        """Gives the columns that pick among these variables' pieces."""
        blocks = (block for block in self.blocks if isinstance(block, Choices))
        found = (each.columns[np.resize(np.isin(each.pieces.columns, variables), len(each.columns))] for each in blocks)
        return np.concatenate((np.empty(0, int), *found))

    def resting_on(self, columns: Indices) -> Mask:
        """The columns that depend on these."""
        found = np.isin(np.arange(self._width), columns)
        for block in self.blocks:
            found[block.columns] = block.shaped(block.arguments.touches(found).astype(float)).any(axis=0)
        return found

    def tidied(self, x: Vector, rounded: bool = True) -> Vector:
        """Without the solver's rounding: what is whole, zero or at a bound is so exactly."""
        lower, upper = self.lp.lower[: len(x)], self.lp.upper[: len(x)]
        x, near = np.where(self.integer[: len(x)] & rounded, x.round(), x), 1e-12 * np.minimum(upper - lower, 1000)
        for mark in (0, lower, upper):
            x = np.where(np.abs(x - mark) <= near, mark, x)
        return np.minimum(np.maximum(x, lower), upper) + 0.0

    def complete(self, x: Vector, relaxed: Vector | None = None) -> Vector:
        """All columns for these variables. What a relaxation may leave loose is taken from `relaxed`, if given."""
        z = np.zeros(self._width) if relaxed is None else relaxed[: self._width].copy()
        z[: self.variables] = x
        for block in self.blocks:
            if isinstance(block, Flows):
                z[block.columns] = z[block.columns - len(block.columns)]
                continue
            arguments = block.shaped(block.arguments.at(z))
            values = block.value(arguments)
            if relaxed is not None:
                values = np.where(self.loose[block.columns], z[block.columns], values)
            elif isinstance(block, Largest) and block.switches is not None:
                z[block.switches] = (np.arange(len(arguments))[:, None] == arguments[:, block.picked].argmax(0)).ravel()
            z[block.columns] = values
        return z

    def _folded(self, rows: Form, low: Vector, high: Vector, spared: Mask) -> tuple[Form, Vector, Vector]:
        single = rows.counts == 1
        single[single] = ~spared[rows.columns[rows.starts[:-1][single]]]
        if not single.any():
            return rows, low, high
        entries = rows.starts[:-1][single]
        columns, ends = rows.columns[entries], np.array([low[single], high[single]]) / rows.values[entries]
        np.maximum.at(self._lower, columns, ends.min(axis=0))
        np.minimum.at(self._upper, columns, ends.max(axis=0))
        kept = np.flatnonzero(~single)
        return rows.take(kept), low[kept], high[kept]

    def _reach(self, block: Atoms) -> tuple[Matrix, Matrix]:
        low, high = map(block.shaped, block.arguments.reach(self.least, self.most))
        (least, most), columns = block.reach(low, high), block.columns
        self.least[columns], self.most[columns] = (
            np.fmax(least, self._lower[columns]),
            np.fmin(most, self._upper[columns]),
        )
        self.inexact[columns] = (
            isinstance(block, Curves | Steps | Trajectories) or self.inexact[block.arguments.columns].any()
        )
        return low, high

    def _pressures(self, lowered: Lowered, reaches: list[tuple[Matrix, Matrix]]) -> tuple[Mask, Mask]:
        down, up = np.zeros((2, len(self.integer)), bool)
        flows = [block for block in self.blocks if isinstance(block, Flows)]
        if flows and all(isinstance(block, Curves | Named | Trajectories) for block in self.blocks):
            return ~down, ~up  # it is smooth in any case, and has no kink whose rows would depend on them

        def press(form: Form, rows_down: Mask, rows_up: Mask) -> None:
            rising, lowered, raised = form.values > 0, rows_down[form.rows], rows_up[form.rows]
            down[form.columns[np.where(rising, lowered, raised)]] = True
            up[form.columns[np.where(rising, raised, lowered)]] = True

        for flow in flows:
            down[flow.columns] = up[flow.columns] = True
        press(self.goals, np.ones(len(self.goals), bool), np.zeros(len(self.goals), bool))
        limits = lowered.limits
        may_bind = ~(limits.reach(self.least, self.most)[1] <= 0) | (limits.counts == 1) | limits.touches(self.inexact)
        press(limits, may_bind | lowered.equality, lowered.equality)
        for block, reach in zip(self.blocks[::-1], reaches[::-1], strict=True):
            if (block.arguments.columns >= self.variables).any():
                press(block.arguments, *block.press(down[block.columns], up[block.columns], *reach))
        return down, up

    def _write(self, block: Atoms, setting: Setting) -> list[tuple[Form, bool]]:
        used, columns = setting.down | setting.up, block.columns
        if not (used.any() or isinstance(block, Choices | Grid | Either | SlackColumns)):
            return []
        rows = block.rows(setting)
        if isinstance(block, Curves):
            self.curves.append(block)
            self.obstacles.setdefault("smooth", block.source)
        elif isinstance(block, Steps):
            self.integer[columns[used]] = self.loose[columns] = True
            self._lower[columns], self._upper[columns] = self.least[columns], self.most[columns]
            self.obstacles.setdefault("step", block.source)
        elif isinstance(block, Choices | Grid | Either):
            self.integer[columns] = self.loose[columns] = True
            if isinstance(block, Either):
                self.obstacles.setdefault("kink", block.source)
        elif isinstance(block, McCormick):
            self.loose[columns] = True
        elif isinstance(block, Largest) and block.picked is not None:
            self.loose[columns[block.picked]] = True
            self.obstacles.setdefault("kink", block.source)
        return rows

    def _switches(self, count: int) -> Indices:
        self._width += count
        return np.arange(self._width - count, self._width)

    def _add_switches(self) -> None:
        if count := self._switch_count:
            no, yes = np.zeros(count, bool), np.ones(count, bool)
            self._lower, self.least = np.append(self._lower, no), np.append(self.least, no)
            self._upper, self.most = np.append(self._upper, yes), np.append(self.most, yes)
            self.integer, self.loose = np.append(self.integer, yes), np.append(self.loose, no)
            self.inexact, self.curve = np.append(self.inexact, no), np.append(self.curve, no)

    def _bounds(self) -> tuple[Vector, Vector]:
        lower = np.where(self.inexact, self._lower, np.maximum(self._lower, self.least))
        upper = np.where(self.inexact, self._upper, np.minimum(self._upper, self.most))
        if self.integer.any():
            lower = np.where(self.integer, np.ceil(lower - ROUNDING), lower)
            upper = np.where(self.integer, np.floor(upper + ROUNDING), upper)
        return np.where((lower > upper) & (lower - upper < ROUNDING), upper, lower), upper


def _joined(rows: Form, low: Vector, high: Vector) -> tuple[Form, Vector, Vector]:
    """Rows that are multiples of one another become one."""
    if len(rows) < 2 or not rows.counts.all():
        return rows, low, high
    keys, scale = rows.signatures(with_constant=False)
    order = keys.argsort(kind="stable")
    new = np.concatenate(([True], keys[order[1:]] != keys[order[:-1]]))
    if new.all():
        return rows, low, high
    first, kept = np.flatnonzero(new), order[new]
    ends = np.array([low, high])[:, order] * (scale[kept][new.cumsum() - 1] / scale[order])
    low, high = np.maximum.reduceat(ends.min(axis=0), first), np.minimum.reduceat(ends.max(axis=0), first)
    back = kept.argsort()  # the file's order, so that a basis fits the next environment too
    return rows.take(kept[back]), np.where((low > high) & (low - high < ROUNDING), high, low)[back], high[back]
