"""The journal counts what really happened: deliveries, meters, peaks and the baseline."""

import json
from dataclasses import replace

import numpy as np
import pytest
from seeds import seed
from site_rig import unix
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Controller
from streamdmo.control.journal import journal, realization_of, unsettled
from streamdmo.model.definition import Objective

HOUR, MONDAY = 3600, unix("2026-01-12T00:00Z")
SHAVER = """
horizon = {{ step = 3600, steps = 2 }}
variables.power = {{ size = "horizon", lower = 0, upper = 1, topic = "p"{device} }}
objectives.cost = "sum(duration * (2 * maximum(load - power, 0) + power)){more}"
[parameters]
load = {load}
peak = {{ highest = "load - power", since = "month" }}
used = {{ total = "load" }}
made = {{ total = "power" }}
gauge.initial = 0
"""
LATE = '{ size = "horizon", meter = { topic = "m", covers = 3600 } }'
PRESENT = '{ size = "horizon", meter = { topic = "m" } }'


@pytest.fixture
def start(write):
    def make(text=None, memory=None, awaits_delivery=False, device="", load=LATE, more=""):
        plant = load_problem(write(text or SHAVER.format(device=device, load=load, more=more))).plant
        memory = memory and json.loads(json.dumps(memory, allow_nan=False))
        return Controller(plant, seed(1), memory=memory, awaits_delivery=awaits_delivery)

    return make


def decide(controller, seconds, /, **readings):
    controller.update(readings, MONDAY + seconds)
    return controller.run(MONDAY + seconds, trace=False)


def seen(report, *names):
    return [report.environment.parameters[name] for name in names]


@pytest.mark.parametrize("jitter", [0, 40])
def test_a_late_meter_makes_the_peak_and_the_total_and_not_its_forecast(start, jitter):
    site, rng = start(), np.random.default_rng(seed(1))
    for hour, mean in enumerate([2, 2, 2, 2, 10, 2, 2]):
        decide(site, HOUR * hour)
        report = decide(site, HOUR * hour + rng.uniform(0, jitter), load=mean)
    assert seen(report, "peak", "used") == pytest.approx([9, 20], abs=0.03 if jitter else 1e-9)


def test_the_forecast_stands_in_until_the_meter_speaks_and_sets_no_record_if_it_never_does(start):
    site = start()
    decide(site, 0, load=5)
    assert seen(decide(site, HOUR), "peak", "used") == pytest.approx([4, 5])
    assert seen(decide(site, 2 * HOUR, load=2), "peak", "used") == pytest.approx([1, 7])


def test_a_meter_that_tells_the_present_makes_the_peak_even_if_no_step_comes_between_its_readings(start):
    site = start(load=PRESENT)
    decide(site, 0, load=2), site.update({"load": 8}, MONDAY + 900), site.update({"load": 4}, MONDAY + 1800)
    assert seen(decide(site, HOUR, load=1), "peak", "used") == pytest.approx([3.5, 4.5])


def test_readings_that_a_busy_controller_takes_all_at_once_count_each_for_its_time(rig):
    site = rig(SHAVER.format(device="", load=PRESENT, more=""), wall=MONDAY)
    for load in (2, 8, 4, 6):
        site.say(load, "m")
        site.settle() if load == 2 else None
        site.jump(900 - site.now % 900)
    assert seen(site.settle(), "used") == pytest.approx([5], abs=1e-3)


def test_a_counter_tells_of_all_the_time_since_its_last_count(rig):
    site = rig(SHAVER.format(device="", load=PRESENT.replace("}", ', read = "rate" }', 1), more=""), wall=MONDAY)
    for count, hours in ((100, 0.5), (101, 5.5), (134, 0)):
        site.say(count, "m"), site.settle(), site.wait(hours * HOUR - 0.05 if hours else 0)
    assert seen(site.report, "peak", "used") == pytest.approx([5, 34], abs=1e-2)


def test_a_setpoint_counts_from_when_the_broker_took_it(start):
    site = start(load="{ initial = 3 }", device=", fallback = 0.25", awaits_delivery=True)
    site.delivered("p", decide(site, 0).setpoints["p"], MONDAY + 1800)
    report = decide(site, HOUR)
    assert seen(report, "made") == pytest.approx([0.625]) and report.saved["cost"]["today"] == pytest.approx(0.375)


def test_a_late_delivery_has_the_plan_made_again(start):
    site = start(load="{ initial = 3 }", awaits_delivery=True)
    site.run(MONDAY)
    site.delivered("p", site.report.setpoints["p"], MONDAY + 0.5)
    assert site.run(MONDAY + 0.5).epoch == 1
    site.delivered("p", decide(site, 10, load=0.5).setpoints["p"], MONDAY + 900)
    assert site.run(MONDAY + 900).epoch == 3


@pytest.mark.parametrize(("keys", "seconds"), [("repeat = 60", 120), ("repeat = 60, watchdog = 900", 900)])
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_watchdog_that_is_not_fed_counts_as_the_fallback(start, keys, seconds, is_killed):
    options = {"load": "{ initial = 3 }", "device": f", fallback = 0.25, {keys}", "awaits_delivery": not is_killed}
    report = decide(site := start(**options), 0)
    site.delivered("p", report.setpoints["p"], MONDAY)
    site = start(memory=report.memory, **options) if is_killed else site
    assert seen(decide(site, HOUR), "made") == pytest.approx([0.25 + 0.75 * seconds / HOUR])


def test_a_watchdog_needs_a_shorter_repeat(start):
    with pytest.raises(UserError, match=r"variables\.power: watchdog needs a shorter repeat"):
        start(device=", repeat = 9, watchdog = 5")


def test_savings_last_across_a_restart_with_the_time_that_a_late_meter_has_yet_to_tell_of(start):
    decide(site := start(), 0, load=3)
    site = start(memory=site.stop(MONDAY + 3500).memory)
    decide(site, 3500, load=3)
    assert decide(site, HOUR, load=3).saved["cost"] == pytest.approx({"today": 1, "month": 1})


def test_nothing_is_saved_while_an_input_is_stale_even_if_no_report_says_so(start):
    decide(site := start(load="{ max_age = 360 }"), 0, load=3)
    assert decide(site, 3000, load=3.1).saved["cost"]["today"] == pytest.approx(0.1)


def test_a_peak_is_not_saved_if_the_highest_came_while_nothing_was_counted(start):
    text = SHAVER.format(device=", fallback = 0", load="{}", more=" + 10 * maximum(max(load - power), peak)")
    decide(site := start(text + "price = { max_age = 7200, initial = 0 }"), 0, load=3)
    assert decide(site, 2 * HOUR, load=8).saved["cost"]["month"] == pytest.approx(2 + 10)
    assert decide(site, 3 * HOUR, load=3).saved["cost"]["month"] == pytest.approx(2)


def test_a_least_interval_lasts_across_a_restart(start):
    options = {"load": "{ initial = 3 }", "device": ", min_interval = 600"}
    site = start(memory=decide(start(**options), 0).memory, **options)
    assert [decide(site, at, load=0).setpoints["p"].value for at in (5, 599)] == [1, 1]
    assert site.run(MONDAY + 601).setpoints["p"].value == 0


@pytest.mark.parametrize(("most_alike", "most"), [(8, 3000), (64, 40)])
def test_many_changes_before_a_late_meter_speaks_take_bounded_room(start, monkeypatch, most_alike, most):
    monkeypatch.setattr(unsettled, "MOST_ALIKE", most_alike), monkeypatch.setattr(unsettled, "MOST", most)
    site, sizes = start(more=" + sum(duration * gauge * power)"), []
    decide(site, 0, load=3)
    for tick in range(120):
        sizes.append(len(decide(site, 30 * tick, gauge=[0, 0.5, 2][tick % 3]).memory["spans"]))
    report = decide(site, HOUR, load=3)
    assert max(sizes) <= min(most_alike + 2, most + 1) and seen(report, "made", "used") == pytest.approx([2 / 3, 3])
    assert most < 120 or report.saved["cost"]["today"] == pytest.approx((1 + 0.5) / 3)


def test_catching_up_takes_no_more_spans_after_years_than_after_weeks(start, monkeypatch):
    text = SHAVER.format(device="", load="{ initial = 3 }", more="") + 'daily = { total = "power", since = "day" }'
    memory, opened, counts = decide(start(text), 0).memory, [], []
    monkeypatch.setattr(
        unsettled.Unsettled, "open", lambda *both, real=unsettled.Unsettled.open: opened.append(real(*both))
    )
    for days in (20, 2000):
        opened.clear()
        report = decide(start(text, memory), (24 * days + 7) * HOUR)
        assert seen(report, "made", "daily", "peak") == pytest.approx([24 * days + 7, 7, 2])
        counts.append(len(opened))
    assert max(counts) <= 2 * journal.WALKED + journal.STRIDES + 15


def test_a_memory_that_was_never_used_is_handed_on_whole(start):
    memory = decide(start(), 0, load=3).memory
    assert start(memory=memory).stop(MONDAY + 9).memory == json.loads(json.dumps(memory))
    with pytest.raises(ValueError, match="newer streamdmo"):
        start(memory={"version": 99})


TWO = """
horizon = { step = 3600, steps = 2 }
variables.power = { size = "horizon", lower = 0, upper = 1, topic = "p" }
objectives = { cost = "sum(-duration * power)", heat = { maximize = "sum(2 * duration * power)" } }
decision = { rule = "prices", prices = { heat = 1 } }
"""


@pytest.mark.parametrize(
    ("edit", "kept", "reset"),
    [
        (("-duration *", "- duration*"), {"cost": 2, "heat": 4}, None),
        (("cost", "bill"), {"bill": 2, "heat": 4}, None),
        (("-duration", "-100 * duration"), {"cost": 0, "heat": 4}, "edited"),
        (('cost = "sum(-duration * power)",', ""), {"heat": 4}, "removed"),
    ],
)
def test_an_edit_keeps_the_savings_that_are_still_true_and_says_which_were_reset(start, edit, kept, reset):
    decide(site := start(TWO), 0)
    report = decide(start(TWO.replace(*edit), decide(site, 2 * HOUR).memory), 2 * HOUR)
    assert {name: each["month"] for name, each in report.saved.items()} == pytest.approx(kept)
    assert [*report.caveats] == (["cost"] if reset else [])
    assert not reset or f"reset at 2026-01-12T02:00:00Z, because it was {reset}" in report.caveats["cost"][0]


def test_an_event_that_edits_an_objective_resets_only_its_savings(rig):
    site = rig(TWO, wall=MONDAY)
    site.settle(), site.wait(HOUR), site.say({"objectives": {"cost": "sum(-3 * duration * power)"}})
    saved = site.wait(HOUR).saved
    assert [saved["cost"]["today"], saved["heat"]["today"]] == pytest.approx([3, 4], abs=1e-3)
    assert "because it was edited" in site.report.caveats["cost"][0]


FOLLOWER = """
horizon = {{ step = 3600, steps = 3 }}
variables.x = {{ size = "horizon", lower = "want", upper = 9, topic = "x" }}
parameters = {{ want.initial = 0, peak = {{ highest = "x", since = "day", initial = 2 }} }}
objectives.cost = "{}"
baseline.x = 7
"""
WANTS = {20: 1, 21: 5, 21.5: 3, 22: 2, 24: 1, 25: 3}  # by hour. The days' highest means are 4 and 3; their sum is 13


@pytest.mark.parametrize(
    ("objective", "amounts", "left_out"),
    [
        ("sum(x) + 10 * maximum(max(x), peak)", [13 + 70, 42 + 140], None),
        ("sum(x) + 10 * maximum(max(x) - peak, 0)", [13 + 30, 42 + 100], None),
        ("sum(x) + max(maximum(x, peak))**2", [13 + 25, 42 + 98], None),
        ("(sum(x) + max(x) - min(x)) / 2", [(13 + 3) / 2, 21], None),
        ("mean(x) + sum([1, 2] * max(x[:, None] * [1, 3], axis=0))", [13 / 3 + 28, 14 + 49], None),
        ("[1, 1, 1] @ x + 2 * x[-1] + 5", [13, 42], "2 * x[-1], 5"),
        ("sum(x) + sum(abs(diff(x)))", [13, 42], "sum(abs(diff(x)))"),
        ("sum(x) + sum(abs(x - mean(x))) / 9", [13, 42], "sum(abs(x - mean(x))) / 9"),
        ("sum(x) + maximum(sum(x) - 99, 0)", [13, 42], "maximum(sum(x) - 99, 0)"),
    ],
)
def test_an_objective_is_realized_term_by_term_and_the_rest_is_named(start, objective, amounts, left_out):
    site = start(FOLLOWER.format(objective).replace("upper = 9", 'upper = "want"'))
    for hour, want in (WANTS | {26: 0}).items():
        report = decide(site, HOUR * hour, want=want)
    assert site.journal.totals.amounts["cost"] == pytest.approx(amounts)
    assert report.saved["cost"]["month"] == pytest.approx(amounts[1] - amounts[0])
    assert [*report.caveats.get("cost", ())] == [
        f"it leaves out {left_out}, which cannot be realized slot by slot"
    ] * bool(left_out)


def test_an_objective_of_which_nothing_can_be_realized_is_named(start):
    definition = start(FOLLOWER.format("x[-1]")).plant.definition
    assert (
        not realization_of(definition).terms and "cannot be realized" in realization_of(definition).caveats["cost"][0]
    )
    assert not realization_of(replace(definition, objectives={"cost": Objective("max(x)")})).caveats


def test_a_start_costs_once_whenever_in_its_slot_it_comes(start):
    site = start("""
        horizon = { step = 3600, steps = 2 }
        parameters.need.initial = 0
        parts.unit = { kind = "switch", rating = 4, topic = "unit" }
        objectives.cost = "sum(duration * unit.power + 50 * unit.starts)"
        constraints.served = "unit.power >= need"
    """)
    for hour, need in {0: 0, 0.5: 1, 2: 0, 3: 1, 3.25: 0, 4: 0}.items():
        decide(site, HOUR * hour, need=need)
        report = site.run(MONDAY + HOUR * hour)
    assert site.journal.totals.amounts["cost"][0] == pytest.approx(2 * 50 + 4 * 1.75)
    assert report.caveats == {"cost": ("for unit.power, the baseline follows what was carried out",)}


@pytest.mark.parametrize("capacity", [1, 20])
def test_the_baseline_rests_on_readings_and_on_no_planned_value(start, capacity):
    """What is bought and what is spilled drive no device. They close the balance, also after rounding."""
    site = start(f"""
        horizon = {{ step = 3600, steps = 4 }}
        parameters = {{ net.size = "horizon", level.initial = 0 }}
        variables.bought = {{ size = "horizon", lower = 0, upper = 99 }}
        variables.spilled = {{ size = "horizon", lower = 0, upper = 99 }}
        parts.store = {{ kind = "storage", capacity = {capacity}, limit = 9, now = "level", topic = "s", decimals = 0 }}
        objectives.cost = "sum(duration * (3 * bought + spilled))"
        constraints.balance = "bought - spilled == net + store.power"
    """)
    net, level, bill = np.array([-2.3, -4.4, 1.2, 5.6, -1.3, 0.4, 0, 0, 0, 0]), 0, 0
    for hour in range(7):
        power = decide(site, HOUR * hour, net=net[hour : hour + 4], level=level).setpoints["s"].value
        level, bill = level + power, bill + (hour < 6) * max(3 * (net[hour] + power), -net[hour] - power)
    assert site.journal.totals.amounts["cost"] == pytest.approx([bill, 3 * 7.2 + 8])


@pytest.mark.parametrize(("value", "fallback", "up", "down"), [("up - down", -2, 0, 2), ("up**3 - down", 8, 2, 0)])
def test_the_variables_behind_a_derived_fallback_are_found_whatever_was_planned(start, value, fallback, up, down):
    site = start(f"""
        variables = {{ up = {{ lower = 0, upper = 5 }}, down = {{ lower = 0, upper = 5 }} }}
        parameters = {{ missing = {{}}, ups.total = "up", downs.total = "down" }}
        derived.out = {{ value = "{value}", topic = "out", fallback = {fallback} }}
        objectives.cost = "missing + up + down"
    """)
    decide(site, 0)
    assert seen(decide(site, HOUR, missing=1), "ups", "downs") == pytest.approx([up, down])


def test_a_session_starts_a_total_again_when_it_turns_true_or_changes(start):
    site = start("""
        variables.x = { lower = 1, upper = 2 }
        parameters = { batch.initial = 0, hour.initial = 0, made = { total = "x", session = "batch" } }
        objectives.cost = "x"
    """)
    batches = [0, 7, 7, 8, 0, 0, 8]
    made = [seen(decide(site, HOUR * hour, batch=batch, hour=hour), "made")[0] for hour, batch in enumerate(batches)]
    assert made == pytest.approx([0, 0, 1, 0, 1, 2, 0])


WASHER = """
horizon = {{ step = 900, steps = 12 }}
parameters = {{ by = {{ topic = "by", read = "until" }}, load.initial = 0 }}
parts.washer = {{ kind = "job", profile = [2, 0.3, 0, 1], by = "by", topic = "w", fallback = 0{} }}
objectives.cost = "sum(duration * (1 + ahead) * washer.power)"
constraints.fuse = "load + washer.power <= 11"
"""


@pytest.mark.parametrize(
    ("keys", "overloaded", "powers"),
    [
        ("", [1], [2, 0, 0.3, 0, 1, 0]),
        ("", [1, 2, 5], [2, 0, 0, 0.3, 0, 0, 1, 0]),
        ("", [2], [2, 0.3, 0, 1, 0]),
        (", decimals = 0", [], [2, 0, 0, 1, 0]),
    ],
)
def test_a_job_that_was_interrupted_goes_on_where_it_was(start, keys, overloaded, powers):
    site = start(WASHER.format(keys))
    for day in (0, 24 * HOUR):
        site.update({"by": 5}, MONDAY + day)
        sent = [decide(site, day + 900 * k, load=12 * (k in overloaded)).setpoints["w"].value for k in range(10)]
        assert sent == powers + [0] * (10 - len(powers))


def test_a_job_whose_start_never_reached_the_broker_has_not_begun(start):
    site = start(WASHER.format(""), awaits_delivery=True)
    site.update({"by": 5}, MONDAY)
    assert [decide(site, 900 * k).setpoints["w"].value for k in range(6)] == [2] * 6


def test_a_delivery_that_is_full_but_for_rounding_is_met(start):
    site = start("""
        horizon = { step = 900, steps = 8 }
        parameters.leave = { topic = "leave", read = "until" }
        parts.car = { kind = "delivery", limit = 7.4, needed = 9, by = "leave", topic = "wallbox" }
        objectives.cost = "sum(duration * car.power)"
    """)
    decide(site, 0, leave=2)
    assert decide(site, 0, **{"car.delivered": 9 - 2e-15}).shortfalls == {"car.needed": 0, "car.by": 0}
