"""What was carried out is remembered."""

import json

import numpy as np
import pytest
from site_rig import unix
from streamdmo.adapters.errors import UserError

PUMP = """
optimizer.watch_interval = 900
horizon = { step = 3600, steps = 3, timezone = "Europe/Berlin" }
variables.pump = { size = "horizon", lower = 0, upper = 5, topic = "pump", fallback = 0.5, decimals = 1 }
objectives.miss = "sum(abs(pump - wanted))"
constraints.possible = "pump >= least"
[parameters]
wanted.initial = 1
least.initial = 0
due = { topic = "due", read = "until", initial = 9 }
pumped = { total = "pump", since = "SINCE" }
record = { highest = "pump", since = "month" }
lately = { past = "pump", size = 3 }
"""
HOUR = 3600


@pytest.fixture
def pump(rig):
    def make(at="2026-01-05T10:00+01:00", since="day", **options):
        plant = rig(PUMP.replace("SINCE", since), wall=unix(at), **options)
        plant.settle()
        return plant

    return make


def remembered(plant):
    return np.hstack([plant.parameters[name] for name in ("pumped", "record", "lately")]).tolist()


def near(*values):
    return pytest.approx(values, abs=2e-3)


def test_each_setpoint_counts_as_it_was_sent_for_as_long_as_it_stood(pump):
    plant = pump()
    for wanted, hours in ((1, 1), (4.04, 0.5), (2, 1.5)):
        plant.set(wanted=wanted)
        plant.wait(hours * HOUR)
    assert remembered(plant) == near(6, 3, 1, 3, 2)


def test_a_fallback_counts(pump):
    plant = pump()
    assert plant.set(least=9).state == "infeasible"
    plant.wait(2 * HOUR)
    plant.set(least=0)
    assert remembered(plant) == near(1, 0.5, 0, 0.5, 0.5)


@pytest.mark.parametrize(("stops", "rate"), [(True, 0.5), (False, 3)])
def test_while_there_is_no_controller_a_device_does_the_last_that_it_was_sent(pump, stops, rate):
    first = pump()
    first.set(wanted=3)
    first.wait(HOUR)
    report = first.controller.stop(first.now) if stops else first.report
    second = pump("2026-01-05T13:00+01:00", memory=json.loads(json.dumps(report.memory)))
    assert remembered(second) == near(3 + 2 * rate, 3, 3, rate, rate)


@pytest.mark.parametrize(
    ("since", "start", "hours"),
    [
        ("day", "2026-03-29T00:00+01:00", 23),
        ("day", "2026-10-25T00:00+02:00", 25),
        ("week", "2026-01-10T12:00+01:00", 36),
        ("month", "2026-02-27T12:00+01:00", 36),
    ],
)
def test_a_total_starts_again_with_its_period_in_the_horizons_zone(pump, since, start, hours):
    plant = pump(start, since)
    plant.wait((hours - 1) * HOUR)
    assert plant.parameters["pumped"] == pytest.approx(hours - 1, abs=1e-3)
    plant.wait(3 * HOUR)
    assert plant.parameters["pumped"] == pytest.approx(2, abs=1e-3)


def test_a_total_starts_again_when_its_deadline_passes_or_is_moved(pump):
    plant = pump(since="due")
    plant.say("12:30", "due")
    plant.wait(2 * HOUR)
    plant.say("12:30", "due")
    assert plant.set(wanted=1).environment.parameters["pumped"] == pytest.approx(2, abs=1e-3)
    assert plant.wait(HOUR).environment.parameters["pumped"] == pytest.approx(0.5, abs=1e-3)
    plant.say("18:00", "due")
    assert plant.settle().environment.parameters["pumped"] == pytest.approx(0, abs=1e-3)


def test_an_event_corrects_it_each_time_and_a_bad_one_changes_nothing(pump):
    plant = pump()
    for _ in range(2):
        plant.set(pumped=10, lately=[7, 8, 9])
        plant.wait(HOUR)
        assert remembered(plant) == near(11, 1, 8, 9, 1)
    assert "expected" in plant.say({"parameters": {"pumped": 0, "lately": [1]}})
    plant.wait(HOUR)
    assert remembered(plant) == near(12, 1, 9, 1, 1)


def test_a_plan_heeds_what_is_remembered(rig):
    plant = rig("""
    horizon = { step = 3600, steps = 4 }
    variables.on = { size = "horizon", values = [0, 1], topic = "relay" }
    parameters.run = { total = "on", since = "day" }
    objectives.late = "sum((1 + ahead) * on)"
    constraints.enough = "run + sum(duration * on) >= 1.99"
    """)
    plant.settle()
    plant.wait(5 * HOUR)
    assert plant.history("relay") == [1, 0] and plant.parameters["run"] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (('total = "pump"', 'total = "pmup"'), "parameters.pumped.total: .*pmup"),
        (("SINCE", "dya"), "parameters.pumped.since: .*day"),
        (('past = "pump", size = 3', 'past = "pump"'), "parameters.lately: past needs size"),
        (("wanted.initial = 1", 'wanted = { initial = 1, since = "day" }'), "parameters.wanted: since goes with"),
        (('highest = "pump"', 'highest = "pump", topic = "t"'), "parameters.record: .* takes no topic"),
    ],
)
def test_a_mistake_is_named_by_its_key(rig, edit, message):
    with pytest.raises(UserError, match=message):
        rig(PUMP.replace(*edit).replace("SINCE", "day"))


def test_since_needs_a_horizon(rig):
    text = 'variables.x = { lower = 0, upper = 1 }\nobjectives.a = "x"\nparameters.p = { total = "x", since = "day" }'
    with pytest.raises(UserError, match=r"parameters.p.since: it needs a \[horizon\]"):
        rig(text)
