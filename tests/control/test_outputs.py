"""What a device should have: its deadband, its least interval, its switch, and several values in one payload."""

import pytest
from streamdmo.adapters.errors import UserError

FOLLOWER = """
variables.power = { lower = -5, upper = 5, topic = "power", decimals = 2, fallback = 0.03, KEYS }
parameters = { load.initial = 1, least.initial = -5, automatic.initial = 1 }
objectives.miss = "abs(power - load)"
constraints.possible = "power >= least"
"""
INVERTER = """
variables.power = { lower = -5, upper = 5 }
parameters = { load.initial = 1, least.initial = -5 }
objectives.miss = "abs(power - load)"
constraints.possible = "power >= least"
derived.mode = { value = "sign(power)", words = { charge = -1, idle = 0, supply = 1 }, fallback = "idle" }
[derived.watts]
value = "abs(power)"
topic = "inverter"
payload = "{mode} {value}"
scale = 1000
decimals = 0
deadband = 0.1
fallback = 0
"""


@pytest.fixture
def follower(rig):
    def make(keys):
        plant = rig(FOLLOWER.replace("KEYS", keys))
        plant.settle()
        return plant

    return make


def test_a_deadband_counts_from_what_was_sent_and_lets_bounds_off_and_fallbacks_through(follower):
    plant = follower("deadband = 0.1")
    for load in (1.06, 1.12, 1.06, 4.95, 6, 0.05, 0, 0.08):
        plant.set(load=load)
    plant.set(least=9)
    plant.set(least=-5)
    assert plant.history("power") == [1, 1.12, 4.95, 5, 0.05, 0, 0.03, 0.08]


def test_the_newest_setpoint_waits_out_the_least_interval_and_a_fallback_does_not(follower):
    plant = follower("min_interval = 10")
    for load in (2, 3):
        plant.set(load=load)
    plant.wait(9)
    assert plant.history("power") == [1]
    plant.wait(2)
    assert plant.history("power") == [1, 3]
    assert plant.set(least=9).setpoints["power"].is_fallback


def test_a_device_that_is_not_enabled_gets_its_fallback_once_and_is_then_left_alone(follower):
    plant = follower('enabled = "automatic", repeat = 1')
    last = plant.set(automatic=0).setpoints["power"]
    assert last.is_fallback and last.is_final and plant.set(load=3).setpoints["power"] == last
    assert plant.set(automatic=1).setpoints["power"].value == 3


def test_a_device_that_was_never_enabled_is_sent_nothing(follower):
    assert not follower('enabled = "automatic > 1"').sent


def test_a_change_of_another_value_in_the_payload_passes_the_deadband(rig):
    plant = rig(INVERTER)
    sent = [plant.set(load=load).setpoints["inverter"].payload for load in (1, 1.04, -1.04)]
    assert sent == [b"supply 1000", b"supply 1000", b"charge 1040"]
    assert plant.set(least=9).setpoints["inverter"].payload == b"idle 0"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("{mode}", "{mdoe}"), "derived.watts.payload: .*mdoe.*mode"),
        ((', fallback = "idle"', ""), "derived.watts.payload: the device has a fallback, so mode needs one too"),
        (("{mode} ", ""), "derived.mode: fallback is for a device"),
        (("deadband = 0.1", 'enabled = "nothing"'), "derived.watts.enabled: .*nothing"),
        (
            ("parameters =", 'decision = { rule = "prices", prices = { cost = 1 } }\nparameters ='),
            "decision.prices.*cost",
        ),
    ],
)
def test_a_mistake_is_named_by_its_key(rig, edit, message):
    with pytest.raises(UserError, match=message):
        rig(INVERTER.replace(*edit))


def test_a_bound_that_moves_past_what_was_sent_overrules_the_deadband(rig):
    plant = rig(FOLLOWER.replace("KEYS", "deadband = 0.5").replace("upper = 5", 'upper = "automatic"'))
    plant.settle()
    assert plant.set(automatic=0.9, load=0.8).setpoints["power"].value == 0.8


def test_without_a_plan_within_the_limits_the_decision_is_infeasible_and_the_front_is_not(rig):
    plant = rig(FOLLOWER.replace(", KEYS", "") + "decision.limits.miss = 1")
    assert plant.settle().decision_state == "converged"
    report = plant.set(load=9)
    assert (report.state, report.decision_state) == ("converged", "infeasible")
    assert report.setpoints["power"].is_fallback
