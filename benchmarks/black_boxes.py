"""`adaptive` beside pymoo's NSGA-II and NSGA-III on public static problems, which it sees as black boxes.

`black_boxes.py [PREFIX ...]` runs the problems whose names start so, or all. The peers take most of the time, so
their fronts are kept in results/black_boxes; delete that to run them again.
"""

import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import groupby, product
from pathlib import Path

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

from streamdmo import Optimizer, Problem
from streamdmo.algorithms.convergence import Convergence
from streamdmo.indicators import box_share

POPULATION, BUDGETS, LONGEST = 100, (10_000, 50_000), 300_000
SEEDS, PEER_SEEDS = range(31, 36), (1, 2, 3)
KEPT = Path("results/black_boxes")
BEHIND, FAR_BEHIND = 0.02, 0.1
PROBLEMS = {  # name: its suite, and how pymoo makes it
    **{f"MW{k}": ("MW", partial(get_problem, f"mw{k}")) for k in range(1, 15)},
    **{f"DASCMOP{k}": ("DASCMOP", partial(get_problem, f"dascmop{k}", 8)) for k in range(1, 10)},
    **{f"CTP{k}": ("CTP", partial(get_problem, f"ctp{k}")) for k in range(1, 9)},
    **{
        name.upper(): ("C-DTLZ", partial(get_problem, name, n_var=variables, n_obj=3))
        for name, variables in {"c1dtlz1": 7, "c1dtlz3": 12, "c2dtlz2": 12, "c3dtlz1": 7, "c3dtlz4": 7}.items()
    },
    **{f"WFG{k}": ("WFG", partial(get_problem, f"wfg{k}", n_var=24, n_obj=2)) for k in range(1, 10)},
    **{f"WFG{k}-3": ("WFG", partial(get_problem, f"wfg{k}", n_var=12, n_obj=3)) for k in range(1, 10)},
    **{
        f"DTLZ{k}-{m}": ("DTLZ", partial(get_problem, f"dtlz{k}", n_var=m + {1: 4, 7: 19}.get(k, 9), n_obj=m))
        for k, m in [*product(range(1, 8), [3]), *product([1, 2], [5, 8])]
    },
    "ZDT4": ("ZDT", partial(get_problem, "zdt4")),
}


@cache
def source(name):
    return PROBLEMS[name][1]()


def black_box(problem):
    def evaluate(x, _):
        out = {}
        problem._evaluate(x, out)
        return tuple(np.column_stack(part) if isinstance(part, list) else part for part in (out["F"], out.get("G")))

    return Problem(evaluate, problem.xl, problem.xu, problem.n_obj)


def ours(name, seed, longest=LONGEST):
    """The fronts at each budget and at rest. As in the daemon, a search that has come to rest does no more."""
    optimizer = Optimizer(black_box(source(name)), population=POPULATION, seed=seed)
    convergence, fronts = Convergence(source(name).n_var), []
    for budget in np.minimum((*BUDGETS, longest), longest):
        within = optimizer.front.f
        while optimizer.evaluations <= budget and not convergence.reached:
            within = optimizer.front.f  # the step that passes the budget does not count
            optimizer.advance()
            convergence.follow(optimizer)
        fronts.append(optimizer.front.f if optimizer.evaluations <= budget else within)
    return fronts, optimizer.evaluations if convergence.reached else None


def peer(name, seed, kind):
    """The fronts at each budget."""
    problem, fronts = source(name), []
    if kind == "NSGA-II":
        algorithm = NSGA2(POPULATION)
    else:
        algorithm = NSGA3(get_reference_directions("energy", problem.n_obj, POPULATION, seed=1))
    algorithm.setup(problem, termination=("n_eval", BUDGETS[-1]), seed=seed)
    for budget in BUDGETS:
        while algorithm.evaluator.n_eval < budget and algorithm.has_next():
            algorithm.next()
        f, violation = algorithm.pop.get("F", "CV")
        fronts.append(f[violation[:, 0] <= 0])
    return fronts


def peers_of(name):
    return ("NSGA-II", "NSGA-III")[: 1 + (source(name).n_obj > 2)]


def peers_runs(name):
    if not (path := KEPT / f"{name}.pickle").exists():
        runs = [[peer(name, seed, kind) for seed in PEER_SEEDS] for kind in peers_of(name)]
        KEPT.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(runs))
    return pickle.loads(path.read_bytes())


def best_known(fronts):
    """Of all runs together. Points far out along an axis, which nothing quite dominates, would stretch the box."""
    pooled = moocore.filter_dominated(np.vstack(fronts))
    for _ in range(3):
        scaled = pooled / np.maximum(np.ptp(pooled, axis=0), 1e-300)
        pooled = pooled[moocore.is_nondominated(scaled + 0.003 * scaled.sum(axis=1, keepdims=True))]
    return pooled


def compare(name):
    """Our median share and the better peer's, at each budget; how many of our runs end far behind, and their cost."""
    (own, spent), others = zip(*(ours(name, seed) for seed in SEEDS), strict=True), peers_runs(name)
    best = best_known([run[-1] for runs in (own, *others) for run in runs])
    own, *others = (np.array([[box_share(f, best) for f in run] for run in runs]) for runs in (own, *others))
    whole = box_share(best, best)
    own, rival = own / whole, np.max([np.median(each, axis=0) for each in others], axis=0) / whole
    return np.median(own[:, :-1], axis=0), rival, np.count_nonzero(own[:, -1] < rival[-1] - FAR_BEHIND), spent


def main():
    names = [name for name in PROBLEMS if name.startswith(tuple(sys.argv[1:]) or "")]
    results, rests = {}, []
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for name, (own, rival, far, spent) in zip(names, pool.map(compare, names), strict=True):
            results[name] = own, rival, far
            rests += [each or np.inf for each in spent]
            print(
                f"{name:10}", *(f"{a:.3f} against {b:.3f}  " for a, b in zip(own, rival, strict=True)), far, flush=True
            )
    print(f"\nmean share, the peer's, ahead and behind by {BEHIND} at {BUDGETS}; runs that end {FAR_BEHIND} behind")
    suites = [(suite, list(members)) for suite, members in groupby(names, lambda name: PROBLEMS[name][0])]
    for suite, members in [*suites, ("All", names)]:
        own, rival, far = map(np.array, zip(*map(results.get, members), strict=True))
        columns = own.mean(axis=0), rival.mean(axis=0), (own > rival + BEHIND).sum(0), (own < rival - BEHIND).sum(0)
        cells = ("{:.3f} {:.3f} {:2} {:2}   ".format(*each) for each in zip(*columns, strict=True))
        print(f"{suite:26}{len(members):3}  ", *cells, f"{far.sum()} of {len(members) * len(SEEDS)}")
    print(
        f"median evaluations to rest: {np.median(rests):,.0f}; {np.isinf(rests).sum()} runs were stopped at {LONGEST:,}"
    )


if __name__ == "__main__":
    main()
