"""The tables of a problem file."""

import math
import sys
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from streamdmo import limits
from streamdmo.arrays import Array
from streamdmo.control.plant import REMEMBERS, Input, Metering
from streamdmo.names import ALGORITHM_NAMES, quoted, unknown

from ..fields import Bound, Constraint, ExpressionTable, Numbers, ObjectiveTable, Seconds, Table, Unit, as_array, listed
from ..models.table import ModelTable
from ..payloads.paths import checked_path
from ..payloads.readings import Spelling
from ..payloads.series_table import SeriesTable
from .constant_table import Constant
from .decision_table import DecisionTable

SECTIONS = ("parameters", "bounds", "objectives", "constraints", "derived", "decision")
HORIZON, METER = "horizon", ".meter"
AS_GIVEN = PlainSerializer(lambda given: given)


def topic_name(topic: str) -> str:
    if not topic or not topic.isprintable() or "+" in topic or "#" in topic or len(topic) > 1000:
        raise ValueError(f"{quoted(topic)} is no topic: it needs 1 to 1,000 printable characters, and no + or #")
    return topic


def topic_level(name: str) -> str:
    if "/" in topic_name(name) or len(name) > limits.NAME_LENGTH:
        raise ValueError(f"{quoted(name)} goes into topics, so it has no / and at most {limits.NAME_LENGTH} characters")
    return name


def topic_filter(topic: str) -> str:
    *levels, last = topic.split("/")
    if levels[:1] == ["$share"] and (len(levels) < 2 or levels[1] in ("", "+") or (len(levels), last) == (2, "")):
        raise ValueError(f"{quoted(topic)} is no shared subscription: write $share/GROUP/TOPIC")
    topic_name("/".join(["x" if level == "+" else level for level in levels] + ["x" if last in ("+", "#") else last]))
    return topic


def checked_size(given: Any) -> Any:
    lengths = given if isinstance(given, list) else [given]
    if not (1 <= len(lengths) <= 2 and all(type(each) in (int, str) for each in lengths)):
        raise ValueError(f'expected a whole number, "horizon", a constant, or two such in a list, not {quoted(given)}')
    if not all(isinstance(each, str) or 1 <= each <= limits.ARRAY_ELEMENTS for each in lengths):
        raise ValueError(f"must be from 1 to the limit of {limits.ARRAY_ELEMENTS:,}, not {quoted(given)}")
    return given


def checked_beyond(given: Any) -> Any:
    if given not in ("hold", "day") and not (type(given) in (int, float) and math.isfinite(given)):
        raise ValueError(f'expected "hold", "day" or a number, not {quoted(given)}')
    return given


def checked_topics(given: Any) -> Any:
    if not (isinstance(given, str) or (isinstance(given, list) and given and all(type(each) is str for each in given))):
        raise ValueError(f"expected a topic or a list of them, not {quoted(given)}")
    return topic_filter(given) if isinstance(given, str) else [*map(topic_filter, given)]


def checked_fallback(given: Any) -> Any:
    if isinstance(given, list | dict):
        raise ValueError(f"expected one number or a word, not {quoted(given)}")
    return given if isinstance(given, str) else float(as_array([given]).item())


def zone_name(name: str) -> str:
    if name not in (known := available_timezones()):
        raise ValueError(unknown("time zone", name, sorted(known)))
    return name


def algorithm_name(name: str) -> str:
    known = getattr(sys.modules.get("streamdmo.algorithms"), "ALGORITHMS", ALGORITHM_NAMES)  # a program may add rows
    if name not in known:
        raise ValueError(unknown("algorithm", name, known))
    return name


Topic = Annotated[str, AfterValidator(topic_name)]
Positive = Annotated[float, Field(gt=0)]


Length = int | Literal["horizon"] | str  # the last is a constant's name
Size = Annotated[Length | list[Length], PlainValidator(checked_size, Length | list[Length]), AS_GIVEN]


class HorizonTable(Table):
    step: int = Field(ge=1, le=7 * 86400, description="Seconds.")
    steps: int = Field(ge=1, le=limits.VARIABLES)
    timezone: Annotated[str, AfterValidator(zone_name)] = Field(default="UTC", description="Such as Europe/Berlin.")


class DeviceKeys(Table):
    """How a chosen value goes to a device."""

    unit: Unit = None
    topic: Annotated[list[Topic], BeforeValidator(listed, json_schema_input_type=str | list[str])] = Field(
        default=[], description="Where the chosen value goes: one topic, one with {index}, or a list."
    )
    decimals: int | None = Field(default=None, ge=0, le=15, description="Rounds what goes to the topic.")
    scale: float = Field(default=1.0, description="What is sent is the value times this.")
    words: dict[str, float] = Field(default={}, description="A word to send for each value.")
    payload: str = Field(default="{value}", max_length=10_000, description="Text with {value} in it.")
    retain: bool = False
    repeat: float | None = Field(default=None, ge=0.1, le=1e9, description="Seconds after which it is sent again.")
    fallback: Annotated[float | str, PlainValidator(checked_fallback, float | str), AS_GIVEN] | None = Field(
        default=None, description="Sent when there is no current decision."
    )
    deadband: float = Field(default=0.0, ge=0, description="A smaller move from what was last sent is not sent.")
    min_interval: float = Field(default=0.0, ge=0, le=1e9, description="Seconds between setpoints at least.")
    enabled: str | None = Field(default=None, description="An expression. While it is false, the device is left alone.")

    @model_validator(mode="after")
    def _a_device_has_a_topic(self) -> Self:
        needless = self.model_fields_set & {"payload", "retain", "repeat", "deadband", "min_interval", "enabled"}
        if needless and not self.topic:
            raise ValueError(f"{min(needless)} is for a device, so it needs a topic")
        if "{value}" not in self.payload:
            raise ValueError("payload must hold {value}, where the value goes")
        if not self.scale or len({*self.words.values()}) < len(self.words):
            raise ValueError("two words stand for one value" if self.scale else "scale must not be 0")
        if isinstance(self.fallback, str) and self.fallback not in self.words:
            raise ValueError(f"fallback is a number, or one of the words: {unknown('word', self.fallback, self.words)}")
        return self


class VariableTable(DeviceKeys):
    lower: Bound | None = None
    upper: Bound | None = None
    size: Size | None = Field(default=None, description="Makes a vector or a matrix with the same bounds.")
    integer: bool = False
    least: Bound | None = Field(default=None, description="It is zero, or at least this.")
    hidden: bool = Field(default=False, description="Left out of the page, Home Assistant and backtests.")
    values: list[float] | None = Field(
        default=None, min_length=1, max_length=limits.VALUES, description="Or one of these."
    )


class DerivedTable(ExpressionTable, DeviceKeys):
    BARE = "value"
    value: str | None = Field(default=None, description="Without it, the model's result of this name.")
    hidden: bool = Field(default=False, description="Only a means: it is not published.")


class PartTable(DeviceKeys):
    """Its other keys are its arguments. The keys of a device apply to its power."""

    model_config = ConfigDict(extra="allow")
    kind: str = Field(description='A ready-made one such as "storage", or a file such as "./boiler.toml".')


def flattened(given: Any) -> Any:
    """TOML reads `car.power = 1` as a table in a table."""
    if not isinstance(given, dict):
        return given
    flat: dict[str, Any] = {}
    for name, value in given.items():
        is_table = isinstance(value, dict) and value
        flat |= {f"{name}.{key}": each for key, each in flattened(value).items()} if is_table else {name: value}
    return flat


Baseline = Annotated[dict[str, float | str], BeforeValidator(flattened)]


class SensorKeys(Table):
    """How a reading is found in a payload, and converted."""

    min: float | None = None
    max: float | None = None
    topic: Annotated[str | list[str], PlainValidator(checked_topics, str | list[str]), AS_GIVEN] | None = Field(
        default=None, description="A sensor's topic; for a vector, also one with {index}, or a list."
    )
    path: Annotated[str, AfterValidator(checked_path)] | None = Field(default=None, description="Into a JSON payload.")
    scale: float = 1.0
    offset: float = 0.0
    deadband: float = Field(default=0.0, ge=0, description="A reading nearer than this to the value changes nothing.")
    max_age: Seconds | None = Field(default=None, description="Seconds after which the value is stale.")
    decimal_comma: bool = False
    unit: Unit = None
    words: dict[str, float] = Field(default={}, description="What each word stands for, in any letter case.")


class MeterTable(SensorKeys):
    read: Literal["rate"] | None = Field(default=None, description="A counter's rise in an hour.")
    covers: Seconds | None = Field(default=None, description="A reading is the mean over so many seconds before it.")
    history: str | None = Field(default=None, description="A recorded feed to begin learning from, beside this file.")
    column: str | None = Field(default=None, description="Its column or series, if not named after the parameter.")

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if isinstance(self.topic, list) or "{index}" in (self.topic or ""):
            raise ValueError("a meter takes one topic")
        if self.column and not self.history:
            raise ValueError("column names a part of history, so it needs that")
        return self


class ParameterTable(SensorKeys):
    initial: Numbers | None = Field(default=None, description="Without it, the daemon waits for a value.")
    size: Size | None = None
    meter: MeterTable | None = Field(default=None, description="Its readings are learned, and give the forecast.")
    series: SeriesTable | None = None
    beyond: Annotated[
        Literal["hold", "day"] | float, PlainValidator(checked_beyond, Literal["hold", "day"] | float), AS_GIVEN
    ] = Field(default="hold", description="For slots past the forecast.")
    read: Literal["rate", "until"] | None = Field(default=None, description="A counter's rise in an hour; a deadline.")
    fallback: Numbers | None = Field(default=None, description="The value to plan with past max_age.")
    total: str | None = Field(default=None, description="Remembers this expression's integral over hours.")
    highest: str | None = Field(default=None, description="Remembers its highest mean over a slot.")
    past: str | None = Field(default=None, description="Remembers its means over the last `size` slots.")
    lasted: str | None = Field(default=None, description="Remembers for how many hours it has been true.")
    since: str | None = Field(default=None, description='Starts again each "day", "week", "month", or at a deadline.')

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        remembers = self.model_fields_set & {*REMEMBERS}
        foreign = self.model_fields_set - {*REMEMBERS, "since", "initial", "size", "unit", "min", "max"}
        of_sensor = self.model_fields_set & {"topic", "path", "scale", "offset", "read", "words", "decimal_comma"}
        rules = {
            "give only one of total, highest, past and lasted": len(remembers) > 1,
            "since goes with total, highest or past": self.since is not None and not remembers - {"lasted"},
            f"a remembered value takes no {min(foreign, default='')}; an event can correct it": remembers and foreign,
            "past needs size: the number of slots": self.past is not None
            and (isinstance(self.size, list) or self.size in (None, HORIZON)),
            'series needs size = "horizon"': self.series and self.size != HORIZON,
            "series has a path of its own, and takes neither path nor read": self.series and (self.path or self.read),
            'meter needs size = "horizon"': self.meter and self.size != HORIZON,
            f"without series, {min(of_sensor, default='')} goes inside meter": self.meter
            and not self.series
            and of_sensor,
            "series takes one topic": self.series and self.by_element,
            'beyond needs size = "horizon"': "beyond" in self.model_fields_set and self.size != HORIZON,
            'read = "until" gives one number, with no scale or offset': self.read == "until"
            and self.model_fields_set & {"size", "scale", "offset"},
            "with series.otherwise it always has a value, so it takes no initial, beyond, max_age or fallback": (
                self.otherwise is not None and self.model_fields_set & {"initial", "beyond", "max_age", "fallback"}
            ),
            "fallback needs max_age, or series": self.fallback is not None and not (self.input.max_age or self.series),
        }
        if broken := [rule for rule, breaks in rules.items() if breaks]:
            raise ValueError(broken[0])
        return self

    @property
    def by_element(self) -> bool:
        """Whether each element has a topic of its own."""
        return isinstance(self.topic, list) or "{index}" in (self.topic or "")

    @property
    def start(self) -> Array | None:
        """Its value before any comes."""
        if self.remembers and self.initial is None:
            return np.zeros(())
        return self.initial if self.otherwise is None else np.array(self.otherwise)

    @property
    def remembers(self) -> str | None:
        return next((key for key in REMEMBERS if getattr(self, key) is not None), None)

    @property
    def otherwise(self) -> float | None:
        return self.series.otherwise if self.series else None

    @cached_property
    def input(self) -> Input:
        kind: Any = self.remembers or ("forecast" if self.series else "deadline" if self.read == "until" else "value")
        meter, max_age, deadband = self.meter, self.max_age, self.deadband
        if meter and not self.series:
            max_age, deadband = meter.max_age or max_age, meter.deadband or deadband
        metering = Metering(meter.covers or 0.0, meter.max_age if self.series else max_age) if meter else None
        return Input(kind, self.min, self.max, deadband, max_age, self.beyond, self.otherwise, self.since, metering)

    @cached_property
    def of_meter(self) -> "ParameterTable":
        """Its meter, as a sensor of one number."""
        own = self.model_dump(include={"min", "max", "unit"}, exclude_unset=True)
        given = self.meter.model_dump(exclude={"covers", "history", "column"}, exclude_unset=True) if self.meter else {}
        return ParameterTable(**own | given)

    @cached_property
    def spelling(self) -> Spelling:
        counts_energy = self.read == "rate" and self.unit and self.unit.endswith("W")
        unit = f"{self.unit}h" if counts_energy else self.unit
        return Spelling(unit, {word.strip().casefold(): n for word, n in self.words.items()}, abs(self.scale) != 1)


class OptimizerTable(Table):
    algorithm: Annotated[str, AfterValidator(algorithm_name)] | None = None
    population: int = Field(default=100, ge=4, le=2000)
    seed: int | None = Field(default=None, ge=0)
    tolerance: float = Field(default=1e-9, ge=0, description="The relative difference in a sentinel that is a change.")
    watch_interval: Seconds = Field(default=1.0, description="Seconds between sentinel checks at rest.")
    checkpoint_interval: Seconds = Field(default=30.0, description="Seconds between saves of the population.")


class MqttTable(Table):
    broker: str | None = Field(default=None, description="Without it, the embedded broker starts.")
    embedded_port: int | None = Field(default=None, ge=0, le=65535)
    prefix: Topic = "streamdmo"
    publish_rate: Positive = Field(default=50.0, description="Improved fronts a second, at most, on average.")
    front_bandwidth: Positive = Field(default=2.4e6, description="Bytes a second that fronts take, on average.")
    protocol: Annotated[Literal["3.1.1", "5"], BeforeValidator(str)] = "3.1.1"
    client_id: str | None = Field(default=None, min_length=1)
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    keepalive: int = Field(default=15, ge=1, le=65535)
    session_expiry: int = Field(default=7 * 86400, ge=0, lt=2**32, description="Seconds; MQTT 5 only.")
    max_packet_size: int | None = Field(default=None, ge=1024, description="The broker's limit, in bytes.")
    max_qos: int = Field(default=1, ge=0, le=1, description="0 for a broker without QoS 1.")
    retain: bool = Field(default=True, description="False for a broker without retained messages.")
    discovery: bool | Topic = Field(default=False, description="Appear in Home Assistant; or its discovery prefix.")

    def root(self, name: str) -> str:
        """What a problem's topics start with."""
        return f"{self.prefix.rstrip('/')}/{name}/"


class HttpTable(Table):
    listen: str | None = Field(default=None, description="HOST:PORT")


class EventsTable(Table):
    allow: list[str] = Field(default=list(SECTIONS), description='What events may change: "bounds", "parameters.NAME".')
    max_rate: Positive = Field(default=20_000.0, description="Messages a second; those beyond it are refused.")

    def allows(self, section: str, *names: str) -> bool:
        return section in self.allow or all(f"{section}.{name}" in self.allow for name in names)


class ProblemTables(Table):
    """A streamdmo problem file."""

    name: Annotated[str, AfterValidator(topic_level)] | None = Field(
        default=None, description="By default, the file's name."
    )
    variables: dict[str, VariableTable] = {}
    constants: dict[str, Constant] = {}
    parts: dict[str, PartTable] = {}
    parameters: dict[str, ParameterTable] = {}
    objectives: dict[str, ObjectiveTable] = {}
    constraints: dict[str, Constraint] = {}
    derived: dict[str, DerivedTable] = {}
    baseline: Baseline = Field(default={}, description="What savings count against; by default, fallbacks.")
    start: list[Annotated[dict[str, Numbers], BeforeValidator(flattened)]] = Field(
        default=[], description="Known solutions, by the variables' names."
    )
    horizon: HorizonTable | None = None
    model: ModelTable | None = None
    optimizer: OptimizerTable = Field(default_factory=OptimizerTable)
    decision: DecisionTable = Field(default_factory=DecisionTable)
    events: EventsTable = Field(default_factory=EventsTable)
    mqtt: MqttTable = Field(default_factory=MqttTable)
    http: HttpTable = Field(default_factory=HttpTable)

    @cached_property
    def sensors(self) -> dict[str, ParameterTable]:
        """All that takes readings: the parameters, and their meters under names of their own."""
        meters = {name + METER: table.of_meter for name, table in self.parameters.items() if table.meter}
        return self.parameters | meters

    @model_validator(mode="before")
    @classmethod
    def _a_benchmark_has_a_time(cls, given: Any) -> Any:
        match given:
            case {"model": {"benchmark": _}} if isinstance(parameters := given.get("parameters", {}), dict):
                return given | {"parameters": {"t": {"initial": 0.0}} | parameters}
        return given
