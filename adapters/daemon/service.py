"""Puts the daemon together: MQTT -> intake -> inbox -> controller -> board -> MQTT and HTTP."""

import asyncio
import logging
import signal
import sys
import threading
import time
import uuid
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any

from streamdmo.control.state import State

from ..files.problem_file import ProblemFile
from ..filters import unshared
from ..intake.intake import Intake
from ..mqtt.broker import Broker
from ..mqtt.embedded import EmbeddedBroker
from ..mqtt.link import Link
from ..publishing.board import Board
from ..publishing.discovery import Discovery
from ..publishing.messages import Messages
from ..publishing.outbox import Outbox
from ..settings import Settings
from ..state.checkpointer import Checkpointer
from ..tasks import cancel
from ..web.counts import Counts
from ..web.live import LiveView
from ..web.metrics import BoardCollector
from ..web.routes import routes
from ..web.server import WebServer
from .driver import Driver
from .inbox import Inbox
from .reception import Reception

log = logging.getLogger(__name__)

SWITCH_INTERVAL = 0.0005  # Python's 5 ms would be most of the time from an event to its front
AGE_INTERVAL = 0.25
DRIVER_GRACE = 2.0


class Service:
    broker: Broker
    web: WebServer

    def __init__(
        self, file: ProblemFile, settings: Settings, state: Path | None, clock: Callable[[], float] = time.time
    ) -> None:
        self.file, self.settings = file, settings
        self._intake, self._inbox, self._counts = (
            Intake(file, time.monotonic(), clock(), clock is not time.time),
            Inbox(),
            Counts(file.name),
        )
        self.board = Board(self._intake.environment, clock)
        self.board.dry_run = settings.dry_run
        self._checkpointer = Checkpointer(state, file, self._intake, self.board) if state else None
        self._messages = Messages(file.name, uuid.uuid4().hex[:12], settings.dry_run)
        save = self._checkpointer.changed if self._checkpointer else lambda: None
        discovery = Discovery(file, self._intake.history.announced, save)
        self._outbox = Outbox(file, self._messages, self.board, discovery, self._inbox.delivered)
        self._logged, self._memory = self.board.status, self.board.memory
        self._counts.registry.register(BoardCollector(file, self.board))

    async def run(self, companion: Callable[["Service"], Coroutine[Any, Any, None]] | None = None) -> None:
        """Serve until SIGTERM or Ctrl-C, or until the companion returns."""
        sys.setswitchinterval(SWITCH_INTERVAL)
        stopped = _stop_signal()
        async with AsyncExitStack() as stack:
            if self._checkpointer:
                await stack.enter_async_context(self._checkpointer)
            paths = routes(self.board, self._counts.registry, LiveView(self.file, self._messages, self.board))
            self.web = stack.enter_context(WebServer(self.settings.http, paths))
            search = await stack.enter_async_context(self._searching())
            embedded = None
            if self.settings.broker is None:
                embedded = await stack.enter_async_context(EmbeddedBroker(self.settings.embedded_port))
            self.broker = self.settings.connection(embedded.port if embedded else None)
            reception = Reception(self._intake, self._inbox, self.board, self._outbox, self._counts, self._checkpointer)
            topics = [*map(unshared, self._intake.topics)] if embedded else self._intake.topics  # it shares nothing
            link = Link(self.broker, topics, self._outbox, reception)
            self._announce()
            tasks = [stopped.wait(), link.run()]
            tasks += [self._keep_time(reception)] if self.file.plant.max_ages or self.file.horizon else []
            tasks += [embedded.supervise()] if embedded else []
            tasks += [self._checkpointer.keep_events(), self._checkpointer.keep_search()] if self._checkpointer else []
            tasks += [companion(self)] if companion else []
            await _until_first(search, *map(asyncio.create_task, tasks))
        log.info("stopped")

    @asynccontextmanager
    async def _searching(self) -> AsyncIterator["asyncio.Future[None]"]:
        """The search thread. It is a daemon thread, so that neither compiling nor a model can hold up an exit."""
        loop = asyncio.get_running_loop()
        ended: asyncio.Future[None] = loop.create_future()
        driver = Driver(self.file, self._inbox, self.board, self._counts)

        def tell(callback: Callable[..., object], *arguments: object) -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(callback, *arguments)

        def search() -> None:
            try:
                driver.run()
            except BaseException as error:
                tell(ended.set_exception, RuntimeError(f"the search thread ended: {error!r}"))
                raise

        self.board.listeners.append(lambda: tell(self._posted))
        self._inbox.put(self._intake.environment, time.monotonic())
        thread = threading.Thread(target=search, name="search", daemon=True)
        thread.start()
        try:
            yield ended
        finally:
            self._inbox.close()
            await asyncio.to_thread(thread.join, DRIVER_GRACE)

    def _posted(self) -> None:
        self._outbox.news.set()
        if self._checkpointer and self.board.memory is not self._memory:
            self._memory = self.board.memory
            self._checkpointer.changed()
        before, self._logged = self._logged, self.board.status
        if self._logged.state is State.STARTING:
            return
        if self._logged.reason and self._logged != before:
            log.log(logging.INFO if self._logged.state is State.WAITING else logging.WARNING, "%s: %s", *self._logged)
        elif before.reason and not self._logged.reason:
            log.info("tracking the front")

    async def _keep_time(self, reception: Reception) -> None:
        """The clock is read often, as it may jump. Stale inputs are reported here in case a model holds the search."""
        while True:
            slots = self.board.environment.slots
            left = slots.start + slots.step - self.board.clock() if slots else AGE_INTERVAL
            await asyncio.sleep(min(max(left, 0.001), AGE_INTERVAL))
            reception.tick()
            self.board.check_ages(time.monotonic() - AGE_INTERVAL)

    def _announce(self) -> None:
        kind = "broker" if self.settings.broker else "embedded broker"
        log.info("%s: %s at %s", self.file.name, kind, self.broker.url)
        log.info("live page at %s/ and metrics at %s/metrics", self.web.url, self.web.url)
        if self.settings.dry_run:
            log.warning("this is a dry run: everything is planned and published, and no device is sent anything")
        if not self.settings.broker:
            log.info("subscribe with: %s", self.broker.subscribe_command(self.file.root + "pareto"))


def _stop_signal() -> asyncio.Event:
    stopped, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN or number is not signal.SIGHUP:  # as under nohup
            loop.add_signal_handler(number, stopped.set)
    return stopped


async def _until_first(watched: "asyncio.Future[None]", *tasks: "asyncio.Task[Any]") -> None:
    """Wait for one to end, cancel the tasks, and raise what it raised."""
    try:
        done, _ = await asyncio.wait([watched, *tasks], return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(tasks)
    for finished in done:
        finished.result()
