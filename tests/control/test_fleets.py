"""A part with `count` beside the same parts written out; and what goes by unit."""

import json

import numpy as np
import pytest
import tomli_w
from control_rig import Rig
from rig import cli
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.intake.intake import Intake
from streamdmo.adapters.state.events import capture, file_digests, restore
from streamdmo.adapters.state.formats import decode_events, encode_events

from streamdmo import Controller, limits
from streamdmo.model.checks import DefinitionError

STEPS = 6
OWN = """
[arguments]
rating = { shape = "number" }
curve = { shape = "list" }
pull = { shape = "slots" }
bend = { default = 0 }
[variables]
power = { size = "horizon", lower = 0, upper = "rating" }
size = { lower = 0, upper = 2 }
[parameters]
made = { total = "power" }
[derived]
fuel = "interp(power, [0, 1, 9], curve) + size + abs(move(power)) / 9"
mixed = "concatenate([[made], cumsum(power)])[1:] - [[1, 0], [0, 1]] @ power[:2] @ [1, 1] + delay(power, 1)"
[states]
first = { rate = "power - first", initial = "rating / 4" }
second = { rate = "rating * first - second / 2 - BEND", initial = 0 }
[constraints]
enough.soft = "sum(second) >= sum(pull) + 3 - 2 * size"
ceiling = "max(mixed) <= 40 + min(pull)"
"""


def arguments(kind, rng):
    """For one unit."""

    def pick(low, high):
        return round(rng.uniform(low, high), 2)

    return {
        "storage": lambda: {
            "capacity": pick(4, 9),
            "limit": pick(1, 3),
            "now": pick(0, 4),
            "efficiency": pick(0.8, 1),
            "final": pick(0, 2),
        },
        "leaky": lambda: {
            "capacity": pick(4, 9),
            "limit": pick(1, 3),
            "now": pick(0, 4),
            "leak": pick(0, 0.1),
            "inflow": pick(0, 0.4),
        },
        "delivery": lambda: {"limit": pick(2, 4), "needed": pick(1, 5), "by": pick(3, 9), "least": pick(0.2, 1)},
        "job": lambda: {"profile": [pick(1, 2), pick(0.5, 1)], "by": int(rng.integers(3, 7))},
        "switch": lambda: {
            "rating": pick(-2, 2),
            "min_on": int(rng.integers(0, 4)),
            "min_off": int(rng.integers(0, 3)),
        },
        "thermal": lambda: {
            "limit": 4,
            "gain": pick(0.6, 1),
            "leak": pick(0.02, 0.1),
            "outside": pick(0, 9),
            "now": pick(20, 22),
            "low": 20,
            "high": 24,
        },
    }.get(kind, lambda: {"rating": pick(1, 3), "curve": [0, pick(0.5, 1), pick(9, 12)], "pull": pick(0, 1)})()


def site(write, kind, units, prices, is_fleet):
    write(OWN.replace("BEND", "0"), "linear.toml"), write(OWN.replace("BEND", "second**2 / 50"), "curved.toml")
    shared = {"kind": {"leaky": "storage", "linear": "./linear.toml", "curved": "./curved.toml"}.get(kind, kind)}
    parts = {f"p{k}": shared | each | {"topic": f"p/{k}"} for k, each in enumerate(units)}
    total = " + ".join(f"p{k}.{{}}" for k in range(len(units))).format
    if is_fleet:
        lists = {key: np.transpose([each[key] for each in units]).tolist() for key in units[0]}
        parts, total = {"p": shared | lists | {"count": len(units), "topic": "p/{index}"}}, "sum(p.{}, axis=1)".format
    cost = f"sum(duration * {prices} * grid + 0.3 * maximum(grid - 2, 0))"
    cost += f" + sum({total(*['fuel'] * len(units))})" if kind in ("linear", "curved") else ""
    document = {"horizon": {"step": 3600, "steps": STEPS}, "parts": parts, "objectives": {"cost": cost}}
    document |= {"derived": {"grid": total(*["power"] * len(units))}, "constraints": {"fuse": "grid <= 9"}}
    return load_problem(write(tomli_w.dumps(document), "site.toml"))


def decide(controller, now, inputs=None):
    controller.update(inputs or {}, now)
    report = controller.run(now, trace=False)
    assert not report.error, report.reason
    return report


@pytest.mark.parametrize("count", [1, 3, STEPS])
@pytest.mark.parametrize("kind", ["storage", "leaky", "delivery", "job", "switch", "thermal", "linear", "curved"])
def test_a_fleet_plans_as_well_as_its_parts_written_out(write, kind, count):
    rng = np.random.default_rng(seed(count + len(kind)))
    units, prices = [arguments(kind, rng) for _ in range(count)], rng.uniform(0.1, 1, STEPS).round(2).tolist()
    fleet, apart = (site(write, kind, units, prices, is_fleet) for is_fleet in (True, False))
    many, each = (decide(file.controller(1), 900) for file in (fleet, apart))
    near = 5e-3 if kind == "curved" else 1e-3
    assert many.decision.f == pytest.approx(each.decision.f, rel=near, abs=near) and many.state == each.state
    assert many.setpoints.keys() == each.setpoints.keys()

    # The fleet's plan gives the same values in the parts that are written out.
    own = fleet.definition.by_name(many.decision.x)
    x = np.concatenate(
        [own[f"p.{name.partition('.')[2]}"][..., int(name[1])].ravel() for name in apart.definition.variables]
    )
    for name, value in apart.definition.derive(x, each.environment.parameters).items():
        if name != "grid":
            assert many.values[f"p.{name.partition('.')[2]}"][..., int(name[1])] == pytest.approx(value, abs=1e-7), name


HOMES = """horizon = { step = 3600, steps = 4 }
parameters.stored = { size = COUNT, topic = "home/{index}/kwh", max_age = 7200 }
parameters.flow = { size = COUNT, topic = "home/{index}/kw" }
parameters.automatic = { size = COUNT, initial = 1 }
objectives.cost = "sum((duration * [3, 2, 1, 0.5])[:, None] * homes.power * (1 + arange(COUNT) / 99))"
constraints.feeder = "sum(homes.power, axis=1) >= -5"
[parts.homes]
kind = "storage"
count = COUNT
capacity = 10
limit = 2
now = "stored"
topic = "home/{index}/set"
fallback = 0
actual = "flow"
within = 5
enabled = "automatic"
optional = true
"""


@pytest.fixture(params=[4, 5], ids=["as many as slots", "more"])
def homes(request, write):
    rig = Rig(load_problem(write(HOMES.replace("COUNT", str(request.param)))))
    rig.count = request.param
    return rig


def sent(rig):
    return [rig.report.setpoints[f"home/{unit}/set"].value for unit in range(rig.count)]


def test_a_silent_or_wild_sensor_takes_out_only_its_own_unit(homes):
    last = homes.count - 1
    for unit in range(last):
        assert homes.say("9", f"home/{unit}/kwh") == "applied"
    assert f"parameters.stored[{last}]: 999 is far past" in homes.say("999", f"home/{last}/kwh")
    report = homes.settle()
    assert report.unavailable == {f"homes[{last}]": "waiting"} and (
        sum(sent(homes)),
        sent(homes)[last],
    ) == pytest.approx((-5, 0))
    homes.wait(3600)
    for unit in range(1, homes.count):
        homes.say("9", f"home/{unit}/kwh")
    assert not homes.settle().unavailable
    report = homes.wait(3601)
    assert report.unavailable == {"homes[0]": "stale"} and "homes[0] is out, as stored is older" in report.reason
    assert report.state.is_current and (sum(sent(homes)), sent(homes)[0]) == pytest.approx((-5, 0))


def test_a_unit_that_is_in_manual_or_stuck_is_planned_around(homes):
    last = homes.count - 1
    homes.set(stored=[9] * homes.count)
    homes.set(**{f"automatic[{last}]": 0, f"flow[{last}]": -2, f"flow[{last - 1}]": 0.5})
    report = homes.wait(6)
    assert report.unavailable == {f"homes[{last - 1}]": "not following", f"homes[{last}]": "disabled"}
    now = report.values["homes.power"][0]
    assert (now.sum(), *now[-2:]) == pytest.approx((-5, 0.5, -2))
    assert report.values["homes.level"].min() > -1e-6 and report.state == "converged"


def test_elements_keep_their_values_and_ages_over_a_restart(homes):
    homes.say("7", "home/1/kwh"), homes.say("3", homes.file.root + "set/stored[2]")
    saved = decode_events(encode_events(capture(homes.intake, file_digests(homes.file), True, {})))
    restore(intake := Intake(homes.file, 0), saved, homes.file)
    assert intake.environment.elements["stored"].values[:3] == pytest.approx([np.nan, 7, 3], nan_ok=True)
    assert "stored" in intake.environment.missing


def test_an_element_falls_back_by_itself(write):
    text = """parameters.level = { size = 3, topic = "l/{index}", max_age = 10, fallback = -1 }
    variables.x = { lower = 0, upper = 1 }
    objectives.f = "x + sum(level)" """
    rig = Rig(load_problem(write(text)))
    rig.set(level=[1, 2, 3])
    rig.wait(6), rig.say("5", "l/1"), rig.wait(6)
    assert rig.parameters["level"].tolist() == [-1, 5, -1]
    rig.say("4", "l/0"), rig.settle()
    assert rig.parameters["level"].tolist() == [4, 5, -1]


BAYS = """horizon = { step = 3600, steps = 3 }
parameters.need = { size = 3, initial = 0 }
parameters.leave = { size = 3, initial = 0, topic = "bay/{index}/leaves", read = "until" }
parts.bays = { kind = "delivery", count = 3, limit = 5, needed = "need", by = "leave", topic = "bay/{index}" }
objectives.soon = "sum(duration * (1 + ahead) * sum(bays.power, axis=1))"
"""


def test_deadlines_and_memory_go_by_unit_and_outlast_a_restart(write):
    rig = Rig(load_problem(write(BAYS)))
    rig.say("02:00", "bay/0/leaves"), rig.say("03:00", "bay/1/leaves")
    rig.set(need=[4, 9, 1])
    assert rig.wait(3600).environment.parameters["bays.delivered"] == pytest.approx([4, 5, 0], abs=0.01)
    assert rig.parameters["leave"] == pytest.approx([1, 2, 0])
    rig.say("05:00", "bay/0/leaves")
    assert rig.settle().environment.parameters["bays.delivered"] == pytest.approx([0, 5, 0], abs=0.01)
    memory = json.loads(json.dumps(rig.report.memory, allow_nan=False))
    again = Controller(rig.file.plant, 1, memory=memory)
    report = decide(again, 7200, {"need": [4, 9, 1], "leave[0]": 3, "leave[1]": 1, "bays.delivered[2]": 0.5})
    # The first bay began anew, and was paced to three of its four hours.
    assert report.environment.parameters["bays.delivered"] == pytest.approx([3, 9, 0.5], abs=0.01)


@pytest.mark.parametrize("is_searched", [False, True])
def test_a_shortfall_is_shared_fairly_also_across_parts(write, is_searched):
    text = BAYS + 'parts.van = { kind = "delivery", limit = 9, needed = 8, by = 2, topic = "van" }\n'
    text += 'constraints.site = "sum(bays.power, axis=1) + van.power <= 5"\n'
    text += 'optimizer.algorithm = "digde"' * is_searched
    controller = load_problem(write(text)).controller(seed(1))
    controller.update({"need": [2, 4, 6], "leave": [2, 2, 2]}, 0)
    values = controller.run(0, 30, trace=False).values
    assert [*values["bays.power"].sum(axis=0), values["van.power"].sum()] == pytest.approx([1, 2, 3, 4], abs=1e-3)


def test_a_far_deadline_gets_the_horizons_share_and_no_false_alarm(write):
    text = BAYS.replace("limit = 5", "limit = [5, 5, 0]")
    report = decide(load_problem(write(text)).controller(1), 0, {"need": [20, 6, 0], "leave": [12, 2, 99]})
    assert report.values["bays.power"].sum(axis=0) == pytest.approx([5, 6, 0]) and not report.reason


def test_each_unit_has_its_own_meter(write):
    text = """horizon = { step = 3600, steps = 3 }
    parameters.load = { size = ["horizon", 3], meter.topic = "home/{index}/kw" }
    variables.x = { size = ["horizon", 3], lower = 0, upper = 9, topic = "x/{index}" }
    objectives.f = "sum(abs(x - load))" """
    rig = Rig(load_problem(write(text)))
    rig.say("1", "home/0/kw"), rig.say("2", "home/1/kw")
    assert rig.settle().reason == "no value yet for load[2]"
    rig.set(**{"load[2]": 3})
    assert [*rig.sent.values()] == ["1", "2", "3"]
    rig.set(load=[4, 5, 6])
    assert [*rig.sent.values()] == ["4", "5", "6"]


def test_each_unit_is_estimated_and_fitted_by_itself(write):
    text = """horizon = { step = 3600, steps = 6 }
    parameters = { indoors.size = 3, outdoors.size = "horizon" }
    objectives.f = "sum(rooms.power * (1 + hour % 3)[:, None])"
    [parts.rooms]
    kind = "thermal"
    count = 3
    limit = 5
    gain = [1, 1, 2]
    leak = { about = 0.05 }
    outside = "outdoors"
    now = "indoors"
    low = 20
    high = 23
    noise = 0.01
    topic = "room/{index}" """
    controller, leaks, rooms = load_problem(write(text)).controller(1), np.array([0.03, 0.1, 0.06]), np.full(3, 21.0)
    for hour in range(60):
        readings = {f"indoors[{unit}]": rooms[unit] for unit in range(3) if unit or hour % 2 == 0}
        report = decide(controller, 3600 * hour, {"outdoors": [5] * 6, **readings})
        rest = 5 + np.multiply([1, 1, 2], [each.value for each in report.setpoints.values()]) / leaks
        rooms = rest + (rooms - rest) * np.exp(-leaks)
    assert report.fitted == pytest.approx({f"rooms.leak[{unit}]": leak for unit, leak in enumerate(leaks)}, rel=0.02)
    assert rooms.min() > 19.95


def test_past_the_limits_of_a_search_the_solvers_plan_is_the_front(write, monkeypatch):
    monkeypatch.setattr(limits, "SEARCHED_VARIABLES", 10)
    rig = Rig(load_problem(write(HOMES.replace("COUNT", "5"))))
    report = rig.set(stored=[9] * 5)
    assert report.state == "converged" and report.front.x.tolist() == [report.decision.x.tolist()]
    assert report.front.f[0] == pytest.approx(report.decision.f) and report.gap is None
    rig.say({"constraints": {"absurd": "sum(homes.power, axis=1) <= -99"}})
    assert rig.settle().state == "infeasible" and all(each.is_fallback for each in rig.report.setpoints.values())


def test_setpoints_that_trickle_in_do_not_pile_up_in_what_is_saved(write):
    plant = load_problem(
        write(HOMES.replace("COUNT", "60").replace('actual = "flow"', "").replace("within = 5", ""))
    ).plant
    controller = Controller(plant, 1, awaits_delivery=True)
    report = decide(controller, 0, {"stored": [0.05] * 60, "flow": [0] * 60})
    for place, (topic, setpoint) in enumerate(report.setpoints.items()):
        assert setpoint.value < 0
        controller.delivered(topic, setpoint, 1 + place)
    assert len(controller.memory(61)["spans"]) < 6


def test_the_expanded_file_is_short_and_runs(write):
    path = write(HOMES.replace("COUNT", "1000"))
    expanded = cli("check", path, "--expand").stdout
    assert len(expanded.splitlines()) < 150 and len(cli("check", path).stdout.splitlines()) < 45
    assert load_problem(write(expanded, "again.toml")).definition.formulas.size == 4000


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity = 10", "capacity = [1, 2, 3]", "parts.homes.capacity: expected one number, or 5: one for each unit"),
        ("capacity = 10", "capacity = [1, 2, -3, 4, 5]", "parts.homes.capacity: must be at least 0, not -3, in unit 2"),
        ("count = 5", "count = 0", "parts.homes.count: expected a whole number from 1"),
        ("count = 5", "count = 2.5", "parts.homes.count: expected a whole number from 1"),
        ("count = 5", "count = 99999999", "parts.homes.count: expected a whole number from 1 to 20,000"),
        ("count = 5", 'count = "few"', "parts.homes.count: unknown"),
        ("home/{index}/set", "homes/set", r"parts.homes.topic: there are 5 units, so it needs \{index\}"),
        ("stored = { size = 5", "stored = { size = 6", "parts.homes.now: expected one number, or 5"),
        ("flow = { size = 5", "flow = { size = 6", "parts.homes.actual: expected one number, or 5"),
    ],
)
def test_a_mistake_names_its_key(write, old, new, message):
    with pytest.raises(UserError, match=message):
        load_problem(write(HOMES.replace("COUNT", "5").replace(old, new)))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("stored[5]", 1, "parameters.stored: it has no element 5; they count from 0 to 4"),
        ("stored[-1]", 1, "parameters.stored: it has no element -1"),
        ("stored[1, 1]", 1, "parameters.stored: it is 5 numbers"),
        ("stored[1]", [1, 2], r"parameters.stored\[1\]: expected one number"),
        ("stord[1]", 1, "unknown parameter 'stord'"),
    ],
)
def test_a_bad_element_is_refused_and_changes_nothing(write, name, value, message):
    controller = load_problem(write(HOMES.replace("COUNT", "5"))).controller(1)
    with pytest.raises(DefinitionError, match=message):
        controller.update({"stored[0]": 1, name: value}, 0)
    assert controller.run(0).unavailable == {"homes": "waiting"}


def test_a_share_may_be_of_an_amount_that_depends_on_the_time_left(rig):
    text = """horizon = { step = 3600, steps = 2 }
    variables.p = { size = "horizon", lower = 0, upper = 1 }
    objectives.cost = "sum(p)"
    constraints.enough = { soft = "p >= 2", of = "2 * duration" }
    """
    assert rig(text).settle().shortfalls == pytest.approx({"enough": 2}, abs=1e-4)
