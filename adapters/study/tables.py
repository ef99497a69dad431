"""A study as CSV: a row for each run, or for each slot of each."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from streamdmo.control.journal import Slot
from streamdmo.model.definition import labels_of

from ..spreadsheet import rounded
from .runs import Run

PREFIXES = ("", "baseline.", "foresight.")
AMISS = {"relaxed": "a soft constraint gave way", "infeasible": "no plan was feasible", "failing": "the model failed"}
LEEWAY = 0.02  # of a run's decisions, or of the time that counts


def summary_rows(runs: Sequence[Run]) -> Iterator[list[object]]:
    """A run that has no result keeps its row, and says why."""
    figures = [run.figures for run in runs]
    names = dict.fromkeys(name for each in figures for name in each)
    has_foresight = any(run.wants_foresight for run in runs)
    columns = [(kind, name) for kind in range(3 if has_foresight else 2) for name in names]
    yield [
        *_keys(runs),
        *(PREFIXES[kind] + name for kind, name in columns),
        "counted hours" if runs[0].file.horizon else "counted rows",
        "left out",
    ]
    for run, own in zip(runs, figures, strict=True):
        cells = [rounded(own[name][kind]) if name in own else "" for kind, name in columns]
        yield [*(each.cell for each in run.edits), *cells, rounded(counted(run)), "; ".join(left_out(run))]


def counted(run: Run) -> float:
    """Gives the hours that count, or without a horizon the rows."""
    if not run.outcome:
        return math.nan
    return run.outcome.totals.hours if run.file.horizon else sum(each.hours for each in run.outcome.slots)


def fell_short(runs: Sequence[Run]) -> list[bool]:
    """Tells for each run whether it did clearly less of its job than another, so that its figures flatter it."""
    states = [run.outcome.states if run.outcome else {} for run in runs]
    amiss = np.array([sum(own.get(each, 0) for each in AMISS) / sum(own.values()) if own else np.inf for own in states])
    counts = np.nan_to_num([*map(counted, runs)])
    return list(((amiss > amiss.min() + LEEWAY) | (counts < (1 - LEEWAY) * counts.max())).tolist())


def left_out(run: Run) -> list[str]:
    """Says what a run's figures do not tell."""
    if not (outcome := run.outcome):
        return run.faults or ["it was interrupted"]
    said = [*run.faults]
    said += [
        f"{name}: {each}" for name, own in outcome.caveats.items() if name not in outcome.own_totals for each in own
    ]
    if (hours := outcome.totals.uncounted) > 1e-6:
        said.append(f"{hours:.6g} h do not count, as an input was missing or stale, or a meter told nothing")
    for state, words in AMISS.items():
        if rows := outcome.states.get(state):
            said.append(f"{words} in {rows:,} of {outcome.rows:,} decisions")
    if outcome.refusals:
        said.append(f"{outcome.refusals:,} reading(s) were refused")
    if not run.file.horizon and (rows := outcome.rows - round(counted(run))):
        said.append(f"{rows:,} of {outcome.rows:,} rows do not count, as they had no current decision")
    return said


def realized_rows(runs: Sequence[Run]) -> Iterator[list[object]]:
    """An objective's cell is what the slot added to it, so a column's sum is the run's figure."""
    done = [(run, run.outcome.slots) for run in runs if run.outcome]
    shapes = [{name: np.shape(each) for slot in slots for name, each in slot.values.items()} for _, slots in done]
    labels = dict.fromkeys(
        label
        for (run, _), own in zip(done, shapes, strict=True)
        for name in _in_order(run, own)
        for label in labels_of(name, own[name])
    )
    objectives = dict.fromkeys(name for _, slots in done for slot in slots for name in slot.amounts)
    headers = [f"objectives.{name}" if name in labels or name == "time" else name for name in objectives]
    yield [*_keys(runs), "time", *labels, *headers]
    for (run, slots), own in zip(done, shapes, strict=True):
        definition, own_labels = run.file.definition, {name: [*labels_of(name, shape)] for name, shape in own.items()}
        signs = dict(zip(definition.objectives, definition.signs.tolist(), strict=True))
        for slot in slots:
            cells = {
                label: value
                for name, each in slot.values.items()
                for label, value in zip(own_labels[name], _flat(each), strict=True)
            }
            amounts = [signs[name] * slot.amounts[name][0] if _tells(slot, name) else None for name in objectives]
            yield [*(each.cell for each in run.edits), slot.time, *map(rounded, [*map(cells.get, labels), *amounts])]


def _tells(slot: Slot, objective: str) -> bool:
    return objective in slot.amounts and bool(slot.hours or slot.amounts[objective][0])


def _flat(value: float | list[float]) -> list[float]:
    return np.ravel(value).tolist() if isinstance(value, list) else [value]


def _in_order(run: Run, names: Collection[str]) -> list[str]:
    definition = run.file.definition
    known = dict.fromkeys([*run.file.tables.parameters, *definition.variables, *definition.shown_terms, *names])
    return [name for name in known if name in names]


def _keys(runs: Sequence[Run]) -> list[str]:
    return [each.key for each in runs[0].edits]
