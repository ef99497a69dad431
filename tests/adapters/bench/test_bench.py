import csv
import re
from itertools import combinations, product

import numpy as np
import pytest
from rig import cli
from scipy import stats
from seeds import seed
from streamdmo.adapters.bench.runs import WARM_UP, follow
from streamdmo.adapters.bench.statistics import bergmann_hommel, dunn, exhaustive_sets, paired_verdict, verdicts

from streamdmo import Problem
from streamdmo.algorithms import ALGORITHMS
from streamdmo.suites import BENCHMARKS


def test_bergmann_hommel_agrees_with_scmamp():
    """The five classifiers in that R package's vignette "Statistical assessment of the differences"."""
    raw, adjusted = np.transpose(
        [
            (1.174850e-3, 7.049103e-3),
            (3.341698e-1, 6.683396e-1),
            (2.843421e-10, 2.843421e-9),
            (1.845167e-2, 5.535501e-2),
            (2.265711e-2, 6.797132e-2),
            (2.197407e-3, 8.789629e-3),
            (3.742777e-1, 6.683396e-1),
            (9.226472e-8, 5.535883e-7),
            (1.643229e-1, 1.643229e-1),
            (7.793722e-5, 3.117489e-4),
        ]
    )
    np.testing.assert_allclose(bergmann_hommel(raw, 5), adjusted, rtol=1e-5)


@pytest.mark.parametrize("count", [3, 4, 5])
def test_the_exhaustive_sets_are_those_closed_under_transitivity(count):
    pairs = list(combinations(range(count), 2))

    def transitive(truths):
        equal = dict(zip(pairs, truths, strict=True))
        return all(sum(equal[pair] for pair in combinations(trio, 2)) != 2 for trio in combinations(range(count), 3))

    expected = {truths for truths in product((False, True), repeat=len(pairs)) if any(truths) and transitive(truths)}
    assert set(map(tuple, exhaustive_sets(count).tolist())) == expected


@pytest.mark.parametrize("turn", range(5))
def test_dunn_on_two_tied_samples_is_mann_whitney(turn):
    a, b = (
        np.random.default_rng(seed(turn)).integers(0, 8, 20),
        np.random.default_rng(seed(turn + 9)).integers(1, 9, 15),
    )
    assert dunn([a, b])[0][0] == pytest.approx(
        stats.mannwhitneyu(a, b, use_continuity=False, method="asymptotic").pvalue
    )


def test_verdicts_point_the_right_way_and_are_silent_without_evidence():
    low = np.arange(30.0)
    assert verdicts([low, low + 0.1, low + 40]).tolist() == [[0, 0, 1], [0, 0, 1], [-1, -1, 0]]
    assert not verdicts([np.ones(5)] * 3).any()
    assert [paired_verdict(low + shift, low) for shift in (1, -1, 0, (-1) ** low)] == [1, -1, 0, 0]


@pytest.mark.parametrize("algorithm", sorted({*ALGORITHMS, "pymoo-dnsga2"} - {"surrogate"}))
def test_every_algorithm_gets_the_same_budget_and_follows_the_front(algorithm):
    benchmark, batches = BENCHMARKS["FDA1"], []
    whole = benchmark.problem(5)
    counted = Problem(
        lambda x, given: batches.append(len(x)) or benchmark.evaluate(x, given), whole.lower, whole.upper, 2
    )
    fronts = follow(counted, algorithm, [0.1, 0.2], frequency=30, size=40, seed=seed(1))
    assert 0 <= sum(batches) - (WARM_UP + 60) * 40 <= 3 * 40 + 200  # the scoring, and one step's overshoot
    assert np.median(fronts[1][:, 1] - 1 + np.sqrt(fronts[1][:, 0])) < 0.05


def test_an_interrupted_experiment_resumes_to_the_same_results(tmp_path):
    command = [
        "bench",
        "--algorithms",
        "adaptive",
        "dnsga2-a",
        "--problems",
        "df1",
        "FDA4",
        "--seeds",
        10,
        "--changes",
        3,
    ]
    command += ["--population", 20, "--settings", "10,10", "--jobs", 1, "--output", tmp_path]
    first = cli(*command)
    assert first.returncode == 0, first.stderr
    runs, journal = (tmp_path / "runs.csv").read_text(), tmp_path / "journal.jsonl"
    journal.write_text("\n".join(journal.read_text().split("\n")[:9])[:-40])
    assert "13 trials of 2 algorithms to run, 7 done before" in cli(*command).stderr
    assert (tmp_path / "runs.csv").read_text() == runs and len(runs.splitlines()) == 1 + 2 * 2 * 10
    summary = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    on_df1 = {row["indicator"]: row["adaptive against it"] for row in summary if row["problem"] == "DF1"}
    assert on_df1["igd"] == on_df1["hv"] == on_df1["coverage"] == "better"
    report = (tmp_path / "report.html").read_text()
    assert re.findall(r'(?:src|href)="(\w+):', report) == ["data"] * 3 and "2 / 0 / 0" in report
    assert "another experiment" in cli(*command, "--changes", 4).stderr


def test_a_benchmark_runs_in_the_daemon_and_exports_its_igd(serve, write):
    daemon, client = serve(write('model = { benchmark = "UDF2", size = 6 }', "udf.toml"))
    client.send("0.5", "set/t")
    front = client.wait("pareto", state="converged", parameters={"t": 0.5})
    np.testing.assert_allclose(front["f"], BENCHMARKS["UDF2"].evaluate(np.array(front["x"]), {"t": 0.5}))
    assert 0 < daemon.metric("streamdmo_igd") < 0.01
