"""What a meter has taught outlasts the daemon."""

import asyncio
import shutil
import signal

import numpy as np
import pytest
from rig import ROOT, until
from site_rig import site, unix
from streamdmo.adapters.publishing.board import Board
from streamdmo.adapters.state.checkpointer import Checkpointer

METER = 'size = "horizon"\nmeter.topic = "in"\n'


@pytest.fixture
def resumed(bench, tmp_path):
    def start(parameter=METER, at="2026-01-05T00:00Z", step=3600):
        made = bench(parameter, at, step=step, steps=86400 // step)
        saver = Checkpointer(tmp_path / "state", made.file, made.intake, Board(made.environment, lambda: made.wall))
        return made, lambda: asyncio.run(saver.__aexit__())

    return start


@pytest.fixture
def learned(resumed):
    """Three days, and the forecast after them."""
    made, stop = resumed()
    for hour in range(72):
        made.send(1 + hour % 24 // 12)
        made.wait(3600)
    stop()
    assert np.ptp(made.value) > 0.8
    return made.value


def test_the_forecast_is_the_same_after_a_restart(resumed, learned):
    made, stop = resumed(at="2026-01-08T00:00Z")
    assert made.value == pytest.approx(learned) and made.wall == unix("2026-01-08T00:00Z")
    stop()


def test_what_format_1_saved_of_a_meter_opens(resumed, tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "state-v1-meters", tmp_path / "state")
    made, stop = resumed(at="2026-01-08T00:00Z")
    assert made.value[4:12] == pytest.approx([1] * 8, abs=0.1) and made.value[13:23] == pytest.approx([2] * 10, abs=0.1)
    stop()


def test_it_outlasts_another_step_but_not_another_scale(resumed, learned, caplog):
    made, stop = resumed(at="2026-01-08T00:00Z", step=1800)
    assert made.value[8::2] == pytest.approx(learned[4:], abs=0.15)
    stop()
    made, stop = resumed(METER + "meter.scale = 0.001", at="2026-01-08T00:00Z")
    assert made.value is None and "learned afresh" in caplog.text
    stop()


def test_a_damaged_file_is_set_aside(resumed, learned, tmp_path):
    (tmp_path / "state" / "site.meters.npz").write_bytes(b"PK")
    made, stop = resumed(at="2026-01-08T00:00Z")
    assert made.value is None and (tmp_path / "state" / "site.meters.npz.damaged-1").read_bytes() == b"PK"
    stop()


def test_a_killed_daemon_goes_on_from_its_last_reading(serve, write, mosquitto, tmp_path):
    daemon, client = serve(write(site(METER), "site.toml"), mosquitto)
    client.publish("in", "2.625")
    run = client.wait("pareto", state="converged")["run"]
    until(lambda: "2.625" in (tmp_path / "state" / "site.events.jsonl").read_text())
    daemon.stop(signal.SIGKILL)
    daemon.start()
    front = client.wait("pareto", lambda front: front["run"] != run, state="converged")
    assert front["parameters"]["value"] == pytest.approx([2.625] * 4)
