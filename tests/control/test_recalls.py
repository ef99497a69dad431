"""`move`, `delay` and `slot_mean` join slot 0 to what was carried out; and the parts that stand on states."""

import json

import numpy as np
import pytest
from control_rig import Rig
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.intake.intake import Intake
from streamdmo.adapters.state.events import capture, file_digests, restore
from streamdmo.adapters.state.formats import decode_events, encode_events

from streamdmo import Controller

RAMP = """horizon = {{ step = 60, steps = 4 }}
parameters.want = {{}}
variables.u = {{ size = "horizon", lower = 0, upper = 10, topic = "u"{keys} }}
objectives.error = "sum(abs(u - want))"
{more}
"""
LIMITED = 'constraints.ramp = "abs(move(u)) <= 2"'


def decide(controller, now, **inputs):
    controller.update(inputs, now)
    return controller.run(now, trace=False)


def restarted(controller):
    return Controller(controller.plant, 1, memory=json.loads(json.dumps(controller.report.memory, allow_nan=False)))


@pytest.mark.parametrize(("keys", "sent"), [(", fallback = 3", [5, 1, 3, 5, 3]), ("", [9, 0, 2, 4, 2])])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_move_counts_from_where_the_last_slot_ended(write, keys, sent, restarts):
    controller, found = load_problem(write(RAMP.format(keys=keys, more=LIMITED))).controller(1), []
    for now, want in [(0, 9), (40, 0), (60, 9), (120, 9), (180, 0)]:
        found.append(decide(controller, now, want=want).setpoints["u"].value)
        controller = restarted(controller) if restarts else controller
    assert found == pytest.approx(sent)


def test_a_move_counts_from_what_the_device_really_did(write):
    text = RAMP.format(keys=', actual = "does", tolerance = 20', more=LIMITED + "\nparameters.does = {}")
    controller = load_problem(write(text)).controller(1)
    assert [decide(controller, 60 * k, want=9, does=1).setpoints["u"].value for k in range(3)] == pytest.approx([3] * 3)


def test_an_event_may_bring_the_first_ramp(write):
    rig = Rig(load_problem(write(RAMP.format(keys="", more=""))))
    rig.set(want=1)
    assert rig.say({"parameters": {"want": 9}, "constraints": {"ramp": "abs(move(u)) <= 2"}}) == "applied"
    rig.wait(130)
    assert rig.history("u") == pytest.approx([1, 3, 5, 7])


@pytest.mark.parametrize("restarts", [False, True])
def test_a_delay_gives_each_slots_mean_and_at_first_the_fallback(write, restarts):
    more = 'derived = { late = "delay(u, 2)", later = "delay(u, 5)", mean = "slot_mean(u)" }'
    controller = load_problem(write(RAMP.format(keys=", fallback = 7", more=more))).controller(1)
    for now, want in [(0, 1), (60, 2), (75, 6), (120, 3), (150, 9)]:
        report = decide(controller, now, want=want)
        controller = restarted(controller) if restarts else controller
    assert report.values["late"] == pytest.approx([1, 5, 9, 9]) and report.values["later"] == pytest.approx(
        [7, 7, 7, 1]
    )
    assert report.values["mean"] == pytest.approx([6, 9, 9, 9])


def test_they_run_along_the_horizon_of_a_matrix(write):
    text = """horizon = { step = 60, steps = 3 }
    variables.a = { size = ["horizon", 2], lower = 0, upper = 9, topic = "a/{index}", fallback = 0 }
    variables.b = { size = [2, "horizon"], lower = 0, upper = 9, topic = "b/{index}", fallback = 0 }
    constraints = { a = "move(a) <= [1, 2]", b = "move(b).T <= [2, 1]" }
    derived = { late = "delay(b, 2)", mean = "slot_mean(a)" }
    objectives.f.maximize = "sum(a) + sum(b)" """
    controller = load_problem(write(text)).controller(1)
    values = [decide(controller, now) for now in (0, 60)][-1].values
    assert values["a"] == pytest.approx(np.outer([2, 3, 4], [1, 2])) and values["mean"] == pytest.approx(values["a"])
    assert values["late"] == pytest.approx(np.outer([2, 1], [0, 1, 2]))


def test_a_band_holds_at_both_ends_of_its_slot(write):
    text = """horizon = { step = 3600, steps = 6 }
    objectives.f = "sum(r.power)"
    [parts.r]
    kind = "thermal"
    limit = 9
    gain = 1
    leak = 0.1
    outside = 0
    heat = 0.5
    now = 10
    low = "where(hour == 3, 15, 0)"
    high = 30 """
    values = decide(load_problem(write(text)).controller(1), 0).values
    assert values["r.temperature"][2:4] == pytest.approx([15, 15]) and values["r.power"][3] == pytest.approx(1)


@pytest.mark.parametrize(
    ("keys", "level", "short"),
    [
        ("limit = 0, leak = 0.1, reserve = 8", 8 * np.exp(-0.1 * np.arange(1, 5)), True),
        ("limit = 5, inflow = 1.5", [9.5, 10, 10, 10], False),
        ("limit = 0.5, inflow = 2", [9.5, 11, 12.5, 14], True),
    ],
)
def test_a_store_leaks_and_fills_by_itself_and_never_costs_the_plan(write, keys, level, short):
    text = f"""horizon = {{ step = 3600, steps = 4 }}
    parts.s = {{ kind = "storage", capacity = 10, now = 8, {keys} }}
    objectives.f = "sum((9 - ahead) * abs(s.power))" """
    report = decide(load_problem(write(text)).controller(1), 0)
    assert (
        report.values["s.level"] == pytest.approx(level, abs=1e-6) and ("s.now[3] gives way" in report.reason) == short
    )


def test_the_daemons_saved_state_keeps_what_is_recalled(write):
    file = load_problem(write(RAMP.format(keys="", more='derived.late = "delay(u, 2)"')))
    rig = Rig(file)
    rig.set(want=1)
    rig.wait(60)
    rig.set(want=5)
    saved = capture(rig.intake, file_digests(file), True, rig.wait(61).memory)
    memory = restore(Intake(file, 0), decode_events(encode_events(saved)), file)
    assert decide(Controller(file.plant, memory=memory), 125, want=9).values["late"][:2] == pytest.approx(
        [1, 5], abs=0.1
    )


def test_a_program_whose_clock_goes_back_still_gets_new_setpoints(write):
    controller = load_problem(write(RAMP.format(keys="", more=""))).controller(1)
    assert [decide(controller, now, want=now / 1000).setpoints["u"].value for now in (9000, 8000)] == [9, 8]
