"""Functions of affine forms, as affine forms in new columns."""

import ast
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np

from ...arrays import Array, Indices, Mask, Matrix, Vector
from ...model.domains import Box, Pieces
from ...model.expressions.derivatives import DERIVATIVES
from ...model.problem import Problem
from .atoms import (
    Argument,
    Atoms,
    Choices,
    CoupledStates,
    Curves,
    Either,
    Grid,
    Largest,
    McCormick,
    Named,
    SlackColumns,
    States,
    Steps,
)
from .forms import Form, sums
from .shooting import Flow, Flows, Trajectories

MOST_ENTRIES, MOST_ATOMS = 5_000_000, 150_000  # or for a problem with many variables, so many for each:
ENTRIES_EACH, ATOMS_EACH = 40, 10
MOST_CHOICES = 20_000  # switches for the pieces of variables
LONG = 8  # entries in a row
MOST_SWITCHES = 4  # in one factor of a product that is taken apart


class Unreadable(Exception):
    """Why a problem has no program."""


class Algebra:
    """Keeps the atoms that the functions need. `source` is the text that is being worked on."""

    def __init__(self, binary: Mask) -> None:
        self.blocks: list[Atoms] = []
        self.variables = len(binary)
        self.source: ast.expr | None = None
        self.binary = binary  # for each column: whether it is 0 or 1,
        self.kinked = np.zeros(len(binary), bool)  # whether it rests on a kink,
        self.curve = np.zeros(len(binary), bool)  # whether it is a smooth atom,
        self.curved = np.zeros(len(binary), bool)  # and whether it is or rests on one
        self.is_simplified = False  # whether it has drawn on a constraint to rewrite a term
        self._entries = 0  # of all atoms' arguments
        self._off_with: dict[int, tuple[int, float]] = {}  # by column: a switch, and its value whenever that is off
        self._on: dict[int, tuple[int, float]] = {}  # by off-or-at-least variable: its switch, and its least
        self._hinges: dict[int, int] = {}  # by the signature of a form, its column
        self._steps: dict[int, tuple[int, float]] = {}  # by column, the signature and the scale of its argument

    def copy(self) -> "Algebra":
        twin = copy(self)
        vars(twin).update({name: copy(value) for name, value in vars(self).items() if name != "source"})
        return twin

    def choose_pieces(self, problem: Problem | Box) -> None:
        """A switch for each piece of a variable's range but its first."""
        for columns, low, high in problem.pieces:
            lower, upper = problem.lower[columns], problem.upper[columns]
            if _is_grid(low, high):
                self._new(Grid, [Form.of(columns)], float(low[0, 0]), float(low[1, 0] - low[0, 0]))
                continue
            if low[1:].size > max(MOST_CHOICES, 2 * self.variables):
                raise Unreadable(f"its values are not evenly spaced, and would need over {MOST_CHOICES:,} switches")
            within = (np.maximum(low, lower) <= np.minimum(high, upper)).any(axis=1)
            low, high = low[within], high[within]
            pieces = Pieces(columns, np.minimum(np.maximum(low, lower), high), np.maximum(np.minimum(high, upper), low))
            if len(low) > 1:
                switches = self._new(Choices, [Form.of(np.tile(columns, len(low) - 1))], pieces).columns
                self.binary[switches] = True
                if len(low) == 2 and not (low[0].any() or high[0].any()):
                    self._on.update(
                        zip(columns.tolist(), zip(switches.tolist(), low[1].tolist(), strict=True), strict=True)
                    )
                    self._off_with.update({column: (on, 0.0) for column, (on, _) in self._on.items()})

    def note_switched(self, limits: Form, lower: Vector) -> None:
        """`p <= most * on` makes p zero with `on`. Then `on * g(p)` needs no McCormick product, which relaxes badly."""
        pairs = limits.take(np.flatnonzero((limits.counts == 2) & (limits.constant == 0)))
        for columns, values in zip(
            pairs.columns.reshape(-1, 2).tolist(), pairs.values.reshape(-1, 2).tolist(), strict=True
        ):
            (_, on), (factor, column) = sorted(zip(values, columns, strict=True))
            if factor > 0 and self.binary[on] and column < len(lower) and lower[column] == 0:
                self._off_with[column], self.is_simplified = (on, 0.0), True

    def take(self, form: Form, rows: Indices) -> Form:
        """Long rows that are taken many times, as a total is by broadcasting, first get columns."""
        if len(rows) > 2 * len(form) and len(form.rows) > LONG * len(form):
            form = self.named(form, form.counts > LONG)
        if len(rows) * len(form.rows) > MOST_ENTRIES:
            check_size(0, int(form.counts[rows].sum()), self.variables)
        return form.take(rows)

    def named(self, form: Form, wanted: Mask, kind: type[Named] = Named) -> Form:
        return _piecewise(len(form), (wanted, lambda rows: self._new(kind, [form.take(rows)])), (~wanted, form.take))

    def running(self, form: Form, lines: Indices, keep: Vector) -> Form:
        """Along each line of rows, y = keep * the y before + form."""
        later, earlier = lines[:, 1:].ravel(), lines[:, :-1].ravel()
        carried = Form(later, len(self.binary) + earlier, keep[later], np.zeros(len(form)))
        return self._new(States, [form], carried, lines, keep)

    def running_together(self, form: Form, keep: Array) -> Form:
        return self._new(CoupledStates, [form], keep)

    def shot(self, flow: Flow, varied: Sequence[Form]) -> Form:
        """Gives the states that follow from inputs which vary, each in turn and for each slot."""
        varied, each_has = [self.named(each, each.touches(self.curve), Argument) for each in varied], len(varied[0])
        states, units = self._new(Trajectories, varied, flow, size=flow.size * each_has), len(flow.starts)
        earlier, first = Form.stacked([Form.fixed(flow.starts.T.ravel()), states]), np.arange(flow.starts.size)
        later = flow.starts.size + np.arange(len(states)).reshape(flow.size, -1)[:, : each_has - units]
        arguments = [earlier.take(np.tile(each, flow.size)) for each in np.hstack((first.reshape(-1, units), later))]
        self._new(Flows, [*arguments, *(each.take(np.arange(len(states)) % each_has) for each in varied)], flow)
        return states

    def largest(self, options: Sequence[Form]) -> Form:
        """Of two forms, one and a hinge, since hinges on the same term can be merged.

        A kinked form would be pressed both ways by that, unless the other is a constant.
        """
        if len(options) == 1:
            return options[0]
        if len(options) == 2:
            one, other = options
            if not (len(other.rows) and self.kinked[np.append(one.columns, other.columns)].any()):
                return other + self.hinge(one - other)
            if not len(one.rows):
                return one + self.hinge(other - one)
        return self._new(Largest, options)

    def largest_of_rows(self, options: Form, count: int) -> Form:
        """`options` holds all the first ones, then all the second ones, and so on."""
        if count <= 2:
            return self.largest([options.take(rows) for rows in np.arange(len(options)).reshape(count, -1)])
        return self._new(Largest, [options], size=len(options) // count)

    def hinge(self, form: Form) -> Form:
        """max(form, 0). All multiples of a term share a column, since max(-a, 0) = max(a, 0) - a."""
        if not (varies := form.counts > 0).all():
            fixed = Form.fixed(np.maximum(form.constant, 0))
            return _piecewise(len(form), (varies, lambda rows: self.hinge(form.take(rows))), (~varies, fixed.take))
        (signatures, scale), entries = form.signatures(), form.merged()
        kinks = np.flatnonzero(self.kinked[entries.columns])  # the column is of the multiple that is convex, if any is
        scale[entries.rows[kinks]] = np.copysign(scale[entries.rows[kinks]], entries.values[kinks])
        keys = signatures.tolist()
        if new := {key: row for row, key in enumerate(keys) if key not in self._hinges}:
            rows = np.array(list(new.values()))
            made = self._new(Largest, [form.take(rows) * (1 / scale[rows]), Form.fixed(np.zeros(len(rows)))])
            self._hinges.update(zip(new, made.columns.tolist(), strict=True))
        shared = Form.of(np.array([self._hinges[key] for key in keys])) * np.abs(scale)
        return shared if scale.min() > 0 else shared + form * (scale < 0).astype(float)

    def disjunctions(self, limits: Form, is_inequality: Mask, goals: Form) -> Mask:
        """Takes over the limits that say `rest <= k * max(a, b)`, and tells which. One switch does for each.

        A kink that is used elsewhere stays one, since it may well need no switch at all.
        """
        is_pair, is_taken = np.zeros(len(self.binary), bool), np.zeros(len(limits), bool)
        pairs = [
            each for each in self.blocks if isinstance(each, Largest) and len(each.arguments) == 2 * len(each.columns)
        ]
        for block in pairs:
            is_pair[block.columns] = ~block.arguments.touches(self.kinked | self.curved).reshape(2, -1).any(axis=0)
        for form in (goals, *(block.arguments for block in self.blocks)):
            is_pair[form.columns] = False
        others = np.bincount(limits.rows, (self.kinked | self.curved)[limits.columns], len(limits))
        is_own = is_pair[limits.columns] & (limits.values < 0) & (is_inequality & (others == 1))[limits.rows]
        for block in pairs:
            if len(entries := np.flatnonzero(is_own & np.isin(limits.columns, block.columns))):
                rows, columns, factors = limits.rows[entries], limits.columns[entries], limits.values[entries]
                rest, atoms = limits.take(rows) - Form.of(columns) * factors, columns - block.columns[0]
                self.source = block.source
                self._new(
                    Either, [rest + block.arguments.take(atoms + side) * factors for side in (0, len(block.columns))]
                )
                is_taken[rows] = self.is_simplified = True
        return is_taken

    def with_slacks(self, limits: Form, yields: Mask, equality: Mask, names: Sequence[str]) -> Form:
        """Lets some limits give way: by a column for each, and for an equality by another on its other side."""
        rows = np.concatenate((np.flatnonzero(yields), np.flatnonzero(yields & equality)))
        sides = np.where(np.arange(len(rows)) < yields.sum(), 1.0, -1.0)
        slacks = self._new(SlackColumns, [limits.take(rows) * sides], [names[row] for row in rows])
        self.kinked[slacks.columns] = self.curved[slacks.columns] = False
        return (limits - (slacks * sides).grouped(rows, len(limits))).merged()

    def step(self, form: Form) -> Form:
        """1 where the form is above zero."""

        def new(rows: Indices) -> Form:
            keys, scales = (argument := form.take(rows)).signatures()
            made = self._new(Steps, [argument])
            self.binary[made.columns] = True
            self._steps.update(
                zip(made.columns.tolist(), zip(keys.tolist(), scales.tolist(), strict=True), strict=True)
            )
            return made

        form = self._by_switches(form) if self._on else form
        simple = self._of_one_switch(form)
        return _piecewise(len(form), (~simple, new), (simple, lambda rows: _secant(lambda a: a > 0, form.take(rows))))

    def truth(self, form: Form) -> Form:
        """1 where the form is not zero."""
        return self.step(form) + self.step(-form)

    def product(self, left: Form, right: Form) -> Form:
        left_fixed, right_fixed = left.counts == 0, right.counts == 0
        linear = left_fixed | right_fixed
        left_switches = ~linear & self._of_switches(left)
        right_switches = ~linear & ~left_switches & self._of_switches(right)

        def scaled(rows: Indices) -> Form:
            a, b = left.take(rows), right.take(rows)
            return a * b.constant + (b - b.constant) * a.constant

        def curved(rows: Indices) -> Form:
            a, b = (
                self.named(each, each.touches(self.curve), Argument) for each in (left.take(rows), right.take(rows))
            )
            a = self.named(a, (a.counts > 1) & (b.counts > 1), Argument)
            return self._new(Curves, [a, b], np.multiply, DERIVATIVES["multiply"])

        return _piecewise(
            len(left),
            (linear, scaled),
            (left_switches, lambda rows: self._mccormick(left.take(rows), right.take(rows))),
            (right_switches, lambda rows: self._mccormick(right.take(rows), left.take(rows))),
            (~(linear | left_switches | right_switches), curved),
        )

    def function(self, kind: str, operation: Callable[..., Any], first: Form, second: Form | None = None) -> Form:
        """Each argument becomes a single column, so that curvature lies along columns."""
        others = [] if second is None else [second]
        simple = self._of_one_switch(first) & (second is None or second.counts == 0)

        def exact(rows: Indices) -> Form:
            return _secant(lambda a: operation(a, *(each.constant[rows] for each in others)), first.take(rows))

        def curved(rows: Indices) -> Form:
            arguments = [each.take(rows) for each in (first, *others)]
            arguments = [self.named(each, (each.counts > 1) | each.touches(self.curve), Argument) for each in arguments]
            made = self._new(Curves, arguments, operation, DERIVATIVES[kind], kind)
            if self._off_with and not any(len(each.rows) for each in arguments[1:]):
                switches, rests = self._when_off(arguments[0])
                rests = operation(rests, *(each.constant for each in arguments[1:]))
                for row in np.flatnonzero((switches >= 0) & np.isfinite(rests)):
                    self._off_with[int(made.columns[row])] = int(switches[row]), float(rests[row])
            return made

        return _piecewise(len(first), (simple, exact), (~simple, curved))

    def _mccormick(self, switches: Form, form: Form) -> Form:
        """A sum of yes-or-no columns, times a form. A step times its own argument is a hinge."""
        factor, on = form.take(switches.rows), switches.columns
        keys, scales = factor.signatures()
        steps = [self._steps.get(column, (None, 1.0)) for column in on.tolist()]
        own = np.array([key == signature for key, (signature, _) in zip(keys.tolist(), steps, strict=True)])
        multiple: Vector = scales / np.array([scale for _, scale in steps])

        def products(rows: Indices) -> Form:
            part = factor.take(rows)
            made, ends = (
                self._new(McCormick, [Form.of(on[rows]), part]),
                (part.constant, part.at(self.binary.astype(float))),
            )
            self.binary[made.columns] = self._of_one_switch(part) & np.isin(ends, (0, 1)).all(axis=0)
            return made

        def hinges(rows: Indices) -> Form:
            return self.hinge(factor.take(rows) * (1 / multiple[rows])) * multiple[rows]

        def implied(rows: Indices) -> Form:
            return factor.take(rows) + (Form.of(on[rows]) - 1) * rests[rows]

        governing, rests = self._when_off(factor)
        tied = ~own & (governing == on)
        parts: Form = _piecewise(len(factor), (own, hinges), (tied, implied), (~(own | tied), products))
        return (parts * switches.values).grouped(switches.rows, len(form)) + form * switches.constant

    def _by_switches(self, form: Form) -> Form:
        """A row whose sign tells only whether a variable is off gets that variable's switch in its place."""
        form = form.merged()
        on, least = np.array([self._on.get(column, (-1, 0.0)) for column in form.columns.tolist()]).reshape(-1, 2).T
        at_least = form.values * least + form.constant[form.rows]
        settled = (on >= 0) & (form.counts == 1)[form.rows] & ((at_least > 0) == (form.values > 0))
        columns, values = np.where(settled, on.astype(int), form.columns), np.where(settled, least, 1) * form.values
        return Form(form.rows, columns, values, form.constant).merged()

    def _when_off(self, form: Form) -> tuple[Indices, Vector]:
        """For each row, the one switch that fixes all its columns when it is off, or -1; and the row's value then."""
        form = form.merged()
        known = np.array([self._off_with.get(column, (-1, 0.0)) for column in form.columns.tolist()])
        least, most = (pick.reduceat(known[:, 0], form.starts[:-1]) for pick in (np.minimum, np.maximum))
        return np.where(least == most, least, -1).astype(int), sums(
            form.rows, form.values * known[:, 1], len(form)
        ) + form.constant

    def _of_switches(self, form: Form) -> Mask:
        return ~form.touches(~self.binary) & (form.counts <= MOST_SWITCHES)

    def _of_one_switch(self, form: Form) -> Mask:
        """Rows that are constant, or take just two values."""
        return ~form.touches(~self.binary) & (form.counts <= 1)

    def _new(self, kind: type[Atoms], arguments: Sequence[Form], *more: Any, size: int = 0) -> Form:
        size, self._entries = size or len(arguments[0]), self._entries + sum(len(each.rows) for each in arguments)
        check_size(len(self.binary) + size, self._entries, self.variables)
        stacked = Form.stacked(arguments).merged()
        columns = len(self.binary) + np.arange(size)
        self.blocks.append(kind(columns, stacked, self.source, *more))
        kinked = kind in (Largest, McCormick) or bool(self.kinked[stacked.columns].any())
        curved = issubclass(kind, Curves | Trajectories) or bool(self.curved[stacked.columns].any())
        marks = np.empty((4, len(self.binary) + size), bool)
        marks[:, : len(self.binary)] = self.binary, self.kinked, self.curve, self.curved
        marks.T[len(self.binary) :] = False, kinked, issubclass(kind, Curves), curved
        self.binary, self.kinked, self.curve, self.curved = marks
        return Form.of(columns)


def check_size(atoms: int, entries: int = 0, variables: int = 0) -> None:
    if atoms > (most := max(MOST_ATOMS, ATOMS_EACH * variables)):
        raise Unreadable(f"its kinks and curves would need over {most:,} columns")
    if entries > max(MOST_ENTRIES, ENTRIES_EACH * variables):
        raise Unreadable("its matrices are too large and dense")


def _is_grid(low: Matrix, high: Matrix) -> bool:
    """Whether the pieces are three or more evenly spaced points."""
    steps = np.diff(low[:, 0])
    return len(low) > 2 and bool((low == high).all() and np.ptp(steps) <= 1e-9 * steps[0])


def _piecewise(size: int, *cases: tuple[Mask, Callable[[Indices], Form]]) -> Form:
    """Each case makes the rows that it holds for."""
    whole = Form.fixed(np.zeros(size))
    for holds, make in cases:
        if len(rows := holds.nonzero()[0]) == size:
            return make(rows)
        if len(rows):
            whole += make(rows).grouped(rows, size)
    return whole


def _secant(function: Callable[[Vector], Any], form: Form) -> Form:
    """Any function of one yes-or-no column is the line through its two values."""
    off, on = form.constant, form.constant.copy()
    on[form.rows] += form.values
    off, on = np.asarray(function(off), float), np.asarray(function(on), float)
    return Form(form.rows, form.columns, (on - off)[form.rows], off)
