"""One backtest as data that can travel to a worker, and what comes back of it."""

import gc
import pickle
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from itertools import takewhile
from typing import NamedTuple

from streamdmo import kernels
from streamdmo.control.journal import Realized, Slot, Totals

from ..errors import Warn
from ..feeds.feed import Row
from ..files.problem_file import Contents, ProblemFile, problem_of
from .foresight import with_meters_known
from .loop import feedback_of
from .recording import reads_back
from .run import Backtest, Result
from .slots import Moment, Moments

MOST_WARNINGS = 20  # that a worker brings back
Paced = Callable[[Moments], Iterable[Moment]]  # hands the moments on, and may show how far they are or stop early


class Job(NamedTuple):
    contents: Contents
    feed: bytes  # its rows, `packed`
    feedback: Sequence[str]  # as the flags give them
    totals: Sequence[str]
    steps: int
    window: tuple[float, float] | None = None  # of the slots whose values are wanted; without it, no slot is
    wants_baseline: bool = True
    foresees: bool = False

    def with_foresight(self) -> "Job":
        """Gives the run that knows every meter's readings ahead. The baseline is this one's."""
        return self._replace(totals=(), window=None, wants_baseline=False, foresees=True)


class Outcome(NamedTuple):
    totals: Totals
    own_totals: Mapping[str, float]  # that `--total` asks for
    slots_in_own: float
    caveats: Mapping[str, tuple[str, ...]]
    slots: Sequence[Slot]
    states: Mapping[str, int]  # the rows in each
    changes: int
    undecided: int
    refusals: int  # of readings
    warnings: Sequence[str] = ()

    @property
    def rows(self) -> int:
        return sum(self.states.values())


def packed(rows: Sequence[Row]) -> bytes:
    """Many runs share a feed, so it is pickled once."""
    return zlib.compress(pickle.dumps(rows), 1)


def outcome_of(
    job: Job, file: ProblemFile, rows: Sequence[Row], paced: Paced, warn: Warn, note: Callable[[Result], object] = id
) -> Outcome:
    """`note` is handed each row's result."""
    file, moments = with_meters_known(file, rows) if job.foresees else (file, Moments(file, rows, lambda _: None))
    realized = Realized(job.window) if job.window else None
    feedback = feedback_of(file, job.feedback, job.totals)._replace(
        realized=realized, wants_baseline=job.wants_baseline
    )
    backtest = Backtest(file, feedback, job.steps, warn, not job.foresees and reads_back(file, rows))
    gc.freeze()  # or each full collection would walk through the feed
    states, changes, undecided = Counter[str](), 0, 0
    for result in backtest.results(paced(moments)):
        note(result)
        states[result.state] += 1
        changes, undecided = changes + result.changed, undecided + (result.decision is None)
    gc.unfreeze()
    journal = backtest.journal
    own = {name: journal.own_total(name) for name in feedback.totals}
    slots = realized.slots if realized else []
    return Outcome(
        journal.totals,
        own,
        journal.slots_in_totals,
        journal.caveats,
        slots,
        states,
        changes,
        undecided,
        backtest.refusals,
    )


def run_job(job: Job, is_stopped: Callable[[], bool]) -> Outcome:
    """Runs it in a worker. It asks whether to stop once for each moment."""
    kernels.load_on_use()
    rows, warnings = pickle.loads(zlib.decompress(job.feed)), list[str]()
    with closing(problem_of(job.contents)) as file:
        outcome = outcome_of(job, file, rows, lambda each: takewhile(lambda _: not is_stopped(), each), warnings.append)
    more = len(warnings) - MOST_WARNINGS
    return outcome._replace(warnings=warnings[:MOST_WARNINGS] + [f"and {more:,} more warnings"] * (more > 0))
