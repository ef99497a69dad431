"""A problem told by name: variables, constants, parameters, and derived values, objectives and constraints."""

import ast
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask, Matrix, Parameters, Vector
from ..names import name_of
from .checks import DefinitionError, check_length, check_names, check_variables, check_work, is_past_search
from .description import PINS, Description, Model, Objective, Variable
from .domains import Box, Pieces
from .durations import ELAPSED
from .dynamics import Recall, Recalls, System
from .dynamics.signals import check_fitted
from .expressions import Relation, Term
from .expressions.compiler import given_term
from .expressions.formulas import Formulas
from .expressions.functions import OPERATORS
from .expressions.graph import Graph
from .expressions.terms import Shape
from .problem import (
    FEASIBILITY_TOLERANCE,
    Linear,
    ModelError,
    Problem,
    checked_result,
    objective_names,
    wrong_objectives,
)
from .statements import Soft, Statements

__all__ = ["Definition", "Model", "Objective", "Soft", "Variable", "labels_at", "labels_of"]


@dataclass(frozen=True, eq=False)
class Definition(Description):
    """Immutable, and checked when it is made: `dataclasses.replace` gives a redefinition or raises."""

    def __post_init__(self) -> None:
        names: dict[str, Iterable[str]] = {"variables": self.variables, "constants": [*self.constants, *self.fitted]}
        names |= {"parameters": self.parameter_shapes, "derived": self.derived, "states": self.states}
        for table in ("variables", "parameters") if self.stacks else ():
            names[table] = dict.fromkeys(
                name_of(name) if name_of(name) in self.stacks else name for name in names[table]
            )
        check_names(names, {"objectives": self.objectives, "constraints": self.constraints})
        if self.states and not self.horizon:
            raise DefinitionError("states", "they change over time, so they need a [horizon], with step and steps")
        check_variables(self.variables, self.domains, is_searched=self.model is not None)
        try:
            objective_names(list(self.objectives))
        except ValueError as error:
            raise DefinitionError("objectives", error) from None
        sources = [objective.source for objective in self.objectives.values()]
        sources += [text for state in self.states.values() for text in state.texts.values()]
        check_length([*self.constraints.values(), *self.derived.values(), *self.watched.values(), *sources])
        check_work(self.formulas, is_searched=self.model is not None)
        check_fitted(self.fitted, self.systems, self.constants)
        for name, each in self._statements.ranges.items():
            if not each.terms and each.box()[2].any():
                raise DefinitionError(f"variables.{name}", "none of the values that it may take is within its bounds")

    def problem(self, parameters: Parameters, formulas: Formulas | None = None) -> Problem:
        """Other `formulas` state another problem in the same variables, with the model's constraints if not `whole`."""
        own, (lower, upper) = formulas or self.formulas, self.bounds_at(parameters)
        if self.model and (source := self.model.source):
            known: Any = {"linear": source.linear, "integer": source.integer, "blocks": source.blocks}
            known |= {"pieces": source.pieces, "live_bounds": source.live_bounds}
            return Problem(source.evaluate, lower, upper, source.objectives, parameters, **known)
        reach = np.maximum(np.abs(lower), np.abs(upper))
        return Problem(
            partial(self._evaluate_other, formulas) if formulas else self.evaluate,
            lower,
            upper,
            len(formulas.objectives) if formulas else list(self.objectives),
            {**own.defaults, **parameters},
            linear=(lambda given: Linear(*own.rows(given, reach))) if own.linear else None,
            integer=self.integer,
            blocks=self.blocks,
            formulas=own,
            pieces=self.pieces,
            live_bounds=self.bounds_at if self.bound_terms or self.pinned is not None else None,
        )

    @cached_property
    def bounds(self) -> Matrix:
        """The lower and the upper bound of each column of x, as two rows. Expressions need `bounds_at`."""
        return np.hstack([np.reshape([each.lower, each.upper], (2, -1)) for each in self.variables.values()])

    @cached_property
    def blocks(self) -> Sequence[int]:
        """The sizes of the vectors that make up x."""
        if self.model and self.model.source:
            return self.model.source.blocks
        return [len(row) for each in self.variables.values() for row in np.atleast_2d(each.lower)]

    @cached_property
    def integer(self) -> Mask:
        return np.hstack([np.full(each.lower.size, each.integer) for each in self.variables.values()])

    def bounds_at(self, parameters: Parameters) -> Matrix:
        if self.model and (source := self.model.source) and source.live_bounds:
            return np.asarray(source.live_bounds(parameters), float)
        bounds = self._bounds_given(self.formulas.given_afresh(parameters)) if self._statements.ranges else self.bounds
        pins = None if self.pinned is None else np.asarray(parameters[PINS])
        return bounds if pins is None else np.where(pins[0], pins[1], bounds)

    def bounds_from(self, value_of: Callable[[Term], Array], variables: Iterable[str]) -> Matrix:
        """Works out the bounds of these variables only. The others keep the numbers that the file gives."""
        bounds = self.bounds.copy()
        with np.errstate(all="ignore"):
            for name in self._statements.ranges.keys() & variables:
                each = self._statements.ranges[name]
                bounds[:, self.formulas.places[name][0]] = each.box(*map(value_of, each.terms))[:2]
        return bounds

    def box(self, parameters: Parameters) -> Box:
        (lower, upper), integer = self.bounds_at(parameters), self.integer
        lower, upper = np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)
        return Box(lower, np.maximum(lower, upper), integer, self.pieces)

    @cached_property
    def pieces(self) -> list[Pieces]:
        if self.model and self.model.source:
            return list(self.model.source.pieces)
        return [each.pieces for each in self._statements.ranges.values() if each.pieces]

    @cached_property
    def signs(self) -> Vector:
        """What turns each minimized objective back into the user's own."""
        return np.array([-1.0 if objective.maximize else 1.0 for objective in self.objectives.values()])

    @cached_property
    def labels(self) -> list[str]:
        """A name for each column of x."""
        return [label for name, variable in self.variables.items() for label in labels_of(name, variable.lower.shape)]

    def by_name(self, x: Array) -> dict[str, Array]:
        """Split along the first axis into the variables."""
        return {name: x[place].reshape(shape + x.shape[1:]) for name, (place, shape) in self.formulas.places.items()}

    def shifted(self, x: Vector, steps: int) -> list[Vector]:
        """A plan after the horizon has moved on: with its last step held, and with its first steps wrapped round."""
        held, wrapped = self.by_name(x), self.by_name(x)
        for name, domain in self.domains.items():
            if (axis := domain.time_axis) is not None:
                later = np.arange(held[name].shape[axis]) + steps
                held[name], wrapped[name] = (held[name].take(later, axis, mode=mode) for mode in ("clip", "wrap"))
        return [np.concatenate([part.ravel() for part in plan.values()]) for plan in (held, wrapped)]

    def evaluate(self, x: Matrix, parameters: Parameters) -> tuple[Matrix, Matrix, Matrix]:
        """f, g and h, without the linear constraints."""
        own_f, g, h = self.formulas.evaluate(x, parameters)
        if self.model is None:
            return own_f, g, h
        model_f, model_g, model_h = self._run_model(self.model, x, parameters)
        own = iter(own_f.T)
        columns = [
            next(own) if isinstance(source, str) else sign * model_f[:, source]
            for (source, _), sign in zip(self.objectives.values(), self.signs, strict=True)
        ]
        return np.column_stack(columns), np.hstack((g, model_g)), np.hstack((h, model_h))

    def model_constrains(self, parameters: Parameters) -> bool:
        """Whether there is a model that returns constraints. Finding out costs an evaluation."""
        results = self._run_model(self.model, self.bounds_at(parameters)[:1], parameters) if self.model else ()
        return any(part.size for part in results[1:])

    def derive(self, x: Vector, parameters: Parameters) -> dict[str, Array]:
        """The derived values of one solution. The model's come first."""
        found = dict(self.model.derive(x, self._for_model(parameters))) if self.model and self.model.derive else {}
        values = self.values_of(x, parameters, *self.shown_terms.values())
        return found | dict(zip(self.shown_terms, values, strict=True))

    def values_of(self, x: Vector, parameters: Parameters, *terms: Term) -> list[Array]:
        if not terms:
            return []
        values = self.formulas.run(x[None], self.formulas.given(parameters), *([term] for term in terms))
        return [value.reshape(term.shape) for value, term in zip(values, terms, strict=True)]

    def hard_faults(self, x: Vector, parameters: Parameters) -> dict[str, float]:
        """Leaves out how the soft constraints fail, unless nothing else does."""
        faults, soft = self.faults(x, parameters), self.priorities.keys()
        return {label: amount for label, amount in faults.items() if not {label, name_of(label)} & soft} or faults

    def limits_of(self, derived: str) -> Iterator[tuple[int, Term]]:
        """The terms without variables that constraints keep a derived value above (0) or below (1)."""
        own, number = self.derived_terms.get(derived), self.formulas.graph.number
        for name, (stated, equality) in self._statements.relations:
            is_liftable = f"constraints.{name}" in (self.pinned or ()) and stated.kind == "where"
            excess = stated.operands[-1] if is_liftable else stated
            if len(excess.operands) != 2:  # it is spread over a fleet's units, or overruled
                continue
            for side, (one, other) in enumerate((excess.operands[::-1], excess.operands)):
                if own and number(one) == number(own) and not (other.degree or equality):
                    yield side, other

    def faults(self, x: Vector, parameters: Parameters) -> dict[str, float]:
        """Why one solution is infeasible: each failing constraint's excess, and NaN for a value that is not finite."""
        excess: dict[str, float] = {}
        relations = self.formulas.relations
        amounts = self.values_of(x, parameters, *(relation.excess for _, relation in relations))
        for (name, relation), values in zip(relations, amounts, strict=True):
            is_broken = ~((np.abs(values) if relation.equality else values) <= 0)
            for label, amount in zip(labels_at(name, is_broken), values[is_broken], strict=True):
                excess[label] = float(np.maximum(excess.get(label, 0), abs(amount) if relation.equality else amount))
        if self.model:
            _, g, h = self._run_model(self.model, x[None], parameters)
            excess |= {f"model g[{k}]": float(amount) for k, amount in enumerate(g[0])}
            excess |= {f"model h[{k}]": abs(float(amount)) for k, amount in enumerate(h[0])}
        f = self.evaluate(x[None], parameters)[0][0]
        excess |= {name: np.nan for name, value in zip(self.objectives, f, strict=True) if not np.isfinite(value)}
        plain = {label: amount for label, amount in excess.items() if not amount <= FEASIBILITY_TOLERANCE}
        return plain or {label: amount for label, amount in excess.items() if amount > 0}  # in small units

    def never_finite(self, parameters: Parameters) -> list[str]:
        """The objectives and constraints whose expressions are infinite or undefined at every point that was tried."""
        named = [(f"objectives.{name}", term) for name, term in self._statements.objectives.items()]
        named += [(f"constraints.{name}", relation.excess) for name, relation in self.formulas.relations]
        given = self.formulas.given_afresh(parameters)
        for x in _trial_points(*self._bounds_given(given)):
            values = self.formulas.run(x, given, *([term] for _, term in named))
            named = [each for each, value in zip(named, values, strict=True) if not np.isfinite(value).all(1).any()]
            if not named:
                break
        return list(dict.fromkeys(key for key, _ in named))

    @cached_property
    def formulas(self) -> Formulas:
        relations = [(name, relation) for name, relation in self._statements.relations if name not in self.priorities]
        for name, _, (excess, equality), slack, _ in self.softs:
            relations.append((name, Relation(OPERATORS[ast.Sub](excess, given_term(slack, excess.shape)), equality)))
        live = {name: each for name, each in self._statements.ranges.items() if each.terms}
        relations += [(f"the bounds of {name}", Relation(each.crossing(), False)) for name, each in live.items()]
        defaults = {soft.slack: np.broadcast_to(0.0, soft.relation.excess.shape) for soft in self.softs}
        defaults |= {ELAPSED: np.broadcast_to(0.0, ())} if self.counts_elapsed else {}
        objectives = [*self._statements.objectives.values()]
        others = [*self.derived_terms.values(), *self.watched_terms.values()]
        others += [*(term for each in self.systems for term in each.terms), *(each.term for each in self.recalls)]
        others += [soft.of for soft in self.softs if soft.of]
        supplied: list[Parameters] = [self._statements.guesses, *(each.defaults for each in self.systems)]
        for values in (*supplied, *(each.defaults for each in self.recalls)):
            defaults |= {name: np.broadcast_to(value, np.shape(value)) for name, value in values.items()}
        names = self._statements.scope.variables, self.constants
        return Formulas(*names, objectives, relations, not self.model, others, defaults, self.priorities.keys())

    @cached_property
    def counts_elapsed(self) -> bool:
        """Whether any expression depends on how much of slot 0 is gone."""
        terms = [*self._statements.objectives.values(), *self.derived_terms.values(), *self.watched_terms.values()]
        terms += [relation.excess for _, relation in self._statements.relations]
        terms += [*self.bound_terms, *(soft.of for soft in self.softs if soft.of)]
        return self.horizon is not None and any(node.detail == ELAPSED for node in Graph(terms).nodes)

    @property
    def bound_terms(self) -> list[Term]:
        """The bounds that are expressions."""
        return [term for each in self._statements.ranges.values() for term in each.terms]

    @cached_property
    def first_slot(self) -> dict[str, Indices]:
        """Each variable's columns in slot 0; all of them, if it does not run along the horizon."""
        found = self.by_name(np.arange(self.formulas.size, dtype=float))
        return {name: self.in_first_slot(name, columns).astype(int).ravel() for name, columns in found.items()}

    def elements_in_first_slot(self, name: str) -> Indices:
        """A variable's columns of x, or a derived value's own elements."""
        if name in self.variables:
            return self.first_slot[name]
        shape = self.derived_terms[name].shape
        return self.in_first_slot(name, np.arange(prod(shape), dtype=float).reshape(shape)).astype(int).ravel()

    @cached_property
    def is_past_search(self) -> bool:
        """Whether it is too large for a population, so that only a solver can plan it."""
        return is_past_search(self.formulas)

    @cached_property
    def derived_terms(self) -> dict[str, Term]:
        """The derived values and the states."""
        return {name: self._statements.names.terms[name] for name in (*self.derived, *self.states)}

    @property
    def systems(self) -> list[System]:
        return self._statements.names.systems

    @cached_property
    def recalls(self) -> list[Recall]:
        """What the expressions need to know of the past."""
        _ = (
            self._statements.objectives,
            self._statements.relations,
            self.derived_terms,
            self.watched_terms,
        )  # compiling notes them
        return list(recall.noted.values()) if isinstance(recall := self._statements.scope.recall, Recalls) else []

    @cached_property
    def shown_terms(self) -> dict[str, Term]:
        return {name: term for name, term in self.derived_terms.items() if name not in self.hidden}

    @property
    def softs(self) -> list[Soft]:
        return self._statements.softs

    @property
    def watched_terms(self) -> dict[str, Term]:
        return self._statements.watched_terms

    @cached_property
    def _statements(self) -> Statements:
        return Statements(self)

    def _bounds_given(self, given: list[Array]) -> Matrix:
        return self.bounds_from(lambda term: given[self.formulas.graph.number(term)], self._statements.ranges)

    def _evaluate_other(self, formulas: Formulas, x: Matrix, parameters: Parameters) -> tuple[Matrix, Matrix, Matrix]:
        f, g, h = formulas.evaluate(x, parameters)
        if formulas.whole or not self.model:
            return f, g, h
        _, model_g, model_h = self._run_model(self.model, x, parameters)
        return f, np.hstack((g, model_g)), np.hstack((h, model_h))

    def _for_model(self, parameters: Parameters) -> Parameters:
        """Without the slacks and the elapsed time, whose names hold a space."""
        supplied = {name: value for name, value in parameters.items() if " " not in name}
        return {**self.constants, **self.fitted, **supplied}

    def _run_model(self, model: Model, x: Matrix, parameters: Parameters) -> tuple[Matrix, Matrix, Matrix]:
        f, g, h = checked_result(model.evaluate(x.copy(), self._for_model(parameters)), len(x), None)
        if f.shape[1] != model.objectives:
            raise ModelError(f"{wrong_objectives(f, g, model.objectives)}: a column for each name in model.objectives")
        return f, g, h


def _trial_points(lower: Vector, upper: Vector) -> Iterator[Matrix]:
    """One as a rule; then the diagonal, and points that are each crowded around another place on it."""
    yield (lower + 0.382 * (upper - lower))[None]
    yield (diagonal := np.linspace(lower, upper, 101))
    rng = np.random.default_rng(0)
    for scatter in (0.1, 0.5, 3):
        yield np.clip(diagonal + scatter * (upper - lower) * rng.uniform(-1, 1, diagonal.shape), lower, upper)


def labels_of(name: str, shape: Shape) -> Iterator[str]:
    return (f"{name}[{', '.join(map(str, index))}]" if index else name for index in np.ndindex(shape))


def labels_at(name: str, is_wanted: Mask) -> Iterator[str]:
    """Gives the labels of some elements, in the order in which the mask picks them."""
    return (f"{name}[{', '.join(map(str, index))}]" if index else name for index in np.argwhere(is_wanted).tolist())
