"""What the daemon remembers of past messages, so that none is applied twice or out of turn.

A broker sends its retained messages at every subscription, with no time, and does not mark a live one as retained.
A sensor's retained value is its latest, so it is news unless it is the last that was heard on its topic. A retained
event may lie behind newer ones, so it is news only if it is neither what was retained at the last connection nor
one of the events heard since.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any

from streamdmo.control.inputs import Environment
from streamdmo.model.definition import Definition

from ..fields import Table
from ..files.decision_table import LASTING
from .events import Event

REMEMBERED = 10_000
RETAINED_TOPICS = 100_000


def digest(topic: str, payload: bytes) -> str:
    return hashlib.blake2b(topic.encode() + b"\0" + payload, digest_size=8).hexdigest()


class Recent:
    """The last so many keys."""

    def __init__(self, keys: Iterable[str] = (), complete: bool = True) -> None:
        self.keys, self.complete = OrderedDict.fromkeys(keys), complete

    def add(self, key: str) -> None:
        self.keys[key] = None
        self.keys.move_to_end(key)
        if len(self.keys) > REMEMBERED:
            self.keys.popitem(last=False)
            self.complete = False


class History:
    def __init__(self) -> None:
        self.ids = Recent()  # digests of event ids
        self.retained: dict[str, str] = {}  # by topic, the digest of a sensor's last message or the retained event
        self.earlier, self.present = Recent(), Recent()  # live events that may be retained, by their connection
        self.changes: dict[str, dict[str, Any]] = {}  # by section and name, what messages have set, as JSON
        self.witnessed = False  # whether an earlier connection has shown what the broker retained
        self.set_live: set[tuple[str, str]] = set()  # what live messages have set on this connection
        self.filters: set[str] = set()  # what the broker's session may be subscribed to
        self.announced: set[str] = set()  # the topics of the entities that Home Assistant may know of

    @property
    def unsure(self) -> tuple[Recent, Recent]:
        return self.earlier, self.present

    def is_news(self, topic: str, key: str, retained: bool, is_reading: bool) -> bool:
        """Notes the message too."""
        if not (retained or is_reading):
            self.present.add(key)
            return True
        familiar = self.retained.get(topic) == key or (not is_reading and any(key in e.keys for e in self.unsure))
        if topic in self.retained or len(self.retained) < RETAINED_TOPICS:
            self.retained[topic] = key
        return not (retained and familiar)

    def note_live(self, targets: Iterable[tuple[str, str]]) -> None:
        if len(self.set_live) < REMEMBERED:
            self.set_live.update(targets)

    def connection_lost(self) -> None:
        for key in self.present.keys:
            self.earlier.add(key)
        self.earlier.complete &= self.present.complete
        self.present, self.witnessed = Recent(), True
        self.set_live.clear()

    def caught_up(self) -> None:
        """The broker has now shown which of the earlier events it retains."""
        self.earlier = Recent()

    def has_applied(self, event: Event) -> bool:
        return event.id is not None and _id_digest(event) in self.ids.keys

    def could_undo(self, event: Event) -> bool:
        """Whether an unfamiliar retained event may be older than others that set the same things."""
        if self.witnessed and all(each.complete for each in self.unsure):
            return not self.set_live.isdisjoint(event.targets())
        return any(name in self.changes.get(section, ()) for section, name in event.targets())

    def note(self, event: Event, now: Environment, in_file: Definition) -> None:
        """Record an applied event, and `now`, the environment that it made."""
        if event.id is not None:
            self.ids.add(_id_digest(event))
        if event.decision and "rule" in event.decision.model_fields_set:
            self.changes["decision"] = {k: v for k, v in self.changes.get("decision", {}).items() if k in LASTING}
        timed = now.forecasts, now.deadlines, now.corrections, now.meters
        for section, name in event.targets():
            changed, given = self.changes.setdefault(section, {}), getattr(event, section)
            if section == "parameters" and (name not in now.parameters or any(name in each for each in timed)):
                changed.pop(name, None)  # these are saved with their times
            elif section == "parameters":
                changed[name] = now.parameters[name]
            elif section == "bounds":
                changed[name] = changed.get(name, {}) | given[name].model_dump(exclude_none=True)
            elif section == "decision":
                changed[name] = getattr(given, name)
            elif (item := given[name]) is None and name not in getattr(in_file, section):
                del changed[name]  # added and removed again
            else:
                changed[name] = item.model_dump(exclude_none=True) if isinstance(item, Table) else item


def _id_digest(event: Event) -> str:
    return digest("", repr(event.id).encode())
