"""All that 0.3.0 stored of a site opens whole: its parts' memory, its meter, its savings and its search."""

import asyncio
import shutil

import pytest
from rig import ROOT
from site_rig import unix
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.intake.intake import Intake
from streamdmo.adapters.publishing.board import Board
from streamdmo.adapters.state.checkpointer import Checkpointer

from streamdmo import Controller

SAVED_AT = unix("2026-01-06T02:30Z")


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(ROOT / "tests" / "data" / "state-v1-site", tmp_path / "state")


def first_report(state, wall):
    """After a start at this time. The state is then written again."""
    file = load_problem(state / "site.toml")
    intake = Intake(file, 0, wall)
    saver = Checkpointer(state, file, intake, board := Board(intake.environment, lambda: wall))
    controller = Controller(file.plant, 1, saved=board.checkpoint, memory=board.memory)
    controller.tell(intake.environment.but(clock_offset=0.0), wall)
    board.memory = (report := controller.run(wall, 1)).memory
    asyncio.run(saver.__aexit__())
    return report, board


def test_memory_savings_meter_and_search_are_as_they_were_saved(state, caplog):
    for _ in range(2):  # as committed, and as written again
        report, board = first_report(state, SAVED_AT)
        seen = report.environment.parameters
        assert [seen[name] for name in ("peak", "pumped", "car.delivered", "washer.ran", "pump.on_for")] == (
            pytest.approx([11, 2.5, 12, 3, 2.5])
        )
        assert seen["lately"] == pytest.approx([0.535, 9, 9]) and (seen["stored"], seen["leave"]) == (7.5, 5)
        assert report.saved["cost"] == pytest.approx({"today": -0.756, "month": 1.95178})
        assert seen["load"][0] == pytest.approx(1, abs=0.1) and seen["load"][8] > 1.3
        assert "decision" in board.checkpoint.arrays and "WARNING" not in caplog.text


def test_the_devices_have_kept_what_they_were_last_sent(state):
    seen = first_report(state, SAVED_AT + 1800)[0].environment.parameters
    assert [seen["pumped"], seen["car.delivered"], seen["pump.on_for"]] == pytest.approx([3, 14, 3])
    assert seen["lately"].tolist() == pytest.approx([9, 9, 9])
