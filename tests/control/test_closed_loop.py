"""Random small plants in the closed loop: a tank, a few sources that fill it, and a tariff with many ties."""

import numpy as np
import pytest
from seeds import seed

STEP, SLOTS = 900, 10
PLANT = """
horizon = {{ step = 900, steps = 16 }}
constants = {{ yields = {yields}, wear = {wear} }}
variables.feed = {{ size = ["horizon", {count}], lower = 0, upper = {upper}, topic = "feed/{{index}}"{least} }}
parameters.level.initial = 5
parameters.fed = {{ total = "sum(feed, axis=1)" }}
parameters.lately = {{ past = "feed[:, 0]", size = 2 }}
derived.open = "hour < 4"
derived.tank = "level + cumsum(duration * (feed @ yields - {use} * open))"
objectives.cost = "sum(duration * where(hour < {cheap}, 0.1, where(open, 0.3, 1)) * sum(feed, axis=1))"
{second}
constraints.room = "tank <= 12"
constraints.reserve.soft = "tank >= 3"
optimizer.population = 10
"""


@pytest.fixture(params=range(8))
def case(request, rig):
    """Nothing is used after 04:00, so the slots that come into view add nothing to the plan."""
    rng = np.random.default_rng(seed(request.param))
    count, switched, has_two = rng.integers(1, 4), request.param & 1, request.param & 2
    yields = rng.choice([0.8, 1.0], count)
    text = PLANT.format(
        count=count,
        yields=yields.tolist(),
        wear=rng.choice([1, 2], count).tolist(),
        upper=rng.integers(4, 8),
        least=", least = 1" if switched else "",
        use=rng.uniform(1.5, 3),
        cheap=rng.choice([1, 2, 3]),
        second='objectives.wear = "sum(duration * (feed @ wear))"\ndecision.margin = 1' if has_two else "",
    )
    plant = rig(text)
    plant.controller.run(0, steps=1)
    return plant, rng, yields


def follow(plant, jitter=0.0):
    """To the start of the next slot, with a reading of what the plan said."""
    level = plant.report.derived["tank"][0] + jitter
    plant.jump(STEP - plant.now % STEP)
    plant.say({"parameters": {"level": level}})
    plant.controller.run(plant.now, steps=1)
    return plant.report.values["feed"]


def test_with_readings_that_follow_the_plan_the_plan_stays(case):
    plant, _, _ = case
    plan = follow(plant)
    for slot in range(1, SLOTS):
        assert follow(plant)[: 16 - slot] == pytest.approx(plan[slot:], abs=1e-4)


def test_with_readings_that_jitter_setpoints_move_no_more_than_they_must(case):
    plant, rng, yields = case
    last, level = follow(plant)[0], plant.parameters["level"]
    for jitter in 0.002 * rng.standard_normal(10):
        plant.say({"parameters": {"level": level + jitter}})
        plant.jump(0.1)
        change, now = abs(level + jitter - plant.parameters["level"]), plant.controller.run(plant.now, steps=1)
        enough = (change + 1e-3) / (yields.min() * STEP / 3600)  # to make it all up in this slot
        assert np.abs(now.values["feed"][0] - last).sum() <= enough
        last = now.values["feed"][0]


def test_remembered_values_equal_what_the_devices_were_sent(case):
    plant, rng, _ = case
    follow(plant)
    fed, sent = plant.parameters["fed"], []
    for jitter in 0.5 * rng.standard_normal(SLOTS):
        sent.append([each.value for each in plant.report.setpoints.values()])
        follow(plant, jitter)
    assert plant.parameters["fed"] - fed == pytest.approx(np.sum(sent) * STEP / 3600, abs=1e-6)
    assert plant.parameters["lately"] == pytest.approx(np.array(sent)[-2:, 0], abs=1e-6)
