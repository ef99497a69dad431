"""The first step over scenarios, and what was saved."""

import numpy as np
import pytest
from scipy.optimize import linprog
from seeds import seed
from site_rig import unix

from streamdmo.control.state import State
from streamdmo.solver.hedge import _chosen

NOW = unix("2026-03-02T00:00Z")
# Stock that is bought now meets the next half day's demand, and what is short then costs `late` times as much.
SHOP = """
horizon = {{ step = 43200, steps = 2 }}
variables.order = {{ size = "horizon", lower = 0, upper = "[10, 0]", topic = "order"{order} }}
parameters.demand = {{ size = "horizon", meter = {{ topic = "demand", history = "past.csv" }} }}
derived.short = "maximum(demand[1] - order[0], 0)"
objectives.cost = "order[0] + {late} * short"
{more}
"""
DEMANDS = [
    2,
    3,
    7,
    6,
    1,
    4,
    8,
    5,
    3,
    2,
    8,
    6,
    5,
    7,
    1,
    2,
    4,
    8,
    7,
    3,
    4,
    6,
    5,
    1,
    2,
    7,
    5,
    4,
]  # no day foretells the next


@pytest.fixture
def shop(rig, write):
    def make(late=5, order="", more=""):
        times = NOW - 43200 * np.arange(2 * len(DEMANDS), 0, -1)
        values = np.column_stack((np.ones(len(DEMANDS)), DEMANDS)).ravel()
        write("time,demand\n" + "\n".join(f"{t:.0f},{v}" for t, v in zip(times, values, strict=True)), "past.csv")
        made = rig(SHOP.format(late=late, order=order, more=more), wall=NOW)
        made.say(1, "demand")
        made.settle()
        return made

    return make


@pytest.mark.parametrize("late", [1.25, 2.2, 5])
def test_the_order_is_the_newsvendors_quantile(shop, late):
    report = shop(late).report
    [scenarios] = report.environment.scenarios.values()
    assert report.decision.scenarios == len(scenarios) >= 27
    low, high = (np.quantile(scenarios[:, 1], 1 - 1 / late + side) for side in (-0.05, 0.05))
    assert low <= report.setpoints["order"].value <= high


def test_the_front_stays_true_for_the_central_forecast_and_the_decision_is_a_plan_for_it(shop):
    report = shop(more='objectives.stock = "order[0]"\ndecision = { rule = "prices", prices = { cost = 1 } }').report
    central, (order, _) = report.environment.parameters["demand"][1], report.front.x.T
    assert report.front.f[:, 0] == pytest.approx(order + 5 * np.maximum(central - order, 0))
    assert order.max() == pytest.approx(central) and report.decision.x[0] > central + 1
    assert report.decision.f == pytest.approx([report.decision.x[0]] * 2)


@pytest.mark.parametrize("rule", ["", 'decision = { rule = "reference", reference = { cost = 0, stock = 0 } }'])
def test_it_hedges_under_rules_that_need_a_front(shop, rule):
    report = shop(more=f'objectives.stock = "order[0]"\n{rule}').report
    assert report.state is State.CONVERGED and report.decision.scenarios


@pytest.mark.parametrize("kind", ["", ".soft"])
def test_a_scenario_that_cannot_be_met_leaves_a_plan_that_comes_as_near_as_it_can(shop, kind):
    report = shop(
        1, more=f'constraints.room = "order[0] <= 6"\nconstraints.served{kind} = "order[0] >= demand[1]"'
    ).report
    assert report.state is State.CONVERGED and report.decision.x[0] == pytest.approx(6)


@pytest.mark.parametrize(("order", "allowed"), [(", integer = true", {6, 7, 8}), (", values = [0, 4.5, 7.5]", {7.5})])
def test_the_first_step_is_whole(shop, order, allowed):
    report = shop(order=order).report
    assert report.decision.scenarios and report.setpoints["order"].value in allowed


def test_a_smooth_problem_is_planned_on_the_central_forecast(shop):
    report = shop("exp(order[0] / 1000) * 5").report
    assert not report.decision.scenarios
    assert report.decision.x[0] == pytest.approx(report.environment.parameters["demand"][1], abs=1e-2)


SITE = """
optimizer.watch_interval = 900
horizon = {{ step = 3600, steps = 2, timezone = "Europe/Berlin" }}
variables.power = {{ size = "horizon", lower = 0, upper = 1.26, topic = "power", decimals = 1, fallback = 0.5 }}
parameters.load = {{ size = "horizon", meter = {{ topic = "load"{meter} }} }}
objectives.cost = "sum(duration * (2 * maximum(load - power, 0) + power))"
{more}
"""
EVENING = unix("2026-01-30T22:00+01:00")


@pytest.mark.parametrize(("more", "baseline"), [("", 0.5), ('baseline.power = "load / 3"', 1)])
def test_savings_count_what_was_sent_against_the_baseline_by_day_and_month(rig, more, baseline):
    site, hourly = rig(SITE.format(meter="", more=more), wall=EVENING), []
    for _ in range(27):
        site.say(3, "load")
        hourly.append(site.wait(3600).saved["cost"])
    gain = float(site.sent["power"]) - baseline
    assert hourly[0] == pytest.approx({"today": gain, "month": gain}, rel=1e-3)
    assert hourly[4] == pytest.approx({"today": 3 * gain, "month": 5 * gain}, rel=1e-3)
    assert hourly[26] == pytest.approx({"today": gain, "month": gain}, rel=1e-3)
    again = rig(SITE.format(meter="", more=more), wall=EVENING + site.now, memory=site.report.memory)
    again.say(3, "load")
    assert again.wait(3600).saved["cost"]["month"] == pytest.approx(2 * gain, rel=1e-3)


def test_savings_count_what_a_late_meter_read_and_not_what_was_planned_for(rig):
    site = rig(SITE.format(meter=", covers = 3600", more=""), wall=EVENING)
    site.say(3, "load")
    sent = site.wait(1).setpoints["power"].value
    site.wait(3599)
    site.say(0, "load")
    assert sent > 1 and site.settle().saved["cost"]["today"] == pytest.approx(0.5 - sent, rel=1e-3)


def test_an_event_may_bring_a_meters_first_reading(rig):
    site = rig(SITE.format(meter="", more=""), wall=EVENING)
    assert site.set(load=0.6).setpoints["power"].value == 0.6


def test_a_large_problem_hedges_over_strata_that_keep_the_mean_and_the_order():
    rows = np.random.default_rng(seed(0)).normal(np.arange(56.0)[::-1, None], 1, (56, 24))
    *strata, low, high = _chosen(rows, 12)
    assert len(strata) == 12 and (np.diff(np.sum(strata, axis=1)) > 0).all()
    assert np.mean(strata, axis=0) == pytest.approx(rows.mean(axis=0), abs=0.1)
    assert (low == rows.min(axis=0)).all() and (high == rows.max(axis=0)).all()


STORE = """
horizon = { step = 21600, steps = 4 }
variables.power = { size = "horizon", lower = -6, upper = 6, topic = "power" }
parameters.load = { size = "horizon", meter = { topic = "load", history = "past.csv" } }
objectives.cost = "sum([1, 4, 2, 3] * maximum(load + power, 0))"
constraints.level = "0 <= cumsum(power) <= 20"
"""


def least_cost(load, first):
    """By scipy, for one scenario and a first step. Its columns are the powers, and what is bought."""
    eye, level = np.eye(4), np.tril(np.ones((4, 4)))
    rows, sides = np.block([[eye, -eye], [-level, 0 * eye]]), np.append(-load, np.zeros(4))
    return linprog([0] * 4 + [1, 4, 2, 3], rows, sides, bounds=[(first, first), *[(-6, 6)] * 3, *[(0, None)] * 4]).fun


def test_the_hedged_step_has_the_least_mean_cost_over_the_scenarios_and_its_plan_the_stated_value(rig, write):
    rng, times = np.random.default_rng(seed(1)), NOW - 21600 * np.arange(120, 0, -1)
    loads = np.column_stack((np.ones(30), rng.permutation([0.2] * 18 + [4] * 12), np.zeros((30, 2)))).ravel()
    write("time,load\n" + "\n".join(f"{at:.0f},{load}" for at, load in zip(times, loads, strict=True)), "past.csv")
    site = rig(STORE, wall=NOW)
    site.say(1, "load")
    report = site.settle()
    central, (first, *_), [scenarios] = (
        site.parameters["load"],
        report.decision.x,
        report.environment.scenarios.values(),
    )
    means = {step: np.mean([least_cost(each, step) for each in scenarios]) for step in (first, *np.linspace(0, 6, 13))}
    assert report.decision.scenarios and means[first] <= min(means.values()) + 0.02
    assert means[first] < np.mean([least_cost(each, report.front.x[0, 0]) for each in scenarios]) - 0.1
    assert report.decision.f[0] == pytest.approx(least_cost(central, first), abs=1e-4)


def test_new_limits_are_hedged_anew(shop):
    rule = 'decision = { rule = "prices", prices = { cost = 1 }, limits = { stock = 3 } }'
    made = shop(more=f'objectives.stock = "order[0]"\n{rule}')
    assert made.report.decision.x[0] == pytest.approx(3)
    assert made.say({"decision": {"rule": "prices", "prices": {"cost": 1}, "limits": {"stock": 9}}}) == "applied"
    assert made.settle().decision.x[0] == pytest.approx(shop().report.decision.x[0])
