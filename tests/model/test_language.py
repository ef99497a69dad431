"""Derived values, recurrences, matrices, live bounds, gaps and soft constraints, as a problem file states them."""

import numpy as np
import pytest
from rig import EXAMPLES
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Optimizer
from streamdmo.algorithms import ALGORITHMS

EVERYTHING = """
[variables]
m = { size = [2, 3], lower = 0, upper = "cap * (arange(3) + 1)" }
car = { size = 2, lower = 0, upper = "4 * cap", least = 1.4 }
pump = { values = [0, 1.5, 3] }
[parameters]
cap.initial = 1
[derived]
power = "sum(tank) + sum(car) + pump"
tank = "recur(sum(m.T, axis=1), 0.5, 2)"
[objectives]
use = "power"
lack = "sum(abs(concatenate([car, m[0]]) - 1.2)) + abs(pump - 2)"
[constraints]
full = "tank <= 4"
"""
SOFT = """
[variables]
x = { size = 2, lower = 0, upper = 10 }
[parameters]
supply.initial = 10
[objectives]
a = "x[0]"
b = "x[1]"
[constraints]
hard = "sum(x) POWER <= supply POWER"
first = { soft = "x[0] >= 4", priority = 2 }
second = { soft = "x[1] >= 3" }
"""


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_keeps_to_gaps_lists_and_live_bounds(write, algorithm):
    definition = load_problem(write(EVERYTHING)).definition
    optimizer = Optimizer(definition.problem({"cap": 1.0}), algorithm, 20, seed(2))
    for cap in (1.0, 0.3, 2.0):  # with 0.3, the car can only be off
        optimizer.update({"cap": cap})
        for _ in range(25 if optimizer.stride == 1 else 6):
            optimizer.step()
        assert len(optimizer.front)
        for x, f in zip(optimizer.front.x, optimizer.front.f, strict=True):
            m, car, pump = x[:6].reshape(2, 3), x[6:8], x[8]
            assert (m <= cap * np.arange(1, 4)).all() and pump in (0, 1.5, 3)
            assert ((car == 0) | ((car >= 1.4) & (car <= 4 * cap))).all()
            tank = [level := 2, *(level := 0.5 * level + inflow for inflow in m.sum(axis=0))][1:]
            assert f[0] == pytest.approx(sum(tank) + car.sum() + pump) and max(tank) <= 4 + 1e-6


def test_the_new_forms_keep_a_problem_provable(rig):
    assert rig(EVERYTHING).settle().gap < 0.1


def test_an_event_redefines_a_derived_value_for_all_that_use_it(rig):
    plant = rig(EVERYTHING)
    assert "depends on itself" in plant.say({"derived": {"tank": "power"}})
    assert "tank" in plant.say({"derived": {"tank": None}})
    assert plant.say({"derived": {"power": "pump + 100"}}) == "applied"
    assert set(plant.settle().front.f[:, 0]) == {100, 101.5}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"4 * cap"', '"pump"', "variables.car.upper"),
        ("0.5, 2)", "0.5)", "derived.tank"),
        ("size = [2, 3]", 'size = "horizon"', "[horizon]"),
        ("values = [0, 1.5, 3]", "values = [0, 3], lower = 1, upper = 2", "variables.pump"),
        ('power = "', 'cap = "1"\npower = "', "cap"),
    ],
)
def test_a_wrong_form_names_its_key(write, old, new, cause):
    with pytest.raises(UserError) as error:
        load_problem(write(EVERYTHING.replace(old, new)))
    assert cause in str(error.value) and "\n" not in str(error.value)


@pytest.mark.parametrize("power", ["", "** 3"])
def test_soft_constraints_give_way_by_the_least_and_the_lowest_priority_first(rig, power):
    plant = rig(SOFT.replace("POWER", power))
    for supply, short in [(10, {}), (5, {"second": 2}), (3, {"first": 1, "second": 3}), (8, {})]:
        front = plant.set(supply=supply).front
        found = {name: amount for name, amount in plant.report.faults.items() if amount > 0.02}
        assert found == pytest.approx(short, abs=0.02)
        assert front.f.min(axis=0) == pytest.approx([4 - short.get("first", 0), 3 - short.get("second", 0)], abs=0.02)


@pytest.mark.parametrize("prices", [[10, 1], [1, 10]])
def test_the_objectives_say_which_element_bears_a_shortfall(rig, prices):
    text = f"""
        variables.x = {{ size = 2, lower = 0, upper = 7 }}
        objectives = {{ cost = "{prices} @ x", twice = "2 * {prices} @ x" }}
        constraints = {{ fuse = "sum(x) <= 7", want = {{ soft = "x >= 7" }} }}
    """
    assert rig(text).settle().front.f[0, 0] == pytest.approx(7, abs=1e-4)


def test_a_model_may_return_derived_values(write):
    write("def model(x, p):\n    return {'f': x * [1, -1]} | ({} if p else {'twice': 2 * x[:, 0]})\n", "plant.py")
    text = '[variables]\nx = { lower = 0, upper = 1 }\n[model]\npython = "plant.py:model"\nobjectives = ["a", "b"]'
    file = load_problem(write(text))
    found = [file.definition.derive(np.array([0.25]), given) for given in ({}, {"silent": 1}, {})]
    assert found == [{"twice": 0.5}, {}, {"twice": 0.5}]
    file.close()


def test_the_example_day_is_balanced_in_every_hour():
    file = load_problem(EXAMPLES / "dayahead.toml")
    optimizer = file.optimizer(default_seed=seed(1))
    while not len(optimizer.front):
        optimizer.advance()
    p, losses = optimizer.front.x[0].reshape(24, 10), file.definition.constants["B"]
    assert [hour.sum() - hour @ losses @ hour for hour in p] == pytest.approx(file.initial["load"], abs=1e-4)
