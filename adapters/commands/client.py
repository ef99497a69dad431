"""What `send` and `watch` share: finding the daemon's broker and topics, and reading its messages."""

import argparse
from typing import Any

import orjson

from ..errors import UserError
from ..files.problem_file import read_tables
from ..files.tables import ProblemTables
from ..filters import topic_level
from ..settings import Settings


def client_settings(flags: argparse.Namespace) -> Settings:
    """FILE is a problem file, or just the problem's name."""
    if flags.file.is_file() or flags.file.suffix == ".toml":
        return Settings.of(flags, flags.file, *read_tables(flags.file))
    try:
        return Settings.of(flags, flags.file, topic_level(str(flags.file)), ProblemTables())
    except ValueError:
        raise UserError(f"{flags.file} is neither a problem file nor a problem's name") from None


def decoded(payload: bytes) -> dict[str, Any]:
    """A JSON object, or an empty one for whatever else is on the topic."""
    try:
        message = orjson.loads(payload)
    except orjson.JSONDecodeError:
        return {}
    return message if isinstance(message, dict) else {}


def named_values(values: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if not isinstance(value, list):
            return f"{value:.6g}"
        return f"[{', '.join(map(shown, value[:8]))}{', ...' if len(value) > 8 else ''}]"

    return ", ".join(f"{name} = {shown(value)}" for name, value in values.items())
