"""Nonlinear rates as a tape of a few operations, which the compiled integrator runs."""

import ast
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Cube, Indices, Matrix, Table
from ...kernels import integration as code
from ..expressions import Term
from ..expressions.compiler import number_term
from ..expressions.tabular import by_pieces, element
from ..expressions.terms import NONLINEAR, apply
from .linear import row_of
from .rates import STATE, Rates

INTEGRATED = "integrated"
TOLERANCE = 1e-5  # of the integrator's error estimate, which has order 3; a step itself is some hundred times better
STEP_WORK = 30  # runs of the tape for a slot, as a rule
NONE = np.empty(0, np.int64)


class Tape:
    """It is plain data, so another process can be handed it."""

    def __init__(self, operations: Table, rates: Indices) -> None:
        self.operations, self.rates = operations, rates  # the register of each
        self._latest: dict[bytes, Cube] = {}
        self.run(np.empty((0, len(rates))), np.empty((0, 1, 1)))  # which compiles it now, and not in a decision

    def run(
        self, starts: Matrix, inputs: Cube, varied: Indices = NONE, order: int = 0, tolerance: float = TOLERANCE
    ) -> tuple[Cube, Cube, Cube]:
        laid = np.array(starts, float, order="C"), np.require(inputs, float, ("C", "W"))
        return code.integrate(self.operations, self.rates, *laid, varied, order, tolerance)

    def simulated(self, starts: Matrix, inputs: Cube) -> Cube:
        """Gives the states by run and slot. One plan is asked for by the solver, its check and the report in turn."""
        if len(starts) > 1:
            return self.run(starts, inputs)[0]
        if (found := self._latest.get(key := starts.tobytes() + inputs.tobytes())) is None:
            found = self.run(starts, inputs)[0]
            self._latest = dict([*self._latest.items()][-2:]) | {key: found}
        return found


@dataclass(frozen=True)
class Integration:
    """As a term's operation, it takes the states' starts and then the tape's inputs."""

    tape: Tape
    steps: int
    is_of_first_slot: bool = False  # whose end then stands for all the others

    def __call__(self, *operands: Array) -> Array:
        size, count = len(self.tape.rates), max(each.shape[-1] for each in operands)
        starts, inputs = np.empty((count, size)), np.empty((count, self.steps, len(operands) - size))
        for place, value in enumerate(operands):
            (starts[:, place] if place < size else inputs[:, :, place - size].T)[...] = value
        if self.is_of_first_slot:
            return self.tape.run(starts, inputs[:, :1])[0].T.repeat(self.steps, axis=1)
        return self.tape.simulated(starts, inputs).T


def integrated_states(
    tape: Tape, inputs: Sequence[Term], starts: Sequence[Term], source: ast.expr | None
) -> list[Term]:
    """Gives each state at the slots' ends. The first input is the slots' hours."""
    (steps,), size = inputs[0].shape, len(starts)
    degree, detail = NONLINEAR * any(each.degree for each in inputs), (tape.operations.tobytes(), tape.rates.tobytes())
    work = steps * (STEP_WORK * len(tape.operations) + 27 * size**3)
    whole = apply(Integration(tape, steps), (*starts, *inputs), (size, steps), degree, work, INTEGRATED, detail)
    whole = whole._replace(source=source)
    return [row_of(whole, row) for row in range(size)]


class Register(NamedTuple):
    kind: int  # a state, an input or an operation: the order in which they are laid out
    place: int


class Recorder:
    """Writes rates down. Each largest term that holds no state becomes one more of the `inputs`."""

    def __init__(self, names: Sequence[str], rates: Rates, inputs: Sequence[Term]) -> None:
        self._names, self._rates, self.inputs = names, rates, list(inputs)
        self._operations: list[tuple[int, Register, Register]] = []
        self._registers: dict[int, Register] = {}  # by node
        self._numbers: dict[float, Register] = {}

    def tape(self, rates: Sequence[Term], drifts: Sequence[int]) -> Tape:
        """`drifts` are the inputs that are added to the rates."""
        graph = self._rates.graph
        for number in graph.ancestry(*map(graph.number, rates)):
            if self._rates.states_in(graph.nodes[number]):
                self._registers[number] = self._recorded(graph.nodes[number])
        ends = [
            self.do(code.ADD, self._of(each), Register(1, drift)) for each, drift in zip(rates, drifts, strict=True)
        ]
        firsts = 0, len(self._names), len(self._names) + len(self.inputs)
        rows = [(kind, firsts[a.kind] + a.place, firsts[b.kind] + b.place) for kind, a, b in self._operations]
        return Tape(np.array(rows, np.int64), np.array([firsts[2] + each.place for each in ends], np.int64))

    def do(self, operation: int, a: Register | float, b: Register | float | None = None) -> Register:
        self._operations.append((operation, self._register(a), self._register(a if b is None else b)))
        return Register(2, len(self._operations) - 1)

    def _register(self, operand: Register | float) -> Register:
        if isinstance(operand, Register):
            return operand
        if operand not in self._numbers:
            self._numbers[operand] = self._input(number_term(operand))
        return self._numbers[operand]

    def _input(self, term: Term) -> Register:
        self.inputs.append(term)
        return Register(1, len(self.inputs) - 1)

    def _of(self, term: Term) -> Register:
        if (number := self._rates.graph.number(term)) not in self._registers:
            self._registers[number] = self._input(term)
        return self._registers[number]

    def _recorded(self, term: Term) -> Register:
        if term.kind == STATE:
            return Register(0, self._names.index(str(term.detail)))
        if term.kind == "interp":
            return self._curve(*term.operands)
        operands = [*map(self._of, term.operands)]
        return self.do(OWN[term.kind], *operands) if term.kind in OWN else SPELLED[term.kind](self.do, *operands)

    def _curve(self, x: Term, points: Term, heights: Term) -> Register:
        xs, ys = ([self._input(element(each, k)) for k in range(each.shape[0])] for each in (points, heights))
        arithmetic = (partial(self.do, each) for each in (code.ADD, code.SUBTRACT, code.MULTIPLY, code.DIVIDE))
        return by_pieces(self._of(x), xs, ys, *arithmetic, lambda share: _clip(self.do, share, 0, 1))


Do = Callable[..., Register]


def _negative(do: Do, a: Register | float) -> Register:
    return do(code.SUBTRACT, 0, a)


def _minimum(do: Do, a: Register, b: Register | float) -> Register:
    return _negative(do, do(code.MAXIMUM, _negative(do, a), _negative(do, b)))


def _clip(do: Do, a: Register, low: Register | float, high: Register | float) -> Register:
    return _minimum(do, do(code.MAXIMUM, a, low), high)


def _differs(do: Do, a: Register, b: Register | float = 0) -> Register:
    return do(code.ADD, do(code.GREATER, a, b), do(code.GREATER, b, a))


def _not(do: Do, a: Register) -> Register:
    return do(code.SUBTRACT, 1, _differs(do, a))


def _hypot(do: Do, a: Register, b: Register) -> Register:
    return do(code.SQRT, do(code.ADD, do(code.MULTIPLY, a, a), do(code.MULTIPLY, b, b)))


def _arcsin(do: Do, a: Register) -> Register:
    return do(code.ARCTAN, do(code.DIVIDE, a, do(code.SQRT, do(code.SUBTRACT, 1, do(code.MULTIPLY, a, a)))))


def _arctan2(do: Do, a: Register, b: Register) -> Register:
    """The half-angle formula cancels for a negative `b`, so such a point is mirrored first."""
    radius, side = _hypot(do, a, b), _side(do, b)
    half = do(code.ARCTAN, do(code.DIVIDE, a, do(code.ADD, radius, do(code.MULTIPLY, side, b))))
    turn = do(code.GATE, do(code.GREATER, 0, b), do(code.MULTIPLY, math.pi, _side(do, a)))
    return do(code.GATE, radius, do(code.ADD, turn, do(code.MULTIPLY, do(code.MULTIPLY, 2, side), half)))


def _side(do: Do, a: Register) -> Register:
    """Gives the sign, with 1 for zero."""
    return do(code.SUBTRACT, 1, do(code.MULTIPLY, 2, do(code.GREATER, 0, a)))


def _round(do: Do, a: Register) -> Register:
    """A half goes to the even neighbour, as in numpy."""
    up = do(code.FLOOR, do(code.ADD, a, 0.5))
    is_half = _not(do, do(code.GREATER, 0.5, do(code.SUBTRACT, up, a)))
    is_odd = do(code.SUBTRACT, up, do(code.MULTIPLY, 2, do(code.FLOOR, do(code.DIVIDE, up, 2))))
    return do(code.SUBTRACT, up, do(code.GATE, is_half, is_odd))


def _hyperbolic(operation: int) -> Callable[[Do, Register], Register]:
    return lambda do, a: do(code.DIVIDE, do(operation, do(code.EXP, a), do(code.EXP, _negative(do, a))), 2)


def _floor_divide(do: Do, a: Register, b: Register) -> Register:
    return do(code.FLOOR, do(code.DIVIDE, a, b))


OWN = {
    name: getattr(code, name.upper())
    for name in (
        *("add", "subtract", "multiply", "divide", "power", "maximum", "greater"),
        *("sqrt", "exp", "log", "sin", "cos", "arctan", "tanh", "floor"),
    )
}
SPELLED: dict[str, Callable[..., Register]] = {
    "negative": _negative,
    "square": lambda do, a: do(code.MULTIPLY, a, a),
    "absolute": lambda do, a: do(code.MAXIMUM, a, _negative(do, a)),
    "minimum": _minimum,
    "clip": _clip,
    "where": lambda do, a, yes, no: do(code.ADD, do(code.GATE, a, yes), do(code.GATE, _not(do, a), no)),
    "sign": lambda do, a: do(code.SUBTRACT, do(code.GREATER, a, 0), do(code.GREATER, 0, a)),
    "less": lambda do, a, b: do(code.GREATER, b, a),
    "greater_equal": lambda do, a, b: _not(do, do(code.GREATER, b, a)),
    "less_equal": lambda do, a, b: _not(do, do(code.GREATER, a, b)),
    "equal": lambda do, a, b: _not(do, _differs(do, a, b)),
    "not_equal": _differs,
    "logical_not": _not,
    "logical_and": lambda do, a, b: do(code.GATE, a, _differs(do, b)),
    "logical_or": lambda do, a, b: do(code.MAXIMUM, _differs(do, a), _differs(do, b)),
    "ceil": lambda do, a: _negative(do, do(code.FLOOR, _negative(do, a))),
    "round": _round,
    "floor_divide": _floor_divide,
    "remainder": lambda do, a, b: do(code.SUBTRACT, a, do(code.MULTIPLY, b, _floor_divide(do, a, b))),
    "log2": lambda do, a: do(code.DIVIDE, do(code.LOG, a), math.log(2)),
    "log10": lambda do, a: do(code.DIVIDE, do(code.LOG, a), math.log(10)),
    "tan": lambda do, a: do(code.DIVIDE, do(code.SIN, a), do(code.COS, a)),
    "arcsin": _arcsin,
    "arccos": lambda do, a: do(code.SUBTRACT, math.pi / 2, _arcsin(do, a)),
    "sinh": _hyperbolic(code.SUBTRACT),
    "cosh": _hyperbolic(code.ADD),
    "hypot": _hypot,
    "arctan2": _arctan2,
}
