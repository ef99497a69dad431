"""Paths into a JSON payload: a simple spelling, and RFC 9535 JSONPath for what that refuses."""

import re
from functools import lru_cache
from typing import Any

from streamdmo.names import quoted, unknown

EVERY = slice(None)
_STEP = re.compile(r"""\[(?P<index>\*|-?\d{1,9})\]|\[(["'])(?P<quoted>.*?)\2\]|(?:^|\.)(?P<key>[^.\[\]]+)""")


@lru_cache(maxsize=1024)
def parse_path(path: str) -> tuple[str | int | slice, ...]:
    """The steps of a path such as `ENERGY.Power[1]`, `rates[*].price` or `["a.b"].c`."""
    text, position = path.removeprefix("$"), 0
    steps: list[str | int | slice] = []
    while position < len(text):
        if not (step := _STEP.match(text, position)):
            raise ValueError(f'{quoted(path)} is no path; write it like "ENERGY.Power[1]" or "rates[*].price"')
        index, position = step["index"], step.end()
        steps.append(EVERY if index == "*" else int(index) if index else step["key"] or step["quoted"])
    return tuple(steps)


def checked_path(path: str) -> str:
    if simple_steps(path) is None:
        from .jsonpath import compiled

        compiled(path)
    return path


def simple_steps(path: str) -> tuple[str | int | slice, ...] | None:
    try:
        return parse_path(path)
    except ValueError:
        return None


def follow(document: Any, path: str) -> Any:
    """What the path leads to, or None. Several matches give a list."""
    if (steps := simple_steps(path)) is not None:
        return follow_steps(document, steps)
    from .jsonpath import matches  # only now, since it takes a while to load

    found = matches(path, document)
    return found if len(found) > 1 else found[0] if found else None


def follow_steps(document: Any, steps: tuple[str | int | slice, ...]) -> Any:
    """Devices send partial updates, so a path that leads nowhere gives a missing value."""
    for taken, step in enumerate(steps, 1):
        if isinstance(step, slice):
            items = list(document.values()) if isinstance(document, dict) else document
            return [follow_steps(item, steps[taken:]) for item in items] if isinstance(items, list) else None
        if isinstance(document, dict):
            document = document.get(str(step))
        elif isinstance(document, list) and (isinstance(step, int) or step.isdecimal()):
            document = document[int(step)] if -len(document) <= int(step) < len(document) else None
        else:
            return None
    return document


def dead_end(document: Any, path: str) -> str | None:
    """Which key of a simple path the document lacks, with what it has there."""
    for step in simple_steps(path) or ():
        if isinstance(document, dict) and isinstance(step, str) and step not in document:
            return unknown("key", step, document)
        document = follow_steps(document, (0 if step == EVERY else step,))
    return None
