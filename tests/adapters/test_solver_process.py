"""A nonlinear solve can be stopped, and cannot take the daemon down."""

import signal
import threading

import psutil
import pytest
from industries import power_flow
from rig import until
from streamdmo.adapters import solver_process

from streamdmo.solver.local import Task
from streamdmo.solver.uno import is_installed


@pytest.fixture
def process(tmp_path, monkeypatch):
    (tmp_path / "tasks.py").write_text(
        "import os, time\n"
        "def echo(value, _): print('noise', flush=True); return value\n"
        "def pid(*_): return os.getpid()\n"
        "def fail(*_): raise ValueError('no')\n"
        "def crash(*_): os.abort()\n"
        "def hang(path, _): path.touch(); time.sleep(600)\n"
        "def polite(path, is_stopped):\n"
        "    path.touch()\n"
        "    while not is_stopped(): time.sleep(0.001)\n"
        "    return 'stopped'\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    yield (made := solver_process.SolverProcess())
    made.close()


@pytest.mark.parametrize(
    ("name", "outcome"),
    [
        ("fail", "ValueError: no"),
        ("crash", "the solver's process died"),
        ("hang", "a solve did not end"),
        ("polite", "stopped"),
    ],
)
def test_the_next_task_works_whatever_became_of_the_last(process, tmp_path, monkeypatch, name, outcome):
    tasks = __import__("tasks")
    monkeypatch.setattr(solver_process, "GRACE", 60 if name == "polite" else 0.1)
    task = Task(getattr(tasks, name), begun := tmp_path / "begun")
    (thread := threading.Thread(target=process.run, args=[task])).start()
    until(lambda: begun.exists() or not thread.is_alive())
    task.stop()
    thread.join()
    assert (task.fault or task.result) == outcome
    process.run(task := Task(tasks.echo, 7))
    assert task.result == 7


@pytest.mark.skipif(not is_installed(), reason="unopy has no wheel here")
def test_the_daemon_outlives_its_solver_and_takes_it_along_when_killed(serve, write, mosquitto):
    daemon, client = serve(write(power_flow(9, 1) + "\n[optimizer]\npopulation = 10", "grid.toml"), mosquitto)

    def solver():
        children = psutil.Process(daemon.process.pid).children()
        return next(each for each in children if "solver_process" in " ".join(each.cmdline()))

    client.wait("pareto", state="converged")
    (first := solver()).kill()
    until(lambda: first.status() == psutil.STATUS_ZOMBIE)
    client.send({"id": "more", "parameters": {"load": 1.05}})
    assert len(client.wait("pareto", event_id="more", state="converged")["f"]) > 5
    second = solver()
    daemon.stop(signal.SIGKILL)
    until(lambda: not second.is_running() or second.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.parametrize("is_seen_to_stop", [True, False])
def test_a_process_that_has_been_stopped_is_replaced_even_if_its_pipe_is_full(process, monkeypatch, is_seen_to_stop):
    tasks = __import__("tasks")
    process.run(task := Task(tasks.pid, None))
    (child := psutil.Process(task.result)).suspend()
    until(lambda: child.status() == psutil.STATUS_STOPPED)
    with monkeypatch.context() as patched:
        if not is_seen_to_stop:
            patched.setattr(solver_process, "_is_suspended", lambda _: False), patched.setattr(process, "_longest", 0.3)
        process.run(task := Task(tasks.echo, large := bytes(10_000_000)))
    assert task.result == large if is_seen_to_stop else task.fault == "a solve did not end"
    process.run(task := Task(tasks.echo, 7))
    assert task.result == 7 and not child.is_running()
