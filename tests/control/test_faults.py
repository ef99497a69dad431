"""Devices that do not obey: what the plan does without them, what they are sent, and what is said."""

import json
import tomllib
from itertools import groupby

import numpy as np
import pytest
import tomli_w
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Controller
from streamdmo.control.devices import Device, Follower

HOUR = 3600
FUSE = """
horizon = {{ step = 3600, steps = 6 }}
parameters = {{ auto.initial = 1, stored = {{ max_age = 600 }}, flow.max_age = 900, leave.read = "until" }}
parts.battery = {{ kind = "storage", capacity = 10, limit = 5, efficiency = 0.9, now = "stored", {} }}
parts.car = {{ kind = "delivery", limit = 11, needed = 20, by = "leave", topic = "car", fallback = 0 }}
constraints.fuse = "0 <= battery.power + car.power <= 6"
objectives.cost = "sum(duration * (0.1 + 0.01 * hour) * (battery.power + car.power))"
"""
BOILERS = """
variables.gas = {{ size = 2, lower = 0, upper = 8, least = 2, topic = "gas/{{index}}", {} }}
parameters = {{ demand.initial = 9, auto = {{ size = 2, initial = 1 }}, burnt.size = 2 }}
constraints.warm = "sum(gas) + electric >= demand"
variables.electric = {{ lower = 0, upper = 20, topic = "electric" }}
"""
COST = 'objectives.cost = "gas @ [1, 2] + 5 * electric"\n'


def fused(keys):
    return FUSE.format(f'topic = "battery", {keys}')


@pytest.fixture
def start(write):
    def make(text, memory=None):
        plant = load_problem(write(text)).plant
        return Controller(plant, seed(1), memory=memory and json.loads(json.dumps(memory)))

    return make


def decide(controller, now, /, **readings):
    controller.update(readings, now)
    return controller.run(now, steps=5, trace=False)


def sent(report):
    return {topic: round(each.value, 4) for topic, each in report.setpoints.items()}


@pytest.mark.parametrize(
    ("keys", "first", "later"),
    [("fallback = 0", 0, 0), ("fallback = 1", 1, 1), ('fallback = 0, actual = "flow"', 2, 0)],
)
def test_a_disabled_device_leaves_the_plan_and_the_shared_limit_holds_without_it(start, keys, first, later):
    site = start(fused(f'enabled = "auto", {keys}'))
    assert sent(decide(site, 0, leave=2, stored=10, flow=-5))["car"] > 9
    report = decide(site, 5, auto=0, flow=2)
    assert report.values["battery.power"] == pytest.approx([first] + [later] * 5)
    assert report.unavailable == {"battery": "disabled"} and "battery is disabled" in report.reason
    assert sent(report)["car"] == 6 - first
    assert not (report := decide(site, 10, auto=1)).unavailable and sent(report)["car"] > 9


def test_without_a_fallback_a_disabled_device_is_taken_to_keep_its_last_setpoint(start):
    site = start(BOILERS.format('enabled = "auto"') + COST)
    assert sent(decide(site, 0, burnt=[0, 0])) == {"gas/0": 7, "gas/1": 2, "electric": 0}
    report = decide(site, 1, auto=[1, 0], demand=12)
    assert report.unavailable == {"gas[1]": "disabled"} and sent(report) == {"gas/0": 8, "electric": 2}


def test_the_front_is_true_for_what_is_pinned_and_the_level_follows_it(start):
    site = start(fused('enabled = "auto", fallback = 0, actual = "flow"'))
    site.update({"leave": 2, "stored": 5, "flow": -1.8, "auto": 0}, 0)
    report = site.run(0)
    parameters, (flow, car) = report.environment.parameters, report.front.x[0].reshape(2, -1)
    assert flow == pytest.approx([-2, 0, 0, 0, 0, 0]) and report.values["battery.level"] == pytest.approx(3)
    assert parameters["battery.power.is_pinned"].all()
    assert report.front.f[0, 0] == pytest.approx(
        (0.1 + 0.01 * np.arange(6)) @ (parameters["battery.power.pinned"] + car)
    )


def test_an_optional_part_is_out_while_its_own_input_is_waiting_or_stale(start):
    site = start(fused('optional = true, fallback = 0, actual = "flow"'))
    reports = [decide(site, 0, leave=2), decide(site, 10, stored=10), site.run(609), site.run(site.wake_at + 1)]
    assert [each.unavailable for each in reports] == [{"battery": "waiting"}, {}, {}, {"battery": "stale"}]
    assert all(each.state.is_current for each in reports)
    for report, cause in ((reports[0], "stored has no value yet"), (reports[3], "stored is older than its max_age")):
        assert sent(report) == {"battery": 0, "car": 6} and report.setpoints["battery"].is_fallback
        assert f"battery is out, as {cause}" in report.reason


def test_an_input_that_the_site_reads_too_is_the_whole_sites(start):
    text = fused('optional = true, enabled = "auto", actual = "flow"') + 'constraints.low = "car.power <= 9 * stored"'
    assert decide(start(text), 0, leave=2).state == "waiting"


def test_a_part_that_a_user_wrote_can_be_optional_and_keeps_arguments_named_like_new_keys(start, write):
    write(
        """
        arguments = { temperature = {}, tolerance = {}, watchdog.default = 1 }
        variables.valve = { lower = 0, upper = 1, topic = "valve", fallback = 0 }
        variables.heat = { lower = 0, upper = 9 }
        constraints = { made = "heat == 4 * valve * watchdog", warm = "temperature + heat >= 20 - tolerance" }
        """,
        "vat.toml",
    )
    text = """
        parts.vat = { kind = "./vat.toml", temperature = "probe", tolerance = "2 - 1", optional = true }
        parameters.probe.max_age = 60
        variables.other = { lower = 0, upper = 9, topic = "other" }
        objectives.cost = "vat.heat + 2 * other"
        constraints.enough = "vat.heat + other >= 3"
    """
    expanded = tomli_w.dumps(tomllib.loads(tomli_w.dumps(load_problem(write(text)).document)))
    for site in (start(text), start(expanded)):
        assert sent(decide(site, 0, probe=15)) == {"valve": 1, "other": 0}
        report = decide(site, 61)
        assert report.unavailable == {"vat": "stale"} and sent(report) == {"valve": 0, "other": 3}


def test_a_deaf_device_is_planned_around_still_asked_and_seen_to_recover(start):
    site, flow, grid, said = start(fused('fallback = 0, actual = "flow"')), 0, [], []
    site.update({"leave": 2}, 0)
    for minute in range(12):
        report = decide(site, 60 * minute, flow=flow, stored=10)
        assert sent(report)["battery"] < -3
        flow = sent(report)["battery"] if minute >= 6 else 0
        grid.append(flow + sent(report)["car"]), said.append(report.unavailable.get("battery"))
    assert max(grid[1:]) < 6.001 and said == [None] + ["not following"] * 7 + [None] * 4
    assert sent(report)["car"] > 9


def test_the_verdict_comes_by_itself_and_lasts_across_a_restart(start):
    site = start(text := fused('fallback = 0, actual = "flow", within = 20') + "optimizer.watch_interval = 99")
    site.update({"leave": 2, "stored": 10, "flow": 0}, 0), site.run(0)
    assert site.wake_at == 20 and site.run(20).unavailable == {"battery": "not following"}
    assert sent(decide(start(text, site.report.memory), 21, leave=2, stored=10, flow=0))["car"] == 6


@pytest.mark.parametrize("kind", ["solver", "gde3", "model"])
def test_plain_variables_are_read_back_one_by_one_even_at_a_value_that_they_may_not_take(start, write, kind):
    write("def f(x, given):\n    return (x @ [1, 2, 5])[:, None]\n", "cost.py")
    cost = 'model = { python = "cost.py:f", objectives = ["cost"] }' if kind == "model" else COST
    site = start(BOILERS.format('actual = "burnt"') + cost + 'optimizer.algorithm = "gde3"' * (kind == "gde3"))
    for now in (0, 30, 70):
        asked = sent(site.report).get("gas/1", 0)
        site.update({"demand": 7, "burnt": [0.5, asked]}, now)
        report = site.run(now)
    assert report.unavailable == {"gas[0]": "not following"} and report.read_back["gas[0]"].actual == 0.5
    wished, second, electric = sent(report).values()
    assert [wished, second + electric] == pytest.approx([7, 6.5], abs=0.3) and (kind != "solver" or not electric)


def test_a_report_reads_back_its_own_setpoints_though_the_broker_has_yet_to_take_them(write):
    plant = load_problem(write(BOILERS.format('actual = "burnt"') + COST)).plant
    report = decide(Controller(plant, seed(1), awaits_delivery=True), 0, demand=7, burnt=[0.5, 0])
    assert report.read_back == {"gas[0]": (7, 0.5), "gas[1]": (0, 0)}


def test_a_reading_that_only_actual_needs_never_holds_the_site_up_and_accuses_nobody_once_stale(start):
    site = start(fused('actual = "flow"').replace("max_age = 600", "initial = 10").replace("900", "30"))
    for report in (decide(site, 0, leave=2), decide(site, 1, flow=0), site.run(31), site.run(999)):
        assert report.state.is_current
        assert not (report.unavailable or report.reason)


def test_a_dead_inverter_saves_nothing(start):
    site = start("""
        horizon = { step = 3600, steps = 12 }
        parameters = { stored.initial = 5, flow = {} }
        parts.battery = { kind = "storage", capacity = 10, limit = 5, now = "stored", topic = "set", actual = "flow" }
        objectives.cost = "sum(duration * (where(hour < 6, 0.1, 0.3) * (9 + battery.power) + 0.01 * battery.discharge))"
    """)
    reports = [decide(site, HOUR * hour, flow=0) for hour in range(12)]
    assert any(sent(each)["set"] for each in reports) and reports[-1].saved["cost"]["today"] == pytest.approx(0)
    assert len([*groupby(each.unavailable for each in reports)]) == 2  # also while it is asked for nothing


CAR = """
horizon = {{ step = 900, steps = 24 }}
parameters = {{ leave = {{ topic = "l", read = "until" }}, drawn = {{}}, need.initial = 18, bay.initial = 1 }}
parts.car = {{ kind = "delivery", limit = "9 * (bay > 0)", needed = "need", by = "leave", topic = "car", {} }}
objectives.cost = "sum(duration * (1 {} ahead / 99) * car.power)"
"""


@pytest.mark.parametrize(("spare", "got"), [(0, 12), (1.5, 18)])
def test_a_car_that_takes_two_thirds_is_filled_in_the_time_to_spare(start, spare, got):
    site, drawn, total = start(CAR.format(f'actual = "drawn", spare = {spare}', "-")), 0, 0
    site.update({"leave": 4}, 0)
    for tick in range(32):
        for second in range(2):
            drawn = sent(decide(site, 450 * tick + second, drawn=drawn))["car"] * 2 / 3
        total += drawn / 8
    assert total == pytest.approx(got, abs=0.4)


@pytest.mark.parametrize(
    ("later", "second"),
    [({10: {"bay": 0}, 12: {"bay": 1, "need": 9}}, 9), ({12: {"bay": 2, "need": 9}}, 9), ({12: {"leave": 2.5}}, 0)],
)
def test_a_session_and_not_a_deadline_tells_one_vehicle_from_the_next(start, later, second):
    site, events = start(CAR.format('session = "bay"', "+").replace("drawn = {}, ", "")), {0: {"leave": 5}} | later
    got = [sent(decide(site, 900 * k, **events.get(k, {})))["car"] / 4 for k in range(22)]
    assert [sum(got[:12]), sum(got[12:])] == pytest.approx([18, second], abs=0.01)


def test_a_session_outlasts_a_restart_after_which_its_sensor_is_slow_to_speak(start):
    text = CAR.format('session = "bay", optional = true', "+").replace("drawn = {}", "bay = {}")
    site, got = start(text := text.replace(", bay.initial = 1", "")), 0
    for k in range(20):
        if k == 4:
            site = start(text, site.report.memory)
            decide(site, 900 * k, need=18)
        got += sent(decide(site, 900 * k + 1, bay=7, **({"leave": 5 - k / 4} if k in (0, 4) else {})))["car"] / 4
    assert got == pytest.approx(18, abs=0.05)


@pytest.mark.parametrize(
    ("text", "readings", "name"),
    [
        (fused('actual = "flow"'), {"stored": 5, "leave": 5, "flow": 0}, "flow"),
        (BOILERS.format('actual = "burnt"') + COST, {"burnt": [0, 0]}, "burnt"),
    ],
    ids=["part", "variable"],
)
def test_an_actual_value_far_past_the_devices_reach_is_refused_and_one_somewhat_past_is_not(
    start, text, readings, name
):
    decide(site := start(text), 0, **readings)
    with pytest.raises(ValueError, match=f"parameters.{name}: 65535 is far past what"):
        site.update({name: np.add(readings[name], 65535)}, 1)
    assert {each.actual for each in decide(site, 2).read_back.values()} == {0}
    assert {each.actual for each in decide(site, 3, **{name: np.add(readings[name], 60)}).read_back.values()} == {60}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('actual = "flwo"', r"parts\.battery\.actual: .*'flow'"),
        ('actual = "[flow, flow]"', r"parts\.battery\.actual: in a slot it gives 2 numbers"),
        ('actual = "car.power"', r"parts\.battery\.actual: .*not on what is chosen"),
        ('actual = "flow", within = -1', r"parts\.battery\.within: .*0"),
        ('actual = "flow", tolerance = "much"', r"parts\.battery\.tolerance: "),
        ("within = 5", r"parts\.battery: within .* needs actual"),
        ('optional = "yes"', r"parts\.battery\.optional: expected true or false"),
        ("optoinal = true", "did you mean 'optional'"),
    ],
)
def test_a_mistake_is_named_by_its_key(start, keys, message):
    with pytest.raises(UserError, match=message):
        start(fused(keys))


def test_optional_needs_an_input_of_its_own(start):
    with pytest.raises(UserError, match=r"parts\.battery\.optional: no input is read by this part alone"):
        start(fused("optional = true").replace('"stored"', "5"))


def verdicts(behaviour, setpoints):
    """Each second, for a device that is read before and after it is sent its setpoint."""
    follower, actual, said = Follower(Device(0, None)), 0.0, []
    for now, setpoint in enumerate(setpoints):
        follower.observe(actual, setpoint, now)
        actual = behaviour(actual, setpoints[: now + 1])
        follower.observe(actual, setpoint, now + 0.5)
        said.append(follower.stuck_at is not None)
    return said


@pytest.mark.parametrize(("last", "is_accused"), [(0.04, False), (0.4, True)])
def test_a_setpoint_too_small_for_the_devices_meter_accuses_nobody(last, is_accused):
    said = verdicts(lambda _, setpoints: round(setpoints[-1]), [11] * 10 + [last] * 100)
    assert any(said) == is_accused


@pytest.mark.parametrize("every", [1, 7, 45, 300])
@pytest.mark.parametrize(
    "behaviour",
    [
        lambda _, sent: sent[max(len(sent) - 9, 0)],
        lambda actual, sent: actual + np.clip(sent[-1] - actual, -0.25, 0.25),
        lambda actual, sent: actual + (sent[max(len(sent) - 4, 0)] - actual) / 5,
    ],
)
def test_a_device_that_is_late_or_ramps_is_never_accused(behaviour, every):
    setpoints = np.random.default_rng(seed(every)).choice([-5, -3, 1, 2, 4, 5], 900 // every).repeat(every).tolist()
    assert not any(verdicts(behaviour, setpoints))


@pytest.mark.parametrize("behaviour", [lambda *_: 0, lambda _, sent: min(sent[-1], 2), lambda _, sent: sent[-1] / 2])
def test_one_that_is_dead_saturates_or_does_half_is_accused_and_stays_so(behaviour):
    said = verdicts(behaviour, np.random.default_rng(seed(1)).uniform(3, 9, 60).repeat(10).tolist())
    assert not any(said[:59]) and all(said[180:])
