"""The keys that make a variable, a derived value or a part drive a device."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from streamdmo.names import quoted, unknown

from ..fields import AS_GIVEN, Table, Unit, as_array, listed
from ..filters import topic_name

Topic = Annotated[str, AfterValidator(topic_name)]


def checked_fallback(given: Any) -> Any:
    if isinstance(given, list | dict):
        raise ValueError(f"expected one number or a word, not {quoted(given)}")
    return given if isinstance(given, str) else float(as_array([given]).item())


class SendingKeys(Table):
    """The keys of a device that no part may have an argument named after."""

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


class DeviceKeys(SendingKeys):
    """How a chosen value goes to a device, and how that is read back. A part's own argument wins over these keys."""

    watchdog: float | None = Field(
        default=None, gt=0, description="Seconds of silence after which the device falls back; twice repeat by default."
    )
    actual: str | None = Field(default=None, description="An expression: what it really does, in the problem's units.")
    tolerance: float | None = Field(default=None, ge=0, description="How far that may be from its setpoint.")
    within: float = Field(default=60.0, ge=0, le=1e9, description="For how many seconds it may be further.")

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.watchdog is not None and not (self.repeat and self.repeat < self.watchdog):
            raise ValueError("watchdog needs a shorter repeat, or the device would fall back while all is well")
        if self.actual is not None and not self.topic:
            raise ValueError("actual is for a device, so it needs a topic")
        if self.actual is None and (needless := self.model_fields_set & {"tolerance", "within"}):
            raise ValueError(f"{min(needless)} says when a device is not following, so it needs actual")
        return self
