import asyncio
import json
import resource
import shutil

import numpy as np
import psutil
import pytest
from oracles import assert_true_dispatch_front
from rig import EXAMPLES, ROOT, cli, free_port, until
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.intake.intake import Intake
from streamdmo.adapters.publishing.board import Board
from streamdmo.adapters.state.checkpointer import Checkpointer

from streamdmo.control.decision.picking import PickingPolicy
from streamdmo.control.front.searcher import Searcher
from streamdmo.work import at_once

SAMPLE = ROOT / "tests" / "data" / "state-v1"


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "state")


def reopen(state):
    """The intake and the board after a start and a stop."""
    file = load_problem(state / "dispatch.toml")
    intake = Intake(file, 0)
    checkpointer = Checkpointer(state, file, intake, board := Board(intake.environment))
    asyncio.run(checkpointer.__aexit__())
    return intake, board


def edit(state, old, new):
    text = (state / "dispatch.toml").read_text()
    assert old in text
    (state / "dispatch.toml").write_text(text.replace(old, new, 1))


def test_the_version_1_sample_opens_whole(state, caplog):
    for _ in range(2):  # as committed, and as written again
        intake, board = reopen(state)
        environment, definition = intake.environment, intake.environment.definition
        assert environment.parameters["demand"] == 3.1 and environment.parameters["fuel_price"][2] == 1.2
        assert definition.variables["p"].upper[3] == 0.9 and definition.objectives["spare"] == ("1 - p[2]", True)
        assert definition.constraints == {"balance": "sum(p) == demand", "pair": "p[0] + p[1] <= 0.9"}
        assert (environment.rule.kind, environment.rule.margin, environment.event_id) == ("weights", 0.05, "e2")
        assert intake.receive("streamdmo/dispatch/set", b'{"id": "e1"}', False, 0) == ["duplicate"]
    searcher, policy = Searcher(environment, board.checkpoint, at_once, None), PickingPolicy(board.checkpoint.arrays)
    policy.begin(environment, 0)
    resumed = searcher.export() | policy.export()
    assert resumed.keys() == board.checkpoint.arrays.keys() >= {"x", "decision", "memory.0.x"}
    assert all(np.array_equal(resumed[key], saved) for key, saved in board.checkpoint.arrays.items())
    assert len(searcher.front) == 100 and "WARNING" not in caplog.text


def test_an_edited_file_wins_for_the_edited_keys_only(state, caplog):
    edit(state, "initial = 2.834", "initial = 2.0")
    edit(state, "[parameters.fuel_price]", "[parameters.fuel_price]\nmax_age = 5")
    edit(state, "lower = [0.05,", "lower = [0.1,")
    edit(state, "[constraints]", "[decision]\nmargin = 0.3\n[constraints]")
    environment = reopen(state)[0].environment
    assert environment.parameters["demand"] == 2.0 and environment.parameters["fuel_price"][2] == 1.2
    assert (environment.definition.variables["p"].lower[0], environment.definition.variables["p"].upper[3]) == (
        0.1,
        0.9,
    )
    assert (environment.rule.kind, environment.rule.margin) == ("weights", 0.3)
    assert "wins over the saved state for decision.margin, parameters.demand" in caplog.text


def test_what_no_longer_fits_is_dropped_by_name_and_the_rest_is_kept(state, caplog):
    edit(state, "initial = 2.834", "initial = 2.834\nmax = 3")
    environment = reopen(state)[0].environment
    assert environment.parameters["demand"] == 2.834 and "spare" in environment.definition.objectives
    assert environment.rule.kind == "weights" and "3.1 is above max" in caplog.text


@pytest.mark.parametrize("name", ["dispatch.events.jsonl", "dispatch.search.npz"])
@pytest.mark.parametrize("harm", ["emptied", "cut short", "one bit"])
def test_a_damaged_file_is_set_aside_and_never_overwritten(state, caplog, name, harm):
    content = bytearray((state / name).read_bytes())
    content[len(content) // 3] ^= 1
    damaged = {"emptied": b"", "cut short": (state / name).read_bytes()[:-30], "one bit": bytes(content)}[harm]
    for _ in range(2):
        (state / name).write_bytes(damaged)
        intake, board = reopen(state)
    assert [path.read_bytes() for path in state.glob(f"{name}.damaged-*")] == [damaged] * 2
    assert "set aside" in caplog.text
    assert (intake.environment.parameters["demand"] == 3.1) == (board.checkpoint is None) == name.endswith("npz")


def test_state_from_a_newer_release_is_left_alone(state):
    newer = b'{"version": 2}\nwho knows\n'
    (state / "dispatch.events.jsonl").write_bytes(newer)
    with pytest.raises(UserError, match="newer streamdmo"):
        reopen(state)
    assert (state / "dispatch.events.jsonl").read_bytes() == newer


def test_a_restart_resumes_warm_and_applies_what_was_sent_meanwhile(serve, mosquitto, own, tmp_path):
    daemon, client = serve(broker=mosquitto)
    client.send({"id": "before", "parameters": {"demand": 3.3}})
    before = client.wait("pareto", event_id="before", state="converged")
    chosen = client.wait("decision", event_id="before", state="converged")["variables"]
    second = cli(
        "run",
        EXAMPLES / "dispatch.toml",
        "--state",
        tmp_path / "state",
        "--http",
        free_port(),
        "--broker",
        mosquitto.url,
    )
    assert second.returncode == 2 and "another daemon" in second.stderr
    daemon.stop()
    client.wait("decision", state="offline")
    client.send({"id": "meanwhile", "parameters": {"fuel_price": [1.001] * 6}})
    daemon.start()
    after = client.wait("pareto", lambda front: front["run"] != before["run"], event_id="meanwhile")
    assert after["parameters"] == {"demand": 3.3, "fuel_price": [1.001] * 6}
    assert_true_dispatch_front(after)
    assert len(after["x"]) == 100 and client.wait("decision", event_id="meanwhile")["variables"] == chosen


def test_a_disk_that_takes_no_more_degrades_and_recovers(serve, mosquitto, tmp_path):
    daemon, client = serve(broker=mosquitto)
    until(lambda: daemon.metric("streamdmo_state_saved") == 1)
    process = psutil.Process(daemon.process.pid)
    limits = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))  # room for the log, but not for the state
    constraints = {f"c{k}": "p[0] <= 1" for k in range(200)}
    client.send({"id": "full", "constraints": constraints})
    client.wait("pareto", event_id="full")
    until(lambda: daemon.metric("streamdmo_state_saved") == 0)
    daemon.logs("cannot save state")
    assert daemon.metric("streamdmo_state_write_failures_total") and daemon.get("/readyz")[0] == 200
    assert b"c199" not in (tmp_path / "state" / "dispatch.events.jsonl").read_bytes()
    process.rlimit(resource.RLIMIT_FSIZE, limits)
    until(lambda: daemon.metric("streamdmo_state_saved") == 1)
    assert b"c199" in (tmp_path / "state" / "dispatch.events.jsonl").read_bytes()


def test_a_state_directory_that_cannot_be_made_degrades(serve, mosquitto, tmp_path):
    (tmp_path / "state").symlink_to(tmp_path / "unmounted" / "disk")
    daemon, client = serve(broker=mosquitto, env={"STREAMDMO_LOG_FORMAT": "json"})
    client.send({"id": "on", "parameters": {"demand": 3}})
    client.wait("pareto", event_id="on")
    daemon.logs("cannot save state")
    assert daemon.stop() == 0 and {json.loads(line)["level"] for line in daemon.log.splitlines()} == {"info", "warning"}


def test_a_rule_edited_in_the_file_keeps_the_files_limits_and_the_saved_margin(state):
    edit(
        state, "[constraints]", '[decision]\nrule = "epsilon"\nobjective = "cost"\nlimits.emission = 0.2\n[constraints]'
    )
    rule = reopen(state)[0].environment.rule
    assert (rule.kind, rule.limits[1], rule.margin) == ("epsilon", 0.2, 0.05)


@pytest.mark.parametrize(
    ("keys", "demand"), [("words = { off = 1 }", 2.834), ("decimal_comma = true", 2.834), ('unit = "GW"', 3.1)]
)
def test_a_value_that_was_read_by_other_words_is_dropped(state, keys, demand):
    reopen(state)
    edit(state, "initial = 2.834", f"initial = 2.834\n{keys}")
    assert reopen(state)[0].environment.parameters["demand"] == demand
