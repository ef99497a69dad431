"""What a parameter can make of a sensor: names, units, words, counters, deadlines, elements and fallbacks."""

import pytest
from site_rig import unix
from streamdmo.adapters.errors import UserError

TOPIC = 'topic = "in"\n'


@pytest.mark.parametrize(
    ("keys", "payload", "value"),
    [
        ("""path = "$.tags[?@.id == 'load'].v" """, {"tags": [{"id": "pv", "v": 1}, {"id": "load", "v": 2}]}, 2),
        ('unit = "kW"', "950 W", 0.95),
        ('unit = "W"\npath = "p"', {"p": "1.2kW"}, 1200),
        ("words = { heat = 1, cool = -1 }", "COOL", -1),
        ('read = "until"', "07:00", 21),
        ('read = "until"', "10:10", 24 + 1 / 6),
        ('read = "until"', "2026-01-05T12:30", 2.5),
        ('read = "until"\npath = "at"', {"at": unix("2026-01-05T12:30Z") * 1000}, 3.5),
    ],
)
def test_readings(bench, keys, payload, value):
    rig = bench(TOPIC + keys)
    assert rig.send(payload) == "applied" and rig.value == pytest.approx(value)


@pytest.mark.parametrize(
    ("keys", "payload", "cause"),
    [
        ('unit = "kW"', "3 kWh", "kWh"),
        ("words = { heat = 1 }", "dry", "dry"),
        ('read = "until"', "25:00", "no time of day"),
        ('path = "$.a[?@ > 0]"', {"a": [1, 2]}, "expected"),
    ],
)
def test_a_bad_reading_names_its_parameter_and_changes_nothing(bench, keys, payload, cause):
    rig = bench(TOPIC + "initial = 4\n" + keys)
    outcome = rig.send(payload)
    assert outcome.startswith("parameters.value") and cause in outcome and rig.value == 4


def test_a_counter_gives_its_rise_in_an_hour_and_nothing_when_it_starts_again(bench):
    rig, seen = bench(TOPIC + 'read = "rate"\nunit = "kW"'), []
    for count in (100, 101, 0.5, 1, 0, 0, "2500 Wh"):
        rig.send(count)
        seen.append(rig.value)
        rig.wait(900, jump=-5000)
    assert seen == [None, 4, 4, 2, 2, 0, 2]


def test_a_deadline_draws_nearer_and_a_daily_one_comes_round_again(bench):
    rig = bench(TOPIC + 'read = "until"', "2026-03-28T22:00+01:00")
    rig.send("07:00")
    assert rig.value == 8  # the night is an hour short
    rig.wait(7 * 3600)
    assert rig.value == 1
    rig.wait(3600)
    assert rig.value == 24


@pytest.mark.parametrize("topic", ['"cell/{index}"', '["cell/0", "cell/1"]'])
def test_a_vector_with_a_topic_for_each_element_is_as_old_as_its_oldest(bench, topic):
    rig = bench(f"size = 2\ntopic = {topic}\nmax_age = 60")
    rig.send(5, "cell/1")
    assert rig.value is None
    rig.wait(40)
    rig.send(4, "cell/0")
    assert rig.value == [4, 5] and not rig.stale
    rig.wait(30)
    assert rig.stale == ["value"]


def test_a_silent_sensor_falls_back_and_comes_back_with_the_same_reading(bench):
    rig = bench(TOPIC + "max_age = 60\nfallback = 9\ndeadband = 100")
    rig.send(3)
    rig.wait(61)
    assert (rig.value, rig.stale, rig.environment.fallen_back) == (9, [], ("value",))
    rig.send(3)
    assert (rig.value, rig.environment.fallen_back) == (3, ())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("series = {}", 'size = "horizon"'),
        ("fallback = 1", "max_age"),
        ('path = "$[?"', "is no path"),
        ('size = 2\ntopic = ["a", "a"]', "of its own"),
        ('size = "horizon"\nbeyond = 9\nmax = 3', "beyond"),
        ('size = 3\ntopic = ["a", "b"]', "topic"),
        ('size = "horizon"\nseries = { time = "t" }', "give value too"),
        ('size = "horizon"\nbeyond = "week"', '"hold", "day" or a number'),
    ],
)
def test_keys_that_do_not_fit_are_refused(bench, keys, cause):
    with pytest.raises(UserError, match=r"parameters\.value") as error:
        bench(keys)
    assert cause in str(error.value)


def test_a_value_that_overrules_a_sensor_may_carry_the_unit_but_is_not_scaled(bench):
    site = bench('topic = "in"\nunit = "kW"\nscale = 0.001')
    assert site.send("900 W", "streamdmo/site/set/value") == "applied" and site.value == pytest.approx(0.9)
    assert "this topic takes the value itself" in site.send("high", "streamdmo/site/set/value")
