"""An experiment's outcomes, compared and written as CSV."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdmo.arrays import Vector

from ..spreadsheet import write_csv
from .runs import Outcome
from .statistics import paired_verdict, verdicts
from .study import Protocol, Setting, Trial

SIGNS = {1: "+", 0: "=", -1: "-"}
VERDICTS = {"+": "better", "=": "alike", "-": "worse"}  # a spreadsheet would take the signs for formulas
INDICATORS = {
    "igd": "IGD",
    "igd_plus": "IGD+",
    "hv": "Hypervolume",
    "hvd": "Hypervolume difference",
    "spacing": "Spacing",
    "spread": "Maximum spread",
    "coverage": "Coverage",
}
HIGHER_IS_BETTER = {"hv", "spread"}


class Case(NamedTuple):
    problem: str
    setting: Setting


class Comparison(NamedTuple):
    samples: list[Vector]  # for each algorithm; for coverage, how much of the first algorithm's fronts it covers
    signs: list[list[str]]  # whether the row's algorithm is significantly better than the column's


class Results:
    def __init__(self, protocol: Protocol, outcomes: Mapping[Trial, Outcome]) -> None:
        self.protocol, self.algorithms, self._outcomes = protocol, protocol.algorithms, outcomes
        self.cases: dict[Case, list[Outcome]] = {}
        for trial, outcome in outcomes.items():
            self.cases.setdefault(Case(trial.problem, trial.setting), []).append(outcome)
        self.settings = list(dict.fromkeys(case.setting for case in self.cases))
        self.seeds = len(outcomes) // len(self.cases)
        self.comparisons = {(name, case): self._compare(name, case) for name in INDICATORS for case in self.cases}

    def covered(self, case: Case, by: str, whom: str) -> Vector:
        return np.array([outcome["coverage"][by].get(whom, 1.0) for outcome in self.cases[case]])

    def tally(self, indicator: str, one: int, other: int, setting: Setting | None = None) -> str:
        """In how many cases one algorithm is better than, like and worse than another."""
        cases = [case for case in self.cases if setting in (None, case.setting)]
        counts = Counter(self.comparisons[indicator, case].signs[one][other] for case in cases)
        return " / ".join(str(counts[sign]) for sign in SIGNS.values())

    def typical_igd(self, setting: Setting) -> Vector:
        """For each algorithm, the geometric mean over the problems of its mean IGD."""
        cases = [case for case in self.cases if case.setting == setting]
        return np.asarray(np.exp(np.log([np.mean(self.comparisons["igd", case].samples, 1) for case in cases]).mean(0)))

    def write_csv(self, folder: Path) -> None:
        unary, case_columns = list(INDICATORS)[:-1], ["problem", "severity", "frequency"]
        runs = [([trial.problem, *trial.setting, trial.seed], outcome) for trial, outcome in self._outcomes.items()]
        _write(
            folder / "runs.csv",
            [*case_columns, "seed", "algorithm", *unary],
            ([*key, name, *map(means.get, unary)] for key, run in runs for name, means in run["means"].items()),
        )
        _write(
            folder / "coverage.csv",
            [*case_columns, "seed", "algorithm", "covered", "coverage"],
            ([*key, by, *pair] for key, run in runs for by, whom in run["coverage"].items() for pair in whom.items()),
        )
        _write(
            folder / "summary.csv",
            [*case_columns, "indicator", "algorithm", "mean", "deviation", f"{self.algorithms[0]} against it"],
            (
                [case.problem, *case.setting, indicator, name, sample.mean(), deviation(sample), VERDICTS[sign]]
                for (indicator, case), (samples, signs) in self.comparisons.items()
                for name, sample, sign in zip(self.algorithms, samples, signs[0], strict=True)
            ),
        )

    def _compare(self, indicator: str, case: Case) -> Comparison:
        names = self.algorithms
        if indicator == "coverage":
            table = [[paired_verdict(self.covered(case, a, b), self.covered(case, b, a)) for b in names] for a in names]
            samples = [self.covered(case, name, names[0]) for name in names]
        else:
            samples = [np.array([outcome["means"][name][indicator] for outcome in self.cases[case]]) for name in names]
            losses = [-each if indicator in HIGHER_IS_BETTER else each for each in samples]
            table = verdicts(losses).astype(int).tolist()
        return Comparison(samples, [[SIGNS[verdict] for verdict in row] for row in table])


def deviation(sample: Vector) -> float:
    return float(sample.std(ddof=1)) if len(sample) > 1 else 0.0


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, [header, *rows])
