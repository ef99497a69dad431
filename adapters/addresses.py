"""Where a server of the daemon's own listens."""

from typing import NamedTuple


class Port(NamedTuple):
    number: int
    flexible: bool = False  # whether any free port will do if this one is taken


class Address(NamedTuple):
    host: str
    port: Port
