"""What one connection has to remember from those before it. It is handed the time, and touches nothing.

MQTT 3.1.1 has no way to refuse a publication but to close the connection, and does not announce its packet limit.
So a message that is larger than any before it, or the first on its topic, asks for an acknowledgement. If the
connection ends instead, twice in a row on one topic, the message is the cause: by its size if that was a record,
and otherwise by its topic.
"""

import math

from .allowance import Allowance, Outgoing

SMALL = 1024  # bytes that every broker takes
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 10.0


class LearnedLimits:
    def __init__(self, allowance: Allowance) -> None:
        self.allowance = allowance
        self._largest, self._limit_found = SMALL, False
        self._accepted: set[str] = set()
        self._suspects: set[str] = set()
        self._pauses: dict[str, tuple[float, float]] = {}  # for each refused topic: how long, and until when

    def connected(self) -> None:
        """Access rules may have changed meanwhile."""
        self._accepted.clear()

    def is_untried(self, message: Outgoing) -> bool:
        return message.size > self._largest or message.topic not in self._accepted

    def accepted(self, message: Outgoing) -> None:
        self._largest = max(self._largest, message.size)
        self._accepted.add(message.topic)
        self._suspects.discard(message.topic)
        self._pauses.pop(message.topic, None)

    def refused(self, topic: str, now: float) -> None:
        pause = min(2 * self._pauses[topic][0], LONGEST_PAUSE) if topic in self._pauses else FIRST_PAUSE
        self._pauses[topic] = pause, now + pause
        self._accepted.discard(topic)

    def paused_until(self, topic: str) -> float:
        return self._pauses[topic][1] if topic in self._pauses else -math.inf

    def cut_off(self, message: Outgoing, now: float) -> str | None:
        """The connection ended while this awaited its acknowledgement. Says what is wrong with it, if that is known."""
        record = message.size > self._largest
        if message.topic not in self._suspects and not (record and self._limit_found):
            self._suspects.add(message.topic)
            return None
        if not record:
            self.refused(message.topic, now)
            return "it closes the connection; check its access rules, and mqtt.retain and mqtt.max_qos"
        self.allowance, self._limit_found = self.allowance.halved_below(message.size, self._largest), True
        return f"it closes the connection on {message.size:,} bytes; set mqtt.max_packet_size to its limit"
