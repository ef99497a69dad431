"""The `set` event: its form, and what it does to an environment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, TypeVar

import numpy as np
import orjson
from pydantic import Field, PlainValidator, ValidationError, WithJsonSchema

from streamdmo import limits
from streamdmo.arrays import Value
from streamdmo.definition import Definition, DefinitionError
from streamdmo.names import unknown

from ..errors import explain
from ..fields import Numbers, ObjectiveTable, Table
from ..files.decision_table import DecisionTable
from ..files.problem_file import ProblemFile, checked_value, with_bounds
from ..files.tables import SECTIONS
from .environment import Environment

Item = TypeVar("Item")
MODERATE = 1e15
STAND_INS = (0.7, -0.7, 1e6)  # for an input that has no value yet


class Refusal(ValueError):
    """Why a message changes nothing."""

    def __init__(self, cause: object, event_id: str | int | None = None) -> None:
        super().__init__(str(cause))
        self.event_id = event_id


def is_event_id(given: Any) -> bool:
    return type(given) in (str, int) and len(str(given)) <= limits.NAME_LENGTH


def checked_event_id(given: Any) -> Any:
    if given is not None and not is_event_id(given):
        raise ValueError(f"expected a whole number, or text within the limit of {limits.NAME_LENGTH} characters")
    return given


EventId = Annotated[
    str | int | None, PlainValidator(checked_event_id), WithJsonSchema({"type": ["string", "integer", "null"]})
]


class Bounds(Table):
    lower: Numbers | None = None
    upper: Numbers | None = None


class Event(Table):
    """A change to the problem, applied whole or refused whole."""

    id: EventId = None
    parameters: dict[str, Numbers] = {}
    bounds: dict[str, Bounds] = {}
    objectives: dict[str, ObjectiveTable | None] = Field(default={}, description="Null removes one.")
    constraints: dict[str, str | None] = Field(default={}, description="Null removes one.")
    decision: DecisionTable | None = None

    def targets(self) -> list[tuple[str, str]]:
        """What it changes, as sections and names."""
        named = [(section, name) for section in SECTIONS[:-1] for name in getattr(self, section)]
        return named + [("decision", key) for key in (self.decision.model_fields_set if self.decision else ())]


def parse_event(payload: bytes) -> Event:
    try:
        document = orjson.loads(payload.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise Refusal(f"not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise Refusal('expected a JSON object such as {"parameters": {"name": 1}}; bare values go to set/NAME')
    event_id = document["id"] if is_event_id(document.get("id")) else None
    if "model" in document:
        raise Refusal("model: Python code is never accepted over MQTT", event_id)
    if sum(len(part) for part in document.values() if isinstance(part, dict)) > limits.EVENT_KEYS:
        raise Refusal(f"the event is past the limit of {limits.EVENT_KEYS:,} keys", event_id)
    try:
        return Event.model_validate(document)
    except ValidationError as error:
        raise Refusal(explain(error, Event), event_id) from None


def apply_event(event: Event, old: Environment, file: ProblemFile, now: float) -> Environment:
    try:
        parameters = {**old.parameters, **_parameters(event, file)}
        definition = _redefined(event, old.definition, list(file.definition.objectives))
        decision = old.decision.updated(event.decision) if event.decision else old.decision
        same_objectives = _directions(definition) == _directions(old.definition)
        rule = old.rule if same_objectives and decision == old.decision else decision.compile(definition)
    except DefinitionError as error:
        raise Refusal(error, event.id) from None
    heard = {**old.heard, **dict.fromkeys(event.parameters, now)}
    new = Environment(definition, parameters, decision, rule, heard, old.max_ages, event.id, old.revision + 1)
    if cause := spoiled(old, new):
        raise Refusal(cause, event.id)
    return new


def spoiled(old: Environment, new: Environment) -> str | None:
    """Why a change would leave no solution with finite values. What was so before is no reason to refuse it."""
    if new.definition is old.definition:
        changed = [name for name, value in new.parameters.items() if value is not old.parameters.get(name)]
        fragile = new.definition.formulas.fragile
        harmless = all(name not in fragile and np.abs(new.parameters[name]).max() < MODERATE for name in changed)
        if harmless or old.missing:  # while inputs are missing, the fault may lie with one that came earlier
            return None
    if keys := _never_finite(new):
        keys -= _never_finite(old)
    return f"{min(keys)}: this would be infinite or undefined for every solution that was tried" if keys else None


def _never_finite(environment: Environment) -> set[str]:
    definition, missing = environment.definition, environment.missing
    verdicts = (
        definition.never_finite(
            {**environment.parameters, **{name: np.full(definition.parameter_shapes[name], value) for name in missing}}
        )
        for value in (STAND_INS if missing else STAND_INS[:1])
    )
    return set.intersection(*map(set, verdicts))


def _directions(definition: Definition) -> list[tuple[str, bool]]:
    return [(name, objective.maximize) for name, objective in definition.objectives.items()]


def _redefined(event: Event, old: Definition, in_file: list[str]) -> Definition:
    """The same object if the event restates what is already so, which spares the search a reaction."""
    variables, moved = dict(old.variables), False
    for name, bounds in event.bounds.items():
        if name not in variables:
            raise DefinitionError("bounds", unknown("variable", name, variables))
        lower, upper, integer = variables[name]
        ends = {"lower": lower, "upper": upper} | {end: value for end, value in bounds if value is not None}
        variables[name] = with_bounds(f"bounds.{name}", lower.shape, ends, integer)
        moved |= bool((variables[name].lower != lower).any() or (variables[name].upper != upper).any())
    given = {name: table.objective() if table else None for name, table in event.objectives.items()}
    objectives = _merged("objective", old.objectives, given)
    objectives = {name: objectives[name] for name in in_file if name in objectives} | objectives  # the file's order
    constraints = _merged("constraint", old.constraints, event.constraints)
    if not moved and objectives == old.objectives and constraints == old.constraints:
        return old
    return replace(old, variables=variables, objectives=objectives, constraints=constraints)


def _merged(kind: str, present: Mapping[str, Item], changes: Mapping[str, Item | None]) -> dict[str, Item]:
    for name, item in changes.items():
        if item is None and name not in present:
            raise DefinitionError(f"{kind}s", f"cannot remove {unknown(kind, name, present)}")
    return {name: item for name, item in {**present, **changes}.items() if item is not None}


def _parameters(event: Event, file: ProblemFile) -> dict[str, Value]:
    shapes, values = file.definition.parameter_shapes, {}
    for name, value in event.parameters.items():
        if name not in shapes:
            raise DefinitionError("parameters", unknown("parameter", name, shapes))
        values[name] = checked_value(f"parameters.{name}", value, shapes[name], file.tables.parameters[name])
    return values
