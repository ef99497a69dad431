"""The decision comes first: the trade-off is held, and the plan is kept the best for it."""

import numpy as np
import pytest
from seeds import seed

from streamdmo.control.decision import pick

STORE = """
horizon = { step = 3600, steps = 12 }
variables.fill = { size = "horizon", lower = 0, upper = 4, topic = "fill", fallback = 0 }
parameters = { level.initial = 5, use.initial = 1.5 }
derived.store = "level + cumsum(fill - use)"
objectives.cost = "sum(where(ahead < 6, 0.1, 0.3) * fill)"
objectives.carbon = "sum(where(ahead < 6, 0.4 + ahead / 50, 0.1) * fill) + 0.3 * max(fill)"
constraints.room = "0 <= store <= 20"
"""
RULES = [
    'rule = "knee"',
    'rule = "weights", weights = { cost = 2, carbon = 1 }',
    'rule = "prices", prices = { cost = 1, carbon = 0.5 }',
    'rule = "reference", reference = { cost = 2, carbon = 3 }',
    'rule = "lexicographic", order = ["cost", "carbon"]',
    'rule = "lexicographic", order = ["cost", "carbon"], tolerance = 0.3',
    'rule = "epsilon", objective = "cost", limits = { carbon = 4 }',
    'rule = "goal", goals = { cost = 2.5, carbon = 3.5 }',
    'rule = "guess", guess = { cost = 2, carbon = 3 }',
]


@pytest.mark.parametrize("rule", RULES)
def test_under_every_rule_the_decision_comes_before_the_front_and_is_the_rules_pick(rig, rule):
    plant = rig(STORE + f"decision = {{ {rule} }}")
    plant.settle()
    for level in (5.2, 4.9):
        plant.reports.clear()
        report = plant.set(level=level)
        first = plant.reports[0]
        assert not first.is_traced and first.decision and first.environment.parameters["level"] == level
        assert len(plant.history("fill")) == 1
        assert pick(report.front.f, report.environment.rule, report.decision.f)[1] < 0.03


def test_among_equal_plans_the_one_that_moves_the_device_least_is_taken(rig):
    plant, rng = rig(STORE.replace("objectives.carbon", "derived.carbon")), np.random.default_rng(seed(1))
    plant.settle()
    for level in 5 + 0.01 * rng.standard_normal(20):
        assert plant.set(level=level).decision.f == pytest.approx(0.1 * (18 - level))
    assert np.ptp(plant.history("fill")[-20:]) < 0.1


def test_a_margin_keeps_the_trade_off_but_no_plan_that_is_worse_for_it(rig):
    follower = """
    variables.supply = { size = 96, lower = 0, upper = 5, topic = "supply" }
    parameters.live.initial = 1
    objectives = { cost = "sum(abs(supply - where(arange(96) == 0, live, 1)))", wear = "sum(supply)" }
    decision = { rule = "weights", weights = { cost = 1, wear = 0.1 }, margin = 0.1 }
    """
    plant = rig(follower)
    for live in (1.0, 1.2, 0.9):
        assert plant.set(live=live).setpoints["supply"].value == pytest.approx(live)


def test_the_trade_off_moves_once_the_rules_pick_leads_by_the_margin(rig):
    text = """
    variables.x = { lower = 0, upper = "room", topic = "x" }
    parameters.room.initial = 10
    objectives = { a = "x", b = "max([30 - 5 * x, 20 - x, 14 - 0.2 * x, 8 - 0.02 * x])" }
    decision = { margin = MARGIN }
    """
    loose, tight = (rig(text.replace("MARGIN", margin)) for margin in ("0.5", "0.01"))
    assert [each.settle().decision.x[0] for each in (loose, tight)] == pytest.approx([2.5, 2.5])
    assert [each.set(room=80).decision.x[0] for each in (loose, tight)] == pytest.approx([2.5, 7.5])


def test_like_units_do_not_swap_places_and_no_relay_chatters(rig):
    plant = rig("""
    variables.unit = { size = 4, lower = 0, upper = 5, least = 2, topic = "unit/{index}" }
    parameters.demand.initial = 7
    objectives.cost = "sum(unit) + sum(unit > 0)"
    constraints.met = "sum(unit) >= demand"
    """)
    on = plant.settle().decision.x > 0
    for demand in np.random.default_rng(seed(2)).uniform(6, 9, 15):
        x = plant.set(demand=demand).decision.x
        assert (on == (x > 0)).all() and x.sum() == pytest.approx(demand)
    assert (plant.set(demand=12).decision.x > 0)[on].all()


def test_a_hold_keeps_a_solved_plan_while_it_is_feasible(rig):
    plant = rig(STORE.replace("objectives.carbon", "derived.carbon") + "decision.hold = 100")
    first = plant.settle().decision
    assert np.array_equal(plant.set(level=8).decision.x, first.x)
    assert plant.wait(101).decision.f[0] == pytest.approx(first.f[0] - 0.3)
    assert plant.set(level=1).decision.f[0] > first.f[0]


COLD = """
variables.heat = { size = 24, lower = 0, upper = 3, topic = "heater", fallback = 0.5, KIND }
parameters = { load.initial = 2, indoors.initial = 20.5 }
objectives.cost = "sum((0.3 + 0.2 * sin(arange(24) / 4)) * (load + heat))"
objectives.carbon = "sum((0.3 + 0.2 * cos(arange(24) / 3)) * (load + heat))"
constraints.fuse = "load + heat <= 11"
constraints.comfort.soft = "19 <= recur(0.2 * heat + 0.1, 0.98, indoors) <= 23"
optimizer.population = 10
"""


@pytest.mark.parametrize("kind", ["unit = 'kW'", "values = [0, 1.5, 3]"])
def test_a_fast_meter_cannot_keep_a_soft_constraint_from_giving_way_nor_a_fallback_from_coming(rig, kind):
    plant = rig(COLD.replace("KIND", kind))
    plant.until(lambda report: report.decision)

    def under_a_feed(load):
        for step in range(100):  # a second, in which every step is overtaken
            plant.say({"parameters": {"load": load + step / 1000}})
            plant.step(0.01)
        return plant.report.setpoints["heater"]

    plant.say({"parameters": {"indoors": 17}})
    assert under_a_feed(2).value == 3 and plant.report.state == "relaxed"
    assert plant.report.shortfalls["comfort"] > 1
    assert under_a_feed(30).is_fallback


def test_prices_are_an_exchange_rate_whatever_the_fronts_range(rig):
    plant = rig("""
    variables.x = { lower = 0, upper = "room" }
    parameters.room.initial = 10
    objectives = { cost = "x**2", saved = { maximize = "20 * x" } }
    decision = { rule = "prices", prices = { cost = 1, saved = 0.1 } }
    """)
    for room in (10, 3, 40):
        assert plant.set(room=room).decision.x == pytest.approx([1], abs=0.05)


def test_a_restart_takes_up_the_trade_off_and_moves_no_device(rig):
    first = rig(text := STORE + "decision.margin = 0.3")
    first.settle()
    first.set(use=2)
    second = rig(text.replace("use.initial = 1.5", "use.initial = 2"), saved=first.controller.checkpoint())
    assert second.settle().decision.x == pytest.approx(first.report.decision.x)


TIMED = """
horizon = { step = 3600, steps = 4 }
variables.power = { size = "horizon", lower = 0, upper = 6, topic = "charger" }
parameters = { leave = { topic = "leaves", read = "until" }, needed.initial = 3 }
objectives.cost = "sum(before(leave) * (1 - ahead / 10) * power)"
constraints.ready = "sum(before(leave) * power) >= needed"
"""


def test_a_slot_counts_for_what_is_left_of_it_and_a_deadline_may_lie_within_one(rig):
    plant = rig(TIMED, wall=6 * 3600)
    plant.say("07:10", "leaves")
    assert plant.settle().decision.x == pytest.approx([2, 6, 0, 0], abs=1e-3)
    epoch = plant.report.epoch
    assert plant.wait(1800).epoch == epoch  # time alone is no change
    assert plant.set(needed=2.5).decision.x == pytest.approx([3, 6, 0, 0], abs=1e-3)
