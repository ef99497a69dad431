"""A parameter's `series` table."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..fields import Table, listed
from .paths import checked_path

Path = Annotated[str, Field(max_length=1000), AfterValidator(checked_path)]


class SeriesTable(Table):
    """Where a payload holds records with times. `time`, `end` and `value` are paths within a record."""

    path: Annotated[list[Path], BeforeValidator(listed, json_schema_input_type=str | list[str])] = Field(
        default=["$"], min_length=1, max_length=10
    )
    time: Path | None = Field(default=None, description="Without it, the path leads to an object keyed by time.")
    end: Path | None = Field(default=None, description="Without time, a record starts where the one before ends.")
    stamps: Literal["start", "end"] = Field(default="start", description="Which end of its interval a time marks.")
    value: Path | None = None
    offset: Path | None = Field(default=None, description="Where the payload gives its seconds from UTC.")
    otherwise: float | None = Field(default=None, description="The value wherever no record lies.")

    @model_validator(mode="after")
    def _a_record_has_a_value(self) -> Self:
        if self.time is not None and self.value is None:
            raise ValueError("give value too: the key that holds each record's number")
        if self.stamps == "end" and self.end is not None:
            raise ValueError('stamps = "end" says that time is the end, so it takes no end')
        return self
