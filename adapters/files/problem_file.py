"""Opens a problem file: TOML, checked by pydantic, compiled to a definition."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ValidationError

from streamdmo.arrays import Array, Matrix, Parameters, Value
from streamdmo.decision import Rule
from streamdmo.definition import Definition, DefinitionError, Model, Objective, Variable
from streamdmo.expressions.terms import Shape, describe
from streamdmo.suites import BENCHMARKS

from ..errors import UserError, explain, one_line
from ..models.runner import Runner
from ..models.source import load_model
from .tables import ParameterTable, ProblemTables, VariableTable, topic_level
from .text import read_text
from .wiring import Device, check_wiring, devices

if TYPE_CHECKING:
    from streamdmo import Optimizer


@dataclass(frozen=True, eq=False)
class ProblemFile:
    path: Path
    name: str
    tables: ProblemTables
    definition: Definition
    initial: Parameters
    rule: Rule
    devices: Mapping[str, Device]  # by topic
    runner: Runner | None  # of a Python model

    def close(self) -> None:
        if self.runner:
            self.runner.close()

    @property
    def root(self) -> str:
        return self.tables.mqtt.root(self.name)

    def true_front(self, definition: Definition, parameters: Parameters) -> Matrix | None:
        """Known for a benchmark, as long as nothing has been added to it or redefined."""
        tables = self.tables
        untouched = (
            definition is self.definition and not (tables.objectives or tables.constraints) and "t" in parameters
        )
        if untouched and tables.model and tables.model.benchmark:
            return BENCHMARKS[tables.model.benchmark].front(float(parameters["t"]))
        return None

    def optimizer(self, definition: Definition, parameters: Parameters, default_seed: int | None = None) -> "Optimizer":
        from streamdmo import Optimizer

        options = self.tables.optimizer.model_dump(exclude={"watch_interval", "checkpoint_interval"}, exclude_none=True)
        return Optimizer(definition.problem(parameters), **{"seed": default_seed, **options})


def read_tables(path: Path) -> tuple[str, ProblemTables]:
    """The problem's name and the file's tables, without loading a model."""
    try:
        tables = ProblemTables.model_validate(tomllib.loads(read_text(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(f"{path}: not valid TOML: {one_line(error)}") from None
    except ValidationError as error:
        raise UserError(f"{path}: {explain(error, ProblemTables)}") from None
    try:
        return tables.name or topic_level(path.stem), tables
    except ValueError as error:
        raise UserError(f"{path}: name: set one, because the file's name {error}") from None


def load_problem(path: Path) -> ProblemFile:
    name, tables = read_tables(path)
    try:
        return _build(path, name, tables)
    except DefinitionError as error:
        raise UserError(f"{path}: {one_line(error)}") from None


def _build(path: Path, name: str, tables: ProblemTables) -> ProblemFile:
    variables = {key: _variable(key, table) for key, table in tables.variables.items()}
    constants = {key: plain(value) for key, value in tables.constants.items()}
    shapes = {key: _parameter_shape(key, table) for key, table in tables.parameters.items()}
    initial = {
        key: checked_value(f"parameters.{key}.initial", np.broadcast_to(table.initial, shapes[key]), shapes[key], table)
        for key, table in tables.parameters.items()
        if table.initial is not None
    }
    names: list[str] = []  # of the model's objectives
    model, runner = None, None
    if tables.model and tables.model.benchmark:
        if variables or shapes["t"]:
            raise DefinitionError("model.benchmark", "a benchmark brings its own variables, and its t is one number")
        problem = BENCHMARKS[tables.model.benchmark].problem(tables.model.size)
        variables, names = {"x": Variable(problem.lower, problem.upper)}, list(problem.objectives)
        model = Model(problem.evaluate, len(names))
    elif tables.model:
        known = {**constants, **initial} if len(initial) == len(shapes) else None
        identity = f"{path.resolve()} with {sorted({*constants, *shapes})}"
        runner, names, variables = load_model(tables.model, path.parent, variables, known, identity)
        model = Model(runner, len(names))
    objectives = {label: Objective(column) for column, label in enumerate(names)}
    objectives |= {key: table.objective() for key, table in tables.objectives.items()}
    definition = Definition(variables, objectives, tables.constraints, constants, shapes, model)
    check_wiring(tables, name)
    rule = tables.decision.compile(definition)
    return ProblemFile(path, name, tables, definition, initial, rule, devices(tables, definition), runner)


def plain(array: Array) -> Value:
    return array if array.ndim else float(array)


def checked_value(key: str, value: Array, shape: Shape, table: ParameterTable) -> Value:
    """A parameter's value, if it has the parameter's shape and is within its `min` and `max`."""
    if value.shape != shape:
        if value.size != 1 or np.prod(shape) != 1:
            raise DefinitionError(key, f"expected {describe(shape)}, got {describe(value.shape)}")
        value = value.reshape(shape)
    if not np.isfinite(value).all():
        raise DefinitionError(key, "numbers must be finite")
    if table.min is not None and value.min() < table.min:
        raise DefinitionError(key, f"{value.min():.10g} is below min = {table.min:.10g}")
    if table.max is not None and value.max() > table.max:
        raise DefinitionError(key, f"{value.max():.10g} is above max = {table.max:.10g}")
    return plain(value)


def with_bounds(key: str, shape: Shape, ends: Mapping[str, Any], integer: bool) -> Variable:
    for end, value in ends.items():
        if value.shape not in ((), shape) or value.ndim > 1:
            raise DefinitionError(f"{key}.{end}", f"expected {describe(shape[:1])}, got {describe(value.shape)}")
    return Variable(np.broadcast_to(ends["lower"], shape), np.broadcast_to(ends["upper"], shape), integer)


def _variable(name: str, table: VariableTable) -> Variable:
    shape = (table.size,) if table.size else table.lower.shape or table.upper.shape
    return with_bounds(f"variables.{name}", shape, {"lower": table.lower, "upper": table.upper}, table.integer)


def _parameter_shape(name: str, table: ParameterTable) -> Shape:
    if table.min is not None and table.max is not None and table.min > table.max:
        raise DefinitionError(f"parameters.{name}", f"min ({table.min:g}) is above max ({table.max:g})")
    given = () if table.initial is None else table.initial.shape
    if table.size and given not in ((), (table.size,)):
        raise DefinitionError(f"parameters.{name}.initial", f"has {describe(given)}, but size is {table.size}")
    return (table.size,) if table.size else given
