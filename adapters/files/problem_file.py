"""Opens a problem file: TOML, checked by pydantic, compiled to a definition."""

import re
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from streamdmo import limits
from streamdmo.arrays import Matrix, Parameters, Value, Vector
from streamdmo.control.controller import Controller
from streamdmo.control.devices import Device
from streamdmo.control.inputs import Plant, Rule
from streamdmo.forecast.timeline import Timeline
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition, Model, Objective, Variable
from streamdmo.model.derived import Expected
from streamdmo.model.expressions.terms import Shape
from streamdmo.model.fleets import Fleet
from streamdmo.model.horizon import Horizon, Slots
from streamdmo.names import one_line
from streamdmo.suites import BENCHMARKS

from ..errors import UserError
from ..fields import HORIZON, constraint_text
from ..filters import topic_level
from ..models.runner import Runner
from ..models.slowness import TimedModel
from ..models.source import load_model, read_model
from ..text import beside
from .constant_table import ConstantTable
from .constants import read_constants
from .expressions import names_behind
from .history import read_history
from .meters import with_meters_by_unit
from .parts.expansion import Document, Expansion
from .shapes import known_solution, length, parameter_shape, variable
from .tables import FleetTable, ProblemTables
from .toml import checked, read_toml
from .watched import check_optional, check_watched, watched
from .wiring import Sensors, check_wiring, devices, sensors

if TYPE_CHECKING:
    from streamdmo import Optimizer

IS_OF_SIZE = re.compile(r"numbers?\b|matrix|index")  # a mistake that a table's length or content may explain


class Contents(NamedTuple):
    """What a problem file and the files that it names hold. It can be pickled, and so sent to a worker."""

    path: Path
    tables: ProblemTables
    document: Document  # as TOML holds it, with its parts written out
    constants: Parameters
    expected: Mapping[str, Expected]  # of its parts' arguments
    stacks: Mapping[str, int]
    histories: Mapping[str, Timeline]
    warnings: Sequence[str]
    model_text: bytes | None
    named: Collection[Path]  # the other files that it was read from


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
    horizon: Horizon | None = None
    sensors: Sensors = field(default_factory=dict)
    fallbacks: Parameters = field(default_factory=dict)
    start: Sequence[Vector] = ()
    histories: Mapping[str, Timeline] = field(default_factory=dict)  # of meters
    warnings: Sequence[str] = ()  # from the files that it names
    document: Mapping[str, Any] = field(default_factory=dict)  # as TOML holds it, with its parts written out
    contents: Contents | None = None

    @cached_property
    def plant(self) -> Plant:
        options, inputs = self.tables.optimizer, {name: table.input for name, table in self.tables.parameters.items()}
        for name, each in inputs.items():
            if each.meter:
                unless = key if (key := f"parameters.{name}.meter.unless") in self.definition.watched else None
                inputs[name] = each._replace(meter=each.meter._replace(history=self.histories.get(name), unless=unless))
        return Plant(
            self.definition,
            self.rule,
            self.initial,
            inputs,
            self.fallbacks,
            self.horizon,
            self.devices,
            TimedModel(self.runner, options.algorithm) if self.runner else None,
            options.model_dump(exclude={"watch_interval", "checkpoint_interval"}, exclude_none=True),
            self.start,
            self.tables.mqtt.publish_rate,
            options.watch_interval if "watch_interval" in options.model_fields_set else None,
            tuple(self.tables.optional),
            self.tables.mqtt.front_interval,
        )

    def controller(self, default_seed: int | None = None) -> Controller:
        return Controller(self.plant, default_seed)

    def clock(self, slots: Slots | None) -> Parameters:
        return self.plant.clock(slots)

    def close(self) -> None:
        if self.runner:
            self.runner.close()

    @property
    def arguments(self) -> Collection[str]:
        """The full names of its parts' arguments."""
        return self.definition.expected.keys()

    @property
    def root(self) -> str:
        return self.tables.mqtt.root(self.name)

    def true_front(self, definition: Definition, parameters: Parameters) -> Matrix | None:
        """Known for a benchmark, as long as nothing has been added to it or redefined."""
        tables = self.tables
        untouched = definition is self.definition and not (tables.objectives or tables.constraints)
        if untouched and "t" in parameters and tables.model and tables.model.benchmark:
            return BENCHMARKS[tables.model.benchmark].front(float(parameters["t"]))
        return None

    def optimizer(
        self,
        definition: Definition | None = None,
        parameters: Parameters | None = None,
        default_seed: int | None = None,
    ) -> "Optimizer":
        """By default for the file as it stands. `parameters` replace its initial values, and the present clock's."""
        definition, slots = definition or self.definition, self.horizon.at(time.time()) if self.horizon else None
        parameters = {**self.initial, **self.clock(slots), **(parameters or {})}
        if missing := [name for name in definition.parameter_shapes if name not in parameters]:
            raise UserError(f"{self.path}: no value for {', '.join(missing)}; pass it in parameters")
        return self.plant.optimizer(definition, parameters, default_seed)


def read_tables(path: Path, only: Collection[str] = ()) -> tuple[str, ProblemTables]:
    """The problem's name and the file's own tables, without loading a model, a part or a table of data."""
    tables = checked(
        ProblemTables, {key: each for key, each in read_toml(path).items() if key in only or not only}, path
    )
    return _name(path, tables), tables


def load_problem(path: Path | str, edit: Callable[[Document], Document] = dict) -> ProblemFile:
    """`edit` may change the file's TOML before anything is made of it."""
    document = edit(read_toml(path := Path(path)))
    tables, expansion, origins = checked(ProblemTables, document, path), Expansion(document), dict[str, str]()
    try:
        if tables.parts:
            expansion.write_out(path.parent)
            tables = checked(ProblemTables, expansion.document, path)
        constants, origins = read_constants(tables, path.parent)
        tables, stacks = with_meters_by_unit(tables, constants)
        histories, warnings = {}, list[str]()
        for key, table in tables.parameters.items():
            if tables.horizon and (past := read_history(path.parent, key, table, tables.horizon, warnings.append)):
                histories[key] = past
        written = expansion.document, constants, expansion.expected, stacks
        model, named = read_model(tables.model, path.parent), {*expansion.paths, *_named_files(tables, path.parent)}
        return problem_of(Contents(path, tables, *written, histories, warnings, model, named))
    except DefinitionError as error:
        behind = {*names_behind(expansion.document, [error.key]), error.key.partition(".")[2]}
        notes = [origins[name] for name in origins if name in behind and IS_OF_SIZE.search(error.cause)]
        raise UserError(f"{path}: {one_line('; '.join([str(expansion.blamed(error)), *notes]), 2000)}") from None


def _named_files(tables: ProblemTables, folder: Path) -> list[Path]:
    names = [each.file for each in tables.constants.values() if isinstance(each, ConstantTable)]
    names += [each.meter.history for each in tables.parameters.values() if each.meter]
    return [beside(folder, name) for name in (*names, tables.model and tables.model.python.rpartition(":")[0]) if name]


def _name(path: Path, tables: ProblemTables) -> str:
    try:
        return tables.name or topic_level(path.stem)
    except ValueError as error:
        raise UserError(f"{path}: name: set one, because the file's name {error}") from None


def problem_of(contents: Contents) -> ProblemFile:
    """Compiles the problem, and opens no file."""
    path, tables, stacks, constants = contents.path, contents.tables, contents.stacks, dict(contents.constants)
    name, grid = _name(path, tables), tables.horizon
    fleets = {key: _fleet(key, table, constants) for key, table in tables.fleets.items()}
    is_square = grid is not None and grid.steps in {*(each.units for each in fleets.values()), *stacks.values()}
    horizon = Horizon(grid.step, grid.steps, ZoneInfo(grid.timezone), is_square) if grid else None
    declared = {key: variable(f"variables.{key}", table, horizon, constants) for key, table in tables.variables.items()}
    variables = {key: each for key, (each, _) in declared.items()}
    domains = {key: each for key, (_, each) in declared.items()}
    shapes = {
        key: parameter_shape(f"parameters.{key}", table, horizon, constants) for key, table in tables.parameters.items()
    }
    initial, fallbacks = (_given(tables, shapes, key) for key in ("initial", "fallback"))
    for key, table in tables.parameters.items():
        if not isinstance(table.beyond, str):
            table.input.check_range(f"parameters.{key}.beyond", np.array(table.beyond))
        if table.otherwise is not None:
            table.input.check_range(f"parameters.{key}.series.otherwise", np.array(table.otherwise))
    wired, clock = sensors(tables, shapes), dict[str, Vector]()
    if horizon:
        own = {*variables, *constants, *shapes, *tables.derived, *tables.states, *tables.fitted, *stacks}
        constants |= {key: value for key, value in horizon.constants.items() if key not in own}
        clock = {key: value for key, value in horizon.at(time.time()).clock.items() if key not in own}
    names: list[str] = []  # of the model's objectives
    model, runner = None, None
    if tables.model and tables.model.benchmark:
        if variables or shapes["t"]:
            raise DefinitionError("model.benchmark", "a benchmark brings its own variables, and its t is one number")
        problem = BENCHMARKS[tables.model.benchmark].problem(tables.model.size)
        variables, names = {"x": Variable(problem.lower, problem.upper)}, list(problem.objectives)
        model = Model(problem.evaluate, len(names))
    elif tables.model:
        known = {**constants, **tables.fitted, **initial, **clock} if len(initial) == len(shapes) else None
        identity = f"{path.resolve()} with {sorted({*constants, *shapes})}"
        runner, names, variables = load_model(
            tables.model, path.parent, variables, known, identity, contents.model_text
        )
        model = Model(runner, len(names), runner.derive)
        runner.derives = any(table.value is None for table in tables.derived.values())
    objectives = {label: Objective(column) for column, label in enumerate(names)}
    objectives |= {key: table.objective() for key, table in tables.objectives.items()}
    definition = Definition(
        variables,
        objectives,
        {key: constraint_text(each) for key, each in tables.constraints.items()},
        constants,
        shapes | {key: value.shape for key, value in clock.items()},
        model,
        _derived(tables, from_model=runner is not None),
        domains,
        {key: each.priority for key, each in tables.constraints.items() if not isinstance(each, str)},
        _units(tables),
        horizon,
        watched(tables),
        {key for key, table in (tables.variables | tables.derived | tables.states).items() if table.hidden},
        contents.expected,
        [key for key, table in tables.derived.items() if table.topic],
        states={key: table.state() for key, table in tables.states.items()},
        fitted=tables.fitted,
        fleets=fleets,
        untimed={key for key, table in tables.parameters.items() if is_square and table.size != HORIZON},
        stacks=stacks,
        shares={key: each.of for key, each in tables.constraints.items() if not isinstance(each, str) and each.of},
    )
    if definition.is_past_search and (tables.optimizer.algorithm or "adaptive") != "adaptive":
        raise DefinitionError(
            "optimizer.algorithm", "the problem is past the limits of a search, so only a solver can plan it"
        )
    check_watched(definition)
    check_optional(tables, definition)
    check_wiring(tables, name)
    rule = tables.decision.compile(definition)
    if len(tables.start) > tables.optimizer.population:
        raise DefinitionError("start", f"there are {len(tables.start)} solutions; raise optimizer.population to that")
    start = [known_solution(f"start[{k}]", each, definition) for k, each in enumerate(tables.start)]
    outputs = devices(tables, definition)
    parts = definition, initial, rule, outputs, runner, horizon, wired, fallbacks, start
    return ProblemFile(path, name, tables, *parts, contents.histories, contents.warnings, contents.document, contents)


def _fleet(name: str, table: FleetTable, constants: Parameters) -> Fleet:
    if (units := length(f"parts.{name}.count", table.count, constants)) > limits.UNITS:
        raise DefinitionError(f"parts.{name}.count", f"{units:,} is past the limit of {limits.UNITS:,} units")
    return Fleet(units, {f"{name}.{key}": form for key, form in table.arguments.items()})


def _given(tables: ProblemTables, shapes: Mapping[str, Shape], key: str) -> dict[str, Value]:
    """Each parameter's `initial` or `fallback`. A single number stands for every element."""
    found = {}
    for name, table in tables.parameters.items():
        if (value := table.start if key == "initial" else table.fallback) is not None:
            whole = (
                np.broadcast_to(value, shapes[name])
                if value.shape in ((), (*shapes[name][:-1], 1)) and shapes[name]
                else value
            )
            found[name] = table.input.checked(f"parameters.{name}.{key}", whole, shapes[name])
    return found


def _derived(tables: ProblemTables, from_model: bool) -> dict[str, str]:
    for name, table in tables.derived.items():
        if table.value is None and not from_model:
            raise DefinitionError(f"derived.{name}.value", "this is required, unless a Python model returns it")
    return {name: table.value for name, table in tables.derived.items() if table.value is not None}


def _units(tables: ProblemTables) -> dict[str, str]:
    return {
        f"{'derived' if section == 'states' else section}.{name}": unit  # a state is published as a derived value
        for section in ("variables", "constants", "parameters", "derived", "states", "objectives")
        for name, table in getattr(tables, section).items()
        if (unit := getattr(table, "unit", None))
    }
