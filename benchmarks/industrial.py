"""Made-up industrial problems in the library, from nothing; and one plan of each by HiGHS alone, where it is linear."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from exact import hypervolume_ratio
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo.solver.reduction.lowering import Lowering
from streamdmo.solver.reduction.program import Program

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import industries

SECONDS, GOOD = 20, 0.98
PROBLEMS = {
    "Power flow, 120 buses": industries.power_flow(120, 1),
    "Unit commitment, 50 units for 24 hours": industries.commitment(50, 1),
    "Knapsack, 300 items": industries.knapsack(300, 1),
    "Crew pairing, 40 flights": industries.crews(40, 1),
    "One machine, 20 jobs": industries.machine(20, 1),
}


def fronts(optimizer):
    started, found = time.perf_counter(), []
    while (spent := time.perf_counter() - started) < SECONDS:
        if optimizer.evaluations and len(optimizer.front):
            found.append((spent, optimizer.front.f, optimizer.gap))
        optimizer.step()
    return found


def one_plan(problem, front):
    """For equal weights on the front's ranges, to within 0.1% of them: its time, and by how much it leads the front."""
    lowered = Lowering(problem.formulas, simplify=True)(problem, problem.parameters)
    program, weights = Program(lowered, problem.lower, problem.upper, problem.integer), 0.5 / np.ptp(front, axis=0)
    if program.curves:
        return "not linear"
    lp, least = program.lp, (front @ weights).min()
    cost, offset = program.goals.pulled_back(weights, len(lp.cost)), weights @ program.goals.constant
    matrix = coo_array((lp.rows.values, (lp.rows.rows, lp.rows.columns)), (len(lp.low), len(cost)))
    options, started = {"time_limit": SECONDS, "mip_rel_gap": 1e-3 / abs(least - offset)}, time.perf_counter()
    rows, bounds = LinearConstraint(matrix, lp.low, lp.high), Bounds(lp.lower, lp.upper)
    best = milp(cost, constraints=rows, integrality=program.integer, bounds=bounds, options=options)
    return f"{time.perf_counter() - started:.2f} s, leading by {least - best.fun - offset:.3f}"


def main():
    for name, text in PROBLEMS.items():
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "problem.toml")).write_text("optimizer.seed = 1\n" + text)
            optimizer = load_problem(path).optimizer()
        found = fronts(optimizer)
        (first, *_), (_, last, gap) = found[0], found[-1]
        good = next(spent for spent, f, _ in found if hypervolume_ratio(f, last) >= GOOD)
        size, alone = len(optimizer.problem.lower), one_plan(optimizer.problem, last)
        print(f"{name}: {size} variables, a plan after {first:.2f} s, {GOOD:.0%} after {good:.2f} s")
        print(f"  {len(last)} rows, gap {gap and round(gap, 3)}; one plan: {alone}", flush=True)


if __name__ == "__main__":
    main()
