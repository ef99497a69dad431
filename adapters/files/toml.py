"""Reads a TOML file, and checks it against its tables."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from streamdmo.names import one_line

from ..errors import UserError, explain
from ..text import read_text

Tables = TypeVar("Tables", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(f"{path}: not valid TOML: {one_line(error)}") from None


def checked(model: type[Tables], document: dict[str, Any], path: Path) -> Tables:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise UserError(f"{path}: {explain(error, model)}") from None
