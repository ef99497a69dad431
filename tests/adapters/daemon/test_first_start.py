"""Until compiling them pays, the kernels run as plain Python."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from rig import STREAMDMO, until

from streamdmo.algorithms import ALGORITHMS
from streamdmo.names import ALGORITHM_NAMES

BOTH_WAYS = """
import json, sys, warnings
import numpy as np
from streamdmo import Linear, Problem, kernels

warnings.simplefilter("error", RuntimeWarning)
kernels.postpone()
from streamdmo import Optimizer
from streamdmo.algorithms import ALGORITHMS

def model(x, given):
    f = ((x[:, None] - given["t"] * np.eye(4)[: int(given["objectives"])]) ** 2).sum(axis=2)
    return np.where(x[:, :1] > 1.9, np.nan, f), 0.1 - x[:, 0] * x[:, 1]

def started():
    rows = Linear([[1, 1, 1, 1], [1, 0, -1, 0]], [1, -1], [4, 1])
    for algorithm in ALGORITHMS:
        for objectives, more in ((2, {}), (3, {"linear": rows, "integer": [0, 0, 0, 1]})):
            problem = Problem(model, [0] * 4, [2] * 4, objectives, {"t": 1, "objectives": objectives}, **more)
            optimizer = Optimizer(problem, algorithm, 8, seed=1)
            optimizer.step()
            yield optimizer

def go_on(optimizer, t, steps):
    optimizer.update({"t": t})
    for _ in range(steps if optimizer.algorithm == "adaptive" else 2):
        optimizer.step()
    assert np.array_equal(optimizer.front.f, model(optimizer.front.x, optimizer.parameters)[0])

assert "numba" not in sys.modules
optimizers = list(started())
plain = [each.front.f.tolist() for each in optimizers]
for each in optimizers:
    go_on(each, 0.5, 30)
assert "numba" not in sys.modules and kernels.compile_postponed() and "numba" in sys.modules
for each in optimizers:
    go_on(each, 0.5, 10)  # in the middle of whatever it was doing
print(json.dumps([plain, [each.front.f.tolist() for each in started()]]))
"""


def test_plain_kernels_give_the_same_first_fronts_and_a_search_outlasts_the_change_over():
    result = subprocess.run([sys.executable, "-c", BOTH_WAYS], capture_output=True, text=True)
    assert not result.returncode, result.stderr
    for plain, compiled in zip(*json.loads(result.stdout), strict=True):
        np.testing.assert_allclose(plain, compiled, rtol=1e-9)


def test_the_first_start_answers_while_it_compiles_and_leaves_no_child(serve, mosquitto, tmp_path):
    daemon, client = serve(broker=mosquitto, env={"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}, afresh=True)
    assert client.wait("pareto")["f"]
    assert "compiling the kernels" in daemon.log and "the kernels are compiled" not in daemon.log
    assert "starting: working on the first front" in daemon.log
    [child] = psutil.Process(daemon.process.pid).children()
    daemon.stop()
    until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, "the child's end", 10)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_to_the_whole_group_does_not_bring_the_compiler_into_the_daemon(serve, mosquitto, tmp_path, how):
    daemon, client = serve(broker=mosquitto, env={"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}, afresh=True)
    assert client.wait("pareto")["f"]
    parent = psutil.Process(daemon.process.pid)
    [first] = parent.children()
    first.send_signal(how)
    until(lambda: {*parent.children()} - {first}, "another child")
    [second] = parent.children()
    assert "the kernels are compiled" not in daemon.log and daemon.stop() == 0
    until(lambda: not second.is_running() or second.status() == psutil.STATUS_ZOMBIE, "the child's end", 10)


def test_the_names_that_need_no_kernels_are_those_of_the_table():
    assert tuple(ALGORITHMS) == ALGORITHM_NAMES


def test_a_short_first_replay_compiles_nothing(write, tmp_path):
    problem = write("""variables.x = { lower = 0, upper = 8 }
        parameters.need.initial = 6
        objectives.cost = "x"
        constraints.met = "x >= need" """)
    command = STREAMDMO, "replay", problem, write("need\n5\n7\n", "feed.csv")
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    rows = subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout.splitlines()
    assert rows[-1].endswith(",7.0,7.0") and not list(tmp_path.rglob("*.nbc"))


FIRST_CALLS = """
import sys
from pathlib import Path
import numpy as np
from streamdmo import Optimizer, Problem, kernels
from streamdmo.kernels.geometry import distances

def compiled():
    return [path.name.rpartition("_")[0] for path in Path(sys.argv[1]).rglob("*.nbi")]

problem = Problem(lambda x, _: np.column_stack([x[:, 0] ** 2, (x[:, 0] - 1) ** 2]), [-5], [5], 2)
optimizer = Optimizer(problem, population=12, seed=1)
for _ in range(5):
    optimizer.step()
assert len(optimizer.front) and not compiled()
points = np.arange(20.0).reshape(10, 2)
plain = distances(points, points)
kernels.PLAIN_WORK = 0
assert np.allclose(distances(points, points), plain) and compiled() == ["geometry.distances"], compiled()
try:
    distances(points.astype(int), points)  # which plain Python would take
except TypeError:
    pass
else:
    sys.exit("the compiled kernel is not the one that runs")
"""


def test_the_library_compiles_only_what_it_uses_and_only_once_that_pays(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    result = subprocess.run([sys.executable, "-c", FIRST_CALLS, tmp_path], env=env, capture_output=True, text=True)
    assert not result.returncode, result.stderr
