"""What the ready-made parts do as time passes."""

from itertools import groupby, product

import numpy as np
import pytest
from scipy.optimize import linprog
from seeds import seed

from streamdmo.control.state import State

HOUR = 3600
SITE = """horizon = {{ step = 3600, steps = 8 }}
optimizer = {{ population = 4, watch_interval = 1e9 }}
parameters.price = {{ size = "horizon", initial = 1 }}
parameters.due = {{ topic = "due", read = "until", initial = 0 }}
parameters.gauge.initial = 5
parameters.floor.initial = 0
objectives.cost = "sum(duration * price * d.power)"
parts.d = {{ topic = "out", decimals = 3, {keys} }}
"""
WASHER = 'kind = "job", profile = [2, 0, 1], by = "due"'
BATTERY = 'kind = "storage", capacity = 10, limit = 2, efficiency = 0.9, now = "gauge", reserve = 1'


def hours(plant, count, each=lambda hour: None):
    """What the device does in each slot, which is also planned anew halfway through."""
    done = []
    for hour in range(count):
        each(hour)
        plant.wait(HOUR / 2 - plant.now % HOUR)
        first = plant.settle().setpoints["out"].value
        plant.set(floor=plant.parameters["floor"] + 1e-12)
        done.append((first + plant.report.setpoints["out"].value) / 2)
        plant.wait(HOUR - plant.now % HOUR + 1e-3)
    return done


@pytest.mark.parametrize("turn", range(3))
def test_a_job_runs_once_and_whole_for_each_deadline_whatever_the_prices_do(rig, turn):
    plant, rng = rig(SITE.format(keys=WASHER)), np.random.default_rng(seed(turn))
    plant.say("07:00", "due")
    done = hours(plant, 31, lambda _: plant.set(price=rng.uniform(-1, 1, 8).tolist()))
    for day in (done[:7], done[7:]):
        start = day.index(2)
        assert day == [0] * start + [2, 0, 1] + [0] * (len(day) - start - 3)


@pytest.mark.parametrize(("after", "away", "rest"), [(0.2, 0.1, [2, 0, 1, 0]), (0.2, 1.9, [1, 0, 0]), (0.2, 4, [0, 0])])
def test_a_job_goes_on_after_a_restart_from_where_the_clock_has_it(rig, after, away, rest):
    plant = rig(text := SITE.format(keys=WASHER))
    plant.set(due=8, price=[1, 1, 1, 9, 9, 9, 9, 9])
    memory = plant.wait(after * HOUR).memory
    again = rig(text, wall=(wall := (after + away) * HOUR), memory=memory)
    report = again.set(due=8 - wall // HOUR, price=[9, 9, 9, 9, -1, -1, -1, -1])
    assert report.values["d.power"][: len(rest)].tolist() == rest and not report.values["d.start"].any()


def test_a_job_finishes_past_its_deadline_and_says_how_late_it_is(rig):
    plant = rig(SITE.format(keys=WASHER))
    plant.wait(0.5 * HOUR)
    assert plant.set(due=2.5).status.reason == "d.by gives way by 1.5"
    plant.wait(0.5 * HOUR)
    assert hours(plant, 5) == [2, 0, 1, 0, 0]


def test_a_job_may_have_a_deadline_that_is_an_expression(rig):
    plant = rig(SITE.format(keys=WASHER.replace('"due"', '"due - 2"')))
    plant.say("07:00", "due"), plant.set(price=[8, 7, 6, 5, 4, 3, 2, 1])
    done = hours(plant, 30)
    assert done[:7] == [0, 0, 2, 0, 1, 0, 0] and done[7:].count(2) == 1 and done[29] == 0


@pytest.mark.parametrize("turn", range(3))
def test_a_switch_keeps_its_least_times_at_any_moment(rig, turn):
    plant, rng = (
        rig(SITE.format(keys='kind = "switch", rating = 2, min_on = 2.5, min_off = 1')),
        np.random.default_rng(seed(turn)),
    )
    for _ in range(60):
        plant.set(price=[rng.choice([-50.0, 50.0]), *[0.1] * 7])
        plant.wait(rng.uniform(0.1, 0.7) * HOUR)
    states = groupby((each for each in plant.reports if each.setpoints), lambda each: each.setpoints["out"].value)
    values, times = zip(*((value, next(reports).time / HOUR) for value, reports in states), strict=True)
    runs = [*zip(values, np.diff(times), strict=False)][1:]
    assert len(runs) > 3 and all(length > (2.48 if value else 0.98) for value, length in runs), runs


@pytest.mark.parametrize("least", ["2", '"2 + floor"'])
def test_a_delivery_counts_what_it_has_done_and_starts_again_each_day(rig, least):
    plant = rig(SITE.format(keys=f'kind = "delivery", limit = 4, least = {least}, needed = 9, by = "due"'))
    plant.say("04:30", "due"), plant.set(price=[8, 7, 6, 5, 4, 3, 2, 1])
    plant.wait(29 * HOUR)
    times, powers = np.array(
        [(each.time / HOUR, each.setpoints["out"].value) for each in plant.reports if each.setpoints]
    ).T
    amounts = powers[:-1] * np.diff(times)
    assert amounts[times[:-1] < 4.5].sum() == pytest.approx(9, abs=0.01) and amounts.sum() == pytest.approx(
        18, abs=0.02
    )
    assert not ((powers > 0) & (powers < 2)).any()


def test_a_delivery_that_cannot_be_met_names_its_argument_and_one_that_is_met_stops(rig):
    plant = rig(SITE.format(keys='kind = "delivery", limit = 4, needed = 9, by = "due"'))
    assert plant.set(due=2).status.reason == "d.needed gives way by 1"
    assert plant.set(due=8, price=[-1] * 8).values["d.power"].sum() == pytest.approx(9, abs=1e-3)


@pytest.mark.parametrize(("gauge", "price", "power"), [(14, -1, -2), (-3, 9, 2)])
def test_a_level_past_its_limit_is_led_back_at_any_price(rig, gauge, price, power):
    report = rig(SITE.format(keys=BATTERY)).set(gauge=gauge, price=[price] * 8)
    assert report.state is State.RELAXED and report.status.reason.startswith("d.now[0] gives way")
    assert report.setpoints["out"].value == power and 0.999 < report.values["d.level"][-1] < 10.001


def test_a_level_that_cannot_be_led_back_leaves_a_plan(rig):
    plant = rig(SITE.format(keys=BATTERY) + 'constraints.no_export = "d.power >= 0"')
    assert plant.set(gauge=14).state is State.RELAXED and plant.sent == {"out": "0"}


def test_a_conflict_names_a_parts_argument(rig):
    plant = rig(SITE.format(keys=BATTERY) + 'constraints.soak = "d.power >= 1"')
    assert {name.partition("[")[0] for name in plant.settle().proof.conflict} == {"soak", "d.capacity"}


def test_storage_at_negative_prices_does_as_well_as_the_best_choice_of_directions(rig):
    price = np.random.default_rng(seed(1)).uniform(-1, 0.3, 8)
    report, costs = rig(SITE.format(keys=BATTERY)).set(gauge=9, price=price.tolist()), []
    for fills in product([True, False], repeat=8):
        rises = np.tril(np.ones((8, 8))) * np.where(fills, 0.9, 1 / 0.9)
        bounds = [(0, 2) if each else (-2, 0) for each in fills]
        costs.append(linprog(price, np.vstack((rises, -rises)), [1] * 8 + [8] * 8, bounds=bounds).fun)
    assert report.decision.f[0] == pytest.approx(min(costs), rel=2e-3)


@pytest.mark.parametrize(("gain", "outside"), [(2, 5), (-2, 35)])
def test_a_room_follows_its_differential_equation_also_in_a_slot_that_has_begun(rig, gain, outside):
    keys = f'kind = "thermal", limit = 9, gain = {gain}, leak = 0.7, outside = {outside}, now = 20, low = 19, high = 21'
    plant = rig(SITE.format(keys=keys))
    plant.wait(0.6 * HOUR)
    values, temperature = plant.set(price=[1, 5, 1, 9, 2, 2, 9, 1]).values, 20
    for slot, power in enumerate(values["d.power"]):
        for _ in range(1000):
            temperature += (1 if slot else 0.4) / 1000 * (gain * power - 0.7 * (temperature - outside))
        assert temperature == pytest.approx(values["d.temperature"][slot], abs=0.01) and 18.99 < temperature < 21.01
