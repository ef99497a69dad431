import json
import os
import pty
import subprocess
import tomllib
from argparse import Namespace
from contextlib import suppress
from itertools import groupby, islice

import jsonschema
import numpy as np
import pytest
from pymoo.problems import get_problem
from rig import EXAMPLES, PATIENCE, STREAMDMO, Client, cli, free_port
from seeds import seed
from streamdmo.adapters.commands import check
from streamdmo.adapters.examples.days import FastClock
from streamdmo.adapters.examples.home_devices import HomeDevices
from streamdmo.adapters.examples.home_feed import home_feed
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.intake.intake import Intake

SEEDED = f"optimizer.seed = {seed(1)}\n"


def test_a_newcomer_inits_checks_runs_sends_and_watches(tmp_path, serve, mosquitto):
    file, broker = tmp_path / "home.toml", ("--broker", mosquitto.url)
    assert cli("init", file).returncode == 0
    assert "exists" in cli("init", file).stderr
    assert "streamdmo/home/set/demand" in cli("check", file).stdout
    serve(file, mosquitto)
    assert "Applied e1" in cli("send", file, *broker, "demand=7.5", "--id", "e1", "--timeout", PATIENCE).stdout
    refused = cli("send", "home", '{"parameters": {"demand": -1}}', "--timeout", PATIENCE, *broker)
    assert refused.returncode == 2 and "below min" in refused.stderr
    limited = cli("send", file, '{"decision": {"limits": {"carbon": -1}}}', "--timeout", PATIENCE, *broker)
    assert "no decision, because no solution on the front has carbon at -1" in limited.stdout
    [line] = cli("watch", file, "--count", 1, *broker).stdout.splitlines()
    assert json.loads(line)["parameters"]["demand"] == 7.5

    ours, theirs = pty.openpty()
    watch = subprocess.Popen(
        [STREAMDMO, "watch", file, "--count", "1", *broker], stdout=theirs, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    screen = b""
    with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            screen += chunk
    assert watch.wait() == 0 and "demand = 7.5" in screen.decode()
    assert sum("\u2800" < char <= "\u28ff" for char in screen.decode()) > 20


@pytest.mark.parametrize("example", ["home", "water", "reactor"])
def test_init_starts_from_an_example_and_overwrites_nothing(tmp_path, example):
    assert cli("init", tmp_path / "own.toml", "--example", example).returncode == 0
    assert "is valid" in cli("check", tmp_path / "own.toml").stdout
    again = cli("init", tmp_path / "other.toml", "--example", example)
    assert (again.returncode == 2) == (example != "home") != (tmp_path / "other.toml").exists()


def test_in_the_home_demo_the_inverter_fails_and_recovers_and_the_car_leaves_charged():
    file, clock, decision, devices = load_problem(EXAMPLES / "home.toml"), FastClock(900), {}, HomeDevices()
    intake, controller, charged, levels, out = Intake(file, clock()), file.controller(seed(1)), 0, [], []
    for reading in islice(home_feed(decision.copy, clock, devices), 60):  # from 16:00 to 07:00
        intake.tick(clock(), clock())
        sensors = {**reading.sensors, file.root + "set": {"parameters": reading.parameters}}
        while sensors:
            for topic, payload in sensors.items():
                outcomes = intake.receive(topic, json.dumps(payload).encode(), False, clock())
                assert set(outcomes) <= {"applied", "ignored"}
            controller.tell(intake.environment, clock())
            report, sensors = controller.run(clock(), steps=0), {}
            for topic, setpoint in report.setpoints.items():
                sensors |= devices.answer(topic, setpoint.payload)
        decision |= {"choice": 1, "variables": report.values, "derived": report.values}
        charged += report.setpoints["wallbox/kw"].value / 4
        levels.append(devices.stored), out.append(report.unavailable)
    assert charged == pytest.approx(18, abs=0.05) and np.ptp(levels) > 3
    assert [each for each, _ in groupby(out)] == [{}, {"battery": "not following"}, {}]


def test_send_says_why_there_is_no_answer(own, mosquitto):
    own(Client(mosquitto.port, "early")).send({"state": "starting"}, "status", retain=True).wait_for_publish()
    assert "still starting" in cli("send", "early", "a=1", "--timeout", 1, "--broker", mosquitto.url).stderr
    nobody = cli("send", "absent", "a=1", "--timeout", 0.2, "--broker", mosquitto.url)
    assert nobody.returncode == 1 and "no daemon has been seen" in nobody.stderr
    closed = cli("send", "absent", "a=1", "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert closed.returncode == 1 and "cannot connect" in closed.stderr


def test_the_bundled_files_fit_the_published_schema():
    schema = json.loads(cli("schema", "file").stdout)
    for path in set(EXAMPLES.glob("*.toml")) - set(EXAMPLES.glob("*_*")):
        jsonschema.validate(tomllib.loads(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"variables": {"x": {"lowr": 0}}}, schema)


@pytest.mark.parametrize("has_uno", [True, False])
def test_check_says_when_a_smooth_problem_lacks_its_solver(monkeypatch, capsys, has_uno):
    monkeypatch.setattr(check, "is_installed", lambda: has_uno)
    check.main(Namespace(file=EXAMPLES / "dayahead.toml", expand=False))
    assert ("unopy) is missing" in capsys.readouterr().out) != has_uno


def test_check_reports_a_model_that_raises(write):
    write("def f(x, p):\n    return 1 / 0\n", "model.py")
    result = cli("check", write('variables.x = { lower = 0, upper = 1 }\nmodel.python = "model.py:f"'))
    assert result.returncode == 2 and "ZeroDivisionError" in result.stderr and "Traceback" not in result.stderr


def test_a_pymoo_problem_runs_with_its_own_bounds_and_constraints(write, serve):
    _, client = serve(write(SEEDED + 'model.python = "pymoo.problems.multi.tnk:TNK"', "tnk.toml"))
    front = client.wait("pareto", state="converged")
    f, g = get_problem("tnk").evaluate(np.array(front["x"]))
    np.testing.assert_allclose(front["f"], f)
    assert g.max() <= 1e-6 and len(f) > 50


def test_parameters_reach_a_pymoo_problem_as_attributes(write, serve):
    write("from pymoo.problems.dynamic.df import DF1\nproblem = DF1(n_var=4)\n", "model.py")
    _, client = serve(write(SEEDED + 'model.python = "model.py:problem"\nparameters.time.initial = 0', "df.toml"))
    client.send({"id": "later", "parameters": {"time": 1 / 3}})
    x = np.array(client.wait("pareto", event_id="later", state="converged")["x"])
    assert np.median(x[:, 1:]) == pytest.approx(0.5, abs=0.01)
