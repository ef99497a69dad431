"""Python models that misbehave, and the executors that they run on."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil
import pytest
from rig import EXAMPLES, until
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import ModelError
from streamdmo.control.inputs import Superseded

MODEL = """
import os, pathlib, sys, time

def f(x, given):
    mode, here = given["mode"], pathlib.Path(__file__).parent
    if mode == 1: raise KeyError("valve")
    if mode == 2: return [1.0, 2.0, 3.0]
    if mode == 3: time.sleep(600)
    if mode == 4: sys.exit(3)
    if mode == 5: os._exit(1)
    while mode == 6: pass
    if mode == 7:
        with (here / "calls").open("a") as calls: print(os.getpid(), file=calls)
        time.sleep(0.01)
    offset = float((here / "offset").read_text()) if given["hidden"] else 0.0
    return [x[0] + offset + mode, (1 - x[0]) ** 2 + (x[1] - 0.3) ** 2 + offset]
"""
FAULTS = {
    1: "KeyError: 'valve' (model.py, line 6)",
    2: "shape",
    3: "timeout of",
    4: "SystemExit",
    5: "killed its worker",
    6: "timeout",
}
POOL = 'executor = "processes"\nworkers = 2'


@pytest.fixture
def problem(write):
    def make(model="", hidden=0, population=20):
        write(MODEL, "model.py")
        return write(
            f"variables.x = {{ size = 2, lower = 0, upper = 1 }}\nconstants.hidden = {hidden}\n"
            "parameters.mode.initial = 0\n"
            f"optimizer = {{ population = {population}, seed = {seed(1)}, watch_interval = 0.05 }}\n"
            f'[model]\npython = "model.py:f"\nvectorized = false\n{model}',
            "plant.toml",
        )

    return make


def assert_true(front, offsets=(0,)):
    x, f = np.array(front["x"]), np.array(front["f"])
    errors = f - np.column_stack([x[:, 0] + front["parameters"]["mode"], (1 - x[:, 0]) ** 2 + (x[:, 1] - 0.3) ** 2])
    assert any(np.allclose(errors, offset) for offset in offsets)


@pytest.mark.parametrize(("executor", "modes"), [("", (1, 2, 3, 4, 6)), (POOL, (1, 3, 5))], ids=["inline", "processes"])
def test_a_failing_model_is_reported_and_the_next_good_event_brings_it_back(serve, mosquitto, problem, executor, modes):
    daemon, client = serve(problem(f"timeout = 4\n{executor}"), mosquitto)
    for mode in modes:
        client.send({"id": f"bad {mode}", "parameters": {"mode": mode}})
        client.wait("pareto", event_id=f"bad {mode}", state="failing", x=[])
        client.wait("decision", event_id=f"bad {mode}", state="failing", variables={})
        reason = client.wait("status", state="failing")["reason"]
        assert FAULTS[mode] in reason and f"mode = {mode}" in reason
        assert daemon.get("/readyz")[0] == 503 and "failing" in daemon.get("/readyz")[1]
        client.send({"id": f"good {mode}", "parameters": {"mode": 0}})
        assert_true(client.wait("pareto", event_id=f"good {mode}"))
        client.wait("status", lambda status: status["state"] != "failing")
    children = psutil.Process(daemon.process.pid).children()
    client.send({"parameters": {"mode": 3}})
    assert daemon.stop(signal.SIGKILL if executor else signal.SIGTERM) == (-9 if executor else 0)
    until(lambda: not any(child.is_running() and child.status() != "zombie" for child in children), "workers to end")


@pytest.mark.parametrize("executor", ["", POOL], ids=["inline", "processes"])
def test_silent_changes_never_leave_a_front_that_mixes_environments(serve, mosquitto, problem, write, executor):
    offset = write("0", "offset")
    _, client = serve(problem(executor, hidden=1), mosquitto)
    for value in range(1, 25):
        write(str(value), "next").replace(offset)
        client.wait("pareto", lambda front, value=value: front["f"] and front["f"][0][0] >= value)
    for front in client.all("pareto"):
        assert_true(front, range(25))


def test_a_change_cancels_the_chunks_that_have_not_begun(problem, tmp_path):
    with closing(load_problem(problem("chunk = 2"))) as file:
        calls = tmp_path / "calls"
        file.runner.superseded = calls.exists
        with pytest.raises(Superseded):
            file.runner(np.zeros((1000, 2)), {"mode": 7, "hidden": 0})
        file.runner.superseded = bool
        assert file.runner(np.ones((3, 2)), {"mode": 0, "hidden": 0})[0][:, 0].tolist() == [1, 1, 1]
        assert len(calls.read_text().split()) < 1000


def test_the_same_seed_gives_the_same_fronts_on_every_executor_even_if_a_dask_worker_is_killed(problem, dask, tmp_path):
    address, cluster = dask(processes=2)

    def fronts(executor, disturb=lambda: None):
        with closing(load_problem(problem(executor))) as file:
            optimizer, seen = file.optimizer(file.definition, file.initial), []
            for step in range(10):
                if step == 7:
                    optimizer.update({"mode": 7})
                    file.runner.superseded = disturb
                optimizer.step()
                seen.append(optimizer.front.f.tolist())
        return seen

    def kill_a_busy_worker():
        calls = (tmp_path / "calls").read_text().split() if (tmp_path / "calls").exists() else []
        if len(calls) > 12 and not killed:
            killed.append(int(calls[-1]))
            assert killed[0] in workers
            os.kill(killed[0], signal.SIGKILL)

    expected, killed, workers = fronts(""), [], set(cluster.run(os.getpid).values())
    assert fronts(POOL) == expected
    (tmp_path / "calls").unlink()
    assert fronts(f'executor = "dask"\nscheduler = "{address}"', kill_a_busy_worker) == expected
    assert killed


def test_the_daemon_runs_on_dask_and_reports_faults_from_it(serve, mosquitto, problem, dask):
    address, _ = dask(processes=1, threads=2)
    daemon, client = serve(problem(f'executor = "dask"\nscheduler = "{address}"'), mosquitto)
    for mode in (7, 1, 0):
        client.send({"id": mode, "parameters": {"mode": mode}})
        assert (client.wait("pareto", event_id=mode)["state"] == "failing") == (mode == 1)
    for front in client.all("pareto"):
        if front["x"]:
            assert_true(front)
    assert "KeyError: 'valve'" in daemon.log and daemon.stop() == 0 and "Traceback" not in daemon.log


def test_a_model_that_keeps_hanging_inline_leaves_few_threads_behind(problem):
    with closing(load_problem(problem('timeout = 0.02\nobjectives = ["a", "b"]'))) as file:
        before = psutil.Process().num_threads()
        for _ in range(10):
            with pytest.raises(ModelError, match="timeout"):
                file.runner(np.zeros((1, 2)), {"mode": 3, "hidden": 0})
        assert psutil.Process().num_threads() <= before + 3


def test_the_reactor_example_gives_a_trade_off():
    with closing(load_problem(EXAMPLES / "reactor.toml")) as file:
        f, g, _ = file.definition.evaluate(np.array([[300.0] * 6, [330] * 6, [398] * 6]), file.initial)
    assert f[0, 0] > f[1, 0] and f[0, 1] < f[1, 1] and (g[:, 0] > 0).tolist() == [False, False, True]


PRICED = """
import time
import numpy as np
from pymoo.core.problem import Problem

def f(x, given):
    global price
    price, given["price"] = given["price"], None
    time.sleep(0.002)
    return x * [1, -1] * price

class Priced(Problem):
    def __init__(self):
        super().__init__(n_var=1, n_obj=2, xl=0, xu=1)

    def _evaluate(self, x, out, *_, **__):
        time.sleep(0.002)
        out["F"] = x * [1, -1] * self.price

instance = Priced()
"""


@pytest.mark.parametrize("model", ["m.py:f", "m.py:Priced", "m.py:instance", "priced:f", "imports.py:instance"])
def test_overlapping_calls_on_one_worker_never_see_each_others_parameters(write, dask, own, model):
    address, _ = dask(processes=1, threads=4)
    write(PRICED, "m.py"), write(PRICED, "priced.py"), write("from priced import instance", "imports.py")
    text = "variables.x = { lower = 0, upper = 1 }\nparameters.price.initial = 1\n[model]\nobjectives = ['a', 'b']\n"
    text += f"python = '{model}'\nexecutor = 'dask'\nscheduler = '{address}'\nchunk = 1"
    files = [own(closing(load_problem(write(text, name)))) for name in ("one.toml", "other.toml", "one.toml")]

    def prices_seen(file, price):
        return {*np.concatenate([file.runner(np.ones((3, 1)), {"price": price})[0][:, 0] for _ in range(8)])}

    with ThreadPoolExecutor(3) as daemons:
        assert list(daemons.map(prices_seen, files, (2.0, 3.0, 4.0))) == [{2}, {3}, {4}]


@pytest.mark.parametrize("line", ["a, b = x", "a = b = float(x[0])", "a = b = 1 if x[0] > 0.5 else 0"])
def test_a_model_for_one_solution_is_told_of_vectorized(write, line):
    write(f"def f(x, given):\n    {line}\n    return a, b", "model.py")
    path = write('variables.x = { size = 2, lower = 0, upper = 1 }\nmodel.python = "model.py:f"')
    with pytest.raises((UserError, ModelError), match=r"line 2.*vectorized = false"):
        load_problem(path).optimizer().step()
