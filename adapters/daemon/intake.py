"""Turns incoming messages into environments. It is handed the time, and touches nothing."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from paho.mqtt.client import topic_matches_sub

from streamdmo import limits
from streamdmo.arrays import Array, Value
from streamdmo.names import unknown

from ..files.problem_file import ProblemFile, checked_value
from ..files.tables import ParameterTable
from ..filters import unshared
from ..readings import read_payload
from .budget import Budget
from .environment import Environment
from .events import Event, Refusal, apply_event, parse_event, spoiled
from .history import History, digest

Outcome: TypeAlias = str | Refusal  # a result that is counted, or why something was refused
BARE = ParameterTable()  # reads a payload with no path and no decimal comma


class Intake:
    def __init__(self, file: ProblemFile, now: float) -> None:
        self._file, self._tables, self._set = file, file.tables.parameters, file.root + "set"
        self._sensors: dict[str, list[str]] = {}
        for name, table in self._tables.items():
            if table.topic:
                self._sensors.setdefault(unshared(table.topic), []).append(name)
        self._wildcards = [topic for topic in self._sensors if "+" in topic or "#" in topic]
        self._budget = Budget(file.tables.events.max_rate, max(file.tables.events.max_rate, 1))
        self.environment, self.history = Environment.initial(file, now), History()
        self.history.filters = {*self.topics}
        self.away_since = now  # the earliest that a backlog can have been sent

    @property
    def topics(self) -> list[str]:
        return [self._set, self._set + "/+", *dict.fromkeys(each.topic for each in self._tables.values() if each.topic)]

    def receive(
        self, topic: str, payload: bytes, retained: bool, now: float, sent: float | None = None
    ) -> list[Outcome]:
        """What became of a message, for each thing that it was meant for. `sent` dates one that may have waited."""
        sent, is_reading = now if sent is None else sent, self._is_a_sensors(topic)
        try:
            if not self._budget.spend(now):
                raise Refusal(f"past the limit of {self._file.tables.events.max_rate:g} messages a second (max_rate)")
            if not self.history.is_news(topic, digest(topic, payload), retained, is_reading):
                return ["duplicate"]  # and no sign of life either
            if len(payload) > limits.PAYLOAD_BYTES:
                raise Refusal(f"the payload is past the limit of {limits.PAYLOAD_BYTES:,} bytes")
            if topic == self._set or topic.startswith(self._set + "/"):
                return [self._command(topic, payload, retained and not is_reading, sent)]
        except Refusal as refusal:
            return [refusal]
        return self._sensor_message(topic, payload, retained, sent)

    def take_readings(self, readings: Mapping[str, Array | None], now: float) -> list[Outcome]:
        """Raw readings that came together. They make one change, though each stands or falls alone."""
        old, outcomes = self.environment, list[Outcome]()
        values, heard = dict[str, Value](), dict(old.heard)
        for name, reading in readings.items():
            if reading is None:
                outcomes.append("missing")
                continue
            try:
                value = self._calibrated(name, reading)
            except Refusal as refusal:
                outcomes.append(refusal)
                continue
            heard[name] = max(now, heard.get(name, now))
            if self._is_news(name, value):
                values[name] = value
            outcomes.append("applied" if name in values else "ignored")
        new = replace(old, parameters={**old.parameters, **values}, heard=heard, revision=old.revision + bool(values))
        if values and (cause := spoiled(old, new)):
            spoiler = Refusal(f"parameters.{', '.join(values)}: {cause}")
            return [spoiler if outcome == "applied" else outcome for outcome in outcomes]
        self.history.changes.setdefault("parameters", {}).update(values)
        if heard != old.heard or values:
            self.environment = new
        return outcomes

    def link_lost(self, now: float) -> None:
        self.away_since = now
        self.history.connection_lost()

    def apply(self, event: Event, now: float) -> None:
        self.environment = apply_event(event, self.environment, self._file, now)
        self.history.note(event, self.environment, self._file.definition)

    def _is_a_sensors(self, topic: str) -> bool:
        """`set/NAME` is a sensor's topic for a parameter that has no other."""
        if not topic.startswith(self._set + "/"):
            return topic != self._set
        table = self._tables.get(topic[len(self._set) + 1 :])
        return table is not None and not table.topic

    def _command(self, topic: str, payload: bytes, retained: bool, now: float) -> Outcome:
        if not payload:  # how a retained message is cleared
            return "missing"
        event = parse_event(payload) if topic == self._set else self._bare(topic[len(self._set) + 1 :], payload)
        if event is None:
            return "missing"
        if self.history.has_applied(event):
            return "duplicate"
        allowed = self._file.tables.events.allow
        for section, name in event.targets():
            if section not in allowed and f"{section}.{name}" not in allowed:
                raise Refusal(f"{section}.{name[:60]}: [events] allow does not let events change this", event.id)
        if retained and self.history.could_undo(event):
            raise Refusal("this retained event may be older than events that set the same keys", event.id)
        self.apply(event, now)
        if not retained:
            self.history.note_live(event.targets())
        return "applied"

    def _bare(self, name: str, payload: bytes) -> Event | None:
        """The value on `set/NAME`. For a parameter without a topic of its own, that is its sensor's topic too."""
        if name not in self._tables:
            raise Refusal(unknown("parameter", name, self._tables))
        table = self._tables[name]
        reading = self._read(name, payload, BARE if table.topic else table)
        if reading is None:
            if table.topic or not (table.path or table.max_age):
                raise Refusal(f"parameters.{name}: expected a number, but the payload says that there is none")
            return None
        if not table.topic:
            value = self._calibrated(name, reading)
            reading = np.asarray(value if self._is_news(name, value) else self.environment.parameters[name])
        return Event.model_construct(parameters={name: reading})

    def _sensor_message(self, topic: str, payload: bytes, retained: bool, now: float) -> list[Outcome]:
        filters = {topic, *(each for each in self._wildcards if topic_matches_sub(each, topic))}
        readings, outcomes = {}, list[Outcome]()
        for name in (name for each in filters for name in self._sensors.get(each, ())):
            try:
                readings[name] = self._read(name, payload, self._tables[name])
            except Refusal as refusal:
                outcomes.append(refusal)
        if not retained:
            self.history.note_live(("parameters", name) for name, value in readings.items() if value is not None)
        return outcomes + self.take_readings(readings, now) or ["ignored"]

    def _read(self, name: str, payload: bytes, table: ParameterTable) -> Array | None:
        try:
            return read_payload(payload, table.path, table.decimal_comma, table.spelling)
        except ValueError as error:
            raise Refusal(f"parameters.{name}: {error}") from None

    def _calibrated(self, name: str, reading: Array) -> Value:
        table, shape = self._tables[name], self._file.definition.parameter_shapes[name]
        try:
            with np.errstate(all="ignore"):
                return checked_value(
                    f"parameters.{name}", np.asarray(reading * table.scale + table.offset), shape, table
                )
        except ValueError as error:
            raise Refusal(error) from None

    def _is_news(self, name: str, value: Value) -> bool:
        """The deadband is measured from the value in use, so that a slow drift gets through in the end."""
        if name not in self.environment.parameters:
            return True
        difference = float(np.abs(np.subtract(value, self.environment.parameters[name])).max())
        return difference > 0 and difference >= self._tables[name].deadband
