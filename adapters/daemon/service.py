"""Puts the daemon together: MQTT -> intake -> inbox -> controller -> board -> MQTT and HTTP."""

import asyncio
import logging
import signal
import sys
import time
import uuid
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

from streamdmo.control.devices import Setpoint
from streamdmo.control.state import State, Status

from ..errors import UserError
from ..files.doubts import doubts
from ..files.problem_file import ProblemFile
from ..filters import unshared
from ..intake.events import Refusal
from ..mqtt.broker import Broker
from ..mqtt.embedded import EmbeddedBroker
from ..mqtt.link import Link
from ..publishing.board import Board
from ..publishing.discovery import Discovery
from ..publishing.messages import Messages
from ..publishing.outbox import Outbox
from ..record.recorder import Recorder
from ..record.store import KIND
from ..settings import Settings
from ..state.checkpointer import Checkpointer
from ..state.folder import state_file
from ..tasks import cancel
from ..web.counts import Counts
from ..web.live import LiveView
from ..web.metrics import BoardCollector
from ..web.routes import routes
from ..web.server import Routes, WebServer
from .assembly import Assembly
from .reception import Reception
from .reloading import read_again

log = logging.getLogger(__name__)

SWITCH_INTERVAL = 0.0005  # Python's 5 ms would be most of the time from an event to its front
AGE_INTERVAL = 0.25
RETAINED_WAIT = 3.0  # seconds that the devices keep their setpoints while an edited file waits for an input


class Service:
    """With a `state` folder it saves and records, and reads its file again on SIGHUP.

    Messages then go to the new file's assembly at once. The outputs follow once that has something to say.
    """

    broker: Broker
    web: WebServer
    _link: Link
    _crashed: "asyncio.Future[None]"

    def __init__(
        self, file: ProblemFile, settings: Settings, state: Path | None, clock: Callable[[], float] = time.time
    ) -> None:
        self.settings, self._counts = settings, Counts(file.name)
        self._latest = self._shown = first = Assembly(file, clock, settings.dry_run)
        self._checkpointer = Checkpointer(state, file, first.intake, first.board) if state else None
        self._recorder = Recorder(state and state_file(state, file.root, KIND), file.tables.record)
        self._messages = Messages(file.name, uuid.uuid4().hex[:12], settings.dry_run)
        self._outbox = Outbox(file, self._messages, first.board, self._discovery(), self._delivered)
        self._reception = Reception(
            first.intake, first.inbox, first.board, self._outbox, self._counts, self._checkpointer, self._recorder
        )
        self._logged, self._memory = first.board.status, first.board.memory
        self._collector = BoardCollector(file, first.board)
        self._counts.registry.register(self._collector)

    @property
    def file(self) -> ProblemFile:
        return self._shown.file

    @property
    def board(self) -> Board:
        return self._shown.board

    async def run(self, companion: Callable[["Service"], Coroutine[Any, Any, None]] | None = None) -> None:
        """Serve until SIGTERM or Ctrl-C, or until the companion returns."""
        sys.setswitchinterval(SWITCH_INTERVAL)
        stopped, hung_up = _signalled(signal.SIGINT, signal.SIGTERM), _signalled(signal.SIGHUP)
        self._crashed = asyncio.get_running_loop().create_future()
        async with AsyncExitStack() as stack:
            if self._checkpointer:
                await stack.enter_async_context(self._checkpointer)
            self.web = stack.enter_context(WebServer(self.settings.http, self._routes()))
            stack.enter_context(self._recorder)
            stack.push_async_callback(self._stop, self.file)
            self._start(self._latest)
            embedded = None
            if self.settings.broker is None:
                embedded = await stack.enter_async_context(EmbeddedBroker(self.settings.embedded_port))
            self.broker = self.settings.connection(embedded.port if embedded else None)
            self._link = Link(self.broker, self._topics(), self._outbox, self._reception)
            self._announce()
            tasks = [stopped.wait(), self._link.run(), self._keep_time()]
            tasks += [embedded.supervise()] if embedded else []
            if saver := self._checkpointer:
                tasks += [saver.keep_events(), saver.keep_search(), self._keep_file(saver, hung_up)]
            else:
                tasks += [hung_up.wait()]
            tasks += [companion(self)] if companion else []
            await _until_first(self._crashed, *map(asyncio.create_task, tasks))
        log.info("stopped")

    def _start(self, assembly: Assembly) -> None:
        board, recorder = assembly.board, self._recorder
        recorder.table, board.on_report = assembly.file.tables.record, recorder.decided
        board.is_recording = lambda: recorder.is_recording if recorder.is_wanted else None
        recorder.heard(assembly.intake.environment)
        assembly.start(self._counts, self._posted, self._crashed.set_exception)

    async def _stop(self, callers: ProblemFile) -> None:
        await self._latest.stop()
        if self._latest.file is not callers:
            self._latest.file.close()

    def _topics(self) -> list[str]:
        topics = self._latest.intake.topics
        return topics if self.settings.broker else [*map(unshared, topics)]  # the embedded broker shares nothing

    def _discovery(self) -> Discovery:
        save = self._checkpointer.changed if self._checkpointer else lambda: None
        return Discovery(self.file, self._shown.intake.history.announced, save)

    def _routes(self) -> Routes:
        return routes(self.board, self._counts.registry, LiveView(self.file, self._messages, self.board))

    def _delivered(self, topic: str, setpoint: Setpoint, now: float) -> None:
        if topic in self._latest.file.devices:
            self._latest.inbox.delivered(topic, setpoint, now)
        if not self.settings.dry_run:
            self._recorder.sent(topic, setpoint)

    async def _keep_file(self, checkpointer: Checkpointer, hung_up: asyncio.Event) -> None:
        while await hung_up.wait():
            hung_up.clear()
            try:
                file = await asyncio.to_thread(read_again, self.file)
            except UserError as error:
                log.error("%s; the daemon goes on as it was", error)
                self.board.reload_error = str(error)
                self._outbox.refuse("SIGHUP", Refusal(str(error)), time.monotonic())
            else:
                await self._go_over_to(file, checkpointer)

    async def _go_over_to(self, file: ProblemFile, checkpointer: Checkpointer) -> None:
        old, reception = self._latest, self._reception
        for doubt in doubts(file):
            log.warning("%s", doubt)
        await old.stop(is_handed_on=True)
        old.board.on_report = lambda *_: None
        if (report := old.board.report) and report.state is State.CONVERGED:
            old.board.post(report.relabelled(Status(State.TRACKING, report.reason), time.monotonic()))
        self._latest = new = Assembly(file, old.board.clock, self.settings.dry_run)
        checkpointer.hand_on(file, new.intake, new.board)
        new.board.link_trouble, new.board.first_epoch = old.board.link_trouble, report.epoch if report else 0
        new.board.before = report.environment if report else None
        reception.intake, reception.inbox, reception.board = new.intake, new.inbox, new.board
        self._start(new)
        for topic, setpoint, at in old.inbox.take_deliveries():
            self._delivered(topic, setpoint, at)
        self._link.follow(self._topics())
        await asyncio.to_thread(old.file.close)
        waited = time.monotonic() + RETAINED_WAIT
        while not new.board.report or (new.board.report.state is State.WAITING and time.monotonic() < waited):
            await asyncio.sleep(0.005)
            if time.monotonic() > waited:  # a slow model's first answer may come after inputs have gone stale
                old.board.check_ages(time.monotonic())
        self._show(new)
        log.info("read %s again", file.path)

    def _show(self, assembly: Assembly) -> None:
        self._shown = assembly
        self._outbox.follow(self.file, self.board, self._discovery())
        self._collector.follow(self.file, self.board)
        self.web.routes = self._routes()
        self._posted()

    def _posted(self) -> None:
        self._outbox.news.set()
        if self._checkpointer and self._latest.board.memory is not self._memory:
            self._memory = self._latest.board.memory
            self._checkpointer.changed()
        before, self._logged = self._logged, self.board.status
        if self._logged.state is State.STARTING:
            return
        if self._logged.reason and self._logged != before:
            log.log(logging.INFO if self._logged.state is State.WAITING else logging.WARNING, "%s: %s", *self._logged)
        elif before.reason and not self._logged.reason:
            log.info("tracking the front")

    async def _keep_time(self) -> None:
        """The clock is read often, as it may jump. Stale inputs are reported here in case a model holds the search."""
        while True:
            slots = self._latest.board.environment.slots
            left = slots.start + slots.step - self.board.clock() if slots else AGE_INTERVAL
            await asyncio.sleep(min(max(left, 0.001), AGE_INTERVAL))
            if (file := self._latest.file).plant.max_ages or file.horizon:
                self._reception.tick()
                self._latest.board.check_ages(time.monotonic() - AGE_INTERVAL)

    def _announce(self) -> None:
        kind = "broker" if self.settings.broker else "embedded broker"
        log.info("%s: %s at %s", self.file.name, kind, self.broker.url)
        log.info("live page at %s/ and metrics at %s/metrics", self.web.url, self.web.url)
        if self.settings.dry_run:
            log.warning("this is a dry run: everything is planned and published, and no device is sent anything")
        if not self.settings.broker:
            log.info("subscribe with: %s", self.broker.subscribe_command(self.file.root + "pareto"))


def _signalled(*numbers: int) -> asyncio.Event:
    event = asyncio.Event()
    for number in numbers:
        asyncio.get_running_loop().add_signal_handler(number, event.set)
    return event


async def _until_first(watched: "asyncio.Future[None]", *tasks: "asyncio.Task[Any]") -> None:
    """Wait for one to end, cancel the tasks, and raise what it raised."""
    try:
        done, _ = await asyncio.wait([watched, *tasks], return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(tasks)
    for finished in done:
        finished.result()
