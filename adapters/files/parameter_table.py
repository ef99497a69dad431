"""A parameter's table: where its values come from, and what time does to them."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from streamdmo.arrays import Array
from streamdmo.control.inputs import REMEMBERS, Input, Metering
from streamdmo.names import quoted

from ..fields import AS_GIVEN, HORIZON, Numbers, Seconds, Size, Table, Unit, listed
from ..filters import topic_filter
from ..payloads.paths import checked_path
from ..payloads.readings import Spelling
from ..payloads.series_table import SeriesTable

OF_HISTORY = ("column", "stamps", "add", "subtract")
Registers = Annotated[list[str], BeforeValidator(listed, json_schema_input_type=str | list[str])]


def checked_beyond(given: Any) -> Any:
    if given not in ("hold", "day") and not (type(given) in (int, float) and math.isfinite(given)):
        raise ValueError(f'expected "hold", "day" or a number, not {quoted(given)}')
    return given


def checked_topics(given: Any) -> Any:
    if not (isinstance(given, str) or (isinstance(given, list) and given and all(type(each) is str for each in given))):
        raise ValueError(f"expected a topic or a list of them, not {quoted(given)}")
    return topic_filter(given) if isinstance(given, str) else [*map(topic_filter, given)]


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

    @property
    def by_element(self) -> bool:
        """Whether each element has a topic of its own."""
        return isinstance(self.topic, list) or "{index}" in (self.topic or "")


class MeterTable(SensorKeys):
    read: Literal["rate"] | None = Field(default=None, description="A counter's rise in an hour.")
    covers: Seconds | None = Field(default=None, description="A reading is the mean over so many seconds before it.")
    history: str | None = Field(default=None, description="A recorded feed to begin learning from, beside this file.")
    column: str | None = Field(default=None, description="Its column or series, if not named after the parameter.")
    stamps: Literal["start", "end"] | None = Field(default=None, description="What the history's times mark.")
    add: Registers = Field(default=[], description="Further columns or series of the history, which are added.")
    subtract: Registers = Field(default=[], description="Or subtracted, as an export register is.")
    unless: str | None = Field(default=None, description="An expression. While it is true, readings say nothing.")

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if not self.history and (keys := [key for key in OF_HISTORY if getattr(self, key)]):
            raise ValueError(f"{keys[0]} tells how history is read, so it needs that")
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
    session: str | None = Field(default=None, description="Starts again when this turns true, or to another value.")

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        given, is_timed, is_deadline = self.model_fields_set, self.size == HORIZON, self.read == "until"
        remembers = given & {*REMEMBERS}
        foreign = given - {*REMEMBERS, "since", "session", "initial", "size", "unit", "min", "max"}
        of_sensor = given & {"topic", "path", "scale", "offset", "read", "words", "decimal_comma"}
        counts_slots = self.size is not None and HORIZON not in np.ravel(self.size).tolist()
        is_by_unit = isinstance(self.size, list) and self.size[1:] != [HORIZON] and self.size[:-1] == [HORIZON]
        only_metered = self.meter and not self.series
        rules = {
            "give only one of total, highest, past and lasted": len(remembers) > 1,
            "since goes with total, highest or past": self.since is not None and not remembers - {"lasted"},
            "session goes with total, highest or past": self.session is not None and not remembers - {"lasted"},
            f"a remembered value takes no {min(foreign, default='')}; an event can correct it": remembers and foreign,
            "past needs size: the number of slots": self.past is not None and not counts_slots,
            'series needs size = "horizon"': self.series and not is_timed,
            "series has a path of its own, and takes neither path nor read": self.series and (self.path or self.read),
            'meter needs size = "horizon", or ["horizon", n]': self.meter and not (is_timed or is_by_unit),
            'a meter takes one topic, unless size is ["horizon", n]': self.meter and is_timed and self.meter.by_element,
            f"without series, {min(of_sensor, default='')} goes inside meter": only_metered and of_sensor,
            "series takes one topic": self.series and self.by_element,
            'beyond needs size = "horizon"': "beyond" in given and not is_timed,
            'read = "until" gives one number for each topic, with no scale or offset': (
                is_deadline
                and (
                    given & {"scale", "offset"}
                    or is_timed
                    or isinstance(self.size, list)
                    or (self.size and self.topic and not self.by_element)
                )
            ),
            "with series.otherwise it always has a value, so it takes no initial, beyond, max_age or fallback": (
                self.otherwise is not None and given & {"initial", "beyond", "max_age", "fallback"}
            ),
            "fallback needs max_age, or series": self.fallback is not None and not (self.input.max_age or self.series),
        }
        if broken := [rule for rule, breaks in rules.items() if breaks]:
            raise ValueError(broken[0])
        return self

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
        given = (
            self.meter.model_dump(exclude={"covers", "history", "unless", *OF_HISTORY}, exclude_unset=True)
            if self.meter
            else {}
        )
        return ParameterTable(**own | given)

    @cached_property
    def spelling(self) -> Spelling:
        counts_energy = self.read == "rate" and self.unit and self.unit.endswith("W")
        unit = f"{self.unit}h" if counts_energy else self.unit
        return Spelling(unit, {word.strip().casefold(): n for word, n in self.words.items()}, abs(self.scale) != 1)
