"""A problem in which each soft constraint has slack variables, after the problem's own."""

import ast
from functools import reduce
from math import prod
from types import SimpleNamespace
from typing import cast

import numpy as np

from ...arrays import Matrix, Parameters, Vector
from ...model.definition import Definition
from ...model.expressions import Relation, Term
from ...model.expressions.compiler import variable_term
from ...model.expressions.formulas import Formulas
from ...model.expressions.functions import FUNCTIONS, OPERATORS
from ...model.problem import Problem
from .forms import Form
from .lowering import Lowering
from .parametric import Parametric
from .program import Program


class Elastic:
    """Its objectives are the problem's, and then the sum of the slacks of each priority, the highest first."""

    def __init__(self, definition: Definition) -> None:
        own, self._definition = definition.formulas, definition
        self.priorities: list[int] = []  # of each slack
        variables, by_priority = dict(own.variables), dict[int, list[Term]]()
        relations = [(name, relation) for name, relation in own.relations if name not in definition.priorities]
        for name, priority, (excess, equality), slack in definition.softs:
            for side, operator in ((f"{slack} over", ast.Sub), (f"{slack} under", ast.Add))[: 2 if equality else 1]:
                variables[side], term = excess.shape, variable_term(side, excess.shape)
                self.priorities += [priority] * prod(excess.shape)
                excess = OPERATORS[operator](excess, term)
                by_priority.setdefault(priority, []).append(FUNCTIONS["sum"].build(term))
            relations.append((name, Relation(excess, equality)))
        totals = [reduce(OPERATORS[ast.Add], by_priority[each]) for each in sorted(by_priority, reverse=True)]
        formulas = Formulas(variables, own.constants, [*own.objectives, *totals], relations, True, (), own.defaults)
        self.slacks, self._lowering = np.arange(own.size, formulas.size), Lowering(formulas, simplify=True)
        self._integer = np.append(definition.integer, np.zeros(len(self.slacks), bool))
        self._formulas = formulas
        self._parametric: Parametric | None = None

    def program(self, bounds: Matrix, parameters: Parameters) -> Program:
        lower, upper = np.hstack((bounds, np.repeat([[0], [np.inf]], len(self.slacks), axis=1)))
        found = self._parametric and self._parametric.program(lower, upper, parameters)
        found = found or self._afresh(lower, upper, parameters)
        if not (self._parametric or self._definition.pieces) and found[0].is_movable:
            self._parametric = Parametric(self._formulas)
            found = self._parametric.program(lower, upper, parameters) or found
        program, self._limits = found
        return program

    def _afresh(self, lower: Vector, upper: Vector, parameters: Parameters) -> tuple[Program, Form]:
        integer, pieces = self._integer, self._definition.pieces
        lower, upper = np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)
        binary = integer & (lower >= 0) & (upper <= 1)
        box = SimpleNamespace(lower=lower, upper=upper, integer=integer, binary=binary, pieces=pieces)
        lowered = self._lowering(cast(Problem, box), parameters)
        return Program(lowered, lower, upper, integer), lowered.limits

    def ranges(self, program: Program) -> Vector:
        """For each slack of the latest program, over how much its constraint can range."""
        limits, most, ranges = self._limits, program.most.copy(), np.ones(len(program.most))
        most[self.slacks] = 0
        low, high = limits.reach(program.least, most)
        ranges[limits.columns] = (high - low)[limits.rows]
        return np.where((ranges > 0) & (ranges < np.inf), ranges, 1)[self.slacks]
