"""Nothing that was released may go. A listing is made once, from its release, and is never regenerated."""

import json
import os
import socket
import sys
from http.client import HTTPConnection
from importlib import import_module
from itertools import product
from operator import attrgetter
from pkgutil import resolve_name

import jsonschema
import pytest
import surface
from rig import PATIENCE, ROOT, STREAMDMO, Client, Daemon, Process, cli, fetch, free_port, listening, until

LISTINGS = [json.loads(path.read_text()) for path in sorted((ROOT / "tests" / "data").glob("released-*.json"))]
BENCHMARK = 'model.benchmark = "DF1"\nparameters.t = { initial = 0, max_age = 0.01 }'
MODEL = "def f(x, given):\n    assert not given['broken']\n    return x[:, :1] * [1, -1] + x[:, 1:]\n"
SITE = """
horizon = { step = 3600, steps = 2 }
variables.x = { size = "horizon", lower = 0, upper = 1, topic = "device", fallback = 0 }
parameters.price = { size = "horizon", topic = "tariff", series = {} }
derived.total = "sum(x)"
objectives = { a = "sum(price * x)", b = "-sum(x)" }
constraints.wish.soft = "x[0] >= 2"
"""
PLANT = """
variables.x = { size = 2, lower = 0, upper = 1, topic = "device/{index}" }
parameters = { need.topic = "sensor", broken.initial = 0 }
constraints.enough = "x[1] >= need"
model = { python = "model.py:f", objectives = ["a", "b"] }
"""


@pytest.fixture(params=range(len(LISTINGS)))
def released(request):
    return LISTINGS[request.param]


def of_all_releases(key):
    return {each for listing in LISTINGS for each in listing[key]}


def missing(released, present):
    return sorted(set(released) - set(present))


def test_every_module_can_be_imported(released):
    assert all(import_module(name) is sys.modules[name] for name in released["modules"])


def test_every_public_name_is_there_and_takes_the_calls_that_it_took(released):
    faults = {}
    for path, old in released["names"].items():
        new = surface.described(path)
        if isinstance(old, list) and isinstance(new, list):
            faults[path] = surface.broken_calls(old, new)
        elif new != old and not (new and "." not in path.partition(":")[2] and old == "value"):
            faults[path] = f"was {old}, is {new or 'gone'}"
    assert {path: fault for path, fault in faults.items() if fault} == {}


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 c=2 * e=4", True),
        ("a b=1 *rest c=2 **more", True),
        ("z b=1 * c=2", False),
        ("a d=3 b=1 * c=2", False),
        ("a b=2 * c=2", False),
        ("a b * c=2", False),
        ("a * b=1 c=2", False),
        ("a / b=1 * c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_only_optional_arguments_may_be_added(new, fits):
    assert (not surface.broken_calls(["a", "b=1", "*", "c=2"], new.split())) == fits


def test_an_old_path_gives_the_same_module_and_old_members_and_keywords_work():
    import streamdmo.structure.aims
    from streamdmo.relaxation import Relaxed
    from streamdmo.structure import survey
    from streamdmo.structure.aims import Aim, tangent_weights

    assert streamdmo.structure.aims is streamdmo.solver.scalarization and streamdmo.problem.Problem is streamdmo.Problem
    assert survey.Survey is survey.Approximation and not hasattr(survey, "Absent")
    assert tangent_weights(aim=Aim([1, 2], [1, 1]), duals=[]) == [1, 2]
    assert Relaxed(gives={"a": 1}, shortfalls={}, x=None).gives == {"a": 1}
    exec("from streamdmo.decision import *; Chooser, Choice, pick")
    with pytest.raises(ModuleNotFoundError):
        import_module("streamdmo.structure.absent")


def test_an_old_module_is_an_attribute_of_its_old_package(released):
    for name in released["modules"][1:]:
        package, _, own = name.rpartition(".")
        assert import_module(name) is getattr(import_module(package), own), name


def test_a_report_keeps_its_fields(rig):
    made = rig(SITE)
    report = made.set(price=[1, 2])
    for field in (each for listing in LISTINGS for each in listing.get("report", ())):
        assert attrgetter(field)(report) is not None or field == "error", field
    assert {"value", "payload", "is_fallback"} <= set(report.setpoints["device"]._fields)


def test_errors_are_caught_by_what_caught_them(released):
    for path, base in released["errors"].items():
        assert issubclass(resolve_name(path), resolve_name(base)), path


def test_every_algorithm_benchmark_function_and_export_keeps_its_name(released):
    for path, names in released["tables"].items():
        assert missing(names, resolve_name(path)) == [], path


def test_no_limit_is_lowered(released):
    assert [path for path, limit in released["limits"].items() if resolve_name(path) < limit] == []


def test_every_command_flag_and_choice_is_accepted_and_nothing_more_is_demanded(released):
    accepted, demanded = surface.command_line(resolve_name("streamdmo.adapters.cli:build_parser")())
    assert missing(released["command line"], accepted) == []
    of_old_commands = [f"{command} {word}" for command, word in demanded if command in released["command line"]]
    assert missing(of_old_commands, released["required arguments"]) == []


def test_every_key_of_files_and_events_is_accepted_and_nothing_more_is_demanded(released):
    schemas = json.loads(cli("schema").stdout)
    for name in ("file", "set"):
        (accepted, demanded), (now_accepted, now_demanded) = (
            surface.keys(each[name]) for each in (released["schemas"], schemas)
        )
        assert missing(accepted, now_accepted) == []
        assert [(table, key) for table, key in now_demanded - demanded if f"{table} takes object" in accepted] == []


def test_a_daemon_keeps_its_topics_fields_and_states(own, mosquitto, write, tmp_path):
    write(MODEL, "model.py")
    client = own(Client(mosquitto.port, "plant", also=["device/1"]))
    daemon = own(Daemon(write(PLANT, "plant.toml"), tmp_path, "--broker", mosquitto.url))
    client.wait("status", state="waiting")
    client.publish("sensor", "0.5")
    client.wait("status", state="converged")
    client.wait("device/1", lambda value: 0.499 < value <= 1)
    client.send({"id": "much", "parameters": {"need": 2}})
    client.wait("pareto", event_id="much", state="infeasible")
    client.send("1", "set/broken")
    client.wait("decision", state="failing")
    client.send({"id": "wrong", "parameters": {"absent": 1}})
    client.wait("errors", event_id="wrong", topic="streamdmo/plant/set")
    daemon.stop()

    newcomer = own(Client(mosquitto.port, "plant"))
    for retained in ("pareto", "decision", "status"):
        newcomer.wait(retained, state="offline")
    for topic in ("pareto", "decision", "status", "errors"):
        validators = [jsonschema.Draft202012Validator(listing["schemas"][topic]) for listing in LISTINGS]
        for validator, message in product(validators, client.all(topic) + newcomer.all(topic)):
            validator.validate(message)
    states = {message["state"] for topic in ("pareto", "status") for message in client.all(topic)}
    assert missing(of_all_releases("states"), states | {"offline"}) == ["relaxed", "stale"]  # the next test meets them


def test_a_daemon_set_up_by_its_environment_keeps_its_routes_and_series(own, serve, write, tmp_path):
    port, http, state = free_port(), free_port(), tmp_path / "kept"
    env = {"STREAMDMO_BROKER_PORT": str(port), "STREAMDMO_HTTP": f"127.0.0.1:{http}", "STREAMDMO_STATE": str(state)}
    daemon = own(Process(STREAMDMO, "run", write(BENCHMARK, "df.toml"), env=os.environ | env))
    own(Client(port, "df")).wait("decision", lambda decision: decision["variables"], state="stale")
    until(lambda: listening(http), "HTTP")

    expected = [each for each in of_all_releases("series") if sys.platform == "linux" or " process_" not in each]
    series = surface.series(fetch(f"http://127.0.0.1:{http}/metrics")[1])
    site, client = serve(write(SITE, "site.toml"))
    client.send({"parameters": {"price": [1, 2]}})
    client.wait("pareto", lambda front: front["gap"] is not None, state="relaxed")
    until(lambda: site.metric("streamdmo_setpoint") is not None, "a setpoint")
    until(lambda: site.metric("streamdmo_saved") is not None, "savings")
    assert missing(expected, series | surface.series(site.get("/metrics")[1])) == []
    connection = HTTPConnection("127.0.0.1", http, timeout=PATIENCE)
    for path, kind in {path: kind for listing in LISTINGS for path, kind in listing["routes"].items()}.items():
        connection.request("GET", path)
        reply = connection.getresponse()
        assert reply.read() and reply.headers.get_content_type() == kind, path
        assert reply.status == (503 if path == "/readyz" else 200), path
    connection.close()
    assert daemon.stop() == 0 and (state / "df.events.jsonl").exists() and (state / "df.search.npz").exists()


@pytest.mark.parametrize("variable", ["STREAMDMO_PASSWORD", "STREAMDMO_PASSWORD_FILE"])
def test_the_environment_sets_the_login_and_the_logs(own, write, tmp_path, variable):
    broker, log = own(socket.create_server(("127.0.0.1", 0))), tmp_path / "log"
    env = {
        "STREAMDMO_BROKER": f"mqtt://127.0.0.1:{broker.getsockname()[1]}",
        "STREAMDMO_CLIENT_ID": "unit-7",
        "STREAMDMO_USERNAME": "ada",
        variable: str(write("sesame\n", "password")) if variable.endswith("FILE") else "sesame",
        "STREAMDMO_LOG_FORMAT": "json",
        "STREAMDMO_LOG_LEVEL": "warning",
    }
    command = STREAMDMO, "run", write(BENCHMARK), "--http", free_port()
    daemon = own(Process(*command, env=os.environ | env, stderr=own(log.open("w"))))
    broker.settimeout(PATIENCE)
    with broker, broker.accept()[0] as link:
        link.settimeout(PATIENCE)
        connect = link.recv(4096)
    assert b"\0\6unit-7" in connect and connect.endswith(b"\0\3ada\0\6sesame")
    until(log.read_text, "a warning that the broker has gone")
    daemon.stop()
    assert {json.loads(line)["level"] for line in log.read_text().splitlines()} == {"warning"}
