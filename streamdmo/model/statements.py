"""A description's expressions, compiled to terms. Those of a fleet are written for one unit, and lifted to all."""

import ast
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .checks import DefinitionError, blamed_on
from .derived import Names
from .description import Description, pin_names
from .durations import ELAPSED, durations
from .dynamics import Recalls
from .expressions import ExpressionError, Relation, Scope, Term, compile_expression, compile_relations
from .expressions.compiler import given_term, named_term, number_term, variable_term
from .expressions.functions import FUNCTIONS, OPERATORS, UNARY_OPERATORS, stack, transposed
from .expressions.graph import Graph
from .expressions.lifting import spread
from .expressions.terms import NOT_GIVEN, Shape, describe
from .fleets import Unit, unit_label
from .ranges import Domain, Range, checked_end, live_gaps


class Soft(NamedTuple):
    """One side of a soft constraint. It gives way by the value of a parameter that no expression can name."""

    name: str
    priority: int
    relation: Relation
    slack: str
    of: Term | None = None  # what its shortfall is a share of


class Statements:
    """Compiles each when it is first asked for. A mistake is raised with its key."""

    def __init__(self, told: Description) -> None:
        self._told = told

    @cached_property
    def guesses(self) -> dict[str, Array]:
        return {name: np.full(self.scope.given[name], guess) for name, guess in self._told.fitted.items()}

    @cached_property
    def scope(self) -> Scope:
        given = {name: np.shape(value) for name, value in self._told.constants.items()}
        given |= {name: (units,) if (units := self._told.units_of(name)) else () for name in self._told.fitted}
        given |= self._told.parameter_shapes
        scope = Scope(
            {name: each.lower.shape for name, each in self._told.variables.items()}, given, {}, self._told.constants
        )
        pinned = [name for name in self._told.pinned or () if name in self._told.variables]
        own = {name: self._overruled(name, variable_term(name, scope.variables[name])) for name in pinned}
        for name, count in self._told.stacks.items():
            own[name] = transposed(stack([named_term(unit_label(name, unit), scope) for unit in range(count)]))
        if not self._told.horizon:
            return replace(scope, derived=own)
        terms, before = durations(self._told.horizon)
        derived = {f"horizon.{name}": term for name, term in terms.items()}
        derived |= {"duration": terms["duration"]} if self._told.supplies_duration else {}
        return replace(
            scope, derived=derived | own, before=before, recall=Recalls(self._told.horizon, terms["duration"])
        )

    @cached_property
    def names(self) -> Names:
        names = Names(
            self.scope, self._told.fleets, self._told.horizon.steps if self._told.horizon else None, self._is_timed
        )
        as_guessed = replace(self.scope, numbers={**self._told.constants, **self.guesses})
        for name in (each for each in self._told.expected if each in self.scope.given):
            with blamed_on(f"constants.{name}"):
                names.check(name, given_term(name, self.scope.given[name]), self._told.expected[name], as_guessed)
        names.add(self._told.derived, self._told.states, self._told.expected, self._told.hidden, self._overruled)
        return names

    @cached_property
    def objectives(self) -> dict[str, Term]:
        """Those that are expressions, each turned so that it is minimized."""
        terms = {}
        for name, (source, maximize) in self._told.objectives.items():
            if isinstance(source, str):
                with blamed_on(key := f"objectives.{name}"):
                    term = compile_expression(source, self.names.scope)
                if prod(term.shape) != 1:
                    raise DefinitionError(key, f"gives {describe(term.shape)}, not one; add them up with sum(...)")
                terms[name] = UNARY_OPERATORS[ast.USub](term) if maximize else term
        return terms

    @cached_property
    def relations(self) -> list[tuple[str, Relation]]:
        stated = [
            (name, relation) for name, text in self._told.constraints.items() for relation in self._stated(name, text)
        ]
        return stated + [
            (f"the least of {name}", gap._replace(excess=self._overruled(name, gap.excess, number_term(0))))
            for name, each in self.ranges.items()
            for gap in each.gaps
        ]

    @cached_property
    def ranges(self) -> dict[str, Range]:
        ranges, start = {}, 0
        for name, (lower, upper, integer) in self._told.variables.items():
            domain = self._told.domains.get(name, Domain())
            terms = {end: self._end(f"variables.{name}.{end}", text, lower.shape) for end, text in domain.texts.items()}
            gaps = []
            if least := terms.get("least"):
                value = self.scope.value_of(least)
                domain = domain._replace(least=np.maximum(value, 0) if value is not None and value.max() > 0 else None)
                is_signed = bool(domain.lower) or lower.min() < 0
                gaps = [] if value is not None else live_gaps(variable_term(name, lower.shape), least, is_signed)
            pieces = domain.pieces(start + np.arange(lower.size), lower.shape, integer)
            if pieces or gaps or domain.lower or domain.upper:
                ends = [terms.get("lower", lower), terms.get("upper", upper)]
                ranges[name] = Range(ends, lower.shape, integer, pieces, gaps)
            start += lower.size
        return ranges

    @cached_property
    def softs(self) -> list[Soft]:
        return [
            Soft(name, self._told.priorities[name], relation, f"slack {number}", self._share(name, relation))
            for number, (name, relation) in enumerate(self.relations)
            if name in self._told.priorities
        ]

    @cached_property
    def watched_terms(self) -> dict[str, Term]:
        return {key: self._watched(key, text) for key, text in self._told.watched.items()}

    def _is_timed(self, term: Term) -> bool:
        """Tells whether it rests on something that runs along the horizon, apart from a matrix."""
        named = [node for node in Graph([term]).nodes if node.kind == "name" and len(node.shape) < 2]
        return any(
            node.detail in (ELAPSED, "ahead")
            or (
                node.detail not in (*self._told.constants, *self._told.fitted)
                and self._told.time_axis(str(node.detail), node.shape) == 0
            )
            for node in named
        )

    def _overruled(self, name: str, term: Term, by: Term | None = None) -> Term:
        if name not in (self._told.pinned or ()):
            return term
        is_pinned, value = (given_term(each, term.shape) for each in pin_names(name))
        return FUNCTIONS["where"].build(is_pinned, by or value, term)._replace(source=term.source)

    def _speaker(self, key: str, text: str) -> tuple[Unit | None, Scope]:
        """Gives the unit that an expression is written for, if any, and the scope to compile it in."""
        unit = self.names.speaker(key.partition(".")[2], text)
        return unit, unit.scope if unit else self.names.scope

    def _watched(self, key: str, text: str) -> Term:
        with blamed_on(key):
            speaker, scope = self._speaker(key, text)
            term, unit = compile_expression(text, scope), self.names.unit_of(key.partition(".")[2])
            return unit.over_time(term if speaker else unit.seen(term, "any")) if unit else term

    def _stated(self, name: str, text: str) -> list[Relation]:
        """A fleet's constraint can be lifted for some of its units."""
        with blamed_on(key := f"constraints.{name}"):
            unit, scope = self._speaker(key, text)
            relations = compile_relations(text, scope)
            excesses = [unit.lifter.whole(each.excess) if unit else each.excess for each in relations]
        if unit and key in (self._told.pinned or ()):
            is_lifted = given_term(pin_names(key)[0], (unit.lifter.count,))
            excesses = [FUNCTIONS["where"].build(is_lifted, number_term(0), each) for each in excesses]
        if wide := [each for each in excesses if len(each.shape) > 2]:
            raise DefinitionError(
                key, f"in a part with count it may be a list for each unit, not {describe(wide[0].shape[:-1])}"
            )
        return [Relation(excess, each.equality) for excess, each in zip(excesses, relations, strict=True)]

    def _share(self, name: str, relation: Relation) -> Term | None:
        if name not in self._told.shares:
            return None
        with blamed_on(key := f"constraints.{name}.of"):
            unit, scope = self._speaker(key, self._told.shares[name])
            term = compile_expression(self._told.shares[name], scope)
            term = unit.lifter.aligned(term) if unit else term
            if term.degree:
                raise ExpressionError(NOT_GIVEN)
            if OPERATORS[ast.Add](term, relation.excess).shape != relation.excess.shape:
                raise ExpressionError(
                    f"expected one number or {describe(relation.excess.shape)}, got {describe(term.shape)}"
                )
            return spread(term, relation.excess.shape)

    def _end(self, key: str, text: str, shape: Shape) -> Term:
        with blamed_on(key):
            unit, scope = self._speaker(key, text)
            term = compile_expression(text, scope)
            return checked_end(unit.lifter.aligned(term) if unit else term, shape)
