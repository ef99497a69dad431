"""Turns incoming messages into environments. It is handed the time, and touches nothing."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from streamdmo import limits
from streamdmo.arrays import Array, Value, Vector
from streamdmo.control.inputs import (
    Environment,
    acting_on,
    after_clock_step,
    as_of,
    check_possible,
    first_environment,
    is_news,
    with_element,
    with_forecast,
    with_reading,
    with_values,
)
from streamdmo.control.token_bucket import TokenBucket
from streamdmo.forecast.meter import Meter
from streamdmo.forecast.timeline import Timeline
from streamdmo.names import name_of, unknown

from ..files.problem_file import ProblemFile
from ..files.tables import METER
from ..filters import Filters, unshared
from ..payloads.readings import Spelling, read_payload
from .events import Event, Refusal, apply_event, parse_event, spoiled
from .history import History, digest
from .inputs import Reader, Reading
from .streams import Streams
from .weights import WEIGHTS, weight_event

CLOCK_STEP = 1.0  # seconds by which the two clocks must part at once to count as a step
STEADY_RETURNS = 3  # in a row, after which a sensor seems to report only on change
Outcome: TypeAlias = str | Refusal  # a result that is counted, or why something was refused


class Intake:
    def __init__(self, file: ProblemFile, now: float, wall: float | None = None, is_simulated: bool = False) -> None:
        """`now` is on a clock that never jumps, and `wall` is Unix time, if that is another.

        If that `is_simulated`, its jumps are time that passes, and not a clock being set.
        """
        self._is_simulated, self._steady_returns = is_simulated, Counter[str]()
        self._last_read: dict[str, Value] = {}
        self._file, self._tables, self._set = file, file.tables.sensors, file.root + "set"
        self.warnings: list[str] = []  # for the caller to take
        self._readers = {name: Reader(file, name, self.warnings.append) for name in self._tables}
        self._sensors: dict[str, list[tuple[str, int | None]]] = {}
        for topic, targets in file.sensors.items():
            self._sensors.setdefault(unshared(topic), []).extend(targets)
        self._filters = Filters(self._sensors)
        self._budget = TokenBucket(file.tables.events.max_rate, max(file.tables.events.max_rate, 1))
        self._now, self._wall, self._decision = now, now if wall is None else wall, file.tables.decision
        self.environment, self.history = first_environment(file.plant, now, self._wall), History()
        self.history.filters = {*self.topics}
        self.latest_wall = self._wall  # the latest time that the clock has shown, also before a restart
        self.away_since = now  # the earliest that a backlog can have been sent
        self._changes, self._readings = Streams(), Streams()  # the second has those too that repeat a value
        self.readings_pause_at = -math.inf

    @property
    def topics(self) -> list[str]:
        weights = [f"{self._set}/{WEIGHTS}+"] if self._file.tables.mqtt.discovery else []
        return [self._set, self._set + "/+", *weights, *self._file.sensors]

    def tick(self, now: float, wall: float) -> None:
        step = wall - self._wall - (now - self._now)
        if abs(step) > CLOCK_STEP and not self._is_simulated:
            # Setting a clock right that was behind brings no time that had not been seen.
            ageing = max(wall - max(self.latest_wall, wall - step), 0)
            self.environment = after_clock_step(self.environment, step, ageing)
        self._now, self._wall, self.latest_wall = now, wall, max(self.latest_wall, wall)
        self.environment = self._timed(self.environment)

    def act_on(self, x: Vector | None) -> None:
        self.environment = acting_on(self.environment, x)

    def receive(
        self, topic: str, payload: bytes, retained: bool, now: float, sent: float | None = None
    ) -> list[Outcome]:
        """What became of a message, for each thing that it was meant for. `sent` dates one that may have waited."""
        live, sent, is_reading = sent is None, now if sent is None else sent, self._is_a_sensors(topic)
        self._now, self._wall = now, self._wall + now - self._now
        try:
            if not self._budget.spend(now):
                raise Refusal(f"past the limit of {self._file.tables.events.max_rate:g} messages a second (max_rate)")
            if not self.history.is_news(topic, digest(topic, payload), retained, is_reading):
                return ["duplicate"]  # and no sign of life either
            if len(payload) > limits.PAYLOAD_BYTES:
                raise Refusal(f"the payload is past the limit of {limits.PAYLOAD_BYTES:,} bytes")
            if topic == self._set or topic.startswith(self._set + "/"):
                name = topic[len(self._set) + 1 :]
                name += METER if is_reading and self._tables[name].meter and not self._tables[name].series else ""
                if is_reading and (name.endswith(METER) or self._tables[name].series or self._tables[name].read):
                    self._check_allowed([("parameters", name.removesuffix(METER))], None)
                    return self._sensor_message([(name, None)], payload, retained, sent, live)
                return [self._command(topic, payload, retained and not is_reading, sent)]
        except Refusal as refusal:
            return [refusal]
        targets = [target for each in self._filters.matching(topic) for target in self._sensors[each]]
        return self._sensor_message(targets, payload, retained, sent, live)

    def take_readings(
        self, readings: Mapping[str, Reading], now: float, live: bool = True, elements: Mapping[str, int] = {}
    ) -> list[Outcome]:
        """Raw readings that came together. They make one change, though each stands or falls alone."""
        old = new = self.environment
        outcomes = list[Outcome]()
        for name, reading in sorted(readings.items(), key=lambda item: item[0].endswith(METER)):  # after its `unless`
            try:
                taken = None if reading is None else self._taken(new, name, reading, now, live, elements.get(name))
            except ValueError as error:
                outcomes.append(Refusal(error))
                continue
            outcomes.append("missing" if taken is None else "applied" if taken.revision > new.revision else "ignored")
            new = taken or new
        if new.revision > old.revision:
            new = new.but(revision=old.revision + 1)
            if cause := spoiled(old, new):
                spoiler = Refusal(f"parameters.{', '.join(readings)}: {cause}")
                return [spoiler if outcome == "applied" else outcome for outcome in outcomes]
        self._note_values(readings, new)
        is_timed_anew = new.forecasts is not old.forecasts or new.meters is not old.meters
        if new.heard != old.heard or new.elements is not old.elements or new.revision > old.revision or is_timed_anew:
            self.environment = new
        return outcomes

    def resume_meters(self, meters: Mapping[str, Meter]) -> None:
        old = self.environment
        heard = {name: self._now for name, meter in meters.items() if meter.has_past or meter.latest}
        heard = {name: time for name, time in heard.items() if not self._tables[name].series}
        new = old.but(meters={**old.meters, **meters}, predictions={}, heard={**old.heard, **heard})
        self.environment = self._timed(new).but(revision=old.revision)

    def link_lost(self, now: float) -> None:
        self.away_since = now
        self.history.connection_lost()

    def apply(self, event: Event, now: float) -> None:
        new = apply_event(event, self.environment, self._decision, now, self._wall)
        self._decision = self._decision.updated(event.decision) if event.decision else self._decision
        self.history.note(event, new, self._file.definition)
        events, readings = new.urgent
        self.environment = self._timed(new).but(revision=new.revision, urgent=(events + 1, readings))

    def _timed(self, environment: Environment) -> Environment:
        return as_of(environment, self._now, self._wall)

    def _taken(
        self, old: Environment, name: str, reading: Array | Timeline | str, now: float, live: bool, element: int | None
    ) -> Environment | None:
        """The environment with one more reading, or None if that gives no value."""
        source, heard = self._readers[name], max(now, old.heard.get(name, now))
        if element is None and (elements := source.by_element(reading)) is not None:
            for place, each in elements.items():
                old = self._taken_element(old, name, each, now, live, place) or old
            return old if elements else None
        if element is not None and not isinstance(reading, Timeline) and old.definition.parameter_shapes[name]:
            return self._taken_element(old, name, reading, now, live, element)
        if self._tables[name].remembers and isinstance(reading, np.ndarray):
            return with_values(old, {name: reading}, now, self._wall)
        if name.endswith(METER) and isinstance(reading, np.ndarray):
            return self._metered(old, name.removesuffix(METER), source, reading, now, live)
        if isinstance(reading, Timeline):
            if old.slots and reading.end <= old.slots.start and old.plant.inputs[name].otherwise is None:
                raise ValueError(f"parameters.{name}: all its records lie in the past")
            new = with_forecast(old, name, source.forecast(reading), self._wall)
        elif isinstance(reading, str):
            new, deadline = old, source.deadline(reading)
            if old.slots:
                hours = np.array(deadline.hours(old.slots, self._wall))
                self._tables[name].input.check_range(f"parameters.{name}", hours)
                new = old.but(deadlines={**old.deadlines, name: deadline})
        else:
            if (value := source.value(reading, element, now if live else None)) is None:
                return self._still_heard(old, name, now) if source.is_waiting(element) else None
            in_use = None if name in old.fallen_back else old.parameters.get(name)
            new = old
            self._note_return(name, value, now, live)
            if is_news(value, in_use, self._tables[name].deadband):
                new = old.but(parameters={**old.parameters, name: value}, revision=old.revision + 1)
                check_possible(old, new, [name])
        return self._timed(new.but(heard={**old.heard, name: heard}))

    def _taken_element(
        self, old: Environment, name: str, reading: Array | str, now: float, live: bool, element: int
    ) -> Environment | None:
        source, table = self._readers[name], self._tables[name]
        index = np.unravel_index(element, old.definition.parameter_shapes[name])
        in_use = old.elements[name].values if name in old.elements else old.parameters.get(name)
        last = np.nan if in_use is None else np.asarray(in_use)[index]
        if isinstance(reading, str):
            deadline = source.deadline(reading)
            hours = np.array(deadline.hours(old.slots, self._wall) if old.slots else 0)
            table.input.check_range(f"parameters.{name}[{element}]", hours)
            new, is_another = with_element(old, name, index, deadline, now), hours != last
        elif (value := source.value(reading, element, now if live else None)) is not None:
            is_another = np.isnan(last) or is_news(value, last, table.deadband)
            new = with_element(old, name, index, value if is_another else last, now)
            check_possible(old, new, [name] if is_another else [])
        elif source.is_waiting(element) and not np.isnan(last):
            new, is_another = with_element(old, name, index, last, now), False
        else:
            return None
        return self._timed(new.but(revision=old.revision + bool(is_another)))

    def _metered(
        self, old: Environment, name: str, source: Reader, reading: Array, sent: float, live: bool
    ) -> Environment | None:
        if (value := source.value(reading, None, sent if live else None)) is None:
            return self._still_heard(old, name, sent) if source.is_waiting() and not self._tables[name].series else None
        self._note_return(name, value, sent, live)
        at, last = self._wall - (self._now - sent), old.meters[name].latest
        new = with_reading(old, name, float(value), at if live or not last else max(at, last.at), source.covered)
        heard = old.heard if self._tables[name].series else {**old.heard, name: max(sent, old.heard.get(name, sent))}
        return self._timed(new.but(heard=heard))

    def _still_heard(self, old: Environment, name: str, now: float) -> Environment | None:
        """A counter that repeats itself is alive, so the rate that it last gave does not age."""
        is_current = name in old.heard and name not in (*old.fallen_back, *old.stale(now))
        return old.but(heard={**old.heard, name: max(now, old.heard[name])}) if is_current else None

    def _note_return(self, name: str, value: Value, now: float, live: bool) -> None:
        """Warns once of a sensor that keeps going stale, only to come back with the value that it had."""
        last, self._last_read[name] = self._last_read.get(name), value
        age, limit = now - self.environment.heard.get(name, now), self._file.plant.max_ages.get(name, np.inf)
        if live and last is not None and age >= limit and self._steady_returns[name] < STEADY_RETURNS:
            self._steady_returns[name] = 0 if is_news(value, last) else self._steady_returns[name] + 1
            if self._steady_returns[name] == STEADY_RETURNS:
                self.warnings.append(
                    f"parameters.{name} keeps going stale and coming back with the same value, so its sensor may "
                    f"report only on change: have it repeat itself, or raise max_age past {age:.0f} s"
                )

    def _note_values(self, names: Iterable[str], new: Environment) -> None:
        """Those that are plain numbers, to be saved."""
        for name in names:
            plain = name not in (*new.forecasts, *new.deadlines, *new.fallen_back, *new.meters, *new.elements)
            if plain and new.parameters.get(name) is not self.environment.parameters.get(name):
                self.history.changes.setdefault("parameters", {})[name] = new.parameters[name]

    def _check_allowed(self, targets: list[tuple[str, str]], event_id: str | int | None) -> None:
        for section, name in targets:
            if not self._file.tables.events.allows(section, name_of(name) if section == "parameters" else name):
                raise Refusal(f"{section}.{name[:60]}: [events] allow does not let events change this", event_id)

    def _is_a_sensors(self, topic: str) -> bool:
        """`set/NAME` is a sensor's topic for a parameter that has no other."""
        if not topic.startswith(self._set + "/"):
            return topic != self._set
        table = self._file.tables.parameters.get(topic[len(self._set) + 1 :])
        return table is not None and not (table.topic or table.of_meter.topic)

    def _command(self, topic: str, payload: bytes, retained: bool, now: float) -> Outcome:
        if not payload:  # how a retained message is cleared
            return "missing"
        event = parse_event(payload) if topic == self._set else self._bare(topic[len(self._set) + 1 :], payload)
        if event is None:
            return "missing"
        if self.history.has_applied(event):
            return "duplicate"
        self._check_allowed(event.targets(), event.id)
        if retained and self.history.could_undo(event):
            raise Refusal("this retained event may be older than events that set the same keys", event.id)
        self.apply(event, now)
        if not retained:
            self.history.note_live(event.targets())
        return "applied"

    def _bare(self, name: str, payload: bytes) -> Event | None:
        """The value on `set/NAME`. For a parameter without a topic of its own, that is its sensor's topic too."""
        if name.startswith(WEIGHTS):
            return weight_event(self.environment, name.removeprefix(WEIGHTS), payload)
        if name not in self._file.tables.parameters and name_of(name) in self._file.tables.parameters:
            reading = self._read(name_of(name), payload, bare=True)
            return None if reading is None else Event.model_construct(parameters={name: reading})
        if name not in self._file.tables.parameters:
            raise Refusal(unknown("parameter", name, self._file.tables.parameters))
        table, source = self._tables[name], self._readers[name]
        has_topic = bool(table.topic or table.meter)
        reading = self._read(name, payload, bare=has_topic)
        if reading is None:
            if has_topic or not (table.path or table.max_age):
                raise Refusal(f"parameters.{name}: expected a number, but the payload says that there is none")
            return None
        if not has_topic and isinstance(reading, np.ndarray):
            try:
                value = source.value(reading, None, None)
            except ValueError as error:
                raise Refusal(error) from None
            in_use = None if name in self.environment.fallen_back else self.environment.parameters.get(name)
            reading = np.asarray(value if value is not None and is_news(value, in_use, table.deadband) else in_use)
        return Event.model_construct(parameters={name: reading})

    def _sensor_message(
        self, targets: list[tuple[str, int | None]], payload: bytes, retained: bool, now: float, live: bool
    ) -> list[Outcome]:
        readings, outcomes = {}, list[Outcome]()
        for name, _ in targets:
            try:
                readings[name] = self._read(name, payload)
            except Refusal as refusal:
                outcomes.append(refusal)
        if not retained:
            self.history.note_live(("parameters", name) for name, value in readings.items() if value is not None)
        elements = {name: element for name, element in targets if element is not None}
        before = self.environment
        outcomes += self.take_readings(readings, now, live and not retained, elements)
        if self.environment is not before:
            self._note_rhythm(tuple(readings), self.environment.revision > before.revision, live and not retained)
        return outcomes or ["ignored"]

    def _note_rhythm(self, sensor: tuple[str, ...], is_change: bool, live: bool) -> None:
        if live and (pauses_at := self._readings.note(sensor, self._now)):
            self.readings_pause_at = max(self.readings_pause_at, pauses_at)
        if is_change and live and (pauses_at := self._changes.note(sensor, self._now)):
            self.environment = self.environment.but(busy_until=max(self.environment.busy_until, pauses_at))
        elif is_change:
            events, readings = self.environment.urgent
            self.environment = self.environment.but(urgent=(events, readings + 1))

    def _read(self, name: str, payload: bytes, bare: bool = False) -> Reading:
        try:
            if bare:
                return read_payload(payload, spelling=Spelling(self._tables[name].unit))
            return self._readers[name].read(payload)
        except (ValueError, RecursionError) as error:
            hint = "; this topic takes the value itself, and the sensor's own takes its readings" if bare else ""
            raise Refusal(f"parameters.{name}: {error}{hint}") from None
