"""Readings that cannot be true, and clocks that jump."""

import highspy
import numpy as np
import pytest
from seeds import seed
from site_rig import unix
from streamdmo.adapters.files.problem_file import load_problem

HOUR, DAY, MONDAY = 3600, 86400, unix("2026-01-12T00:00Z")
FOLLOWER = """
variables.power = { lower = 0, upper = UPPER, topic = "p" }
parameters.load = {}
objectives.cost = "3 * maximum(load - power, 0) + power"
"""
METERED = """
horizon = {{ step = 900, steps = 8 }}
variables.x = {{ size = "horizon", lower = 0, upper = 1, topic = "x" }}
objectives.cost = "sum(maximum(load - x, 0) + price * x)"
[parameters]
load = {{ size = "horizon", meter = {{ topic = "m"{} }} }}
peak = {{ highest = "load", since = "month" }}
used.total = "load"
cut.initial = 0
price.initial = 0.1
"""


@pytest.fixture
def start(write):
    return lambda text: load_problem(write(text)).controller(seed(1))


def decide(controller, now, /, **readings):
    controller.update(readings, now)
    return controller.run(now, steps=1, trace=False)


@pytest.mark.parametrize("upper", ["5", '"2 * load"'])
@pytest.mark.parametrize("huge", [1e9, 9.2e15, 1e20, 3.4e38, 1e300])
def test_one_huge_reading_leaves_no_trace(start, upper, huge):
    site = start(FOLLOWER.replace("UPPER", upper))
    for now, load in enumerate([1, huge, 2, huge, 1e-7, 0.5]):
        site.update({"load": load}, now)
        report = site.run(now, steps=3)
        assert load == huge or (report.setpoints["p"].value == pytest.approx(load, rel=1e-6) and report.gap < 1e-6)


@pytest.mark.parametrize("call", ["changeRowsBounds", "changeColsBounds", "changeColsCost", "run"])
def test_nothing_is_reported_of_a_program_that_the_solver_did_not_take(start, monkeypatch, call):
    site = start(FOLLOWER.replace("UPPER", '"2 * load"').replace("+ power", "+ power / load"))
    site.update({"load": 1}, 0), site.run(0)
    monkeypatch.setattr(highspy.Highs, call, lambda *_: highspy.HighsStatus.kError)
    site.update({"load": 3}, 1)
    report = site.run(1)
    assert report.setpoints["p"].value == pytest.approx(3, abs=1e-3)
    assert bool(report.solver_fault) == (report.gap is None) == (call == "run")


def played(site, loads, every=300):
    return [decide(site, MONDAY + every * k, load=load).environment.parameters for k, load in enumerate(loads)]


@pytest.mark.parametrize("wild", [65.535, 4294967.295, -2147483.648])
@pytest.mark.parametrize("covers", [0, 300, 900])
def test_a_wild_reading_is_neither_learned_nor_remembered(start, wild, covers):
    site = start(METERED.format(f", covers = {covers}" if covers else ""))
    seen = played(site, [1] * 8 + [wild] + [1] * 7, covers or 300)
    assert seen[8]["load"][0] == (1 if covers == 900 else wild) and seen[8]["load"][1:] == pytest.approx(1)
    assert max(each["peak"] for each in seen) == pytest.approx(1) and seen[-1]["load"] == pytest.approx(1)
    assert seen[-1]["used"] == pytest.approx(15 * (covers or 300) / HOUR)


@pytest.mark.parametrize("covers", [0, 900])
def test_a_real_step_up_is_learned_and_remembered_from_its_first_reading(start, covers):
    seen = played(start(METERED.format(f", covers = {covers}" if covers else "")), [1] * 40 + [150] + [140] * 4, 900)[
        -1
    ]
    assert seen["peak"] == pytest.approx(150) and seen["load"][1] > 50
    assert seen["used"] == pytest.approx((39 + 150 + 4 * 140 if covers else 40 + 150 + 3 * 140) / 4)


def history(write, end, wild=None):
    times = np.arange(end - 14 * DAY, end, 900)
    loads = np.where(times == times[-300], wild or 1, 1 + (times % DAY // HOUR == 1))
    write("time,load\n" + "".join(f"{at:.0f},{load}\n" for at, load in zip(times, loads, strict=True)), "past.csv")


def test_a_history_counts_beside_max_age_and_its_wild_readings_do_not(start, write):
    history(write, MONDAY, wild=65535)
    site = start(METERED.format(', history = "past.csv", max_age = 120'))
    assert decide(site, MONDAY, load=1).environment.parameters["load"][5] == pytest.approx(2, abs=0.1)
    assert decide(site, MONDAY + 60, load=999).environment.meters["load"].doubted


def test_a_reading_from_the_far_future_does_not_stop_the_learning(start, write):
    history(write, MONDAY)
    site = start(METERED.format(', history = "past.csv"'))
    decide(site, MONDAY, load=1), decide(site, MONDAY + 3650 * DAY, load=1)
    for at in np.arange(MONDAY + HOUR, MONDAY + 3 * DAY + 1, 900):
        site.update({"load": 1 + 8 * (at % DAY // HOUR == 1)}, at)
    seen = site.run(at, trace=False).environment.parameters
    assert 3 < seen["load"][5] < 9 and seen["peak"] == pytest.approx(9)


@pytest.mark.parametrize("covers", ["", ", covers = 900"])
@pytest.mark.parametrize(("unless", "cause"), [("cut", {"cut": 1}), ("x < 0.5", {"price": 9})])
def test_a_meter_learns_nothing_while_its_unless_holds(start, covers, unless, cause):
    site = start(
        METERED.format(f', unless = "{unless}"{covers}')
        .replace('"m"', '"m", max_age = 1000')
        .replace("load = {", "load = { initial = 4,")
    )
    decide(site, MONDAY), played(site, [4] * 9, 900)
    decide(site, MONDAY + 7201, **cause)
    for k in range(9, 20):
        report = decide(site, MONDAY + 900 * k, load=0)
    assert report.environment.parameters["load"] == pytest.approx(4) and report.state.is_current
    decide(site, MONDAY + 900 * 19 + 1, cut=0, price=0.1)
    site.run(MONDAY + 900 * 19 + 1)
    assert decide(site, MONDAY + 900 * 20, load=2).environment.parameters["load"][0] < 3.5


STORE = """
horizon = { step = 3600, steps = 2 }
parameters = { gauge = { initial = 5, topic = "gauge", max_age = 60 }, size.initial = 10, other.initial = 0 }
parts.store = { kind = "storage", capacity = "size", limit = 1, now = "gauge" }
objectives.cost = "sum(store.power)"
"""


def test_a_level_that_a_part_cannot_have_is_refused_and_changes_nothing(rig):
    site = rig(STORE)
    assert site.say(65535, "gauge") == "parameters.gauge: 65535 is far past what store.now can be"
    assert "far past" in site.say({"parameters": {"other": 1, "gauge": -11}})
    assert [site.settle().environment.parameters[name] for name in ("gauge", "other")] == [5, 0]
    assert site.say({"parameters": {"gauge": 71, "size": 100}}) == site.say({"parameters": {"size": 1}}) == "applied"
    with pytest.raises(ValueError, match="far past"):
        site.controller.update({"gauge": 1e6}, site.now)


@pytest.mark.parametrize(("readings", "warnings"), [([5] * 9, 1), ([5, 5, 5, 6, 6, 6, 5], 0)])
def test_a_sensor_that_seems_to_report_only_on_change_is_warned_of_once(rig, readings, warnings):
    site = rig(STORE)
    for reading in readings:
        site.say(reading, "gauge"), site.jump(100)
    assert [each for each in site.intake.warnings if "only on change" in each] == site.intake.warnings[:warnings]
    assert len(site.intake.warnings) == warnings


CHARGER = """
horizon = { step = 900, steps = 32 }
parameters = { leave = { topic = "leave", read = "until" }, monthly = { total = "car.power", since = "month" } }
parts.car = { kind = "delivery", limit = 6, needed = 18, by = "leave", topic = "car", repeat = 60 }
objectives.cost = "sum(duration * (1 + ahead) * car.power)"
baseline.car.power = 7
"""


@pytest.mark.parametrize("behind", [600, 10_000, 2 * DAY, 50 * 365 * DAY])
def test_a_start_with_the_clock_behind_and_its_step_forward_are_no_time_in_which_a_device_ran(rig, behind):
    first = rig(CHARGER, wall=MONDAY + 3 * HOUR)
    first.say("07:00", "leave"), first.settle(), first.wait(1800)
    second = rig(CHARGER, wall=MONDAY + 3.5 * HOUR - behind, memory=first.report.memory)
    second.say("07:00", "leave"), second.settle(), second.wait(60), second.set_clock(MONDAY + 3.5 * HOUR + 90)
    report = second.settle()
    assert [second.parameters[name] for name in ("car.delivered", "monthly")] == pytest.approx([3.1, 3.1], abs=0.01)
    assert report.saved["cost"]["month"] == pytest.approx(0.5 + 1 / 60, abs=0.02) and second.sent == {"car": "6"}


def test_a_step_past_a_periods_end_starts_the_next(rig):
    site = rig(CHARGER, wall=MONDAY + 3 * HOUR)
    site.say("07:00", "leave"), site.settle(), site.wait(1800), site.set_clock(MONDAY + 30 * DAY)
    assert site.settle().saved["cost"]["month"] == 0
    assert [site.parameters[name] for name in ("car.delivered", "monthly")] == pytest.approx([0, 0], abs=1e-3)
