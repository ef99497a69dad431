"""What the controller's thread shows to every output."""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from streamdmo.control.devices import Setpoint
from streamdmo.control.front import SavedSearch
from streamdmo.control.inputs import Environment
from streamdmo.control.report import Report
from streamdmo.control.state import State, Status


class Board:
    """Fields are replaced whole, so readers need no lock."""

    def __init__(self, environment: Environment, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock  # Unix time, as the horizon sees it
        self.environment = environment  # the latest, which the search may not have taken yet
        self.report: Report | None = None
        self.traced: Report | None = None  # the latest that has its front
        self.memory: Mapping[str, Any] = {}  # the controller's latest, to be written or to resume from
        self.dry_run = False
        self.evaluations, self.changes = 0, {"event": 0, "sentinel": 0}
        self.reaction: float | None = None  # seconds, of the latest event
        self.convergence: float | None = None
        self.link_trouble: str | None = "not connected to the broker yet"
        self.refusals: Mapping[str, str] = {}  # by topic, why the broker refused the latest publication
        self.refused = 0
        # By topic, what each device was last sent, and when. It changes in place, so other threads walk a copy.
        self.setpoints: dict[str, tuple[Setpoint, float]] = {}
        self.thinned_to: int | None = None  # rows, if the last front had to be thinned for the broker
        self.checkpoint: SavedSearch | None = None  # the latest, to be written or to resume from
        self.saving, self.save_failures = False, 0
        self.compiling, self._starting = False, Status(State.STARTING, "loading the kernels")
        self.front_sent = threading.Event()
        self._writing = threading.RLock()
        self.listeners: list[Callable[[], object]] = []

    @property
    def status(self) -> Status:
        return self.report.status if self.report else self._starting

    @property
    def connected(self) -> bool:
        return self.link_trouble is None

    def post(self, report: Report) -> None:
        with self._writing:
            if report.state is State.STARTING:
                self._starting = report.status
            else:
                self.report, self.traced = report, report if report.is_traced else self.traced
                self.front_sent.clear()
        self._notify()

    def remember(self, memory: Mapping[str, Any]) -> None:
        self.memory = memory
        self._notify()

    def _notify(self) -> None:
        for notify in self.listeners:
            notify()

    def check_ages(self, now: float) -> None:
        with self._writing:
            if self.report and (report := self.report.as_of(self.environment, now)) is not self.report:
                self.post(report)
