"""What the controller's thread shows to every output."""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from streamdmo.control.devices import Setpoint
from streamdmo.control.explanation import has_moved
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
        self.settled: Report | None = None  # the same, or a later one whose front is put off
        self.before: Environment | None = None  # in which the devices last had something else to do
        self._earlier: Environment | None = None  # than the latest change
        self.memory: Mapping[str, Any] = {}  # the controller's latest, to be written or to resume from
        self.dry_run, self.first_epoch = False, 0
        self.evaluations, self.changes = 0, {"event": 0, "sentinel": 0}
        self.reaction: float | None = None  # seconds, of the latest event
        self.convergence: float | None = None
        self.link_trouble: str | None = "not connected to the broker yet"
        self.refusals: Mapping[str, str] = {}  # by topic, why the broker refused the latest publication
        self.refused = 0
        self.refused_readings: Mapping[str, tuple[str, float]] = {}  # by parameter, the latest cause, and when
        # By topic, what each device was last sent, and when. It changes in place, so other threads walk a copy.
        self.setpoints: dict[str, tuple[Setpoint, float]] = {}
        self.thinned_to: int | None = None  # rows, if the last front had to be thinned for the broker
        self.checkpoint: SavedSearch | None = None  # the latest, to be written or to resume from
        self.saving, self.save_failures = False, 0
        self.is_recording: Callable[[], bool | None] = lambda: None  # None if no record is wanted
        self.reload_error: str | None = None  # why the problem file was refused when it was last read again
        self.on_report: Callable[[Report, Environment | None], object] = lambda *_: None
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
                self._follow_moves(report)
                self.report, self.traced = report, report if report.is_traced else self.traced
                self.settled = report if report.is_traced or report.is_postponed else self.settled
                self.front_sent.clear()
                self.on_report(report, self.before)
        self._notify()

    def _follow_moves(self, report: Report) -> None:
        """A move may come in a later report than the change that caused it."""
        if (last := self.report) and (last.epoch, last.environment.rule) != (report.epoch, report.environment.rule):
            self._earlier = last.environment
        if last and has_moved(last, report):
            self.before = self._earlier or self.before

    def remember(self, memory: Mapping[str, Any]) -> None:
        self.memory = memory
        self._notify()

    def _notify(self) -> None:
        for notify in self.listeners:
            notify()

    def succeed(self, old: "Board") -> None:
        """Takes over what is known of the connection, the devices and the disk."""
        devices = self.environment.plant.devices
        self.setpoints = {topic: each for topic, each in old.setpoints.items() if topic in devices}
        self.refusals = {
            on: each for on, each in old.refusals.items() if on in devices or on not in old.environment.plant.devices
        }
        self.refused, self.save_failures = old.refused, self.save_failures + old.save_failures

    def check_ages(self, now: float) -> None:
        with self._writing:
            if self.report and (report := self.report.as_of(self.environment, now)) is not self.report:
                self.post(report)
