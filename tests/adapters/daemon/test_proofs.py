"""Gaps, conflicts and calm, as a subscriber and a device see them."""

import numpy as np
import pytest
from plants import home, home_feed
from rig import EXAMPLES, Mosquitto, cli, until


def test_the_gap_is_published_and_a_conflict_is_named(serve, mosquitto, write):
    daemon, client = serve(write(home(), "home.toml"), mosquitto)
    client.send({"id": "day", "parameters": home_feed(0)})
    front = client.wait("pareto", event_id="day", state="converged")
    assert 0 < front["gap"] < 0.015 and daemon.metric("streamdmo_gap") == front["gap"]
    assert daemon.metric("streamdmo_evaluations_total") < 3000  # it rests at once
    client.send({"id": "far", "parameters": {"trip": 150}})
    front = client.wait("pareto", event_id="far", state="infeasible", gap=None)
    assert "ready" in front["conflict"] and len(front["conflict"]) <= 3
    assert "it is proven that" in client.wait("status", state="infeasible")["reason"]
    assert daemon.metric("streamdmo_gap") is None


def test_a_thinned_front_states_its_own_gap(serve, own, tmp_path, write):
    broker = own(Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 4000"))
    text = 'variables.x = { lower = 0, upper = 1 }\nobjectives = { a = "x", b = "1 - x" }\nmqtt.protocol = "5"'
    _, client = serve(write(text, "line.toml"), broker)
    front = client.wait("pareto", state="converged")
    assert front["thinned_from"] and front["gap"] == pytest.approx(np.diff(np.ravel(front["x"])).max() / 2, abs=1e-6)


def test_events_are_answered_while_branch_and_cut_runs_and_the_daemon_stops_cleanly(serve, mosquitto, write):
    daemon, client = serve(write(home(switched=True) + "[optimizer]\npopulation = 6", "home.toml"), mosquitto)
    client.send({"parameters": home_feed(0)})
    until(lambda: (daemon.metric("streamdmo_gap") or 0) > 0)
    for k in range(3):
        client.send({"id": k, "decision": {"margin": 0.01 * k}})
        assert client.wait("pareto", event_id=k)["f"]
    assert daemon.stop() == 0 and "Traceback" not in daemon.log


@pytest.mark.parametrize(
    ("file", "verdict"),
    [
        ("battery.toml", "piecewise linear and convex: solved exactly"),
        ("dispatch.toml", "because 'p ** 2' is not linear"),
        ("reactor.toml", "because the model is Python code"),
    ],
)
def test_check_tells_the_kind_of_problem(file, verdict):
    assert verdict in cli("check", EXAMPLES / file).stdout
