import csv
import io

import numpy as np
import pytest
from oracles import dispatch_objectives
from rig import EXAMPLES, cli
from seeds import seed
from streamdmo.adapters.backtest.recording import read_feed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.examples.feeds import dispatch_feed
from streamdmo.adapters.feeds.request import Options
from streamdmo.adapters.files.problem_file import load_problem

DISPATCH = load_problem(EXAMPLES / "dispatch.toml")
RIGHT = [("2022-03-21T00:00:00Z", 2.5), ("2022-03-21T00:30:00Z", 1234.25)]


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        (tmp_path / "feed.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        rows = read_feed(tmp_path / "feed.csv", DISPATCH, Options(**options))
        return [(row.time, None if row.readings["demand"] is None else float(row.readings["demand"])) for row in rows]

    return read_content


@pytest.mark.parametrize(
    "content",
    [
        "time,demand\n2022-03-21T00:00Z,2.5\n2022-03-21T00:30Z,1234.25",
        "\ufeffTime ; Demand\r\n21.03.2022 00:00;2,5\r\n21.03.2022 00:30;1.234,25\r\n",
        "time\tdemand\n3/21/2022 12:00 AM\t2.5\n3/21/2022 12:30 AM\t1,234.25\n".encode("utf-16"),
        'demand,,\n\nwhen,demand,note\n21/03/22 00:00,"2,5",\n,,\n21/03/22 00:30,"1 234,25",ok\n\n',
        "sep=;\ndate;time;demand\n21 Mar 2022;00:00;2.5\n21 Mar 2022;00:30;1234.25\n",
        "time,demand\n2022-03-21 01:30+01:00,1234.25\n2022-03-21 01:00+01:00,2.5\n",
        "Datum;Zeit;demand\n21.03.2022;00:00;2,5\n21.03.2022;00:30;1234,25\n",
        "time,demand\n1647820800,2.5\n1647822600,1.23425E+03\n",
        "time,demand\n44641,2.5\n44641.0208333333,1234.25\n",
        "time,demand\n2022-03-20 24:00,2.5\n2022/03/21 00:30,1234.25\n",
    ],
    ids=range(10),
)
def test_a_feed_saved_in_another_way_reads_the_same(read, content):
    assert read(content) == RIGHT


@pytest.mark.parametrize(
    ("content", "cause", "remedy", "last"),
    [
        ("time,demand\n01/02/2022,2", "--date-order", {"date_order": "dmy"}, ("2022-02-01T00:00:00Z", 2)),
        ("demand;x\n1,234;0", "--decimal", {"decimal": "comma"}, ("1", 1.234)),
        ("demand;x\n1.234;0", "--decimal", {"decimal": "comma"}, ("1", 1234)),
        ("x;demand\n1;2\u00a0000".encode("cp1252"), "--encoding", {"encoding": "cp1252"}, ("1", 2000)),
        ("load\n2", "--column", {"columns": {"demand": "load"}}, ("1", 2)),
        (
            "time,demand\n2022-10-30 00:30,0\n2022-10-30 01:00,1\n2022-10-30 01:30,2\n2022-10-30 01:00,3",
            "--timezone",
            {"timezone": "Europe/London"},
            ("2022-10-30T01:00:00Z", 3),
        ),
    ],
    ids=range(6),
)
def test_an_ambiguity_is_named_with_the_option_that_settles_it(read, content, cause, remedy, last):
    with pytest.raises(UserError, match=cause):
        read(content)
    assert read(content, **remedy)[-1] == last


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,demand\n2022-03-21,2,5", "line 2 has 3 cells"),
        ("time,demand\n2022-03-21,high", "line 2, column 'demand': 'high' is not a number"),
        ("time,demand\n2022-03-21,2\nlater,2", "line 3, column 'time'"),
        ("time,demand\n2022-03-27 01:30,2", "does not exist in Europe/London"),
        ("time,demand\n2022-03-21 01:30 XYZ,2", "not a time"),
        ("Date,Hour,demand\n2022-03-21,1,2\n2022-03-21,2,2", "no time of day"),
        ("time,demand\n22/03/21,2\n22/03/22,2", "--date-order"),
        ("time,demand\n44641,2\n44642,2", "seconds or a spreadsheet's days"),
        ("demand,demand\n1,2", "2 columns"),
        ("demand,fuel_price\n1,2", "--horizon"),
        ("demand,fuel_price[1]\n1,2", r"fuel_price\[0\] to"),
        ("demand\n", "no rows"),
        ("", "no column"),
    ],
)
def test_a_broken_feed_names_the_place(read, content, cause):
    with pytest.raises(UserError, match=cause):
        read(content, timezone="Europe/London")


def test_an_empty_cell_is_missing_not_zero(read):
    assert [value for _, value in read("demand,x\n,1\nNaN,1\n2,1")] == [None, None, 2]


def replay(*arguments):
    result = cli("replay", *arguments)
    assert result.returncode == 0, result.stderr
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_hysteresis_makes_the_decision_change_ten_times_less_often_under_noise(write, dispatch_text):
    rng, lines, prices = np.random.default_rng(seed(0)), ["demand,fuel_price"], []
    for reading in dispatch_feed()[:8]:
        for _ in range(20):
            prices.append(reading.parameters["fuel_price"] * rng.normal(1, 0.001, 6))
            lines.append(f'{reading.parameters["demand"]},"{prices[-1].tolist()}"')
    feed = write("\n".join(lines), "feed.csv")
    text = f"{dispatch_text}[optimizer]\nseed = {seed(1)}\n"
    steady = replay(write(text), feed, "--steps", 10)
    chattering = replay(write(text + "[decision]\nmargin = 0"), feed, "--steps", 10)
    changes = [len({row["p[0]"] for row in rows}) for rows in (steady, chattering)]
    assert changes[0] == sum(int(row["changed"]) for row in steady) and 10 * changes[0] <= changes[1]
    for row, price in zip(steady, prices, strict=True):
        p = np.array([float(row[f"p[{k}]"]) for k in range(6)])
        assert float(row["cost"]) == pytest.approx(dispatch_objectives(p, {"fuel_price": price})[0], rel=1e-12)


def test_a_horizon_slides_over_one_column(write):
    feed = write("price,carbon\n" + "".join(f"{0.1 + 0.3 * (k % 2)},0.2\n" for k in range(27)), "feed.csv")
    file = write(f"{(EXAMPLES / 'battery.toml').read_text()}[optimizer]\nseed = {seed(1)}", "battery.toml")
    rows = replay(file, feed, "--horizon", "--column", "intensity=carbon")
    assert [float(row["power[0]"]) > 0 for row in rows] == [True, False, True, False]
