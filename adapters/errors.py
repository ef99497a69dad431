"""Mistakes that the user can mend, told in one line."""

from collections.abc import Callable
from typing import Any, TypeAlias, get_args

from pydantic import BaseModel, ValidationError

from streamdmo.names import one_line, quoted, unknown

Warn: TypeAlias = Callable[[str], object]


class UserError(Exception):
    """The command line prints this without a traceback, and exits with its code."""

    exit_code = 2


class NotYetError(UserError):
    """It may mend itself, so a service manager should try again."""

    exit_code = 75  # EX_TEMPFAIL


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """The first mistake, as `key: cause`. A mistyped key comes first, since it often explains a missing one."""
    mistake = min(error.errors(include_url=False), key=lambda each: each["type"] != "extra_forbidden")
    place = mistake["loc"]
    match mistake["type"]:
        case "extra_forbidden":
            cause = unknown("key", place[-1], _keys_at(model, place[:-1]))
        case "missing":
            cause = "this is required"
        case "value_error":
            cause = str(mistake["ctx"]["error"])
        case "model_type" | "dict_type":
            cause = f"expected a table of keys and values, not {quoted(mistake['input'])}"
        case "literal_error":
            choices = mistake["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            cause = unknown("choice", mistake["input"], choices)
        case _:
            cause = f"{mistake['msg'].replace('Input should', 'must')}, not {quoted(mistake['input'])}"
    key = ".".join(str(part)[:60] for part in place)
    return one_line(f"{key}: {cause}" if key else cause)


def _keys_at(model: type[BaseModel], place: tuple[int | str, ...]) -> list[str]:
    for part in place:
        if part in model.model_fields and (inner := _model_in(model.model_fields[str(part)].annotation)):
            model = inner
    return list(model.model_fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if inner := get_args(annotation):
        return next(filter(None, map(_model_in, inner)), None)
    return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None
