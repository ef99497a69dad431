"""The tables of a problem file."""

from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from streamdmo import limits
from streamdmo.names import quoted, unknown

from ..fields import Numbers, ObjectiveTable, Seconds, Table, Unit
from ..models.table import ModelTable as ModelTable
from ..models.table import benchmark_name as benchmark_name
from ..readings import Spelling, parse_path
from ..warmup import load_kernels
from .decision_table import DecisionTable

SECTIONS = ("parameters", "bounds", "objectives", "constraints", "decision")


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


def listed(given: object) -> object:
    return [given] if isinstance(given, str) else given


def checked_path(path: str) -> str:
    parse_path(path)
    return path


def algorithm_name(name: str) -> str:
    load_kernels()  # only when a name is given
    from streamdmo.algorithms import ALGORITHMS

    if name not in ALGORITHMS:
        raise ValueError(unknown("algorithm", name, ALGORITHMS))
    return name


Topic = Annotated[str, AfterValidator(topic_name)]
Positive = Annotated[float, Field(gt=0)]


class VariableTable(Table):
    lower: Numbers
    upper: Numbers
    size: int | None = Field(
        default=None, ge=1, le=limits.VARIABLES, description="Makes a vector with the same bounds."
    )
    integer: bool = False
    topic: Annotated[list[Topic], BeforeValidator(listed, json_schema_input_type=str | list[str])] = Field(
        default=[], description="Where the chosen value goes as a bare number: one topic, one with {index}, or a list."
    )
    decimals: int | None = Field(default=None, ge=0, le=15, description="Rounds what goes to the topic.")


class ParameterTable(Table):
    initial: Numbers | None = Field(default=None, description="Without it, the daemon waits for a value.")
    size: int | None = Field(default=None, ge=1, le=limits.ARRAY_ELEMENTS)
    min: float | None = None
    max: float | None = None
    topic: Annotated[str, AfterValidator(topic_filter)] | None = Field(default=None, description="A sensor's topic.")
    path: Annotated[str, AfterValidator(checked_path)] | None = Field(default=None, description="Into a JSON payload.")
    scale: float = 1.0
    offset: float = 0.0
    deadband: float = Field(default=0.0, ge=0, description="A reading nearer than this to the value changes nothing.")
    max_age: Seconds | None = Field(default=None, description="Seconds after which the value is stale.")
    decimal_comma: bool = False
    unit: Unit = None
    words: dict[str, float] = Field(default={}, description="What each word stands for, in any letter case.")

    @cached_property
    def spelling(self) -> Spelling:
        return Spelling(self.unit, {word.strip().casefold(): n for word, n in self.words.items()}, abs(self.scale) != 1)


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

    def root(self, name: str) -> str:
        """What a problem's topics start with."""
        return f"{self.prefix.rstrip('/')}/{name}/"


class HttpTable(Table):
    listen: str | None = Field(default=None, description="HOST:PORT")


class EventsTable(Table):
    allow: list[str] = Field(default=list(SECTIONS), description='What events may change: "bounds", "parameters.NAME".')
    max_rate: Positive = Field(default=20_000.0, description="Messages a second; those beyond it are refused.")


class ProblemTables(Table):
    """A streamdmo problem file."""

    name: Annotated[str, AfterValidator(topic_level)] | None = Field(
        default=None, description="By default, the file's name."
    )
    variables: dict[str, VariableTable] = {}
    constants: dict[str, Numbers] = {}
    parameters: dict[str, ParameterTable] = {}
    objectives: dict[str, ObjectiveTable] = {}
    constraints: dict[str, str] = {}
    model: ModelTable | None = None
    optimizer: OptimizerTable = Field(default_factory=OptimizerTable)
    decision: DecisionTable = Field(default_factory=DecisionTable)
    events: EventsTable = Field(default_factory=EventsTable)
    mqtt: MqttTable = Field(default_factory=MqttTable)
    http: HttpTable = Field(default_factory=HttpTable)

    @model_validator(mode="before")
    @classmethod
    def _a_benchmark_has_a_time(cls, given: Any) -> Any:
        match given:
            case {"model": {"benchmark": _}} if isinstance(parameters := given.get("parameters", {}), dict):
                return given | {"parameters": {"t": {"initial": 0.0}} | parameters}
        return given
