"""The horizon, and forecasts that are placed on it by their times."""

import asyncio
import json
import shutil
import subprocess
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from rig import ROOT
from seeds import seed
from site_rig import FORECAST, Bench, site, unix
from streamdmo.adapters.feeds.cells import Cells
from streamdmo.adapters.feeds.times import Calendar, Stamps
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.payloads.moments import moment
from streamdmo.adapters.publishing.board import Board
from streamdmo.adapters.state.checkpointer import Checkpointer

from streamdmo import limits
from streamdmo.model.horizon import Horizon

BERLIN, TEN = ZoneInfo("Europe/Berlin"), unix("2026-01-05T10:00+01:00")
RECORDS = FORECAST + 'series = { time = "t", end = "e", value = "v" }\n'
CLOCK_CHANGES = [unix("2026-03-29T01:00Z"), unix("2026-10-25T01:00Z")]


def hourly(values, start=TEN):
    return [{"t": start + 3600 * hour, "v": value} for hour, value in enumerate(values)]


@pytest.mark.parametrize("case", range(40))
def test_resampling_agrees_with_a_second_by_second_reference_across_clock_changes(bench, case):
    rng = np.random.default_rng(seed(case))
    now = CLOCK_CHANGES[case % 2] - int(rng.integers(0, 20_000))
    step = int(rng.choice([60, 300, 900, 1800, 3600]))
    rig = bench(RECORDS, datetime.fromtimestamp(now, BERLIN).isoformat(), step=step, steps=min(30_000 // step, 200))
    origin, seconds = int(now) - 10_000, np.full(200_000, np.nan)
    spell = [lambda t: t, lambda t: 1000 * t, lambda t: datetime.fromtimestamp(t, BERLIN).isoformat()][case % 3]
    for payload in range(4):
        # The first payload covers the present; each later one replaces a part, perhaps with holes.
        lengths = rng.integers(1, 5000, 30) if payload else np.full(12, 1800)
        starts = origin + int(rng.integers(9000, 30_000)) * bool(payload) + np.append(0, lengths.cumsum())
        ends = starts[1:] - rng.integers(0, lengths) * (rng.random(len(lengths)) < 0.3 * bool(payload))
        records = []
        for start, end, value in zip(starts.tolist(), ends.tolist(), rng.normal(size=len(ends)), strict=False):
            seconds[start - origin : end - origin] = value
            records.append({"t": spell(start), "e": spell(end), "v": value})
        assert rig.send([records[k] for k in rng.permutation(len(records))]) in ("applied", "ignored")
        rig.wait(int(rng.integers(0, 1500)))
        slots, expected = rig.environment.slots, []
        assert slots.start <= rig.wall < slots.start + step and slots.start % step == 0
        for first in (slots.edges[:-1] - origin).astype(int):
            own, before = seconds[first : first + step], seconds[:first]
            expected.append(before[~np.isnan(before)][-1] if np.isnan(own).all() else np.nanmean(own))
        assert rig.value == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", [1, 3, 4, 5]), ("2026-10-25", [1, 2, 2, 3])])
def test_slots_are_real_time_and_know_their_local_hour(day, hours):
    slots = Horizon(3600, 4, BERLIN).at(datetime.fromisoformat(f"{day}T01:30").replace(tzinfo=BERLIN).timestamp())
    assert slots.clock["hour"].tolist() == hours and set(slots.clock["weekday"]) == {6}


def test_slots_lie_on_the_local_clocks_grid():
    assert Horizon(3600, 2, ZoneInfo("Asia/Kolkata")).at(unix("2026-01-05T10:50+05:30")).label == "2026-01-05T04:30:00Z"


@pytest.mark.parametrize("order", [1, -1])
def test_a_repeated_hour_without_offsets_is_told_apart_by_order(bench, order):
    rig = bench(RECORDS, "2026-10-25T01:10+02:00")
    rig.send([{"t": f"2026-10-25 0{hour}:00", "v": v} for v, hour in enumerate([1, 2, 2, 3])][::order])
    assert rig.value == [0, 1, 2, 3]


def test_the_horizon_moves_on_and_follows_a_clock_that_jumps(bench):
    rig = bench(RECORDS + "max_age = 7200")
    rig.send(hourly(range(-2, 6), TEN - 7200))
    assert rig.value == [0, 1, 2, 3]
    rig.wait(3600)
    assert rig.value == [1, 2, 3, 4]
    rig.wait(1, jump=3 * 3600)
    assert rig.value == [4, 5, 5, 5] and rig.stale == ["value"]  # a step ages readings
    rig.send(hourly(range(-2, 6), TEN - 7200))
    assert not rig.stale
    rig.wait(1, jump=-5 * 3600)
    assert rig.value == [-1, 0, 1, 2] and not rig.stale
    rig.wait(1, jump=5 * 3600)  # which only sets it right again
    assert not rig.stale
    rig.wait(1, jump=86400)
    assert rig.stale == ["value"]


@pytest.mark.parametrize(("beyond", "tail"), [('"hold"', [25, 25]), ('"day"', [2, 3]), ("9.5", [9.5, 9.5])])
def test_slots_beyond_the_forecast(bench, beyond, tail):
    rig = bench(RECORDS + f"beyond = {beyond}")
    rig.send(hourly(range(26), TEN - 86400))
    assert rig.value == [24, 25, *tail]


def test_records_that_agree_or_are_empty_take_nothing_from_a_longer_one(bench):
    rig = bench(RECORDS + "beyond = 0")
    spans = (0, 1, 5), (0, 3, 5), (0, 4, None), (1, 2, 5)
    rig.send([{"t": TEN + 3600 * start, "e": TEN + 3600 * end, "v": value} for start, end, value in spans])
    assert rig.value == [5, 5, 5, 0]


def test_tomorrows_list_waits_for_todays(bench):
    rig = bench(RECORDS)
    rig.send(hourly([7, 8], TEN + 7200))
    assert rig.environment.missing == ["value"]
    rig.send(hourly([5, 6]))
    assert rig.value == [5, 6, 7, 8]


def stamps(spelling, hours=(10, 11, 12, 13)):
    return [
        (spelling.format(h=hour, utc=hour - 1, next=hour, ms=(TEN + 3600 * (hour - 10)) * 1000), hour - 9)
        for hour in hours
    ]


ISO, UTC_ISO = "2026-01-05T{h}:00:00.000+01:00", "2026-01-05T{utc:02}:00:00Z"
TIBBER = "data.viewer.homes[0].currentSubscription.priceInfo"
KINDS = ("buy", 1), ("sell", 2)
VENDORS = {
    "Tibber": (
        f'path = ["{TIBBER}.today", "{TIBBER}.tomorrow"], time = "startsAt", value = "total"',
        {"data": {"viewer": {"homes": [{"currentSubscription": {"priceInfo": {
            "today": [{"total": v, "startsAt": t, "level": "NORMAL"} for t, v in stamps(ISO)], "tomorrow": [],
        }}}]}}},
    ),
    "Octopus": (
        'path = "results[*]", time = "valid_from", end = "valid_to", value = "value_inc_vat"',
        {"results": [{"value_inc_vat": v, "valid_from": t, "valid_to": None} for t, v in stamps(UTC_ISO)][::-1]},
    ),
    "Solcast": (
        'path = "forecasts", end = "period_end", value = "pv_estimate"',
        {"forecasts": [{"pv_estimate": v, "period_end": t} for t, v in stamps("2026-01-05T{next}:00:00.0000000Z")]},
    ),
    "Forecast.Solar": ('path = "result.watts"', {"result": {"watts": dict(stamps("2026-01-05 {h}:00:00"))}}),
    "Open-Meteo": (
        'path = "hourly", time = "time", value = "temperature_2m"',
        {"hourly": {"time": [t for t, _ in stamps("2026-01-05T{h}:00")], "temperature_2m": [1, 2, 3, 4]}},
    ),
    "pairs": ('path = "series", time = "[0]", value = "[1]"', {"series": [[float(t), v] for t, v in stamps("{ms}")]}),
    "two kinds": (
        """path = "$[?@.kind == 'buy']", time = "at", value = "eur.net" """,
        [{"kind": k, "at": t, "eur": {"net": str(v * s)}} for t, v in stamps(ISO) for k, s in KINDS],
    ),
}  # fmt: skip


@pytest.mark.parametrize("vendor", VENDORS)
def test_payloads_in_the_shapes_that_services_use(bench, vendor):
    series, payload = VENDORS[vendor]
    rig = bench(f"{FORECAST}series = {{ {series} }}")
    assert rig.send(payload) == "applied" and rig.value == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (hourly([1, 2], TEN - 7 * 86400), "in the past"),
        ([*hourly([1, 2]), *hourly([3])], "two records"),
        ([{"t": TEN, "e": TEN + 9000, "v": 1}, {"t": TEN + 60, "e": TEN + 120, "v": 9}], "two records"),
        ([{"t": TEN, "val": 1}], "no 'v'; its keys: t, val"),
        ([{"t": "noon", "v": 1}], "is no time"),
        ([{"time": TEN, "v": 1}], "no 't'; its keys: time, v"),
        ([{"t": TEN, "e": TEN - 1, "v": 1}], "ends before"),
        (hourly([1, "dear"]), "dear"),
        (hourly([1, 1000]), "max"),
        ({"t": [TEN, TEN + 60], "v": [1]}, "not as many"),
        (17, "not to records"),
        ([{"t": int(TEN) + k, "v": 1} for k in range(limits.RECORDS + 1)], "limit of 10,000 records"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_bad_forecast_gets_one_line_and_changes_nothing(bench, payload, cause):
    rig = bench(RECORDS + "max = 100")
    rig.send(hourly([5, 6, 7, 8]))
    before, outcome = rig.environment, rig.send(payload)
    assert outcome.startswith("parameters.value: ") and cause in outcome and "\n" not in outcome
    assert rig.environment is before


@pytest.mark.parametrize(("key", "warnings"), [("t", 0), ("start", 1)])
def test_taking_timed_records_by_position_warns_once(bench, key, warnings):
    rig = bench(FORECAST + 'path = "[*].v"')
    for first in (0, 1):
        rig.send([{key: TEN * warnings + 3600 * k, "v": first + k} for k in range(4)])
    assert rig.value == [1, 2, 3, 4] and sum("series" in each for each in rig.intake.warnings) == warnings


CAPPED = """
import json, resource, sys
from pathlib import Path
from site_rig import Bench
from streamdmo.adapters.files.problem_file import load_problem
rig, payload = Bench(load_problem(Path(sys.argv[1])), float(sys.argv[2])), sys.stdin.read()
taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (taken + 300 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
print(rig.send(payload))
"""
DEEP = json.loads("[" * 25 + "1" + ",2]" * 25)


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
@pytest.mark.parametrize(
    ("parameter", "payload", "outcome"),
    [
        (RECORDS, [{"t": int(TEN) + k, "v": k % 7} for k in range(limits.RECORDS)], "applied"),
        (RECORDS + 'beyond = "day"', [{"t": 1e9, "e": 9e9, "v": 1}], "applied"),
        ('topic = "in"\npath = "$..*..*..*..*..*..*..*..*..*"', DEEP, "steps"),
        ('topic = "in"\npath = "$[?count($[?count($[*]) > 0]) > 0]"', [0] * 5000, "steps"),
        ("""topic = "in"\npath = "$[?match(@, '(a|aa)+')]" """, ["a" * 80 + "b"], "pattern"),
    ],
    ids=["most records", "centuries", "descents", "nested filters", "backtracking"],
)
def test_no_payload_passes_the_caps_on_time_and_memory(write, parameter, payload, outcome):
    command = [sys.executable, "-c", CAPPED, write(site(parameter)), str(TEN)]
    ended = subprocess.run(command, input=json.dumps(payload), capture_output=True, text=True, cwd=ROOT / "tests")
    assert ended.returncode == 0 and outcome in ended.stdout, ended.stderr[-500:]


def test_saved_forecasts_and_deadlines_open_at_a_later_time(tmp_path, monkeypatch):
    state = shutil.copytree(ROOT / "tests" / "data" / "state-v1-forecasts", tmp_path / "state")
    for hours in (1, 2):  # as committed, and as written again
        rig = Bench(file := load_problem(state / "site.toml"), TEN + 3600 * hours)
        monkeypatch.setattr("time.time", clock := lambda wall=rig.wall: wall)
        asyncio.run(Checkpointer(state, file, rig.intake, Board(rig.environment, clock)).__aexit__())
        assert rig.value == [10 + hours + k for k in range(4)] and rig.environment.parameters["leave"] == 8 - hours


OPEN_METEO = FORECAST + 'series = { path = "hourly", time = "time", value = "t"%s }'
OFFSET = ', offset = "utc_offset_seconds"'


def weather(day, hours, offset):
    times = [f"{day}T{hour:02}:00" for hour in hours]
    return {"utc_offset_seconds": offset, "hourly": {"time": times, "t": list(hours)}}


@pytest.mark.parametrize(
    ("at", "offset", "without"),
    [("2026-10-25T01:10+02:00", 7200, [1, 2, 2, 3, 4]), ("2026-03-29T01:10+01:00", 3600, [1, 3, 4, 5, 5])],
)
def test_one_offset_for_a_whole_payload_is_read_through_a_clock_change_and_warned_of_without_its_key(
    bench, at, offset, without
):
    payload, told, untold = (
        weather(at[:10], range(1, 6), offset),
        bench(OPEN_METEO % OFFSET, at, steps=5),
        bench(OPEN_METEO % "", at, steps=5),
    )
    assert told.send(payload) == untold.send(payload) == "applied"
    assert (told.value, told.intake.warnings) == ([1, 2, 3, 4, 5], [])
    [warning] = untold.intake.warnings
    assert untold.value == without and "series.offset" in warning and "T02:00" in warning


def test_a_time_with_its_own_offset_keeps_it_and_a_missing_offset_is_refused(bench):
    rig = bench(OPEN_METEO % OFFSET, steps=2)
    rig.send({"utc_offset_seconds": -18000, "hourly": {"time": ["2026-01-05T09:00Z", "2026-01-05T05:00"], "t": [1, 2]}})
    assert rig.value == [1, 2]
    for wrong in (None, "east", 1e9):
        assert "series.offset: 'utc_offset_seconds' leads to" in rig.send(weather("2026-01-05", [10], wrong))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("at", "clocks"),
    [("02:30+02:00", "02:30 02:45 02:00 02:15 02:30 02:45 03:00"), ("02:15+01:00", "02:15 02:30 02:45 03:00 03:15")],
)
def test_a_list_may_begin_inside_the_repeated_hour(bench, order, at, clocks):
    records = [{"t": f"2026-10-25T{clock}", "v": k} for k, clock in enumerate(clocks.split())]
    rig = bench(RECORDS, f"2026-10-25T{at}", step=900, steps=len(records))
    rig.send(records[::order])
    assert rig.value == list(range(len(records))) and not rig.intake.warnings


@pytest.mark.parametrize(
    ("at", "hours"),
    [
        ("2026-10-25T02:10+02:00", 0.5),
        ("2026-10-25T02:10+01:00", 0.5),
        ("2026-10-25T02:40+01:00", 24.5),
        ("2026-03-29T01:10+01:00", 1.5),
    ],
)
def test_a_daily_deadline_is_the_next_also_when_the_clocks_change(bench, at, hours):
    rig = bench('topic = "in"\nread = "until"', at)
    rig.send("02:30")
    assert rig.value == hours


SPELLINGS = {
    "2026-04-25T24:00": "2026-04-26T00:00+02:00",
    "2026-04-25T24:00:00Z": "2026-04-26T00:00Z",
    "20260426T060000Z": "2026-04-26T06:00Z",
    "2026-04-26t06:00:00z": "2026-04-26T06:00Z",
    "2026-04-26+02:00": "2026-04-25T22:00Z",
    "2026-04-26-05:00": "2026-04-26T05:00Z",
    "2026-04-26T06:24:00Z": "2026-04-26T06:24Z",
}


@pytest.mark.parametrize("text", SPELLINGS)
def test_other_spellings_of_iso_mean_the_same_in_payloads_and_in_feeds(text):
    [span] = Calendar(Stamps(Cells("time", {1: text})), "Europe/Berlin", None).spans([1])
    assert moment(text, BERLIN) == span.seconds == unix(SPELLINGS[text])


def test_announced_windows_replace_each_other_and_are_never_waiting_or_stale(bench):
    rig = bench(FORECAST + 'series = { time = "t", end = "e", value = "v", otherwise = 1 }\nmin = 0')
    assert rig.value == [1, 1, 1, 1] and not rig.environment.missing
    rig.send([{"t": TEN + 3600, "e": TEN + 5400, "v": 5}])
    assert rig.value == [1, 3, 1, 1]
    rig.send([{"t": TEN + 7200, "e": TEN + 14400, "v": 2}])
    assert rig.value == [1, 1, 2, 2] and rig.send("unavailable") == "missing"
    assert rig.send([]) == "applied" and rig.value == [1, 1, 1, 1]
    assert rig.send([{"t": TEN - 7200, "e": TEN - 3600, "v": 2}]) == "ignored"
    rig.wait(9 * 86400)
    assert rig.value == [1, 1, 1, 1] and not rig.stale and not rig.environment.reaches


@pytest.mark.parametrize(
    ("series", "shape"),
    [
        (
            '{ path = "hourly", end = "time", value = "sun" }',
            lambda times, sun: {"hourly": {"time": times, "sun": sun}},
        ),
        ('{ time = "time", value = "sun", stamps = "end" }', lambda times, sun: {"time": times, "sun": sun}),
        ('{ stamps = "end" }', lambda times, sun: dict(zip(times, sun, strict=True))),
        ('{ time = "[0]", value = "[1]", stamps = "end" }', lambda times, sun: [*zip(times, sun, strict=True)]),
    ],
)
def test_a_value_may_be_for_the_time_before_its_stamp(bench, series, shape):
    rig = bench(f"{FORECAST}series = {series}")
    assert rig.send(shape([TEN + 3600 * hour for hour in range(6)], [9, 5, 3, 1, 0, 7])) == "applied"
    assert rig.value == [5, 3, 1, 0]


@pytest.mark.parametrize("older", [[], [{"t": TEN - 9e6 - 60, "e": TEN - 9e6, "v": 27}]])
def test_a_null_end_holds_until_further_notice(bench, older):
    rig = bench(RECORDS)
    assert rig.send([{"t": TEN - 9e6, "e": None, "v": 24}, *older]) == "applied"
    rig.wait(400 * 86400)
    assert rig.value == [24] * 4 and not rig.stale and not rig.environment.reaches
    rig.send([{"t": TEN + 400 * 86400 + 7200, "e": None, "v": 30}])
    assert rig.value == [24, 24, 30, 30]
