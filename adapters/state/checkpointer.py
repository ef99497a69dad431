"""Writes the state as it changes, off the event loop and off the search thread."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from streamdmo.control.front import SavedSearch

from ..files.problem_file import ProblemFile
from ..intake.intake import Intake
from ..publishing.board import Board
from .events import capture, file_digests, restore
from .folder import StateFolder
from .formats import SavedEvents, decode_events, decode_search, encode_events, encode_search
from .meters import Learned, decode_meters, encode_meters, progress, restored_meters

log = logging.getLogger(__name__)

EVENTS, SEARCH, METERS = "events.jsonl", "search.npz", "meters.npz"
WRITE_GAP, RETRY_GAP = 0.05, 1.0
ANSWER_FIRST = 0.02  # seconds between an event and its save, which would compete with the answer
SEARCH_RATE = 10_000  # bytes a second, on average, that are spent on a search which can be made good in seconds
BUSY_GAP = 10.0  # seconds between saves while sensors are busy, and nothing else has come


class Checkpointer:
    def __init__(self, path: Path, file: ProblemFile, intake: Intake, board: Board) -> None:
        self._folder = StateFolder(path, file.root)
        self._changed, self._urgent = asyncio.Event(), asyncio.Event()
        self._waiting: list[Callable[[], None]] = []
        self._failing: set[str] = set()
        self._writes: dict[str, asyncio.Task[None]] = {}
        events, search = self._folder.read(EVENTS, decode_events), self._folder.read(SEARCH, decode_search)
        learned = self._folder.read(METERS, decode_meters) if file.plant.meters else None
        self._resume(file, intake, board, events, learned, search)
        if events or board.checkpoint:
            log.info("resuming from the state in %s", path)
        self._written = board.checkpoint

    def hand_on(self, file: ProblemFile, intake: Intake, board: Board) -> None:
        """Gives an edited file's intake and board the present state, as a restart would, but not by way of the disk."""
        old, meters = self._board, self._intake.environment.meters
        events = decode_events(encode_events(capture(self._intake, self._digests, old.connected, old.memory)))
        learned = decode_meters(encode_meters(meters, self._digests, old.clock()))
        self._resume(file, intake, board, events, learned, old.checkpoint)
        board.saving = old.saving
        self._urgent.set()
        self._changed.set()

    def _resume(
        self,
        file: ProblemFile,
        intake: Intake,
        board: Board,
        events: SavedEvents | None,
        learned: Learned | None,
        search: SavedSearch | None,
    ) -> None:
        digests = file_digests(file)
        if learned:
            intake.resume_meters(
                restored_meters(file, learned, events.meters if events else {}, digests, board.clock())
            )
        if events:
            board.memory = restore(intake, events, file, board.clock)
        if search and search.variables != file.definition.labels:
            log.warning("the variables were edited, so the search starts afresh")
            search = None
        board.environment, board.checkpoint = intake.environment, search
        self._intake, self._board, self._digests = intake, board, digests
        self._spares_disk = not (file.runner or "checkpoint_interval" in file.tables.optimizer.model_fields_set)
        self._progress: object = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.gather(*self._writes.values())
        await self._save_events()
        await self._save_search()
        self._folder.close()

    def changed(self) -> None:
        self._changed.set()

    def once_saved(self, callback: Callable[[], None]) -> None:
        """Call back when all that has come so far is on disk, or has failed to get there."""
        self._waiting.append(callback)
        self._changed.set()
        self._urgent.set()

    async def keep_events(self) -> None:
        while True:
            self._changed.clear()
            self._urgent.clear()
            waiting, self._waiting = self._waiting, []
            urgent, saved_at = self._intake.environment.urgent, time.monotonic()
            await self._save_events()
            for callback in waiting:
                callback()
            failing = EVENTS in self._failing
            await self._pause(RETRY_GAP if failing else WRITE_GAP)
            if not failing:
                await self._changed.wait()
                await self._wait_while_busy(urgent, saved_at + BUSY_GAP)
                await self._pause(ANSWER_FIRST)

    async def _wait_while_busy(self, urgent: object, latest: float) -> None:
        while self._intake.environment.urgent == urgent and not self._urgent.is_set():
            if (left := min(self._intake.readings_pause_at, latest) - time.monotonic()) <= 0:
                return
            self._changed.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(left):
                    await self._changed.wait()

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._urgent.wait()

    async def keep_search(self) -> None:
        saved_at = -math.inf
        while True:
            await asyncio.sleep(RETRY_GAP)
            if (checkpoint := self._board.checkpoint) and checkpoint is not self._written:
                size = sum(each.nbytes for each in checkpoint.arrays.values()) if self._spares_disk else 0
                if time.monotonic() >= saved_at + size / SEARCH_RATE:
                    await self._save_search()
                    saved_at = time.monotonic() if self._written is checkpoint else saved_at

    async def _save_meters(self) -> None:
        meters, digests, wall = self._intake.environment.meters, self._digests, self._board.clock()
        reached = [progress(each) for each in meters.values()]
        is_due = meters and reached != self._progress
        if is_due and await self._write(METERS, lambda: encode_meters(meters, digests, wall)):
            self._progress = reached

    async def _save_events(self) -> None:
        await self._save_meters()
        saved = capture(self._intake, self._digests, self._board.connected, self._board.memory)
        await self._write(EVENTS, lambda: encode_events(saved))

    async def _save_search(self) -> None:
        checkpoint = self._board.checkpoint
        if not checkpoint or checkpoint is self._written:
            return
        if await self._write(SEARCH, lambda: encode_search(checkpoint)):
            self._written = checkpoint

    async def _write(self, kind: str, content: Callable[[], bytes]) -> bool:
        """A write that has begun is finished even on exit, so that the last one cannot race with it."""
        self._writes[kind] = asyncio.create_task(self._write_now(kind, content))
        await asyncio.shield(self._writes[kind])
        return kind not in self._failing

    async def _write_now(self, kind: str, content: Callable[[], bytes]) -> None:
        try:
            await asyncio.to_thread(lambda: self._folder.write(kind, content()))
        except OSError as error:
            log.warning("cannot save state in %s, and going on without: %s", self._folder.path, error.strerror or error)
            self._failing.add(kind)
            self._board.save_failures += 1
        else:
            if self._failing == {kind}:
                log.info("state is being saved again")
            self._failing.discard(kind)
        self._board.saving = not self._failing
