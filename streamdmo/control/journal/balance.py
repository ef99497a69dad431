"""Variables that drive no device often close a balance, as what is bought or spilled does.

Their planned values hold only for the plan. If the devices or the meters break a hard constraint of slot 0, they move
as little as mends that.
"""

import ast
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from ...arrays import Indices, Vector
from ...model.definition import Definition
from ...model.domains import Box
from ...model.expressions import Relation, Term
from ...model.expressions.compiler import given_term, variable_term
from ...model.expressions.formulas import Formulas
from ...model.expressions.functions import FUNCTIONS, OPERATORS
from ...model.expressions.instant import Instant
from ...model.horizon import in_first_slot, time_axis
from ...model.problem import FEASIBILITY_TOLERANCE
from ...solver.compiler import Compiler
from ...solver.highs import Solver
from ...solver.integers import Solvers
from ...solver.job import Job
from ...solver.one_plan import OnePlan, Start
from ...solver.scalarization import Scalarization
from ...solver.slacks import with_least_slacks
from ...work import Work, at_once
from .terms import in_slot_zero

TIE_BREAK = 1e-3  # the objectives' weight beside the moves


class Balance:
    def __init__(self, definition: Definition, driven: Indices, shares: Sequence[Term]) -> None:
        """If nothing is `driven`, every variable counts as a device. The objectives' `shares` break ties."""
        self._definition, self._shares, own = definition, shares, definition.formulas
        first = definition.first_slot if definition.horizon and len(driven) else {}
        free = {name: np.setdiff1d(columns, driven) for name, columns in first.items()}
        self._free = {name: columns for name, columns in free.items() if len(columns)}
        self._relations = [
            (name, relation)
            for name, relation in (own.relations if self._free else ())
            if name not in own.soft
            and time_axis(relation.excess.shape, definition.horizon) is not None
            and not self._free.keys().isdisjoint(own.variables_of(relation.excess))
        ]
        self.excesses = [relation.excess for _, relation in self._relations]

    def restored(self, instant: Instant) -> Instant:
        """Gives the same instant if nothing is broken, or if no solver can mend it."""
        if not (
            all(map(instant.knows, self.excesses)) and any(self._breaks(instant, each) for _, each in self._relations)
        ):
            return instant
        found: list[Vector] = []
        job = Job(self._solve(instant, found))
        while not job.is_done:
            job.advance()
        return Instant(instant.formulas, instant.parameters, found[0], instant.pins) if found else instant

    def _breaks(self, instant: Instant, relation: Relation) -> bool:
        excess = in_first_slot(instant[relation.excess], self._definition.horizon)
        return bool((np.abs(excess) if relation.equality else excess).max() > 10 * FEASIBILITY_TOLERANCE)

    def _solve(self, instant: Instant, found: list[Vector]) -> Work[None]:
        definition, free = self._definition, np.concatenate([*self._free.values()])
        lower, upper = definition.bounds_from(instant.batched, self._free)[:, free]
        integer = definition.integer & np.isin(np.arange(len(instant.x)), free)
        box = Box(instant.x, instant.x, integer, ()).with_bounds(free, lower, upper)
        anchors = {f"anchor {name}": instant.variable(name) for name in self._free}
        program = self._compiler.program(box, {**instant.parameters, **anchors})
        priorities = {name: 0 for name, _ in self._relations}
        if least := (yield from with_least_slacks(OnePlan(program, box, self._solvers), priorities, [instant.x])):
            solver, x = least
            weights = np.append(1, np.full(len(self._shares), TIE_BREAK)) / solver.scale
            best = yield from solver.solve(Scalarization(weights, solver.scale), np.inf * weights, Start([x]))
            found.append(x if best is None else best)

    @cached_property
    def _solvers(self) -> Solvers:
        return Solvers(Solver(keeps_basis=True), Solver(), at_once)

    @cached_property
    def _compiler(self) -> Compiler:
        own, horizon, moves = self._definition.formulas, self._definition.horizon, []
        for name in self._free:
            shape = own.variables[name]
            move = OPERATORS[ast.Sub](variable_term(name, shape), given_term(f"anchor {name}", shape))
            moves.append(FUNCTIONS["sum"].build(FUNCTIONS["abs"].build(move)))
        relations = [
            (name, Relation(in_slot_zero(excess, time_axis(excess.shape, horizon) or 0), equality))
            for name, (excess, equality) in self._relations
        ]
        objectives = [reduce(OPERATORS[ast.Add], moves), *self._shares]
        formulas = Formulas(own.variables, own.constants, objectives, relations, True, defaults=own.defaults)
        return Compiler(formulas, {name for name, _ in relations})
