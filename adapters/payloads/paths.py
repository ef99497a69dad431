"""Paths into a JSON payload: RFC 9535 JSONPath, and a short spelling for what is no valid one."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

from streamdmo.names import quoted, unknown

EVERY = slice(None)
Steps = tuple[str | int | slice, ...]
_STEP = re.compile(r"""\[(?P<index>\*|-?\d{1,9})\]|\[(?P<quoted>'[^']*'|"[^"]*")\]|(?:^|\.)(?P<key>[^.\[\]]+)""")
# Valid paths of names, indices and wildcards alone. They are followed here, which is far quicker than by the library.
_PLAIN = re.compile(r"""\$(\.(\*|[A-Za-z_]\w*)|\[(\*|0|-?[1-9]\d{0,8}|'[^'\\]*'|"[^"\\]*")\])*""", re.ASCII)


@lru_cache(maxsize=1024)
def parse_path(path: str) -> Steps:
    """The steps of a path such as `ENERGY.Power[1]`, `rates[*].price` or `["a.b"].c`."""
    text, position = path.removeprefix("$"), 0
    steps: list[str | int | slice] = []
    while position < len(text):
        if not (step := _STEP.match(text, position)):
            raise ValueError(f'{quoted(path)} is no path; write it like "ENERGY.Power[1]" or "rates[*].price"')
        index, position = step["index"], step.end()
        if "*" in (index, step["key"]):
            steps.append(EVERY)
        else:
            steps.append(int(index) if index else step["key"] or step["quoted"][1:-1])
    return tuple(steps)


def checked_path(path: str) -> str:
    if simple_steps(path) is None:
        from .jsonpath import compiled

        compiled(path)
    return path


@lru_cache(maxsize=1024)
def simple_steps(path: str) -> Steps | None:
    """None if it takes more than names, indices and wildcards."""
    try:
        steps = parse_path(path)
    except ValueError:
        return None
    if path.startswith("$") and not _PLAIN.fullmatch(path):
        from .jsonpath import compiled

        with suppress(ValueError):
            compiled(path)
            return None
    return steps


def follow(document: Any, path: str) -> Any:
    """What the path leads to, or None. Several matches give a list, and so does a plain wildcard."""
    if (steps := simple_steps(path)) is None:
        from .jsonpath import matches  # only now, since it takes a while to load

        found = matches(path, document)
        return found if len(found) > 1 else found[0] if found else None
    if not _PLAIN.fullmatch(path):
        return follow_steps(document, steps)
    nodes = [document]
    for step in steps:
        nodes = [child for node in nodes for child in _children(node, step)]
    if EVERY not in steps:
        return nodes[0] if nodes else None
    return nodes or ([] if follow_steps(document, steps) == [] else None)


def _children(node: Any, step: str | int | slice) -> list[Any]:
    if isinstance(node, dict):
        return list(node.values()) if step == EVERY else [node[step]] if step in node else []
    if not isinstance(node, list) or isinstance(step, str):
        return []
    return node if isinstance(step, slice) else [node[step]] if -len(node) <= step < len(node) else []


def follow_steps(document: Any, steps: Steps) -> Any:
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
