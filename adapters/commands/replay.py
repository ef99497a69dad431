"""`streamdmo replay`: a backtest on a recorded feed, written as CSV."""

import argparse
import csv
import io
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import compress

import numpy as np
from rich.console import Console
from rich.progress import track

from streamdmo import kernels
from streamdmo.model.definition import labels_of

from ..backtest.foresight import with_foresight
from ..backtest.loop import Loop
from ..backtest.recording import read_feed
from ..backtest.run import Backtest, Result, remembered_names
from ..backtest.slots import Moment, Moments, timed_names
from ..backtest.totals import totals
from ..errors import UserError, Warn
from ..feeds.feed import Options, Row
from ..files.doubts import doubts
from ..files.problem_file import ProblemFile, load_problem
from ..files.tables import METER


def main(flags: argparse.Namespace) -> None:
    kernels.load_on_use()
    with closing(load_problem(flags.file)) as file:
        _replay(file, flags, Console(stderr=True, markup=False, highlight=False, soft_wrap=True))


def _replay(file: ProblemFile, flags: argparse.Namespace, console: Console) -> None:
    warn, loop = partial(console.print, style="yellow"), Loop(file, flags.feedback, flags.total)
    for doubt in doubts(file):
        warn(doubt)
    rows = _rows(file, flags, warn)
    if flags.output and flags.output.resolve() in (flags.feed.resolve(), flags.file.resolve()):
        raise UserError(f"--output would overwrite {flags.output}, which is an input")
    if flags.output and not flags.output.parent.is_dir():
        raise UserError(f"--output: there is no folder {flags.output.parent}")
    for name, table in file.tables.parameters.items():
        key = name + METER if table.meter else name
        cells = [row.readings[key] for row in rows if key in row.readings]
        if table.meter and (cells or name in file.histories or any(name in row.readings for row in rows)):
            continue
        if name not in (*loop.fed, *remembered_names(file)) and not cells:
            warn(f"{name} has no column, so it keeps its {'initial value' if name in file.initial else 'fallback'}")
        elif gaps := sum(cell is None for cell in cells):
            remedy = "leave its forecast open" if name in timed_names(file) else "keep its last value"
            warn(f"{name} is missing in {gaps} row(s), which {remedy}")
    moments = Moments(file, rows, warn)
    backtest = Backtest(file, loop, flags.steps, warn)
    results = list(backtest.results(_shown(moments, "Replaying", console)))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_table(file, results))
    if flags.output:
        try:
            flags.output.write_text(text.getvalue(), encoding="utf-8")
        except OSError as error:
            raise UserError(f"{flags.output}: {error.strerror}") from None
    else:
        sys.stdout.write(text.getvalue())
    changes, undecided = sum(each.changed for each in results), sum(not each.decision for each in results)
    console.print(f"{len(results)} rows: {changes} changes of decision, {undecided} without one")
    for name, total in loop.totals.items():
        amount = f"{total:.10g} {file.definition.units.get(f'objectives.{name}', '')}".strip()
        left_out = f", leaving out {loop.undecided} with no current decision" if loop.undecided else ""
        console.print(f"realized {name}: {amount} in {loop.decided} {'slots' if file.horizon else 'rows'}{left_out}")
    best = None
    if backtest.savings.hours and any(name.endswith(METER) for row in rows for name in row.readings):
        seer, ahead = with_foresight(file, rows)
        best = Backtest(seer, Loop(seer, flags.feedback, ()), flags.steps, lambda _: None)
        deque(best.results(_shown(ahead, "With perfect foresight", console)), maxlen=0)
    for line in totals(file.definition, backtest.savings, best.savings if best else None):
        console.print(line)
    if foreseen := _foreseen(file, moments, flags):
        console.print(f"This backtest saw {', '.join(foreseen)} with perfect foresight, which may flatter it.")


def _shown(moments: Moments, title: str, console: Console) -> Iterable[Moment]:
    return track(moments, title, len(moments), console=console, transient=True, disable=not console.is_terminal)


def _foreseen(file: ProblemFile, moments: Moments, flags: argparse.Namespace) -> list[str]:
    shapes = file.definition.parameter_shapes
    vectors = [name for name in file.tables.parameters if flags.horizon and np.prod(shapes[name]) > 1]
    return list(dict.fromkeys([*moments.forecasts, *(name for name in vectors if name not in file.plant.meters)]))


def _rows(file: ProblemFile, flags: argparse.Namespace, warn: Warn) -> list[Row]:
    columns = dict(pair.partition("=")[::2] for pair in flags.column)
    zone = flags.timezone or (file.tables.horizon.timezone if file.tables.horizon else None)
    options = Options(columns, flags.horizon, flags.time, zone, flags.date_order, flags.decimal, flags.encoding)
    return read_feed(flags.feed, file, options, warn)


def _table(file: ProblemFile, results: Sequence[Result]) -> Iterator[list[object]]:
    definition = file.definition
    kept = [label for name in remembered_names(file) for label in labels_of(name, definition.parameter_shapes[name])]
    shapes = {name: term.shape for name, term in definition.shown_terms.items()}
    shapes = {name: value.shape for each in results for name, value in each.derived.items()} | shapes
    derived = [label for name, shape in shapes.items() for label in labels_of(name, shape)]
    is_shown = np.array([label.partition("[")[0] not in definition.hidden for label in definition.labels])
    labels = [*compress(definition.labels, is_shown), *definition.objectives, *derived]
    yield ["time", "state", "changed", *labels, *kept]
    for time, state, changed, choice, values, remembered in results:
        cells = [""] * len(labels)
        if choice:
            parts = (np.ravel(values.get(name, np.full(shape, np.nan))) for name, shape in shapes.items())
            cells = np.concatenate((choice.x[is_shown], choice.f * definition.signs, *parts)).tolist()
        yield [time, state, int(changed), *cells, *(each for value in remembered for each in np.ravel(value).tolist())]
