"""The daemon as a subscriber sees it."""

import signal
import socket

import numpy as np
import pytest
from oracles import assert_true_dispatch_front
from prometheus_client.parser import text_string_to_metric_families
from rig import EXAMPLES, Client, Daemon, cli, free_port, listening, until


@pytest.fixture(params=["embedded", "mosquitto"])
def either_broker(request):
    return request.getfixturevalue("mosquitto") if request.param == "mosquitto" else None


def test_events_get_true_fronts_and_bad_ones_change_nothing(serve, either_broker):
    _, client = serve(broker=either_broker)
    start = client.wait("pareto", state="converged", event_id=None)
    np.testing.assert_allclose(np.min(start["f"], axis=0), [600.1114, 0.194203], rtol=1e-4)
    assert start["objectives"] == ["cost", "emission"] and start["variables"][:2] == ["p[0]", "p[1]"]

    client.send({"id": "e1", "parameters": {"demand": 3.1}})
    assert client.wait("pareto", event_id="e1", state="converged")["epoch"] == start["epoch"] + 1

    client.send({"id": "bad", "parameters": {"demand": 2.0, "fuel_price": [1, 2]}})
    assert "expected 6 numbers, got 2" in client.wait("errors", event_id="bad")["error"]
    for payload in (b"\xff", "[1]", '{"parameters": {"demand": true}}', '{"parameters": {"demand": NaN}}'):
        client.send(payload)
        client.wait("errors", topic="streamdmo/dispatch/set")
    client.send("3", "set/demnd")
    assert "did you mean 'demand'" in client.wait("errors")["error"]

    client.send({"id": "same"})
    same = client.wait("pareto", event_id="same")
    assert (same["parameters"]["demand"], same["epoch"], same["state"]) == (3.1, start["epoch"] + 1, "converged")

    client.send("[1, 1, 2, 1, 1, 1]", "set/fuel_price")
    client.wait("pareto", lambda front: front["parameters"]["fuel_price"][2] == 2, state="converged")
    fronts = client.all("pareto")
    for front in fronts:
        assert_true_dispatch_front(front)
    assert (np.diff([front["sequence"] for front in fronts]) > 0).all()


def test_a_burst_coalesces_to_the_latest_value_of_each_parameter(serve, mosquitto):
    _, client = serve(broker=mosquitto)
    client.send("[2, 1, 1, 1, 1, 1]", "set/fuel_price", qos=0)
    for k in range(3000):
        client.send({"id": k, "parameters": {"demand": 2 + k / 3000}}, qos=0)
        if k in (0, 1500):
            client.wait("pareto", event_id=k)
    last = client.wait("pareto", event_id=2999)
    assert last["parameters"] == {"demand": 2 + 2999 / 3000, "fuel_price": [2, 1, 1, 1, 1, 1]}
    assert 2 < len({front["event_id"] for front in client.all("pareto")}) < 3000


def test_an_impossible_demand_gives_an_empty_front_that_names_the_constraint(serve):
    daemon, client = serve()
    client.send({"id": "much", "parameters": {"demand": 5.9}})
    front = client.wait("pareto", event_id="much", state="infeasible", x=[], f=[])
    assert front["violations"] == {"balance": pytest.approx(1.0)}
    assert "balance fails by 1" in client.wait("status", state="infeasible")["reason"]
    assert daemon.get("/readyz")[0] == 503 and daemon.get("/healthz")[0] == 200
    client.send({"id": "all", "parameters": {"demand": 4.9}})
    assert_true_dispatch_front(client.wait("pareto", event_id="all", state="converged"))


def test_a_maximized_objective_is_published_in_its_own_sign_and_order(serve, write):
    text = 'variables.x = { lower = 0, upper = 2 }\n[objectives]\ngain = { maximize = "x" }\nrisk = "x**2"'
    _, client = serve(write(text, "signs.toml"))
    front = client.wait("pareto", state="converged")
    x, f = np.array(front["x"]), np.array(front["f"])
    np.testing.assert_array_equal(f, np.hstack([x, x**2]))
    assert (np.diff(f[:, 0]) > 0).all() and front["variables"] == ["x"] and front["maximized"] == ["gain"]


def test_front_is_republished_after_broker_restart(serve, mosquitto, own):
    _, client = serve(broker=mosquitto)
    client.wait("pareto", state="converged")
    mosquitto.stop(signal.SIGKILL)
    mosquitto.start()
    newcomer = own(Client(mosquitto.port))
    assert_true_dispatch_front(newcomer.wait("pareto", state="converged"))
    newcomer.send({"id": "after", "parameters": {"demand": 2.0}})
    newcomer.wait("pareto", event_id="after")


@pytest.mark.parametrize(("how", "code"), [(signal.SIGTERM, 0), (signal.SIGINT, 0), (signal.SIGKILL, -9)])
def test_every_exit_leaves_the_status_offline(serve, either_broker, how, code):
    daemon, client = serve(broker=either_broker, afresh=either_broker is None)
    assert daemon.stop(how) == code
    client.wait("status", state="offline")
    assert "Traceback" not in daemon.log
    if either_broker is None:
        until(lambda: not listening(client.mqtt.port), "the embedded broker to end")


def test_metrics_describe_the_search(serve):
    daemon, client = serve()
    client.wait("status", state="converged")
    client.send({"parameters": {"demand": 3.0}})
    client.send("nonsense")
    client.wait("errors")
    client.wait("pareto", epoch=2, state="converged")
    assert daemon.get("/readyz") == (200, "converged\n") and daemon.get("/absent")[0] == 404
    assert 0.75 < daemon.metric("streamdmo_hypervolume") < 0.9
    assert 0.5 < daemon.metric("streamdmo_first_front_ratio") < 1
    assert 0 < daemon.metric("streamdmo_spacing") < 0.02
    assert daemon.metric("streamdmo_evaluations_total") > 1000
    assert daemon.metric("streamdmo_front_size") == 100 and daemon.metric("streamdmo_converged") == 1
    assert daemon.metric("streamdmo_changes_total", source="event") == 1
    assert daemon.metric("streamdmo_events_total", result="refused") == 1
    assert daemon.metric("streamdmo_reaction_seconds_count") == 1
    assert daemon.metric("streamdmo_convergence_seconds_count") == 2
    for family in text_string_to_metric_families(daemon.get("/metrics")[1]):
        assert all(sample.labels["problem"] == "dispatch" for sample in family.samples)


def test_the_embedded_broker_sends_a_client_only_what_it_subscribed_to(serve, own):
    daemon, client = serve()
    client.wait("pareto", state="converged")
    stranger = own(Client(client.mqtt.port, "other", also=["ping"]))
    stranger.publish("ping", "1")
    stranger.wait("ping")
    assert [topic for topic, _ in stranger.heard] == ["ping"]
    assert f"mosquitto_sub -h 127.0.0.1 -p {client.mqtt.port} -t streamdmo/dispatch/pareto" in daemon.log


@pytest.mark.parametrize("flag", ["--broker-port", "--http"])
def test_a_taken_port_gets_a_message_that_names_the_flag(own, flag):
    taken = own(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    ports = {"--broker-port": free_port(), "--http": free_port(), flag: taken}
    result = cli("run", EXAMPLES / "dispatch.toml", *(word for pair in ports.items() for word in pair))
    assert result.returncode == 2 and flag in result.stderr.splitlines()[-1] and "Traceback" not in result.stderr


def test_an_address_that_is_not_there_yet_is_no_mistake_in_the_settings(tmp_path):
    result = cli("run", EXAMPLES / "dispatch.toml", "--http", "192.0.2.1:9753", "--state", tmp_path)
    assert result.returncode == 75 and "cannot serve HTTP on 192.0.2.1:9753" in result.stderr


def test_the_daemon_waits_for_a_broker_that_is_not_up_yet(own, tmp_path, mosquitto):
    mosquitto.stop()
    daemon = own(Daemon(EXAMPLES / "dispatch.toml", tmp_path, "--broker", mosquitto.url))
    daemon.logs("cannot connect")
    until(lambda: daemon.metric("streamdmo_converged") == 1, "the search to go on without a broker")
    assert daemon.get("/readyz")[0] == 503
    mosquitto.start()
    own(Client(mosquitto.port)).wait("pareto", state="converged")
