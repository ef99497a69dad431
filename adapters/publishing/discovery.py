"""The daemon as one device in Home Assistant, by its MQTT discovery: a retained message for each entity."""

import json
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from streamdmo import __version__
from streamdmo.control.availability import WORDS, losable
from streamdmo.control.inputs import Environment
from streamdmo.control.journal import realization_of
from streamdmo.control.state import State
from streamdmo.model.definition import Definition, labels_of
from streamdmo.model.expressions.terms import Shape
from streamdmo.model.fleets import split_label

from ..encoding import encode
from ..files.decision_table import KEYS
from ..files.problem_file import ProblemFile
from ..intake.weights import WEIGHTS, slug

PREFIX = "homeassistant"
MOST_ELEMENTS, MOST_ENTITIES = 16, 200  # of one vector that is not in time, and in all
MOST_DEVICES, AVAILABLE = 30, "available"  # that get entities for their standing; and the word when all is well
MOST_WEIGHT = 10.0  # where a control's range ends, unless a weight is beyond it
MOST_POINTS = 400  # of a plan: at 40 bytes each they fit the 16,384 of attributes that Home Assistant records
Entity = tuple[str, str, dict[str, Any]]  # its platform, its key and its own settings


class Discovery:
    """`announced` is saved, so that an entity is withdrawn even if it left the file while the daemon was stopped."""

    def __init__(self, file: ProblemFile, announced: set[str], save: Callable[[], object]) -> None:
        self._file, self._announced, self._save = file, announced, save
        tables = file.tables.variables | file.tables.derived
        devices = [name for name, table in tables.items() if table.topic] or list(tables)
        self._devices = [name for name in devices if not _is_crowd(file.definition, name)]  # which get a plan
        self._node = slug("_".join(file.root.split("/")[:-1]))
        # Not the decision's own topic, since Home Assistant records every plan that it is handed.
        self._plans_topic = self._topic("sensor", "plans", "attributes")
        self.has_plans = bool(file.tables.mqtt.discovery and file.horizon)
        self._made_for: object = None
        self._wanted: dict[str, bytes] = {}

    def configs(self, environment: Environment) -> dict[str, bytes]:
        """By topic. An empty one withdraws its entity."""
        if self._file.tables.mqtt.discovery and self._made_for != (now := (environment.definition, environment.rule)):
            self._made_for, self._wanted = now, dict(islice(self._described(environment), MOST_ENTITIES))
            self._announced.update(self._wanted, [self._plans_topic] * self.has_plans)
            self._save()
        in_use = {self._plans_topic} if self.has_plans else set()
        return dict.fromkeys(self._announced - in_use, b"") | self._wanted

    def plans(self, decision: Mapping[str, Any]) -> dict[str, bytes]:
        """Gives the message that the attribute `plan` is read from, by its topic."""
        own = {
            section: {name: each for name, each in decision[section].items() if name in self._devices}
            for section in ("variables", "derived")
        }
        horizon = decision["horizon"] and {key: decision["horizon"][key] for key in ("start", "step")}
        return {self._plans_topic: encode({"horizon": horizon, **own})}

    def _topic(self, platform: str, key: str, kind: str) -> str:
        prefix = self._file.tables.mqtt.discovery
        return f"{PREFIX if prefix is True else prefix}/{platform}/{self._node}/{key}/{kind}"

    def withdrawn(self, topic: str) -> None:
        if topic not in self._wanted:
            self._announced.discard(topic)
            self._save()

    def _described(self, environment: Environment) -> Iterator[tuple[str, bytes]]:
        file, node = self._file, self._node
        shared = {
            "device": {"identifiers": [node], "name": file.name, "model": "streamdmo", "sw_version": __version__},
            "origin": {"name": "streamdmo", "sw_version": __version__},
            "state_topic": file.root + "decision",
            "availability_topic": file.root + "status",
            "availability_template": _available_in(*(each for each in State if each is not State.OFFLINE)),
        }
        entities = [self._state(), *self._weights(environment), *_savings(environment), *self._standings(environment)]
        entities += self._values(environment)
        for platform, key, own in entities:
            yield self._topic(platform, key, "config"), encode(shared | {"unique_id": f"{node}_{key}"} | own)

    def _state(self) -> Entity:
        own = {
            "name": "state",
            "device_class": "enum",
            "options": list(State),
            "state_topic": self._file.root + "status",
            "value_template": "{{ value_json.state }}",
            "json_attributes_topic": self._file.root + "status",
            "json_attributes_template": "{{ {'reason': value_json.reason} | tojson }}",
        }
        return "sensor", "state", own

    def _standings(self, environment: Environment) -> Iterator[Entity]:
        plant, definition = self._file.plant, environment.definition
        for name in (each for each in definition.fleets if _is_crowd(definition, each)):
            out = f"(' ' ~ value_json.unavailable | join(' ')).count({_literal(f' {name}[')})"
            value = f"{definition.fleets[name].units} if {_literal(name)} in value_json.unavailable else {out}"
            own = _measurement(f"{name} unavailable", value, None) | {"suggested_display_precision": 0}
            yield "sensor", f"unavailable_{slug(name)}", own | {"state_topic": self._file.root + "status"}
        for name in islice((each for each in losable(plant) if not _is_crowd(definition, each)), MOST_DEVICES):
            own = {"name": f"{name} status", "device_class": "enum", "options": [AVAILABLE, *WORDS]}
            value = f"{{{{ value_json.unavailable.get({_literal(name)}, '{AVAILABLE}') }}}}"
            yield (
                "sensor",
                f"status_{slug(name)}",
                own | {"state_topic": self._file.root + "status", "value_template": value},
            )
        read = (each for each in plant.devices.values() if each.actual and not _is_crowd(definition, each.name))
        for device in islice(read, MOST_DEVICES):
            unit = device.unit(environment.definition) or None
            for side in ("setpoint", "actual"):
                value = f"value_json.read_back.get({_literal(device.name)}, {{}}).get('{side}')"
                yield "sensor", f"{side}_{slug(device.name)}", _measurement(f"{device.name} {side}", value, unit)

    def _weights(self, environment: Environment) -> Iterator[Entity]:
        keys = ["weights"] if "weights" in KEYS[environment.rule.kind] else ["weights", "rule"]
        if not self._file.tables.events.allows("decision", *keys):
            return
        for name in environment.definition.objectives:
            own = {
                "name": f"weight of {name}",
                "command_topic": f"{self._file.root}set/{WEIGHTS}{slug(name)}",
                "qos": 1,
                "value_template": f"{{{{ value_json.weights.get({_literal(name)}) }}}}",
                "min": 0,
                "max": max(MOST_WEIGHT, float(environment.rule.weights.max())),
                "step": 0.1,
            }
            yield "number", f"weight_{slug(name)}", own

    def _values(self, environment: Environment) -> Iterator[Entity]:
        definition = environment.definition
        from_model = {name: None for name, table in self._file.tables.derived.items() if table.value is None}
        shapes: dict[str, dict[str, Shape | None]] = {
            "objectives": dict.fromkeys(definition.objectives, ()),
            "variables": {
                name: each.lower.shape for name, each in definition.variables.items() if name not in definition.hidden
            },
            "derived": {**{name: term.shape for name, term in definition.shown_terms.items()}, **from_model},
        }
        for section, named in shapes.items():
            for name, shape in named.items():
                whole, unit = f"value_json.{section}[{_literal(name)}]", definition.units.get(f"{section}.{name}")
                timed = definition.time_axis(name, shape or ())
                is_known = f"{_literal(name)} in value_json.{section}"
                steps = list(_first_steps(name, whole, shape, timed))
                if _is_crowd(definition, name):
                    total = f"{name} total", f"{whole}{'' if timed is None else '[0]'} | sum", None
                    steps = [total] if definition.adds_up(name) else []
                for label, value, series in steps:
                    own = _measurement(label, f"{value} if {is_known} else none", unit)
                    own["availability_template"] = _available_in(*(each for each in State if each.is_current))
                    if series and name in self._devices:
                        own["json_attributes_topic"] = self._plans_topic
                        own["json_attributes_template"] = _plan(series, is_known)
                    yield "sensor", f"{section}_{slug(label)}", own


def _is_crowd(definition: Definition, name: str) -> bool:
    """Tells whether it is, or is of, a fleet with too many units for an entity each."""
    return (definition.units_of(split_label(name)[0] + ".") or 0) > MOST_ELEMENTS


def _savings(environment: Environment) -> Iterator[Entity]:
    for name in realization_of(environment.definition).terms:
        unit = environment.definition.units.get(f"objectives.{name}")
        for period, words in (("today", "today"), ("month", "this month")):
            value = f"value_json.saved.get({_literal(name)}, {{}}).get('{period}')"
            yield "sensor", f"saved_{period}_{slug(name)}", _measurement(f"{name} saved {words}", value, unit)


def _measurement(name: str, value: str, unit: str | None) -> dict[str, Any]:
    own = {"name": name, "state_class": "measurement", "suggested_display_precision": 2}
    return own | {"value_template": f"{{{{ {value} }}}}"} | ({"unit_of_measurement": unit} if unit else {})


def _first_steps(
    name: str, whole: str, shape: Shape | None, timed: int | None
) -> Iterator[tuple[str, str, str | None]]:
    """Labels, and the template's expressions for each: its slot 0, and all its slots if it runs along the horizon."""
    if shape is None:
        yield name, f"({whole}[0] if {whole} is iterable else {whole})", None
        return
    rest = tuple(size for axis, size in enumerate(shape) if axis != timed)
    count = np.prod(rest, dtype=int) if np.prod(rest) <= MOST_ELEMENTS else 1
    for label, index in islice(zip(labels_of(name, rest), np.ndindex(rest), strict=True), count):
        full = index if timed is None else (*index[:timed], 0, *index[timed:])
        is_column = index and timed == 0
        by_slot = f"{whole} | map(attribute={index[0]}) | list" if is_column else _indexed(whole, index)
        yield label, _indexed(whole, full), None if timed is None else by_slot


def _indexed(whole: str, index: tuple[int, ...]) -> str:
    return whole + "".join(f"[{k}]" for k in index)


def _plan(series: str, is_known: str) -> str:
    """The template of the attribute `plan`: each slot's start in Unix milliseconds and its value, for a chart."""
    time = "(as_timestamp(value_json.horizon.start) + loop.index0 * value_json.horizon.step) | int * 1000"
    point = f"[{{{{ {time} }}}},{{{{ '%.6g' % value if value is number else 'null' }}}}]"
    points = f"{{% for value in ({series})[:{MOST_POINTS}] %}}{point}{{{{ '' if loop.last else ',' }}}}{{% endfor %}}"
    return f'{{"plan":[{{% if {is_known} %}}{points}{{% endif %}}]}}'


def _available_in(*states: State) -> str:
    return f"{{{{ 'online' if value_json.state in {list(map(str, states))} else 'offline' }}}}"


def _literal(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)
