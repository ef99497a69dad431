"""What was remembered, at any moment, opens under a file whose sizes have been edited."""

import json

import numpy as np
import pytest
from seeds import seed
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Controller

HOUR = 3600
SITE = """
horizon = {{ step = 3600, steps = {steps} }}
variables.lanes = {{ size = ["horizon", {lanes}], lower = 0, upper = 1 }}
parameters.load = {{ size = "horizon", meter = {{ topic = "m", covers = 3600 }} }}
parameters.passed = {{ size = {lanes}, total = "lanes", since = "day" }}
parameters.before = {{ size = {kept}, past = "load" }}
parameters.warmth = {{ size = {units}, initial = 21 }}
derived.grid = "load + sum(bays.power + cells.power + rooms.power + ovens.power, axis=1) + sum(lanes, axis=1)"
objectives.cost = "sum(duration * (1 + ahead) * grid) + max(grid) + sum(max(lanes, axis=0)) + sum(abs(move(lanes)))"
[parts]
bays = {{ kind = "delivery", count = {units}, limit = 3, needed = 9, by = 3, topic = "bay/{{index}}" }}
cells = {{ kind = "storage", count = {units}, capacity = 9, limit = 2, now = 4, topic = "cell/{{index}}" }}
ovens = {{ kind = "switch", count = {units}, rating = -1, min_on = 2, topic = "oven/{{index}}" }}
[parts.rooms]
kind = "thermal"
count = {units}
limit = 4
gain = 1
leak = 0.05
outside = 5
now = "warmth"
low = 20
high = 24
topic = "room/{{index}}"
"""
SIZES = {"steps": 4, "lanes": 2, "kept": 3, "units": 3}
EDITS = [("units", 1), ("units", 2), ("units", 4), ("lanes", 1), ("lanes", 3), ("kept", 2), ("kept", 5), ("steps", 6)]


@pytest.fixture
def start(write):
    def make(memory=None, **sizes):
        plant = load_problem(write(SITE.format(**SIZES | sizes))).plant
        return Controller(plant, seed(1), memory=memory and json.loads(json.dumps(memory)))

    return make


def decide(controller, now, inputs):
    controller.update(inputs, now)
    report = controller.run(now, trace=False)
    assert report.decision, report.reason
    return report


@pytest.mark.parametrize(("key", "size"), EDITS)
@pytest.mark.parametrize("later", [0, 600, HOUR + 600], ids=["at once", "in the slot", "while the meter is awaited"])
def test_what_the_books_have_not_taken_yet_stays_for_the_units_that_are_left(start, key, size, later):
    site, now = start(), np.random.default_rng(seed(1)).uniform(2, 2.5) * HOUR
    decide(site, now - HOUR, {"load": 1})
    decide(site, now, {"bays.delivered": [4, 5, 6], "passed": [7, 8], "before": [1, 2, 3]})
    before = decide(site, now + later, {"warmth": [21, 22, 23]})
    assert (before.environment.parameters["bays.delivered"][0] > 4) == (later > 0)
    edited = start(before.memory, **{key: size})
    after = decide(edited, now + later, {"load": 1}).environment.parameters
    units = size if key == "units" else SIZES["units"]
    assert after["bays.delivered"] == pytest.approx([*before.environment.parameters["bays.delivered"], 0][:units])
    assert (after["passed"] >= 7).all() == (key != "lanes")
    assert decide(edited, now + 3 * HOUR, {"load": 2}).saved


def test_a_value_that_starts_afresh_is_not_corrected_again(start):
    memory = dict(decide(start(), HOUR, {"load": 1, "passed": [7, 8]}).memory)
    memory["accounts"] = {name: each for name, each in memory["accounts"].items() if name != "passed"}
    assert decide(start(memory), HOUR, {"load": 1}).environment.parameters["passed"].tolist() == [0, 0]


def test_a_meter_that_has_left_the_file_is_not_waited_for(start, write):
    decide(site := start(), HOUR, {"load": 1})
    memory = decide(site, 2 * HOUR + 60, {"passed": [7, 8]}).memory
    text = SITE.format(**SIZES).replace('meter = { topic = "m", covers = 3600 }', "initial = 1")
    edited = Controller(load_problem(write(text)).plant, seed(1), memory=memory)
    assert len(memory["spans"]) > 1 and len(decide(edited, 2 * HOUR + 120, {}).memory["spans"]) == 1
