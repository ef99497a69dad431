"""The topics that a problem file ties to sensors and devices, and what it lets events change."""

from typing import NamedTuple

import numpy as np
from paho.mqtt.client import topic_matches_sub

from streamdmo.arrays import Vector
from streamdmo.definition import Definition, DefinitionError
from streamdmo.names import unknown

from ..filters import unshared
from .tables import SECTIONS, ProblemTables

OWN_TOPICS = ("set", "pareto", "decision", "status", "errors")


class Device(NamedTuple):
    column: int
    decimals: int | None

    def payload(self, x: Vector, definition: Definition) -> bytes:
        """A bare number with no exponent, which firmware often cannot read. Rounding never takes it out of bounds."""
        value, (lower, upper) = x[self.column], definition.bounds[:, self.column]
        if self.decimals is not None:
            near = [round(value + side * 10.0**-self.decimals, self.decimals) for side in (0, -1, 1)]
            value = next((each for each in near if lower <= each <= upper), value)
        return np.format_float_positional(value + 0.0, trim="-").encode()


def devices(tables: ProblemTables, definition: Definition) -> dict[str, Device]:
    found: dict[str, Device] = {}
    columns = definition.by_name(np.arange(len(definition.labels), dtype=float))
    for name, table in tables.variables.items():
        key, own, topics = f"variables.{name}.topic", np.atleast_1d(columns[name]), table.topic
        if len(topics) == 1 and "{index}" in topics[0]:
            topics = [topics[0].replace("{index}", str(index)) for index in range(len(own))]
        if len(topics) > len(own):
            raise DefinitionError(key, f"there are {len(topics)} topics for {len(own)} values")
        for topic, column in zip(topics, own, strict=False):
            if topic in found:
                raise DefinitionError(key, f"{topic!r} already gets another value")
            found[topic] = Device(int(column), table.decimals)
    return found


def check_wiring(tables: ProblemTables, name: str) -> None:
    own = [tables.mqtt.root(name) + topic for topic in (*OWN_TOPICS, *(f"set/{key}" for key in tables.parameters))]
    inputs = {f"parameters.{key}.topic": [table.topic] for key, table in tables.parameters.items() if table.topic}
    for key, topics in (
        inputs | {f"variables.{key}.topic": table.topic for key, table in tables.variables.items()}
    ).items():
        if clash := next((mine for mine in own for topic in topics if topic_matches_sub(unshared(topic), mine)), None):
            raise DefinitionError(key, f"this takes in the daemon's own topic {clash}")
    known = {"parameters": list(tables.parameters), "bounds": list(tables.variables)}
    for entry in tables.events.allow:
        section, _, key = entry.partition(".")
        if section not in SECTIONS:
            raise DefinitionError("events.allow", unknown("section", section, SECTIONS))
        if key and section in known and key not in known[section]:
            raise DefinitionError("events.allow", unknown("name", key, known[section]))
