"""The runs of a study: each one's problem, its job, and what has come of it. All are checked before any starts."""

import argparse
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from streamdmo.control.journal import Totals
from streamdmo.model.horizon import DAY

from ..backtest.foresight import has_meters_to_foresee
from ..backtest.job import Job, Outcome, packed
from ..backtest.loop import closed_loop, feedback_of
from ..backtest.recording import feed_options, mention_missing, read_feed
from ..backtest.slots import Moments
from ..errors import UserError, Warn
from ..feeds.feed import Row
from ..files.doubts import doubts
from ..files.parts.expansion import Document
from ..files.problem_file import ProblemFile, load_problem
from .variation import Edit, edited

OPEN_LOOP = "the loop is open"
WEEK, MOST_SHOWN = 7 * DAY, 2000  # the time and the slots that a report shows of each plan


@dataclass(frozen=True, eq=False)
class Feed:
    """The feed as some of the runs read it."""

    rows: Sequence[Row]
    packed: bytes
    moments: Moments
    warnings: Sequence[str]


@dataclass(eq=False)
class Run:
    edits: Sequence[Edit]
    file: ProblemFile
    feed: Feed
    job: Job
    warnings: Sequence[str]  # before it began
    foreseen: Sequence[str]  # the inputs whose future it reads from the feed
    outcome: Outcome | None = None
    foresight: Totals | None = None
    faults: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return ", ".join(map(str, self.edits)) or self.file.name

    @property
    def wants_foresight(self) -> bool:
        return has_meters_to_foresee(self.file, self.feed.rows)

    @property
    def figures(self) -> Mapping[str, tuple[float, float, float]]:
        """By objective, in its own direction: as carried out, for the baseline, and with foresight. NaN is unknown."""
        definition, found = self.file.definition, {}
        for name, sign in zip(definition.objectives, definition.signs.tolist(), strict=True):
            best = self.foresight.amounts.get(name, [math.nan])[0] if self.foresight else math.nan
            found[name] = self._own_figures(name, sign, best)
        return found

    def _own_figures(self, name: str, sign: float, best: float) -> tuple[float, float, float]:
        if not (outcome := self.outcome):
            return math.nan, math.nan, math.nan
        if name in outcome.own_totals:
            return outcome.own_totals[name], math.nan, math.nan
        if name in outcome.totals.amounts:
            actual, baseline = outcome.totals.amounts[name]
            return sign * actual, sign * baseline, sign * best
        rows = [] if self.file.horizon else [each.amounts[name][0] for each in outcome.slots if each.amounts]
        return sign * math.fsum(rows) if rows else math.nan, math.nan, math.nan


def prepared(flags: argparse.Namespace, edits: Sequence[Edit], feeds: dict[object, Feed], is_inline: bool) -> Run:
    """`feeds` holds those that were read for other runs. A model that `is_inline` starts no workers of its own."""
    try:
        file = load_problem(flags.file, partial(_edited, edits, is_inline))
    except UserError as error:
        is_named = not edits or str(error).startswith("--vary")
        raise error if is_named else UserError(f"--vary: with {', '.join(map(str, edits))}: {error}") from None
    try:
        return _with_feed(flags, edits, file, feeds)
    except BaseException:
        file.close()
        raise


def _edited(edits: Sequence[Edit], is_inline: bool, document: Document) -> Document:
    document = edited(document, edits)
    if is_inline and isinstance(model := document.get("model"), dict):
        document["model"] = {
            key: each for key, each in model.items() if key not in ("executor", "workers", "scheduler")
        }
    return document


def _with_feed(flags: argparse.Namespace, edits: Sequence[Edit], file: ProblemFile, feeds: dict[object, Feed]) -> Run:
    warnings = [*doubts(file)]
    links = closed_loop(file, flags.feedback, warnings.append) if flags.closed_loop else flags.feedback
    feedback = feedback_of(file, links, flags.total)
    if unfed := closed_loop(file, links, id)[len(links) :]:
        names = ", ".join(text.partition("=")[0] for text in unfed)
        warnings.append(f"{OPEN_LOOP}: no decision moves {names}, so the totals mean little; give --closed-loop")
    if (key := _reading_key(file)) not in feeds:
        feeds[key] = _read(flags, file)
    feed = feeds[key]
    warnings += feed.warnings
    mention_missing(file, feed.rows, feedback.parameters, warnings.append)
    assert file.contents
    job = Job(file.contents, feed.packed, links, flags.total, flags.steps, _window(flags, file, feed.moments))
    shapes = file.definition.parameter_shapes
    vectors = [name for name in file.tables.parameters if flags.horizon and np.prod(shapes[name]) > 1]
    foreseen = dict.fromkeys([*feed.moments.forecasts, *(name for name in vectors if name not in file.plant.meters)])
    return Run(edits, file, feed, job, warnings, [*foreseen])


def _reading_key(file: ProblemFile) -> str:
    """Runs whose parameters and horizon are the same read the feed alike."""
    sections = [file.document.get(key) for key in ("parameters", "horizon")]
    return repr([*sections, file.definition.parameter_shapes, bool(file.rule.hold), file.plant.optional])


def _read(flags: argparse.Namespace, file: ProblemFile) -> Feed:
    warnings: list[str] = []
    warn: Warn = warnings.append
    rows = read_feed(flags.feed, file, feed_options(file, flags, warn), warn)
    return Feed(rows, packed(rows), Moments(file, rows, warn), warnings)


def shown_week(file: ProblemFile, moments: Moments) -> tuple[float, float]:
    """Gives the week in the middle of the feed, by when meters have been learned; or less, if slots are short."""
    first, last = moments.span
    if not file.horizon:
        return first, last + 1
    length = min(WEEK, MOST_SHOWN * file.horizon.step)
    start = max(file.horizon._replace(step=DAY).at((first + last - length) / 2).start, first)
    return (start := file.horizon.at(start).start), start + length


def _window(flags: argparse.Namespace, file: ProblemFile, moments: Moments) -> tuple[float, float] | None:
    if flags.realized:
        return -math.inf, math.inf
    if flags.report:
        return shown_week(file, moments)
    return (0, 0) if not file.horizon and (flags.summary or flags.vary or flags.scheduler) else None
