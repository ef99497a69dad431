"""What `adaptive` adds, on problems with known answers."""

import itertools

import moocore
import numpy as np
import pytest
from oracles import UNITS, dispatch_objectives, zdt1
from rig import EXAMPLES
from scipy.optimize import linprog
from seeds import seed
from streamdmo.adapters.examples.feeds import battery_feed
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Linear, Optimizer, Problem
from streamdmo.algorithms.adaptive.memory import MOST_CELLS
from streamdmo.algorithms.adaptive.receding_horizon import shift_between
from streamdmo.kernels.curvature import inverse_root, learn
from streamdmo.kernels.pruning import prune_curve, prune_surface

# The IEEE 30-bus loss coefficients after Abido, as tabulated in github.com/cpmech/goga.
LOSS = np.array(
    [
        [0.1382, -0.0299, 0.0044, -0.0022, -0.001, -0.0008],
        [-0.0299, 0.0487, -0.0025, 0.0004, 0.0016, 0.0041],
        [0.0044, -0.0025, 0.0182, -0.007, -0.0066, -0.0066],
        [-0.0022, 0.0004, -0.007, 0.0137, 0.005, 0.0033],
        [-0.001, 0.0016, -0.0066, 0.005, 0.0109, 0.0005],
        [-0.0008, 0.0041, -0.0066, 0.0033, 0.0005, 0.0244],
    ]
)
LINEAR_LOSS, FIXED_LOSS = np.array([-0.0107, 0.006, -0.0017, 0.0009, 0.0002, 0.003]), 0.00098573
TURN = np.linalg.qr(np.random.default_rng(seed(3)).standard_normal((7, 7)))[0]
LINE = np.column_stack([np.linspace(0, 1, 500), np.linspace(1, 0, 500)])


def spend(optimizer, evaluations):
    goal = optimizer.evaluations + evaluations
    while optimizer.evaluations < goal:
        optimizer.step()
    return optimizer.front


def imbalance(p, demand):
    return p.sum(axis=1) - demand - ((p @ LOSS) * p).sum(axis=1) - p @ LINEAR_LOSS - FIXED_LOSS


@pytest.mark.parametrize("source", ["python", "expressions"])
@pytest.mark.parametrize("algorithm", ["adaptive", "immune-gde3"])
def test_dispatch_with_losses_reaches_the_known_optima(source, algorithm, write, dispatch_text):
    def evaluate(p, given):
        return dispatch_objectives(p, given), None, imbalance(p, given["demand"])

    problem = Problem(evaluate, UNITS["lower"], UNITS["upper"], 2, {"demand": 2.834, "fuel_price": 1})
    if source == "expressions":
        text = dispatch_text.replace("[constants]", f"[constants]\nB = {LOSS.tolist()}\nB0 = {LINEAR_LOSS.tolist()}")
        file = load_problem(write(text.replace("== demand", f"== demand + p @ B @ p + B0 @ p + {FIXED_LOSS}")))
        problem = file.definition.problem(file.initial)
    optimizer = Optimizer(problem, algorithm, seed=seed(1))
    front = spend(optimizer, 80_000)
    np.testing.assert_allclose(front.f.min(axis=0), [605.9984, 0.194179], rtol=1e-4)
    assert np.abs(imbalance(front.x, 2.834)).max() <= 1e-6
    optimizer.update({"demand": 3.3})
    assert len(optimizer.front) > 50 and np.abs(imbalance(optimizer.front.x, 3.3)).max() <= 1e-6


def landscape(distance, **options):
    """The front is a line from (0, 1) to (1, 0), and the other seven variables must follow the parameter t."""

    def evaluate(x, given):
        offset = x[:, 1:] - 0.5 * np.sin(given["t"] + np.arange(7)) - 0.2 * x[:, :1] ** 2
        return (1 + distance(offset))[:, None] * np.column_stack([x[:, 0], 1 - x[:, 0]])

    return Optimizer(Problem(evaluate, [0] + [-1] * 7, [1] * 8, 2, {"t": 0.0}), seed=seed(1), **options)


def ellipsoid(y):
    return ((y @ TURN) ** 2 * np.logspace(-1, 1, 7)).sum(axis=1)


@pytest.mark.parametrize(
    "distance",
    [ellipsoid, lambda y: np.abs(y).sum(axis=1), lambda y: (y**2 + 0.3 - 0.3 * np.cos(4 * np.pi * y)).sum(axis=1)],
    ids=["coupled", "kinked", "many optima"],
)
def test_it_tracks_far_closer_than_immune_gde3(distance):
    def mean_distance(algorithm):
        optimizer, scores = landscape(distance, algorithm=algorithm), []
        spend(optimizer, 5000)
        for t in np.arange(1, 13) * 0.15:
            optimizer.update({"t": t})
            scores.append(moocore.igd(spend(optimizer, 1500).f, LINE))
        return np.mean(scores)

    assert mean_distance("adaptive") < mean_distance("immune-gde3") / 2


@pytest.mark.parametrize("asked", [0.0, 2.2], ids=["known", "nearby"])
def test_memory_answers_in_one_step_even_after_an_export(asked):
    first = landscape(ellipsoid)
    for t in (0.0, 2.0, 4.0, 2.4, 5.0):
        first.update({"t": t})
        spend(first, 4000)
    second = landscape(ellipsoid)
    second.update({"t": 5.0})
    second.resume(first.export())
    for optimizer in (first, second):
        assert moocore.igd(optimizer.front.f, LINE) < 0.01
        optimizer.update({"t": asked})
        assert moocore.igd(optimizer.front.f, LINE) > 0.3
        optimizer.step()
        assert moocore.igd(optimizer.front.f, LINE) < 0.01


def test_memory_is_bounded():
    optimizer = landscape(ellipsoid, population=10)
    for t in np.random.default_rng(seed(0)).random(3 * MOST_CELLS):
        optimizer.update({"t": t})
        optimizer.step()
    assert sum(key.endswith(".x") for key in optimizer.export()) == MOST_CELLS


def test_a_plan_is_shifted_with_its_forecast():
    forecast = np.random.default_rng(seed(0)).uniform(0.2, 0.8, 13)

    def evaluate(x, given):
        return np.column_stack([((x - given["wanted"] + side) ** 2).sum(axis=1) for side in (0.1, -0.1)])

    optimizer = Optimizer(Problem(evaluate, np.zeros(12), np.ones(12), 2, {"wanted": forecast[:-1]}), seed=seed(1))
    before = spend(optimizer, 3000)
    optimizer.update({"wanted": forecast[1:]})
    optimizer.step()
    assert {tuple(x[:-1]) for x in optimizer.front.x} <= {tuple(x[1:]) for x in before.x}
    assert shift_between(forecast[:-2], forecast[2:] + 0.01) == 2 and shift_between(forecast, forecast * 1.05) == 0


def test_a_short_or_flat_vector_is_no_sure_sign_of_a_shift():
    ramp, spike = np.arange(13.0) ** 2, np.eye(12)[0]
    assert shift_between(ramp[:-1], ramp[1:], surely=True) == 1
    assert shift_between(ramp[:6], ramp[1:7], surely=True) == shift_between(spike, 0 * spike, surely=True) == 0


def test_the_battery_plan_is_as_good_as_a_linear_programs():
    file, given = load_problem(EXAMPLES / "battery.toml"), battery_feed()[40].parameters
    front = spend(Optimizer(file.definition.problem({**file.initial, **given}), seed=seed(1)), 60_000)
    stored = 5 + front.x.cumsum(axis=1)
    assert stored.min() >= -1e-6 and stored.max() <= 10 + 1e-6 and np.abs(stored[:, -1] - 5).max() <= 1e-6
    split = np.hstack([np.eye(24), -np.eye(24)])
    goals, level = np.array([given["price"] @ split + 0.02, given["intensity"] @ split]), split.cumsum(axis=0)
    for weights in np.array([[1, 0], [0.7, 0.3], [0.3, 0.7], [0, 1]]) / np.ptp(front.f, axis=0):
        exact = linprog(weights @ goals, np.vstack([level, -level]), np.full(48, 5), level[-1:], [0], (0, 3))
        assert -1e-5 < (front.f @ weights).min() - exact.fun < 0.01


def test_a_front_that_lies_on_a_curved_inequality_is_found():
    def evaluate(x, given):
        return x[:, :2] + (x[:, 2:] ** 2).sum(axis=1, keepdims=True), given["radius"] - np.hypot(*x[:, :2].T)

    optimizer = Optimizer(Problem(evaluate, [0, 0, -1, -1], [2, 2, 1, 1], 2, {"radius": 1.0}), seed=seed(1))
    for radius in (1.0, 1.5):
        optimizer.update({"radius": radius})
        front = spend(optimizer, 8000)
        assert len(front) > 90 and np.hypot(*front.x[:, :2].T).min() >= radius - 1e-6
        # An end stays for its one best value, however poor its other.
        assert np.hypot(*front.f[1:-1].T).mean() < radius * 1.005 and np.ptp(front.f[:, 0]) > 0.98 * radius


def test_integers_with_an_equality_give_the_enumerated_front():
    def evaluate(x, _):
        return np.column_stack([x @ [1, 2, 3.5, 5], (x**2) @ [4, 3, 2, 1.1]])

    problem = Problem(evaluate, np.zeros(4), np.full(4, 6), 2, integer=True, linear=Linear(np.ones(4), 9, 9))
    every = np.array([x for x in itertools.product(range(7), repeat=4) if sum(x) == 9])
    front = spend(Optimizer(problem, seed=seed(1)), 10_000)
    assert set(map(tuple, front.f)) == set(map(tuple, moocore.filter_dominated(evaluate(every, None))))


def test_switches_and_continuous_outputs_commit_the_right_units(write):
    text = """
        variables.on = { size = 4, lower = 0, upper = 1, integer = true }
        variables.p = { size = 4, lower = 0, upper = 1 }
        objectives.cost = "sum(10 * on + [1, 2, 3, 4] * p)"
        objectives.emission = "sum([4, 3, 2, 1] * p**2)"
        constraints = { running = "0.2 * on <= p <= on", balance = "sum(p) == 1.5" }
    """
    front = spend(Optimizer(load_problem(write(text)).definition.problem({}), seed=seed(1)), 20_000)
    on, p = front.x[:, :4], front.x[:, 4:]
    assert set(on.ravel()) == {0, 1} and (p <= on + 1e-6).all() and (p >= 0.2 * on - 1e-6).all()
    assert front.f[0, 0] == pytest.approx(22, abs=1e-3) and front.f[-1, 1] == pytest.approx(1.0828, abs=2e-3)


def test_noise_sets_off_no_reaction_but_a_real_change_does():
    rng, hidden = np.random.default_rng(seed(0)), {"t": 0.2}
    problem = Problem(lambda x, _: zdt1(x, hidden) + rng.normal(0, 0.01, (len(x), 2)), np.zeros(5), np.ones(5), 2)
    optimizer = Optimizer(problem, seed=seed(1))
    spend(optimizer, 30_000)
    assert optimizer.reactions == 0 and not optimizer.check()
    hidden["t"] = 0.7
    front = spend(optimizer, 10_000)
    assert optimizer.reactions == 1 and np.abs(front.x[:, 1:] - 0.7).mean() < 0.05


@pytest.mark.parametrize("shape", ["sphere", "curve"])
def test_three_objectives_are_covered_more_evenly_than_by_crowding(shape):
    def evaluate(x, _):
        a, b = np.pi / 2 * x[:, 0], np.pi / 2 * x[:, 1] if shape == "sphere" else np.full(len(x), np.pi / 4)
        radius = 1 + ((x[:, 2:] - 0.4) ** 2).sum(axis=1, keepdims=True)
        return radius * np.column_stack([np.sin(a), np.cos(a) * np.sin(b), np.cos(a) * np.cos(b)])

    x = np.random.default_rng(seed(0)).random((2000, 6))
    x[:, 0], x[:, 2:] = np.arcsin(x[:, 0]) * 2 / np.pi, 0.4
    problem = Problem(evaluate, np.zeros(6), np.ones(6), 3)

    def mean_distance(algorithm):  # single runs differ by too much of the lead
        fronts = (spend(Optimizer(problem, algorithm, seed=seed(n)), 8000) for n in range(4))
        return np.mean([moocore.igd(front.f, evaluate(x, None)) for front in fronts])

    assert mean_distance("adaptive") < (0.92 if shape == "sphere" else 1.15) * mean_distance("immune-gde3")


@pytest.mark.parametrize("draw", range(10))
def test_pruning_agrees_with_recomputing_each_worth(draw):
    rng = np.random.default_rng(seed(draw))
    curve = np.column_stack([np.sort(rng.random(40)), 50 * np.sort(rng.random(40))[::-1]])
    left = list(range(40))
    while len(left) > 12:
        steps = np.diff(curve[left] / np.ptp(curve, axis=0), axis=0)
        a, b = steps[:-1], steps[1:]
        dot, cross = (a * b).sum(axis=1), a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
        left.pop(1 + np.argmin(np.maximum(dot + cross, 0.1 * (dot - cross))))
    assert prune_curve(curve, 12).tolist() == left

    surface, left = rng.dirichlet(np.ones(4), 40), list(range(40))
    while len(left) > 12:
        apart = surface[left][:, None] - surface[left]
        pressure = (((apart**2 * np.where(apart < 0, 0.4, 1)).sum(axis=2) + 1e9 * np.eye(len(left))) ** -3).sum(axis=0)
        left.pop(np.argmax(np.where(np.isin(left, surface.argmin(axis=0)), -1, pressure)))
    assert prune_surface(surface, 12, 0.4).tolist() == left


def test_the_metric_learns_the_shape_of_a_bowl():
    rng, bowl, metric = np.random.default_rng(seed(0)), TURN @ np.diag(np.logspace(0, 2, 7)) @ TURN.T, np.eye(7)
    for _ in range(300):
        step = rng.standard_normal((1, 7))
        slopes = np.tile(step @ bowl, (1, 2, 1))
        learn(metric, np.ones((1, 2)), np.ones(2), step, np.full((1, 2), 0.5), 0 * slopes, slopes)
    root = inverse_root(metric)
    np.testing.assert_allclose(root.T @ metric @ root, np.eye(7), atol=1e-9)
    assert np.linalg.cond(root.T @ bowl @ root) < 1.1


@pytest.mark.parametrize("drift", [0, 1e-4], ids=["restated", "drifting"])
def test_the_search_advances_when_an_update_comes_every_three_steps(drift):
    optimizer = landscape(ellipsoid)
    for k in range(80):
        optimizer.update({"t": k * drift})
        assert len(optimizer.front)
        for _ in range(3):
            optimizer.step()
    assert moocore.igd(optimizer.front.f, LINE) < 0.01
