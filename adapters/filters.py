"""Topic filters."""

from collections.abc import Iterator, Sequence
from itertools import product

AT_ONCE = 8  # filters in one request, which is all that AWS IoT takes
GUESSED_LEVELS = 6


def unshared(topic_filter: str) -> str:
    """What the messages of a shared subscription, `$share/GROUP/FILTER`, are matched against."""
    return topic_filter.split("/", 2)[-1] if topic_filter.startswith("$share/") else topic_filter


def in_requests(filters: Sequence[str]) -> Iterator[list[str]]:
    return (list(filters[start : start + AT_ONCE]) for start in range(0, len(filters), AT_ONCE))


def filters_matching(topic: str) -> set[str]:
    """Those that may have brought a message on this topic, with wildcards in its first levels."""
    levels = topic.split("/")
    head, tail = levels[:GUESSED_LEVELS], levels[GUESSED_LEVELS:]
    found = set()
    for chosen in product(*((level, "+") for level in head)):
        found |= {"/".join((*chosen, *tail)), *("/".join((*chosen[:cut], "#")) for cut in range(len(head) + 1))}
    return found
