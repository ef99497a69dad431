"""One problem's files in the state directory: locked, written atomically, and never overwritten when damaged."""

import fcntl
import hashlib
import itertools
import logging
import os
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from ..errors import UserError
from .formats import Content, Damaged, TooNew

log = logging.getLogger(__name__)


def state_file(folder: Path, root: str, kind: str) -> Path:
    """A problem's files are named after the root of its topics."""
    stem = quote(name := _name(root), safe="")
    if len(stem) > 150:
        stem = stem[:130] + hashlib.sha256(name.encode()).hexdigest()[:16]
    return folder / f"{stem}.{kind}"


def set_aside(path: Path) -> Path:
    return path.rename(
        next(each for k in itertools.count(1) if not os.path.lexists(each := Path(f"{path}.damaged-{k}")))
    )


def _name(root: str) -> str:
    return root.removeprefix("streamdmo/").rstrip("/")


class StateFolder:
    def __init__(self, path: Path, root: str) -> None:
        self.path, self._root = path, root
        self._lock: int | None = None
        self._unread: dict[str, str] = {}  # files that could be neither opened nor moved, and why
        if path.exists() and not path.is_dir():
            raise UserError(f"--state: {path} is not a directory")
        try:
            self._acquire()
        except BlockingIOError:
            raise UserError(
                f"another daemon is using the state of {_name(root)} in {path}; stop it, or pass --state"
            ) from None
        except OSError:
            pass  # the first write tries again, and reports it

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)

    def read(self, kind: str, decode: Callable[[bytes], Content]) -> Content | None:
        path = self._file(kind)
        try:
            return decode(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except TooNew as version:
            raise UserError(f"{path} has format {version}, from a newer streamdmo; upgrade, or pass --state") from None
        except (Damaged, OSError) as error:
            try:
                log.warning("%s is damaged (%s); it is set aside as %s", path, error, set_aside(path).name)
            except OSError as obstacle:
                self._unread[kind] = f"{path.name} is damaged and cannot be set aside: {obstacle.strerror}"
                log.warning("%s", self._unread[kind])
        return None

    def write(self, kind: str, content: bytes) -> None:
        """After a crash or a power cut the file is the old one or the new one, whole."""
        if kind in self._unread:
            raise OSError(self._unread[kind])
        self._acquire()
        draft = self._file(f"{kind}.new")
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            draft.unlink(missing_ok=True)
            raise
        draft.replace(self._file(kind))
        folder = os.open(self.path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _file(self, kind: str) -> Path:
        return state_file(self.path, self._root, kind)

    def _acquire(self) -> None:
        """The system lets go of the lock however the process ends."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if self._lock is None:
            lock = os.open(self._file("lock"), os.O_RDONLY | os.O_CREAT, 0o600)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                os.close(lock)
                raise
            self._lock = lock
