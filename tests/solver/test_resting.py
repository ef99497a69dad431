"""Where no proof ends a search with switches, it ends once more work no longer pays."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamdmo.algorithms.convergence import AFTER_SOLVER, WINDOW, Convergence
from streamdmo.model.population import Front
from streamdmo.solver.gap import Findings, Proof
from streamdmo.solver.integers import Effort
from streamdmo.solver.scalarization import Cut
from streamdmo.solver.tracing.holes import trace_holes
from streamdmo.work import finished

ROWS = np.column_stack((np.arange(30.0), np.arange(30.0)[::-1]))
PROOF = Proof((Cut(np.ones((1, 2)), np.zeros(1)),))


def steps_until_rest(findings):
    search = SimpleNamespace(
        front=Front(ROWS, ROWS), findings=findings, gap=None, least_violation=(None, 0), owes_tries=False, stride=1
    )
    search.problem, search.population = SimpleNamespace(objectives="ab"), len(ROWS)
    convergence = Convergence(100)
    return next((step for step in range(2000) if (convergence.follow(search), convergence.reached)[1]), None)


def test_a_search_rests_soon_after_the_solver_has_finished_and_late_without_one():
    assert steps_until_rest(Findings(PROOF)) <= AFTER_SOLVER + WINDOW
    assert steps_until_rest(Findings(PROOF, busy=True)) is None
    assert steps_until_rest(Findings()) >= Convergence(100).patience
    assert steps_until_rest(Findings(PROOF, fault="it died")) >= Convergence(100).patience


@pytest.mark.parametrize(("patience", "solves"), [(4, 4), (np.inf, 20)])
def test_holes_are_given_up_after_so_many_solves_in_vain(patience, solves):
    tried = []

    def solve(scalarization, _):
        tried.append(scalarization)
        yield 0

    approximation = SimpleNamespace(scale=np.ones(2), known=lambda: ROWS, solve=solve)
    finished(trace_holes(approximation, Effort(), (), 0.01, 20, patience))
    assert len(tried) == solves
