"""`streamdmo bench`"""

import argparse
import multiprocessing
import os
import re
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import closing
from importlib.util import find_spec
from itertools import product
from pathlib import Path

from rich.console import Console
from rich.progress import track
from rich.table import Table

from streamdmo.algorithms import ALGORITHMS
from streamdmo.names import quoted, unknown
from streamdmo.optimizer import MIN_POPULATION
from streamdmo.suites import BENCHMARKS
from streamdmo.suites.benchmark import LEAST_VARIABLES

from ..bench.journal import Journal
from ..bench.runs import run_trial
from ..bench.study import OUTSIDE_RIVAL, PRESETS, THESIS_PROBLEMS, Preset, Protocol, Setting, Trial
from ..cores import usable_cores
from ..errors import UserError
from ..models.executors import follow_parent


def main(flags: argparse.Namespace) -> None:
    if not flags.preset and not flags.algorithms:
        raise UserError(f"name a preset ({', '.join(PRESETS)}), or give --algorithms")
    preset = PRESETS.get(flags.preset, Preset(()))
    algorithms = _algorithms(flags.algorithms or preset.algorithms)
    protocol = Protocol(algorithms, flags.changes, flags.population, flags.variables)
    if protocol.population < MIN_POPULATION or protocol.variables < LEAST_VARIABLES:
        raise UserError(f"--population must be at least {MIN_POPULATION}, and --variables at least {LEAST_VARIABLES}")
    needed = {"scipy": "bench", "matplotlib": "bench"} | ({"pymoo": "pymoo"} if OUTSIDE_RIVAL in algorithms else {})
    for package, extra in needed.items():
        if not find_spec(package):
            raise UserError(f'this needs {package}; in the checkout, run: pip install ".[{extra}]"')
    problems = dict.fromkeys(name for word in flags.problems or THESIS_PROBLEMS for name in _problems(word))
    settings = dict.fromkeys(map(_setting, flags.settings) if flags.settings else preset.settings)
    trials = [Trial(*each) for each in product(problems, settings, range(1, flags.seeds + 1))]
    folder, console = flags.output or Path("results", flags.preset or "custom"), Console(stderr=True, highlight=False)
    with closing(Journal(folder, protocol)) as journal:
        _run(protocol, [trial for trial in trials if trial not in journal.outcomes], journal, flags.jobs, console)

    from ..bench.report import render  # these two need the extra
    from ..bench.results import INDICATORS, Results

    results = Results(protocol, {trial: journal.outcomes[trial] for trial in trials})
    results.write_csv(folder)
    (folder / "report.html").write_text(render(results, f"streamdmo bench {flags.preset or ''}"), encoding="utf-8")
    first, *others = protocol.algorithms
    table = Table(f"{first}: + / = / -", *others, box=None, header_style="bold")
    for name, label in INDICATORS.items():
        table.add_row(label, *(results.tally(name, 0, k) for k in range(1, len(others) + 1)))
    Console(highlight=False).print(table)
    print(f"Wrote {folder / 'report.html'}, and CSV files beside it")


def _run(protocol: Protocol, trials: list[Trial], journal: Journal, jobs: int | None, console: Console) -> None:
    console.print(
        f"{len(trials)} trials of {len(protocol.algorithms)} algorithms to run, {len(journal.outcomes)} done before"
    )
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which fill the cores already
    pool = ProcessPoolExecutor(jobs or usable_cores(), multiprocessing.get_context("spawn"), follow_parent)
    try:
        futures = {pool.submit(run_trial, protocol, trial): trial for trial in trials}
        for future in track(as_completed(futures), "Running", total=len(futures), console=console):
            journal.add(futures[future], future.result())
    except KeyboardInterrupt:
        console.print("Interrupted. The same command resumes.")
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _algorithms(names: list[str] | tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if name not in (known := [*ALGORITHMS, OUTSIDE_RIVAL]):
            raise UserError(f"--algorithms: {unknown('algorithm', name, known)}")
    return tuple(dict.fromkeys(names))


def _problems(word: str) -> list[str]:
    found = [name for name in BENCHMARKS if word.lower() in (name.lower(), name.lower().rstrip("0123456789"))]
    if not found:
        raise UserError(f"--problems: {unknown('problem', word, BENCHMARKS)}")
    return found


def _setting(word: str) -> Setting:
    if not (numbers := re.fullmatch(r"([1-9]\d{0,5}),([1-9]\d{0,5})", word)):
        raise UserError(f"--settings: expected NT,TAU such as 10,5, not {quoted(word)}")
    return Setting(int(numbers[1]), int(numbers[2]))
