"""Exports as meter portals write them: times that are ends, several registers, NEM12, and overlaps."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from rig import cli
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.feeds import constants
from streamdmo.adapters.feeds.feed import read_rows
from streamdmo.adapters.feeds.request import Column, Options
from streamdmo.adapters.files.problem_file import load_problem

DAY = datetime(2026, 1, 13, tzinfo=UTC).timestamp()
METERED = """
horizon = { step = 3600, steps = 2 }
variables.idle = { size = "horizon", lower = 0, upper = 1, topic = "d" }
objectives.cost = "sum(duration * hour * (load + idle))"
parameters.load = { size = "horizon", meter = { topic = "m", history = "past.csv", KEYS } }
"""


@pytest.fixture
def read(write):
    """Gives each row's start and end in minutes from the day's, and its load."""

    def rows_of(text, column=Column(), **options):  # noqa: B008
        rows = read_rows(write(text, "feed.csv"), {"load": column}, Options(**options), "it needs", pytest.fail)
        cells = [None if (cell := row.readings["load"]) is None else round(float(cell), 6) for row in rows]
        return [
            ((row.seconds - DAY) / 60, row.until and (row.until - DAY) / 60, cell)
            for row, cell in zip(rows, cells, strict=True)
        ]

    return rows_of


def feed(header, *rows):
    """Each row starts with its minute of the day."""
    return "\n".join(
        [header, *(f"{datetime.fromtimestamp(DAY + 60 * at, UTC):%Y-%m-%d %H:%M},{rest}" for at, rest in rows)]
    )


@pytest.mark.parametrize(
    ("header", "stamps", "are_ends"),
    [
        ("Read Date and End Time", None, True),
        ("Interval Ending", None, True),
        ("time", "end", True),
        ("period_end", "start", False),
        ("weekend time", None, False),
    ],
)
def test_a_time_is_an_end_if_its_header_or_the_user_says_so(read, header, stamps, are_ends):
    found = read(feed(f"{header},load", (30, 1), (60, 2), (90, 3), (300, 4), (330, 5)), stamps=stamps)
    ends = [(0, 30, 1), (30, 60, 2), (60, 90, 3), (270, 300, 4), (300, 330, 5)]
    assert found == (ends if are_ends else [(end, None, load) for _, end, load in ends])


def test_a_running_count_stays_at_its_time_and_holds_where_its_register_has_no_row(read):
    text = feed("end time,load,night", (30, "10,5"), (60, "11,"), (90, ",7"))
    found = read(text, Column(is_count=True), registers={"load": [(1, "night")]})
    assert found == [(30, None, 15), (60, None, 16), (90, None, 18)]
    with pytest.raises(UserError, match="nothing can be subtracted"):
        read(text, Column(is_count=True), registers={"load": [(-1, "night")]})


def test_registers_are_added_and_subtracted_and_one_that_is_missing_leaves_the_sum_open(read):
    text = feed(
        "time,register,value",
        (0, "day,3"),
        (0, "out,1"),
        (30, "night,2"),
        (60, "day,n/a"),
        (60, "out,1"),
        (90, "out,4"),
    )
    options = {"columns": {"load": "day"}, "registers": {"load": [(1, "night"), (-1, "out")]}}
    assert [each[::2] for each in read(text, **options)] == [(0, 2), (30, 2), (60, None), (90, -4)]
    for further, error in (("nigt", "did you mean 'night'"), ("day", "named twice")):
        with pytest.raises(UserError, match=error):
            read(text, columns={"load": "day"}, registers={"load": [(1, further)]})


def test_a_meters_keys_serve_its_history_and_a_backtest_on_that_export(write):
    past = write(feed("time,in,out", (60, "1,0"), (120, "0,2"), (180, "5,1")), "past.csv")
    file = write(METERED.replace("KEYS", 'column = "in", subtract = "out", stamps = "end"'))
    history = load_problem(file).histories["load"]
    assert (history.edges - DAY).tolist() == [0, 3600, 7200, 10800] and history.values.tolist() == [1, -2, 4]
    assert "6 for the baseline" in cli("replay", file, past).stderr
    assert "expected NAME=SERIES" in cli("replay", file, past, "--add", "out").stderr


def nem12(*blocks):
    lines = ["100,NEM12,202601150300,A,B"]
    for nmi, register, unit, minutes, value, *more in blocks:
        lines += [f"200,{nmi},E1B1,1,{register},N1,M1,{unit},{minutes},"]
        lines += [f"300,{20260113 + (minutes == 5)},{f'{value},' * (1440 // minutes)}V,,,20260115030000,", *more]
    return "\n".join([*lines, "900"])


def test_nem12_is_read_in_market_time_in_kwh_and_at_one_interval(read):
    text = nem12(("Q1", "E1", "Wh", 30, 500, "400,2,3,N,,"), ("Q1", "B1", "kWh", 30, 0.125), ("Q1", "E1", "KWH", 5, 1))
    found = read(text, columns={"load": "E1"}, registers={"load": [(-1, "B1")]}, timezone="Australia/Sydney")
    assert found[:4] == [(-600, -570, 0.375), (-570, -540, None), (-540, -510, None), (-510, -480, 0.375)]
    assert len(found) == 96 and found[48] == (840, 870, 6)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (
            nem12(("Q1", "E1", "kWh", 30, 1), ("Q2", "E1", "kWh", 30, 1)),
            "line 5, column 'nmi': this column tells 2 series apart",
        ),
        (nem12(("Q1", "E1", "kWh", 30, 1)).replace("1,1,V", "1,V"), "line 3: .* is no sound NEM12 record"),
        (nem12(("Q1", "E1", "kWh", 30, "x")), "line 3"),
        (nem12(("Q1", "E2", "kWh", 30, 1)), "unknown column or series 'E1'"),
    ],
)
def test_a_mistake_in_nem12_names_its_line(read, text, error):
    with pytest.raises(UserError, match=error):
        read(text, columns={"load": "E1"})


@pytest.mark.parametrize("is_newest_first", [False, True])
def test_exports_that_overlap_give_the_whole_in_any_order_also_over_a_change_of_the_clocks(read, is_newest_first):
    from zoneinfo import ZoneInfo

    rng, start = np.random.default_rng(seed(4)), datetime(2026, 10, 24, 20, tzinfo=UTC)
    times = [(start + timedelta(minutes=30 * k)).astimezone(ZoneInfo("Europe/Berlin")) for k in range(40)]
    rows = [f"{time:%d.%m.%Y %H:%M},{rng.integers(99)}" for time in times]
    parts = [rows[:20], rows[3:30], rows[25:]]
    shuffled = [row for k in rng.permutation(3) for row in ["time,load", *parts[k][:: -1 if is_newest_first else 1]]]
    assert read("\n".join(shuffled), timezone="Europe/Berlin") == read(
        "\n".join(["time,load", *rows]), timezone="Europe/Berlin"
    )


def test_overlapping_rows_that_differ_are_named(read):
    text = feed("time,load", (0, 1), (30, 2), (60, 3), (90, ""), (30, 2), (60, 9), (90, 4), (120, 5))
    with pytest.raises(
        UserError, match=re.escape("differ in load: lines 4 and 7, for 2026-01-13T01:00:00Z. Delete one")
    ):
        read(text)
    assert [each[2] for each in read(text.replace(",9", ",3.0"))] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("key", [', column = "a"', ""])
def test_a_table_far_past_the_limit_is_refused_before_it_is_split(write, monkeypatch, key):
    monkeypatch.setattr(constants.limits, "ARRAY_ELEMENTS", 10)
    for name in ("read_table", "split_lines"):
        monkeypatch.setattr(constants, name, pytest.fail)
    write("a,b\n" + "1.5,2\n" * 30_000, "c.csv")
    with pytest.raises(UserError, match="past the limit of 10 elements"):
        load_problem(write(f'constants.c = {{ file = "c.csv"{key} }}\nvariables.x = {{ lower = 0, upper = 1 }}'))
