"""What a broker lets a client publish."""

from dataclasses import dataclass, replace
from typing import NamedTuple

LARGEST_PACKET = 268_435_460  # what the protocol can express
HEADER_BYTES = 10  # the most that a PUBLISH adds to its topic and payload


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False

    @property
    def size(self) -> int:
        return HEADER_BYTES + len(self.topic.encode()) + len(self.payload)


@dataclass(frozen=True)
class Allowance:
    qos: int = 1
    retain: bool = True
    packet: int = LARGEST_PACKET

    def __and__(self, other: "Allowance") -> "Allowance":
        return Allowance(min(self.qos, other.qos), self.retain and other.retain, min(self.packet, other.packet))

    def fitted(self, message: Outgoing) -> Outgoing:
        return message._replace(qos=min(message.qos, self.qos), retain=message.retain and self.retain)

    def room(self, topic: str) -> int:
        """Bytes for a payload."""
        return self.packet - Outgoing(topic, b"").size

    def halved_below(self, size: int, known_good: int) -> "Allowance":
        """After a packet of this size was too large. Limits are mostly powers of two."""
        return replace(self, packet=max(2 ** ((size - 1).bit_length() - 1), known_good))

    def shortcomings(self) -> list[str]:
        lacks = [] if self.retain else ["nothing is retained, so a new subscriber waits for the next message"]
        return lacks + ([] if self.qos else ["only QoS 0 is used, so events and setpoints can be lost unnoticed"])
