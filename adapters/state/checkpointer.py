"""Writes the state as it changes, off the event loop and off the search thread."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

from ..files.problem_file import ProblemFile
from ..intake.intake import Intake
from ..publishing.board import Board
from .events import capture, file_digests, restore
from .folder import StateFolder
from .formats import decode_events, decode_search, encode_events, encode_search
from .meters import decode_meters, encode_meters, progress, restored_meters

log = logging.getLogger(__name__)

EVENTS, SEARCH, METERS = "events.jsonl", "search.npz", "meters.npz"
WRITE_GAP, RETRY_GAP = 0.05, 1.0
ANSWER_FIRST = 0.02  # seconds between an event and its save, which would compete with the answer


class Checkpointer:
    def __init__(self, path: Path, file: ProblemFile, intake: Intake, board: Board) -> None:
        self._intake, self._board, self._digests = intake, board, file_digests(file)
        self._folder = StateFolder(path, file.root.removeprefix("streamdmo/").rstrip("/"))
        self._changed, self._urgent = asyncio.Event(), asyncio.Event()
        self._waiting: list[Callable[[], None]] = []
        self._failing: set[str] = set()
        self._writes: dict[str, asyncio.Task[None]] = {}
        events, search = self._folder.read(EVENTS, decode_events), self._folder.read(SEARCH, decode_search)
        if file.plant.meters and (learned := self._folder.read(METERS, decode_meters)):
            meters = restored_meters(file, learned, events.meters if events else {}, self._digests, board.clock())
            intake.resume_meters(meters)
        self._progress: object = None
        if events:
            board.memory = restore(intake, events, file, board.clock)
        if search and search.variables != file.definition.labels:
            log.warning("the variables were edited, so the search starts afresh")
            search = None
        if events or search:
            log.info("resuming from the state in %s", path)
        board.environment, board.checkpoint, self._written = intake.environment, search, search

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
            await self._save_events()
            for callback in waiting:
                callback()
            failing = EVENTS in self._failing
            await self._pause(RETRY_GAP if failing else WRITE_GAP)
            if not failing:
                await self._changed.wait()
                await self._pause(ANSWER_FIRST)

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._urgent.wait()

    async def keep_search(self) -> None:
        while True:
            await asyncio.sleep(RETRY_GAP)
            await self._save_search()

    async def _save_meters(self) -> None:
        meters, wall = self._intake.environment.meters, self._board.clock()
        reached = [progress(each) for each in meters.values()]
        is_due = meters and reached != self._progress
        if is_due and await self._write(METERS, lambda: encode_meters(meters, self._digests, wall)):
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
