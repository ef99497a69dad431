"""Studies: `replay` with a closed loop, realized slots, varied keys, a summary and a report."""

import csv
import io
import os
import pty
import shutil
import signal
import subprocess
from concurrent.futures import Future

import numpy as np
import pytest
from playwright.sync_api import expect
from rig import PATIENCE, STREAMDMO, cli, free_port, until
from seeds import seed
from streamdmo.adapters.backtest.job import run_job
from streamdmo.adapters.cli import build_parser
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.study.runs import prepared
from streamdmo.adapters.study.schedule import Schedule
from streamdmo.adapters.study.variation import combinations, edited

START = 1_769_817_600  # 31 January
SHOP = """
horizon = { step = 3600, steps = 6 }
constants.kwh = { value = 10, unit = "kWh" }
parameters.price.size = "horizon"
parameters.load = { size = "horizon", meter = { topic = "kw" } }
parameters.stored = { initial = 0, topic = "kwh" }
parameters.peak = { highest = "grid", since = "month" }
parts.battery = { kind = "storage", capacity = "kwh", limit = "kwh / 2", now = "stored", topic = "set", fallback = 0 }
derived.grid = "load + battery.power"
derived.paid = "duration * price * maximum(grid, 0)"
derived.whole = "sum(paid)"
objectives.bill = "sum(paid) + 0.5 * maximum(max(grid), peak)"
objectives.wear = "sum(duration * battery.discharge)"
decision = { rule = "prices", prices = { bill = 1, wear = 0.01 } }
"""
SIZES = "--closed-loop", "--vary", "constants.kwh=0,8", "--vary", "decision.prices.wear=0.01,9"
MODEL = """
import os, pathlib, time
def f(x, p):
    if p["k"] == 2 and p["t"] == 2:
        os._exit(1)
    if p["k"] == 3 and p["t"] == 2:
        pathlib.Path(__file__).with_name("stuck").touch()
        time.sleep(600)
    return (x - p["t"]) ** 2 + p["k"]
"""
BOX = """
model = { python = "m.py:f", objectives = ["miss"] }
variables.x = { lower = 0, upper = 5 }
constants.k = 1
parameters.t = {}
"""


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


@pytest.fixture
def shop(write):
    loads = np.random.default_rng(seed(1)).uniform(4, 9, 48).round(2)
    rows = [f"{START + 3600 * k},{0.1 + 0.3 * (k % 6 > 2):.1f},{load}" for k, load in enumerate(loads)]
    return write(SHOP, "shop.toml"), write("\n".join(["time,price,load", *rows]), "feed.csv")


@pytest.fixture
def box(write):
    write(MODEL, "m.py")
    return write(BOX, "box.toml"), write("t\n1\n2\n3", "feed.csv")


def test_realized_slots_add_up_to_a_bill_that_is_worked_out_by_hand(shop, tmp_path):
    ended = cli("replay", *shop, "--closed-loop", "--realized", tmp_path / "r.csv", "--summary", tmp_path / "s.csv")
    slots, [run] = (table((tmp_path / name).read_text()) for name in ("r.csv", "s.csv"))
    assert "feeding back stored=battery.level" in ended.stderr and len(table(ended.stdout)) == len(slots) == 48
    assert "whole" not in slots[0] and "battery.flow" not in slots[0]
    power, grid, load, price = (column(slots, name) for name in ("battery.power", "grid", "load", "price"))
    assert grid == pytest.approx(load + power) and power.max() > 1
    assert column(slots, "battery.level") == pytest.approx(power.cumsum(), abs=1e-6)
    assert column(slots, "stored")[1:] == pytest.approx(power.cumsum()[:-1], abs=1e-6)
    for name, drawn in (("bill", grid), ("baseline.bill", load)):
        peaks = drawn[:24].max() + drawn[24:].max()
        assert float(run[name]) == pytest.approx(price @ np.maximum(drawn, 0) + 0.5 * peaks)
    assert column(slots, "bill").sum() == pytest.approx(float(run["bill"]))


def test_a_slot_with_several_decisions_has_their_mean_and_the_level_that_they_end_at(write, tmp_path):
    text = """horizon = { step = 3600, steps = 2 }
    variables.pump = { size = "horizon", lower = "want", upper = 9, topic = "p" }
    parameters = { want = {}, stored.initial = 1 }
    derived = { level = "stored + cumsum(duration * pump)", paid = "2 * duration * pump" }
    objectives.gain.maximize = "-sum(paid)" """
    feed = write(f"time,want\n{START},4\n{START + 900},8\n{START + 3600},1", "feed.csv")
    cli("replay", write(text), feed, "--feedback", "stored=level", "--realized", tmp_path / "r.csv")
    first, second = (
        {key: float(cell) for key, cell in row.items() if key != "time"}
        for row in table((tmp_path / "r.csv").read_text())
    )
    assert first == pytest.approx({"want": 7, "stored": 1, "pump": 7, "level": 8, "paid": 14, "gain": -14})
    assert second == pytest.approx({"want": 1, "stored": 8, "pump": 1, "level": 9, "paid": 2, "gain": -2})


def test_the_closed_loop_finds_each_sensor_and_says_which_it_cannot(write):
    text = """horizon = { step = 3600, steps = 2 }
    parameters = { soc.initial = 50, indoors.initial = 20, full.initial = 1, own.initial = 0, price = {} }
    parts.a = { kind = "storage", capacity = 4, limit = 1, now = "soc / 25" }
    parts.b = { kind = "storage", capacity = 4, limit = 1, now = "full", leak = 0.1 }
    parts.c = { kind = "storage", capacity = 4, limit = 1, now = "own" }
    parts.d = { kind = "storage", capacity = 4, limit = 1, now = 2 }
    parts.room = { kind = "thermal", limit = 1, gain = 1, leak = 0.1, outside = 9, now = "indoors", low = 1, high = 30 }
    objectives.cost = "price * sum(a.power + b.power + c.power + d.power + room.power)" """
    feed = write(f"time,price\n{START},1", "feed.csv")
    said = cli("replay", write(text), feed, "--closed-loop", "--feedback", "own=c.power").stderr
    assert "feeding back own=c.power, full=b.level, indoors=room.temperature" in said
    assert said.count("leaves") == 1 and "leaves parts.a.now as it was recorded" in said and "the next soc" in said


def test_a_study_gives_what_single_backtests_do_here_and_on_dask_without_the_files(shop, write, tmp_path, dask):
    near = table(cli("replay", *shop, *SIZES).stdout)
    assert [(row["constants.kwh"], row["decision.prices.wear"]) for row in near] == [
        ("0", "0.01"),
        ("0", "9"),
        ("8", "0.01"),
        ("8", "9"),
    ]
    assert float(near[2]["bill"]) < float(near[0]["bill"]) == pytest.approx(float(near[0]["baseline.bill"]))
    single = write(SHOP.replace("value = 10", "value = 8"), "single.toml")
    cli("replay", single, shop[1], "--closed-loop", "--summary", tmp_path / "s.csv")
    [alone] = table((tmp_path / "s.csv").read_text())
    far = table(cli("replay", *shop, *SIZES, "--scheduler", dask(1)[0]).stdout)
    for name in ("bill", "wear", "baseline.bill", "foresight.bill"):
        assert column(far, name) == pytest.approx(column(near, name), abs=1e-6)
        assert float(alone[name]) == pytest.approx(float(near[2][name]), abs=1e-6)


class OneByOne:
    def __init__(self):
        self.jobs = []

    def room(self):
        return 1

    def submit(self, job, on_progress):
        self.jobs.append(job)
        (future := Future()).set_result(run_job(job, bool))
        return future


def studied(*arguments, meanwhile=lambda: None):
    flags, feeds, workers = build_parser().parse_args(["replay", *map(str, arguments)]), {}, OneByOne()
    runs = [prepared(flags, edits, feeds, True) for edits in combinations(flags.vary)]
    meanwhile()
    Schedule(runs, workers, lambda *_: None, pytest.fail).run()
    for run in runs:
        run.file.close()
    return runs, workers.jobs


def test_what_runs_share_is_worked_out_once_and_no_file_is_opened_again(shop, write, tmp_path):
    for name, load in (("low.csv", 2), ("high.csv", 9)):
        write(f"time,load\n{START - 7200},{load}\n{START - 3600},{load}", name)
    write("kwh\n8", "sizes.csv")
    write("[constants]\nshare = 2", "own.toml")
    text = SHOP.replace('value = 10, unit = "kWh"', 'file = "sizes.csv", column = "kwh"').replace('"kwh",', '"kwh[0]",')
    write(text.replace('"kwh / 2"', '"kwh[0] / own.share"') + 'parts.own.kind = "./own.toml"', "shop.toml")
    varied = (
        "--closed-loop",
        "--vary",
        "parameters.load.meter.history=low.csv,high.csv",
        "--vary",
        "decision.prices.wear=0.01,9",
    )
    runs, jobs = studied(*shop, *varied, "--report", "r.html", meanwhile=lambda: shutil.rmtree(tmp_path))
    assert [job.wants_baseline for job in jobs] == [True] + [False] * 5 and sum(job.foresees for job in jobs) == 2
    actual, baseline, best = np.array([run.figures["bill"] for run in runs]).T
    assert np.ptp(baseline) == 0 and actual[0] < baseline[0] and best[0] == best[2] != best[1] == best[3]
    assert sum(slot.amounts["bill"][1] for slot in runs[2].outcome.slots) == pytest.approx(baseline[0])


def test_a_baseline_that_rests_on_what_was_decided_is_not_shared(shop, write):
    write(SHOP + 'baseline.battery.power = "battery.power / 2"', "shop.toml")
    runs, _ = studied(*shop, "--closed-loop", "--vary", "decision.prices.wear=0.01,9")
    assert runs[0].figures["wear"][1] > runs[1].figures["wear"][1] + 1


def test_a_run_that_kills_its_process_is_named_and_loses_no_other(box, tmp_path):
    ended = cli("replay", *box, "--vary", "constants.k=1,2,4", "--report", tmp_path / "r.html")
    rows = table(ended.stdout)
    assert ended.returncode == 1 and "constants.k = 2: it failed: its process died" in ended.stderr
    assert column(rows[::2], "miss") == pytest.approx([3, 12], abs=0.2) and rows[1]["miss"] == ""
    assert "its process died" in rows[1]["left out"] and "its process died" in (tmp_path / "r.html").read_text()


def test_a_terminal_shows_progress_and_an_interrupt_keeps_what_has_finished(box, tmp_path):
    ours, theirs = pty.openpty()
    command = [STREAMDMO, "replay", *box, "--vary", "constants.k=1,3", "--jobs", "1", "--summary", tmp_path / "s.csv"]
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        while b"50%" not in shown or not (tmp_path / "stuck").exists():
            shown += os.read(ours, 65536)
        process.send_signal(signal.SIGINT)
        until(lambda: _drained(ours) or process.poll() is not None)
        assert process.wait(PATIENCE) == 130
    os.close(ours)
    done, cut = table((tmp_path / "s.csv").read_text())
    assert float(done["miss"]) == pytest.approx(3, abs=0.2) and cut["left out"] == "it was interrupted"


def _drained(terminal):
    try:
        return not os.read(terminal, 65536)
    except OSError:
        return True


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        (["--vary", "constants.kwhh=1,2"], "did you mean 'constants.kwh'"),
        (["--vary", "parts.batery.limit=1,2"], "did you mean 'parts.battery.limit'"),
        (["--vary", "parts.battery.capacty=1,2"], "did you mean 'capacity'"),
        (["--vary", "horizn.steps=4,5"], "did you mean 'horizon'"),
        (["--vary", "parts.battery.efficiency=0.9,7"], "with parts.battery.efficiency = 7: "),
        (["--vary", "objectives.bill.unit=EUR"], "objectives.bill has no keys"),
        (["--vary", "constants.kwh"], "expected KEY=A,B"),
        (["--vary", "constants.kwh=1,,2"], "expected KEY=A,B"),
        (["--vary", "constants.kwh=1", "--vary", "constants.kwh.value=2"], "varied twice"),
        (["--vary", "constants.kwh=" + ",".join(map(str, range(257)))], "257 runs, which is past the limit of 256"),
        (["--vary", "constants.kwh=1", "-o", "x.csv"], "use --realized or --summary"),
        (["--summary", "x.csv", "--report", "x.csv"], "which is where --summary goes"),
        (["--report", "."], "is a folder"),
    ],
)
def test_a_mistake_is_told_before_any_run(shop, tmp_path, flags, error):
    ended = cli("replay", *shop, *flags, cwd=tmp_path)
    assert ended.returncode == 2 and error in ended.stderr and not ended.stdout


def test_one_run_on_a_cluster_has_its_summary(box, dask):
    [far] = table(cli("replay", *box, "--scheduler", dask(1)[0]).stdout)
    assert float(far["miss"]) == pytest.approx(3, abs=0.01)  # 1 in each row


def test_a_scheduler_that_is_not_there_is_told(shop, monkeypatch):
    from streamdmo.adapters.backtest.workers import Cluster
    from streamdmo.adapters.models import executors

    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.2)
    with pytest.raises(UserError, match="--scheduler: cannot reach"):
        Cluster(f"tcp://127.0.0.1:{free_port()}", print)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,true,1", [1, 2.5, True]),
        ("knee,'a,b',\"c\"", ["knee", "a,b", "c"]),
        ("[1,2],{about=3},maximum(a, 2) / 3,2026-01-01", [[1, 2], {"about": 3}, "maximum(a, 2) / 3", "2026-01-01"]),
    ],
)
def test_values_are_toml_or_else_text(text, values):
    assert [edit.value for [edit] in combinations([f"constants.a={text}"])] == values


def test_a_constant_keeps_its_unit_and_a_name_may_have_dots():
    document = {"constants": {"a.b": {"value": 1, "unit": "kW"}}}
    [edits] = combinations(["constants.a.b=2", "decision.margin=0"])
    assert edited(document, edits) == {"constants": {"a.b": {"value": 2, "unit": "kW"}}, "decision": {"margin": 0}}
    assert document["constants"]["a.b"]["value"] == 1


def test_names_and_values_stay_text_and_the_report_can_be_looked_into(shop, write, tmp_path, visit):
    markup = "</script><img src=x onerror=alert(1)>$name"
    text = SHOP.replace("objectives.wear", 'objectives."=1+1"').replace("wear = 0.01", '"=1+1" = 0.01')
    write(text.replace('"load + battery.power"', '{ value = "load + battery.power" }'), "shop.toml")
    outputs = [part for key in ("summary", "realized", "output") for part in (f"--{key}", tmp_path / f"{key}.csv")]
    cli("replay", *shop, *outputs[4:])
    varied = "--closed-loop", "--vary", "constants.kwh=0,8", "--vary", f"derived.grid.unit=@SUM(A1),'{markup[:30]}'"
    ended = cli("replay", *shop, *varied, *outputs[:4], "--report", tmp_path / "study.html")
    assert ended.returncode == 0, ended.stderr
    for key in ("summary", "realized", "output"):
        rows = table((tmp_path / f"{key}.csv").read_text())
        assert "'=1+1" in rows[0] and (key == "output" or rows[0]["derived.grid.unit"] == "'@SUM(A1)")
    runs = table((tmp_path / "summary.csv").read_text())
    page = visit(tmp_path / "study.html")
    expect(page.locator("#runs tbody tr").nth(3)).to_contain_text(markup[:30])
    expect(page.locator("#runs tbody tr").nth(3)).to_contain_text(f"{float(runs[3]['bill']):.2f}"[:4])
    expect(page.locator("#months th")).to_contain_text(["Jan 2026", "Feb 2026"])
    expect(page.locator("#notes")).to_contain_text("knew price ahead")
    assert page.locator("#chart path.now").get_attribute("d").count("M") == 4 and not page.locator("img").count()
    page.locator("#runs tbody tr").nth(3).click()
    slots, over = table((tmp_path / "realized.csv").read_text())[-48:], page.locator("#lanes .over")
    over.hover(position={"x": over.bounding_box()["width"] * 30.5 / 48, "y": 5})
    expect(page.locator("#moment")).to_have_text("values at Sun 1 Feb, 06:00")
    expect(page.locator('[data-name="load"] .reading')).to_have_text(f"{float(slots[30]['load']):.3g}")


def test_a_run_that_does_not_do_its_job_is_not_ranked_and_an_open_loop_is_flagged(shop, write, tmp_path):
    write(SHOP + 'constraints.fuse.soft = "grid <= 9.5 - 99 * (kwh < 1)"', "shop.toml")
    ended = cli("replay", *shop, "--vary", "constants.kwh=0,8", "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "<td>1</td><td>fell short</td>" in page and "<td>2</td><td>on the front</td>" in page
    assert "give --closed-loop" in ended.stderr and "Caution: the loop is open" in page


def test_no_output_overwrites_a_file_that_the_problem_names(shop, write):
    past = write(f"time,load\n{START - 3600},1", "past.csv")
    ended = cli("replay", *shop, "--vary", "parameters.load.meter.history=past.csv", "--summary", past)
    assert "which is an input" in ended.stderr and past.read_text().startswith("time,load")
