"""The pydantic types that problem files and events share."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from streamdmo import limits
from streamdmo.arrays import Array
from streamdmo.model.definition import Objective
from streamdmo.names import quoted

from .errors import explain

HORIZON = "horizon"
AS_GIVEN = PlainSerializer(lambda given: given)


class Table(BaseModel):
    """Strict, so that neither `true` nor `"3"` passes for a number and a mistyped key is not ignored."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def in_union(cls, given: Any) -> Self:
        """Checks it apart from the union that it is in, whose errors would name every side."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise ValueError(explain(error, cls)) from None


def listed(given: object) -> object:
    return [given] if isinstance(given, str) else given


def as_array(given: Any) -> Array:
    """A finite number, or a list of them, or a list of such lists of one length."""
    rows = given if isinstance(given, list) and given and isinstance(given[0], list) else [given]
    size = 0
    for row in rows:
        items = row if isinstance(row, list) else [row]
        size += len(items)
        if size > limits.ARRAY_ELEMENTS:
            raise ValueError(f"the array is past the limit of {limits.ARRAY_ELEMENTS:,} elements")
        if not set(map(type, items)) <= {int, float}:
            item = next(each for each in items if type(each) not in (int, float))
            raise ValueError(f"expected a number, not {'null' if item is None else quoted(item)}")
    try:
        array = np.array(given, dtype=float)
    except OverflowError:
        raise ValueError("a number is too large") from None
    except ValueError:
        raise ValueError("the rows of a matrix must be of one length") from None
    if not array.size:
        raise ValueError("the list is empty")
    if not np.isfinite(array).all():
        raise ValueError("numbers must be finite")
    array.flags.writeable = False
    return array


Unit = Annotated[str | None, Field(min_length=1, max_length=30)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]
_NUMBER = {"type": "number"}
_LIST = {"type": "array", "items": _NUMBER, "minItems": 1}
_NUMBERS = [_NUMBER, _LIST, {"type": "array", "items": _LIST, "minItems": 1}]
Numbers = Annotated[
    Array,
    PlainValidator(as_array),
    PlainSerializer(lambda array: array.tolist()),
    WithJsonSchema({"anyOf": _NUMBERS}),
]


def _end(given: Any) -> Any:
    return given if isinstance(given, str) and given.strip() else as_array(given)


Bound = Annotated[  # numbers, or an expression
    Array | str,
    PlainValidator(_end),
    PlainSerializer(lambda end: end if isinstance(end, str) else end.tolist()),
    WithJsonSchema({"anyOf": [*_NUMBERS, {"type": "string"}]}),
]


def lengths_in(size: Any) -> list[Any]:
    return size if isinstance(size, list) else [size]


def checked_size(given: Any) -> Any:
    lengths = lengths_in(given)
    if not (1 <= len(lengths) <= 2 and all(type(each) in (int, str) for each in lengths)):
        raise ValueError(f'expected a whole number, "horizon", a constant, or two such in a list, not {quoted(given)}')
    if not all(isinstance(each, str) or 1 <= each <= limits.ARRAY_ELEMENTS for each in lengths):
        raise ValueError(f"must be from 1 to the limit of {limits.ARRAY_ELEMENTS:,}, not {quoted(given)}")
    return given


Length = int | Literal["horizon"] | str  # the last is a constant's name
Size = Annotated[Length | list[Length], PlainValidator(checked_size, Length | list[Length]), AS_GIVEN]


def _is_expression(given: Any) -> bool:
    """Or else a table: anything other is refused."""
    if not isinstance(given, str | dict):
        raise ValueError(f"expected an expression in quotes, not {quoted(given)}")
    return isinstance(given, str)


class ExpressionTable(Table):
    """A table that a bare expression may stand for."""

    BARE: ClassVar[str]  # the key that it then is

    @model_validator(mode="before")
    @classmethod
    def _bare_text(cls, given: Any) -> Any:
        return {cls.BARE: given} if _is_expression(given) else given

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [{"type": "string"}, handler(schema)]}


class ObjectiveTable(ExpressionTable):
    """An expression to minimize or to maximize. A bare expression is minimized."""

    BARE = "minimize"
    minimize: str | None = None
    maximize: str | None = None
    unit: Unit = None

    @model_validator(mode="after")
    def _one_direction(self) -> "ObjectiveTable":
        if (self.minimize is None) == (self.maximize is None):
            raise ValueError("give either minimize or maximize")
        return self

    def objective(self) -> Objective:
        return Objective(self.minimize or self.maximize or "", self.maximize is not None)


class SoftTable(Table):
    """A constraint that holds whenever it can, and otherwise gives way by the least possible."""

    soft: str
    priority: int = Field(default=1, ge=-1000, le=1000, description="The lowest gives way first.")
    of: str | None = Field(
        default=None, description="An expression. The largest shortfall, as a share of it, is least."
    )


def _constraint(given: Any, handler: Any) -> Any:
    return given if _is_expression(given) else SoftTable.in_union(given)


Constraint = Annotated[str | SoftTable, WrapValidator(_constraint)]


def constraint_text(constraint: str | SoftTable) -> str:
    return constraint if isinstance(constraint, str) else constraint.soft
