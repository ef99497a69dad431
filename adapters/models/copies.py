"""Which copy of a model's module a call may use."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Copies:
    """Copies are numbered from 0. One serves one call at a time, and only ever the daemon that first used it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._made: dict[str, int] = defaultdict(int)
        self._idle: dict[tuple[str, str], list[int]] = defaultdict(list)

    @contextmanager
    def lent(self, module: str, owner: str) -> Iterator[int]:
        with self._lock:
            idle = self._idle[module, owner]
            number = idle.pop() if idle else self._made[module]
            self._made[module] = max(self._made[module], number + 1)
        try:
            yield number
        finally:
            with self._lock:
                idle.append(number)
