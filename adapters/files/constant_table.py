"""A constant as a file gives it: numbers, or where to read them. A part's argument may be an expression too."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, WrapValidator, field_validator, model_validator

from ..fields import Numbers, Table, Unit, as_array


class ConstantTable(Table):
    value: Numbers | None = None
    about: float | None = Field(default=None, description="A guess, from which it is fitted. It keeps its sign.")
    unit: Unit = None
    file: str | None = Field(default=None, min_length=1, description="A CSV file, beside this one.")
    column: str | None = Field(default=None, min_length=1, description="Its column. Without it, all is a matrix.")
    decimal: Literal["point", "comma"] | None = Field(default=None, description="For numbers such as 1,234.")
    encoding: str | None = Field(default=None, description="For a legacy code page, such as cp1250.")

    @field_validator("about")
    @classmethod
    def _has_a_size(cls, about: float | None) -> float | None:
        if about == 0:
            raise ValueError("a fit scales its guess, so that cannot be 0; give its sign and its rough size")
        return about

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [self.value is None, self.file is None, self.about is None].count(False) != 1:
            raise ValueError("give either value or file, or about for one that is fitted")
        if self.file is None and (needless := self.model_fields_set & {"column", "decimal", "encoding"}):
            raise ValueError(f"{min(needless)} goes with file")
        return self


def _constant(given: Any, handler: Any) -> Any:
    return ConstantTable.in_union(given) if isinstance(given, dict) else as_array(given)


Constant = Annotated[Numbers | ConstantTable, WrapValidator(_constant)]


def _argument(given: Any, handler: Any) -> Any:
    return given if isinstance(given, str | bool) else _constant(given, handler)


Argument = Annotated[str | bool | Numbers | ConstantTable, WrapValidator(_argument)]
