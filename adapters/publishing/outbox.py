"""What is still to be sent. Only the newest front waits, however long the broker is away."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Mapping

from streamdmo.control.devices import Schedule, Setpoint
from streamdmo.control.report import Report
from streamdmo.control.state import State, Status
from streamdmo.control.token_bucket import TokenBucket
from streamdmo.names import one_line

from ..encoding import encode
from ..files.problem_file import ProblemFile
from ..intake.events import Refusal
from ..mqtt.allowance import Allowance, Outgoing
from .board import Board
from .discovery import Discovery
from .messages import Messages, timestamp

log = logging.getLogger(__name__)

ERROR_RATE, ERROR_BURST = 10.0, 100
FRONT_BURST = 1.0  # seconds of the fronts' bandwidth that may be spent at once


class Outbox:
    def __init__(
        self,
        file: ProblemFile,
        messages: Messages,
        board: Board,
        discovery: Discovery,
        on_delivery: Callable[[str, Setpoint, float], None] = lambda *_: None,
    ) -> None:
        self._discovery, self._on_delivery = discovery, on_delivery
        self._root, self._messages, self._board = file.root, messages, board
        self._devices, self._allowance = file.devices, Allowance()
        self._schedule = Schedule(file.devices)
        self._repeat: asyncio.TimerHandle | None = None
        self.news = asyncio.Event()
        self._errors: deque[Outgoing] = deque(maxlen=ERROR_BURST)
        self._error_budget, self._suppressed = TokenBucket(ERROR_RATE, ERROR_BURST), 0
        self._sequence, self._front_rate, self._front_due_at = 0, file.tables.mqtt.front_bandwidth, -math.inf
        self._front_timer: asyncio.TimerHandle | None = None
        self._planned: tuple[Report | None, Mapping[str, bytes]] = None, {}
        self._parting: list[Outgoing] = []  # for devices that have left the file
        self._on_their_way: dict[str, Setpoint] = {}
        # By topic, what its last message stood for: once it is delivered, and while it is on its way.
        self._sent: dict[str, object] = {}
        self._offered: dict[str, object] = {}

    def follow(self, file: ProblemFile, board: Board, discovery: Discovery) -> None:
        """Goes on with an edited file. A device that has left it is sent its fallback, and the others nothing twice."""
        old = self._board.report
        left = {
            on: each
            for on, each in (old.fallbacks.items() if old else ())
            if on not in file.devices and not each.is_final
        }
        self._parting = [each for each in self._parting if each.topic not in file.devices]
        if not board.dry_run:
            self._parting += [Outgoing(on, each.payload, 1, self._devices[on].retain) for on, each in left.items()]
        board.succeed(self._board)
        self._board, self._discovery, self._devices = board, discovery, file.devices
        self._schedule.follow(file.devices)
        self._front_rate = file.tables.mqtt.front_bandwidth
        self.news.set()

    def will(self) -> Outgoing:
        return self._status(Status(State.OFFLINE, "the daemon's connection was lost"), timed=False)

    def greeting(self, reason: str, allowance: Allowance) -> Outgoing:
        """The first message of a connection. All that is retained is sent again, as the broker may have lost it."""
        self._sent, self._offered, self._allowance = {}, {}, allowance
        self._schedule.forget()
        self.news.set()
        return self._status(Status(State.STARTING, reason))

    def pending(self) -> list[Outgoing]:
        """What acts on the plant goes first, so that nothing that goes wrong with a large front can keep it back."""
        self.news.clear()
        report, batch = self._board.report, [*self._parting]
        if report and self._devices:
            batch += self._for_devices(report)
        # Before the state that needs them: Home Assistant discards a value that its control has no room for.
        configs = self._discovery.configs(self._board.environment)
        batch += [Outgoing(topic, text, 1, True) for topic, text in configs.items() if self._is_news(topic, text)]
        if report:
            batch += self._decision(report) + self._front() + self._plans()
        status, unavailable = (report.status, report.unavailable) if report else (self._board.status, {})
        if self._is_news(self._root + "status", (status, unavailable)):
            batch.append(self._status(status, unavailable=unavailable))
        return [*batch, *self._errors]

    def farewell(self, reason: str) -> list[Outgoing]:
        report = self._board.report
        answers = self._decision(report, State.OFFLINE) if report else []
        answers += [self._pareto(self._board.traced, State.OFFLINE)] if self._board.traced else []
        safe = {topic: each.fallback_setpoint() for topic, each in self._devices.items() if not each.enabled}
        fallbacks = report.fallbacks if report else safe
        return [
            *self._parting,
            *self._setpoints({topic: each for topic, each in fallbacks.items() if each and not each.is_final}),
            *self._errors,
            *answers,
            self._status(Status(State.OFFLINE, reason)),
        ]

    def refuse(self, topic: str, refusal: Refusal, now: float) -> None:
        if not self._error_budget.spend(now):
            self._suppressed += 1
            return
        error = {"event_id": refusal.event_id, "topic": topic, "error": one_line(refusal), "time": timestamp()}
        self._errors.append(Outgoing(self._root + "errors", encode(error | {"suppressed": self._suppressed}), qos=1))
        self._suppressed = 0
        self.news.set()

    def delivered(self, message: Outgoing) -> None:
        topic, board = message.topic, self._board
        if message in self._parting:
            self._parting.remove(message)
        elif topic in self._devices:
            self._schedule.delivered(topic, message.payload, now := time.monotonic())
            board.setpoints[topic] = self._on_their_way[topic], now
            self._on_delivery(topic, self._on_their_way[topic], now)
            if (repeat := self._devices[topic].repeat) and not (
                self._repeat and now < self._repeat.when() <= now + repeat
            ):
                self._plan_repeat()
        elif topic in self._offered:
            self._sent[topic] = self._offered.pop(topic)
            if not message.payload:
                self._discovery.withdrawn(topic)
        elif message in self._errors:
            self._errors.remove(message)
        is_last = topic == self._root + ("pareto" if board.report is board.traced else "decision")
        if is_last and (board.report is not board.traced or self._sent.get(topic) is board.report):
            board.front_sent.set()
        if topic in board.refusals:
            log.info("the broker takes publications to %s again", topic)
            board.refusals = {on: cause for on, cause in board.refusals.items() if on != topic}

    def refused(self, message: Outgoing, cause: str) -> None:
        log.error("the broker refused a publication to %s: %s", message.topic, cause)
        self._board.refusals = {**self._board.refusals, message.topic: cause}
        self._board.refused += 1

    def _is_news(self, topic: str, content: object) -> bool:
        """If it is, it counts as offered, and what the topic's subscribers have is unknown until it is delivered."""
        if topic in self._sent and self._sent[topic] == content:
            return False
        self._sent.pop(topic, None)
        self._offered[topic] = content
        return True

    def _decision(self, report: Report, state: State | None = None) -> list[Outgoing]:
        topic, decision = self._root + "decision", self._messages.decision(report, state)
        is_news = self._is_news(topic, decision | {"time": None})
        return [Outgoing(topic, encode(decision), retain=True)] if is_news else []

    def _plans(self) -> list[Outgoing]:
        """Home Assistant's follow the fronts, and so wait with them while sensors are busy."""
        if not ((report := self._board.traced) and self._discovery.has_plans):
            return []
        if self._planned[0] is not report:
            self._planned = report, self._discovery.plans(self._messages.decision(report))
        return [
            Outgoing(topic, text, retain=True) for topic, text in self._planned[1].items() if self._is_news(topic, text)
        ]

    def _front(self) -> list[Outgoing]:
        """A large one waits until the traffic allows it, by when a newer one may have taken its place."""
        report, topic, now = self._board.traced, self._root + "pareto", time.monotonic()
        if not report or self._sent.get(topic) is report:
            return []
        if len(report.front) and now < self._front_due_at:
            self._board.front_sent.set()
            if self._front_timer:
                self._front_timer.cancel()
            self._front_timer = asyncio.get_running_loop().call_later(self._front_due_at - now, self.news.set)
            return []
        self._is_news(topic, report)
        message = self._pareto(report)
        self._front_due_at = max(self._front_due_at, now - FRONT_BURST) + message.size / self._front_rate
        return [message]

    def _pareto(self, report: Report, state: State | None = None) -> Outgoing:
        """As many rows as the broker's packets hold."""
        topic, rows = self._root + "pareto", len(report.front)
        self._sequence += 1
        payload, room = encode(self._messages.pareto(report, self._sequence, state)), self._allowance.room(topic)
        bare = len(encode(self._messages.pareto(report, self._sequence, state, 0))) if len(payload) > room else 0
        while len(payload) > room and rows:
            rows = max(rows * (room - bare) // max(len(payload) - bare, 1), 0) if room > bare else 0
            payload = encode(self._messages.pareto(report, self._sequence, state, rows))
        thin = rows < len(report.front)
        if thin and self._board.thinned_to is None:
            limit = f"{self._allowance.packet:,} bytes"
            log.warning("the front is thinned from %d to %d solutions, to fit in %s", len(report.front), rows, limit)
        self._board.thinned_to = rows if thin else None
        return Outgoing(topic, payload, retain=True)

    def _for_devices(self, report: Report) -> list[Outgoing]:
        now = time.monotonic()
        due = self._schedule.due(report.as_of(self._board.environment, now).setpoints, now)
        self._plan_repeat()
        return self._setpoints(due)

    def _setpoints(self, setpoints: Mapping[str, Setpoint]) -> list[Outgoing]:
        self._on_their_way |= setpoints
        batch = [Outgoing(topic, each.payload, 1, self._devices[topic].retain) for topic, each in setpoints.items()]
        if not self._board.dry_run:
            return batch
        for message in batch:
            self.delivered(message)
        return []

    def _plan_repeat(self) -> None:
        if self._repeat:
            self._repeat.cancel()
            self._repeat = None
        if (due := self._schedule.next_repeat) < math.inf:
            self._repeat = asyncio.get_running_loop().call_later(due - time.monotonic(), self.news.set)

    def _status(self, status: Status, timed: bool = True, unavailable: Mapping[str, str] = {}) -> Outgoing:
        message = self._messages.status(status, timed, unavailable)
        return Outgoing(self._root + "status", encode(message), qos=1, retain=True)
