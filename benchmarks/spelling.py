"""A home of parts, beside the same home written out by hand."""

import tempfile
import time
from itertools import chain
from pathlib import Path

import numpy as np
from exact import hypervolume_ratio
from plants import HOME_OF_PARTS, home, home_feed
from streamdmo.adapters.files.problem_file import load_problem

HOURS = range(30, 61)


def solves(path):
    """For each hour, the fronts on the way to a proof, with their times."""
    file, optimizer = load_problem(path), None
    for hour in HOURS:
        clock = {"hour": (hour + np.arange(96) / 4) % 24, "weekday": np.zeros(96)}
        given = home_feed(hour) | clock | {"car.delivered": 0}
        parameters = {name: np.array(given[name], float) for name in file.definition.parameter_shapes}
        started = time.perf_counter()
        optimizer = optimizer or file.optimizer(parameters=parameters, default_seed=1)
        optimizer.update(parameters)
        optimizer.convergence.restart()
        fronts = []
        for _ in chain([None], optimizer.converge()):
            f = optimizer.front.f
            fronts.append((time.perf_counter() - started, f))
        yield fronts


def milliseconds(fronts, best):
    good = next((at for at, f in fronts if len(f) and hypervolume_ratio(f, best) >= 0.99), np.inf)
    return 1000 * good, 1000 * fronts[-1][0]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder) / "home.toml").write_text(home())
        (of_parts := Path(folder) / "parts.toml").write_text(HOME_OF_PARTS)
        pairs = list(zip(solves(plain), solves(of_parts), strict=True))[1:]
    long, short = np.median([[milliseconds(each, pair[0][-1][1]) for each in pair] for pair in pairs], axis=0)
    for name, (good, proven) in {"written out": long, "parts": short}.items():
        print(f"{name}: 99% after {good:.0f} ms, proven after {proven:.0f} ms")
    print(f"parts take {short[0] / long[0]:.2f} and {short[1] / long[1]:.2f} times as long")
