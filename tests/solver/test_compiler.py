"""One compiler serves every environment, and one program serves the decision and the front."""

import numpy as np
import pytest
from seeds import seed
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo.solver.compiler import Compiler
from streamdmo.solver.highs import PRESOLVED, Solver
from streamdmo.solver.reduction.forms import Form
from streamdmo.solver.reduction.lowering import Lowering
from streamdmo.solver.reduction.program import Lp
from streamdmo.work import finished

STORE = """
variables.flow = {{ size = 6, lower = -2, upper = "most" }}
parameters.most.initial = 2
parameters.stored.initial = 3
parameters.load = {{ size = 6, initial = 1 }}
parameters.buy = {{ size = 6, initial = 2 }}
parameters.sell = {{ size = 6, initial = 1 }}
derived.grid = "load + flow"
objectives.cost = "sum(buy * maximum(grid, 0) + sell * minimum(grid, 0)){more}"
constraints.store = "0 <= recur(flow, 0.9, stored) <= 8"
constraints.fuse = "abs(grid) <= {fuse}"
constraints.ends = "stored + sum(flow) >= load[-1]"
"""


def environments(rng, count):
    for _ in range(count):
        sell = rng.uniform(-1, 1, 6) * rng.integers(2, size=6)
        buy = sell + rng.uniform(0, 1, 6) * rng.integers(2, size=6)  # so that a kink is pressed only now and then
        yield {
            "most": rng.uniform(-2.5, 3),
            "stored": rng.uniform(0, 8),
            "load": rng.normal(0, 1.5, 6),
            "buy": buy,
            "sell": sell,
        }


def least_cost(program):
    lp = program.lp._replace(cost=program.goals.pulled_back(np.ones(1), len(program.lp.cost)))
    z = finished(Solver().solve(lp)).z
    return (None, None) if z is None else (float(program.goals.at(z)[0]), z[:6])


@pytest.mark.parametrize(
    ("more", "fuse"), [("", 3), (" + max(grid) * most", "most + 1"), (" + sum(abs(buy * flow))", 3)]
)
def test_each_environment_has_the_optimum_of_a_program_of_its_own(write, more, fuse):
    definition, rng = load_problem(write(STORE.format(more=more, fuse=fuse))).definition, np.random.default_rng(seed(0))
    lasting = Compiler(definition.formulas)
    for parameters in environments(rng, 40):
        box = definition.box(parameters)
        program, own = (each.program(box, parameters) for each in (lasting, Compiler(definition.formulas)))
        (cost, x), (expected, _) = least_cost(program), least_cost(own)
        assert cost == pytest.approx(expected, abs=1e-6) and program.is_linear == own.is_linear
        if x is not None and program.is_linear:
            assert definition.evaluate(x[None], parameters)[0][0, 0] == pytest.approx(cost, abs=1e-6)


def test_slack_columns_are_the_excesses_of_the_constraints_that_yield(write):
    file = load_problem(write(STORE.format(more="", fuse=1) + 'constraints.even = "flow[0] == load[0]"'))
    compiler, rng = Compiler(file.definition.formulas, ["fuse", "even"]), np.random.default_rng(seed(0))
    program = compiler.program(file.definition.box(file.initial), file.initial)
    for x in rng.uniform(-2, 2, (10, 6)):
        expected = np.maximum([*(np.abs(1 + x) - 1), x[0] - 1, 1 - x[0]], 0)
        assert program.complete(x)[program.slacks.columns] == pytest.approx(expected)
    assert program.slacks.names == ["fuse"] * 6 + ["even"] * 2


@pytest.mark.parametrize("stored", [4, 20])  # the second is infeasible, and needs an IIS
def test_a_change_is_compiled_once_for_the_decision_the_front_and_the_conflict(rig, monkeypatch, stored):
    plant, calls, lower = (
        rig(STORE.format(more="", fuse=3) + 'objectives.use = "sum(abs(flow))"'),
        [],
        Lowering.__call__,
    )
    plant.settle()
    monkeypatch.setattr(Lowering, "__call__", lambda *given: calls.append(given[2]["stored"]) or lower(*given))
    report = plant.set(stored=stored)
    assert calls == [stored] and (
        report.decision.solved and len(report.front) if stored == 4 else report.proof.conflict
    )


@pytest.mark.parametrize(("keeps_basis", "presolves"), [(True, 1), (False, 3)])
def test_a_large_program_whose_data_columns_move_is_presolved_only_once(monkeypatch, keeps_basis, presolves):
    count, rng, calls, presolved = PRESOLVED // 2, np.random.default_rng(seed(0)), [], Solver._presolved
    monkeypatch.setattr(Solver, "_presolved", lambda *arguments: calls.append(1) or presolved(*arguments))
    bought, loads, zeros = np.arange(count), count + np.arange(count), np.zeros(2 * count)
    lp = Lp(Form.of(bought) - Form.of(loads), zeros[bought], zeros[bought] + np.inf, zeros, zeros + 9, zeros + 1)
    solver = Solver(keeps_basis)
    for load in rng.uniform(1, 2, (3, count)):
        assert finished(solver.solve(lp.with_fixed(loads, load))).z[bought] == pytest.approx(load)
    assert len(calls) == presolves
