"""The daemon times a Python model, and takes up `surrogate` if it is slow."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from rig import cli
from seeds import seed
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.models.slowness import measure_slowness
from streamdmo.adapters.state.formats import decode_search

from streamdmo.control.pacer import Action, Load, Pacer
from streamdmo.control.state import Phase

MODEL = """
import time
import numpy as np

def f(x, given):
    time.sleep(given["wait"] * len(x))
    away = (x[:, 1] - given["t"]) ** 2
    return np.column_stack([x[:, 0] ** 2 + away, (1 - x[:, 0]) ** 2 + away]), x[:, 0] - 0.8
"""


@pytest.fixture
def problem(write):
    def make(more="", wait=0.05, model=""):
        write(MODEL, "model.py")
        return write(
            "variables.x = { size = 2, lower = 0, upper = 1 }\n"
            f"parameters = {{ t.initial = 0.3, wait.initial = {wait} }}\n"
            f'{more}\n[model]\npython = "model.py:f"\n{model}',
            "plant.toml",
        )

    return make


@pytest.mark.parametrize(
    ("first", "call", "each", "workers", "variables", "algorithm"),
    [
        (0, 0, 0.001, 1, 5, "adaptive"),
        (0, 0, 0.05, 1, 5, "surrogate"),
        (9, 0, 0.001, 1, 5, "adaptive"),  # it compiles on its first call
        (0, 1, 0.001, 1, 5, "adaptive"),  # a batch costs no more than one solution
        (0, 0, 0.05, 16, 5, "adaptive"),
        (0, 0, 0.25, 16, 5, "surrogate"),
        (0, 0, 0.25, 1, 500, "adaptive"),
    ],
)
def test_the_algorithm_follows_from_the_time_for_each_solution(first, call, each, workers, variables, algorithm):
    runner, once = SimpleNamespace(vectorized=True, workers=workers), [first]

    def evaluate(x):
        solutions = max(len(x) // workers, 1)
        runner.quickest = (once.pop() if once else 0) + call + each * solutions, solutions

    slowness = measure_slowness(runner, evaluate, np.zeros((5, variables)))
    assert slowness.algorithm(variables) == algorithm and slowness.seconds == pytest.approx(each)


@pytest.mark.parametrize("model", ["", 'executor = "processes"\nworkers = 2'])
def test_the_daemon_says_so_publishes_true_fronts_and_keeps_the_archive(problem, serve, mosquitto, tmp_path, model):
    path = problem("", 0.07, model)
    daemon, client = serve(path, mosquitto)
    daemon.logs("so the surrogate algorithm is used")
    client.send({"id": "e", "parameters": {"t": 0.7}})
    front = client.wait("pareto", lambda front: len(front["x"]) >= 10, event_id="e")
    x = np.array(front["x"])
    away = (x[:, 1] - 0.7) ** 2
    assert np.allclose(front["f"], np.column_stack([x[:, 0] ** 2 + away, (1 - x[:, 0]) ** 2 + away]), 1e-12, 0)
    assert x[:, 0].max() <= 0.8 + 1e-6
    daemon.stop()
    [saved] = (decode_search(path.read_bytes()).arrays for path in (tmp_path / "state").rglob("*.npz"))
    assert sum(len(array) for name, array in saved.items() if name.startswith("archive.") and name[-2:] == ".x") >= 10


def test_a_model_that_turns_slow_is_noticed_and_a_named_algorithm_stays(problem):
    for named, algorithm in (("", "surrogate"), ('optimizer.algorithm = "gde3"', "gde3")):
        with closing(load_problem(problem(f"optimizer.population = 4\n{named}", wait=0))) as file:
            controller = file.controller()
            for now, (t, wait) in enumerate([(0.3, 0), (0.4, 0.04), (0.5, 0.04)]):
                controller.update({"t": t, "wait": wait}, now)
                controller.run(now, steps=0)
            assert controller._search.optimizer.algorithm == algorithm and controller.report.epoch == 3


def test_a_model_with_a_fixed_cost_for_each_call_is_timed_only_once(problem, tmp_path):
    path = problem("optimizer.population = 4", wait=0.21)
    (tmp_path / "model.py").write_text(MODEL.replace('given["wait"] * len(x)', 'given["wait"]'))
    with closing(load_problem(path)) as file:
        file.plant.model.suit(file.optimizer())
        file.runner.quickest, file.runner._run = (file.runner.quickest[0], 3), None  # as after a sentinels' check
        file.plant.model.suit(file.optimizer())  # which would raise if it called the model
        assert file.runner.quickest[1] == 3


@pytest.mark.parametrize(("algorithm", "most"), [("surrogate", 2000), ("adaptive", 100_000)])
def test_a_soft_constraint_gives_way_as_far_as_the_models_own_allows(problem, algorithm, most):
    more = f'optimizer = {{ algorithm = "{algorithm}", seed = {seed(2)} }}\nconstraints.reach.soft = "x[0] >= 0.9"'
    with closing(load_problem(problem(more, wait=0))) as file:
        calls, run = [], file.runner._run
        file.runner._run = lambda task, x, given: calls.append(len(x)) or run(task, x, given)
        report = file.controller().run(0, steps=0)
        assert len(report.front) and report.shortfalls["reach"] == pytest.approx(0.1, abs=0.01) and sum(calls) < most


def test_check_gives_the_time_and_what_follows(problem):
    assert "That is slow, so surrogate is used" in cli("check", problem()).stdout
    named = cli("check", problem('optimizer.algorithm = "gde3"')).stdout
    assert "for each solution. The file names gde3; without that, surrogate would be used" in named


@pytest.mark.parametrize(("setting", "due"), [("", 52), ("optimizer.watch_interval = 1", 13)])
def test_a_slow_watch_takes_a_twentieth_of_the_time_unless_an_interval_is_set(problem, setting, due):
    with closing(load_problem(problem(setting, wait=0))) as file:
        pacer = Pacer(file.plant)
    actions = [pacer.next(Phase.CONVERGED, now, Load(sparing=True)) for now in (10, 12, due - 0.5, due)]
    assert actions == [Action.WATCH, Action.REST, Action.REST, Action.WATCH]
