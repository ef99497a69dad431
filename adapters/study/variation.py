"""Reads `--vary KEY=A,B`, and sets those keys in a problem file's TOML."""

import copy
import json
import math
import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

from streamdmo.names import quoted, unknown

from ..errors import UserError
from ..files.parts.expansion import Document

MOST_RUNS = 256
NAMED = ("constants", "variables", "parameters", "parts", "derived", "states", "objectives", "constraints")
FLAG = re.compile(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", re.DOTALL)
PIECE = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


class Edit(NamedTuple):
    key: str  # as it was typed
    path: tuple[str, ...]
    value: Any

    @property
    def cell(self) -> Any:
        """The value for a table: a number, or text."""
        if isinstance(self.value, str) or type(self.value) in (int, float):
            return self.value
        return json.dumps(self.value, ensure_ascii=False, default=str)

    def __str__(self) -> str:
        return f"{self.key} = {self.cell}"


def combinations(flags: Sequence[str]) -> list[tuple[Edit, ...]]:
    """Gives each run's edits. The last flag's values change fastest."""
    choices = [_choices(flag) for flag in flags]
    paths = [each[0].path for each in choices]
    for place, path in enumerate(paths):
        if any(path[: len(other)] == other[: len(path)] for other in paths[:place]):
            raise UserError(f"--vary: {choices[place][0].key} is varied twice; give all its values in one flag")
    if (runs := math.prod(map(len, choices))) > MOST_RUNS:
        raise UserError(f"--vary: that makes {runs:,} runs, which is past the limit of {MOST_RUNS}")
    return list(product(*choices))


def edited(document: Document, edits: Sequence[Edit]) -> Document:
    """A name must be in the file already, since nothing would read a new one. Other keys are checked with the file."""
    document = copy.deepcopy(document)
    for edit in edits:
        table, path = document, _as_in_file(document, edit.path)
        if path[0] in NAMED and (len(path) < 2 or path[1] not in document.get(path[0], {})):
            raise UserError(f"--vary: {unknown('key', edit.key, _named_keys(document, path))}")
        for depth, name in enumerate(path[:-1], 1):
            if not isinstance(table := table.setdefault(name, {}), dict):
                raise UserError(f"--vary: {quoted(edit.key)}: {'.'.join(path[:depth])} has no keys; vary it whole")
        if isinstance(entry := table.get(path[-1]), dict) and "value" in entry and not isinstance(edit.value, dict):
            entry["value"] = edit.value  # and its unit stays
        else:
            table[path[-1]] = edit.value
    return document


def _as_in_file(document: Document, path: tuple[str, ...]) -> tuple[str, ...]:
    """A file whose parts are written out has names with dots in them."""
    names = document.get(path[0]) if isinstance(document.get(path[0]), dict) else {}
    ends = [end for end in range(3, len(path) + 1) if ".".join(path[1:end]) in (names or ())]
    return (path[0], ".".join(path[1 : ends[-1]]), *path[ends[-1] :]) if ends else path


def _named_keys(document: Document, path: tuple[str, ...]) -> list[str]:
    return [".".join((path[0], name, *path[2:])) for name in document.get(path[0], {})]


def _choices(flag: str) -> list[Edit]:
    match, path = FLAG.fullmatch(flag), list[str]()
    with suppress(tomllib.TOMLDecodeError):
        nested = tomllib.loads(f"{match[1]} = 0") if match else None
        while isinstance(nested, dict) and len(nested) == 1:
            [(name, nested)] = nested.items()
            path.append(name)
    if not (match and path and all(texts := _split(match[2]))):
        raise UserError(f"--vary: expected KEY=A,B, such as parts.battery.capacity=5,10, not {quoted(flag)}")
    edits = [Edit(match[1].strip(), tuple(path), _value(text)) for text in texts]
    return [edit for place, edit in enumerate(edits) if repr(edit) not in map(repr, edits[:place])]


def _split(text: str) -> list[str]:
    """Splits at the commas that are outside quotes and brackets."""
    parts, depth = [""], 0
    for piece in PIECE.findall(text):
        depth += (piece in "([{") - (piece in ")]}")
        parts = [*parts, ""] if piece == "," and depth <= 0 else [*parts[:-1], parts[-1] + piece]
    return [part.strip() for part in parts]


def _value(text: str) -> Any:
    """What is no TOML value is text, so that a word or an expression needs no quotes."""
    with suppress(tomllib.TOMLDecodeError, RecursionError, ValueError):
        [value] = tomllib.loads(f"v = {text}").values()
        return value if isinstance(value, int | float | str | list | dict) else text
    return text
