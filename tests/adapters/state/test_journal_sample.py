"""A journal in version 2 opens whole: its sums, the spans that wait for a late meter, and the devices' last moves."""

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


def test_the_hour_that_was_half_gone_is_settled_by_the_next_reading(tmp_path):
    """The meter had told of 3 and 5, with the device on. That went off at 02:30, when the price fell from 2 to 0.5."""
    state = shutil.copytree(ROOT / "tests" / "data" / "state-v1-journal-2", tmp_path / "state")
    file, now = load_problem(state / "site.toml"), SAVED_AT + 1800
    intake = Intake(file, 0, now)
    Checkpointer(state, file, intake, board := Board(intake.environment, lambda: now))
    controller = Controller(file.plant, 1, memory=board.memory)
    controller.update({"price": 2, "load": 8}, now)
    report = controller.run(now)
    assert [report.environment.parameters[name] for name in ("peak", "made")] == pytest.approx([7.5, 2.5])
    assert report.saved["cost"]["today"] == pytest.approx(2.5 + 0.1 * 0.5)
    assert [controller.run(now + later).setpoints["power"].value for later in (1199, 1201)] == [0, 1]
