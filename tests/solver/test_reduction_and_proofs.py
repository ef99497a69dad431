"""Linear forms, derivatives and proofs, held to plain evaluation and to brute force."""

import itertools
import random

import moocore
import numpy as np
import pytest
from random_expressions import GIVEN, random_expression
from seeds import seed

from streamdmo import Optimizer
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition, Objective, Variable
from streamdmo.model.expressions.functions import FUNCTIONS
from streamdmo.model.ranges import Domain
from streamdmo.solver.diagnosis import diagnose
from streamdmo.solver.gap import Proof, corners
from streamdmo.solver.highs import solve_mixed
from streamdmo.solver.reduction.lowering import Lowering
from streamdmo.solver.reduction.program import Program
from streamdmo.solver.scalarization import Scalarization
from streamdmo.solver.tangents import Tangents, dense
from streamdmo.solver.tracing.crossover import PartitionCrossover
from streamdmo.work import at_once, finished

BOX = {"x": Variable(np.full(3, -2.0), np.full(3, 2.0)), "y": Variable(np.array(-2.0), np.array(2.0))}
SWITCHES = {"on": Variable(np.zeros(3), np.ones(3), integer=True)}
turns = pytest.mark.parametrize("turn", range(4))


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def problem_of(*objectives, variables=BOX | SWITCHES, **constraints):
    named = {f"f{k}": Objective(text) for k, text in enumerate(objectives)}
    return Definition(variables, named, constraints, GIVEN).problem({})


def program_of(problem):
    return Program(Lowering(problem.formulas)(problem, {}), problem.lower, problem.upper, problem.integer)


def random_problems(rng, count, more=(), leaves=()):
    for _ in range(count):
        text = random_expression(rng, 3, more, leaves)
        try:
            yield text, problem_of(f"sum({text})", "y")
        except DefinitionError:
            continue


def somewhere(problem, rng):
    x = np.array([rng.uniform(*ends) for ends in zip(problem.lower, problem.upper, strict=True)])
    return np.where(problem.integer, x.round(), x)


def value(problem, x):
    return problem.evaluate(x[None], {})[0][0]


KINKS = [
    "maximum({a}, {b})",
    "clip({a}, -1, 0.5)",
    "sign({a})",
    "where({a} < 0, {a}, 2 * {a})",
    "({a} * on)",
    "[{a}, {a}]",
]
KINKS += ["recur({a}, v / 2, y)", "recur({a}, 0.9, 1)", "concatenate([{a}, {b}])", "{a}.T"]
KINKS += ["(({a} >= 0) & ({b} < 1))", "(({a} > 0) | ~({b} == 1))", "where(on, {a}, {b})", "where(v > 0, {a}, {b})"]


@turns
def test_a_program_has_the_values_of_plain_evaluation_and_its_rows_hold_there(turn):
    rng = random.Random(seed(turn))
    for text, problem in random_problems(rng, 150, KINKS, ["on"]):
        program, x = program_of(problem), somewhere(problem, rng)
        z, lp = program.complete(x), program.lp
        np.testing.assert_allclose(program.goals.at(z), value(problem, x), rtol=1e-7, atol=1e-7, err_msg=text)
        if program.provable:
            activity = lp.rows.at(z) - lp.rows.constant
            assert (activity >= lp.low - 1e-7).all() and (activity <= lp.high + 1e-7).all(), text
            assert (z >= lp.lower - 1e-7).all() and (z <= lp.upper + 1e-7).all(), text


@turns
def test_with_the_variables_fixed_the_rows_leave_the_solver_no_other_value(turn):
    rng, checked = random.Random(seed(turn)), 0
    for text, problem in random_problems(rng, 120, KINKS, ["on"]):
        program, x = program_of(problem), somewhere(problem, rng)
        if program.provable:
            cost = program.goals.pulled_back(np.array([1.0, 0]), len(program.lp.cost))
            lp = program.lp.with_fixed(np.arange(len(x)), x)._replace(cost=cost)
            answer = finished(solve_mixed(lp, program.integer, None, 10_000, 0, at_once))
            assert program.goals.at(answer.z)[0] == pytest.approx(value(problem, x)[0], rel=1e-4, abs=1e-4), text
            checked += 1
    assert checked > 20


def gradient(tangents, program, x):
    """By the variables: along each, the other columns follow their own rows."""
    z = program.complete(x)
    goals = tangents.at(z)[1]
    moves = [(program.complete(x + step) - program.complete(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    return np.array([goals.at(move)[0] - goals.constant[0] for move in moves])


@turns
def test_derivatives_of_random_expressions_agree_with_differences(turn):
    rng, checked = random.Random(seed(turn)), 0
    smooth = [
        "exp({a} / 9)",
        "hypot({a}, 1)",
        "tanh({a})",
        "(k + abs({a})) ** -1.5",
        "2 ** cos({a})",
        "arctan2({a}, 3)",
    ]
    for text, problem in random_problems(rng, 120, smooth):
        program, x = program_of(problem), somewhere(problem, rng)
        steps = 1e-6 * np.eye(len(x))[:4]
        forward, backward = (
            [(value(problem, x + s * step) - value(problem, x))[0] / s for step in steps] for s in (1, -1)
        )
        if program.curves and np.allclose(forward, backward, rtol=1e-3, atol=1e-10):  # not at a kink
            slopes = (np.array(forward) + backward) / 2e-6
            found = gradient(Tangents(program), program, x)[:4]
            np.testing.assert_allclose(found, slopes, atol=1e-4 * (1 + np.abs(slopes).max()), err_msg=text)
            checked += 1
    assert checked > 15


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{name}(x / 5 + 0.5)"
            for name, function in FUNCTIONS.items()
            if function.operands == 1 and name not in ("arange", "concatenate")
        ),
        *("x @ m @ x", "(x + 3) ** k", "hypot(x, 2)", "x[0] * x * v", "1 / (x + 3)", "x % 0.7 + x // 0.7"),
    ],
)
def test_each_functions_slope_and_bend(text):
    x, steps = np.array([0.3, -1.1, 0.9, 0.2]), 1e-4 * np.eye(4)
    for sign in "+-":
        problem = problem_of(f"{sign}sum({text})", "y", variables=BOX)
        program = program_of(problem)
        z = program.complete(x)
        assert program.goals.at(z) == pytest.approx(value(problem, x))
        if program.curves:
            tangents = Tangents(program)
            slopes = [(value(problem, x + step) - value(problem, x - step))[0] / 2e-4 for step in steps]
            assert gradient(tangents, program, x) == pytest.approx(slopes, abs=1e-6)
            if tangents.bent.max() < 4:
                bends = [
                    (gradient(tangents, program, x + s) - gradient(tangents, program, x - s)) / 2e-4 for s in steps
                ]
                bends = np.array(bends)[np.ix_(tangents.bent, tangents.bent)]
                found = dense(*tangents.hessian(z, np.array([1.0, 0]), np.zeros(len(program.lp.low))))
                coupled = "*" in text.replace("**", "") or "@" in text
                np.testing.assert_allclose(found, bends if coupled else np.maximum(bends, 0), atol=1e-4)


@pytest.mark.parametrize(
    "bill",
    [
        "3 * maximum(x + v, 0) - maximum(-v - x, 0)",
        "3 * maximum(x + v, 0) + minimum(x + v, 0)",
        "2 * (x + v) + abs(x + v)",
        "maximum(3 * (x + v), x + v)",
        "where(x + v > 0, 3 * (x + v), x + v)",
        "where(x + v >= 0, 3, 1) * (x + v)",
        "where(x < -v, x + v, 3 * x + 3 * v)",
        "(x + v > 0) * 3 * (x + v) + (x + v <= 0) * (x + v)",
        "(2 + sign(x + v)) * (x + v)",
        "3 * clip(x + v, 0, 99) + clip(x + v, -99, 0)",
        "max([3 * (x + v), x + v], axis=0)",
        "30 * maximum(0.1 * x + 0.1 * v, 0) - 0.5 * maximum(-2 * (v + x), 0)",
    ],
)
def test_a_convex_bill_needs_no_switches_however_it_is_spelled(bill):
    assert program_of(problem_of(f"sum({bill})", "y", variables=BOX)).is_linear


def test_only_the_elements_that_bend_the_wrong_way_get_switches():
    problem = problem_of("sum([3, 1, 3] * maximum(x, 0) - 2 * maximum(-x, 0))", "y", variables=BOX)
    assert len(program_of(problem).integers) == 2
    assert "maximum(x, 0)" in diagnose(problem).obstacle


def test_a_running_total_has_three_entries_a_row():
    variables = {"p": Variable(np.full(500, -1.0), np.ones(500))}
    program = program_of(problem_of("sum(p)", "p[0]", variables=variables, level="0 <= 3 + cumsum(p) <= 9"))
    assert len(program.lp.rows.values) == 3 * 500 - 1


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_corners_bound_exactly_what_no_row_covers(objectives):
    rng = np.random.default_rng(seed(objectives))
    f, probes = rng.integers(0, 6, (25, objectives)).astype(float), rng.uniform(-1, 7, (3000, objectives))
    covered = (f[None] <= probes[:, None]).all(axis=2).any(axis=1)
    assert (covered != (probes[:, None] < corners(f)).all(axis=2).any(axis=1)).all()


def test_the_gap_of_a_straight_front_is_half_its_widest_step():
    one = np.ones(2)
    cuts = tuple(
        Scalarization(np.array(weights), one).cut(bound) for weights, bound in (([1, 0], 0), ([0, 1], 0), ([1, 1], 1))
    )
    front = np.array([[0, 1], [0.2, 0.8], [1, 0]])
    assert Proof(cuts).gap(front) == pytest.approx(0.4) and Proof(cuts[1:]).gap(front) is None


@pytest.mark.parametrize("turn", range(12))
def test_the_gap_holds_against_brute_force_at_every_step_and_ends_small(turn):
    rng = np.random.default_rng(seed(turn))
    objectives, whole = 2 + turn % 2, turn % 4 > 1

    def affine():
        return f"({rng.integers(-3, 4, 3).tolist()} @ x + {rng.integers(-2, 3)})"

    def kinked(k):
        hollow = f"{turn % 3 // 2} * maximum({affine()}, 0)"
        return f"{5 * (-1) ** k} * x[{k // 2}] + {affine()} / 4 + abs({affine()}) / 3 - {hollow}"

    variables = {"x": Variable(np.full(3, -2.0), np.full(3, 2.0), integer=whole)}
    problem = problem_of(*map(kinked, range(objectives)), variables=variables, cap=f"abs({affine()}) <= 4")
    grid = np.array(list(itertools.product(np.linspace(-2, 2, 5 if whole else 21), repeat=3)))
    f, g, _ = problem.evaluate(grid, {})
    feasible, optimizer = (
        moocore.filter_dominated(f[(g <= 0).all(axis=1)]),
        Optimizer(problem, population=30, seed=seed(1)),
    )
    while True:
        optimizer.advance()
        front, gap = optimizer.front.f, optimizer.gap
        if gap is not None:
            assert (front[None] - feasible[:, None] <= gap * np.ptp(front, axis=0) + 1e-5).all(axis=2).any(axis=1).all()
        if not optimizer.findings.busy:
            break
    assert optimizer.findings.fault is None
    assert gap is not None and gap < (0.1 if objectives == 2 else 0.4)


@turns
def test_children_of_two_plans_are_feasible_and_beat_both(turn):
    rng = np.random.default_rng(seed(turn))
    variables = {name: Variable(np.zeros(12), np.ones(12)) for name in "ab"}
    costs = "sum(sin(9 * a) + b)", "sum(cos(7 * b) - a)"
    problem = problem_of(*costs, variables=variables, circle="a**2 + b**2 == 1", ramp="abs(diff(a)) <= 0.4")
    one, other = (
        np.concatenate((a, np.sqrt(1 - a**2))) for a in rng.uniform(0.3, 0.7, (2, 12)) + np.array([[-0.1], [0.1]])
    )
    x, f = PartitionCrossover(program_of(problem)).children(one, other)
    true, g, h = problem.evaluate(x, {})
    np.testing.assert_allclose(f, true, atol=1e-9)
    assert g.max() <= 1e-6 and np.abs(h).max() <= 1e-6
    for weights in rng.random((20, 2)):
        assert (f @ weights).min() <= min(value(problem, one) @ weights, value(problem, other) @ weights) + 1e-9


def test_a_hollow_front_is_traced_with_switches_though_no_end_needs_one():
    """Each weighted sum is best at an end, where the relaxation rests on the kink. Only what lies between shows it."""
    optimizer = Optimizer(problem_of("y + sum(x) / 9", "minimum(-0.2 * y, -2 * y)", variables=BOX), seed=seed(1))
    f = optimizer.run().f
    y = np.linspace(-2, 2, 401)
    exact = np.column_stack((y - 6 / 9, np.minimum(-0.2 * y, -2 * y)))
    missed = ((f - exact[:, None]) / np.ptp(f, axis=0)).max(axis=2).min(axis=1).max()
    assert missed <= optimizer.gap + 1e-6 and optimizer.gap < 0.03  # the convex hull alone proves about 0.2


@pytest.mark.parametrize(("least", "nearest"), [(0.0, -0.4), (0.6, -0.6), (1.5, 0)])
def test_a_least_that_follows_a_parameter_holds_on_both_sides_of_zero(least, nearest):
    definition = Definition(
        {"y": BOX["y"]},
        {"off": Objective("abs(y + 0.4)")},
        parameter_shapes={"least": ()},
        domains={"y": Domain(least_text="least")},
    )
    front = Optimizer(definition.problem({"least": least}), seed=seed(1)).run()
    assert front.x[0, 0] == pytest.approx(nearest, abs=1e-5)
