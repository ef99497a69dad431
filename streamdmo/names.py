"""Names that users type, and help for a mistyped one."""

from collections.abc import Iterable
from difflib import get_close_matches

LISTED = 20
# The rows of `algorithms.ALGORITHMS`, so that checking a name need not wait for the kernels.
ALGORITHM_NAMES = (
    "adaptive",
    "surrogate",
    "immune-gde3",
    "digde",
    "gde3",
    "dnsga2-a",
    "dnsga2-b",
    "immune-dnsga2",
    "moead-br",
)


def quoted(text: object, limit: int = 60) -> str:
    """Someone else's text, safe to put in a one-line message."""
    text = str(text)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is unknown, with its nearest match or else the choices."""
    choices = {choice.lower(): choice for choice in known}
    start = f"unknown {kind} {quoted(name)}"
    if near := get_close_matches(str(name)[:100].lower(), choices, n=1):
        return f"{start}; did you mean {choices[near[0]]!r}?"
    if not choices:
        return f"{start}; there are none"
    listed = ", ".join(list(choices.values())[:LISTED])
    return f"{start}; choose from {listed}{', ...' if len(choices) > LISTED else ''}"


def enumerated(names: Iterable[str], most: int) -> str:
    """Lists the first names, and counts the others."""
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def one_line(text: object, limit: int = 1000) -> str:
    """Text that cannot forge a log line or steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text)[:limit])


def name_of(label: str) -> str:
    """Takes the index off an element's label, such as `power[3]`."""
    return label.partition("[")[0]
