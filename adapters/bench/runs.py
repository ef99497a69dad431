"""Runs algorithms through a changing problem at an equal budget. They are told nothing, and every evaluation counts."""

from collections.abc import Callable, Sequence
from itertools import permutations
from typing import Any, TypedDict

import moocore
import numpy as np

from streamdmo import Optimizer, Problem
from streamdmo.arrays import Matrix, Parameters
from streamdmo.indicators import mean_coverage, mean_scores, scores
from streamdmo.suites import BENCHMARKS

from .study import OUTSIDE_RIVAL, Protocol, Trial

WARM_UP = 50  # generations' worth, in the first environment, which is not scored


class Outcome(TypedDict):
    means: dict[str, dict[str, float]]  # by algorithm and indicator
    igd: dict[str, list[float]]  # by algorithm and environment
    coverage: dict[str, dict[str, float]]  # of the second algorithm by the first
    fronts: dict[str, list[list[list[float]]]]  # for seed 1, in the environments that `shown` gives


def shown(changes: int) -> list[int]:
    return sorted({max(1, changes * share // 6) for share in (1, 2, 5)})


def follow(
    problem: Problem, algorithm: str, times: Sequence[float], frequency: int, size: int, seed: int
) -> list[Matrix]:
    """The front as each environment ends. What a step spends past the budget is taken from the next."""
    now, spent = {"t": 0.0}, 0

    def evaluate(x: Matrix, _: Parameters) -> Any:
        nonlocal spent
        spent += len(x)
        return problem.evaluate(x, now)

    hidden = Problem(evaluate, problem.lower, problem.upper, problem.objectives)
    step, solutions = _pymoo(hidden, size, seed) if algorithm == OUTSIDE_RIVAL else _ours(hidden, algorithm, size, seed)
    fronts = []
    for environment, t in enumerate((0.0, *times)):
        now["t"] = t
        while spent < (WARM_UP + environment * frequency) * size:
            step()
        result = problem.evaluate(np.array(solutions()), now)
        f = result[0] if isinstance(result, tuple) else result
        fronts.append(moocore.filter_dominated(f) if len(f) else f)
    return fronts[1:]


def run_trial(protocol: Protocol, trial: Trial) -> Outcome:
    benchmark, (severity, frequency) = BENCHMARKS[trial.problem], trial.setting
    problem, times = benchmark.problem(protocol.variables), [k / severity for k in range(1, protocol.changes + 1)]
    fronts = {
        name: follow(problem, name, times, frequency, protocol.population, trial.seed) for name in protocol.algorithms
    }
    scored = {
        name: [scores(f, benchmark.front(t)) for f, t in zip(each, times, strict=True)] for name, each in fronts.items()
    }
    coverage: dict[str, dict[str, float]] = {name: {} for name in fronts}
    for one, other in permutations(fronts, 2):
        coverage[one][other] = mean_coverage(fronts[one], fronts[other])
    kept = shown(protocol.changes) if trial.seed == 1 else []
    return Outcome(
        means={name: mean_scores(each) for name, each in scored.items()},
        igd={name: [round(score["igd"], 6) for score in each] for name, each in scored.items()},
        coverage=coverage,
        fronts={name: [each[k - 1].round(4).tolist() for k in kept] for name, each in fronts.items()},
    )


Tracker = tuple[Callable[[], object], Callable[[], Matrix]]  # takes a step; gives the solutions


def _ours(problem: Problem, algorithm: str, size: int, seed: int) -> Tracker:
    optimizer = Optimizer(problem, algorithm, size, seed)
    return optimizer.step, lambda: optimizer.front.x


def _pymoo(problem: Problem, size: int, seed: int) -> Tracker:
    from pymoo.algorithms.moo.dnsga2 import DNSGA2
    from pymoo.core.problem import Problem as PymooProblem

    class Wrapped(PymooProblem):  # type: ignore[misc]
        def _evaluate(self, x: Matrix, out: dict[str, Any]) -> None:
            out["F"] = problem.evaluate(x, {})

    wrapped = Wrapped(n_var=len(problem.lower), n_obj=len(problem.objectives), xl=problem.lower, xu=problem.upper)
    rival = DNSGA2(pop_size=size, version="A").setup(wrapped, termination=("n_gen", 10**9), seed=seed)
    return rival.next, lambda: rival.pop.get("X")
