"""`streamdmo replay`: the daemon's intake, optimizer and decision, on recorded time and with no broker."""

import argparse
import csv
import io
import itertools
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

from rich.console import Console
from rich.progress import track

from streamdmo import Optimizer
from streamdmo.convergence import Convergence
from streamdmo.decision import Chooser

from ..daemon.events import Refusal
from ..daemon.intake import Intake
from ..daemon.pacer import State
from ..daemon.reasons import describe_error
from ..errors import UserError
from ..feeds.feed import Options, Row, read_feed
from ..files.problem_file import ProblemFile, load_problem

FIRST_ROW_FACTOR = 5  # the first row starts from nothing


def main(flags: argparse.Namespace) -> None:
    with closing(load_problem(flags.file)) as file:
        _replay(file, flags, Console(stderr=True, markup=False, highlight=False, soft_wrap=True))


def _replay(file: ProblemFile, flags: argparse.Namespace, console: Console) -> None:
    columns = dict(pair.partition("=")[::2] for pair in flags.column)
    options = Options(
        columns, flags.horizon, flags.time, flags.timezone, flags.date_order, flags.decimal, flags.encoding
    )
    rows = read_feed(flags.feed, file, options)
    if flags.output and flags.output.resolve() in (flags.feed.resolve(), flags.file.resolve()):
        raise UserError(f"--output would overwrite {flags.output}, which is an input")
    if flags.output and not flags.output.parent.is_dir():
        raise UserError(f"--output: there is no folder {flags.output.parent}")
    for name in file.definition.parameter_shapes:
        if name not in rows[0].readings:
            console.print(f"{name} has no column, so it keeps its initial value", style="yellow")
        elif gaps := sum(row.readings[name] is None for row in rows):
            console.print(f"{name} is missing in {gaps} row(s), which keep its last value", style="yellow")
    shown = track(rows, "Replaying", console=console, transient=True, disable=not console.is_terminal)
    results = list(decisions(file, shown, rows[0].seconds, flags.steps, console))
    text = io.StringIO()
    header = ["time", "state", "changed", *file.definition.labels, *file.definition.objectives]
    csv.writer(text, lineterminator="\n").writerows([header, *results])
    if flags.output:
        try:
            flags.output.write_text(text.getvalue(), encoding="utf-8")
        except OSError as error:
            raise UserError(f"{flags.output}: {error.strerror}") from None
    else:
        sys.stdout.write(text.getvalue())
    undecided = sum(result[3] == "" for result in results)
    console.print(
        f"{len(rows)} rows: {sum(result[2] for result in results)} changes of decision, {undecided} without one"
    )


def _search(optimizer: Optimizer, steps: int) -> None:
    """Fewer steps if there is a proof, and more for as long as a fair search for a first feasible solution takes."""
    convergence = Convergence(len(optimizer.problem.lower))
    for taken in itertools.count(1):
        optimizer.advance()
        convergence.follow(optimizer)
        if convergence.proven or (taken >= steps and (len(optimizer.front) or convergence.reached)):
            return


def decisions(
    file: ProblemFile, rows: Iterable[Row], start: float, steps: int, console: Console
) -> Iterator[list[Any]]:
    intake, chooser, definition = Intake(file, start), Chooser(), file.definition
    optimizer: Optimizer | None = None
    for row in rows:
        for outcome in intake.take_readings(row.readings, row.seconds):
            if isinstance(outcome, Refusal):
                console.print(f"line {row.line}: refused {outcome}", style="yellow")
        environment, held, choice, state = intake.environment, chooser.held, None, State.WAITING
        if not environment.missing:
            try:
                budget = steps if optimizer else FIRST_ROW_FACTOR * steps
                optimizer = optimizer or file.optimizer(definition, environment.parameters, default_seed=1)
                before = optimizer.parameters
                optimizer.update(environment.parameters)
                _search(optimizer, budget)
                if held:
                    chooser.move(optimizer.moved_on(held.x, before))
                chooser.disturb(row.seconds, optimizer.value_of(chooser.held.x) if chooser.held else None)
                choice = chooser.choose(optimizer.front, environment.rule, row.seconds, converged=True)
                state = (
                    State.INFEASIBLE
                    if not choice
                    else State.STALE
                    if environment.stale(row.seconds)
                    else State.TRACKING
                )
            except Exception as error:
                console.print(f"line {row.line}: {describe_error(error)}", style="red")
                state = State.FAILING
        blank = [""] * (len(definition.labels) + len(definition.objectives))
        values = [*choice.x.tolist(), *(choice.f * definition.signs).tolist()] if choice else blank
        yield [row.time, state, int(bool(choice and not (held and held.number == choice.number))), *values]
