"""The record on disk: one SQLite table of entries, each a JSON object of what has changed since the one before.

A snapshot holds everything, so a reader begins at one, and retention cuts at one. Every release must read each version.
"""

import math
import os
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from ..errors import UserError

VERSION, KIND = 1, "record.sqlite"
SCHEMA = f"""
    CREATE TABLE IF NOT EXISTS entries (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, is_snapshot INTEGER NOT NULL, changes TEXT NOT NULL
    );
    CREATE INDEX IF NOT EXISTS snapshots ON entries (id, time) WHERE is_snapshot;
    PRAGMA user_version = {VERSION};
"""
# A commit is not synced, but the log keeps the file whole. It is folded in at a megabyte.
SETTINGS = "auto_vacuum = INCREMENTAL", "journal_mode = WAL", "synchronous = NORMAL", "wal_autocheckpoint = 250"
RESERVE = 32e6  # bytes of the disk, or a tenth of it, that are left to the state
CHUNK = 2000  # entries that are read at once, so that a slow reader holds up no writer


class Entry(NamedTuple):
    time: float  # Unix time
    is_snapshot: bool
    changes: Any


class Writer:
    """Raises `OSError` or `sqlite3.Error`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))  # it tells who was at home when
        self._database = sqlite3.connect(path, isolation_level="IMMEDIATE")
        try:
            if (version := _version(self._database)) > VERSION:
                raise OSError(f"it has format {version}, from a newer streamdmo")
            self._database.executescript("".join(f"PRAGMA {each};" for each in SETTINGS) + SCHEMA)
        except BaseException:
            self.close()
            raise

    def add(self, entries: Sequence[Entry]) -> None:
        """Their changes are encoded already."""
        disk = shutil.disk_usage(self._path)
        if disk.free < min(RESERVE, disk.total / 10):
            raise OSError("the disk is nearly full")
        with self._database as database:
            database.executemany("INSERT INTO entries VALUES (NULL, ?, ?, CAST(? AS TEXT))", entries)

    def retain(self, since: float, size: float) -> None:
        """Drops the oldest entries: those that no time `since` then needs, and more until `size` bytes are kept."""
        database = self._database
        snapshots = database.execute("SELECT id, time FROM entries WHERE is_snapshot ORDER BY id").fetchall()
        for first, time in snapshots[1:]:
            if time > since and self._size() <= size:
                break
            with database:
                database.execute("DELETE FROM entries WHERE id < ?", (first,))
        database.execute("PRAGMA incremental_vacuum").fetchall()

    def close(self) -> None:
        self._database.close()

    def _size(self) -> int:
        pages, free, page = (
            self._database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * page)


class Reader:
    """It only reads, and may do so while the daemon writes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if not os.path.exists(path):  # noqa: PTH110, since pathlib's raises for a folder that may not be entered
            raise UserError(f"there is no record at {path} that can be read; give the daemon's own --state")
        if (version := self._rows("PRAGMA user_version")[0][0]) > VERSION:
            raise UserError(f"{path} has format {version}, from a newer streamdmo")

    @property
    def span(self) -> tuple[float, float]:
        """The times of its earliest snapshot and of its last entry."""
        first = self._rows("SELECT min(time) FROM entries WHERE is_snapshot")[0][0]
        if first is None:
            raise UserError(f"{self._path}: nothing is recorded yet")
        return first, self._rows("SELECT time FROM entries ORDER BY id DESC LIMIT 1")[0][0]

    def entries(self, since: float = -math.inf) -> Iterator[Entry]:
        """Gives them from the last snapshot that is not after this time."""
        latest = "SELECT coalesce(max(id), 0) FROM entries WHERE is_snapshot AND time <= ?"
        [(first,)] = self._rows(latest, since)
        while rows := self._rows("SELECT * FROM entries WHERE id >= ? ORDER BY id LIMIT ?", first, CHUNK):
            try:
                yield from [Entry(time, bool(is_snapshot), orjson.loads(text)) for _, time, is_snapshot, text in rows]
            except orjson.JSONDecodeError:
                raise UserError(f"{self._path} is damaged near entry {first}") from None
            first = rows[-1][0] + 1

    def _rows(self, query: str, *arguments: object) -> list[Any]:
        try:
            with closing(sqlite3.connect(self._path.absolute().as_uri() + "?mode=ro", uri=True)) as database:
                return database.execute(query, arguments).fetchall()
        except sqlite3.Error as error:
            raise UserError(f"{self._path}: {error}") from None


def _version(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])
