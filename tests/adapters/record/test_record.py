"""The record: what the daemon keeps, and what `explain` and `history` make of it."""

import csv
import io
import json
import shutil
import signal
import sqlite3
import time
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect
from rig import ROOT, cli, until
from seeds import seed
from streamdmo.adapters.backtest.recording import read_feed
from streamdmo.adapters.backtest.slots import Moments
from streamdmo.adapters.encoding import encode
from streamdmo.adapters.feeds.request import Options
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.files.tables import RecordTable
from streamdmo.adapters.intake.intake import Intake
from streamdmo.adapters.record import recorder
from streamdmo.adapters.record.picture import Picture
from streamdmo.adapters.record.store import Entry, Reader

from streamdmo.control.devices import Setpoint
from streamdmo.model.horizon import iso_time

START = 1_800_000_000
STORE = """
horizon = { step = 86400, steps = 3 }
parameters.price = { initial = 0.3, topic = "price", scale = 0.01, unit = "EUR/kWh" }
parameters.other = { initial = 1, topic = "other" }
parts.battery = { kind = "storage", capacity = 150, limit = 4, now = 0, topic = "set", fallback = 0, decimals = 1 }
constraints.fuse = "other + battery.power <= 9"
objectives.cost = "dt * sum(where(ahead == 0, price, 0.2 + ahead / 1000) * battery.power)"
"""
SENSORS = """
horizon = { step = 900, steps = 4, timezone = "Europe/Berlin" }
variables.heat = { size = "horizon", lower = 0, upper = 3, topic = "heater" }
constants.loss = { about = 0.5 }
states.air = { rate = "heat - loss * air", measured = "indoors" }
objectives.cost = "sum(price * (heat + load) - air) + leave + sum(bays) + sum(gone) + flow"
[parameters]
indoors = { topic = "indoors", scale = 0.1, offset = -40 }
price = { size = "horizon", topic = "price", series = { time = "t", value = "v" }, scale = 0.01 }
load = { size = "horizon", meter = { topic = "kwh", read = "rate" } }
flow = { topic = "litres", read = "rate", initial = 0 }
leave = { topic = "leave", read = "until", initial = 1 }
bays = { size = 2, topic = "bay/{index}", initial = 0 }
gone = { size = 2, topic = "gone/{index}", read = "until", initial = 0 }
"""


class Clocked:
    """A recorder on a test clock, without its thread."""

    def __init__(self, monkeypatch, path, **table):
        self.now, self.path = START, path
        monkeypatch.setattr(recorder, "time", SimpleNamespace(time=lambda: self.now, monotonic=lambda: self.now))
        self.recorder = recorder.Recorder(path, RecordTable(**table))

    def send(self, seconds, value):
        self.now += seconds
        self.recorder.sent("set", Setpoint(1, str(value).encode()))
        self.recorder.turn()


def explained(file, state, at):
    ended = cli("explain", file, "--state", state, "--at", iso_time(at), "--json")
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)


def test_it_tells_why_while_the_daemon_runs_and_after_it_is_killed(serve, write, mosquitto, visit):
    daemon, client = serve(file := write(STORE, "store.toml"), mosquitto, also=["set"])
    for price, sent in ((-950, b"4"), (31, b"0")):
        client.publish("price", str(price))
        until(lambda: client.latest.get("set") == sent)  # noqa: B023
        if price < 0:
            expect(visit(daemon).locator("#cause")).to_contain_text(
                "price went from 0.3 to -9.5 EUR/kWh. It is up against battery.limit"
            )
            told = explained(file, daemon.state, then := time.time())
    assert (told["parameters"], told["setpoints"], told["changed"]) == (
        {"price": -9.5, "other": 1},
        {"set": 4},
        ["price"],
    )
    assert told["binding"] == ["battery.limit"] and "battery.discharge_limit" in told["binding_later"]
    assert explained(file, daemon.state, time.time())["setpoints"] == {"set": 0} and daemon.metric(
        "streamdmo_recording"
    )
    daemon.stop(signal.SIGKILL)
    after = explained(file, daemon.state, then)
    assert after.pop("known_until") > told.pop("known_until") and after == told
    words = cli("explain", file, "--state", daemon.state, "--at", iso_time(then)).stdout
    assert (
        "set was sent 4 at" in words
        and "price went from 0.3 to -9.5 EUR/kWh" in words
        and "up against battery.limit" in words
    )
    feed = cli("history", file, "--state", daemon.state).stdout
    assert ",price,-950\n" in feed and ",other," not in feed
    again = csv.DictReader(io.StringIO(cli("replay", file, write(feed, "past.csv")).stdout))
    powers = [float(row["battery.power[0]"]) for row in again]
    assert (max(powers), powers[-1]) == pytest.approx((4, 0), abs=1e-6)
    for at in ("2001-10-01", "2100-01-01"):
        assert (
            "is outside the record, which runs from" in cli("explain", file, "--state", daemon.state, "--at", at).stderr
        )


def test_history_gives_a_backtest_the_inputs_that_the_daemon_had_and_fit_what_the_devices_did(
    write, tmp_path, monkeypatch
):
    file, rng, air, counts = load_problem(write(SENSORS, "room.toml")), np.random.default_rng(seed(2)), 5.0, np.zeros(2)
    clocked, intake, had = Clocked(monkeypatch, tmp_path / "room.record.sqlite"), Intake(file, START), {}
    clocked.recorder.heard(intake.environment)
    for turn in range(1, 100):
        clocked.now = now = START + 900 * turn
        heat, counts = float(rng.uniform(0, 3)), counts + rng.uniform(0.5, 1, 2)
        messages = {"indoors": 10 * (air + 40), "kwh": counts[0], "litres": counts[1], f"bay/{turn % 2}": turn}
        if turn % 9 == 1:
            messages["price"] = [{"t": now + 1800 * k, "v": float(rng.uniform(9, 40))} for k in range(8)]
            messages |= {"leave": "07:00", "gone/0": "08:30", "gone/1": iso_time(now + 40_000)}
        intake.tick(now, now)
        for topic, value in messages.items():
            intake.receive(topic, (value if isinstance(value, str) else json.dumps(value)).encode(), False, now)
        clocked.recorder.heard(intake.environment)
        clocked.recorder.sent("heater", Setpoint(heat, b"on"))
        clocked.recorder.turn()
        had[now], air = intake.environment, air * np.exp(-0.25 * 0.3) + heat / 0.3 * (1 - np.exp(-0.25 * 0.3))
    ended = cli("history", file.path, "--state", tmp_path)
    assert not ended.stderr
    feed, twin, compared = write(ended.stdout, "past.csv"), Intake(file, START), 0
    for moment in Moments(file, read_feed(feed, file, Options()), print):
        twin.tick(moment.seconds, moment.seconds)
        twin.take_readings(moment.readings, moment.seconds)
        if moment.seconds > START + 1800:
            old, new, compared = had[moment.seconds], twin.environment, compared + 1
            for name in file.tables.parameters.keys() - {"load"}:
                assert new.parameters[name] == pytest.approx(old.parameters[name]), name
            assert new.meters["load"].latest[:3] == pytest.approx(old.meters["load"].latest[:3])
    assert compared == 97 and "loss = { about = 0.3" in cli("fit", file.path, feed).stdout.replace("0.299", "0.3")
    some = cli(
        "history",
        file.path,
        "--state",
        tmp_path,
        "--from",
        iso_time(START + 9000),
        "--to",
        iso_time(START + 36_000),
        "--every",
        3600,
    )
    times = [row["time"] for row in csv.DictReader(io.StringIO(some.stdout)) if row["series"] == "indoors"]
    assert len(times) == 8 and times[-1] == iso_time(START + 36_000).replace("Z", ".000Z")


@pytest.mark.parametrize(("size", "written"), [(10, recorder.COMMIT_BURST), (300_000, 20)])
def test_small_entries_wait_for_a_commit_and_large_ones_do_not_pile_up_in_memory(tmp_path, monkeypatch, size, written):
    clocked = Clocked(monkeypatch, tmp_path / "busy.record.sqlite")
    for turn in range(20):
        clocked.send(0.01, f"{turn}{'x' * size}")
    assert len(list(Reader(clocked.path).entries())) == written
    clocked.recorder.close()


def test_differences_add_up_to_the_whole():
    rng, written, read = np.random.default_rng(seed(3)), Picture(), Picture()
    values = {"a": rng.random(9), "b": rng.random((2, 5)), "c": np.array(1.0)}
    for _ in range(200):
        for name, value in values.items():
            values[name] = np.where(
                rng.random(value.shape) < rng.random() ** 3, rng.choice([np.nan, 0, rng.random()], value.shape), value
            )
        some = {name: value for name, value in values.items() if rng.random() < 0.9}
        read.apply(Entry(0, False, json.loads(encode({"inputs": written.update("inputs", some)}))))
        known = {name: value for name, value in some.items() if value.ndim or np.isfinite(value)}
        np.testing.assert_equal(read.sections["inputs"], known)


@pytest.mark.parametrize(("table", "gap", "length"), [({"days": 1}, 600, 10), ({"megabytes": 1}, 6, 5000)])
def test_retention_bounds_its_age_and_its_size(monkeypatch, tmp_path, table, gap, length):
    clocked = Clocked(monkeypatch, tmp_path / "r.sqlite", **table)
    for turn in range(600):
        clocked.send(gap, f"{turn:0{length}}")
    clocked.recorder.close()
    (first, last), picture = Reader(clocked.path).span, Picture()
    assert last == clocked.now and (
        86400 <= last - first <= 86400 + 7200 if "days" in table else 5e5 < clocked.path.stat().st_size <= 1e6
    )
    for entry in Reader(clocked.path).entries(first):
        picture.apply(entry)
    assert picture.sections["sent"]["set"]["payload"].lstrip("0") == "599"


def test_a_full_disk_stops_it_with_one_warning_and_it_goes_on_when_there_is_room(monkeypatch, tmp_path, write, caplog):
    clocked = Clocked(monkeypatch, tmp_path / "store.record.sqlite")
    clocked.send(1, 1)
    with monkeypatch.context() as full:
        full.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1e9, free=1e6))
        for value in (2, 3, 4):
            clocked.send(100, value)
    assert not clocked.recorder.is_recording and caplog.text.count("has stopped, and the control goes on") == 1
    clocked.send(100, 4)
    assert clocked.recorder.is_recording
    entries = list(Reader(clocked.path).entries())
    assert [(each.is_snapshot, each.changes["sent"]["set"]["payload"]) for each in entries] == [
        (True, "1"),
        (True, "4"),
    ]


def test_the_control_goes_on_where_no_record_can_be_written(serve, write, tmp_path):
    (tmp_path / "state" / "store.record.sqlite").mkdir(parents=True)
    daemon, client = serve(write(STORE, "store.toml"), also=["set"])
    daemon.logs("has stopped, and the control goes on")
    client.publish("price", "-950")
    until(lambda: client.latest.get("set") == b"4")
    assert daemon.metric("streamdmo_recording") == 0


def test_a_damaged_record_is_set_aside_and_a_newer_one_left_alone(monkeypatch, tmp_path, write):
    (path := tmp_path / "store.record.sqlite").write_bytes(b"no database" * 100)
    assert "not a database" in cli("explain", write(STORE, "store.toml"), "--state", tmp_path).stderr
    clocked = Clocked(monkeypatch, path)
    clocked.send(1, 1), clocked.send(1, 2), clocked.recorder.close()
    assert Reader(path).span[1] == clocked.now and (tmp_path / "store.record.sqlite.damaged-1").stat().st_size == 1100
    sqlite3.connect(path).executescript("PRAGMA user_version = 2").connection.close()
    before = path.read_bytes()
    Clocked(monkeypatch, path).send(1, 3)
    assert (
        path.read_bytes() == before
        and "from a newer streamdmo" in cli("history", tmp_path / "store.toml", "--state", tmp_path).stderr
    )


def test_a_time_at_which_the_daemon_was_stopped_is_told_so(serve, write, tmp_path):
    daemon, _ = serve(file := write(STORE, "store.toml"))
    daemon.stop()
    then = time.time()
    daemon.start()
    until(lambda: "was not running" in cli("explain", file, "--state", daemon.state, "--at", iso_time(then)).stderr)
    assert "there is no record at" in cli("explain", file, "--state", tmp_path).stderr
    assert "is no time" in cli("explain", file, "--state", daemon.state, "--at", "teatime").stderr


def test_the_sample_of_format_1_opens(tmp_path):
    state = shutil.copytree(ROOT / "tests" / "data" / "record-v1", tmp_path / "state")
    entries = Reader(state / "store.record.sqlite").entries()
    at = next(each.time for each in entries if each.changes.get("sent", {}).get("set", {}).get("value") == 4)
    told = explained(state / "store.toml", state, at + 0.3)
    assert (told["parameters"]["price"], told["setpoints"], told["binding"]) == (-9.5, {"set": 4}, ["battery.limit"])
    ended = cli("history", state / "store.toml", "--state", state)
    assert ",price,-950\n" in ended.stdout and not ended.stderr
