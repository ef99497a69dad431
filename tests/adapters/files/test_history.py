"""A meter's keys, and the export that it begins from."""

import numpy as np
import pytest
from rig import cli
from site_rig import site, unix
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem

HOURS = [f"2026-01-04T{hour:02}:00:00Z" for hour in range(24)]
WATTS = [1000 + 100 * (hour % 6) for hour in range(24)]
METER = 'size = "horizon"\nmeter = {{ topic = "in", history = "past.csv", scale = 0.001{} }}\n'


def lines(header, row, values=WATTS):
    return "\n".join([header, *(row.format(time, value) for time, value in zip(HOURS, values, strict=False))])


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ("", lines("time,value", "{},{}")),
        (
            ', column = "sensor.power"',
            lines("entity_id,state,last_changed", "sensor.power,{1},{0}\nsensor.other,7,{0}"),
        ),
        (
            ', column = "power"',
            lines(
                "#datatype,string,long,dateTime:RFC3339,double,string\n,result,table,_time,_value,_field",
                ",_result,0,{},{},power",
            ),
        ),
        (', read = "rate"', lines("time,value", "{},{}", np.cumsum([5000, *WATTS]))),
        (", covers = 3600", lines("time;value", "{};{}", [0, *WATTS])),
    ],
)
def test_exports_give_the_same_past(write, keys, text):
    write(text, "past.csv")
    past = load_problem(write(site(METER.format(keys)))).histories["value"]
    assert past.at(unix(HOURS[0]) + 1800 + 3600 * np.arange(23)) == pytest.approx(np.divide(WATTS[:23], 1000))


def test_there_is_a_forecast_before_the_first_reading_and_from_an_old_history(write, bench):
    write(lines("time,value", "{},{}"), "past.csv")
    for day in ("01-05", "06-01"):
        assert np.mean(bench(METER.format(""), at=f"2026-{day}T00:00Z", steps=24).value) == pytest.approx(1.25, abs=0.1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "past.csv: No such file"),
        ("time,other\n2026-01-04,1", "meter.column"),
        ("value\n1\n2", "a history needs times"),
        (lines("time,value", "{},unavailable"), "no reading that the meter can take"),
        (lines("time,value", "{},much"), "line 2"),
        ("time,value\n01/02/2026 00:00,1\n01/02/2026 01:00,1", "write the dates as 2026-03-21$"),
        (lines("time;value", "{};1,234"), "write the numbers"),
    ],
)
def test_a_history_that_cannot_be_read_is_named_with_its_cause(write, text, cause):
    if text:
        write(text, "past.csv")
    with pytest.raises(UserError, match=f"parameters.value.meter.history: .*{cause}"):
        load_problem(write(site(METER.format(""))))


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [
        ('meter.topic = "in"', 'meter needs size = "horizon"'),
        ('size = "horizon"\nscale = 2\nmeter.topic = "in"', "scale goes inside meter"),
        ('size = "horizon"\nmeter.cover = 60', "covers"),
        ('size = "horizon"\nmeter = {}\n[baseline]\ny = 0', "baseline: unknown variable"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(write, parameter, cause):
    with pytest.raises(UserError, match=cause):
        load_problem(write(site(parameter)))


def test_a_bad_reading_is_refused_and_teaches_nothing(bench):
    made = bench('size = "horizon"\nmax = 9\nmeter.topic = "in"')
    assert made.send(2) == "applied" and "above max" in made.send(50) and made.send("unavailable") == "missing"
    assert made.value == [2] * 4


@pytest.mark.parametrize(("more", "said"), [("", "is hedged"), ('[constraints]\nc = "exp(x) <= value"', "no hedge")])
def test_check_says_whether_it_hedges(write, more, said):
    assert said in cli("check", write(site(f'size = "horizon"\nmeter.topic = "in"\n{more}'))).stdout
