"""Smooth programs: their derivatives, and their fronts with and without Uno."""

import random

import numpy as np
import pytest
from industries import power_flow
from random_expressions import GIVEN, random_expression
from scipy.optimize import minimize
from seeds import seed
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Optimizer
from streamdmo.algorithms.adaptive.vaccine import Vaccine
from streamdmo.model.checks import DefinitionError
from streamdmo.model.definition import Definition, Objective, Variable
from streamdmo.solver import uno
from streamdmo.solver.compiler import Compiler
from streamdmo.solver.highs import Solver
from streamdmo.solver.integers import Solvers
from streamdmo.solver.one_plan import OnePlan, Start
from streamdmo.solver.planner import Planner
from streamdmo.solver.reduction.lowering import Lowering
from streamdmo.solver.reduction.nonlinear import Nonlinear
from streamdmo.solver.reduction.program import Program
from streamdmo.solver.scalarization import Scalarization
from streamdmo.solver.sequential import Sequential
from streamdmo.work import at_once, finished

BOX = {"x": Variable(np.full(3, -2.0), np.full(3, 2.0)), "y": Variable(np.array(-2.0), np.array(2.0))}
SMOOTH = [
    "exp({a} / 9)",
    "hypot({a}, {b} + 9)",
    "tanh({a})",
    "(2 + sin({a})) ** cos({b})",
    "arctan2({a}, 3 + sin({b}))",
]
needs_uno = pytest.mark.skipif(not uno.is_installed(), reason="unopy has no wheel here")


def dense(pattern, values, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, pattern, values)
    return matrix


@pytest.mark.parametrize("turn", range(3))
@np.errstate(all="ignore")
def test_values_slopes_and_hessians_of_random_expressions_agree_with_differences(turn):
    rng, numbers, checked = random.Random(seed(turn)), np.random.default_rng(seed(turn)), 0
    for _ in range(120):
        text = random_expression(rng, 3, SMOOTH * 2)
        try:
            problem = Definition(BOX, {"f": Objective(f"sum({text})")}, {"c": "x * sin(y) <= 1"}, GIVEN).problem({})
        except DefinitionError:
            continue
        program = Program(Lowering(problem.formulas)(problem, {}), problem.lower, problem.upper, problem.integer)
        functions, x = Nonlinear(program), numbers.uniform(-2, 2, 4)
        at = program.complete(x)[functions.unknowns]
        point, steps = functions.at(at), 1e-6 * np.eye(len(at))
        assert point.values[-1] == pytest.approx(problem.evaluate(x[None], {})[0][0, 0], rel=1e-7, abs=1e-7), text
        multipliers = numbers.normal(size=len(point.values))
        ahead, behind = ([functions.at(at + sign * step) for step in steps] for sign in (1, -1))

        def jacobian(point, functions=functions):
            return dense(functions.jacobian_pattern, point.jacobian, (len(point.values), len(functions.unknowns)))

        slopes = np.array([one.values - other.values for one, other in zip(ahead, behind, strict=True)]).T / 2e-6
        bends = [
            multipliers @ (jacobian(one) - jacobian(other)) / 2e-6 for one, other in zip(ahead, behind, strict=True)
        ]
        if np.abs(bends).max() < 1e3 and np.abs(point.values).max() < 1e3:  # where differences are accurate
            hessian = dense(functions.hessian_pattern, point.hessian(multipliers), steps.shape)
            np.testing.assert_allclose(jacobian(point), slopes, atol=1e-4, rtol=1e-4, err_msg=text)
            np.testing.assert_allclose(hessian, np.tril(bends), atol=1e-4, rtol=1e-4, err_msg=text)
            checked += 1
    assert checked > 30


def traced(path):
    optimizer = Optimizer(load_problem(path).optimizer().problem, population=20, seed=seed(1))
    optimizer.step()
    while optimizer.findings.busy:
        optimizer.step()
    return optimizer


@needs_uno
@pytest.mark.parametrize("large", [uno.LARGE, 0])
def test_a_power_flow_gets_a_whole_front_with_the_least_cost_that_another_solver_finds(write, monkeypatch, large):
    monkeypatch.setattr(uno, "LARGE", large)
    optimizer = traced(write(power_flow(9, seed(1))))
    problem, front = optimizer.problem, optimizer.front

    def part(which, sign=1):
        return lambda x: sign * problem.evaluate(x[None], optimizer.parameters)[which][0]

    constraints = [{"type": "ineq", "fun": part(1, -1)}, {"type": "eq", "fun": part(2)}]
    bounds, middle = np.column_stack((problem.lower, problem.upper)), (problem.lower + problem.upper) / 2
    best = minimize(lambda x: part(0)(x)[0] / 50, middle, bounds=bounds, constraints=constraints, tol=1e-10)
    assert len(front) >= 10 and optimizer.findings.fault is None
    assert front.f[:, 0].min() == pytest.approx(50 * best.fun, rel=1e-3)


RESERVOIR = """
variables.flow = { size = 40, lower = 1, upper = 9 }
derived.level = "20 + cumsum(5 - flow)"
objectives = { lost = "sum((100 - level * flow)**2)", last = "(flow[-1] - 9)**2 + sqrt(flow[0] - 1)" }
constraints = { first = "flow[:3] <= 2", held = "10 <= level <= 40" }
"""


@pytest.mark.parametrize("has_uno", [pytest.param(True, marks=needs_uno), False])
def test_a_solve_starts_within_bounds_that_constraints_narrow_and_survives_an_endless_slope(
    write, monkeypatch, has_uno
):
    monkeypatch.setattr("streamdmo.solver.planner.is_installed", lambda: has_uno)
    monkeypatch.setattr("streamdmo.solver.planner.MOSTLY", np.inf)
    optimizer = traced(write(RESERVOIR))
    assert optimizer.findings.fault is None and optimizer.front.f[:, 1].min() < 1e-2

    def level(flow):
        return 20 + np.cumsum(5 - flow)

    held = {"type": "ineq", "fun": lambda flow: np.append(level(flow) - 10, 40 - level(flow))}
    bounds = [(1, 2)] * 3 + [(1, 9)] * 37
    best = minimize(lambda x: ((100 - level(x) * x) ** 2).sum() / 1e4, np.full(40, 5), bounds=bounds, constraints=held)
    assert best.success and optimizer.front.f[:, 0].min() <= 1.01e4 * best.fun


def test_the_sequential_method_may_start_where_a_running_total_breaks_its_limit(write):
    file = load_problem(write(RESERVOIR.replace("constraints = {", 'constraints = { end = "level[-1] == 38",')))
    problem = file.definition.problem({})
    program = Program(Lowering(problem.formulas)(problem, {}), problem.lower, problem.upper, problem.integer)
    start, goal = program.complete(np.repeat([2.0, 5.0], [3, 37])), Scalarization(np.array([1e-4, 0]), np.ones(2))
    z = finished(Sequential(program, Solver(), at_once).descend(goal, start, 1e-3))
    assert 20 + (5 - z[:40]).sum() == pytest.approx(38)


def test_a_solution_that_is_far_from_feasible_is_no_warm_start_however_cheap(write, monkeypatch):
    optimizer, starts, descend = traced(write(power_flow(12, seed(1)))), [], Planner._descend
    monkeypatch.setattr(Planner, "_descend", lambda *given: starts.append(given[2]) or descend(*given))
    idle = optimizer.front.x[0].copy()
    idle[24:28] = 0  # no generator runs
    warm_start = Vaccine.warm_start

    def with_idle(vaccine, population):
        warm_start(vaccine, vaccine._search.assess(np.vstack((population.x, idle))))

    monkeypatch.setattr(Vaccine, "warm_start", with_idle)
    optimizer.update({"load": 1.01})
    for _ in range(5):
        optimizer.step()
    assert starts and all(z[24:28].sum() > 1 for z in starts)


def test_a_better_plan_from_a_second_start_is_not_blamed_for_the_first_ones_shortfall(write, monkeypatch):
    definition, solve, starts = load_problem(write(RESERVOIR)).definition, Planner.solve, []

    def stuck_at_first(planner, scalarization, plans, effort):
        starts.append(plans[0])
        planner.shortfall = "it ran out of iterations" if len(starts) == 1 else None
        return (
            planner.plan_of(plans[0])
            if planner.shortfall
            else (yield from solve(planner, scalarization, plans, effort))
        )

    monkeypatch.setattr(Planner, "solve", stuck_at_first)
    monkeypatch.setattr(Program, "meets_physical_limit", lambda *_: True)
    box, last = definition.box({}), np.repeat([2.0, 5.0], [3, 37])
    solver = OnePlan(Compiler(definition.formulas).program(box, {}), box, Solvers(Solver(), Solver(), at_once))
    x = finished(solver.solve(Scalarization(np.array([1e-4, 0]), np.ones(2)), np.full(2, np.inf), Start([last])))
    assert solver.objectives(x)[0] < solver.objectives(last)[0] / 2 and solver.shortfall is None
