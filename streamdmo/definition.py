"""A problem told by name: variables, constants, parameters, and objectives and constraints as expressions."""

import ast
import keyword
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np

from . import limits
from .arrays import Array, Matrix, Parameters, Value, Vector
from .expressions import AFFINE, ExpressionError, Relation, Scope, Term, compile_expression, compile_relations
from .expressions.formulas import BATCH_ELEMENTS as BATCH_ELEMENTS
from .expressions.formulas import Formulas
from .expressions.functions import UNARY_OPERATORS
from .expressions.terms import Shape, describe
from .names import quoted
from .problem import (
    FEASIBILITY_TOLERANCE,
    Evaluate,
    Linear,
    ModelError,
    Problem,
    checked_bounds,
    checked_result,
    objective_names,
)

Compiled = TypeVar("Compiled")
FEWER_STEPS = "use fewer or longer time steps"


class DefinitionError(ValueError):
    """A mistake, with the key that holds it."""

    def __init__(self, key: str, cause: object) -> None:
        super().__init__(f"{key}: {cause}")


class Variable(NamedTuple):
    lower: Array  # a number or a vector, and so is the variable
    upper: Array
    integer: bool = False


class Objective(NamedTuple):
    source: str | int  # an expression, or a column of the model's f
    maximize: bool = False


class Model(NamedTuple):
    evaluate: Evaluate
    objectives: int


@dataclass(frozen=True, eq=False)
class Definition:
    """Immutable, and checked when it is made: `dataclasses.replace` gives a redefinition or raises."""

    variables: Mapping[str, Variable]
    objectives: Mapping[str, Objective]
    constraints: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, Value] = field(default_factory=dict)
    parameter_shapes: Mapping[str, Shape] = field(default_factory=dict)
    model: Model | None = None

    def __post_init__(self) -> None:
        self._check_names()
        self._check_variables()
        try:
            objective_names(list(self.objectives))
        except ValueError as error:
            raise DefinitionError("objectives", error) from None
        self._check_size()

    def problem(self, parameters: Parameters) -> Problem:
        lower, upper = self.bounds
        return Problem(
            self.evaluate,
            lower,
            upper,
            list(self.objectives),
            parameters,
            linear=self._linear if self._split[0] else None,
            integer=np.hstack([np.full(each.lower.size, each.integer) for each in self.variables.values()]),
            blocks=[variable.lower.size for variable in self.variables.values()],
            formulas=self.formulas,
        )

    @cached_property
    def bounds(self) -> Matrix:
        """The lower and the upper bound of each column of x, as two rows."""
        return np.column_stack([np.array([each.lower, each.upper]) for each in self.variables.values()])

    @cached_property
    def signs(self) -> Vector:
        """What turns each minimized objective back into the user's own."""
        return np.array([-1.0 if objective.maximize else 1.0 for objective in self.objectives.values()])

    @cached_property
    def labels(self) -> list[str]:
        """A name for each column of x."""
        return [label for name, variable in self.variables.items() for label in _labels(name, variable.lower.shape)]

    def by_name(self, x: Array) -> dict[str, Array]:
        """Split along the first axis into the variables."""
        return {name: x[place].reshape(shape + x.shape[1:]) for name, (place, shape) in self.formulas.places.items()}

    def evaluate(self, x: Matrix, parameters: Parameters) -> tuple[Matrix, Matrix, Matrix]:
        """f, g and h, without the linear constraints."""
        _, inequalities, equalities = self._split
        own_f, g, h = self._run(x, parameters, self.formulas.objectives, inequalities, equalities)
        if self.model is None:
            return own_f, g, h
        model_f, model_g, model_h = self._run_model(self.model, x, parameters)
        own = iter(own_f.T)
        columns = [
            next(own) if isinstance(source, str) else sign * model_f[:, source]
            for (source, _), sign in zip(self.objectives.values(), self.signs, strict=True)
        ]
        return np.column_stack(columns), np.hstack((g, model_g)), np.hstack((h, model_h))

    def faults(self, x: Vector, parameters: Parameters) -> dict[str, float]:
        """Why one solution is infeasible: each failing constraint's excess, and NaN for a value that is not finite."""
        excess: dict[str, float] = {}
        for name, relation in self._relations:
            [[row]] = self._run(x[None], parameters, [relation.excess])
            for label, amount in zip(_labels(name, relation.excess.shape), row, strict=True):
                excess[label] = float(np.maximum(excess.get(label, 0), abs(amount) if relation.equality else amount))
        if self.model:
            _, g, h = self._run_model(self.model, x[None], parameters)
            excess |= {f"model g[{k}]": float(amount) for k, amount in enumerate(g[0])}
            excess |= {f"model h[{k}]": abs(float(amount)) for k, amount in enumerate(h[0])}
        f = self.evaluate(x[None], parameters)[0][0]
        excess |= {name: np.nan for name, value in zip(self.objectives, f, strict=True) if not np.isfinite(value)}
        return {label: amount for label, amount in excess.items() if not amount <= FEASIBILITY_TOLERANCE}

    def _run_model(self, model: Model, x: Matrix, parameters: Parameters) -> tuple[Matrix, Matrix, Matrix]:
        f, g, h = checked_result(model.evaluate(x.copy(), {**self.constants, **parameters}), len(x), None)
        if f.shape[1] != model.objectives:
            shapes = f"shape {f.shape}, expected {(len(x), model.objectives)}"
            raise ModelError(f"the model returned f of {shapes}: a column for each name in model.objectives")
        return f, g, h

    def never_finite(self, parameters: Parameters) -> list[str]:
        """The objectives and constraints whose expressions are infinite or undefined at every point that was tried."""
        named = [(f"objectives.{name}", term) for name, term in self._own_objectives.items()]
        named += [(f"constraints.{name}", relation.excess) for name, relation in self._relations]
        given = self.formulas.given_afresh(parameters)
        for x in self._trial_points():
            values = self.formulas.run(x, given, *([term] for _, term in named))
            named = [
                each for each, value in zip(named, values, strict=True) if not np.isfinite(value).all(axis=1).any()
            ]
            if not named:
                break
        return list(dict.fromkeys(key for key, _ in named))

    def _trial_points(self) -> Iterator[Matrix]:
        """One as a rule; then the diagonal, and points that are each crowded around another place on it."""
        lower, upper = self.bounds
        yield (lower + 0.382 * (upper - lower))[None]
        yield (diagonal := np.linspace(lower, upper, 101))
        rng = np.random.default_rng(0)
        for spread in (0.1, 0.5, 3):
            yield np.clip(diagonal + spread * (upper - lower) * rng.uniform(-1, 1, diagonal.shape), lower, upper)

    def _run(self, x: Matrix, parameters: Parameters, *groups: Sequence[Term]) -> list[Matrix]:
        return self.formulas.run(x, self.formulas.given(parameters), *groups)

    def _linear(self, parameters: Parameters) -> Linear:
        """An affine function is known by its values at zero and along each axis."""
        relations, size = self._split[0], len(self.labels)
        terms, kept = [relation.excess for relation in relations], self._kept_matrix
        [[at_zero]] = self._run(np.zeros((1, size)), parameters, terms)
        if not kept:
            reach = np.maximum(np.abs(self.bounds).max(axis=0), 1)
            reach = 2.0 ** np.ceil(np.log2(reach))  # far enough out that a large constant costs no digits
            batch = max(1, BATCH_ELEMENTS // size)
            probes = (np.eye(min(batch, size - k), size, k) * reach for k in range(0, size, batch))
            with np.errstate(all="ignore"):
                matrix = np.concatenate([self._run(some, parameters, terms)[0] - at_zero for some in probes]).T / reach
            # Only a matrix that no parameter can change is kept, and only if no constant has cost it digits.
            if self.formulas.has_fixed_rows and np.abs(at_zero).max() <= 1000 * np.abs(matrix * reach).max(1).min():
                kept.append(matrix)
        equality = np.repeat([each.equality for each in relations], [prod(each.excess.shape) for each in relations])
        return Linear(kept[0] if kept else matrix, np.where(equality, -at_zero, -np.inf), -at_zero)

    @cached_property
    def _kept_matrix(self) -> list[Matrix]:
        return []

    @cached_property
    def formulas(self) -> Formulas:
        shapes = {name: variable.lower.shape for name, variable in self.variables.items()}
        return Formulas(shapes, self.constants, [*self._own_objectives.values()], self._relations, self.model is None)

    def _compile(self, key: str, text: str, compiler: Callable[[str, Scope], Compiled]) -> Compiled:
        given = {name: np.shape(value) for name, value in self.constants.items()} | dict(self.parameter_shapes)
        try:
            return compiler(text, Scope({name: each.lower.shape for name, each in self.variables.items()}, given))
        except ExpressionError as error:
            raise DefinitionError(key, error) from None

    @cached_property
    def _own_objectives(self) -> dict[str, Term]:
        """Those that are expressions, each turned so that it is minimized."""
        terms = {}
        for name, (source, maximize) in self.objectives.items():
            if isinstance(source, str):
                term = self._compile(key := f"objectives.{name}", source, compile_expression)
                if prod(term.shape) != 1:
                    raise DefinitionError(key, f"gives {describe(term.shape)}, not one; add them up with sum(...)")
                terms[name] = UNARY_OPERATORS[ast.USub](term) if maximize else term
        return terms

    @cached_property
    def _relations(self) -> list[tuple[str, Relation]]:
        return [
            (name, relation)
            for name, text in self.constraints.items()
            for relation in self._compile(f"constraints.{name}", text, compile_relations)
        ]

    @cached_property
    def _split(self) -> tuple[list[Relation], list[Term], list[Term]]:
        """The linear relations, the other inequalities, and the other equalities."""
        others = [relation for _, relation in self._relations if relation.excess.degree > AFFINE]
        return (
            [relation for _, relation in self._relations if relation.excess.degree <= AFFINE],
            [relation.excess for relation in others if not relation.equality],
            [relation.excess for relation in others if relation.equality],
        )

    def _check_names(self) -> None:
        seen: dict[str, str] = {}
        tables = {"variables": self.variables, "constants": self.constants, "parameters": self.parameter_shapes}
        for table, names in tables.items():
            for name in names:
                if not name.isidentifier() or unicodedata.normalize("NFKC", name) != name:
                    raise DefinitionError(
                        table, f"{quoted(name)} is no name: use letters, digits and _, a letter first"
                    )
                if keyword.iskeyword(name):
                    raise DefinitionError(f"{table}.{name}", f"{name!r} is a reserved word; choose another name")
                if seen.setdefault(name, table) != table:
                    raise DefinitionError(f"{table}.{name}", f"the name is already used in [{seen[name]}]")
        for table, labels in (("objectives", self.objectives), ("constraints", self.constraints)):
            for name in labels:
                if not name.isprintable() or not 0 < len(name) <= limits.NAME_LENGTH:
                    cause = f"{quoted(name)} is no name: the limit is 1 to {limits.NAME_LENGTH} printable characters"
                    raise DefinitionError(table, cause)

    def _check_variables(self) -> None:
        if not self.variables:
            raise DefinitionError("variables", "there are none; add a [variables.NAME] table with lower and upper")
        _within(
            "variables",
            sum(each.lower.size for each in self.variables.values()),
            limits.VARIABLES,
            "variables",
            FEWER_STEPS,
        )
        for name, variable in self.variables.items():
            try:
                checked_bounds(*variable)
            except ValueError as error:
                raise DefinitionError(f"variables.{name}", error) from None

    def _check_size(self) -> None:
        sources = [*self.constraints.values(), *(objective.source for objective in self.objectives.values())]
        length = sum(min(len(str(source)), limits.EXPRESSION_LENGTH) for source in sources)
        _within("expressions", length, limits.TOTAL_EXPRESSION_LENGTH, "characters in all", "write them with vectors")
        graph = self.formulas.graph
        if graph.work > limits.OPERATIONS:
            dearest = max((node for node in graph.nodes if node.source), key=lambda node: node.work).source
            remedy = f"the dearest term is {quoted(ast.unparse(dearest or ast.Constant(0)))}"
            _within("expressions", graph.work, limits.OPERATIONS, "operations for one solution", remedy)
        rows = Counter[str]()
        for name, relation in self._relations:
            rows[name] += prod(relation.excess.shape)
        for name, most in rows.most_common(1):
            _within("constraints", rows.total(), limits.CONSTRAINT_ROWS, "rows", f"{name} has the most, {most:,}")


def _within(key: str, amount: int, limit: int, unit: str, remedy: str) -> None:
    if amount > limit:
        raise DefinitionError(key, f"{amount:,} is past the limit of {limit:,} {unit}; {remedy}")


def _labels(name: str, shape: Shape) -> Iterator[str]:
    return (f"{name}[{', '.join(map(str, index))}]" if index else name for index in np.ndindex(shape))
