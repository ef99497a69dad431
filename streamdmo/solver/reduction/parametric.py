"""A linear program that is written once, and then changed in place.

That can be done where parameters are only added to the constraints and kinks, as loads and levels are, and only
multiply in the objectives, as prices do. What is added gets columns, which their bounds hold at its value.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from ...arrays import Parameters, Vector
from ...model.expressions.formulas import Formulas
from .algebra import Unreadable
from .atoms import Given
from .forms import Form
from .lowering import Lowered, Lowering, lowered_node
from .program import Program

ADDING = ("add", "subtract", "maximum", "minimum", "move")


class Parametric(Lowering):
    """For a problem whose own program has once been found movable."""

    def __init__(self, formulas: Formulas) -> None:
        super().__init__(formulas)
        graph = formulas.graph
        self._plan, self._varying = graph.plan((*self._goals, *self._limits)), list[int]()
        for number in self._plan:
            kind, inputs = graph.nodes[number].kind, graph.inputs[number]
            factors = () if kind in ADDING else inputs[1:2] if kind == "recur" else inputs
            if any(map(self._is_given, factors)) or any(each in self._varying for each in inputs):
                self._varying.append(number)
        self._is_possible = not any(each in self._varying for each in self._limits)
        self._given: dict[int, int] = {}  # by node, its block
        self._written: Program | None = None

    def program(self, lower: Vector, upper: Vector, parameters: Parameters) -> tuple[Program, Form] | None:
        """With its limits. None if this environment needs a program of its own."""
        try:
            lowered = self._lowered(parameters) if self._is_possible else None
        except Unreadable:  # for the size that its columns add
            lowered, self._is_possible = None, False
        if not lowered:
            return None
        if self._written and (program := self._written.moved(lowered, lower, upper)):
            return program, lowered.limits
        program = Program(lowered, lower, upper, np.zeros(len(lower), bool))
        if not (program.is_movable and program.finite):
            self._is_possible = self._written is not None  # or else it is the columns that cost it switches
            return None
        self._written = copy(program)
        return program, lowered.limits

    def _is_given(self, number: int) -> bool:
        return not self._formulas.graph.nodes[number].degree and bool(self._formulas.parameters_of[number])

    def _lowered(self, parameters: Parameters) -> Lowered | None:
        given = self._formulas.given(parameters)
        if not self._lasting:
            self._read_lasting(given)
        algebra, forms = copy(self._algebra), dict(self._lasting)  # shallow, as a new atom would be the end of it
        algebra.blocks = [*algebra.blocks]

        def form(number: int) -> Form:
            return forms[number] if number in forms else Form.fixed(given[number].ravel())

        for number in self._varying:
            operands = [*map(form, self._formulas.graph.inputs[number])]
            forms[number] = lowered_node(self._formulas, algebra, number, operands)
        if len(algebra.blocks) > len(self._algebra.blocks):  # a price inside a kink
            self._is_possible = False
            return None
        for number, block in self._given.items():
            algebra.blocks[block] = replace(algebra.blocks[block], arguments=form(number).merged())
        goals = Form.stacked([*map(form, self._goals)]).merged()
        numbers = goals.values, goals.constant, *(form(each).constant for each in self._given)
        if not np.isfinite(np.concatenate(numbers)).all():
            return None
        return Lowered(algebra, goals, self._rows, self._equality, self._owners, self._names)

    def _read_lasting(self, given: list[Vector]) -> None:
        formulas, algebra, forms = self._formulas, self._algebra, self._lasting
        columns: dict[int, Form] = {}

        def form(number: int) -> Form:
            if number in forms:
                return forms[number]
            value = Form.fixed(given[number].ravel())
            if self._is_given(number) and number not in columns:
                self._given[number] = len(algebra.blocks)
                columns[number] = algebra.named(value, np.ones(len(value), bool), Given)
            return columns.get(number, value)

        for number in (each for each in self._plan if each not in self._varying):
            forms[number] = lowered_node(formulas, algebra, number, [*map(form, formulas.graph.inputs[number])])
        self._rows = Form.stacked([*map(form, self._limits)]).merged()
