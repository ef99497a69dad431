"""How closely each algorithm follows a moving front at an equal budget, and what each part of `adaptive` adds."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import rough_problems
from streamdmo.adapters.bench.runs import follow

from streamdmo import Problem
from streamdmo.algorithms import ALGORITHMS
from streamdmo.algorithms.adaptive.tracker import Tracker
from streamdmo.indicators import igd
from streamdmo.suites import BENCHMARKS

CHANGES, FREQUENCY, POPULATION, SEEDS = 30, 12, 100, (21, 22, 23)
NO_FRONT = 2.0  # the IGD of an environment that ends without a feasible solution
ABLATIONS = {
    "without memory": ["memory"],
    "without maturation": ["quasi-newton", "stencil"],
    "without stencils": ["stencil"],
    "without hypermutation rounds": ["hypermutation"],
    "with none of these": ["memory", "quasi-newton", "stencil", "hypermutation"],
}
ALGORITHMS.update({name: lambda parts=parts: Tracker(parts).operators() for name, parts in ABLATIONS.items()})
CONTESTANTS = ["adaptive", *ABLATIONS, "immune-gde3", "digde", "moead-br", "dnsga2-a", "pymoo-dnsga2"]
SUITES = {"DF": [name for name in BENCHMARKS if name.startswith("DF")], "own": list(rough_problems.PROBLEMS)}


def times(schedule, seed):
    """Steady steps of 0.1, or a random walk that jumps one time in five."""
    if schedule == "steady":
        return [k / 10 for k in range(1, CHANGES + 1)]
    rng, walk = np.random.default_rng(seed), [0.0]
    while len(walk) <= CHANGES:
        walk.append(3 * rng.random() if rng.random() < 0.2 else abs(rng.normal(walk[-1], 0.1)))
    return walk[1:]


def mean_igd(algorithm, name, schedule, seed):
    schedule = times(schedule, seed)
    if name in BENCHMARKS:
        problem, truths = BENCHMARKS[name].problem(), map(BENCHMARKS[name].front, schedule)
    else:
        function, true = rough_problems.PROBLEMS[name]
        problem = Problem(
            lambda x, given: function(x, given["t"]), rough_problems.LOWER, rough_problems.UPPER, true.shape[1]
        )
        truths = [true] * CHANGES
    fronts = follow(problem, algorithm, schedule, FREQUENCY, POPULATION, seed)
    return np.mean([igd(f, true) if len(f) else NO_FRONT for f, true in zip(fronts, truths, strict=True)])


def main():
    columns = list(product(SUITES, ("steady", "erratic")))
    print(f"{'mean IGD, geometric mean over problems':40}" + "".join(f"{' '.join(column):>13}" for column in columns))
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for algorithm in CONTESTANTS:
            print(f"{algorithm:40}", end="")
            for suite, schedule in columns[
                : 2 if algorithm.startswith("pymoo") else None
            ]:  # it is given no constraints
                runs = product([algorithm], SUITES[suite], [schedule], SEEDS)
                scores = np.reshape(list(pool.map(mean_igd, *zip(*runs, strict=True))), (-1, len(SEEDS)))
                print(f"{np.exp(np.log(scores.mean(axis=1)).mean()):13.4f}", end="")
            print(flush=True)


if __name__ == "__main__":
    main()
