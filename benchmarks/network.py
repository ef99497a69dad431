"""How the time and the memory to load and solve a network from tables grow with its size."""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

from industries import network
from streamdmo.adapters.files.problem_file import load_problem

SIZES = 200, 2000


def solved(nodes):
    """Seconds to load, to the first decision and to a front that is proven within 1%."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in network(nodes, 1).items():
            Path(folder, name).write_text(text)
        started = time.perf_counter()
        controller = load_problem(Path(folder, "network.toml")).controller(1)
    times = [time.perf_counter() - started]
    controller.update({}, 0)
    for holds in (lambda report: report.decision, lambda report: report.gap is not None and report.gap < 0.01):
        while not holds(controller.step(time.perf_counter())):
            pass
        times.append(time.perf_counter() - started)
    return times


def measure(nodes):
    """In a process of its own, which first solves a tiny network so that only the growth counts."""
    solved(20)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return *solved(nodes), (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        small, large = pool.map(measure, SIZES, 1)
    names = "seconds to load", "to the decision", "to a proven front", "more MB"
    for name, one, other in zip(names, small, large, strict=True):
        print(f"{name}: {one:.3g} at {SIZES[0]} nodes, {other:.3g} at {SIZES[1]}: {other / one:.1f} times")
