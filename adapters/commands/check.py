"""`streamdmo check`"""

import argparse
import math
import re
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
import tomli_w
from rich.console import Console
from rich.table import Table

from streamdmo.arrays import Value
from streamdmo.control.journal import realization_of
from streamdmo.control.reasons import describe_error, describe_parameters
from streamdmo.model.fleets import split_label, unit_label
from streamdmo.model.horizon import DAY
from streamdmo.solver.diagnosis import LOCAL, SEARCHED, diagnose
from streamdmo.solver.uno import is_installed

from ..errors import UserError
from ..files.doubts import doubts
from ..files.parts.expansion import located
from ..files.problem_file import ProblemFile, load_problem
from ..models.slowness import MOST_VARIABLES, Slowness, measure_slowness
from ..text import beside

LONGEST_RUN = 12


def main(flags: argparse.Namespace) -> None:
    with closing(load_problem(flags.file)) as file:
        if flags.expand:
            sys.stdout.buffer.write(tomli_w.dumps(_expanded(file)).encode())
        else:
            _report(file, Console(markup=False, highlight=False, emoji=False))


def _expanded(file: ProblemFile) -> dict[str, Any]:
    """Its paths are absolute, so that it runs wherever it is saved."""
    document, folder = dict(file.document), file.path.parent
    for section in document.keys() & {"constants", "parameters"}:
        document[section] = {name: located(entry, folder) for name, entry in document[section].items()}
    if ".py:" in (python := document.get("model", {}).get("python", "")):
        document["model"] = document["model"] | {"python": str(beside(folder, python).absolute())}
    return document


def _report(file: ProblemFile, console: Console) -> None:
    definition = file.definition
    missing = [name for name in file.tables.parameters if name not in file.initial]
    parameters: dict[str, Value] = {name: np.ones(definition.parameter_shapes[name]) for name in missing}
    parameters |= file.initial
    parameters |= file.clock(file.horizon.at(time.time()) if file.horizon else None)
    problem = definition.problem(parameters)
    middle = (problem.lower + problem.upper) / 2
    middle = np.where(problem.integer, middle.round(), middle)
    try:
        f = definition.evaluate(np.array([middle, middle]), problem.parameters)[0][0] * definition.signs
        evaluate = partial(definition.evaluate, parameters=problem.parameters)
        slowness = measure_slowness(file.runner, evaluate, middle[None]) if file.runner else None
    except Exception as error:
        cause = f"{describe_error(error, definition)}; with {describe_parameters(problem.parameters)}"
        raise UserError(f"{file.path}: {cause}") from None

    counts = f"{len(middle)} variables, {len(f)} objectives, {len(definition.constraints)} constraint(s)"
    console.print(f"{file.path} is valid: {counts}; decision by {file.rule.kind}", style="bold green", soft_wrap=True)
    kind, prospect, obstacle = diagnose(problem)
    if definition.is_past_search:
        prospect = "it is too large to search, so the solver's one plan is its front"
    elif (file.tables.optimizer.algorithm or "adaptive") != "adaptive":
        prospect, obstacle = SEARCHED, obstacle or "only the adaptive algorithm uses a problem's structure"
    console.print(f"  The problem is {kind}: {prospect}.", soft_wrap=True)
    if obstacle:
        console.print(f"  It is not solved exactly, because {obstacle}.", soft_wrap=True)
    if prospect == LOCAL and not is_installed():
        missing_solver = "The solver Uno (the package unopy) is missing, so a method stands in that may fail on many"
        console.print(f"  {missing_solver} nonlinear constraints.", style="yellow", soft_wrap=True)
    for line in (
        *_states(file),
        *_meters(file, is_hedged=prospect not in (SEARCHED, LOCAL) and not definition.is_past_search),
    ):
        console.print(f"  {line}", soft_wrap=True)
    if slowness:
        outcome = _outcome(slowness, file.tables.optimizer.algorithm, len(middle))
        console.print(f"  The model takes {slowness}. {outcome}", soft_wrap=True)
    values = _table("objective", "", "at the middle of the bounds")
    for (name, objective), value in zip(definition.objectives.items(), f, strict=True):
        unit = definition.units.get(f"objectives.{name}", "")
        shown = f"{value:.6g} {unit}" if np.isfinite(value) else f"{value}, which makes a solution infeasible"
        values.add_row(name, "maximized" if objective.maximize else "minimized", shown)
    console.print(values)
    if awaited := [name for name in missing if name not in file.histories]:
        awaited = list(dict.fromkeys(split_label(name)[0] for name in awaited))
        console.print(f"  The daemon will wait for {', '.join(awaited)}; 1 stood in here.", style="yellow")
    console.print(_topics(file))
    for doubt in doubts(file):
        console.print(f"warning: {doubt}", style="yellow", soft_wrap=True)


def _states(file: ProblemFile) -> Iterator[str]:
    for system in file.definition.systems:
        how = "nonlinear, and integrated" if system.tape else "linear, and solved exactly"
        estimated = [each.name for each in system.members if each.is_estimated]
        filtered = f"; a Kalman filter estimates {', '.join(estimated)}" if estimated else ""
        yield f"The equations of {', '.join(system.names)} are {how}{filtered}."
    if fitted := file.definition.fitted:
        yield f"Fitted to the readings: {', '.join(f'{name} from {guess:g}' for name, guess in fitted.items())}."


def _meters(file: ProblemFile, is_hedged: bool) -> Iterator[str]:
    for name, count in file.definition.stacks.items():
        known = sum(unit_label(name, unit) in file.histories for unit in range(count))
        yield f"{name} is learned from {count} meters, {known} of them with a history to begin from."
    for name in (each for each in file.plant.meters if split_label(each)[1] is None):
        if past := file.histories.get(name):
            days = np.diff(past.edges)[~np.isnan(past.values)].sum() / DAY
            last = datetime.fromtimestamp(past.end, UTC).date()
            yield f"{name} is learned from its meter, and from {days:.1f} days of history up to {last}."
        else:
            yield f"{name} is learned from its meter, with no history to begin from."
    if file.plant.meters and is_hedged:
        yield "The first step is hedged against the forecast's errors, once a few days of them are known."
    elif file.plant.meters:
        need = "smaller" if file.definition.is_past_search else "piecewise linear"
        yield f"It is planned on the central forecast, with no hedge: that needs a {need} problem."
    counted, caveats = realization_of(file.definition)
    if counted:
        against = "the stated baseline" if file.tables.baseline else "every device at its fallback, or off"
        yield f"Savings in {', '.join(counted)} are counted against {against}."
    for name, sentences in caveats.items():
        yield f"In savings and backtests of {name}: {'; '.join(sentences)}."


def _outcome(slowness: Slowness, named: str | None, variables: int) -> str:
    suited = slowness.algorithm(variables)
    if named and named != suited:
        return f"The file names {named}; without that, {suited} would be used."
    if suited == "surrogate":
        seconds = slowness.seconds * math.ceil(100 / slowness.workers)
        return f"That is slow, so surrogate is used. The 100 evaluations for a good front take {seconds:.3g} s."
    if slowness.is_slow:
        return f"That is slow, but adaptive is used, because surrogate pays only up to {MOST_VARIABLES} variables."
    return "That is quick, so adaptive is used."


def _table(*headers: str) -> Table:
    table = Table(box=None, padding=(0, 1, 0, 2), header_style="bold", title=" ")
    for header in headers:
        table.add_column(header, overflow="fold")
    return table


def _topics(file: ProblemFile) -> Table:
    """Gives a table in which a long run of numbered topics shows only its ends."""
    topics, runs = _table("topic", "way", "carries"), dict[tuple[str, str], list[tuple[str, str]]]()
    for topic, way, carries in _wires(file):
        runs.setdefault((way, re.sub(r"\d+", "", carries)), []).append((topic, carries))
    for (way, _), run in runs.items():
        shown = run if len(run) <= LONGEST_RUN else [run[0], (f"... {len(run) - 2:,} more", ""), run[-1]]
        for topic, carries in shown:
            topics.add_row(topic, way, carries)
    return topics


def _wires(file: ProblemFile) -> Iterator[tuple[str, str, str]]:
    yield file.root + "set", "in", "events: " + (", ".join(file.tables.events.allow) or "none are allowed")
    for name in file.tables.parameters:
        yield f"{file.root}set/{name}", "in", f"{name}, bare"
    for topic, targets in file.sensors.items():
        for name, element in targets:
            table = file.tables.sensors[name]
            way = ", by its times" if table.series else f", at {table.path}" if table.path else ""
            yield topic, "in", unit_label(name, element) + way
    outputs = {"pareto": "the front", "decision": "one solution", "status": "the state", "errors": "refusals"}
    for topic, carries in outputs.items():
        yield file.root + topic, "out", carries
    for topic, device in file.devices.items():
        source = device.derived or file.definition.labels[device.column]
        source = device.name if file.definition.units_of(device.source) else source
        form = "bare" if device.template == "{value}" else f"in {device.template}"
        yield topic, "out", f"{source}, {form}"
