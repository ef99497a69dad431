"""A study as one HTML file that stands alone. Its tables need no script, and its charts are the live page's."""

import base64
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from html import escape
from pathlib import Path
from string import Template
from typing import Any, TextIO

import numpy as np

from streamdmo import __version__
from streamdmo.model.horizon import Slots

from ..encoding import encode
from ..web import plans
from .runs import MOST_SHOWN, OPEN_LOOP, Run, shown_week
from .tables import counted, fell_short, left_out

OWN, SHARED = Path(__file__).with_name("page"), Path(plans.__file__).with_name("page")
MODULES = (SHARED / "dom.js", SHARED / "layouts.js", SHARED / "plan.js", OWN / "report.js")
HEADERS = (["carried out"], ["baseline", "against it"], ["with foresight"])
MOST_NAMED = 8  # runs beside a note


def write_report(stream: TextIO, runs: Sequence[Run], feed: str) -> None:
    done = [run for run in runs if run.outcome]
    names = [name for name in runs[0].figures if _is_known(done, name, 0)]
    on_front = _on_front(runs, names)
    page = Template((OWN / "report.html").read_text(encoding="utf-8")).substitute(
        name=escape(runs[0].file.name),
        about=escape(_about(runs, done[0], feed)),
        caution="".join(
            f"<p id='banner'>Caution: {escape(each)}.</p>" for each in done[0].warnings if each.startswith(OPEN_LOOP)
        ),
        against=" against its baseline" * any(_is_known(runs, name, 1) for name in names),
        style="".join(path.read_text(encoding="utf-8") for path in (SHARED / "page.css", OWN / "report.css")),
        modules=encode({"imports": {path.stem: _as_url(path) for path in MODULES}}).decode(),
        data=encode(_data(runs, names, on_front)).decode().replace("<", "\\u003c"),
        runs=_runs_table(runs, names, on_front),
        months="".join(_months_table(runs, name) for name in names if name not in done[0].job.totals),
        notes=_notes(runs),
        version=__version__,
    )
    stream.write(page)


def _as_url(module: Path) -> str:
    """A module in a data URL cannot import by a relative path, so it does by the import map's name."""
    text = re.sub(r'from "\./(\w+)\.js"', r'from "\1"', module.read_text(encoding="utf-8"))
    return "data:text/javascript;base64," + base64.b64encode(text.encode()).decode()


def _about(runs: Sequence[Run], first: Run, feed: str) -> str:
    count = f"{len(runs)} backtests" if len(runs) > 1 else "A backtest"
    if not (horizon := first.file.horizon):
        rows = len(first.feed.moments)
        return f"{count} on {feed}. Each figure is the sum over those of its {rows:,} rows that had a decision."
    start, end = (
        f"{(day := datetime.fromtimestamp(at, horizon.zone)).day} {day:%B %Y}" for at in first.feed.moments.span
    )
    return (
        f"{count} on {feed}, from {start} to {end}. Each figure is for that whole time, as carried out. "
        "The baseline is what would have happened without the plan."
    )


def _on_front(runs: Sequence[Run], names: Sequence[str]) -> list[bool]:
    """Tells for each run whether no other is as good in every objective, and better in one.

    One that fell short neither beats another nor is on the front.
    """
    f = np.array([[_sign(run, name) * _figures(run, name)[0] for name in names] for run in runs]).reshape(len(runs), -1)
    f[fell_short(runs)] = np.nan
    slack = 1e-9 * np.nan_to_num(np.abs(f)).max(axis=0, initial=0)
    beaten = ((f[:, None] <= f + slack).all(axis=2) & (f[:, None] < f - slack).any(axis=2)).any(axis=0)
    return list((~beaten & np.isfinite(f).all(axis=1) & bool(names)).tolist())


def _figures(run: Run, name: str) -> tuple[float, float, float]:
    return run.figures.get(name, (math.nan,) * 3)


def _sign(run: Run, name: str) -> int:
    objective = run.file.definition.objectives.get(name)
    return -1 if objective and objective.maximize else 1


def _title(run: Run, name: str) -> str:
    notes = [run.file.definition.units.get(f"objectives.{name}"), "max" if _sign(run, name) < 0 else None]
    return f"{name} ({said})" if (said := ", ".join(filter(None, notes))) else name


def _data(runs: Sequence[Run], names: Sequence[str], on_front: Sequence[bool]) -> dict[str, Any]:
    keys = [[each.cell for each in run.edits] for run in runs]
    is_numeric = bool(keys[0]) and not any(isinstance(each[0], str) for each in keys)
    return {
        "titles": [_title(runs[0], name) for name in names],
        "across": runs[0].edits[0].key if is_numeric else "run",
        "runs": [
            {
                "number": number,
                "label": run.label,
                "across": float(own[0]) if is_numeric else number,
                "f": [_figures(run, name)[0] for name in names],
                "baseline": [_figures(run, name)[1] for name in names],
                "onFront": is_best,
                **_week(run),
            }
            for number, (run, own, is_best) in enumerate(zip(runs, keys, on_front, strict=True), 1)
            if run.outcome
        ],
    }


def _week(run: Run) -> dict[str, Any]:
    assert run.outcome
    definition, horizon, (start, end) = run.file.definition, run.file.horizon, shown_week(run.file, run.feed.moments)
    slots = [each for each in run.outcome.slots if start <= each.start < end][:MOST_SHOWN]
    quantities = []
    for name, value in {name: each for slot in slots for name, each in slot.values.items()}.items():
        section = (
            "parameters"
            if name in run.file.tables.parameters
            else "variables"
            if name in definition.variables
            else "derived"
        )
        if name in run.file.tables.parameters and "." in name:  # a part's own memory
            continue
        series = np.array([slot.values.get(name, np.full(np.shape(value), np.nan)) for slot in slots])
        quantities.append(plans.Quantity(section, name, series, is_past=True))
    lanes = [lane | {"timed": horizon is not None} for lane in plans.lanes(definition, quantities)]
    scale = (
        plans.time_scale(Slots(slots[0].start, horizon.step, len(slots), horizon.zone)) if horizon and slots else None
    )
    return {"lanes": lanes, "horizon": scale}


def _runs_table(runs: Sequence[Run], names: Sequence[str], on_front: Sequence[bool]) -> str:
    kinds = {name: [kind for kind in range(3) if _is_known(runs, name, kind)] for name in names}
    groups = "".join(
        f'<th colspan="{sum(len(HEADERS[kind]) for kind in own)}" class="group">{escape(_title(runs[0], name))}</th>'
        for name, own in kinds.items()
    )
    leading = ["Run", "", *(each.key.replace(".", ".\u200b") for each in runs[0].edits)]  # a long key may wrap
    titles = [*leading, *(title for own in kinds.values() for kind in own for title in HEADERS[kind])]
    titles.append("hours counted" if runs[0].file.horizon else "rows counted")
    rows = []
    for number, (run, is_best, is_short) in enumerate(zip(runs, on_front, fell_short(runs), strict=True), 1):
        verdict = (
            ("on the front" if len(names) > 1 else "best") if is_best and len(runs) > 1 else "fell short" * is_short
        )
        cells = [str(number), verdict if run.outcome else "failed" if run.faults else "interrupted"]
        cells += [str(each.cell) for each in run.edits]
        for name, own in kinds.items():
            texts = _texts(run, name, _size(runs, name))
            cells += [text for kind in own for text in texts[kind]]
        rows.append(
            _row("td", [*cells, _shown(counted(run), 100 * max(counted(run), 1) if counted(run) % 1 else 1e5)], number)
        )
    head = f'<tr><th colspan="{len(leading)}"></th>{groups}</tr>{_row("th", titles)}'
    return f"<table><thead>{head}</thead><tbody>{''.join(rows)}</tbody></table>"


def _is_known(runs: Sequence[Run], name: str, kind: int) -> bool:
    return any(math.isfinite(_figures(run, name)[kind]) for run in runs)


def _texts(run: Run, name: str, size: float) -> list[list[str]]:
    """Gives the cells under `HEADERS`."""
    actual, baseline, best = _figures(run, name)
    gain = _sign(run, name) * (baseline - actual)
    share = f" ({abs(gain / baseline):.1%})" if abs(baseline) > 1e-9 * size and math.isfinite(gain) else ""
    return [[_shown(actual, size)], [_shown(baseline, size), _gain(gain, size) + share], [_shown(best, size)]]


def _gain(gain: float, size: float) -> str:
    if not (shown := _shown(abs(gain), size)).strip("0.,"):
        return "the same"
    return f"{shown} {'better' if gain > 0 else 'worse'}" if math.isfinite(gain) else shown


def _months_table(runs: Sequence[Run], name: str) -> str:
    by_run = {number: _months(run, name) for number, run in enumerate(runs, 1) if run.outcome and run.file.horizon}
    if not (months := sorted({month for each in by_run.values() for month in each})):
        return ""
    size, rows = _size(runs, name) / len(months), []
    for number, own in by_run.items():
        sign, pairs = _sign(runs[number - 1], name), [own.get(month, (math.nan, math.nan)) for month in months]
        cells = "".join(
            f"<td>{_shown(sign * actual, size)}<small>{_gain(baseline - actual, size)}</small></td>"
            for actual, baseline in pairs
        )
        rows.append(f'<tr data-run="{number}"><td title="{escape(runs[number - 1].label)}">{number}</td>{cells}</tr>')
    head = _row("th", ["Run", *(f"{datetime(*month, 1, tzinfo=UTC):%b %Y}" for month in months)])
    table = f"<table><thead>{head}</thead><tbody>{''.join(rows)}</tbody></table>"
    return f'<h3>{escape(_title(runs[0], name))}</h3><div class="scroll">{table}</div>'


def _months(run: Run, name: str) -> Mapping[tuple[int, int], tuple[float, float]]:
    assert run.outcome and run.file.horizon
    sums: dict[tuple[int, int], tuple[float, float]] = {}
    for slot in (each for each in run.outcome.slots if name in each.amounts and name not in run.outcome.own_totals):
        day = datetime.fromtimestamp(slot.start, run.file.horizon.zone)
        actual, baseline = sums.get((day.year, day.month), (0, 0))
        sums[day.year, day.month] = actual + slot.amounts[name][0], baseline + slot.amounts[name][1]
    return sums


def _notes(runs: Sequence[Run]) -> str:
    said: dict[str, list[int]] = {}
    for number, (run, is_short) in enumerate(zip(runs, fell_short(runs), strict=True), 1):
        lines = [*left_out(run), *run.warnings, *(run.outcome.warnings if run.outcome else ())]
        if is_short and run.outcome:
            lines.insert(
                0, "it fell short, and is not ranked: it counts less time than another run, or broke limits more often"
            )
        if run.foreseen:
            lines.append(f"the plan knew {', '.join(run.foreseen)} ahead, exactly, which may flatter it")
        if run.job.feedback:
            lines.append(f"the plant was taken to behave as its model does: {', '.join(run.job.feedback)}")
        for line in dict.fromkeys(lines):
            said.setdefault(line, []).append(number)
    items = []
    for line, numbers in sorted(said.items(), key=lambda each: len(each[1]) == len(runs)):
        named = ", ".join(map(str, numbers[:MOST_NAMED])) + (
            f" and {more} more" if (more := len(numbers[MOST_NAMED:])) else ""
        )
        whose = "All runs" if len(numbers) == len(runs) else f"Run{'s' * (len(numbers) > 1)} {named}"
        items.append(f"<li>{f'<b>{whose}:</b> ' * (len(runs) > 1)}{escape(line)}.</li>")
    return "".join(items) or "<li>Nothing.</li>"


def _size(runs: Sequence[Run], name: str) -> float:
    return max((abs(each) for run in runs for each in _figures(run, name) if math.isfinite(each)), default=0) or 1


def _shown(value: float, size: float) -> str:
    """A column's figures have the same decimals, which give its largest one five digits."""
    if not math.isfinite(value):
        return "\u2013"
    decimals = max(4 - math.floor(math.log10(size)), 0)
    return f"{value:z,.{decimals}f}" if decimals < 10 and size < 1e15 else f"{value:.4g}"


def _row(tag: str, cells: Iterable[str], run: int | None = None) -> str:
    own = f' data-run="{run}"' if run else ""
    return f"<tr{own}>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
