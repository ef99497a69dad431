"""Feeds in the shapes that portals, databases and spreadsheets export."""

import re
from datetime import datetime

import pytest
from streamdmo.adapters.backtest.recording import read_feed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.feeds.request import Options
from streamdmo.adapters.files.problem_file import load_problem

PROBLEM = """
[variables.x]
lower = 0
upper = 1
[objectives]
a = "x * sum(load) + soc"
b = "-x"
[parameters.soc]
initial = 50
[parameters.load]
"""
T0, T1, T2, T3, T4, T5 = (f"2026-02-17T0{hour}:00:00Z" for hour in range(6))
PARIS = {"timezone": "Europe/Paris"}


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def read(tmp_path, warnings):
    def read_content(content, parameter="", load=None, horizon_steps=None, until=(), **options):
        (tmp_path / "feed.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        grid = f"\n[horizon]\nstep = 3600\nsteps = {horizon_steps}" if horizon_steps else ""
        (tmp_path / "problem.toml").write_text(PROBLEM + parameter + grid, encoding="utf-8")
        file = load_problem(tmp_path / "problem.toml")
        for name in until:
            file.tables.parameters[name] = file.tables.parameters[name].model_copy(update={"read": "until"})
        options = Options({"load": load} if load else {}, **options)
        return read_feed(tmp_path / "feed.csv", file, options, warnings.append)

    return read_content


def plain(rows):
    return [(row.time, {name: v if v is None else v.tolist() for name, v in row.readings.items()}) for row in rows]


def loads(rows):
    return [readings["load"] for _, readings in plain(rows)]


def annotated(*tables):
    head = "#group,false,false,true,true,false,false,true,true\n#datatype,string,long,,,,double,string,string\n"
    return "\n".join(
        f"{head}#default,_result,,,,,,,{room}\n,result,table,_start,_stop,_time,_value,_field,{tag}\n"
        + "".join(f",,{number},{T0},{T5},{time},{value},{field},\n" for time, value in points)
        for number, (field, tag, room, points) in enumerate(tables)
    )


SERIES = {
    "one after another": f"entity_id,state,last_changed\nload,7,{T0}\nload,unknown,{T2}\nsoc,40,{T0}\nsoc,41,{T1}",
    "interleaved": f"Series;Time;Value\nload;{T0};7\nsoc;{T0};40\nsoc;{T1};41\nload;{T2};null",
    "newest first": f"when,what,kW\n{T2},load,-\n{T1},soc,41\n{T0},soc,40\n{T0},load,7",
    "tags and nanoseconds": "name,tags,time,mean\nm,id=load,1771286400000000000,7\nm,id=load,1771293600000000000,\n"
    "name,tags,time,mean\nm,id=soc,1771286400000000000,40\nm,id=soc,1771290000000000000,41",
    "annotated": annotated(("load", "room", "hall", [(T0, 7), (T2, "")]), ("soc", "car", "van", [(T0, 40), (T1, 41)])),
}


@pytest.mark.parametrize("content", SERIES.values(), ids=list(SERIES))
def test_series_named_after_parameters_are_merged_by_time(read, content):
    rows = read(content)
    assert plain(rows) == [(T0, {"load": 7, "soc": 40}), (T1, {"soc": 41}), (T2, {"load": None})]
    assert not any(row.until for row in rows)


ROOMS = annotated(("power", "room", "hall", [(T0, 1), (T1, 2)]), ("power", "room", "loft", [(T2, 8), (T3, 9)]))
MIXTURES = {
    "entity_id": (f"entity_id,state,last_changed\ns.a,1,{T0}\ns.b,8,{T1}\ns.a,2,{T2}", "state"),
    "room": (ROOMS, "power"),
    "tags": (f'name,tags,time,load,v\nm,"a=1,b=2",{T0},1,0\nm,"a=1,b=2",{T1},2,0\nm,"a=1,b=3",{T2},8,0', None),
    "Read Type": (
        f"Serial,Read Value,Read Type,End\n5,2,In,{T1}\n5,9,Out,{T1}\n5,1,In,{T0}\n5,8,Out,{T0}",
        "Read Value",
    ),
    "Zone": (f"time,Zone,load\n{T0},N,1\n{T2},N,2\n{T1},S,8\n{T0},W,8\n{T2},W,9", None),
    "Code": (f"time,Code,kWh\n{T0},1-0:16.7.0,1\n{T0},1-0:2.8.0,8\n{T1},1-0:16.7.0,2\n{T1},1-0:2.8.0,9", "kWh"),
    "Number": (f"time,Number,load\n{T0},71,1\n{T0},72,8\n{T1},71,2\n{T1},72,9", None),
    "sensor": (f"time,sensor,load\n{T0},a,1\n{T1},b,8\n{T2},a,2", None),
}


@pytest.mark.parametrize("column", MIXTURES)
def test_mixed_series_are_refused_with_a_remedy_that_works(read, column):
    content, load = MIXTURES[column]
    with pytest.raises(UserError, match=rf"line \d+, column '{column}': .* series") as refusal:
        read(content, load=load)
    assert loads(read(content, load=re.search(r"--column 'load=(.*)'", str(refusal.value))[1])) == [1, 2]


@pytest.mark.parametrize("notes", [("Mon", "Mon", "Tue", "Tue"), ("peak", "low", "peak", "low"), ("", "soc", "", "x")])
@pytest.mark.parametrize("times", [(T0, T1, T2, T3), (T0, T1, T1, T2)])
def test_a_text_column_makes_no_series(read, notes, times):
    content = "time,load,note\n" + "".join(f"{times[k]},{k},{notes[k]}\n" for k in range(4))
    assert plain(read(content)) == [(times[k], {"load": k}) for k in range(4)]


@pytest.mark.parametrize(
    "content",
    [
        "time,load\n17.02.2026 23:00 - 18.02.2026 00:00,1\n18.02.2026 00:00 - 18.02.2026 01:00,2",
        "time,load\n2026-02-17T22:00Z/2026-02-17T23:00Z,1\n2026-02-17T23:00Z/2026-02-18T00:00Z,2",
        "time,load\n17/02/2026 23:00:00 (CET) - 18/02/2026 00:00:00 (CET),1\n18/02/2026 00:00 - 01:00,2",
        "MTU (UTC),load\n2026-02-17 22:00 \u2013 23:00,1\n2026-02-17 23:00 \u2013 24:00,2",
        "day,hours,load\n2026-02-17,23:00-00:00,1\n2026-02-18,00:00-01:00,2",
        "load, End, Start\n1, 2026-02-17T23:00Z, 2026-02-17T22:00Z\n2, 2026-02-18T00:00Z, 2026-02-17T23:00Z",
        "Name,A\n\nDATE,START TIME,END TIME,load\n2026-02-17,23:00,23:59,1\n2026-02-18,00:00,00:59,2",
        "Start date;Start time;End date;End time;load\n17.2.2026;23:00;18.2.2026;0:00;1\n"
        "18.2.2026;0:00;18.2.2026;1:00;2",
        "Alku;Loppu;load\n17.2.2026 23:00;18.2.2026 00:00;1\n18.2.2026 00:00;18.2.2026 01:00;2",
        "start,end,load\n46070.9583333333,46071,1\n46071,46071.0416666667,2",
    ],
    ids=range(10),
)
def test_an_interval_gives_a_start_and_an_end(read, content):
    start = datetime.fromisoformat("2026-02-17T22:00Z").timestamp()
    rows = read(content, **PARIS)
    assert [(row.seconds - start, row.until - start) for row in rows] == [(0, 3600), (3600, 7200)]
    assert loads(rows) == [1, 2]


def test_an_offset_is_no_interval(read):
    rows = read("time,load\n2026-02-16 19:00-05:00,1\n2026-02-16 20:00-05:00,2")
    assert [(row.time, row.until) for row in rows] == [(T0, None), (T1, None)]


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("29.03.2026", [(1, 2, 1), (2, 3, ""), (3, 4, 2), (4, 5, 3)]),
        ("29.03.2026", [(0, 1, 1), (1, 3, 2), (3, 4, 3)]),
        ("25.10.2026", [(2, 3, 1), (2, 3, 2), (3, 4, 3)]),
        ("25.10.2026", [(1, 2, 1), (2, 2, 2), (2, 3, 3)]),
    ],
)
def test_intervals_follow_one_another_across_a_change_of_the_clocks(read, day, hours):
    rows = read("MTU,load\n" + "".join(f"{day} 0{a}:00 - {day} 0{b}:00,{value}\n" for a, b, value in hours), **PARIS)
    assert loads(rows) == [1, 2, 3]
    assert [(row.seconds - rows[0].seconds, row.until - row.seconds) for row in rows] == [
        (3600 * k, 3600) for k in range(3)
    ]


@pytest.mark.parametrize(
    ("content", "parameter"),
    [
        (f"time;load\n{T0};1500 W\n{T1};2,0kW", 'unit = "kW"'),
        (f"time;load\n;[W]\n{T0};1500\n{T1};2 kW", 'unit = "kW"'),
        (f"time;load\ndd.mm.yyyy;bananas\n{T0};1,5\n{T1};2", ""),
        (f"when,load\n,-\n{T0},1.5\n{T1},2", ""),
        ("load\nkW\n1.5\n2", ""),
        (f"time,load,unit\n{T0},1500,W\n{T1},2,kW", 'unit = "kW"'),
        ("load\nLow\nHIGH", "words = { low = 1.5, high = 2 }"),
        (f"time,load\n{T0},1.5\nSubtotal,1.5\n{T1},2\nTotal:,3.5\nAverage,1.75", ""),
        (f"when,load\nTotal,3.5\n{T1},2\n{T0},1.5", ""),
        ("hour,load\n1,1.5\n2,2\nSum,3.5", ""),
        (f"time;load;Räume\n{T0};1,5;Büro\n{T1};2;".encode("cp1252"), ""),
    ],
    ids=range(11),
)
def test_units_words_totals_and_unread_bytes_leave_the_values_right(read, content, parameter):
    assert loads(read(content, parameter)) == [1.5, 2]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (f"time,load\n{T0},5 kWh", {"parameter": 'unit = "kW"'}, "line 2.* is in 'kWh', but unit is 'kW'"),
        (f"time,load\n,kWh\n{T0},5", {"parameter": 'unit = "kW"'}, "line 2.* is in 'kWh', but unit is 'kW'"),
        (f"time,load\n,W\n{T0},5", {"parameter": 'unit = "kW"\nscale = 0.001'}, "line 2.*remove scale"),
        (f"time,load\n{T0},5 kW", {}, "set unit"),
        (f"time;load\n{T0};1,500 kW", {"parameter": 'unit = "kW"'}, "--decimal"),
        (f"when,load\n,1\n{T0},2\n{T1},3", {}, "line 2, column 'when'"),
        ("load\nhigh\n2", {}, "line 2.*not a number"),
        (f"time,load\n{T0},5 °C".encode("cp1252"), {"parameter": 'unit = "°C"'}, "line 2: byte 0xb0.*--encoding"),
        (f"time,Büro\n{T0},5".encode("cp1252"), {"load": "Büro"}, "line 1: byte 0xfc.*--encoding"),
        (f"time,name,value\n{T0},Büro,5".encode("cp1252"), {"load": "Büro"}, "line 2: byte 0xfc.*--encoding"),
        (ROOMS, {"load": "powr"}, "did you mean 'power'"),
        (f"time,name,min,max\n{T0},load,1,2", {}, "line 2.*'min', 'max'.*--column"),
        ("name,value\nload,1\nsoc,2", {}, "merged by time"),
        (f"start,end,load\n{T1},{T0},1", {}, "line 2.*before the start"),
    ],
    ids=range(14),
)
def test_a_refusal_names_its_cause(read, content, options, cause):
    with pytest.raises(UserError, match=cause):
        read(content, **options)


def test_a_horizon_does_not_span_a_gap(read, warnings):
    rows = read(f"time,load\n{T0},0\n{T1},1\n{T3},3\n{T4},4\n{T5},5", "size = 2", horizon=True)
    assert loads(rows) == [[0, 1], None, [3, 4], [4, 5]]
    assert len(warnings) == 1 and "line 4: load has a gap" in warnings[0]


def test_a_zone_or_unit_that_only_the_header_gives_is_mentioned(read, warnings):
    assert loads(read("Start (CET),P [W]\n2026-02-17 01:00,5", 'unit = "kW"', load="P [W]")) == [5]
    assert "--timezone" in warnings[0] and "scale = 0.001" in warnings[1]


def test_a_timed_vector_may_have_one_number_in_a_row(read):
    rows = read(f'time,load\n{T0},4\n{T1},"[1, 2]"\n{T2},-', 'size = "horizon"', horizon_steps=2, horizon=True)
    assert loads(rows) == [4, [1, 2], None]


def test_an_optional_parameter_needs_no_column(read):
    assert plain(read("time,soc\n" + T0 + ",4", "max_age = 60\nfallback = 1")) == [(T0, {"soc": 4})]


def test_a_deadline_is_given_as_text_and_is_not_the_time(read):
    rows = read(f"load,when\n{T5},{T0}\n07:00,{T1}\n-,{T2}", until=["load"])
    assert [(row.time, row.readings["load"]) for row in rows] == [(T0, T5), (T1, "07:00"), (T2, None)]
