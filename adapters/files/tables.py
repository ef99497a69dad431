"""The tables of a problem file."""

import math
import sys
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from streamdmo import limits
from streamdmo.model.dynamics import State
from streamdmo.model.fleets import Form
from streamdmo.names import ALGORITHM_NAMES, quoted, unknown

from ..fields import AS_GIVEN, Bound, Constraint, ExpressionTable, Numbers, ObjectiveTable, Seconds, Size, Table, Unit
from ..filters import topic_level
from ..models.table import ModelTable
from .constant_table import Constant, ConstantTable
from .decision_table import DecisionTable
from .device_keys import DeviceKeys, SendingKeys, Topic
from .parameter_table import ParameterTable

SECTIONS = ("parameters", "bounds", "objectives", "constraints", "derived", "decision")
METER = ".meter"


def zone_name(name: str) -> str:
    if name not in (known := available_timezones()):
        raise ValueError(unknown("time zone", name, sorted(known)))
    return name


def algorithm_name(name: str) -> str:
    known = getattr(sys.modules.get("streamdmo.algorithms"), "ALGORITHMS", ALGORITHM_NAMES)  # a program may add rows
    if name not in known:
        raise ValueError(unknown("algorithm", name, known))
    return name


def checked_count(given: Any) -> Any:
    if not (isinstance(given, str) or (type(given) is int and 1 <= given <= limits.UNITS)):
        raise ValueError(f"expected a whole number from 1 to {limits.UNITS:,}, or a constant, not {quoted(given)}")
    return given


Positive = Annotated[float, Field(gt=0)]


class HorizonTable(Table):
    step: int = Field(ge=1, le=7 * 86400, description="Seconds.")
    steps: int = Field(ge=1, le=limits.SEARCHED_VARIABLES)
    timezone: Annotated[str, AfterValidator(zone_name)] = Field(default="UTC", description="Such as Europe/Berlin.")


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
    possible: str | None = Field(default=None, description="An expression. A reading that makes it false is refused.")


def _or_expression(kind: type, wanted: str) -> Any:
    def checked(given: Any) -> Any:
        if (
            not (type(given) in (str, kind) or (kind is float and type(given) is int))
            or given != given
            or given in (math.inf, -math.inf)
        ):
            raise ValueError(f"expected {wanted}, or an expression in quotes, not {quoted(given)}")
        return given

    return PlainValidator(checked, kind | str)


Number = Annotated[float | str, _or_expression(float, "a number"), AS_GIVEN]


class StateTable(Table):
    rate: str = Field(description="Its derivative: an expression, in which states are their values at one instant.")
    per: Literal["hour", "minute", "second"] = "hour"
    measured: str | None = Field(default=None, description="An expression of parameters that tells it.")
    noise: Number | None = Field(default=None, description="The standard deviation of that reading.")
    drift: Annotated[bool | str, _or_expression(bool, "true or false"), AS_GIVEN] = Field(
        default=False, description="An unknown, slow term in its rate is estimated."
    )
    initial: Number | None = Field(default=None, description="The first guess, if it is not measured.")
    lower: Number | None = Field(default=None, description="What it physically cannot pass.")
    upper: Number | None = None
    unit: Unit = None
    hidden: bool = Field(default=False, description="Only a means: it is not published.")

    @model_validator(mode="after")
    def _noise_is_of_a_reading(self) -> Self:
        if self.noise is not None and self.measured is None:
            raise ValueError("noise is that of a reading, so it needs measured")
        return self

    def state(self) -> State:
        given = self.model_dump(exclude={"unit", "hidden"}, exclude_none=True)
        return State(**{key: each if isinstance(each, str) else repr(float(each)) for key, each in given.items()})


class PartTable(SendingKeys):
    """Its other keys are its arguments, `count`, `optional`, and the further keys of a device, for its power."""

    model_config = ConfigDict(extra="allow")
    kind: str = Field(description='A ready-made one such as "storage", or a file such as "./boiler.toml".')


class FleetTable(Table):
    """A part with `count`, once it is written out."""

    count: Annotated[int | str, PlainValidator(checked_count, int | str), AS_GIVEN]
    arguments: dict[str, Form] = Field(default={}, description="Those for all units, with their shapes.")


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
    front_interval: float = Field(default=30.0, ge=0, description="Seconds between dear fronts while sensors are busy.")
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


class RecordTable(Table):
    days: float = Field(default=35.0, ge=0, le=36_500, description="How long it is kept. With 0 nothing is recorded.")
    megabytes: float = Field(default=500.0, ge=1, description="Past this size the oldest entries go sooner.")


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
    optional: list[str] = Field(default=[], description="Parts that are written out, and have `optional = true`.")
    fleets: dict[str, FleetTable] = Field(default={}, description="Parts that are written out, and have a `count`.")
    parameters: dict[str, ParameterTable] = {}
    objectives: dict[str, ObjectiveTable] = {}
    constraints: dict[str, Constraint] = {}
    derived: dict[str, DerivedTable] = {}
    states: dict[str, StateTable] = {}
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
    record: RecordTable = Field(default_factory=RecordTable)

    @cached_property
    def sensors(self) -> dict[str, ParameterTable]:
        """All that takes readings: the parameters, and their meters under names of their own."""
        meters = {name + METER: table.of_meter for name, table in self.parameters.items() if table.meter}
        return self.parameters | meters

    @cached_property
    def fitted(self) -> dict[str, float]:
        """The guesses of the constants that are fitted."""
        return {
            name: each.about for name, each in self.constants.items() if isinstance(each, ConstantTable) and each.about
        }

    @model_validator(mode="before")
    @classmethod
    def _a_benchmark_has_a_time(cls, given: Any) -> Any:
        match given:
            case {"model": {"benchmark": _}} if isinstance(parameters := given.get("parameters", {}), dict):
                return given | {"parameters": {"t": {"initial": 0.0}} | parameters}
        return given
