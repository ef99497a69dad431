"""`replay` with a horizon, and with the loop closed."""

import csv
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from rig import cli
from streamdmo.adapters.backtest.loop import Link
from streamdmo.adapters.commands.replay import FEW_ROWS

TANK = """
[horizon]
step = 3600
steps = 3
timezone = "Europe/Berlin"
[variables]
buy = { size = "horizon", lower = 0, upper = 3 }
[parameters]
price = { size = "horizon", max = 100, beyond = 50 }
stored = { initial = 0, min = 0 }
use.initial = 1
[derived]
level = "stored + cumsum(buy - use)"
paid = "price * buy"
[objectives]
cost = { minimize = "sum(paid)", unit = "EUR" }
twice = "2 * sum(paid)"
[constraints]
served = { soft = "level >= 0" }
"""
LOOP = "--feedback", "stored=level", "--total", "cost=paid[0]"


@pytest.fixture
def replay(write):
    def run(feed, *flags):
        ended = cli("replay", write(TANK), write(feed, "feed.csv"), *flags)
        return list(csv.DictReader(io.StringIO(ended.stdout))), ended.stderr

    return run


def column(rows, name):
    return [round(float(row[name]), 4) for row in rows]


def test_the_loop_is_closed_through_a_short_day_and_ends_with_the_realized_total(replay):
    feed = "time,price\n" + "".join(f"2026-03-29 0{h}:00,{p}\n" for h, p in [(0, 1), (1, 9), (3, 8), (4, 2), (5, 7)])
    rows, said = replay(feed, *LOOP)
    assert [row["time"][11:13] for row in rows] == ["23", "00", "01", "02", "03"]
    assert column(rows, "buy[0]") == [3, 0, 0, 3, 1] and column(rows, "level[0]") == [2, 1, 0, 2, 2]
    assert float(said.split("realized cost: ")[1].split(" EUR in 5 slots")[0]) == pytest.approx(3 + 6 + 7)


def test_gaps_bad_prices_shortfalls_and_readings_within_a_slot_all_show(replay):
    rows = ["00:00,5,1", "01:00,5,1", "01:30,,4", "02:00,500,1", "03:00,5,1"]
    feed = "time,sensor,value\n" + "".join(
        f"2026-01-05 {time},{name},{value}\n"
        for time, *values in (row.split(",") for row in [*rows, "06:00,5,1", "07:00,5,1"])
        for name, value in zip(("price", "use"), values, strict=True)
        if value
    )
    rows, said = replay(feed, "--total", "cost=paid")
    assert "in 5 slots, leaving out 3" in said
    states = "tracking tracking relaxed stale tracking stale stale tracking tracking"
    assert [row["state"] for row in rows] == states.split()
    assert (
        "price has a gap between 2026-01-05T02:00:00Z and 2026-01-05T05" in said and "refused parameters.price" in said
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--feedback", "stored=levle"), "did you mean 'level'"),
        (("--feedback", "stored=level[7]"), "no such element"),
        (("--total", "profit=paid"), "unknown objective"),
        (("--total", "cost"), "OBJECTIVE=VALUE"),
        ((), "[horizon] needs times"),
    ],
)
def test_a_wrong_request_gets_one_line(replay, flags, cause):
    rows, said = replay("price\n1\n2\n", *flags)
    assert not rows and cause in said and said.count("\n") == 1


@pytest.mark.parametrize("levels", [np.arange(6).reshape(3, 2), np.arange(6).reshape(3, 2).T])
def test_a_matrix_feeds_back_its_first_slot_whichever_way_time_runs(levels):
    assert Link("--feedback", "levels", (), (2,)).value({"levels": levels}).tolist() == [0, 1]


def test_a_value_in_duration_counts_each_decision_for_as_long_as_it_stood_and_so_does_memory(write):
    text = """
    horizon = { step = 3600, steps = 2 }
    variables.buy = { size = "horizon", lower = "use", upper = 9 }
    parameters = { use.initial = 0, stored.initial = 0, bought.total = "buy" }
    derived = { level = "stored + cumsum(duration * buy)", paid = "duration * buy" }
    objectives.cost = "sum(paid)"
    """
    feed = "time,use\n2026-01-05 00:00,4\n2026-01-05 00:15,2\n2026-01-05 01:00,0\n"
    ended = cli("replay", write(text), write(feed, "feed.csv"), *LOOP)
    last = [*csv.DictReader(io.StringIO(ended.stdout))][-1]
    assert [float(last[name]) for name in ("level[0]", "bought")] == pytest.approx([2.5, 2.5])
    assert "realized cost: 2.5 in 2 slots" in ended.stderr


METERED = """
horizon = { step = 3600, steps = 2 }
variables.buy = { size = "horizon", lower = 0, upper = 9 }
parameters.use = { size = "horizon", meter = { covers = 3600 }SERIES }
objectives.cost = { minimize = "sum(buy + 3 * maximum(use - buy, 0))", unit = "EUR" }
"""


def metered(write, readings, series="", column=""):
    rows = [f"2026-01-05T0{hour}:00Z,{use}{column and ',7'}" for hour, use in enumerate(readings)]
    feed = write("\n".join([f"time,use{column}", *rows]), "feed.csv")
    ended = cli("replay", write(METERED.replace("SERIES", series)), feed)
    return list(csv.DictReader(io.StringIO(ended.stdout))), ended.stderr


def test_a_meters_column_is_never_seen_ahead_and_the_totals_count_what_it_read(write):
    (rows, said), (others, _) = metered(write, [2, 2, 2, 5]), metered(write, [2, 2, 2, 1])
    assert rows[:3] == others[:3] and column(rows, "buy[0]")[:3] == [2, 2, 2]
    assert "cost in 3 h: 15 EUR as carried out, 27 for the baseline, 9 with perfect foresight" in said
    assert "flatter" not in said


def test_a_long_feeds_run_with_foresight_gives_the_same_on_another_core(write):
    uses = [1 + hour % 5 for hour in range(FEW_ROWS + 1)]
    feed = "\n".join(["time,use", *(f"{1_800_000_000 + 3600 * hour},{use}" for hour, use in enumerate(uses))])
    said = cli("replay", write(METERED.replace("SERIES", "")), write(feed, "feed.csv")).stderr
    assert f"{sum(uses[1:])} with perfect foresight" in said


@pytest.mark.parametrize(
    ("header", "cells", "bought"),
    [("time,Grid", "{},2", 2), ("time,entity_id,state", "{},grid,2", 2), ("time,grid,use", "{},2,3", 3)],
)
def test_a_meter_is_read_from_the_column_of_its_history_unless_one_has_its_name(write, header, cells, bought):
    write("time,grid\n2026-01-04T23:00Z,1\n2026-01-05T00:00Z,1", "past.csv")
    text = METERED.replace("covers = 3600 }SERIES", 'history = "past.csv", column = "grid" }')
    feed = "\n".join([header, *(cells.format(f"2026-01-05T0{hour}:00Z") for hour in (1, 2))])
    rows = csv.DictReader(io.StringIO(cli("replay", write(text), write(feed, "feed.csv")).stdout))
    assert column(rows, "buy[0]") == pytest.approx([bought] * 2)


def test_a_parameter_without_a_column_is_told_that_an_initial_value_would_do(write):
    feed = write("time,price\n2026-01-05 00:00,1", "feed.csv")
    said = cli("replay", write(TANK.replace("initial = 0, ", "")), feed, *LOOP).stderr
    assert "parameter stored: unknown column" in said and "give it an initial value" in said


def test_a_backtest_that_needs_no_front_never_loads_numba(write):
    problem, feed = write(METERED.replace("SERIES", "")), write("time,use\n1800000000,1\n1800003600,2", "feed.csv")
    script = "import sys; from streamdmo.adapters.cli import main; main(sys.argv[1:]); print('numba' in sys.modules)"
    lines = subprocess.check_output([sys.executable, "-c", script, "replay", problem, feed], text=True).splitlines()
    assert len(lines) == 4 and lines[-1] == "False"


def test_the_forecast_that_a_meter_corrects_has_a_column_of_its_own(write):
    rows, said = metered(write, [7, 7, 3, 3], ", series = {}", ",use.series")
    assert column(rows, "buy[1]")[0] == 7 and 3 < column(rows, "buy[0]")[2] < 7
    assert "saw use with perfect foresight" in said


def test_a_meter_that_covers_the_past_tells_of_an_interval_at_its_end(write):
    problem = write("""horizon = { step = 3600, steps = 2 }
        variables.x = { size = "horizon", lower = 0, upper = 1 }
        parameters.load = { size = "horizon", meter = { topic = "m", covers = 3600 } }
        objectives.cost = "sum(duration * (load + x))" """)
    feed = "".join(f"2026-01-05T0{k}:00Z,2026-01-05T0{k + 1}:00Z,{2**k}\n" for k in range(4))
    ended = cli("replay", problem, write("start,end,load\n" + feed, "feed.csv"))
    costs = [row["cost"] for row in csv.DictReader(io.StringIO(ended.stdout))]
    assert costs[:2] == ["", "2.0"]  # nothing is known at first, and then only the first hour
    assert "in 3 h: 14 as carried out" in ended.stderr


def hourly(header, rows, start=1_769_644_800):  # 29 January
    return "\n".join([f"time,{header}", *(f"{start + 3600 * hour},{row}" for hour, row in enumerate(rows))])


def test_what_is_fed_back_follows_what_the_device_was_sent(write):
    text = """
    horizon = { step = 3600, steps = 2 }
    variables.pump = { size = "horizon", lower = "want", upper = 5, topic = "p", decimals = 0, fallback = 0.5 }
    parameters = { want.initial = 0, stored.initial = 0, pumped.total = "pump" }
    derived = { level = "stored + cumsum(pump)", before = "stored + 0 * pump" }
    objectives.cost = "sum(pump)"
    """
    feed = write(hourly("want", [1.2, 9, 0, 0]), "feed.csv")
    ended = cli("replay", write(text), feed, "--feedback", "stored=level", "--total", "cost=pump")
    last = [*csv.DictReader(io.StringIO(ended.stdout))][-1]
    assert [float(last[name]) for name in ("before[0]", "pumped")] == pytest.approx([2.5, 2.5])
    assert "realized cost: 2.5 in 4 slots" in ended.stderr and "2.5 as carried out, 2 for the baseline" in ended.stderr


def test_what_is_fed_back_follows_a_late_meter_and_not_its_forecast(write):
    text = METERED.replace("SERIES", "") + 'parameters.stored.initial = 0\nderived.level = "stored - cumsum(use)"'
    feed = write(hourly("use", [2, 2, 7, 1]), "feed.csv")
    ended = cli("replay", write(text + '\nderived.before = "stored"'), feed, "--feedback", "stored=level")
    assert column(csv.DictReader(io.StringIO(ended.stdout)), "before") == [0, -2, -9, -10]
    assert "leave out 1 h" in ended.stderr


@pytest.mark.parametrize("capacity", [5, 40])
def test_a_demand_charge_counts_once_a_month_in_the_bill_and_in_the_baseline(write, capacity):
    text = f"""
    horizon = {{ step = 3600, steps = 12 }}
    parameters = {{ load.size = "horizon", stored.initial = 4, peak = {{ highest = "grid", since = "month" }} }}
    parts.store = {{ kind = "storage", capacity = {capacity}, limit = 9, now = "stored", topic = "set" }}
    derived.grid = "load + store.power"
    objectives.bill = "sum(duration * 0.2 * grid) + 4 * maximum(max(grid), peak) - 0.1 * store.level[-1]"
    """
    load = 10 + 12 * (np.arange(96) % 24 == 18) + 6 * (np.arange(96) == 42)
    ended = cli("replay", write(text), write(hourly("load", load), "feed.csv"), "--feedback", "stored=store.level")
    grid = np.array([float(row["grid[0]"]) for row in csv.DictReader(io.StringIO(ended.stdout))])
    bills = [0.2 * each.sum() + 4 * (each[:72].max() + each[72:].max()) for each in (grid, load)]
    said = re.search(
        r"bill in 96 h: (\S+) as carried out, (\S+) for the baseline; it leaves out (.*), which", ended.stderr
    )
    assert [float(said[1]), float(said[2])] == pytest.approx(bills, rel=1e-5) and said[3] == "0.1 * store.level[-1]"


def test_a_row_stands_for_its_slot_even_if_a_live_reading_would_age_sooner(write):
    text = METERED.replace("covers = 3600 }SERIES", "max_age = 60 }") + "parameters.other.max_age = 60"
    ended = cli("replay", write(text), write(hourly("use,other", ["2,1", "3,1"]), "feed.csv"))
    assert "cost in 2 h: 5 EUR as carried out" in ended.stderr and "leave out" not in ended.stderr


@pytest.mark.parametrize(("header", "row", "cost"), [("want", "2", 6), ("want,flow", "2,1", 3)])
def test_devices_obey_in_a_backtest_unless_the_feed_has_what_they_did(write, header, row, cost):
    text = """
    horizon = { step = 3600, steps = 2 }
    variables.pump = { size = "horizon", lower = "want", upper = 5, topic = "p", actual = "flow" }
    parameters = { want = {}, flow.initial = 0 }
    objectives.cost = "sum(pump)"
    """
    said = cli("replay", write(text), write(hourly(header, [row] * 3), "feed.csv")).stderr
    assert f"{cost} as carried out" in said and ("devices count by the recorded flow" in said) == (cost == 3)
