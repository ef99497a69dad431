"""The topics that a problem file ties to sensors and devices, and what it lets events change."""

from collections.abc import Mapping
from math import prod

import numpy as np
from paho.mqtt.client import topic_matches_sub

from streamdmo import limits
from streamdmo.arrays import Indices
from streamdmo.control.device import Device
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition
from streamdmo.model.expressions.terms import Shape
from streamdmo.model.horizon import Horizon, time_axis
from streamdmo.model.ranges import Domain
from streamdmo.names import unknown

from ..filters import unshared
from .tables import SECTIONS, DeviceKeys, ProblemTables

OWN_TOPICS = ("set", "pareto", "decision", "status", "errors")
Sensors = Mapping[str, list[tuple[str, int | None]]]  # by topic filter: parameters, each whole or one element of it


def devices(tables: ProblemTables, definition: Definition, horizon: Horizon | None = None) -> dict[str, Device]:
    columns, found = definition.by_name(np.arange(len(definition.labels), dtype=float)), dict[str, Device]()
    for name, variable in tables.variables.items():
        if variable.topic:
            key = f"variables.{name}.topic"
            elements = _first_steps(key, columns[name].astype(int), horizon, definition.domains[name])
            _add_devices(found, key, variable, elements, None)
    for name, table in tables.derived.items():
        if table.topic:
            key = f"derived.{name}.topic"
            if name not in definition.derived and "{index}" in "".join(table.topic):
                raise DefinitionError(key, "the size of a model's result is not known; list the topics")
            shape = definition.derived_terms[name].shape if name in definition.derived else (len(table.topic),)
            elements = _first_steps(key, np.arange(prod(shape)).reshape(shape), horizon, Domain())
            _add_devices(found, key, table, elements, name)
    return found


def _first_steps(key: str, elements: Indices, horizon: Horizon | None, domain: Domain) -> Indices:
    """Of a matrix over the horizon, the devices get slot 0."""
    if elements.ndim < 2 or (axis := time_axis(elements.shape, horizon, domain)) is None:
        return elements.ravel()
    if domain.time_axis is None and elements.shape[0] == elements.shape[1] and elements.size > 1:
        raise DefinitionError(key, "either axis could be time; send a derived value such as m[0] or m[:, 0]")
    return elements[:, 0] if axis else elements[0]


def _add_devices(found: dict[str, Device], key: str, table: DeviceKeys, own: Indices, derived: str | None) -> None:
    topics = _numbered(table.topic, len(own))
    if len(topics) > len(own):
        raise DefinitionError(key, f"there are {len(topics)} topics for {len(own)} values")
    fallback = table.words[table.fallback] if isinstance(table.fallback, str) else table.fallback
    for index, (topic, column) in enumerate(zip(topics, own.tolist(), strict=False)):
        if topic in found:
            raise DefinitionError(key, f"{topic!r} already gets another value")
        text = table.scale, table.words, table.payload.replace("{index}", str(index))
        found[topic] = Device(column, table.decimals, derived, *text, table.retain, table.repeat, fallback)


def _numbered(topics: list[str], count: int) -> list[str]:
    if len(topics) == 1 and "{index}" in topics[0]:
        return [topics[0].replace("{index}", str(index)) for index in range(count)]
    return topics


def sensors(tables: ProblemTables, shapes: Mapping[str, Shape]) -> Sensors:
    found: dict[str, list[tuple[str, int | None]]] = {}
    for name, table in tables.parameters.items():
        topics, size = [table.topic] if isinstance(table.topic, str) else table.topic or [], prod(shapes[name])
        if table.by_element and size > limits.ELEMENT_TOPICS:
            cause = f"{size:,} elements are past the limit of {limits.ELEMENT_TOPICS:,} topics; send them as one list"
            raise DefinitionError(f"parameters.{name}.topic", cause)
        if table.by_element and len(topics := _numbered(topics, size)) != size:
            raise DefinitionError(f"parameters.{name}.topic", f"there are {len(topics)} topics for {size} values")
        if len({*topics}) < len(topics):
            raise DefinitionError(f"parameters.{name}.topic", "each element needs a topic of its own")
        for index, topic in enumerate(topics):
            found.setdefault(topic, []).append((name, index if table.by_element else None))
    return found


def check_wiring(tables: ProblemTables, name: str) -> None:
    own = [tables.mqtt.root(name) + topic for topic in (*OWN_TOPICS, *(f"set/{key}" for key in tables.parameters))]
    for section in ("parameters", "variables", "derived"):
        for key, table in getattr(tables, section).items():
            topics = [table.topic] if isinstance(table.topic, str) else table.topic or []
            if clash := next(
                (mine for mine in own for each in topics if topic_matches_sub(unshared(each), mine)), None
            ):
                raise DefinitionError(f"{section}.{key}.topic", f"this takes in the daemon's own topic {clash}")
    known = {"parameters": list(tables.parameters), "bounds": list(tables.variables)}
    for entry in tables.events.allow:
        section, _, key = entry.partition(".")
        if section not in SECTIONS:
            raise DefinitionError("events.allow", unknown("section", section, SECTIONS))
        if key and section in known and key not in known[section]:
            raise DefinitionError("events.allow", unknown("name", key, known[section]))
