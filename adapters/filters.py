"""Topics and topic filters: which are valid, and how they are subscribed to."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import product

from paho.mqtt.client import topic_matches_sub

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


def has_wildcards(topic_filter: str) -> bool:
    return "+" in topic_filter or "#" in topic_filter


def matched_by(topic_filter: str, topics: Collection[str]) -> list[str]:
    if has_wildcards(topic_filter):
        return [topic for topic in topics if topic_matches_sub(topic_filter, topic)]
    return [topic_filter] if topic_filter in topics else []


class Filters:
    """Finds those that match a topic. Only the ones with wildcards are tried in turn, as a fleet has thousands."""

    def __init__(self, filters: Iterable[str]) -> None:
        self._all = dict.fromkeys(map(unshared, filters))
        self._wild = [each for each in self._all if has_wildcards(each)]

    def matching(self, topic: str) -> list[str]:
        exact = [topic] if topic in self._all else []
        return exact + [each for each in self._wild if each != topic and topic_matches_sub(each, topic)]
