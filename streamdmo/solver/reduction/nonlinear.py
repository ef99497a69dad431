"""A program with smooth atoms as functions of its other columns, with exact sparse first and second derivatives.

The pattern of the derivatives is worked out once, and a point only fills in the numbers: slopes by the chain rule going
forward, and the Hessian of the Lagrangian from one sweep back. It is plain data, so another process can be handed it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Matrix, Vector
from .algebra import check_size
from .atoms import Argument, Curves, Function
from .forms import NONE, Form, runs, sums
from .program import Program

SHORT = 16  # an argument that depends on more unknowns becomes one itself, which keeps the Hessian sparse
STEEPEST = 1e6  # stands in for an infinite slope, as of a root at zero


class Chain(NamedTuple):
    """The slopes of a form's rows by the unknowns, from those of its columns."""

    rows: Indices
    columns: Indices
    into: Indices
    factors: Vector
    sources: Indices

    def at(self, slopes: Vector) -> Vector:
        return sums(self.into, self.factors * slopes[self.sources], len(self.rows))


class Pairs(NamedTuple):
    """The products of two of a chain's entries that second derivatives add to the Hessian's lower triangle."""

    used: Indices  # of the function's pairs
    bends: Indices  # for each product, its place among their second derivatives
    one: Indices
    other: Indices
    factors: Vector


class Stage(NamedTuple):
    """Columns that are a function of earlier ones, or just their arguments."""

    block: int
    rows: Indices | None  # of the block's arguments, unless it has all
    columns: Indices
    chain: Chain
    into: Indices  # for each entry of the chain, which of this stage's slopes it adds to
    place: slice  # of those among all slopes
    pairs: Pairs | None


class Smooth(NamedTuple):
    """A block of smooth atoms, or without pairs, of their arguments: all but the constants, which can be hashed."""

    first: int
    size: int
    pairs: tuple[tuple[int, int], ...] | None
    height: int
    entries: tuple[bytes, ...]

    @classmethod
    def of(cls, block: Curves | Argument) -> "Smooth":
        form, pairs = block.arguments, block.function.pairs if isinstance(block, Curves) else None
        entries = form.rows.tobytes(), form.columns.tobytes(), form.values.tobytes()
        return cls(int(block.columns[0]), len(block.columns), pairs, len(form), entries)

    @property
    def arguments(self) -> Form:
        rows, columns = (np.frombuffer(each, np.int64) for each in self.entries[:2])
        return Form(rows, columns, np.frombuffer(self.entries[2]), np.zeros(self.height))


class Stages:
    """All that depends on the smooth atoms alone. Environments share it, unless a parameter is a factor in one."""

    def __init__(self, width: int, blocks: tuple[Smooth, ...]) -> None:
        self.each: list[Stage] = []
        # For each column, the run of slopes that is its own; and for each slope, the unknown that it is by.
        self._run, self._starts, self.by = np.arange(width), np.arange(width + 1), np.arange(width)
        self._jacobian: tuple[Form, Chain, Indices] | None = None  # with the entry that each factor comes from
        self.is_argument = np.zeros(width, bool)
        for number, block in enumerate(blocks):
            if block.pairs is not None:
                self._add(number, block, None)
            else:
                short = np.flatnonzero(np.bincount(self.chain(block.arguments).rows, None, block.size) <= SHORT)
                self._add(number, block, short)
                self.is_argument[block.first + short] = True
        self.unknowns: Indices = np.flatnonzero(self._run < width)
        ends = [each.chain.columns[[each.pairs.one, each.pairs.other]] for each in self.each if each.pairs]
        one, other = np.sort(self.unknowns.searchsorted(np.hstack([[NONE, NONE], *ends])), axis=0)
        keys, self.hessian_into = np.unique(other << 32 | one, return_inverse=True)
        self.hessian_pattern = keys >> 32, keys & 0xFFFF_FFFF

    def chain(self, form: Form) -> Chain:
        entries, sources = runs(self._starts, self._run[form.columns])
        check_size(0, len(entries))
        keys, into = np.unique(form.rows[entries] << 32 | self.by[sources], return_inverse=True)
        return Chain(keys >> 32, keys & 0xFFFF_FFFF, into, form.values[entries], sources)

    def jacobian(self, functions: Form) -> Chain:
        """Gives their chain. New parameters mostly change only its numbers, so the last one's pattern is kept."""
        last = self._jacobian
        if not (
            last and np.array_equal(last[0].columns, functions.columns) and np.array_equal(last[0].rows, functions.rows)
        ):
            places = self.chain(functions.with_values(np.arange(len(functions.values), dtype=float)))
            last = self._jacobian = functions, places, places.factors.astype(int)
        return last[1]._replace(factors=functions.values[last[2]])

    def _add(self, number: int, block: Smooth, rows: Indices | None) -> None:
        columns = block.first + (np.arange(block.size) if rows is None else rows)
        arguments = block.arguments if rows is None else block.arguments.take(rows)
        if not (size := len(columns)):
            return
        chain, first = self.chain(arguments), len(self.by)
        keys, into = np.unique(chain.rows % size << 32 | chain.columns, return_inverse=True)
        self._run[columns] = len(self._starts) - 1 + np.arange(size)
        self._starts = np.append(self._starts, first + (keys >> 32).searchsorted(np.arange(1, size + 1)))
        self.by = np.append(self.by, keys & 0xFFFF_FFFF)
        pairs = _all_pairs(chain, size, block.pairs or ())
        self.each.append(Stage(number, rows, columns, chain, into, slice(first, len(self.by)), pairs))


_stages_of = lru_cache(maxsize=2)(Stages)


class Nonlinear:
    """Its functions are the program's `rows` that remain, without their constants, and then the goals."""

    def __init__(self, program: Program) -> None:
        self.width = len(program.lp.cost)
        blocks = [each for each in program.blocks if isinstance(each, Curves | Argument)]
        self.stages = stages = _stages_of(self.width, tuple(map(Smooth.of, blocks)))
        self.steps: list[tuple[Stage, Form, Function | None]] = []  # each stage with its arguments
        for stage in stages.each:
            block = blocks[stage.block]
            arguments = block.arguments if stage.rows is None else block.arguments.take(stage.rows)
            self.steps.append((stage, arguments, block.function if isinstance(block, Curves) else None))
        self.unknowns, self.hessian_pattern = stages.unknowns, stages.hessian_pattern
        self.rows: Indices = np.flatnonzero(~program.lp.rows.touches(stages.is_argument))
        limits = program.lp.rows.take(self.rows)
        self._functions = Form.stacked([limits - limits.constant, program.goals]).merged()
        self._jacobian = stages.jacobian(self._functions)
        self.jacobian_pattern = self._jacobian.rows, self.unknowns.searchsorted(self._jacobian.columns)

    def at(self, unknowns: Vector) -> "Point":
        return Point(self, unknowns)


class Point:
    """Each derivative is worked out when it is first asked for."""

    def __init__(self, functions: Nonlinear, unknowns: Vector) -> None:
        self._of, self.z = functions, np.zeros(functions.width)
        self.z[functions.unknowns] = unknowns
        self._operands: list[Matrix] = []
        for stage, arguments, function in functions.steps:
            self._operands.append(operands := arguments.at(self.z).reshape(-1, len(stage.columns)))
            self.z[stage.columns] = function.value(operands) if function else operands[0]
        self.values = functions._functions.at(self.z)
        self._jacobian: Vector | None = None
        self._chains: list[Vector] = []
        self._slopes: list[Vector] = []  # of each stage by its arguments

    @property
    def jacobian(self) -> Vector:
        if self._jacobian is None:
            slopes = np.ones(len(self._of.stages.by))
            for (stage, _, function), operands in zip(self._of.steps, self._operands, strict=True):
                self._chains.append(chain := stage.chain.at(slopes))
                own = _finite(function.slopes(operands).ravel()) if function else np.ones(operands.size)
                self._slopes.append(own)
                slopes[stage.place] = sums(
                    stage.into, own[stage.chain.rows] * chain, stage.place.stop - stage.place.start
                )
            self._jacobian = self._of._jacobian.at(slopes)
        return self._jacobian

    def hessian(self, multipliers: Vector) -> Vector:
        """Gives the Hessian of the functions' weighted sum."""
        functions, parts = self._of, [np.empty(0)]
        _ = self.jacobian
        pull = functions._functions.pulled_back(multipliers, functions.width)
        for (stage, arguments, function), operands, chain, slopes in [
            *zip(functions.steps, self._operands, self._chains, self._slopes, strict=True)
        ][::-1]:
            own = pull[stage.columns]
            pull += arguments.pulled_back((own * slopes.reshape(operands.shape)).ravel(), functions.width)
            if function and stage.pairs:
                used, bends, one, other, factors = stage.pairs
                weighted = (own * _finite(function.bends(operands, used))).ravel()
                parts.append(weighted[bends] * chain[one] * chain[other] * factors)
        return sums(functions.stages.hessian_into, np.concatenate(parts[::-1]), len(functions.hessian_pattern[0]))


def _finite(values: Vector) -> Vector:
    return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=STEEPEST, neginf=-STEEPEST)


def _all_pairs(chain: Chain, size: int, pairs: tuple[tuple[int, int], ...]) -> Pairs | None:
    found = {place: each for place, pair in enumerate(pairs) if len((each := _pairs(chain, size, *pair))[0])}
    parts = [(atoms + row * size, *rest) for row, (atoms, *rest) in enumerate(found.values())]
    return Pairs(np.array(list(found)), *map(np.concatenate, zip(*parts, strict=True))) if found else None


def _pairs(chain: Chain, size: int, first: int, second: int) -> tuple[Indices, Indices, Indices, Vector]:
    starts, one = (
        chain.rows.searchsorted(np.arange((second + 1) * size + 1)),
        np.flatnonzero(chain.rows // size == first),
    )
    partners = chain.rows[one] % size + second * size
    check_size(0, int((starts[partners + 1] - starts[partners]).sum()))
    repeats, other = runs(starts, partners)
    one = one[repeats]
    if first == second:
        one, other = one[one >= other], other[one >= other]
    factors = np.where((first != second) & (chain.columns[one] == chain.columns[other]), 2.0, 1.0)
    return chain.rows[one] % size, one, other, factors
