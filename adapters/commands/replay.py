"""`streamdmo replay`: a backtest on a recorded feed, or a study of several."""

import argparse
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TextIO

from rich.console import Console
from rich.progress import Progress, track

from streamdmo import kernels

from ..backtest.job import Outcome, outcome_of
from ..backtest.slots import Moment, Moments
from ..backtest.table import ResultTable
from ..backtest.totals import own_totals, totals
from ..backtest.workers import Cluster, Local
from ..cores import usable_cores
from ..errors import UserError, Warn
from ..spreadsheet import write_csv
from ..study.report import write_report
from ..study.runs import Feed, Run, prepared
from ..study.schedule import Schedule
from ..study.tables import left_out, realized_rows, summary_rows
from ..study.variation import combinations

OUTPUTS = ("output", "realized", "summary", "report")
FEW_ROWS = 200  # a feed of no more is not worth the start of another process


def main(flags: argparse.Namespace) -> int:
    kernels.load_on_use()
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True, emoji=False)
    warn, is_study = partial(console.print, style="yellow"), bool(flags.vary or flags.scheduler)
    runs, feeds = list[Run](), dict[object, Feed]()
    with ExitStack() as stack:
        for edits in combinations(flags.vary):
            runs.append(prepared(flags, edits, feeds, is_inline=is_study))
            stack.callback(runs[-1].file.close)
        _check_outputs(flags, is_study, {path for run in runs for path in run.job.contents.named})
        for warning in dict.fromkeys(each for run in runs for each in run.warnings):
            warn(warning)
        if flags.closed_loop:
            console.print(f"feeding back {', '.join(runs[0].job.feedback) or 'nothing'}")
        code = _study(runs, flags, console, warn) if is_study else _backtest(runs[0], flags, console, warn)
        if any(run.outcome for run in runs):
            _write_study(runs, flags, is_study)
    if foreseen := dict.fromkeys(name for run in runs for name in run.foreseen):
        console.print(f"This backtest saw {', '.join(foreseen)} with perfect foresight, which may flatter it.")
    return code


def _check_outputs(flags: argparse.Namespace, is_study: bool, named: Iterable[Path]) -> None:
    if flags.output and is_study:
        raise UserError("--output holds the plans of one run on this machine; for a study, use --realized or --summary")
    taken = dict.fromkeys(map(Path.resolve, (flags.feed, flags.file, *named)), "an input")
    for key, path in ((key, path) for key in OUTPUTS if (path := getattr(flags, key))):
        if path.resolve() in taken and not path.is_char_device():
            raise UserError(f"--{key} would overwrite {path}, which is {taken[path.resolve()]}")
        if not path.parent.is_dir():
            raise UserError(f"--{key}: there is no folder {path.parent}")
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise UserError(f"--{key}: {path} {'is a folder' if path.is_dir() else 'may not be written'}")
        taken[path.resolve()] = f"where --{key} goes"


def _backtest(run: Run, flags: argparse.Namespace, console: Console, warn: Warn) -> int:
    """The run with foresight takes another core meanwhile, if there is one. A model may not bear being loaded twice."""
    file, rows, foreseeing = run.file, run.feed.rows, run.job.with_foresight()
    is_beside = run.wants_foresight and len(rows) > FEW_ROWS and usable_cores() > 1 and not file.runner
    with closing(Local(1)) as other, closing(ResultTable(file)) as table:
        beside = other.submit(foreseeing, lambda _: None) if is_beside else None
        run.outcome = outcome = outcome_of(run.job, file, rows, partial(_shown, "Replaying", console), warn, table.add)
        if flags.output or not (sys.stdout.isatty() and any(getattr(flags, key) for key in OUTPUTS)):
            _write(flags.output, table.write)
        console.print(f"{outcome.rows} rows: {outcome.changes} changes of decision, {outcome.undecided} without one")
        for line in own_totals(file.definition, outcome, run.feed.moments.slots):
            console.print(line)
        if run.wants_foresight and outcome.totals.hours:
            if not isinstance(best := beside and beside.result(), Outcome):
                best = outcome_of(foreseeing, file, rows, partial(_shown, "With perfect foresight", console), id)
            run.foresight = best.totals
    for line in totals(file.definition, outcome, run.foresight):
        console.print(line)
    return 0


def _study(runs: Sequence[Run], flags: argparse.Namespace, console: Console, warn: Warn) -> int:
    bar, code = Progress(console=console, transient=True, disable=not console.is_terminal), 0
    task = bar.add_task(f"Replaying {len(runs)} runs", total=None)
    try:
        with closing(Cluster(flags.scheduler, warn) if flags.scheduler else Local(flags.jobs)) as workers, bar:
            Schedule(runs, workers, lambda done, whole: bar.update(task, completed=done, total=whole), warn).run()
    except KeyboardInterrupt:
        code = 130
    said: dict[str, list[Run]] = {}
    for run in (each for each in runs if each.outcome):
        for line in (*(run.outcome.warnings if run.outcome else ()), *left_out(run)):
            said.setdefault(line, []).append(run)
    done = sum(run.outcome is not None for run in runs)
    for line, own in said.items():
        warn(line if len(own) == done else f"{own[0].label}{f' and {len(own) - 1} more' * (len(own) > 1)}: {line}")
    console.print(f"{'Interrupted: ' * bool(code)}{done} of {len(runs)} runs have finished")
    return code or int(any(run.faults for run in runs))


def _write_study(runs: Sequence[Run], flags: argparse.Namespace, is_study: bool) -> None:
    """One file that cannot be written does not lose the others."""
    writers: dict[str, Callable[[TextIO], object]] = {
        "summary": lambda stream: write_csv(stream, summary_rows(runs)),
        "realized": lambda stream: write_csv(stream, realized_rows(runs)),
        "report": lambda stream: write_report(stream, runs, flags.feed.name),
    }
    errors = []
    for key, write in writers.items():
        try:
            if getattr(flags, key) or (key == "summary" and is_study):
                _write(getattr(flags, key), write)
        except UserError as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _write(path: Path | None, write: Callable[[TextIO], object]) -> None:
    if not path:
        write(sys.stdout)
        return
    try:
        with path.open("w", encoding="utf-8") as stream:
            write(stream)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None


def _shown(title: str, console: Console, moments: Moments) -> Iterable[Moment]:
    return track(moments, title, len(moments), console=console, transient=True, disable=not console.is_terminal)
