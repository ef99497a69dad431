"""What devices are sent, and when."""

import numpy as np
import pytest
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.intake.intake import Intake
from streamdmo.adapters.publishing.discovery import Discovery
from streamdmo.adapters.web import plans

from streamdmo.control.devices import Device, Schedule, Setpoint

FILE = """
[variables.x]
topic = "out"
{keys}
[parameters]
cap.initial = 7.36
need = {{ initial = 1, max_age = 1e6 }}
wish.initial = 0
[objectives]
low = "x"
lower = "2 * x"
[constraints]
needed = "x >= need"
wished = {{ soft = "x >= wish" }}
"""
RANGE = "lower = 0\nupper = 10\n"


@pytest.mark.parametrize(
    ("keys", "value", "sent"),
    [
        (RANGE + "scale = 1000\ndecimals = 0\npayload = '{\"w\": {value}}'", 1.2346, '{"w": 1235}'),
        (RANGE + "payload = '{0.__class__} {{x}} %s {value}'", 2, "{0.__class__} {{x}} %s 2"),
        (RANGE + "scale = -1\ndecimals = 1", 0.01, "0"),
        ("values = [0, 1]\nwords = { OFF = 0, ON = 1 }", 1, "ON"),
        (RANGE + "least = 1.44\ndecimals = 1", 1.44, "1.5"),
        (RANGE + "least = 1.44\ndecimals = 1", 0, "0"),
        ("values = [0, 1.25]\ndecimals = 0", 1.25, "1.25"),
        ('lower = 0\nupper = "cap"\ndecimals = 1', 7.36, "7.3"),
    ],
)
def test_a_setpoint_takes_the_devices_form_and_stays_allowed(write, keys, value, sent):
    file = load_problem(write(FILE.format(keys=keys)))
    bounds = file.definition.bounds_at(file.initial)
    assert file.devices["out"].payload(np.array([value], float), file.definition, bounds) == sent.encode()


def test_a_setpoint_is_sent_on_change_on_repeat_and_after_a_time_without_a_decision():
    schedule = Schedule(devices := {"plain": Device(0, None), "watched": Device(0, None, repeat=10, fallback=0)})

    def sent(now, payload):
        wanted = (
            dict.fromkeys(devices, Setpoint(5, payload))
            if payload
            else {"watched": devices["watched"].fallback_setpoint()}
        )
        due = {topic: each.payload for topic, each in schedule.due(wanted, now).items()}
        for topic, payload in due.items():
            schedule.delivered(topic, payload, now)
        return due

    assert sent(0, None) == {"watched": b"0"}
    assert sent(1, b"5") == {"plain": b"5", "watched": b"5"}
    assert sent(2, b"5") == {} and schedule.next_repeat == 11
    assert sent(11, b"5") == {"watched": b"5"}
    assert sent(12, None) == sent(22, None) == {"watched": b"0"}
    assert sent(23, b"0") == {"plain": b"0", "watched": b"0"} and sent(24, None) == {}


def test_a_setpoint_that_was_not_delivered_is_due_again_even_if_it_returns_to_the_last_that_was():
    schedule = Schedule({"plain": Device(0, None)})
    schedule.delivered("plain", b"5", 0)
    assert schedule.due({"plain": Setpoint(6, b"6")}, 1) and schedule.due({"plain": Setpoint(5, b"5")}, 2)


SQUARE = """
horizon = {{ step = 3600, steps = 3 }}
variables.p = {{ size = {size}, lower = 0, upper = 9, topic = "unit/{{index}}" }}
objectives = {{ low = "sum(p)", high = "-sum(p)" }}
mqtt.discovery = true
"""


@pytest.mark.parametrize(("size", "first"), [('["horizon", 3]', [0, 1, 2]), ('[3, "horizon"]', [0, 3, 6])])
def test_as_many_units_as_steps_keep_the_time_axis_that_was_declared(write, size, first):
    file = load_problem(write(SQUARE.format(size=size)))
    environment, x = Intake(file, 0).environment, np.arange(9.0)
    assert [float(each.payload(x, file.definition)) for each in file.devices.values()] == first
    [lane] = plans.lanes(file.definition, plans.solution(environment, x))
    assert lane["lines"][:, 0].tolist() == first
    configs = b"".join(Discovery(file, set(), bool).configs(environment).values())
    assert all(b"[%d][%d]" % divmod(column, 3) in configs for column in first)


def test_a_square_derived_value_does_not_drive_devices_by_a_guess(write):
    text = SQUARE.format(size='["horizon", 3]') + 'derived.twice = { value = "2 * p", topic = "twice/{index}" }'
    with pytest.raises(UserError, match="either axis could be time"):
        load_problem(write(text))
    devices = load_problem(write(text.replace("2 * p", "2 * p[0]"))).devices
    assert [devices[f"twice/{index}"].column for index in range(3)] == [0, 1, 2]
