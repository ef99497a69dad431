"""`streamdmo fit`: system identification from a recorded feed."""

import argparse
import math
from collections.abc import Iterator
from contextlib import closing
from functools import partial

from rich.console import Console
from rich.progress import track

from streamdmo import kernels
from streamdmo.estimation import Validation, validated
from streamdmo.estimation.fit import PRIOR
from streamdmo.model.fleets import split_label

from ..backtest.identification import Identification
from ..backtest.recording import feed_options, read_feed
from ..backtest.slots import Moments
from ..errors import UserError
from ..files.problem_file import ProblemFile, load_problem

UNDETERMINED = 0.7  # of the prior's spread, past which the feed has added little to the guess


def main(flags: argparse.Namespace) -> None:
    kernels.load_on_use()
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    warn = partial(console.print, style="yellow")
    with closing(load_problem(flags.file)) as file:
        if not file.definition.fitted:
            raise UserError(f"{file.path}: there is nothing to fit; write a constant as {{ about = 0.2 }}")
        identification = Identification(file)
        needless = file.tables.parameters.keys() - identification.parameters
        rows = read_feed(flags.feed, file, feed_options(file, flags, warn), warn, identification.columns, needless)
        devices, moments = identification.devices(rows), Moments(file, rows, warn)
        shown = track(
            moments, "Reading", len(moments), console=console, transient=True, disable=not console.is_terminal
        )
        estimator, found = identification.estimator(devices, shown, warn), []
    for group in estimator.groups:
        try:
            found.append(validated(estimator, group))
        except ValueError as error:
            raise UserError(f"{flags.feed}: cannot fit {', '.join(group.names)}: {error}") from None
    print(*_values(file, found), "", *(line for each in found for line in _errors(file, each)), sep="\n")


def _values(file: ProblemFile, found: list[Validation]) -> Iterator[str]:
    """Gives them as TOML, each under the table in which the file has it."""
    tables: dict[str, list[str]] = {}
    for name, value, spread in (
        (*item, each.fit.spreads[item[0]]) for each in found for item in each.fit.values.items()
    ):
        part, _, key = name.rpartition(".")
        table, key = (f"parts.{part}", key) if name in file.arguments else ("constants", f'"{name}"' if part else name)
        how = "hardly determined by this feed" if spread > UNDETERMINED * PRIOR else f"within {math.expm1(spread):.1%}"
        guess = file.definition.fitted[split_label(name)[0]]
        tables.setdefault(table, []).append(f"{key} = {{ about = {value:.4g} }}  # {how}; the guess was {guess:g}")
    for table, lines in tables.items():
        yield from (f"[{table}]", *lines)


def _errors(file: ProblemFile, validation: Validation) -> Iterator[str]:
    fitted, held_out = validation.rows
    yield f"# Fitted to {fitted:,} readings. On the last {held_out:,}, which were held out, the root mean square error"
    yield f"# from 1 to {validation.leads} slots ahead is:"
    for name, (guessed, own) in validation.errors.items():
        unit = f" {unit}" if (unit := file.definition.units.get(f"derived.{name}")) else ""
        verdict = "" if own < guessed else ". The fit is no better, so keep the guesses"
        yield f"#   {name}: {own:.3g}{unit} with the fit, {guessed:.3g}{unit} with the guesses{verdict}"
