"""`surrogate` where evaluations are scarce. Name parts to run only those: tracking, variables, optuna."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from itertools import product

import moocore
import numpy as np
import rough_problems
from tracking import NO_FRONT, SUITES, times

from streamdmo import Optimizer, Problem
from streamdmo.indicators import igd
from streamdmo.suites import BENCHMARKS

START, BUDGET, CHANGES, SEED = 300, 100, 10, 21
CONTESTANTS = {  # the algorithm, its population, and whether it is told of changes
    "surrogate": ("surrogate", 100, True),
    "surrogate, not told": ("surrogate", 100, False),
    "adaptive, 100": ("adaptive", 100, True),
    "adaptive, 10": ("adaptive", 10, True),
    "dnsga2-a, 10": ("dnsga2-a", 10, True),
}


def case(name, variables=10):
    """A function of x and t, its bounds, and the true front for a t."""
    if name in BENCHMARKS:
        problem = BENCHMARKS[name].problem(variables)
        return lambda x, t: problem.evaluate(x, {"t": t}), problem.lower, problem.upper, BENCHMARKS[name].front
    function, true = rough_problems.PROBLEMS[name]
    return function, rough_problems.LOWER, rough_problems.UPPER, lambda _: true


def follow(contestant, name, variables=10):
    """The mean IGD over an erratic walk, and the seconds of work for each evaluation."""
    (algorithm, population, told), (function, lower, upper, truth) = CONTESTANTS[contestant], case(name, variables)
    now, scores, started = {"t": 0.0}, [], time.process_time()
    problem = Problem(lambda x, _: function(x, now["t"]), lower, upper, truth(0.0).shape[1], now if told else {})
    optimizer = Optimizer(problem, algorithm, population, SEED)
    for change, now["t"] in enumerate([0.0, *times("erratic", SEED)[:CHANGES]]):
        if told:
            optimizer.update(now)
        while optimizer.evaluations < START + change * BUDGET:
            optimizer.step()
        scores.append(igd(optimizer.front.f, truth(now["t"])) if len(optimizer.front) else NO_FRONT)
    return np.mean(scores[1:]), (time.process_time() - started) / optimizer.evaluations


def geometric_means(pool, contestant, names, variables=10):
    results = pool.map(follow, *zip(*product([contestant], names, [variables]), strict=True))
    return np.exp(np.log(list(results)).mean(axis=0))


def tracking(pool):
    for contestant in CONTESTANTS:
        cells = (f"{suite} {geometric_means(pool, contestant, names)[0]:.3f}" for suite, names in SUITES.items())
        print(f"{contestant:22}", *cells, flush=True)


def variables(pool):
    for count in (10, 30, 100, 200):
        means = {
            each: geometric_means(pool, each, ("DF1", "DF3", "DF5", "DF13"), count)
            for each in CONTESTANTS
            if "told" not in each
        }
        ours, seconds = means.pop("surrogate")
        lead = min(score for score, _ in means.values()) / ours
        print(f"{count} variables: {lead:.1f}x closer than the best other, for {1000 * seconds:.1f} ms an evaluation")


def from_nothing(contestant, name, seed):
    """The IGD after 100 evaluations of a problem that stands still, and the seconds of work."""
    (function, lower, upper, truth), started = case(name), time.process_time()
    true = truth(0.3)
    if contestant == "surrogate":
        optimizer = Optimizer(
            Problem(lambda x, _: function(x, 0.3), lower, upper, true.shape[1]), contestant, seed=seed
        )
        while optimizer.evaluations <= BUDGET - 10:
            optimizer.step()
        return igd(optimizer.front.f, true), time.process_time() - started
    import optuna
    import torch

    def objective(trial):
        x = [trial.suggest_float(f"x{k}", *bounds) for k, bounds in enumerate(zip(lower, upper, strict=True))]
        return function(np.array([x]), 0.3)[0].tolist()

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler, started = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True), time.process_time()
    study = optuna.create_study(directions=["minimize"] * true.shape[1], sampler=sampler)
    study.optimize(objective, n_trials=BUDGET)
    f = moocore.filter_dominated(np.array([trial.values for trial in study.trials]))
    return igd(f, true), time.process_time() - started


def optuna(pool):
    if not (find_spec("optuna") and find_spec("torch")):
        print("install optuna and torch to set its Gaussian-process sampler beside this")
        return
    for name, contestant in product(("DF1", "DF5", "rotated", "kinked"), ("surrogate", "optuna")):
        score, seconds = np.mean(list(pool.map(from_nothing, [contestant] * 2, [name] * 2, (SEED, SEED + 1))), axis=0)
        print(f"{name:10}{contestant:10} IGD {score:.3f} after {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as workers:
        for part in (tracking, variables, optuna):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(workers)
