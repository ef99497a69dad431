"""A front and its proof hold in any unit."""

import itertools

import moocore
import numpy as np
import pytest
from seeds import seed
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo.solver.highs import solve_mixed
from streamdmo.solver.reduction.forms import Form
from streamdmo.solver.reduction.program import Lp
from streamdmo.work import at_once, finished

UNITS = 10.0 ** np.array([-9, -6, -3, 0, 3, 6, 9])
PLANTS = """
optimizer = {{ population = 30, seed = {seed} }}
variables.p = {{ size = 4, lower = 0, upper = {upper}{least} }}
derived.q = "p / {unit}"
objectives.cost = "{money} * ({fuel} @ q + {fixed} + {sign} * abs(q[0] - q[1]))"
objectives.carbon = "{mass} * ({carbon} @ q)"
constraints.demand = "{row} * sum(q) {relation} {row} * {demand}"
constraints.line = "{row} * (q[0] + q[2]) <= {row} * {line}"
"""


@pytest.mark.parametrize("turn", range(24))
def test_the_front_and_the_gap_hold_against_brute_force_in_any_unit(turn, write):
    rng, is_switched, sign = np.random.default_rng(seed(turn)), turn % 2, -3 if turn % 3 == 2 else 3
    unit = rng.choice(UNITS, 4) if turn % 4 > 1 else np.full(4, rng.choice(UNITS[[0, 1, 5, 6, 6]]))
    (money, mass, row), upper, least = rng.choice(UNITS, 3), rng.integers(6, 11, 4), rng.integers(1, 4, 4)
    fuel, carbon, fixed = (
        np.sort(rng.choice(40, 4, False)) + 9,
        np.sort(rng.choice(9, 4, False))[::-1],
        rng.integers(0, 30, 4),
    )
    demand, line, relation = rng.integers(8, 16), rng.integers(6, 12), rng.choice(["==", ">="])
    given = {"upper": upper * unit, "unit": unit, "fuel": fuel, "carbon": carbon}
    text = PLANTS.format(
        **{name: value.tolist() for name, value in given.items()},
        money=money,
        mass=mass,
        row=row,
        demand=demand,
        line=line,
        relation=relation,
        least=f", least = {(least * unit).tolist()}" * is_switched,
        fixed=f"{fixed.tolist()} @ (p > 0)" if is_switched else 0,
        sign=sign,
        seed=seed(turn),
    )
    q = np.array(list(itertools.product(*(range(most + 1) for most in upper))), float)
    is_met = q.sum(axis=1) == demand if relation == "==" else q.sum(axis=1) >= demand
    q = q[is_met & (q[:, 0] + q[:, 2] <= line) & ((q == 0) | (q >= least * is_switched)).all(axis=1)]
    cost = q @ fuel + is_switched * (q > 0) @ fixed + sign * np.abs(q[:, 0] - q[:, 1])
    known = moocore.filter_dominated(np.column_stack((cost, q @ carbon)))

    optimizer = load_problem(write(text)).optimizer()
    optimizer.step()
    while optimizer.findings.busy:
        optimizer.step()
    front, gap = optimizer.front.f / [money, mass], optimizer.gap
    assert optimizer.findings.fault is None and len(front), text
    missed = ((front - known[:, None] - 1e-5) / np.maximum(np.ptp(front, axis=0), 1e-5)).max(axis=2).min(axis=1).max()
    assert gap is not None and missed <= gap + 1e-4 and gap < 0.1, text


def test_no_bound_rests_on_a_big_m_that_hides_its_switch(write):
    text = """variables.p = { size = 2, lower = 0, upper = 1e12 }
        variables.on = { size = 2, lower = 0, upper = 1, integer = true }
        objectives.cost = "[1, 3] @ p + [100, 10] @ on"
        constraints = { off = "p <= 1e12 * on", demand = "sum(p) >= 5" }"""
    optimizer = load_problem(write(text)).optimizer()
    assert optimizer.run().f == pytest.approx(25)
    bounds = [(cut.bounds / cut.weights[:, 0]).min() for cut in optimizer.findings.proof.cuts]
    assert bounds and max(bounds) <= 25 + 1e-6


@pytest.mark.parametrize("turn", range(8))
def test_a_smooth_problem_has_the_same_optimum_in_any_unit(turn, write):
    """The nearest point of a sphere, as a problem that is small enough for the stand-in, and as one for Uno."""
    rng, size = np.random.default_rng(seed(turn)), (6, 20)[turn % 2]
    unit, (money, row), target = rng.choice(UNITS, size), rng.choice(UNITS, 2), rng.uniform(1, 2, size)
    text = f"""optimizer = {{ population = 30, seed = {seed(turn)} }}
        variables.p = {{ size = {size}, lower = 0, upper = {(2 * unit).tolist()} }}
        derived.q = "p / {unit.tolist()}"
        objectives.cost = "{money} * sum((q - {target.tolist()})**2)"
        constraints.sphere = "{row} * sum(q**2) == {row}" """
    [[cost]] = load_problem(write(text)).optimizer().run().f / money
    assert cost == pytest.approx((np.linalg.norm(target) - 1) ** 2, rel=1e-3), text


@pytest.mark.parametrize(("most", "bound"), [(100, 15), (1e9, -np.inf)])
def test_branch_and_cut_gives_a_bound_only_where_it_resolves_the_whole_numbers(most, bound):
    rows, upper = Form.dense(np.array([[1, -100.0], [1, 0]])), np.array([100.0, most])
    lp = Lp(rows, np.array([-np.inf, 5]), np.array([0, np.inf]), np.zeros(2), upper, np.array([1.0, 10]))
    assert finished(solve_mixed(lp, np.array([False, True]), None, 100, 0, at_once)).bound == pytest.approx(bound)
