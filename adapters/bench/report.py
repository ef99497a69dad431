"""One HTML file that needs nothing else."""

import base64
from collections.abc import Iterable, Iterator
from html import escape

import numpy as np

from . import figures
from .results import HIGHER_IS_BETTER, INDICATORS, Case, Results, deviation
from .runs import WARM_UP
from .study import Setting

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem; color: #1b2430; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 13px; margin-bottom: 1rem; }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #dde2e8; white-space: nowrap; }
th:first-child { text-align: left; } b { color: #0b6b4f; } img { max-width: 100%; display: block; }
summary { cursor: pointer; font-weight: 600; padding: .3rem 0; } details { overflow-x: auto; } p { max-width: 50rem; }
"""


def render(results: Results, title: str) -> str:
    protocol, first = results.protocol, results.algorithms[0]
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title><style>{STYLE}</style>',
        f"<h1>{escape(title)}</h1>",
        f"<p>{results.seeds} seeds, {protocol.variables} variables, a population of {protocol.population}. After "
        f"{WARM_UP} generations' worth of evaluations, t moves {protocol.changes} times by 1/nt, unannounced, with τt "
        "generations' worth for each. A run's score is its mean over those environments.</p>",
        f"<p><b>+</b> means that {first} is significantly better than the column's algorithm, <b>-</b> worse, and "
        "<b>=</b> neither (p &lt; 0.05; Kruskal-Wallis, then Dunn's tests adjusted by Bergmann-Hommel; Wilcoxon's "
        "signed-rank test for coverage).</p>",
        "<h2>Summary</h2><p>The number of cases in which the row's algorithm is + / = / - against the column's.</p>",
        *(_details(label, _all_pairs(results, name), name == "igd") for name, label in INDICATORS.items()),
    ]
    for setting in results.settings:
        parts.append(f"<h2>{setting}</h2>")
        for name, label in INDICATORS.items():
            note = f"C({first}, column) : C(column, {first})" if name == "coverage" else "mean ± standard deviation"
            parts.append(_details(f"{label}: {note}", _table(_rows(results, name, setting)), name == "igd"))
        parts.append(_details("IGD over time", _image(figures.igd_over_time(results, setting), "IGD over time"), True))
    parts.append(f"<h2>Fronts of seed 1 against the true ones (grey), at {results.settings[0]}</h2>")
    cases = [case for case in results.cases if case.setting == results.settings[0]]
    return "\n".join(parts + [_image(figures.fronts(results, case), f"Fronts on {case.problem}") for case in cases])


def _all_pairs(results: Results, indicator: str) -> str:
    names, places = results.algorithms, range(len(results.algorithms))
    rows = [[names[a], *(results.tally(indicator, a, b) if a != b else "" for b in places)] for a in places]
    return _table([["", *names], *rows])


def _rows(results: Results, indicator: str, setting: Setting) -> Iterator[list[str]]:
    yield ["", *results.algorithms]
    for case in results.cases:
        if case.setting == setting:
            signs = ["", *results.comparisons[indicator, case].signs[0][1:]]
            yield [case.problem, *map("{} {}".format, _cells(results, indicator, case), signs)]
    if indicator == "igd":
        yield ["geometric mean", *(f"{mean:.4f}" for mean in results.typical_igd(setting))]
    yield ["+ / = / -", "", *(results.tally(indicator, 0, k, setting) for k in range(1, len(results.algorithms)))]


def _cells(results: Results, indicator: str, case: Case) -> list[str]:
    samples, (first, *others) = results.comparisons[indicator, case].samples, results.algorithms
    if indicator == "coverage":
        pairs = zip((results.covered(case, first, name) for name in others), samples[1:], strict=True)
        return ["", *(" : ".join(f"{each.mean():.3f} ± {deviation(each):.3f}" for each in pair) for pair in pairs)]
    cells = [f"{sample.mean():.4g} ± {deviation(sample):.2g}" for sample in samples]
    best = int(np.argmax(np.mean(samples, axis=1) * (1 if indicator in HIGHER_IS_BETTER else -1)))
    return [f"<b>{cell}</b>" if place == best else cell for place, cell in enumerate(cells)]


def _table(rows: Iterable[list[str]]) -> str:
    header, *body = rows
    lines = ["<tr>" + "".join(f"<th>{cell}</th>" for cell in header)]
    lines += [f"<tr><th>{label}</th>" + "".join(f"<td>{cell}</td>" for cell in cells) for label, *cells in body]
    return "<table>" + "\n".join(lines) + "</table>"


def _details(summary: str, content: str, opened: bool) -> str:
    return f"<details{' open' if opened else ''}><summary>{summary}</summary>{content}</details>"


def _image(png: bytes, description: str) -> str:
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
