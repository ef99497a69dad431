"""Long work that can be paused.

`Work` is a generator that now and then yields about how many microseconds it has used, so that its caller can
turn to something else. These figures are worked out from sizes and pivots, never read from a clock, and no limit
is a time. So the same calls give the same results.
"""

from collections.abc import Callable, Generator
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")
Work: TypeAlias = Generator[float, None, Result]
Background: TypeAlias = Callable[[Callable[[], object], Callable[[], None]], Callable[[], bool]]

WAITING = -1.0  # yielded while a call runs in the background


def at_once(call: Callable[[], object], stop: Callable[[], None]) -> Callable[[], bool]:
    """A `Background` starts a call that cannot be paused, and gives a function that tells whether it has ended.

    `stop` asks the call to end early.
    """
    call()
    return lambda: True


def awaited(background: Background, call: Callable[[], object], stop: Callable[[], None]) -> Work[None]:
    """Until the call has ended. If the work is dropped before, the call is told to stop."""
    ended = background(call, stop)
    try:
        while not ended():
            yield WAITING
    finally:
        stop()


def finished(work: Work[Result]) -> Result:
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
