import doctest
from math import ceil, cos, pi, prod, sin, sqrt

import moocore
import numpy as np
import pytest
from pymoo.problems.dynamic import df
from pymoo.vendor.gta import fda2_deb
from seeds import seed

from streamdmo import indicators, suites
from streamdmo.kernels.pruning import prune_by_igd
from streamdmo.suites import BENCHMARKS
from streamdmo.suites.fda import dmop3_index
from streamdmo.suites.udf import clocks

TIMES = (0.0, 0.35, 1.0, 1.7, 2.45)


def test_the_suites_are_complete():
    families = {"FDA": 5, "dMOP": 3, "UDF": 9, "DF": 14}
    assert list(BENCHMARKS) == [f"{family}{k + 1}" for family, count in families.items() for k in range(count)]
    assert doctest.testmod(suites) == (0, 2)


@pytest.mark.parametrize("name", BENCHMARKS)
def test_the_pareto_set_is_within_bounds_gives_the_front_and_cannot_be_bettered(name):
    benchmark, rng = BENCHMARKS[name], np.random.default_rng(seed(0))
    for t, variables in zip(TIMES, (10, 5, 10, 13, 10), strict=True):
        problem, x, front = benchmark.problem(variables), benchmark.pareto_set(t, variables), benchmark.front(t)
        assert (x >= problem.lower - 1e-12).all() and (x <= problem.upper + 1e-12).all()
        np.testing.assert_allclose(benchmark.evaluate(x, {"t": t}), front, atol=1e-9)
        nearby = x + rng.standard_normal(x.shape) * rng.choice([0, 0.01, 0.3], x.shape)
        rivals = benchmark.evaluate(np.clip(nearby, problem.lower, problem.upper), {"t": t})
        assert indicators.coverage(rivals + (0.002 if benchmark.objectives == 2 else 0.03), front) == 0


@pytest.mark.parametrize("name", [name for name in BENCHMARKS if name.startswith("DF")])
def test_df_agrees_with_pymoo(name):
    problem = BENCHMARKS[name].problem()
    x = np.random.default_rng(seed(0)).uniform(problem.lower, problem.upper, (20, 10))
    for t in TIMES:
        theirs = getattr(df, name)(n_var=10, time=t)
        assert (theirs.xl == problem.lower).all() and (theirs.xu == problem.upper).all()
        np.testing.assert_allclose(problem.evaluate(x, {"t": t}), [theirs.evaluate(row) for row in x], atol=1e-9)
        front, sample = (
            BENCHMARKS[name].front(t),
            moocore.filter_dominated(theirs._calc_pareto_front(n_pareto_points=2000)),
        )
        if name == "DF4":  # part of pymoo's lies out of bounds
            assert moocore.igd(sample, front) < 0.005
        else:
            assert moocore.igd_plus(front, sample) < (0.005 if theirs.n_obj == 2 else 0.03)


def g_of(t):
    return sin(0.5 * pi * t)


def octant(a, b):
    return [cos(a * pi / 2) * cos(b * pi / 2), cos(a * pi / 2) * sin(b * pi / 2), sin(a * pi / 2)]


def fda_by_the_paper(name, x, t):
    """Equations 13 and 15-17 of the FDA paper and table X of the dMOP paper, for one solution."""
    g, size = g_of(t), abs(g_of(t))

    def off(rest, best):
        return sum((each - best) ** 2 for each in rest)

    if name == "FDA4":
        return [(1 + off(x[2:], size)) * axis for axis in octant(*x[:2])]
    if name == "FDA5":
        return [(1 + size + off(x[2:], size)) * axis for axis in octant(*x[:2] ** (1 + 100 * g**4))]
    r = dmop3_index(t, len(x))
    f1, distance, exponent = {
        "FDA1": (x[0], 1 + off(x[1:], g), 0.5),
        "FDA3": (x[0] ** 10 ** (2 * g), 1 + size + off(x[1:], size), 0.5),
        "dMOP1": (x[0], 1 + 9 * off(x[1:], 0), 0.75 * g + 1.25),
        "dMOP2": (x[0], 1 + off(x[1:], g), 0.75 * g + 1.25),
        "dMOP3": (x[r], 1 + off(np.delete(x, r), size), 0.5),
    }[name]
    return [f1, distance * (1 - (f1 / distance) ** exponent)]


def udf_by_the_paper(name, row, t):
    """Equations 4-12 for one solution, with the readings that docs/thesis.md lists."""
    n, x = len(row), dict(enumerate(row, 1))
    g1, g2, g3, g4, g5 = map(g_of, clocks(t) if name in ("UDF8", "UDF9") else [t] * 5)
    if name == "UDF7":
        y = {j: x[j] - 2 * x[2] * sin(2 * pi * x[1] + j * pi / n) for j in range(3, n + 1)}
        sums = [2 * np.mean([y[j] ** 2 for j in y if (j - k) % 3 == 0]) for k in (1, 2, 0)]
        return (1 + abs(g1)) * np.array(octant(x[1], x[2])) + g1 + sums

    def best(j):
        if name in ("UDF2", "UDF5", "UDF9"):
            return x[1] ** (0.5 * (2 + 3 * (j - 2) / (n - 2) + g1)) + g2
        k = ceil(n * g1 - 1e-9) if name in ("UDF4", "UDF8") else 0
        return sin(6 * pi * x[1] + (j + k) * pi / n) + (g2 if name in ("UDF1", "UDF8") else 0)

    def distance(group):
        y = {j: x[j] - best(j) for j in group}
        if name == "UDF3":
            return (4 * sum(2 * y[j] ** 2 for j in y) - 2 * prod(cos(20 * pi * y[j] / sqrt(j)) for j in y) + 2) ** 2
        if name == "UDF6":
            return sum((2 * y[j] ** 2 - cos(4 * pi * y[j]) + 1) ** 2 for j in y)
        return sum(y[j] ** 2 for j in y)

    height = (1 / 20 + 0.1) * sin(20 * pi * x[1])
    both = abs(g3) + {"UDF3": max(0, height), "UDF6": abs(height)}.get(name, 0) if name not in ("UDF4", "UDF5") else 0
    slope = 1 if name in ("UDF1", "UDF2", "UDF3") else 0.5 + abs(g4)
    exponent = 1 if name in ("UDF1", "UDF2", "UDF3", "UDF6") else 0.5 + abs(g5)
    odd, even = (2 / len(group) * distance(group) for group in (range(3, n + 1, 2), range(2, n + 1, 2)))
    return [x[1] + both + odd, 1 - slope * x[1] ** exponent + both + even]


@pytest.mark.parametrize("name", [name for name in BENCHMARKS if not name.startswith("DF") and name != "FDA2"])
@pytest.mark.parametrize("variables", [5, 10, 13])
def test_objectives_agree_with_the_papers_formulas(name, variables):
    problem, formula = BENCHMARKS[name].problem(variables), udf_by_the_paper if "UDF" in name else fda_by_the_paper
    x = np.random.default_rng(seed(0)).uniform(problem.lower, problem.upper, (10, variables))
    for t in (*TIMES, 2.0, 3.3):
        np.testing.assert_allclose(problem.evaluate(x, {"t": t}), [formula(name, row, t) for row in x], atol=1e-9)


def test_fda2_agrees_with_pymoo_where_both_split_the_variables_alike():
    problem = BENCHMARKS["FDA2"].problem(12)
    x = np.random.default_rng(seed(0)).uniform(problem.lower, problem.upper, (20, 12))
    for t in TIMES:
        np.testing.assert_allclose(problem.evaluate(x, {"t": t}), [fda2_deb(row, t) for row in x], atol=1e-9)


G = 0.5  # at t = 1/3
CURVES = {
    "FDA1": lambda a: 1 - np.sqrt(a),
    "FDA2": lambda a: 1 - a ** (2 ** -np.sqrt(3)),
    "FDA3": lambda a: (1 + G) * (1 - np.sqrt(a / (1 + G))),
    "dMOP1": lambda a: 1 - a**1.625,
    "dMOP2": lambda a: 1 - a**1.625,
    "dMOP3": lambda a: 1 - np.sqrt(a),
    "UDF1": lambda a: 1 - a + 2 * G,
    "UDF2": lambda a: 1 - a + 2 * G,
    "UDF3": lambda a: 1 - a + 2 * G,
    "UDF4": lambda a: 1 - a,
    "UDF5": lambda a: 1 - a,
}


@pytest.mark.parametrize("name", CURVES)
def test_fronts_lie_on_their_published_curves(name):
    first, second = BENCHMARKS[name].front(1 / 3).T
    np.testing.assert_allclose(second, CURVES[name](first), atol=1e-9)
    assert np.ptp(first) == pytest.approx(1)


@pytest.mark.parametrize(("name", "centre", "radius"), [("FDA4", 0, 1), ("FDA5", 0, 1 + G), ("UDF7", G, 1 + G)])
def test_fronts_lie_on_their_published_spheres(name, centre, radius):
    np.testing.assert_allclose(np.linalg.norm(BENCHMARKS[name].front(1 / 3) - centre, axis=1), radius)


SHIFTS = [(0, 0), (1 / 3, 0.5), (1, 1), (7 / 3, 0.5)]  # t and |G|


@pytest.mark.parametrize(("t", "shift"), SHIFTS)
def test_the_front_of_udf3_is_a_point_and_ten_segments_shifted_diagonally(t, shift):
    first, second = (BENCHMARKS["UDF3"].front(t) - shift).T
    np.testing.assert_allclose(second, 1 - first, atol=1e-9)
    within = np.array([abs(first - (4 * i - 1) / 40) <= 1 / 40 + 1e-9 for i in range(1, 11)])
    assert (within.sum(axis=1) >= 20).all()
    assert first[~within.any(axis=0)] == pytest.approx([0], abs=1e-9)


@pytest.mark.parametrize(("t", "shift"), SHIFTS)
def test_the_front_of_udf6_is_21_points_shifted_and_tilted(t, shift):
    points = [(i / 20 + shift, 1 - i / 20 * (0.5 + shift) + shift) for i in range(21)]
    np.testing.assert_allclose(BENCHMARKS["UDF6"].front(t), points, atol=1e-9)


BOUNDS = {  # of the variables that are not positions
    (0, 1): "FDA4 FDA5 dMOP1 dMOP3",
    (-1, 1): "FDA1 FDA2 FDA3 dMOP2 UDF3 UDF4 UDF6",
    (-1, 2): "UDF2 UDF5",
    (-2, 2): "UDF1 UDF7 UDF8 UDF9",
}


@pytest.mark.parametrize(("name", "ends"), [(name, ends) for ends, names in BOUNDS.items() for name in names.split()])
def test_bounds_are_the_papers_or_wide_enough_for_their_pareto_sets(name, ends):
    problem, positions = BENCHMARKS[name].problem(), 2 if name in ("FDA4", "FDA5", "UDF7") else 1
    assert list(zip(problem.lower, problem.upper, strict=True)) == [(0, 1)] * positions + [ends] * (10 - positions)


def test_each_tick_adds_one_to_one_of_the_five_random_clocks():
    steps = np.diff([clocks(k / 10) for k in range(60)], axis=0).round(9)
    assert (np.sort(steps) == [0, 0, 0, 0, 1]).all() and steps.any(axis=0).all()
    assert not clocks(0).any() and clocks(0.25) == pytest.approx((clocks(0.2) + clocks(0.3)) / 2)


def test_indicators_on_a_case_worked_out_by_hand():
    true, f = np.array([[0, 1], [0.5, 0.5], [1, 0]]), np.array([[0.0, 1], [0.2, 0.9], [0.8, 0.5]])
    assert indicators.scores(f, true) == pytest.approx(
        {
            "igd": (0.3 + np.hypot(0.2, 0.5)) / 3,
            "igd_plus": (0.3 + 0.5) / 3,
            "hv": 0.2 * 0.5 + 0.6 * 0.6 + 0.7 * 1,
            "hvd": 1.5 - 1.16,
            "spacing": np.std([0.3, 0.3, 1.0], ddof=1),
            "spread": np.sqrt((0.8**2 + 0.5**2) / 2),
        }
    )
    assert (indicators.coverage(true, f), indicators.coverage(f, true)) == (2 / 3, 1 / 3)
    assert indicators.mean_coverage([true, f], [f, f]) == pytest.approx(5 / 6)
    assert indicators.mean_scores([{"igd": 1}, {"igd": 2}]) == {"igd": 1.5}


@pytest.mark.parametrize("turn", range(10))
def test_igd_pruning_removes_a_member_whose_loss_raises_the_igd_least(turn):
    f = np.random.default_rng(seed(turn)).dirichlet(np.ones(3), 25)
    apart, protected, left = np.linalg.norm(f[:, None] - f, axis=2), f.argmin(axis=0), set(range(25))
    for keep in range(24, 5, -1):
        least = min(moocore.igd(f[sorted(left - {member})], f) for member in left - set(protected))
        kept = set(prune_by_igd(apart, protected, keep))
        assert set(protected) <= kept < left and moocore.igd(f[sorted(kept)], f) == pytest.approx(least)
        left = kept


def test_a_true_front_of_one_point_has_no_spread_to_miss():
    assert indicators.maximum_spread(np.array([[2.0, 3.0]]), np.array([[1.0, 1.0]])) == 1
