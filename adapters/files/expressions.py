"""Where a problem file holds expressions, and which names they rest on."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from streamdmo.control.inputs import REMEMBERS
from streamdmo.model.expressions import ExpressionError
from streamdmo.model.expressions.compiler import names_in

EXPRESSION_KEYS: tuple[str, ...] = ("value", "lower", "upper", "least", "enabled", "soft", "minimize", "maximize")
EXPRESSION_KEYS += ("since", "session", "actual", "possible", *REMEMBERS)
EXPRESSION_KEYS += ("rate", "measured", "noise", "drift", "initial", "of")


def names_behind(document: Mapping[str, Any], keys: Iterable[str], ends: Collection[str] = ()) -> set[str]:
    """All that the entries with these keys read, also through derived values and sizes, but not through `ends`."""
    found, waiting = set[str](), list(keys)
    while waiting:
        for text in _texts(document, waiting.pop()):
            with suppress(ExpressionError):  # which is told when it is compiled
                new = set(names_in(text)) - found
                found |= new
                waiting += [key for name in new - set(ends) for key in _keys_of(name)]
    return found


def _keys_of(name: str) -> list[str]:
    return [f"derived.{name}", f"states.{name}", f"variables.{name}.size", f"parameters.{name}.size"]


def _texts(document: Mapping[str, Any], key: str) -> Iterator[str]:
    section, _, rest = key.partition(".")
    entries, (name, _, last) = document.get(section, {}), rest.rpartition(".")
    if not isinstance(entries, dict):
        return
    entry = entries.get(rest)
    if isinstance(entry, dict):
        values = [entry.get(each) for each in EXPRESSION_KEYS]
    else:
        values = [entries[name].get(last) if entry is None and isinstance(entries.get(name), dict) else entry]
    for value in values:
        yield from (each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str))
