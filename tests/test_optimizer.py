import ast
import doctest

import numpy as np
import pytest
from oracles import UNITS, any_dominated, dispatch_objectives, zdt1
from rig import ROOT
from seeds import seed

import streamdmo
from streamdmo import Linear, ModelError, Optimizer, Problem
from streamdmo.algorithms import ALGORITHMS
from streamdmo.algorithms.convergence import Convergence
from streamdmo.indicators import box_share
from streamdmo.suites import BENCHMARKS

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
# These evaluate their whole population again after a change.
every_generous_algorithm = pytest.mark.parametrize("algorithm", sorted(set(ALGORITHMS) - {"surrogate"}))


def moving(evaluate=zdt1, **options):
    return Optimizer(Problem(evaluate, np.zeros(5), np.ones(5), 2, {"t": 0.0}), seed=seed(1), **options)


def run(optimizer, steps):
    for _ in range(steps if optimizer.stride == 1 else min(steps, 2 + steps // 4)):
        optimizer.step()
    return optimizer.front


@pytest.mark.parametrize("algorithm", sorted({"immune-gde3", streamdmo.algorithms.DEFAULT_ALGORITHM}))
def test_dispatch_ends_are_within_a_hundredth_of_a_percent_of_the_known_optima(algorithm):
    balance = Linear(np.ones(6), 2.834, 2.834)
    problem = Problem(dispatch_objectives, UNITS["lower"], UNITS["upper"], 2, {"fuel_price": 1}, linear=balance)
    front = run(Optimizer(problem, algorithm, seed=seed(1)), 200)
    np.testing.assert_allclose(front.f.min(axis=0), [600.1114, 0.194203], rtol=1e-4)
    np.testing.assert_allclose(front.x.sum(axis=1), 2.834, atol=1e-9)


@every_algorithm
def test_the_same_seed_and_calls_give_the_same_fronts(algorithm):
    def fronts():
        optimizer = moving(algorithm=algorithm)
        run(optimizer, 5)
        optimizer.update({"t": 0.3})
        return run(optimizer, 5).x

    np.testing.assert_array_equal(fronts(), fronts())


@every_algorithm
def test_an_announced_change_reevaluates_the_front_before_any_step(algorithm):
    optimizer = moving(algorithm=algorithm)
    run(optimizer, 10)
    optimizer.update({"t": 0.5})
    np.testing.assert_array_equal(optimizer.front.f, zdt1(optimizer.front.x, {"t": 0.5}))
    front = run(optimizer, 80)
    assert optimizer.reactions == 1 and optimizer.detections == 0
    assert np.median(np.abs(front.x[:, 1:] - 0.5)) < (0.02 if optimizer.stride == 1 else 0.1)


@every_generous_algorithm
def test_an_announced_change_that_alters_nothing_passes_without_a_reaction(algorithm):
    optimizer = moving(lambda x, _: zdt1(x), algorithm=algorithm)
    before = run(optimizer, 10)
    optimizer.update({"t": 0.5})
    np.testing.assert_array_equal(optimizer.front.x, before.x)
    run(optimizer, 3)
    assert optimizer.reactions == 0


@every_algorithm
@pytest.mark.parametrize("where", ["objectives", "constraints"])
def test_sentinels_find_an_unannounced_change(algorithm, where):
    hidden = {"objectives": 0.0, "constraints": 0.0}
    optimizer = moving(
        lambda x, _: (zdt1(x) + hidden["objectives"], hidden["constraints"] - x[:, 0]), algorithm=algorithm
    )
    run(optimizer, 10)
    hidden[where] = 0.5
    front = run(optimizer, 1 if optimizer.stride == 1 else 2)  # a sparing step looks only as it ends
    assert optimizer.detections == optimizer.reactions == 1
    later = run(optimizer, 20)  # the first front is empty if no member happens to meet the new constraint
    assert len(later)
    for each in (front, later):
        np.testing.assert_array_equal(each.f, zdt1(each.x) + hidden["objectives"])
        assert (each.x[:, 0] >= hidden["constraints"] - 1e-6).all()


def test_sentinels_find_a_change_that_is_local_to_the_front():
    bump = [0.0]
    optimizer = moving(lambda x, _: zdt1(x) + bump[0] * (x[:, 1:].max(axis=1, keepdims=True) < 0.01))
    run(optimizer, 100)
    bump[0] = 0.1
    assert optimizer.check()


def test_a_difference_within_the_tolerance_is_no_change():
    factor = [1.0]
    optimizer = moving(lambda x, _: zdt1(x) * factor[0], tolerance=1e-4)
    run(optimizer, 5)
    factor[0] = 1 + 1e-5
    assert not optimizer.check()
    factor[0] = 1 + 1e-3
    assert optimizer.check()


@every_algorithm
@pytest.mark.parametrize("moment", [3, 6, 50, 108, 170, 333, 512, 777])
def test_a_change_in_the_middle_of_a_batch_never_leaves_a_mixed_front(algorithm, moment):
    seen = [0]

    def evaluate(x, _):
        offsets = seen[0] + np.arange(len(x)) >= moment
        seen[0] += len(x)
        return zdt1(x) + offsets[:, None]

    optimizer = moving(evaluate, algorithm=algorithm)
    moment = moment if optimizer.stride == 1 else moment % 41
    while seen[0] < moment + 300 // optimizer.stride:
        front = run(optimizer, 1)
        np.testing.assert_allclose(front.f, zdt1(front.x) + (seen[0] > moment))


@every_algorithm
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_makes_that_solution_infeasible(algorithm, bad):
    optimizer = moving(lambda x, _: np.where(x[:, :1] < 0.4, bad, zdt1(x, {"t": _["t"]})), algorithm=algorithm)
    run(optimizer, 20)
    optimizer.update({"t": 0.2})
    front = run(optimizer, 40)
    assert len(front) > 3 and 0.4 <= front.x[:, 0].min() < 0.45 and optimizer.detections == 0


@every_algorithm
@pytest.mark.parametrize("result", [lambda x: (zdt1(x), np.ones(len(x))), lambda x: zdt1(x) * np.nan])
def test_the_front_is_empty_when_nothing_is_feasible(algorithm, result):
    optimizer = moving(lambda x, given: result(x) if given["t"] < 1 else zdt1(x), algorithm=algorithm)
    assert run(optimizer, 8).f.shape == (0, 2)
    optimizer.update({"t": 1.0})
    assert len(run(optimizer, 3))
    optimizer.update({"t": 0.0})
    assert not len(run(optimizer, 8))


@every_algorithm
@pytest.mark.parametrize(("variables", "objectives", "population"), [(1, 2, 4), (3, 3, 7), (12, 10, 40), (70, 4, 20)])
def test_fronts_are_true_for_any_size(algorithm, variables, objectives, population):
    centres = np.random.default_rng(seed(0)).random((objectives, variables))

    def evaluate(x, parameters):
        return ((x[:, None] - centres * parameters["t"]) ** 2).sum(axis=2)

    upper = np.where(np.arange(variables) == 2, 0, 1)  # one variable is pinned
    problem = Problem(evaluate, np.zeros(variables), upper, objectives, {"t": 1.0})
    optimizer = Optimizer(problem, algorithm, population, seed=seed(2))
    for t in (1.0, 0.5, 0.0, 0.7):
        optimizer.update({"t": t})
        front = run(optimizer, 12)
        assert 0 < len(front) <= population and not any_dominated(front.f)
        assert (front.x >= 0).all() and (front.x <= upper).all()
        np.testing.assert_allclose(front.f, evaluate(front.x, {"t": t}))


def test_a_model_that_scribbles_on_its_input_or_reuses_its_output_does_no_harm():
    buffer = np.empty((5000, 2))

    def evaluate(x, _):
        buffer[: len(x)] = zdt1(x)
        x[:] = -1
        return buffer[: len(x)]

    front = run(moving(evaluate), 10)
    np.testing.assert_array_equal(front.f, zdt1(front.x))


@every_algorithm
def test_the_optimizer_is_usable_after_its_function_raises(algorithm):
    calls, broken = [0], [True]

    def evaluate(x, parameters):
        calls[0] += 1
        if broken[0] and calls[0] % 7 == 0:
            raise ZeroDivisionError
        return zdt1(x, parameters)

    optimizer, failures = moving(evaluate, algorithm=algorithm), 0
    for k in range(60):
        try:
            optimizer.update({"t": k // 6 / 10})
            optimizer.step()
        except ZeroDivisionError:
            failures += 1
    broken[0] = False
    front = run(optimizer, 2)
    assert failures > 10
    np.testing.assert_array_equal(front.f, zdt1(front.x, {"t": 0.9}))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: moving().update({"tt": 1}), "did you mean 't'"),
        (lambda: moving().update({"t": np.nan}), "finite"),
        (lambda: moving().update({"t": [1, 2]}), "shape"),
        (lambda: moving(algorithm="imune-gde3"), "did you mean 'immune-gde3'"),
        (lambda: moving(population=3), "at least 4"),
        (lambda: Problem(zdt1, [0, 2], [1, 1], 2), "above upper"),
        (lambda: Problem(zdt1, [0], [np.inf], 2), "finite"),
        (lambda: Problem(zdt1, [0], [1], 11), "1 to 10"),
        (lambda: Problem(zdt1, [0.2], [0.8], 2, integer=True), "no whole number"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


@pytest.mark.parametrize("result", [lambda x: x, lambda x: zdt1(x).T, lambda x: None, lambda x: "text"])
def test_a_result_of_the_wrong_shape_is_a_model_error(result):
    with pytest.raises(ModelError, match="the model"):
        moving(lambda x, _: result(x)).step()


@pytest.mark.parametrize("module", [streamdmo.problem, streamdmo.optimizer])
def test_docstring_examples_run(module):
    failed, tried = doctest.testmod(module)
    assert tried and not failed


def test_the_core_imports_nothing_that_touches_the_world():
    outside = {"adapters", "asyncio", "socket", "threading", "time", "os", "pathlib", "logging"}
    for path in (ROOT / "streamdmo").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
                assert not outside & {part for name in names for part in name.split(".")}, path
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("date", "datetime"):
                assert node.attr not in ("now", "today", "utcnow"), path  # calendars are fine, but not the clock


# The hypervolume of a settled front on DF13 still wanders by a few percent.
@pytest.mark.parametrize(("name", "wander"), [("FDA1", 0.005), ("FDA4", 0.01), ("UDF4", 0.005), ("DF13", 0.05)])
def test_a_search_is_called_converged_soon_after_it_stops_improving_and_not_before(name, wander):
    benchmark = BENCHMARKS[name]
    optimizer, convergence, true = Optimizer(benchmark.problem(), seed=seed(1)), Convergence(10), benchmark.front(0)
    best, idle = 0, 0
    while not convergence.reached:  # how long it improves is luck: on UDF4, from 700 steps to over 2,000
        optimizer.advance()
        convergence.follow(optimizer)
        share = box_share(optimizer.front.f, true)
        best, idle = (share, 0) if share > 1.0001 * best else (best, idle + 1)
        assert idle < 1000
    assert share > (1 - wander) * box_share(run(optimizer, 200).f, true)


@pytest.mark.parametrize("draw", range(8))
def test_rounding_in_a_large_equality_is_not_taken_for_a_change(draw):
    def evaluate(x, _):
        return np.column_stack([x @ np.arange(10.0), (x**2).sum(axis=1)])

    total = lambda given: Linear(np.ones(10), given["t"], given["t"])  # noqa: E731
    optimizer = Optimizer(
        Problem(evaluate, np.zeros(10), np.full(10, 1e8), 2, {"t": 3.3e8}, linear=total), seed=seed(draw)
    )
    for k in range(20):
        optimizer.update({"t": 3.3e8 + 1234.567 * k})
        assert len(run(optimizer, 3)) and not optimizer.check()
    assert optimizer.detections == 0 and optimizer.reactions == 19


@every_algorithm
def test_a_redefinition_goes_on_from_the_population_with_other_objectives_and_integers(algorithm):
    optimizer = moving(algorithm=algorithm)
    before = run(optimizer, 30)

    def three(x, _):
        return np.column_stack([zdt1(x), -x[:, 1]])

    optimizer.redefine(Problem(three, np.zeros(5), np.ones(5), 3))
    old, new = (set(map(tuple, front.x)) for front in (before, optimizer.front))
    assert old <= new if optimizer.stride == 1 else old & new
    front = run(optimizer, 10)
    np.testing.assert_array_equal(front.f, three(front.x, None))
    optimizer.redefine(Problem(zdt1, np.zeros(5), np.ones(5), 2, integer=True))
    assert optimizer.value_of(np.full(5, 0.5)) is None and optimizer.value_of(np.zeros(5)).tolist() == [0, 1]
    assert set(run(optimizer, 10).x.ravel()) == {0, 1}
