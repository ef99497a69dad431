"""All that serves one version of the problem file: its intake, its controller's thread, and the board between them."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from ..files.problem_file import ProblemFile
from ..intake.intake import Intake
from ..publishing.board import Board
from ..web.counts import Counts
from .driver import Driver
from .inbox import Inbox

DRIVER_GRACE = 2.0


class Assembly:
    """The search is a daemon thread, so that neither compiling nor a model can hold up an exit."""

    def __init__(self, file: ProblemFile, clock: Callable[[], float], dry_run: bool) -> None:
        self.file, self.inbox = file, Inbox()
        self.intake = Intake(file, time.monotonic(), clock(), clock is not time.time)
        self.board = Board(self.intake.environment, clock)
        self.board.dry_run = dry_run
        self._thread: threading.Thread | None = None

    def start(self, counts: Counts, on_post: Callable[[], object], on_crash: Callable[[Exception], object]) -> None:
        """Both are called on the event loop."""
        loop, driver = asyncio.get_running_loop(), Driver(self.file, self.inbox, self.board, counts)

        def tell(callback: Callable[..., object], *arguments: object) -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(callback, *arguments)

        def search() -> None:
            try:
                driver.run()
            except BaseException as error:
                if not self.inbox.closed:
                    tell(on_crash, RuntimeError(f"the search thread ended: {error!r}"))
                raise

        self.board.listeners.append(lambda: tell(on_post))
        self.inbox.put(self.intake.environment, time.monotonic())
        self._thread = threading.Thread(target=search, name="search", daemon=True)
        self._thread.start()

    async def stop(self, is_handed_on: bool = False) -> None:
        self.inbox.close(is_handed_on)
        if self._thread:
            await asyncio.to_thread(self._thread.join, DRIVER_GRACE)
