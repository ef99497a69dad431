"""States as terms and as programs, beside scipy's integrator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.doubts import doubts
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo.model.durations import ELAPSED
from streamdmo.model.dynamics.tape import OWN, SPELLED
from streamdmo.model.expressions.functions import ELEMENTWISE
from streamdmo.solver import uno
from streamdmo.solver.compiler import Compiler
from streamdmo.solver.reduction.nonlinear import Nonlinear

HEAD = """horizon = { step = 1800, steps = 6 }
variables.u = { size = "horizon", lower = -1, upper = 1, topic = "u" }
"""


def integrated(rates, start, u, elapsed=0.0):
    found, x = [], start
    for slot, each in enumerate(u):
        hours = 0.5 - elapsed * (slot == 0)
        x = solve_ivp(lambda _, x, u: rates(x, u), (0, hours), x, "LSODA", args=(each,), rtol=1e-11, atol=1e-12).y[
            :, -1
        ]
        found.append(x)
    return np.transpose(found)


def planned(definition, u, elapsed=0.0):
    values = definition.derive(u, {**definition.formulas.defaults, ELAPSED: elapsed})
    return np.array([values[name] for name in definition.states])


def program_of(definition, **parameters):
    parameters = {**definition.formulas.defaults, **parameters}
    return Compiler(definition.formulas).program(definition.box(parameters), parameters)


@pytest.mark.parametrize("number", range(25))
def test_linear_states_are_exact_and_stay_a_linear_program(write, number):
    rng = np.random.default_rng(seed(number))
    size, elapsed = int(rng.integers(1, 5)), rng.choice([0, rng.uniform(0, 0.5)])
    factors = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.7)
    factors -= np.diag(10.0 ** rng.uniform(-1, 4, size) * (rng.random(size) < 0.6))  # some are stiff
    gains, rests, start, weights = rng.normal(size=(4, size))
    text = HEAD + f'objectives.f = "{" + ".join(f"sum({weights[i]} * x{i})" for i in range(size))}"\n'
    for i in range(size):
        rate = " + ".join(f"x{j} * {factors[i, j]}" for j in range(size) if factors[i, j])
        text += f'states.x{i} = {{ rate = "({rate or 0}) + {gains[i]} * u - {-rests[i]}", initial = {start[i]} }}\n'
    definition, u = load_problem(write(text)).definition, rng.uniform(-1, 1, 6)
    true = integrated(lambda x, u: factors @ x + gains * u + rests, start, u, elapsed)
    assert planned(definition, u, elapsed) == pytest.approx(true, rel=1e-6, abs=1e-7)

    program = program_of(definition, **{ELAPSED: elapsed})
    z, lp = program.complete(u), program.lp
    assert program.is_linear and program.provable
    assert program.goals.at(z) == pytest.approx(weights @ true.sum(axis=1), rel=1e-6, abs=1e-6)
    activity, room = lp.rows.at(z) - lp.rows.constant, 1e-9 * (1 + np.abs(z).max())
    assert (lp.low - room <= activity).all() and (activity <= lp.high + room).all()
    assert (lp.lower - room <= z).all() and (z <= lp.upper + room).all()


CURVES = [
    *(f"{name}(x / 3)" for name in ("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "exp")),
    *(f"{name}(x + 3)" for name in ("sqrt", "log", "log2", "log10")),
    *("x * y", "x / (y**2 + 1)", "(x + 3)**(u / 2)", "-x**3", "hypot(x, y + 3)", "arctan2(x, y + 3)", "u * x"),
]
KINKS = [
    *("abs(x)", "maximum(x, y)", "minimum(x, u)", "clip(x, -0.1, 0.2)", "interp(x, [-0.3, 0, 0.4], [1, 0, 0.5])"),
    *("where(x > 0, x, sqrt(-x + 1) - 1)", "x * ((x >= 0) & (u < 0) | ~(x <= 9))", "x * ((x == 9) + (x != 9))"),
    *("x * (sign(x + 9) + floor(x / 9 + 0.5) + ceil(x / 9 + 0.5) + round(x / 9) + (x + 9) // 20)", "(x + 9) % 20 - 9"),
]


def curved_file(write, curve, stiffness=1):
    return load_problem(
        write(f"""{HEAD}
        states.x = {{ rate = "{stiffness} * (y - x) + u", initial = 0.3 }}
        states.y = {{ rate = "0.4 * ({curve}) - y - 0.3 * x", initial = -0.4 }}
        objectives.f = "sum((x - 0.5)**2 + x * y + 0.1 * u**2)"
        """)
    )


@pytest.mark.parametrize("curve", CURVES + KINKS)
def test_nonlinear_states_follow_scipy_even_if_stiff(write, curve):
    rng = np.random.default_rng(seed(len(curve)))
    stiffness, u, elapsed = rng.choice([1, 1e5]), rng.uniform(-1, 1, 6), rng.uniform(0, 0.5)
    spelled = curve.replace("~(x <= 9)", "(x > 9)").replace("((x == 9) + (x != 9))", "1")

    def rates(state, u):
        x, y = state
        with np.errstate(all="ignore"):
            return [stiffness * (y - x) + u, 0.4 * eval(spelled, vars(np) | {"x": x, "y": y, "u": u}) - y - 0.3 * x]

    found = planned(curved_file(write, curve, stiffness).definition, u, elapsed)
    assert found == pytest.approx(integrated(rates, [0.3, -0.4], u, elapsed), abs=1e-4 if curve in KINKS else 2e-6)


@pytest.mark.parametrize(
    ("curve", "value"),
    [("arctan2(0 * x, -1 - x**2)", np.pi), ("arctan2(0 * x, 0 * x)", 0), ("arctan2(0 * x - 1e-12, -1 - x**2)", -np.pi)]
    + [(f"round(0 * x + {half})", round(half)) for half in (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5, 2.4, 2.6)],
)
def test_a_function_is_the_same_in_a_rate_at_its_edges(write, curve, value):
    found = planned(curved_file(write, curve).definition, np.zeros(6))
    expected = integrated(lambda at, u: [at[1] - at[0], 0.4 * value - at[1] - 0.3 * at[0]], [0.3, -0.4], np.zeros(6))
    assert found == pytest.approx(expected, abs=1e-4)


def test_every_operation_on_elements_can_be_in_a_rate():
    assert {*OWN, *SPELLED} == ELEMENTWISE


@pytest.mark.parametrize("curve", CURVES)
def test_the_solver_gets_exact_derivatives(write, curve):
    rng, program = np.random.default_rng(seed(1)), program_of(curved_file(write, curve).definition)
    functions = Nonlinear(program)
    at = program.complete(rng.uniform(-1, 1, 6))[functions.unknowns]
    way, point = rng.normal(size=len(at)), functions.at(at)
    multipliers = rng.normal(size=len(point.values))
    (rows, columns), (lower, upper) = functions.jacobian_pattern, functions.hessian_pattern
    ahead, behind = functions.at(at + 1e-4 * way), functions.at(at - 1e-4 * way)
    slopes = np.bincount(rows, point.jacobian * way[columns])
    assert slopes == pytest.approx((ahead.values - behind.values) / 2e-4, abs=2e-3)
    hessian = np.zeros((len(at), len(at)))
    hessian[lower, upper] = hessian[upper, lower] = point.hessian(multipliers)
    change = np.bincount(columns, multipliers[rows] * (ahead.jacobian - behind.jacobian)) / 2e-4
    assert hessian @ way == pytest.approx(change, abs=2e-3)


def test_a_nonlinear_plan_is_the_optimum_and_its_front_is_true(write):
    file = curved_file(write, "x * y")

    def cost(u):
        x, y = integrated(lambda s, u: [s[1] - s[0] + u, 0.4 * s[0] * s[1] - s[1] - 0.3 * s[0]], [0.3, -0.4], u)
        return ((x - 0.5) ** 2 + x * y + 0.1 * u**2).sum()

    best = minimize(cost, np.zeros(6), bounds=[(-1, 1)] * 6, options={"eps": 1e-6})
    controller = file.controller(seed(1))
    report = controller.run(0, trace=False)
    assert not controller.evaluations and report.decision.f[0] == pytest.approx(best.fun, abs=1e-5)
    front = controller.run(0, steps=3).front
    assert front.f[:, 0] == pytest.approx([*map(cost, front.x)], abs=1e-5)


def test_a_solve_that_hits_its_iteration_limit_is_no_optimum(write, monkeypatch):
    text = HEAD + 'objectives.f = "sum((move(u) - 0.3)**4 + exp(3 * u))"'
    assert not load_problem(write(text)).controller(1).run(0, trace=False).solver_fault
    monkeypatch.setattr(uno, "MOST_ITERATIONS", 1)
    report = load_problem(write(text.replace("steps = 6", "steps = 20"))).controller(1).run(0, 1, trace=False)
    assert "iteration limit" in report.solver_fault and report.decision


def test_a_tank_that_runs_empty_stays_so(write):
    text = HEAD + 'states.h = { rate = "u - 4 * sqrt(h)", initial = 1, lower = 0 }\nobjectives.f = "sum(h)"'
    [level] = planned(load_problem(write(text)).definition, np.array([0, 0, -1, 1, 1, 1.0]))
    assert level[:3] == pytest.approx(0, abs=1e-6) and level[-1] == pytest.approx(1 / 16, rel=1e-3)


def test_a_state_may_follow_another_after_a_delay(write):
    text = """states.a = { rate = "u", per = "minute", initial = 0 }
    states.b = { rate = "delay(a, 2)", initial = 0 }
    objectives.f = "sum(b)" """
    a, b = planned(load_problem(write(HEAD + text)).definition, np.array([0, 1, 0, 0, 0, 0.0]))
    assert a == pytest.approx([0, 30, 30, 30, 30, 30]) and b == pytest.approx([0, 0, 0, 15, 30, 45])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('states.x.rate = "u - z"', "states.x.rate: unknown name 'z'"),
        ('states.x.rate = "[1, 2]"', "states.x.rate: expected one number, or 6"),
        ('states.x.rate = "u - mean(x)"', r"states.x.rate: it needs x over the whole horizon"),
        ('states.x.rate = "delay(x, 1) - x"', r"states.x.rate: it needs x over the whole horizon"),
        ('states.x = { rate = "u", per = "day" }', "states.x.per"),
        ('states.x = { rate = "u", measured = "u[0]" }', "states.x.measured: .* not on what is chosen"),
        ('states.x = { rate = "u", measured = "hour" }', "states.x.measured: expected one number"),
        ('states.x = { rate = "u", noise = 1 }', "states.x: noise is that of a reading"),
        ('states.x = { rate = "u", measured = "1", noise = -1 }', "states.x.noise: must be at least 0"),
        ('states.x = { rate = "u", lower = 2, upper = 1 }', r"states.x: lower \(2\) is above upper"),
        ('states.u.rate = "1"', "states.u: the name is already used"),
        ("constants.k.about = 0", "constants.k: about: .* cannot be 0"),
        ("constants.k = { about = 1, value = 2 }", "constants.k: give either"),
        ('constants.k.about = 1\nstates.x.rate = "k * u"', "constants.k: .* no state that a sensor can tell"),
        ('constants.k.about = 1\nstates.x = { rate = "delay(k * u, 1)", measured = "1" }', "constants.k: .* slot by"),
        ('derived.d = "delay(u, 10001)"', "derived.d: a delay is a whole number of slots, from 0 to 10,000"),
        ('derived.d = "delay(u, 1.5)"', "derived.d: a delay is a whole number"),
        ('derived.d = "move(u[:3])"', "derived.d: move takes a value for each slot"),
        (
            'parts.r = { kind = "thermal", limit = 1, gain = 1, leak.about = -1, '
            "outside = 0, now = 0, low = 0, high = 1 }",
            "parts.r.leak: must be at least 0",
        ),
    ],
)
def test_a_mistake_names_its_key(write, text, message):
    with pytest.raises(UserError, match=message):
        load_problem(write(f'{HEAD}objectives.f = "sum(u)"\n{text}'))


def test_check_warns_of_a_state_without_a_sensor_and_of_a_ramp_that_does_not_bind(write):
    text = f"""{HEAD}
    parameters.seen = {{}}
    states.told.rate = "u - told"
    states.read = {{ rate = "told - read", measured = "seen" }}
    states.lost.rate = "read - lost"
    objectives.f = "sum(lost + diff(u)[0])"
    constraints = {{ loose = "abs(diff(u)) <= 1", firm = "abs(move(u)) <= 1", other = "diff(read) <= 1" }}
    """
    found = doubts(load_problem(write(text)))
    assert [each.partition(":")[0] for each in found] == ["states.lost", "constraints.loose"]
    assert "move(u)" in found[1]


@pytest.mark.parametrize("rate", ["9 * x**2 - u", "u - 9 / x"])
def test_a_state_that_runs_away_has_no_value(write, rate):
    text = HEAD + f'states.x = {{ rate = "{rate}", initial = 1 }}\nobjectives.f = "sum(x)"'
    assert np.isnan(planned(load_problem(write(text)).definition, np.zeros(6))).all()


def test_a_tank_that_was_left_empty_is_filled_again(write):
    text = """parameters = { level = {}, wanted = {} }
    states.h = { rate = "u - sqrt(h)", measured = "level", lower = 0 }
    objectives.f = "sum((h - wanted)**2 + u**2 / 99)" """
    controller = load_problem(write(HEAD.replace("-1", "0") + text)).controller(1)
    for slot, wanted in enumerate([0, 0, 0.5]):
        controller.update({"level": 0, "wanted": wanted}, 1800 * slot)
        sent = controller.run(1800 * slot, trace=False).setpoints["u"].value
        assert (sent > 0.5) == (wanted > 0)


def test_check_warns_of_a_plant_that_grows_too_fast_for_its_horizon(write):
    text = HEAD + 'states.x = { rate = "RATE * x + u", measured = "1" }\nobjectives.f = "sum(x)"'
    assert [len(doubts(load_problem(write(text.replace("RATE", rate))))) for rate in ("1", "9")] == [0, 1]
