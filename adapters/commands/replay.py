"""`streamdmo replay`: a backtest on a recorded feed, written as CSV."""

import argparse
import sys
from collections.abc import Iterable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import track

from streamdmo import kernels
from streamdmo.control.journal import realization_of

from ..backtest.foresight import Foresight
from ..backtest.loop import feedback_of
from ..backtest.recording import feed_options, mention_missing, read_feed, reads_back
from ..backtest.run import Backtest
from ..backtest.slots import Moment, Moments
from ..backtest.table import ResultTable
from ..backtest.totals import own_totals, totals
from ..errors import UserError
from ..files.doubts import doubts
from ..files.problem_file import ProblemFile, load_problem
from ..files.tables import METER


def main(flags: argparse.Namespace) -> None:
    kernels.load_on_use()
    with closing(load_problem(flags.file)) as file:
        _replay(file, flags, Console(stderr=True, markup=False, highlight=False, soft_wrap=True))


def _replay(file: ProblemFile, flags: argparse.Namespace, console: Console) -> None:
    warn, feedback = partial(console.print, style="yellow"), feedback_of(file, flags.feedback, flags.total)
    for doubt in doubts(file):
        warn(doubt)
    rows = read_feed(flags.feed, file, feed_options(file, flags), warn)
    if flags.output and flags.output.resolve() in (flags.feed.resolve(), flags.file.resolve()):
        raise UserError(f"--output would overwrite {flags.output}, which is an input")
    if flags.output and not flags.output.parent.is_dir():
        raise UserError(f"--output: there is no folder {flags.output.parent}")
    mention_missing(file, rows, feedback.parameters, warn)
    moments = Moments(file, rows, warn)
    with ExitStack() as stack:
        foresight = None
        if any(name.endswith(METER) for row in rows for name in row.readings) and realization_of(file.definition).terms:
            foresight = stack.enter_context(closing(Foresight(file, rows, flags.feedback, flags.steps)))
        backtest = Backtest(file, feedback, flags.steps, warn, reads_back(file, rows))
        table = stack.enter_context(closing(ResultTable(file)))
        for result in backtest.results(_shown("Replaying", console, moments)):
            table.add(result)
        _write(table, flags.output)
        console.print(f"{table.rows} rows: {table.changes} changes of decision, {table.undecided} without one")
        for line in own_totals(file.definition, backtest.journal, feedback.totals, moments.slots):
            console.print(line)
        has_totals = foresight and backtest.journal.totals.hours
        best = (
            foresight.totals(partial(_shown, "With perfect foresight", console)) if foresight and has_totals else None
        )
    for line in totals(file.definition, backtest.journal, best):
        console.print(line)
    if foreseen := _foreseen(file, moments, flags):
        console.print(f"This backtest saw {', '.join(foreseen)} with perfect foresight, which may flatter it.")


def _write(table: ResultTable, output: Path | None) -> None:
    if not output:
        return table.write(sys.stdout)
    try:
        with output.open("w", encoding="utf-8") as stream:
            table.write(stream)
    except OSError as error:
        raise UserError(f"{output}: {error.strerror}") from None


def _shown(title: str, console: Console, moments: Moments) -> Iterable[Moment]:
    return track(moments, title, len(moments), console=console, transient=True, disable=not console.is_terminal)


def _foreseen(file: ProblemFile, moments: Moments, flags: argparse.Namespace) -> list[str]:
    shapes = file.definition.parameter_shapes
    vectors = [name for name in file.tables.parameters if flags.horizon and np.prod(shapes[name]) > 1]
    return list(dict.fromkeys([*moments.forecasts, *(name for name in vectors if name not in file.plant.meters)]))
