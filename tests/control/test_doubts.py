"""What is said of a problem that cannot be met, and of a front that may be poor."""

import pytest

from streamdmo.control.state import State

HOUSE = """
variables = {{ car = {{ lower = 0, upper = 10{car} }}, heat = {{ lower = 0, upper = 3 }} }}
objectives = {{ a = "car", b = "heat" }}
[constraints]
{constraints}
"""


@pytest.mark.parametrize(
    ("car", "constraints", "conflict"),
    [
        (
            "",
            'fuse = "car + heat <= 5"\nready.soft = "car == 8"\nfrost = "heat >= 2"\nlow = "heat <= 1"',
            {"frost", "low"},
        ),
        (", least = 1.4", 'trickle = "0.5 <= car <= 1"\nwarm = "heat >= 2"\nfuse = "car + heat <= 2.2"', {"trickle"}),
        (", integer = true", 'part = "0.5 <= car <= 0.9"\nwarm = "heat >= 2"\nfuse = "car + heat <= 2.2"', {"part"}),
    ],
)
def test_a_conflict_names_nothing_soft_and_nothing_needless(rig, car, constraints, conflict):
    site = rig(HOUSE.format(car=car, constraints=constraints))
    report = site.settle(0.01)
    assert report.state is State.INFEASIBLE and set(report.proof.conflict) == conflict
    assert not any("ready" in each.proof.conflict for each in site.reports) and "ready" not in report.reason


LINE = """
variables.x = { size = 2, lower = 0, upper = 1 }
objectives = { a = "x[0]", b = "x[1]" }
constraints.c = "sum(x) >= 1"
"""


def test_a_good_front_has_no_reason_and_one_whose_solver_failed_says_so(rig, monkeypatch):
    assert rig(LINE).settle().reason == ""
    monkeypatch.setattr("highspy.Highs.run", lambda _: 1 / 0)
    report = rig(LINE).settle()
    assert len(report.front) and "the solver failed (ZeroDivisionError" in report.reason


def test_a_search_that_stalls_far_from_its_bound_says_so(rig, monkeypatch):
    monkeypatch.setattr("streamdmo.solver.reduction.program.Lp.bound", lambda *_: -5.0)
    report = rig(LINE).settle()
    assert report.at_rest and f"stalled with a gap of {report.gap:.2g}" in report.reason
