"""The `set` event: its form, and what it does to an environment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, TypeVar

import numpy as np
import orjson
from pydantic import Field, PlainValidator, ValidationError, WithJsonSchema

from streamdmo import limits
from streamdmo.control.inputs import Environment, Plant, with_values
from streamdmo.model.checks import DefinitionError, check_work
from streamdmo.model.definition import Definition
from streamdmo.model.expressions.terms import describe
from streamdmo.model.ranges import Domain
from streamdmo.names import unknown

from ..errors import explain
from ..fields import (
    Bound,
    Constraint,
    ExpressionTable,
    Numbers,
    ObjectiveTable,
    SoftTable,
    Table,
    Unit,
    constraint_text,
)
from ..files.decision_table import DecisionTable
from ..files.shapes import with_bounds, with_texts
from ..files.tables import SECTIONS
from ..files.watched import check_watched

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
    lower: Bound | None = None
    upper: Bound | None = None


class Derived(ExpressionTable):
    BARE = "value"
    value: str
    unit: Unit = None


class Event(Table):
    """A change to the problem, applied whole or refused whole."""

    id: EventId = None
    parameters: dict[str, Numbers] = Field(default_factory=dict)  # a default would be deep-copied
    bounds: dict[str, Bounds] = Field(default_factory=dict)
    objectives: dict[str, ObjectiveTable | None] = Field(default_factory=dict, description="Null removes one.")
    constraints: dict[str, Constraint | None] = Field(default_factory=dict, description="Null removes one.")
    derived: dict[str, Derived | None] = Field(default_factory=dict, description="Null removes one.")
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
    if fixed := document.keys() & {"constants", "parts"}:
        raise Refusal(f"{min(fixed)}: these are the file's, as they may name other files; use a parameter", event_id)
    if sum(len(part) for part in document.values() if isinstance(part, dict)) > limits.EVENT_KEYS:
        raise Refusal(f"the event is past the limit of {limits.EVENT_KEYS:,} keys", event_id)
    try:
        return Event.model_validate(document)
    except ValidationError as error:
        raise Refusal(explain(error, Event), event_id) from None


def apply_event(event: Event, old: Environment, decision: DecisionTable, now: float, wall: float) -> Environment:
    """`decision` is the table of the rule before it."""
    try:
        new = with_values(old, event.parameters, now, wall)
        definition = _redefined(event, old.definition, list(old.plant.definition.objectives))
        if definition is not old.definition:
            _check_devices(old.plant, definition)
            if not old.plant.definition.is_past_search:
                check_work(definition.formulas, is_searched=True)
            check_watched(definition)
        new = new.but(definition=definition, event_id=event.id)
        updated = decision.updated(event.decision) if event.decision else decision
        redirected = definition is not old.definition and _directions(definition) != _directions(old.definition)
        if redirected or (event.decision and updated != decision):
            new = new.but(rule=updated.compile(definition))
    except DefinitionError as error:
        raise Refusal(error, event.id) from None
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
    verdicts = []
    for value in STAND_INS if missing else STAND_INS[:1]:
        stand_ins = {name: np.full(definition.parameter_shapes[name], value) for name in missing}
        verdicts.append(set(definition.never_finite({**environment.parameters, **stand_ins})))
    return set.intersection(*verdicts)


def _check_devices(plant: Plant, definition: Definition) -> None:
    """A derived value that drives a device keeps its shape."""
    sent = [(topic, each) for topic, device in plant.devices.items() for each in (device, *device.others.values())]
    for topic, device in sent:
        before, now = (each.derived_terms.get(device.derived or "") for each in (plant.definition, definition))
        if before and not (now and now.shape == before.shape):
            raise DefinitionError(
                f"derived.{device.derived}", f"it drives {topic}, so it must stay {describe(before.shape)}"
            )


def _directions(definition: Definition) -> list[tuple[str, bool]]:
    return [(name, objective.maximize) for name, objective in definition.objectives.items()]


def _redefined(event: Event, old: Definition, in_file: list[str]) -> Definition:
    """The same object if the event restates what is already so, which spares the search a reaction."""
    if not (event.bounds or event.objectives or event.constraints or event.derived):
        return old
    variables, domains, moved = dict(old.variables), dict(old.domains), False
    for name, bounds in event.bounds.items():
        if name not in variables:
            raise DefinitionError("bounds", unknown("variable", name, variables))
        (lower, upper, integer), domain = variables[name], domains.get(name, Domain())
        ends = {"lower": domain.lower or lower, "upper": domain.upper or upper}
        ends |= {end: value for end, value in bounds if value is not None}
        variables[name] = with_bounds(f"bounds.{name}", lower.shape, ends, integer)
        domains[name] = with_texts(domain, ends)
        moved |= bool((variables[name].lower != lower).any() or (variables[name].upper != upper).any())
        moved |= (domains[name].lower, domains[name].upper) != (domain.lower, domain.upper)
    given = {name: table.objective() if table else None for name, table in event.objectives.items()}
    objectives = _merged("objective", old.objectives, given)
    in_order_of_file = {name: objectives[name] for name in in_file if name in objectives}
    units = {
        f"{section}.{name}": table.unit
        for section in ("objectives", "derived")
        for name, table in getattr(event, section).items()
        if table and table.unit
    }
    texts = {name: None if each is None else constraint_text(each) for name, each in event.constraints.items()}
    softs = {name: each.priority for name, each in event.constraints.items() if isinstance(each, SoftTable)}
    shares = {name: each.of for name, each in event.constraints.items() if isinstance(each, SoftTable) and each.of}
    derived = {name: each.value if each else None for name, each in event.derived.items()}
    parts: dict[str, Any] = {
        "objectives": in_order_of_file | objectives,
        "constraints": _merged("constraint", old.constraints, texts),
        "priorities": {name: level for name, level in old.priorities.items() if name not in texts} | softs,
        "shares": {name: text for name, text in old.shares.items() if name not in texts} | shares,
        "derived": _merged("derived value", old.derived, derived),
        "units": {**old.units, **units},
    }
    if not moved and all(part == getattr(old, key) for key, part in parts.items()):
        return old
    return replace(old, variables=variables, domains=domains, **parts)


def _merged(kind: str, present: Mapping[str, Item], changes: Mapping[str, Item | None]) -> dict[str, Item]:
    for name, item in changes.items():
        if item is None and name not in present:
            raise DefinitionError(f"{kind}s", f"cannot remove {unknown(kind, name, present)}")
    return {name: item for name, item in {**present, **changes}.items() if item is not None}
