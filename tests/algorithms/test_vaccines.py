"""What `adaptive` does with a problem's structure."""

import highspy
import numpy as np
import pytest
from plants import home, home_feed, home_program
from scipy.optimize import milp, minimize
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Linear, Optimizer, Problem
from streamdmo.algorithms.convergence import Convergence

HOUR = seed(3) % 200


@pytest.fixture
def start(write):
    def make(text, given=(), **options):
        file = load_problem(write(text))
        return Optimizer(file.definition.problem({**file.initial, **dict(given)}), seed=seed(1), **options)

    return make


def rest(optimizer):
    convergence = Convergence(len(optimizer.problem.lower))
    while not convergence.reached:
        optimizer.advance()
        convergence.follow(optimizer)
    return convergence.proven


def lags(front, given, steps, switched=False):
    """How far the front is behind scipy's optimum for some weights, in shares of its range."""
    goals, offset, program = home_program(given, steps, switched)
    weights = np.array([[1, 1e-4], [0.7, 0.3], [0.3, 0.7], [1e-4, 1]]) / np.ptp(front.f, axis=0)
    best = [milp(w @ goals, **program, options={"mip_rel_gap": 1e-4}).fun + w @ offset for w in weights]
    return (front.f @ weights.T).min(axis=0) - best


def test_the_home_is_solved_with_a_proof_and_exact_zeros_in_each_environment(start):
    optimizer = start(home(), home_feed(HOUR))
    for hour in (HOUR, HOUR + 1):
        optimizer.update(given := home_feed(hour))
        assert len(optimizer.front) and optimizer.gap is None
        assert rest(optimizer) and optimizer.gap < 0.015
        lag, car = lags(optimizer.front, given, 96), optimizer.front.x[:, 192:288]
        assert lag.min() > -1e-6 and lag.max() < 0.005
        assert not car[:, np.array(given["plugged"]) == 0].any() and (car == 0).mean() > 0.6


def test_a_home_with_switches_gets_whole_plans_near_the_optimum(start):
    optimizer = start(home(24, switched=True), given := home_feed(HOUR, 24), population=12)
    assert len(optimizer.front)
    rest(optimizer)
    assert set(optimizer.front.x[:, 120:].ravel()) <= {0, 1} and optimizer.gap < 0.3
    assert lags(optimizer.front, given, 24, switched=True).max() < 0.06


def test_the_same_seed_and_calls_give_the_same_fronts_with_switches(start):
    def fronts():
        optimizer = start(home(24, switched=True), home_feed(HOUR, 24))
        for hour in (HOUR, HOUR + 1):
            optimizer.update(home_feed(hour, 24))
            for _ in range(15):
                optimizer.step()
        return optimizer.front.x

    np.testing.assert_array_equal(fronts(), fronts())


def test_negative_prices_make_a_kink_that_is_not_convex_and_the_bill_is_still_right(start):
    text = """
        variables.p = { size = 6, lower = -2, upper = 2 }
        parameters.buy.initial = [3, 3, 3, 3, 3, 3]
        objectives = { bill = "sum(buy * maximum(p, 0) + minimum(p, 0))", first = "p[0]" }
        constraints.even = "sum(p) == 0"
    """
    optimizer = start(text, population=20)
    assert rest(optimizer) and optimizer.front.f[0, 0] == pytest.approx(0)
    optimizer.update({"buy": [-1, 3, -1, 3, -1, 3]})
    assert rest(optimizer) and optimizer.front.f[0, 0] == pytest.approx(-12)


COMMITMENT = """
variables.on = { size = 8, lower = 0, upper = 1, integer = true }
variables.p = { size = 8, lower = 0, upper = 5 }
variables.grid = { size = 8, lower = 0, upper = 9 }
constants.load = [1, 4, 4, 1, 4, 4, 1, 1]
objectives.cost = "%s + 3 * sum(grid) + 4 * (on[0] + sum(%s))"
objectives.fumes = "sum(p)"
constraints = { balance = "p + grid == load", running = "on <= p <= 5 * on" }
"""


@pytest.mark.parametrize(
    ("running", "starts", "cheapest"),
    [
        ("sum(3 * on + p)", "maximum(diff(on), 0)", 45),
        ("sum(on * (3 + p))", "on[1:] * (1 - on[:-1])", 45),
        ("sum(where(p > 0, 3 + p, 0))", "diff(on) > 0", 45),
        ("sum(on * (3 + p + 0.1 * p**2))", "maximum(diff(on), 0)", 51.5),
    ],
)
def test_a_unit_with_start_up_costs_runs_through_a_short_lull(start, running, starts, cheapest):
    optimizer = start(COMMITMENT % (running, starts), population=16)
    rest(optimizer)
    assert optimizer.front.f[0, 0] == pytest.approx(cheapest, abs=0.01)
    assert optimizer.front.x[0, :8].tolist() == [0, 1, 1, 1, 1, 1, 0, 0]


def test_a_smooth_problem_with_curved_equalities_reaches_the_optimum_of_each_step(start):
    text = """
        variables = { a = { size = 60, lower = 0, upper = 4 }, b = { size = 60, lower = 0, upper = 4 } }
        parameters.load.size = 60
        objectives = { cost = "sum(a**2 + 3 * b**2)", fumes = "sum(exp(a) + b)" }
        constraints = { balance = "a + b - 0.02 * (a + b)**2 == load", ramp = "-3 <= diff(a) <= 3" }
    """
    load = np.random.default_rng(seed(1)).uniform(1, 3, 60)
    optimizer = start(text, {"load": load}, population=20)
    while not len(optimizer.front) or optimizer.findings.busy:
        optimizer.step()
    total = 25 - np.sqrt(625 - 50 * load)
    assert np.abs(optimizer.front.x.reshape(-1, 2, 60).sum(axis=1) - total).max() < 2e-6
    assert optimizer.front.f.min(axis=0) == pytest.approx([0.75 * total @ total, (1 + total).sum()], rel=1e-3)
    assert len(optimizer.front) == 20 and optimizer.gap is None


def test_a_portfolio_with_sector_limits_reaches_the_least_risk(start):
    rng = np.random.default_rng(seed(1))
    factors = rng.normal(0.5, 1, (130, 4))
    risk = factors @ factors.T + np.diag(rng.uniform(1, 3, 130))
    text = f"""
        variables.w = {{ size = 130, lower = 0, upper = 1 }}
        constants = {{ C = {risk.tolist()}, gain = {rng.random(130).tolist()} }}
        objectives = {{ risk = "w @ C @ w", gain = {{ maximize = "gain @ w" }} }}
        constraints = {{ whole = "sum(w) == 1", sector = "sum(w[:10]) >= 0.3" }}
    """
    optimizer = start(text, population=20)
    for _ in range(10):
        optimizer.step()
    rows = [{"type": "eq", "fun": lambda w: w.sum() - 1}, {"type": "ineq", "fun": lambda w: w[:10].sum() - 0.3}]
    options = {"jac": lambda w: 2 * risk @ w, "bounds": [(0, 1)] * 130, "constraints": rows, "tol": 1e-10}
    least = minimize(lambda w: w @ risk @ w, np.full(130, 1 / 130), method="SLSQP", **options).fun
    assert optimizer.front.f[0, 0] == pytest.approx(least, abs=1e-3 * np.ptp(optimizer.front.f[:, 0]))


@pytest.mark.parametrize("algorithm", ["adaptive", "immune-gde3"])
def test_a_python_model_gets_thousands_of_linear_rows_met(start, write, algorithm):
    write("import numpy as np\ndef f(x, given):\n    return np.c_[x[:, :200].sum(1), -x[:, 200:400].sum(1)]", "m.py")
    text = home(200).replace("[objectives]", '[model]\npython = "m.py:f"\nobjectives = ["a", "b"]\n[objectives]')
    optimizer = start(text, home_feed(HOUR, 200), algorithm=algorithm, population=12)
    optimizer.step()
    optimizer.update(given := home_feed(HOUR + 1, 200))
    for _ in range(2):
        heat, room = optimizer.front.x[:, 600:800], optimizer.front.x[:, 800:]
        drift = np.diff(room) - 0.12 * (0.05 * (given["outdoors"][1:] - room[:, :-1]) + 0.8 * heat[:, 1:])
        assert len(room) and np.abs(drift).max() <= 1e-6
        optimizer.step()


def test_a_large_matrix_from_the_library_is_met_too():
    matrix = np.diff(np.eye(200), axis=0)
    problem = Problem(
        lambda x, _: x[:, ::199] * [1, -1], np.zeros(200), np.ones(200), 2, linear=Linear(matrix, -1, -0.004)
    )
    optimizer = Optimizer(problem, population=12, seed=seed(1))
    for _ in range(5):
        optimizer.step()
        assert np.diff(optimizer.front.x).max() <= -0.004 + 1e-6


@pytest.mark.parametrize("variables", [6, 130])
@pytest.mark.parametrize("fault", ["raises", "lies"])
def test_if_the_solver_fails_evolution_goes_on_and_nothing_false_is_said(start, monkeypatch, variables, fault):
    def wrong(highs, solution=highspy.Highs.getSolution):
        answer = solution(highs)
        answer.col_value, answer.row_dual = ([0.9] * len(each) for each in (answer.col_value, answer.row_dual))
        return answer

    monkeypatch.setattr(highspy.Highs, *(("run", lambda _: 1 / 0) if fault == "raises" else ("getSolution", wrong)))
    text = f'variables.x = {{ size = {variables}, lower = 0, upper = 1 }}\nobjectives = {{ a = "x[0]", b = "x[1]" }}\n'
    optimizer = start(text + 'constraints = { sum = "sum(x) <= 2", pair = "x[0] + x[1] >= 1" }', population=20)
    for _ in range(40):
        optimizer.step()
    front, gap = optimizer.front, optimizer.gap
    assert len(front) > 3 and front.x.sum(axis=1).max() <= 2 + 1e-6 and front.f.sum(axis=1).min() >= 1 - 1e-6
    assert bool(optimizer.findings.fault) == (fault == "raises") and not optimizer.findings.proof.conflict
    assert (gap is None) == (fault == "raises")
    if fault == "lies":  # any duals give a true bound, if a poor one
        exact = np.linspace([0, 1], [1, 0], 200)
        assert ((front.f[:, None] - exact) / np.ptp(front.f, axis=0)).max(axis=2).min(axis=0).max() <= gap + 1e-6


@pytest.mark.parametrize(
    ("more", "conflict"),
    [
        ('{ low = "sum(x) <= 1", idle = "x[0] <= 5", high = "x[1] + x[2] >= need" }', ("low", "high")),
        ('{ idle = "x[0] <= 5", high = "cumsum(x)[-1] >= 10 * need" }', ("high",)),
        ('{ far = "abs(x[0] - 1) >= 0.6", near = "0.5 <= x[0] <= need - 0.5", idle = "x[1] <= 5" }', ("far", "near")),
        ('{ curved = "sum(x**2) <= 9", low = "x[0] <= 1", high = "x[0] >= need" }', ("low", "high")),
        ('{ curved = "sum(x**2) >= 20 * need" }', ()),
    ],
)
def test_infeasibility_is_proven_with_a_few_constraints_and_only_when_it_is_sure(start, more, conflict):
    text = "variables.x = { size = 3, lower = 0, upper = 2 }\nparameters.need.initial = 2\n"
    optimizer = start(text + f'objectives = {{ a = "x[0]", b = "-sum(x)" }}\nconstraints = {more}')
    assert rest(optimizer) == bool(conflict) and optimizer.findings.proof.conflict == conflict
    assert not len(optimizer.front)
    optimizer.update({"need": 0.5 if "far" not in more else 2.5})
    assert not optimizer.findings.proof.conflict
    rest(optimizer)
    assert len(optimizer.front)


def test_what_misses_by_less_than_the_tolerance_is_not_called_infeasible(start):
    text = 'variables.x = { size = 2, lower = 0, upper = 1 }\nobjectives = { a = "x[0]", b = "x[1]" }\n'
    optimizer = start(text + 'constraints.all = "sum(x) >= 2.0000003"')
    rest(optimizer)
    assert len(optimizer.front) and not optimizer.findings.proof.conflict


def test_a_parameter_that_multiplies_a_variable_changes_the_rows(start):
    text = 'variables.x = { size = 2, lower = 0, upper = 9 }\nobjectives = { a = "x[0]**2", b = "x[1]**2" }\n'
    optimizer = start(text + 'parameters.k.initial = 1\nconstraints.c = "k * x[0] + x[1] == 4"')
    optimizer.step()
    optimizer.update({"k": 3})
    assert len(optimizer.front) > 10 and optimizer.front.x @ [3, 1] == pytest.approx(4)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (home(100_001), "500,005 is past the limit of 500,000 variables; use fewer or longer time steps"),
        (home(1414) + 'pairs = "car[:, None] + heat <= 9"', "rows; pairs has the most, 1,999,396"),
    ],
    ids=["variables", "rows"],
)
def test_a_refusal_says_what_to_reduce(write, text, remedy):
    with pytest.raises(UserError, match=remedy):
        load_problem(write(text))


def toml(variables, objectives, constraints=()):
    tables = [f"[variables]\n{variables}", "[objectives]", *(f'f{k} = "{text}"' for k, text in enumerate(objectives))]
    return "\n".join([*tables, "[constraints]", *(f'c{k} = "{text}"' for k, text in enumerate(constraints))])


@pytest.mark.parametrize(("offset", "reach"), [(0, 1), (1e7, 1), (0, 1e9), (0, 1e15)])
def test_a_gap_is_true_whatever_the_size_of_bounds_and_objectives(start, offset, reach):
    optimizer = start(toml(f"x = {{ lower = {-reach}, upper = {reach} }}", (f"{offset} + abs(x - 1)", "abs(x + 1)")))
    rest(optimizer)
    f, x = optimizer.front.f, np.linspace(-1, 1, 4001)
    true = np.column_stack((offset + 1 - x, 1 + x))
    assert np.ptp(f, axis=0) == pytest.approx([2, 2], abs=0.01)
    assert ((f - true[:, None]) / 2).max(axis=2).min(axis=1).max() <= optimizer.gap + 1e-6 < 0.02


@pytest.mark.parametrize("generous", [20, 1e5, 1e9])
def test_a_generous_bound_does_not_change_the_front(start, generous):
    variables = f"b = {{ lower = -3, upper = 3, size = 12 }}\ng = {{ lower = 0, upper = {generous}, size = 12 }}"
    optimizer = start(toml(variables, (f"{[1, 3] * 6} @ g", "sum(abs(b))"), ("g >= 2 + b", "0 <= cumsum(b) <= 10")))
    assert rest(optimizer) and optimizer.gap < 0.01
    assert optimizer.front.f.min(axis=0) == pytest.approx([24, 0], abs=1e-5)


def test_a_front_that_is_one_point_for_a_moment_spreads_again(start):
    variables = "p = { lower = 0, upper = 1e8, size = 2 }\non = { lower = 0, upper = 1, size = 2, integer = true }"
    optimizer = start(toml(variables, ("[1, 2] @ p + [2, 1] @ on", "[3, 1] @ p"), ("sum(on * p) >= 3",)))
    rest(optimizer)
    assert optimizer.front.f.min(axis=0) == pytest.approx([5, 3], abs=0.05)


def test_huge_numbers_are_no_fault(start):
    objectives = "sum(abs(diff(p))) + p[0]", "max(p) - 0.1 * p[3] + p[20]"
    constraints = "sum(0.93 * p) == 1.123456e11", "cumsum(p) <= 3e11"
    optimizer = start(toml("p = { lower = 0, upper = 2e10, size = 24 }", objectives, constraints))
    for _ in range(10):
        optimizer.advance()
    assert optimizer.findings.fault is None


BALL = "x = { lower = -1, upper = 1, size = 14 }", ("sum(x**2)", "sum((x - 1)**2)")


@pytest.mark.parametrize("constraint", ["sum(x**2) <= -1", "sum(x**2) == 100"])
def test_a_smooth_problem_without_a_feasible_solution_is_no_fault(start, constraint):
    optimizer = start(toml(*BALL, [constraint]), population=12)
    for _ in range(100):
        optimizer.advance()
        assert optimizer.findings.fault is None
    assert not len(optimizer.front) and not optimizer.findings.busy


def test_a_local_solver_has_failed_if_only_evolution_finds_a_feasible_solution(start, monkeypatch):
    monkeypatch.setattr("streamdmo.algorithms.adaptive.vaccine.trace", lambda *_: iter(()))
    optimizer = start(toml(*BALL, ["sum(x**2) <= 3"]), population=12)
    for _ in range(100):
        optimizer.advance()
    assert len(optimizer.front) and optimizer.findings.fault == "it found no feasible solution"


def test_a_resumed_optimizer_solves_afresh(start):
    optimizer = start(toml("x = { lower = 0, upper = 1 }", ("x", "1 - x")), population=37)
    rest(optimizer)
    optimizer.resume({"x": np.zeros((5, 1))})
    assert rest(optimizer) and len(optimizer.front) == 37
