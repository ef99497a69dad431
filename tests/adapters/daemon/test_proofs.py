"""Gaps, conflicts and calm, as a subscriber and a device see them."""

import numpy as np
import pytest
from plants import home, home_feed
from rig import EXAMPLES, Mosquitto, cli, until

LOSSY = """
variables.p = { size = 24, lower = -3, upper = 3, decimals = 2, topic = "device" }
parameters.charge = { initial = 4, topic = "charge" }
constants.price = [3, 1, 1, 2, 4, 5, 2, 1, 1, 3, 6, 6, 3, 1, 1, 2, 4, 5, 2, 1, 1, 3, 6, 6]
objectives = { cost = "sum(price * p)", wear = "sum(p**2)" }
constraints.stored = "1 <= charge + cumsum(0.95 * maximum(p, 0) + minimum(p, 0) / 0.93) <= 10"
constraints.end = "charge + sum(0.95 * maximum(p, 0) + minimum(p, 0) / 0.93) >= 4"
"""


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


def test_a_reading_that_leaves_the_old_solutions_infeasible_raises_no_alarm(serve, mosquitto, write):
    _, client = serve(write(LOSSY, "lossy.toml"), mosquitto, also=["device"])
    client.wait("status", state="converged")
    assert 1 <= len(client.all("device")) <= 3
    for charge in (3.9, 3.8, 3.7):
        client.publish("charge", str(charge))
        client.wait("pareto", parameters={"charge": charge}, state="converged")
    assert "infeasible" not in {
        each["state"] for topic in ("status", "pareto", "decision") for each in client.all(topic)
    }


def test_without_a_proof_infeasible_is_said_only_after_a_fair_search(serve, mosquitto, write):
    write("import time\ndef f(x, given):\n    time.sleep(0.02)\n    return x * [1, -1], 2 - x", "model.py")
    daemon, client = serve(
        write('variables.x = { lower = 0, upper = 1 }\nmodel.python = "model.py:f"', "m.toml"), mosquitto
    )
    assert "no feasible solution yet: model g[0]" in client.wait("status", state="tracking")["reason"]
    assert daemon.get("/readyz")[0] == 503
    assert client.wait("pareto", state="infeasible")["conflict"] == []
    assert daemon.metric("streamdmo_evaluations_total") > 5000


def test_events_are_answered_while_branch_and_cut_runs_and_the_daemon_stops_cleanly(serve, mosquitto, write):
    daemon, client = serve(write(home(switched=True) + "[optimizer]\npopulation = 6", "home.toml"), mosquitto)
    client.send({"parameters": home_feed(0)})
    until(lambda: (daemon.metric("streamdmo_gap") or 0) > 0)
    for k in range(3):
        client.send({"id": k, "decision": {"margin": 0.01 * k}})
        assert client.wait("pareto", event_id=k)["f"]
    assert daemon.stop() == 0 and "Traceback" not in daemon.log


def test_a_held_plan_moves_with_its_forecast(serve, write):
    text = """
        variables.x = { size = 12, lower = 0, upper = 1 }
        parameters.wanted.size = 12
        objectives = { a = "sum(abs(x - wanted - 0.1))", b = "sum(abs(x - wanted + 0.1))" }
        decision.hold = 600
    """
    _, client = serve(write(text, "plan.toml"))
    forecast = [0.2, 0.8, 0.5, 0.3, 0.7, 0.2, 0.6, 0.8, 0.3, 0.5, 0.7, 0.4, 0.6]
    client.send({"id": 1, "parameters": {"wanted": forecast[:-1]}})
    before = client.wait("decision", event_id=1, state="converged")
    client.send({"id": 2, "parameters": {"wanted": forecast[1:]}})
    after = client.wait("decision", event_id=2, state="converged")
    assert after["variables"]["x"][:-1] == before["variables"]["x"][1:] and after["choice"] == before["choice"] + 1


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
