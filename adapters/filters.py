"""Topics and topic filters: which are valid, and how they are subscribed to."""

from collections.abc import Iterator, Sequence
from itertools import product

from streamdmo import limits
from streamdmo.names import quoted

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


def topic_name(topic: str) -> str:
    if not topic or not topic.isprintable() or "+" in topic or "#" in topic or len(topic) > 1000:
        raise ValueError(f"{quoted(topic)} is no topic: it needs 1 to 1,000 printable characters, and no + or #")
    return topic


def topic_level(name: str) -> str:
    if "/" in topic_name(name) or len(name) > limits.NAME_LENGTH:
        raise ValueError(f"{quoted(name)} goes into topics, so it has no / and at most {limits.NAME_LENGTH} characters")
    return name


def topic_filter(topic: str) -> str:
    *levels, last = topic.split("/")
    if levels[:1] == ["$share"] and (len(levels) < 2 or levels[1] in ("", "+") or (len(levels), last) == (2, "")):
        raise ValueError(f"{quoted(topic)} is no shared subscription: write $share/GROUP/TOPIC")
    topic_name("/".join(["x" if level == "+" else level for level in levels] + ["x" if last in ("+", "#") else last]))
    return topic
