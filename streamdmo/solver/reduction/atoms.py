"""The columns that a program adds to the variables. Each is a function of a few affine forms in earlier columns.

A block of atoms says what their values are, how far they reach, which way they press on their arguments, and which
rows make a solver respect them. To press a column down is to gain, in some objective or constraint, by lowering it.
"""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Array, Cube, Indices, Mask, Matrix, Vector
from ...model.domains import Pieces
from ...model.dynamics.linear import recurred_together
from ...model.expressions.derivatives import DERIVATIVES, Derivatives
from ...model.expressions.functions import recurred
from .forms import Form

STRICTLY = 1e-5  # `a > 0` is solved as a margin of this share of a's reach
PAIRS = ((0, 0), (0, 1), (1, 1))  # the operands of each second derivative in `Derivatives`
SAMPLES = 33  # of a smooth function, to estimate its reach and to see whether it is monotone
SHARES = np.linspace(0, 1, SAMPLES)[:, None]


class Setting(NamedTuple):
    """What is known of a block when its rows are written."""

    low: Matrix  # the reach of its arguments
    high: Matrix
    down: Mask  # the pressure on its atoms
    up: Mask
    switches: Callable[[int], Indices]  # gives so many new yes-or-no columns


Row = tuple[Form, bool]  # at most zero, or with True, zero


@dataclass(eq=False)
class Atoms:
    columns: Indices
    arguments: Form  # those of all atoms in turn: the first of each, then the second, ...
    source: ast.expr | None

    def shaped(self, per_argument: Vector) -> Matrix:
        return per_argument.reshape(-1, len(self.columns))

    def value(self, arguments: Matrix) -> Vector:
        raise NotImplementedError

    def reach(self, low: Matrix, high: Matrix) -> tuple[Vector, Vector]:
        return self.value(low), self.value(high)

    def press(self, down: Mask, up: Mask, low: Matrix, high: Matrix) -> tuple[Mask, Mask]:
        """The pressure on the arguments. Most atoms rise with each."""
        return np.tile(down, len(low)), np.tile(up, len(low))

    def rows(self, setting: Setting) -> list[Row]:
        return []

    def _argument(self, which: int, atoms: Indices) -> Form:
        return self.arguments.take(which * len(self.columns) + atoms)


@dataclass(eq=False)
class Named(Atoms):
    """A column for a long form, so that what is built on it stays sparse."""

    def value(self, arguments: Matrix) -> Vector:
        return np.asarray(arguments[0])

    def rows(self, setting: Setting) -> list[Row]:
        return [(Form.of(self.columns) - self.arguments, True)]


class Argument(Named):
    """One that serves only as the argument of a smooth function."""


@dataclass(eq=False)
class SlackColumns(Atoms):
    """By how much constraints give way. Each argument is an excess, and its constraint's own row ties them."""

    names: Sequence[str]  # of each one's constraint

    def value(self, arguments: Matrix) -> Vector:
        return np.asarray(np.maximum(arguments[0], 0))

    def reach(self, low: Matrix, high: Matrix) -> tuple[Vector, Vector]:
        return np.zeros(len(self.columns)), np.full(len(self.columns), np.inf)

    def press(self, down: Mask, up: Mask, low: Matrix, high: Matrix) -> tuple[Mask, Mask]:
        return np.zeros(low.size, bool), np.zeros(low.size, bool)

    def rows(self, setting: Setting) -> list[Row]:
        return [(-Form.of(self.columns), False)]


@dataclass(eq=False)
class States(Atoms):
    """A running total, as a state and a difference: three entries a row, where its matrix is a dense triangle."""

    carried: Form  # what each state takes over from the one before
    lines: Indices  # the states in their order, a row for each total
    keep: Vector

    def value(self, arguments: Matrix) -> Vector:
        return self._run(arguments[0], self.keep)

    def reach(self, low: Matrix, high: Matrix) -> tuple[Vector, Vector]:
        if self.keep.min() >= 0:
            return super().reach(low, high)
        middle, radius = self.value((low + high) / 2), self._run((high - low)[0] / 2, np.abs(self.keep))
        return middle - radius, middle + radius

    def press(self, down: Mask, up: Mask, low: Matrix, high: Matrix) -> tuple[Mask, Mask]:
        if self.keep.min() < 0:
            down = up = down | up
        return np.full(len(down), down.any()), np.full(len(up), up.any())

    def _run(self, added: Vector, keep: Vector) -> Vector:
        states, along = np.empty(len(added)), added[self.lines]
        if (keep == 1).all():
            states[self.lines] = along.cumsum(axis=1)
        else:
            states[self.lines] = recurred(along[..., None], keep[self.lines][..., None], np.zeros(1))[..., 0]
        return states

    def rows(self, setting: Setting) -> list[Row]:
        return [(Form.of(self.columns) - self.carried - self.arguments, True)]


@dataclass(eq=False)
class CoupledStates(Atoms):
    """Several states in turn, each with a column for each slot and unit: y[k] = keep[k] @ y[k-1] + the arguments."""

    keep: Array  # by state, the state before, slot and unit

    def value(self, arguments: Matrix) -> Vector:
        shape = self.keep.shape[1:]
        return recurred_together(arguments.reshape(shape), self.keep, np.zeros(shape[::2])).ravel()

    def reach(self, low: Matrix, high: Matrix) -> tuple[Vector, Vector]:
        if self.keep.min() >= -1e-14:
            return super().reach(low, high)
        # Bounds that are carried from slot to slot would grow without end where the states swing.
        _, size, steps, units = self.keep.shape
        radii, effects = (high - low).reshape(size, steps, units) / 2, np.zeros((units, size, steps * size))
        middle, radius, each = self.value((low + high) / 2), np.empty(radii.shape), np.arange(size)
        for slot in range(steps):
            effects = self.keep[:, :, slot].transpose(2, 0, 1) @ effects
            effects[:, each, slot * size + each] = radii[:, slot].T
            radius[:, slot] = np.abs(effects).sum(axis=2).T
        return middle - radius.ravel(), middle + radius.ravel()

    def press(self, down: Mask, up: Mask, low: Matrix, high: Matrix) -> tuple[Mask, Mask]:
        if self.keep.min() < -1e-14:
            down = up = down | up
        return np.full(len(down), down.any()), np.full(len(up), up.any())

    def rows(self, setting: Setting) -> list[Row]:
        state, by, earlier, unit = (later := self.keep[:, :, 1:]).nonzero()
        places = np.arange(len(self.columns)).reshape(self.keep.shape[1:])
        rows, columns = places[state, earlier + 1, unit], self.columns[places[by, earlier, unit]]
        carried = Form(rows, columns, later[state, by, earlier, unit], np.zeros(len(self.columns)))
        return [(Form.of(self.columns) - carried - self.arguments, True)]


@dataclass(eq=False)
class Largest(Atoms):
    """The largest of some forms. Pressed only down, it rests on them. Pressed up, switches must pick the one."""

    picked: Indices | None = None  # the atoms that have switches
    switches: Indices | None = None

    def value(self, arguments: Matrix) -> Vector:
        return np.asarray(arguments.max(axis=0))

    def rows(self, setting: Setting) -> list[Row]:
        low, high, down, up, switches = setting
        count, size = low.shape
        slack = Form.of(np.tile(self.columns, count)) - self.arguments
        rows = [(-(slack if (down | up).all() else slack.take(np.flatnonzero(np.tile(down | up, count)))), False)]
        if not up.any():
            return rows
        surest, each = low.argmax(axis=0), np.arange(size)
        rivals = np.where(np.arange(count)[:, None] == surest, -np.inf, high).max(axis=0, initial=-np.inf)
        decided = low[surest, each] >= rivals
        rows.append((slack.take((surest * size + each)[up & decided]), False))
        if len(picked := np.flatnonzero(up & ~decided)):
            self.picked, self.switches = picked, switches(count * len(picked))
            chosen, places = Form.of(self.switches), (np.arange(count)[:, None] * size + picked).ravel()
            room = np.where(np.arange(count)[:, None] == high.argmax(axis=0), np.sort(high, 0)[-2], high.max(0)) - low
            rows.append((slack.take(places) + (chosen - 1) * np.maximum(room.ravel()[places], 0), False))
            rows.append((chosen.grouped(np.tile(np.arange(len(picked)), count), len(picked)) - 1, True))
        return rows


@dataclass(eq=False)
class Steps(Atoms):
    """1 where the argument is above zero, and otherwise 0."""

    def value(self, arguments: Matrix) -> Vector:
        return np.asarray(arguments[0] > 0, float)

    def press(self, down: Mask, up: Mask, low: Matrix, high: Matrix) -> tuple[Mask, Mask]:
        return down | up, down | up

    def rows(self, setting: Setting) -> list[Row]:
        used = np.flatnonzero(setting.down | setting.up)
        low, high = np.minimum(setting.low[0, used], 0), np.maximum(setting.high[0, used], 0)
        step, argument = Form.of(self.columns[used]), self._argument(0, used)
        margin = np.where(high > 0, STRICTLY * high, 1)
        return [(argument - step * high, False), (step * (margin - low) + low - argument, False)]


@dataclass(eq=False)
class Choices(Atoms):
    """1 where a variable is in one piece of its range. With none of its switches on, it is in the first."""

    pieces: Pieces

    def value(self, arguments: Matrix) -> Vector:
        piece = self.pieces.nearest(arguments[0, : len(self.pieces.columns)])
        return np.asarray(np.arange(1, len(self.pieces.low))[:, None] == piece, float).ravel()

    def reach(self, low: Matrix, high: Matrix) -> tuple[Vector, Vector]:
        return np.zeros(len(self.columns)), np.ones(len(self.columns))

    def rows(self, setting: Setting) -> list[Row]:
        columns, low, high = self.pieces
        x, on, owner = Form.of(columns), Form.of(self.columns), np.arange(len(self.columns)) % len(columns)
        floor, ceiling = ((on * (end[1:] - end[0]).ravel()).grouped(owner, len(x)) + end[0] for end in (low, high))
        rows = [(x - floor, True)] if (low == high).all() else [(floor - x, False), (x - ceiling, False)]
        return [*rows, (on.grouped(owner, len(x)) - 1, False)] if len(low) > 2 else rows


@dataclass(eq=False)
class Grid(Atoms):
    """How many steps a variable with evenly spaced values is from the first of them: one integer."""

    first: float
    step: float

    def value(self, arguments: Matrix) -> Vector:
        return np.asarray(np.round((arguments[0] - self.first) / self.step))

    def rows(self, setting: Setting) -> list[Row]:
        return [(Form.of(self.columns) * self.step + self.first - self.arguments, True)]


@dataclass(eq=False)
class Either(Atoms):
    """A disjunction: one of two forms is at most zero. Its switch is 1 for the first, and each has its own big-M."""

    def value(self, arguments: Matrix) -> Vector:
        return np.asarray(arguments[0] <= arguments[1], float)

    def reach(self, low: Matrix, high: Matrix) -> tuple[Vector, Vector]:
        return np.zeros(len(self.columns)), np.ones(len(self.columns))

    def press(self, down: Mask, up: Mask, low: Matrix, high: Matrix) -> tuple[Mask, Mask]:
        return np.ones(low.size, bool), np.zeros(low.size, bool)

    def rows(self, setting: Setting) -> list[Row]:
        each, on, most = np.arange(len(self.columns)), Form.of(self.columns), np.maximum(setting.high, 0)
        return [(self._argument(0, each) + (on - 1) * most[0], False), (self._argument(1, each) - on * most[1], False)]


@dataclass(eq=False)
class McCormick(Atoms):
    """A yes-or-no column times a form, which the four McCormick rows pin down exactly."""

    def value(self, arguments: Matrix) -> Vector:
        return np.asarray(arguments[0] * arguments[1])

    def reach(self, low: Matrix, high: Matrix) -> tuple[Vector, Vector]:
        return np.minimum(low[1], 0), np.maximum(high[1], 0)

    def press(self, down: Mask, up: Mask, low: Matrix, high: Matrix) -> tuple[Mask, Mask]:
        return np.concatenate((down | up, down)), np.concatenate((down | up, up))

    def rows(self, setting: Setting) -> list[Row]:
        used = np.flatnonzero(setting.down | setting.up)
        product, on, form = Form.of(self.columns[used]), self._argument(0, used), self._argument(1, used)
        low, high = setting.low[1, used], setting.high[1, used]
        above, below = (on * low, form + (on - 1) * high), (on * high, form + (on - 1) * low)
        return [*((each - product, False) for each in above), *((product - each, False) for each in below)]


class Function(Protocol):
    """What a block of smooth atoms is of its arguments, which have a row each. Another process can be handed it."""

    @property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        """The arguments by which it has second derivatives."""

    def value(self, arguments: Matrix) -> Vector: ...

    def slopes(self, arguments: Matrix) -> Matrix: ...

    def bends(self, arguments: Matrix, pairs: Indices) -> Matrix:
        """Gives a row for each of these of its pairs."""


class Elementary(NamedTuple):
    """It is a function of numpy, by its name."""

    kind: str

    @property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        return tuple(pair for pair, bend in zip(PAIRS, DERIVATIVES[self.kind][1:], strict=True) if bend)

    def value(self, arguments: Matrix) -> Vector:
        return np.asarray(getattr(np, self.kind)(*arguments))

    def slopes(self, arguments: Matrix) -> Matrix:
        return np.array(DERIVATIVES[self.kind].slopes(*arguments))

    def bends(self, arguments: Matrix, pairs: Indices) -> Matrix:
        bends = [bend for bend in DERIVATIVES[self.kind][1:] if bend]
        return np.array([bends[pair](*arguments) for pair in pairs])


@dataclass(eq=False)
class Curves(Atoms):
    """A smooth function. It has no rows: a solver only ever sees its tangent. Its reach is an estimate."""

    operation: Callable[..., Vector]
    derivatives: Derivatives
    kind: str = "multiply"  # the name of both in numpy

    @property
    def function(self) -> Function:
        return Elementary(self.kind)

    def value(self, arguments: Matrix) -> Vector:
        return self.operation(*arguments)

    def reach(self, low: Matrix, high: Matrix) -> tuple[Vector, Vector]:
        values = self.value(self._samples(low, high))
        values = np.where(np.isfinite(values), values, np.nan)
        ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
        least, most = np.where(np.isnan(ends), 0, ends)
        spare = 0.02 * (most - least)
        return np.where(least >= 0, np.maximum(least - spare, 0), least - spare), most + spare

    def press(self, down: Mask, up: Mask, low: Matrix, high: Matrix) -> tuple[Mask, Mask]:
        slopes = np.array(self.derivatives.slopes(*self._samples(low, high)))
        rises, falls = (slopes > 0).any(axis=1), (slopes < 0).any(axis=1)
        flat = ~(rises | falls)
        rises, falls = rises | flat, falls | flat
        return (down & rises | up & falls).ravel(), (up & rises | down & falls).ravel()

    def _samples(self, low: Matrix, high: Matrix) -> Cube:
        """Along the first argument; with a second, once at each of its ends."""
        first = low[0] + SHARES * (high[0] - low[0])
        if len(low) == 1:
            return np.array([first])
        return np.array([np.concatenate((first, first)), np.repeat([low[1], high[1]], SAMPLES, axis=0)])
