"""Writes the record from a thread of its own. Whatever goes wrong there, the control goes on."""

import itertools
import logging
import math
import sqlite3
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from streamdmo.control.devices import Setpoint
from streamdmo.control.inputs import Environment
from streamdmo.control.report import NO_FRONT, Report
from streamdmo.control.state import State
from streamdmo.control.token_bucket import TokenBucket
from streamdmo.model.horizon import DAY, HOUR
from streamdmo.solver.gap import Proof

from ..encoding import encode
from ..files.tables import RecordTable
from ..state.folder import set_aside
from .entries import Decided, Entries, Sent
from .store import Entry, Writer

log = logging.getLogger(__name__)

TURN, GRAIN = 0.25, 0.05  # seconds between the thread's turns; and within which only the last input or decision is kept
COMMIT_GAP, COMMIT_BURST = 5.0, 6  # seconds between commits, once so many have come in quick succession
BATCH_BYTES = 250e3  # so much is committed at once: waiting would spare the disk little, and cost memory
HEARTBEAT = 60.0  # seconds between entries that only tell that the daemon runs
RETRY = 60.0
SNAPSHOT_BYTES, SNAPSHOTS = 4e6, 16  # at most between two snapshots; and at least so many fit in the record
MOST_WAITING = 50_000
GRACE = 3.0


class Recorder:
    """Without a `path` it keeps nothing."""

    def __init__(self, path: Path | None, table: RecordTable) -> None:
        self._path, self.table = path, table
        self.is_recording = False
        self._waiting: dict[object, tuple[float, Environment | Decided | Sent]] = {}
        self._lock, self._stopped, self._numbers = threading.Lock(), threading.Event(), itertools.count()
        self._thread = threading.Thread(target=self._run, name="record", daemon=True)
        self._decided: Report | None = None
        self._entries, self._batch = Entries(), list[Entry]()
        self._writer: Writer | None = None
        self._commits = TokenBucket(1 / COMMIT_GAP, COMMIT_BURST)
        self._retry_at = self._last_at = self._snapshot_at = -math.inf
        self._bytes = 0  # since the last snapshot

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join(GRACE)

    @property
    def is_wanted(self) -> bool:
        return bool(self._path and self.table.days)

    def heard(self, environment: Environment) -> None:
        self._note(environment)

    def decided(self, report: Report, before: Environment | None) -> None:
        """A report that only has a better front is no news."""
        last, self._decided = self._decided, report
        if not (last and _summary(last) == _summary(report)):
            light = replace(report, front=NO_FRONT, first_front=NO_FRONT, proof=Proof())
            self._note(Decided(light, before, report.logged_state))

    def sent(self, topic: str, setpoint: Setpoint) -> None:
        self._note(Sent(topic, setpoint))

    def _note(self, news: Environment | Decided | Sent) -> None:
        if self.is_wanted and len(self._waiting) < MOST_WAITING:
            now = time.time()
            with self._lock:
                self._waiting[next(self._numbers) if isinstance(news, Sent) else (type(news), now // GRAIN)] = now, news

    def turn(self, is_last: bool = False) -> None:
        """Works off what has been noted."""
        try:
            self._turn(is_last)
        except Exception as error:
            self._fail(error)

    def _run(self) -> None:
        while not self._stopped.wait(TURN):
            self.turn()
        self.turn(is_last=True)
        self.close()

    def _turn(self, is_last: bool) -> None:
        with self._lock:
            waiting, self._waiting, now = self._waiting, {}, time.time()
        if not (self._path and self.is_wanted):
            self.close()
            return
        for at, news in sorted(waiting.values(), key=lambda each: each[0]):
            if changes := self._entries.of(news, at):
                self._add(at, changes)
        if is_last:
            self._add(now, {"decision": self._entries.picture.update("decision", {"state": State.OFFLINE.value})})
        elif abs(now - self._last_at) >= HEARTBEAT:
            self._add(now, {})
        is_full = sum(len(each.changes) for each in self._batch) > BATCH_BYTES
        if self._batch and (is_last or is_full or self._commits.spend(time.monotonic())):
            self._commit(self._path, now)

    def _add(self, at: float, changes: dict[str, object]) -> None:
        """While writing fails, only the picture is kept up, so that the record can go on with a snapshot."""
        if time.monotonic() < self._retry_at:
            return
        is_long = self._bytes > min(SNAPSHOT_BYTES, 1e6 * self.table.megabytes / SNAPSHOTS)
        if is_snapshot := is_long or not self._snapshot_at <= at < self._snapshot_at + HOUR:
            changes, self._snapshot_at = changes | self._entries.picture.sections, at
        self._batch.append(Entry(at, is_snapshot, text := encode(changes)))
        self._bytes, self._last_at = 0 if is_snapshot else self._bytes + len(text), at

    def _commit(self, path: Path, now: float) -> None:
        batch, self._batch = self._batch, []
        self._writer = self._writer or Writer(path)
        if any(each.is_snapshot for each in batch):
            self._writer.retain(now - self.table.days * DAY, 1e6 * self.table.megabytes * (1 - 2 / SNAPSHOTS))
        self._writer.add(batch)
        if not self.is_recording and self._retry_at > -math.inf:
            log.info("the record goes on")
        self.is_recording = True

    def _fail(self, error: Exception) -> None:
        is_first = self.is_recording or self._retry_at == -math.inf
        self.close()
        if self._path and getattr(error, "sqlite_errorcode", None) in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            with suppress(OSError):
                log.warning("%s is damaged (%s); it is set aside as %s", self._path, error, set_aside(self._path).name)
                for suffix in ("-wal", "-shm"):
                    Path(f"{self._path}{suffix}").unlink(missing_ok=True)
                self._retry_at = self._last_at = -math.inf
                return
        if is_first:
            cause = getattr(error, "strerror", None) or error
            log.warning("the record in %s has stopped, and the control goes on: %s", self._path, cause)
        self._retry_at = time.monotonic() + RETRY

    def close(self) -> None:
        writer, self._writer, self._batch, self._snapshot_at = self._writer, None, [], -math.inf
        self.is_recording = False
        if writer:
            with suppress(sqlite3.Error):
                writer.close()


def _summary(report: Report) -> tuple[object, ...]:
    choice = report.decision and (report.decision.number, report.decision.f.tobytes())
    return report.epoch, report.environment.rule, report.decision_state.is_current, report.reason, choice
