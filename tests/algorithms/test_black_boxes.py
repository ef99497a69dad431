"""Awkward Python models: whole values, odd units, far ends, traps, rounding and failures."""

import numpy as np
import pytest
from cmaes import CMA
from oracles import zdt1
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Linear, ModelError, Optimizer, Problem
from streamdmo.algorithms.adaptive.repertoire import select
from streamdmo.algorithms.convergence import Convergence
from streamdmo.indicators import box_share
from streamdmo.kernels.interpolation import multiquadric
from streamdmo.kernels.valleys import lowest_valleys, narrow, next_probes
from streamdmo.model.population import Population

T = np.linspace(0, 1, 300)
ROOT, BOWL = np.column_stack([T, 1 - np.sqrt(T)]), np.column_stack([T**2, (1 - T) ** 2])
BOX = np.zeros(5), np.ones(5), 2


def spend(problem, evaluations, **options):
    optimizer = problem if isinstance(problem, Optimizer) else Optimizer(problem, seed=seed(1), **options)
    goal = optimizer.evaluations + evaluations
    while optimizer.evaluations < goal:
        optimizer.step()
    return optimizer


def rest(problem):
    optimizer, convergence = Optimizer(problem, seed=seed(1)), Convergence(len(problem.lower))
    while not convergence.reached:
        optimizer.advance()
        convergence.follow(optimizer)
        assert optimizer.evaluations < 1_000_000
    return optimizer


def share(optimizer, exact):
    return box_share(optimizer.front.f, exact) / box_share(exact, exact)


def weighted_optima(best_for):
    return np.array([best_for([weight, 1 - weight]) for weight in np.linspace(0.01, 0.99, 50)])


@pytest.mark.parametrize(("items", "form"), [(40, "returned"), (40, "linear"), (130, "linear")])
def test_the_best_few_of_many_switches_are_picked(items, form):
    costs = np.random.default_rng(seed(0)).random((items, 2))
    exact = weighted_optima(lambda weights: costs[np.argsort(costs @ weights)[:8]].sum(axis=0))
    box = np.zeros(items), np.ones(items), 2
    if form == "linear":
        problem = Problem(lambda x, _: x @ costs, *box, integer=True, linear=Linear(np.ones(items), 8, 8))
    else:
        problem = Problem(lambda x, _: (x @ costs, 8 - x.sum(axis=1)), *box, integer=True)
    optimizer = spend(problem, 15_000)
    assert share(optimizer, exact) > 0.9 and (optimizer.front.x.sum(axis=1) == 8).all()


def test_categories_are_searched_and_no_solution_is_paid_for_twice():
    costs, seen = np.random.default_rng(seed(0)).random((12, 6, 2)), []

    def evaluate(x, _):
        seen.extend(map(tuple, x[:-3]))  # the last three are sentinels
        return costs[np.arange(12), x.astype(int)].sum(axis=1)

    optimizer = spend(Problem(evaluate, np.zeros(12), np.full(12, 5), 2, integer=True), 10_000)
    exact = weighted_optima(lambda weights: costs[np.arange(12), (costs @ weights).argmin(axis=1)].sum(axis=0))
    assert share(optimizer, exact) > 0.97 and len(seen) - len(set(seen)) <= 5  # which the survey evaluates too


def test_known_values_are_dropped_at_a_change():
    hidden = [0]
    optimizer = spend(
        Problem(lambda x, _: x * [1, -1] + x[:, ::-1] * 2 + hidden[0], [0, 0], [3, 3], 2, integer=True), 500
    )
    hidden[0] = 7
    front = spend(optimizer, 200).front
    np.testing.assert_array_equal(front.f, front.x * [1, -1] + front.x[:, ::-1] * 2 + 7)


@pytest.mark.parametrize("unit", [1e-15, 1e-7, 1, 1e12])
@pytest.mark.parametrize("form", ["g", "h", "linear", "linear equalities"])
@pytest.mark.parametrize("algorithm", ["adaptive", "immune-gde3"])
def test_constraints_hold_in_any_unit(unit, form, algorithm):
    rows, ends = np.array([[1.1, 0.7, 1.3, 0.9], [1, -1.7, 0.3, 0]]), np.array([3.3, 0]) * unit

    def evaluate(x, _):
        f, excess = np.column_stack([(x / unit) ** 2 @ [1, 2, 3, 4], x / unit @ [4, 3, 2, 1]]), ends - x @ rows.T
        return {"g": (f, excess[:, 0]), "h": (f, None, excess)}.get(form, f)

    linear = {"linear": Linear(rows[0], ends[0]), "linear equalities": Linear(rows, ends, ends)}.get(form)
    problem = Problem(evaluate, np.zeros(4), np.full(4, 2 * unit), 2, linear=linear)
    optimizer = spend(problem, 8000, algorithm=algorithm)
    excess = ends - optimizer.front.x @ rows.T
    assert len(excess) > 10 and optimizer.detections == 0
    assert excess[:, 0].max() <= max(min(1e-6, 1e-5 * unit), 1e-14 * unit)
    assert form in ("g", "linear") or np.abs(excess).max() <= max(min(1e-6, 1e-5 * unit), 1e-14 * unit)


def test_an_equality_that_is_huge_elsewhere_still_holds_to_a_millionth():
    front = spend(
        Problem(lambda x, _: (x * [1, -1], None, (x**8).sum(axis=1) - 1), [0, 0], [100, 100], 2), 30_000
    ).front
    assert len(front) and np.abs((front.x**8).sum(axis=1) - 1).max() <= 1e-6


def test_a_constraint_that_only_restates_a_linear_one_is_not_taken_for_a_tiny_one():
    problem = Problem(lambda x, _: (zdt1(x), None, x @ np.full(5, 0.3) - 0.6), *BOX, linear=Linear(np.ones(5), 2, 2))
    optimizer = spend(problem, 3000)
    assert (optimizer._search.allowed_excess[2:] > 1e-8).all() and len(optimizer.front) > 10


@pytest.mark.parametrize("objectives", [2, 3, 8])
@pytest.mark.parametrize("draw", range(5))
def test_survival_keeps_the_best_value_of_each_objective_and_drops_copies(objectives, draw):
    rng = np.random.default_rng(seed(draw))
    f = rng.dirichlet(np.ones(objectives), 60) + 1
    for j in range(objectives):  # a hair better in one objective, and far worse in the others
        f[j] = np.where(np.arange(objectives) == j, f[:, j].min() - 1e-7, 50)
    f = np.vstack([f, f])
    kept = select(Population(f.copy(), f, np.zeros(120), objectives), 20, np.ones(objectives)).members.f
    assert (kept.min(axis=0) == f.min(axis=0)).all() and len(np.unique(kept, axis=0)) == 20


def test_the_one_design_that_can_be_built_stays_on_the_front():
    def evaluate(x, _):
        return np.column_stack([x.prod(axis=1), np.maximum(3e5 / (x[:, 0] * x[:, 1] ** 2) - 200, 0)])

    f = spend(Problem(evaluate, [0.1, 0.1], [30, 12], 2), 20_000).front.f
    assert f[-1, 1] == 0 and f[-1, 0] < 1.05 * 125


def test_a_front_that_has_collapsed_in_one_objective_can_widen():
    f = np.column_stack([1e-17 * T[:20], T[:20] * 15, 1 - T[:20] * 15])
    now = select(Population(f.copy(), f, np.zeros(20), 3), 20)
    step = np.array([[0.5, 0.25, 0.25]])
    assert 0.5 in now.admit(Population(step.copy(), step, np.zeros(1), 3)).front[:, 0]


@pytest.mark.parametrize(("lower", "upper"), [(1e-12, 1), (-1, -1e-12), (0, 1)])
def test_variables_are_found_among_many_powers_of_ten(lower, upper):
    def evaluate(x, _):
        logs = np.log10(np.abs(x) + 1e-300)
        return (logs[:, :1] + [9, 7]) ** 2 + ((logs[:, 1:] + [3, 10, 6]) ** 2).sum(axis=1, keepdims=True)

    assert share(spend(Problem(evaluate, [lower] * 4, [upper] * 4, 2), 30_000), 4 * BOWL) > 0.95


def test_a_feasible_region_behind_a_wall_is_found_before_rest():
    def evaluate(x, _):
        distance = np.linalg.norm(x[:, 1:] - 0.1, axis=1)
        f = np.column_stack([x[:, 0], 1 - x[:, 0]]) + distance[:, None]
        return f, np.minimum(100 * (distance - 0.05), 1 + np.linalg.norm(x[:, 1:] - 0.9, axis=1))

    f = rest(Problem(evaluate, np.zeros(9), np.ones(9), 2)).front.f
    assert len(f) > 50 and f.sum(axis=1).mean() < 1.02


@pytest.mark.parametrize("feasible", [True, False])
def test_rest_waits_for_fresh_tries_and_a_change_calls_for_new_ones(feasible):
    problem = Problem(lambda x, given: (zdt1(x, given), x[:, 0] + 1 - 3 * feasible), *BOX, {"t": 0.0})
    optimizer = rest(problem)
    assert not optimizer.owes_tries and bool(len(optimizer.front)) == feasible
    optimizer.update({"t": 0.3})
    optimizer.step()
    assert optimizer.owes_tries


def test_objectives_that_agree_lead_to_the_lowest_of_many_optima():
    def evaluate(x, _):
        height = (60 * (x - 0.37) ** 2 + 5 - 5 * np.cos(16 * np.pi * (x - 0.37))).sum(axis=1)
        return np.column_stack([height, 3 * height + 1])

    assert rest(Problem(evaluate, *BOX)).front.f[:, 0].max() < 1e-6


def test_with_eight_objectives_no_solution_is_far_from_the_front():
    def evaluate(x, _):
        return (
            (x[:, :8] + 1e-3)
            / (x[:, :8] + 1e-3).sum(axis=1, keepdims=True)
            * (1 + 50 * (x[:, 8:] - 0.4) ** 2 @ np.ones((4, 1)))
        )

    sums = spend(Problem(evaluate, np.zeros(12), np.ones(12), 8), 30_000).front.f.sum(axis=1)
    assert np.median(sums) < 1.05 and np.count_nonzero(sums > 1.5) <= 8  # each objective's best stays in any case


def flawed(flaw, hidden):
    rng = np.random.default_rng(seed(0))

    def evaluate(x, _):
        f = zdt1(x, hidden)
        if flaw in ("f4", "f2"):  # rounding that depends on the batch
            return (f * (1 + np.finfo(flaw).eps * np.sin(1.7 * len(x) + 99 * x[:, 1:2]))).astype(flaw)
        return np.where(rng.random((len(x), 1) if flaw == "rows" else ()) < 0.2, np.nan, f) * hidden["factor"]

    return Problem(evaluate, *BOX)


@pytest.mark.parametrize("flaw", ["f4", "f2", "rows", "calls"])
def test_rounding_and_random_failures_are_no_change_but_a_real_one_is_seen(flaw):
    hidden = {"t": 0.2, "factor": 1}
    optimizer = spend(flawed(flaw, hidden), 3000)
    learning = optimizer.detections
    assert learning <= 2 and share(spend(optimizer, 15_000), ROOT) > 0.95
    assert not any(optimizer.check() for _ in range(30)) and optimizer.detections == learning
    assert all(optimizer.value_of(x) is not None for x in optimizer.front.x[:20])
    hidden["t"] = 0.25
    assert optimizer.check() and share(spend(optimizer, 15_000), ROOT) > 0.95


def test_a_flaky_model_that_fails_for_good_has_changed():
    hidden = {"t": 0.2, "factor": 1}
    optimizer = spend(flawed("rows", hidden), 3000)
    hidden["factor"] = np.nan
    assert optimizer.check() and not len(optimizer.front)


@pytest.mark.parametrize("local", [False, True])
def test_a_change_as_small_as_rounding_is_still_a_change(local):
    factor = [0]
    optimizer = spend(Problem(lambda x, _: zdt1(x) + factor[0] * (x[:, 1:2] < (1e-4 if local else 2)), *BOX), 10_000)
    factor[0] = 1e-7
    assert any(optimizer.check() for _ in range(5)) and optimizer._search.sentinels.rounding == 0


def test_a_model_that_never_holds_still_is_told_the_cure():
    calls = iter(range(10**6))
    with pytest.raises(ModelError, match=r"as a parameter.*seed.*tolerance"):
        spend(Problem(lambda x, _: zdt1(x) + next(calls), *BOX), 1000)


def test_known_solutions_are_in_the_first_front_and_outlast_a_resume():
    problem, start = Problem(zdt1, *BOX), [[0.25, 0, 0, 0, 0], [0.5, 0, 0, 0, 0]]
    optimizer = Optimizer(problem, seed=seed(1), start=start)
    assert all(row in optimizer.front.x.tolist() for row in start)
    optimizer.resume(Optimizer(problem, seed=seed(2)).export())
    assert all(row in optimizer.front.x.tolist() for row in start)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ([[0, 1]], "a row of 3"),
        ([[0, 1, 9]], r"start\[0\]\[2\] = 9 is outside"),
        ([[0, 1, 0.5]], "whole"),
        ([[0, np.nan, 1]], "finite"),
        ([[0, 1, 1], [0]], "a row for each"),
        (np.zeros((101, 3)), "population"),
    ],
)
def test_a_wrong_start_is_named(start, message):
    with pytest.raises(ValueError, match=message):
        Optimizer(Problem(zdt1, [0] * 3, [2] * 3, 2, integer=[False, False, True]), start=start)


STARTED = """
variables.x = { size = 2, lower = 0, upper = 1 }
variables.n = { values = [1, 2, 4] }
objectives = { a = "n + sum(abs(x - 0.123) > 1e-9)", b = "n" }
optimizer.algorithm = "gde3"
[[start]]
x = 0.123
n = 1
"""


def test_a_file_gives_known_solutions_by_name(write):
    file = load_problem(write(STARTED))
    assert file.optimizer(file.definition, {}).front.x.tolist() == [[0.123, 0.123, 1]]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "start[0].n: this is required"),
        ("n = 3", "start[0].n: 3 is not one of its values"),
        ("n = 5", "above its upper bound"),
        ("n = [1, 2]", "start[0].n: expected"),
        ("n = 1\nxx = 1", "did you mean 'x'"),
    ],
)
def test_a_wrong_start_in_a_file_names_its_key(write, line, cause):
    with pytest.raises(UserError) as error:
        load_problem(write(STARTED.replace("\nn = 1\n", f"\n{line}\n")))
    assert cause in str(error.value)


@pytest.mark.parametrize(
    "result",
    [lambda x: (x[:, 0], x[:, 1]), lambda x: [x[:, 0], x[:, 1]], lambda x: tuple(x.T), lambda x: (x[0], x[1])],
)
def test_objectives_in_the_wrong_form_are_shown_the_right_one(result):
    with pytest.raises(ModelError, match=r"np\.column_stack\(\[f1, f2\]\)"):
        spend(Problem(lambda x, _: result(x), *BOX), 1)


@pytest.mark.parametrize("draw", range(10))
@pytest.mark.parametrize("power", [2, 1, 0.1])
def test_valleys_are_followed_to_their_floors(draw, power):
    floors = np.random.default_rng(seed(draw)).random((4, 1))
    grid = np.tile(np.linspace(0, 1, 11), (4, 1))
    x, y = lowest_valleys(grid, np.abs(grid - floors) ** power)
    for turn in range(150):
        valleys, probes = next_probes(x, y, turn >= 2, turn % 3 == 2)
        narrow(x, y, valleys, probes, np.abs(probes - floors[valleys // 3, 0]) ** power)
    assert (np.diff(x) >= 0).all() and y[:, :, 1].min(axis=1).max() < (0.03 if power < 1 else 2e-3)


@pytest.mark.parametrize("draw", range(10))
def test_interpolation_solves_its_system(draw):
    rng = np.random.default_rng(seed(draw))
    known, values, wanted = rng.random((7, 3)), rng.random((7, 4)), rng.random((20, 3))
    apart = np.linalg.norm(known[:, None] - known, axis=2)
    flat = 0.5 * apart.mean() + 1e-9
    system = np.block([[1e-3 * flat * np.eye(7) - np.hypot(apart, flat), np.ones((7, 1))], [np.ones(7), 0]])
    weights = np.linalg.solve(system, np.vstack([values, np.zeros(4)]))
    expected = weights[7] - np.hypot(np.linalg.norm(wanted[:, None] - known, axis=2), flat) @ weights[:7]
    np.testing.assert_allclose(multiquadric(known, values, wanted), expected, atol=1e-9)


def test_one_objective_reaches_the_floor_of_a_curved_valley_and_rests():
    def rosenbrock(x, parameters):
        x = x - parameters["t"]
        return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1, keepdims=True)

    optimizer = Optimizer(Problem(rosenbrock, [-5] * 3, [5] * 3, 1, {"t": 0.0}), seed=seed(1))
    for t in (0, 1.5):
        optimizer.update({"t": t})
        assert optimizer.run(1_000_000).x == pytest.approx(np.full((1, 3), 1 + t), abs=1e-5)
        assert optimizer.convergence.reached


@pytest.mark.parametrize("case", range(6))
def test_a_steep_inequality_holds_at_its_own_scale(case):
    problem = Problem(lambda x, _: (np.column_stack([x, 1 / x]), 10.0**-x - 1e-9), [1], [12], 2)
    x = spend(Optimizer(problem, seed=seed(case)), 5000).front.x
    assert 0.9e-9 < 10 ** -x.min() <= 1.01e-9


@pytest.mark.parametrize("share", [0, 2])
def test_a_curved_valley_is_followed_beside_an_objective_that_does_not_conflict(share):
    def evaluate(x, _):
        return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)[:, None] * [1, share]

    assert spend(Problem(evaluate, [-2] * 3, [2] * 3, 2), 30_000).front.f[:, 0].min() < 1e-8


@pytest.mark.parametrize("size", [2, 12])
def test_the_search_goes_on_when_the_covariance_of_cma_breaks_down(monkeypatch, size):
    tell, broken = CMA.tell, []

    def singular_at_third(strategy, solutions):
        if strategy.generation == 2 and not broken:
            strategy._D[0] = 0
            broken.append(strategy)
        tell(strategy, solutions)

    monkeypatch.setattr(CMA, "tell", singular_at_third)
    optimizer = spend(Problem(lambda x, _: ((x - 0.3) ** 2).sum(axis=1), np.zeros(size), np.ones(size), 1), 20_000)
    assert broken and optimizer.front.f.min() < 1e-6
