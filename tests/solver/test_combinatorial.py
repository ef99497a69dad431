"""Local search and rounding, held to brute force and to HiGHS."""

import itertools

import moocore
import numpy as np
import pytest
from industries import commitment, knapsack, knapsack_data, machine, machine_data
from seeds import seed
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Optimizer, Problem
from streamdmo.algorithms.adaptive.repertoire import select
from streamdmo.model.population import Population
from streamdmo.solver.diagnosis import diagnose
from streamdmo.solver.reduction.forms import Form
from streamdmo.solver.reduction.lowering import Lowering
from streamdmo.solver.reduction.program import Lp, Program
from streamdmo.solver.tracing.local_search import LocalSearch


def points(f):
    return {*map(tuple, moocore.filter_dominated(np.round(f, 5) + 0.0))}


def stepped(problem, until, most=400, **options):
    optimizer = Optimizer(problem, seed=seed(1), **options)
    for _ in range(most):
        optimizer.step()
        if until(optimizer):
            return optimizer
    raise AssertionError(optimizer.front.f)


def program_of(problem):
    lowered = Lowering(problem.formulas, simplify=True)(problem, problem.parameters)
    return Program(lowered, problem.lower, problem.upper, problem.integer)


@pytest.mark.parametrize("turn", range(8))
def test_local_search_finds_only_what_is_feasible_and_nearly_all_of_a_small_front(turn):
    rng = np.random.default_rng(seed(turn))
    size, most = (12, 1) if turn % 2 else (6, 3)
    matrix, goals = rng.integers(-2, 6, (3, size)) * 1.0, rng.integers(-9, 9, (2 + turn % 3 // 2, size)) * 1.0
    matrix[0], x = 1, np.array(list(itertools.product(range(most + 1), repeat=size)))
    high = matrix @ rng.integers(0, most + 1, size) + [0, 3, 3]
    low = np.array([high[0] if turn > 3 else -np.inf, high[1] - 15, -np.inf])
    feasible = x[((x @ matrix.T >= low) & (x @ matrix.T <= high)).all(axis=1)]
    lp = Lp(Form.dense(matrix), low, high, np.zeros(size), np.full(size, most * 1.0), np.zeros(size))
    search = LocalSearch(lp, Form.dense(goals), np.ones(len(goals)), rng)
    for _ in range(10):
        search.step()
    found, f = search.archive.news()
    assert {*map(tuple, found)} <= {*map(tuple, feasible)} and f == pytest.approx(found @ goals.T)
    exact = points(feasible @ goals.T)
    assert len(points(f)) == len(f) and len(exact & points(f)) >= 0.9 * len(exact)


def knapsack_front(items):
    (profits, weights), x = knapsack_data(items, seed(2)), np.array(list(itertools.product((0, 1), repeat=items)))
    return points(-x[(x @ weights.T <= weights.sum(axis=1) / 2).all(axis=1)] @ profits.T)


def test_a_knapsack_gets_its_exact_front(write):
    exact = knapsack_front(16)
    stepped(
        load_problem(write(knapsack(16, seed(2)))).optimizer().problem,
        lambda each: len(each.front) and points(each.front.f) == exact,
    )


def test_scattered_points_are_thinned_for_their_hypervolume():
    rng = np.random.default_rng(seed(6))
    f = moocore.filter_dominated(-(rng.dirichlet(np.ones(3), 300) ** 0.5) * rng.uniform(0.93, 1, (300, 1)))
    pool = Population(f.copy(), f, np.zeros(len(f)), 3)
    first, others = select(pool.take(np.arange(30)), 30), pool.take(np.arange(30, len(f)))
    even, dense = (first._replace(by_volume=by_volume).admit(others) for by_volume in (False, True))
    assert dense.by_volume and (dense.members.f.min(axis=0) == f.min(axis=0)).all()
    assert (first.members.join(others).f[dense.origins] == dense.members.f).all()
    assert moocore.hypervolume(dense.front, ref=0.1) > moocore.hypervolume(even.front, ref=0.1)


def test_a_black_box_gets_exactly_k_of_n_from_few_evaluations():
    costs, ones = np.random.default_rng(seed(3)).uniform(1, 9, (2, 60)), np.ones(60)

    def evaluate(x, _):
        return x @ costs.T, np.empty((len(x), 0)), x.sum(axis=1, keepdims=True) - 12

    front = Optimizer(Problem(evaluate, 0 * ones, ones, 2, integer=ones > 0), seed=seed(1)).run(4000)
    for weights in np.linspace([0.1, 0.9], [0.9, 0.1], 5):
        assert (front.f @ weights).min() <= 1.01 * np.sort(weights @ costs)[:12].sum()


@pytest.mark.parametrize(
    "apart",
    [
        "maximum(start[{one}] - end[{other}], start[{other}] - end[{one}]) >= 0",
        "minimum(end[{other}] - start[{one}], end[{one}] - start[{other}]) <= 0",
        "abs(start[{one}] + end[{one}] - start[{other}] - end[{other}]) >= hours[{one}] + hours[{other}]",
    ],
)
def test_either_or_is_one_switch_however_it_is_spelled_and_a_schedule_gets_its_exact_front(write, apart):
    (hours, due, weight), orders = machine_data(7, seed(4)), np.array(list(itertools.permutations(range(7))))
    ends = hours[orders].cumsum(axis=1)
    exact = points(
        np.column_stack((np.maximum(ends - due[orders], 0).sum(axis=1), (weight[orders] * ends).sum(axis=1)))
    )
    problem = load_problem(write(machine(7, seed(4), apart))).optimizer().problem
    assert len(program_of(problem).integers) == 21
    stepped(problem, lambda each: len(each.front) and points(each.front.f) == exact)


def test_a_large_commitment_has_a_compromise_near_its_bound_without_a_dive(write, monkeypatch):
    monkeypatch.setattr("streamdmo.solver.integers.dive", None)
    monkeypatch.setattr("streamdmo.solver.integers.LARGE", 0)
    monkeypatch.setattr("streamdmo.solver.highs.PRESOLVED", 500)
    problem = load_problem(write(commitment(10, seed(5), hours=8))).optimizer().problem
    optimizer = stepped(problem, lambda each: each.gap is not None and each.gap < 0.15, population=30)
    assert optimizer.findings.fault is None


def test_evenly_spaced_values_are_one_integer_each_and_stay_on_their_list(write):
    values = (np.arange(100) / 10 - 2).round(1).tolist()
    text = f"""variables.x = {{ size = 300, values = {values} }}
        objectives = {{ a = "sin(arange(300)) @ x", b = "cos(arange(300)) @ x" }}
        constraints.budget = "sum(x) <= -100.05" """
    problem = load_problem(write(text)).optimizer().problem
    assert len(program_of(problem).integers) == 300
    assert np.isin(stepped(problem, lambda each: len(each.front) > 2).front.x, values).all()


@pytest.mark.parametrize(
    ("variable", "goal", "cause"),
    [
        ("size = 450, lower = 0, upper = 1", "sum(maximum(x[:, None] - 2 * x, 0))", "150,000 columns"),
        (f"size = 300, values = {(np.arange(100) ** 2).tolist()}", "sum(x)", "20,000 switches"),
    ],
)
def test_a_program_past_a_limit_is_left_to_evolution(write, variable, goal, cause):
    text = f"""variables.x = {{ {variable} }}
        objectives = {{ a = "{goal}", b = "-x[0]" }}
        constraints.c = "sum(x) <= 9000" """
    problem = load_problem(write(text)).optimizer().problem
    assert cause in diagnose(problem).obstacle
    stepped(problem, lambda each: len(each.front), population=8)
