"""How much faster a slow model's search runs on workers, and how much sooner `surrogate` answers a change."""

import shutil
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

from distributed import LocalCluster
from streamdmo.adapters.examples.feeds import FOLDER
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo.indicators import box_share

WAIT, CHANGE = 0.25, {"feed": 1.3, "ambient": 288.0}
MODELS = f"""
import time
import reactor

def quick(x, given):
    reactor.STEPS = 200
    return reactor.simulate(x, given)

def waiting(x, given):
    time.sleep({WAIT})
    return quick(x, given)

def busy(x, given):
    end, reactor.STEPS = time.thread_time() + 0.02, 200
    while time.thread_time() < end:
        result = reactor.simulate(x, given)
    return result
"""


def rate(folder, model, executor, evaluations):
    """Evaluations a second over two environments, leaving out the start of the workers."""
    text = (FOLDER / "reactor.toml").read_text().replace("reactor.py:simulate", f"models.py:{model}")
    (folder / "problem.toml").write_text(text.replace('executor = "processes"', executor))
    with closing(load_problem(folder / "problem.toml")) as file:
        optimizer = file.optimizer(file.definition, file.initial, default_seed=1)
        optimizer.step()
        started, before = time.perf_counter(), optimizer.evaluations
        for half, feed in ((1, 1.0), (2, 1.1)):
            if half == 2:
                optimizer.update({"feed": feed})
            while optimizer.evaluations - before < half * evaluations / 2:
                optimizer.advance()
        return (optimizer.evaluations - before) / (time.perf_counter() - started)


def answer(folder, executor, algorithm):
    """Seconds from a change to the first front, and to 97% of the hypervolume; after 160 evaluations to start."""
    text = (FOLDER / "reactor.toml").read_text().replace("reactor.py:simulate", "models.py:waiting")
    (folder / "problem.toml").write_text(text.replace('executor = "processes"', executor) + algorithm)
    (folder / "quick.toml").write_text(text.replace(":waiting", ":quick").replace('executor = "processes"', ""))
    with closing(load_problem(folder / "quick.toml")) as file:
        optimizer = file.optimizer(file.definition, {**file.initial, **CHANGE}, default_seed=1)
        while optimizer.evaluations < 8000:
            optimizer.advance()
        best = optimizer.front.f
    with closing(load_problem(folder / "problem.toml")) as file:
        controller = file.controller(1)
        controller.update({}, time.monotonic())
        while controller.evaluations < 160:
            controller.step(time.monotonic())
        epoch, first = controller.report.epoch, None
        controller.update(CHANGE, started := time.monotonic())
        while True:
            report = controller.step(time.monotonic())
            if report.epoch > epoch:
                first = first or report.time - started
                if box_share(report.front.f, best) >= 0.97 * box_share(best, best):
                    return f"{'adaptive' if algorithm else 'surrogate'} {first:.1f} s and {report.time - started:.1f} s"


def answers(folder, executor):
    return "; ".join(answer(folder, executor, named) for named in ("", '[optimizer]\nalgorithm = "adaptive"'))


@contextmanager
def on_dask(processes):
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=processes, threads_per_worker=1, silence_logs=50, **addresses) as cluster:
        yield f'executor = "dask"\nscheduler = "{cluster.scheduler_address}"'


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(FOLDER / "reactor.py", folder)
        (folder / "models.py").write_text(MODELS)
        print("first front and 97% on 4 processes:", answers(folder, 'executor = "processes"\nworkers = 4'), flush=True)
        with on_dask(4) as where:
            print("and on Dask:", answers(folder, where), flush=True)
        inline, pool = (rate(folder, "busy", where, 800) for where in ("", 'executor = "processes"\nworkers = 2'))
        with on_dask(2) as where:
            cluster = rate(folder, "busy", where, 800)
        print(f"20 ms of CPU, 2 workers: {pool / inline:.2f}x inline on processes, {cluster / inline:.2f}x on Dask")
        ideal = 16 * rate(folder, "waiting", "", 20)
        pool = rate(folder, "waiting", 'executor = "processes"\nworkers = 16', 2000)
        with on_dask(16) as where:
            cluster = rate(folder, "waiting", where, 2000)
        print(
            f"{WAIT} s of waiting, 16 workers: {pool / ideal:.0%} efficient on processes, {cluster / ideal:.0%} on Dask"
        )


if __name__ == "__main__":
    main()
