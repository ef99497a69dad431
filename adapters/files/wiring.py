"""The topics that a problem file ties to sensors and devices, and what it lets events change."""

from collections.abc import Mapping
from math import inf, prod

import numpy as np

from streamdmo import limits
from streamdmo.arrays import Indices
from streamdmo.control.devices import PLACEHOLDER, Device
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition
from streamdmo.model.expressions.terms import Shape, describe
from streamdmo.model.horizon import Horizon, in_first_slot, time_axis
from streamdmo.model.ranges import Domain
from streamdmo.names import unknown

from ..filters import matched_by, unshared
from .device_keys import DeviceKeys
from .parameter_table import ParameterTable
from .tables import METER, SECTIONS, ProblemTables

OWN_TOPICS = ("set", "pareto", "decision", "status", "errors")
WATCHDOG_REPEATS = 2
Sensors = Mapping[str, list[tuple[str, int | None]]]  # by topic filter: parameters, each whole or one element of it


def devices(tables: ProblemTables, definition: Definition) -> dict[str, Device]:
    sources: dict[str, tuple[str, DeviceKeys]] = {name: ("variables", each) for name, each in tables.variables.items()}
    sources |= {name: ("derived", each) for name, each in tables.derived.items()}
    for name, (section, table) in sources.items():
        if name in definition.hidden and table.topic:
            raise DefinitionError(f"{section}.{name}.hidden", "what goes to a device cannot be hidden")
    sources = {name: each for name, each in sources.items() if name not in definition.hidden}
    found, used = dict[str, Device](), set[str]()

    def each_of(name: str) -> list[Device]:
        """For each element of slot 0."""
        section, table = sources[name]
        key, derived = f"{section}.{name}", name if section == "derived" else None
        fallback = table.words[table.fallback] if isinstance(table.fallback, str) else table.fallback
        text = table.decimals, derived, table.scale, table.words, table.payload
        timing = table.deadband, table.min_interval, None if table.enabled is None else f"{key}.enabled"
        elements = _elements(f"{key}.topic", name, table, definition).tolist()
        watchdog = table.watchdog or WATCHDOG_REPEATS * (table.repeat or inf)
        device = Device(0, *text, table.retain, table.repeat, fallback, *timing, {}, watchdog, name)
        actual = None if table.actual is None else f"{key}.actual"
        return [
            device._replace(column=each, actual=actual, tolerance=table.tolerance, within=table.within)
            for each in elements
        ]

    for name, (section, table) in sources.items():
        if not table.topic:
            continue
        own, key = each_of(name), f"{section}.{name}"
        others = {other: each_of(other) for other in _named_in(f"{key}.payload", table, sources)}
        if len(topics := _numbered(table.topic, len(own))) > len(own):
            raise DefinitionError(f"{key}.topic", f"there are {len(topics)} topics for {len(own)} values")
        if (units := definition.units_of(name)) and len(topics) != units:
            cause = f"there are {units} units, so it needs {{index}}, or a list with a topic for each"
            raise DefinitionError(f"{key}.topic", cause)
        _check_sizes(key, definition, len(topics))
        for index, (topic, device) in enumerate(zip(topics, own, strict=False)):
            if topic in found:
                raise DefinitionError(f"{key}.topic", f"{topic!r} already gets another value")
            beside = {other: each[index if len(each) == len(own) else 0] for other, each in others.items()}
            device = device._replace(template=table.payload.replace("{index}", str(index)), others=beside)
            found[topic] = device._replace(number=index if len(topics) > 1 or units else None)
        used |= {name, *others}
    for name, (section, table) in sources.items():
        if name not in used and (needless := table.model_fields_set & {"scale", "words", "fallback"}):
            cause = f"{min(needless)} is for a device, so it needs a topic, or {{{name}}} in a device's payload"
            raise DefinitionError(f"{section}.{name}", cause)
    return found


def _check_sizes(key: str, definition: Definition, topics: int) -> None:
    """Without a horizon, a vector's first element is its slot 0."""
    for kind in ("actual", "enabled"):
        if term := definition.watched_terms.get(f"{key}.{kind}"):
            first = in_first_slot(np.empty(term.shape), definition.horizon)
            fits = first.size == topics or (kind == "enabled" and (first.size == 1 or not definition.horizon))
            if not fits:
                cause = f"in a slot it gives {describe(first.shape)}, but there are {topics} topic(s): one for each"
                raise DefinitionError(f"{key}.{kind}", cause)


def _named_in(key: str, table: DeviceKeys, sources: Mapping[str, tuple[str, DeviceKeys]]) -> list[str]:
    names = [name for name in dict.fromkeys(PLACEHOLDER.findall(table.payload)) if name not in ("", "index")]
    for name in names:
        if name not in sources:
            raise DefinitionError(key, unknown("variable or derived value", name, sources))
        if table.fallback is not None and sources[name][1].fallback is None:
            raise DefinitionError(key, f"the device has a fallback, so {name} needs one too")
    return names


def _elements(key: str, name: str, table: DeviceKeys, definition: Definition) -> Indices:
    horizon = definition.horizon
    if name in definition.variables:
        columns = definition.by_name(np.arange(len(definition.labels), dtype=float))[name].astype(int)
        return _first_steps(key, columns, horizon, definition.domains[name])
    if name not in definition.derived and "{index}" in "".join(table.topic):
        raise DefinitionError(key, "the size of a model's result is not known; list the topics")
    shape = definition.derived_terms[name].shape if name in definition.derived else (len(table.topic) or 1,)
    return _first_steps(key, np.arange(prod(shape)).reshape(shape), horizon, Domain())


def _first_steps(key: str, elements: Indices, horizon: Horizon | None, domain: Domain) -> Indices:
    """Of a matrix over the horizon, the devices get slot 0."""
    if elements.ndim < 2 or (axis := time_axis(elements.shape, horizon, domain)) is None:
        return elements.ravel()
    if (
        horizon
        and not horizon.is_time_first
        and domain.time_axis is None
        and elements.shape[0] == elements.shape[1]
        and elements.size > 1
    ):
        raise DefinitionError(key, "either axis could be time; send a derived value such as m[0] or m[:, 0]")
    return elements[:, 0] if axis else elements[0]


def _numbered(topics: list[str], count: int) -> list[str]:
    if len(topics) == 1 and "{index}" in topics[0]:
        return [topics[0].replace("{index}", str(index)) for index in range(count)]
    return topics


def _topics(table: ParameterTable | DeviceKeys) -> list[str]:
    return [table.topic] if isinstance(table.topic, str) else table.topic or []


def sensors(tables: ProblemTables, shapes: Mapping[str, Shape]) -> Sensors:
    found: dict[str, list[tuple[str, int | None]]] = {}
    for name, table in tables.sensors.items():
        topics, size = _topics(table), prod(shapes.get(name, ()))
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
    suffixes = (*OWN_TOPICS, *(f"set/{key}" for key in tables.parameters))
    own = dict.fromkeys(tables.mqtt.root(name) + suffix for suffix in suffixes)
    for section in ("parameters", "variables", "derived"):
        for key, table in (tables.sensors if section == "parameters" else getattr(tables, section)).items():
            if clash := next((mine for each in _topics(table) for mine in matched_by(unshared(each), own)), None):
                raise DefinitionError(f"{section}.{key}.topic", f"this takes in the daemon's own topic {clash}")
    if kept := [key for key in tables.parameters if key.endswith(METER)]:
        raise DefinitionError(f"parameters.{kept[0]}", "this name is kept for a parameter's own meter; choose another")
    known = {"parameters": list(tables.parameters), "bounds": list(tables.variables)}
    for entry in tables.events.allow:
        section, _, key = entry.partition(".")
        if section not in SECTIONS:
            raise DefinitionError("events.allow", unknown("section", section, SECTIONS))
        if key and section in known and key not in known[section]:
            raise DefinitionError("events.allow", unknown("name", key, known[section]))
