"""A program with smooth atoms as functions of its other columns, with exact sparse first and second derivatives.

The pattern of the derivatives is worked out once, and a point only fills in the numbers: slopes by the chain rule going
forward, and the Hessian of the Lagrangian from one sweep back. It is plain data, so another process can be handed it.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...model.expressions.derivatives import DERIVATIVES
from .algebra import check_size
from .atoms import Argument, Curves
from .forms import NONE, Form, runs, sums
from .program import Program

SHORT = 16  # an argument that depends on more unknowns becomes one itself, which keeps the Hessian sparse
STEEPEST = 1e6  # stands in for an infinite slope, as of a root at zero
OPERANDS = ((0, 0), (0, 1), (1, 1))  # of each second derivative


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
    """The products of two of a chain's entries that one second derivative adds to the Hessian's lower triangle."""

    which: int
    atoms: Indices
    one: Indices
    other: Indices
    factors: Vector


class Stage(NamedTuple):
    """Columns that are a function of earlier ones. Without a kind, they are their arguments."""

    columns: Indices
    arguments: Form
    kind: str | None
    chain: Chain
    into: Indices  # for each entry of the chain, which of this stage's slopes it adds to
    place: slice  # of those among all slopes
    pairs: list[Pairs]


class Smooth(NamedTuple):
    """A block of smooth atoms, or without a kind, of their arguments. It can be hashed, by its form's identity."""

    first: int
    size: int
    arguments: Form
    kind: str | None


class Stages:
    """All that depends on the smooth atoms alone. Unless a parameter is inside one, each environment has the same."""

    def __init__(self, width: int, blocks: tuple[Smooth, ...]) -> None:
        self.each: list[Stage] = []
        # For each column, the run of slopes that is its own; and for each slope, the unknown that it is by.
        self._run, self._starts, self.by = np.arange(width), np.arange(width + 1), np.arange(width)
        self._jacobian: tuple[Form, Chain, Indices] | None = None  # with the entry that each factor comes from
        self.is_argument = np.zeros(width, bool)
        for first, size, arguments, kind in blocks:
            if kind:
                self._add(first + np.arange(size), arguments, kind)
            else:
                short = np.flatnonzero(np.bincount(self.chain(arguments).rows, None, size) <= SHORT)
                self._add(first + short, arguments.take(short), None)
                self.is_argument[first + short] = True
        self.unknowns: Indices = np.flatnonzero(self._run < width)
        ends = [stage.chain.columns[[each.one, each.other]] for stage in self.each for each in stage.pairs]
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

    def _add(self, columns: Indices, arguments: Form, kind: str | None) -> None:
        if not (size := len(columns)):
            return
        chain, first = self.chain(arguments), len(self.by)
        keys, into = np.unique(chain.rows % size << 32 | chain.columns, return_inverse=True)
        self._run[columns] = len(self._starts) - 1 + np.arange(size)
        self._starts = np.append(self._starts, first + (keys >> 32).searchsorted(np.arange(1, size + 1)))
        self.by = np.append(self.by, keys & 0xFFFF_FFFF)
        bends = DERIVATIVES[kind][1:] if kind else ()
        pairs = [_pairs(chain, size, which) for which, bend in enumerate(bends) if bend]
        pairs = [each for each in pairs if len(each.atoms)]
        self.each.append(Stage(columns, arguments, kind, chain, into, slice(first, len(self.by)), pairs))


_stages_of = lru_cache(maxsize=2)(Stages)


class Nonlinear:
    """Its functions are the program's `rows` that remain, without their constants, and then the goals."""

    def __init__(self, program: Program) -> None:
        self.width = len(program.lp.cost)
        blocks = (
            Smooth(int(each.columns[0]), len(each.columns), each.arguments, getattr(each, "kind", None))
            for each in program.blocks
            if isinstance(each, Curves | Argument)
        )
        self.stages = stages = _stages_of(self.width, tuple(blocks))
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
        for stage in functions.stages.each:
            self._operands.append(operands := stage.arguments.at(self.z).reshape(-1, len(stage.columns)))
            self.z[stage.columns] = getattr(np, stage.kind)(*operands) if stage.kind else operands[0]
        self.values = functions._functions.at(self.z)
        self._jacobian: Vector | None = None
        self._chains: list[Vector] = []
        self._slopes: list[Vector] = []  # of each stage by its arguments

    @property
    def jacobian(self) -> Vector:
        if self._jacobian is None:
            slopes = np.ones(len(self._of.stages.by))
            for stage, operands in zip(self._of.stages.each, self._operands, strict=True):
                self._chains.append(chain := stage.chain.at(slopes))
                own = (
                    _finite(np.ravel(DERIVATIVES[stage.kind].slopes(*operands)))
                    if stage.kind
                    else np.ones(operands.size)
                )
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
        for stage, operands, chain, slopes in [
            *zip(functions.stages.each, self._operands, self._chains, self._slopes, strict=True)
        ][::-1]:
            own = pull[stage.columns]
            pull += stage.arguments.pulled_back(np.tile(own, len(operands)) * slopes, functions.width)
            for which, atoms, one, other, factors in stage.pairs[::-1]:
                bend: Any = DERIVATIVES[str(stage.kind)][1 + which]
                parts.append((own * _finite(bend(*operands)))[atoms] * chain[one] * chain[other] * factors)
        return sums(functions.stages.hessian_into, np.concatenate(parts[::-1]), len(functions.hessian_pattern[0]))


def _finite(values: Vector) -> Vector:
    return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=STEEPEST, neginf=-STEEPEST)


def _pairs(chain: Chain, size: int, which: int) -> Pairs:
    first, second = OPERANDS[which]
    starts, one = chain.rows.searchsorted(np.arange(2 * size + 1)), np.flatnonzero(chain.rows // size == first)
    partners = chain.rows[one] % size + second * size
    check_size(0, int((starts[partners + 1] - starts[partners]).sum()))
    repeats, other = runs(starts, partners)
    one = one[repeats]
    if first == second:
        one, other = one[one >= other], other[one >= other]
    factors = np.where((first != second) & (chain.columns[one] == chain.columns[other]), 2.0, 1.0)
    return Pairs(which, chain.rows[one] % size, one, other, factors)
