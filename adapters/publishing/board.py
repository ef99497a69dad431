"""What the search thread shows to every output."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import NamedTuple

from streamdmo import Front
from streamdmo.arrays import Array
from streamdmo.control.decision import Decision
from streamdmo.control.pacer import State
from streamdmo.solver.gap import Proof

from ..daemon.environment import Environment


class Status(NamedTuple):
    state: State
    reason: str = ""


LOADING = Status(State.STARTING, "loading the kernels")


@dataclass(frozen=True, eq=False)
class Snapshot:
    environment: Environment
    status: Status
    epoch: int
    front: Front  # minimized; empty unless it is true in this environment
    first_front: Front  # of this epoch
    choice: Decision | None = None
    faults: dict[str, float] = field(default_factory=dict)
    time: datetime = field(default_factory=lambda: datetime.now(UTC))
    proof: Proof = field(default_factory=Proof)
    gap: float | None = None  # of the whole front
    derived: Mapping[str, Array] = field(default_factory=dict)  # of the choice
    at_rest: bool = False

    @property
    def shortfalls(self) -> dict[str, float]:
        """By how much each soft constraint gives way, summed over its elements."""
        amounts = dict.fromkeys(self.environment.definition.priorities, 0.0)
        for label, amount in self.faults.items() if len(self.front) else ():
            amounts[label if label in amounts else label.rpartition("[")[0]] += amount
        return amounts


class SavedSearch(NamedTuple):
    variables: list[str]
    arrays: Mapping[str, Array]


class Board:
    """Fields are replaced whole, so readers need no lock."""

    def __init__(self, environment: Environment, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock  # Unix time, as the horizon sees it
        self.environment = environment  # the latest, which the search may not have taken yet
        self.snapshot: Snapshot | None = None
        self.evaluations = 0
        self.reaction: float | None = None  # seconds, of the latest event
        self.convergence: float | None = None
        self.link_trouble: str | None = "not connected to the broker yet"
        self.refusals: Mapping[str, str] = {}  # by topic, why the broker refused the latest publication
        self.refused = 0
        self.setpoints: Mapping[str, tuple[bytes, float]] = {}  # by topic, what each device was last sent, and when
        self.thinned_to: int | None = None  # rows, if the last front had to be thinned for the broker
        self.checkpoint: SavedSearch | None = None  # the latest, to be written or to resume from
        self.saving, self.save_failures = False, 0
        self.compiling, self._starting = False, LOADING
        self.front_sent = threading.Event()
        self._writing = threading.RLock()
        self.listeners: list[Callable[[], object]] = []

    @property
    def status(self) -> Status:
        return self.snapshot.status if self.snapshot else self._starting

    @property
    def connected(self) -> bool:
        return self.link_trouble is None

    def post(self, snapshot: Snapshot) -> None:
        with self._writing:
            self.snapshot = snapshot
            self.front_sent.clear()
        for notify in self.listeners:
            notify()

    def tell_start(self, reason: str) -> None:
        """What it is doing while there is no snapshot."""
        self._starting = Status(State.STARTING, reason)
        for notify in self.listeners:
            notify()

    def mark_busy(self) -> None:
        """The next front may take a while, and the last must not pass for the final one meanwhile."""
        if self.status.state is State.CONVERGED:
            self.relabel(self.status._replace(state=State.TRACKING))

    def relabel(self, status: Status) -> None:
        """Say that a front which passed for current is less than that, while the search thread is too busy to."""
        with self._writing:
            if self.snapshot and status != self.status and self.status.state.is_current:
                self.post(replace(self.snapshot, status=status, at_rest=False, time=datetime.now(UTC)))
