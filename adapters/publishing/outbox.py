"""What is still to be sent. Only the newest front waits, however long the broker is away."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Mapping

from streamdmo.control.pacer import State
from streamdmo.control.schedule import Schedule
from streamdmo.control.token_bucket import TokenBucket

from ..errors import one_line
from ..files.problem_file import ProblemFile
from ..intake.events import Refusal
from ..mqtt.allowance import Allowance, Outgoing
from .board import Board, Snapshot, Status
from .discovery import Discovery
from .messages import Messages, encode, timestamp

log = logging.getLogger(__name__)

ERROR_RATE, ERROR_BURST = 10.0, 100


class Outbox:
    def __init__(self, file: ProblemFile, messages: Messages, board: Board, discovery: Discovery | None = None) -> None:
        self._discovery = discovery
        self._root, self._messages, self._board = file.root, messages, board
        self._devices, self._allowance = file.devices, Allowance()
        self._schedule = Schedule(file.devices)
        self._acted_on: Snapshot | None = None
        self._repeat: asyncio.TimerHandle | None = None
        self.news = asyncio.Event()
        self._errors: deque[Outgoing] = deque(maxlen=ERROR_BURST)
        self._error_budget, self._suppressed = TokenBucket(ERROR_RATE, ERROR_BURST), 0
        self._sequence = 0
        # By topic, what its last message stood for: once it is delivered, and while it is on its way.
        self._sent: dict[str, object] = {}
        self._offered: dict[str, object] = {}

    def will(self) -> Outgoing:
        return self._status(Status(State.OFFLINE, "the daemon's connection was lost"), timed=False)

    def greeting(self, reason: str, allowance: Allowance | None = None) -> Outgoing:
        """The first message of a connection. All that is retained is sent again, as the broker may have lost it."""
        self._sent, self._offered, self._allowance = {}, {}, allowance or Allowance()
        self._schedule.forget()
        self.news.set()
        return self._status(Status(State.STARTING, reason))

    def pending(self) -> list[Outgoing]:
        """What acts on the plant goes first, so that nothing that goes wrong with a large front can keep it back."""
        self.news.clear()
        snapshot, batch = self._board.snapshot, []
        if snapshot:
            batch += (self._for_devices(snapshot) if self._devices else []) + self._decision(snapshot)
            if self._is_news(self._root + "pareto", snapshot):
                batch.append(self._pareto(snapshot))
        if self._is_news(self._root + "status", status := snapshot.status if snapshot else self._board.status):
            batch.append(self._status(status))
        configs = self._discovery.configs(self._board.environment) if self._discovery else {}
        batch += [Outgoing(topic, text, 1, True) for topic, text in configs.items() if self._is_news(topic, text)]
        return [*batch, *self._errors]

    def farewell(self, reason: str) -> list[Outgoing]:
        snapshot = self._board.snapshot
        answers = [*self._decision(snapshot, State.OFFLINE), self._pareto(snapshot, State.OFFLINE)] if snapshot else []
        return [
            *self._setpoints(self._schedule.fallbacks),
            *self._errors,
            *answers,
            self._status(Status(State.OFFLINE, reason)),
        ]

    def report(self, topic: str, refusal: Refusal, now: float) -> None:
        if not self._error_budget.spend(now):
            self._suppressed += 1
            return
        error = {"event_id": refusal.event_id, "topic": topic, "error": one_line(refusal), "time": timestamp()}
        self._errors.append(Outgoing(self._root + "errors", encode(error | {"suppressed": self._suppressed}), qos=1))
        self._suppressed = 0
        self.news.set()

    def delivered(self, message: Outgoing) -> None:
        topic, board = message.topic, self._board
        if topic in self._devices:
            self._schedule.delivered(topic, message.payload, now := time.monotonic())
            board.setpoints = {**board.setpoints, topic: (message.payload, now)}
            if self._devices[topic].repeat:
                self._plan_repeat()
        elif topic in self._offered:
            self._sent[topic] = self._offered.pop(topic)
            if self._discovery and not message.payload:
                self._discovery.withdrawn(topic)
        elif message in self._errors:
            self._errors.remove(message)
        if topic == self._root + "pareto" and self._sent.get(topic) is board.snapshot:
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

    def _decision(self, snapshot: Snapshot, state: State | None = None) -> list[Outgoing]:
        topic, decision = self._root + "decision", self._messages.decision(snapshot, state)
        return [Outgoing(topic, encode(decision), retain=True)] * self._is_news(topic, decision | {"time": None})

    def _pareto(self, snapshot: Snapshot, state: State | None = None) -> Outgoing:
        """As many rows as the broker's packets hold."""
        topic, rows = self._root + "pareto", len(snapshot.front)
        self._sequence += 1
        payload, room = encode(self._messages.pareto(snapshot, self._sequence, state)), self._allowance.room(topic)
        bare = len(encode(self._messages.pareto(snapshot, self._sequence, state, 0))) if len(payload) > room else 0
        while len(payload) > room and rows:
            rows = max(rows * (room - bare) // max(len(payload) - bare, 1), 0) if room > bare else 0
            payload = encode(self._messages.pareto(snapshot, self._sequence, state, rows))
        thin = rows < len(snapshot.front)
        if thin and self._board.thinned_to is None:
            limit = f"{self._allowance.packet:,} bytes"
            log.warning("the front is thinned from %d to %d solutions, to fit in %s", len(snapshot.front), rows, limit)
        self._board.thinned_to = rows if thin else None
        return Outgoing(topic, payload, retain=True)

    def _for_devices(self, snapshot: Snapshot) -> list[Outgoing]:
        """The inputs' ages are checked again: the snapshot may have waited."""
        schedule, choice, now = self._schedule, snapshot.choice, time.monotonic()
        if not (choice and snapshot.status.state.is_current) or self._board.environment.stale(now):
            schedule.want(None)
            self._acted_on = None
        elif not choice.fleeting and snapshot is not self._acted_on:
            definition, self._acted_on = snapshot.environment.definition, snapshot
            bounds = definition.bounds_at(snapshot.environment.parameters)
            schedule.want(
                {on: each.payload(choice.x, definition, bounds, snapshot.derived) for on, each in self._devices.items()}
            )
        due = schedule.due(now)
        self._plan_repeat()
        return self._setpoints(due)

    def _setpoints(self, payloads: Mapping[str, bytes]) -> list[Outgoing]:
        return [Outgoing(topic, text, 1, self._devices[topic].retain) for topic, text in payloads.items()]

    def _plan_repeat(self) -> None:
        if self._repeat:
            self._repeat.cancel()
        if (due := self._schedule.next_repeat) < math.inf:
            self._repeat = asyncio.get_running_loop().call_later(due - time.monotonic(), self.news.set)

    def _status(self, status: Status, timed: bool = True) -> Outgoing:
        return Outgoing(self._root + "status", encode(self._messages.status(status, timed)), qos=1, retain=True)
