"""What the MQTT specifications let a broker do, with Mosquitto set to do it."""

import re
import signal

import numpy as np
import pytest
from rig import Client, Daemon, Mosquitto, cli, until
from seeds import seed
from streamdmo.adapters.mqtt.allowance import Allowance, Outgoing
from streamdmo.adapters.mqtt.learned_limits import LearnedLimits

from streamdmo.model.thinning import thinned

PLANT = """
variables.x = { lower = 0, upper = 10, topic = "device", decimals = 1 }
parameters.t = { initial = 5, topic = "sensor" }
objectives = { a = "x**2", b = "(x - t)**2" }
"""
WIDE = """
variables.x = { size = 30, lower = 0, upper = 1, topic = "device" }
objectives = { a = "sum((x - 0.1)**2)", b = "sum((x - 0.9)**2)" }
"""
either_protocol = pytest.mark.parametrize("protocol", ['mqtt.protocol = "3.1.1"', 'mqtt.protocol = "5"'])


@pytest.fixture
def strict(own, tmp_path):
    return lambda settings: own(Mosquitto(tmp_path, f"allow_anonymous true\n{settings}"))


@pytest.mark.parametrize(
    ("limit", "setting", "refusals"),
    [
        ("max_packet_size 16384", "", True),
        ("max_packet_size 16384\nmax_qos 0", "", True),
        ("max_packet_size 16384", 'mqtt.protocol = "5"', False),
        ("message_size_limit 16384", "mqtt.max_packet_size = 16384", False),
    ],
    ids=["learned", "learned at QoS 0", "announced", "set"],
)
def test_a_front_past_the_packet_limit_is_thinned_and_keeps_its_ends(serve, strict, write, limit, setting, refusals):
    daemon, client = serve(write(WIDE + setting, "wide.toml"), strict(limit), also=["device"])
    front = client.wait("pareto", state="converged")
    f = np.array(front["f"])
    assert 15 < len(f) < front["thinned_from"] and f.min(axis=0).max() < 0.2
    np.testing.assert_allclose(f[:, 0], ((np.array(front["x"]) - 0.1) ** 2).sum(axis=1), atol=1e-12)
    until(lambda: client.all("device") and daemon.get("/readyz")[0] == 200)
    assert "the front is thinned" in daemon.log and "client id" not in daemon.log
    assert daemon.metric("streamdmo_front_size") == len(f)
    assert bool(daemon.metric("streamdmo_publications_refused_total")) == refusals


def test_setpoints_and_the_decision_go_out_before_the_front(serve, mosquitto, write):
    _, client = serve(write(PLANT + "decision = { settle = 0, margin = 0 }", "plant.toml"), mosquitto, also=["device"])
    client.wait("status", state="converged")
    client.heard.clear()
    client.send({"bounds": {"x": {"lower": 9}}})
    until(lambda: client.all("pareto"))
    assert [topic for topic, _ in client.heard[:2]] == ["device", "decision"]


@pytest.mark.parametrize("objectives", [2, 3, 6])
def test_thinning_keeps_the_ends_and_spreads_the_rest(objectives):
    f = np.random.default_rng(seed(1)).dirichlet(np.ones(objectives), 400) * np.logspace(0, 5, objectives)
    f = f[f[:, 0].argsort()]
    for count in (objectives, 20, 399):
        rows = thinned(f, count)
        assert len(rows) == count and (np.diff(rows) > 0).all() and {*f.argmin(axis=0)} <= {*rows}
    points = f / np.ptp(f, axis=0)
    apart = np.linalg.norm(points[:, None] - points[thinned(f, 12)], axis=2)
    spacings = np.sort(np.sort(apart[thinned(f, 12)])[:, 1])[objectives:]  # the ends may lie close together
    assert apart.min(axis=1).max() <= spacings.min()


def test_one_lost_connection_teaches_nothing_and_a_small_message_is_never_too_large():
    limits, large, small = LearnedLimits(Allowance()), Outgoing("a", bytes(5000)), Outgoing("b", b"1")
    assert limits.cut_off(large, 0) is None
    limits.accepted(large)
    assert [bool(limits.cut_off(small, 0)) for _ in range(2)] == [False, True]
    assert limits.allowance == Allowance() and limits.paused_until("b") > 0 > limits.paused_until("a")


@pytest.mark.parametrize("topic", ["device", "streamdmo/plant/decision"])
def test_a_refused_publication_is_reported_and_sent_again(serve, strict, write, topic):
    rules = write(f"topic deny {topic}\ntopic readwrite #\n", "acl")
    broker = strict(f"acl_file {rules}")
    daemon, client = serve(write(PLANT + 'mqtt.protocol = "5"', "plant.toml"), broker, also=["device"])
    client.wait("status", state="converged")
    daemon.logs(f"refused a publication to {topic}: not authorized")
    status, text = daemon.get("/readyz")
    assert status == 503 and topic in text and daemon.metric("streamdmo_topics_refused") == 1
    assert daemon.metric("streamdmo_publications_refused_total") >= 1
    rules.write_text("topic readwrite #\n")
    broker.process.send_signal(signal.SIGHUP)
    assert (
        round(client.wait("decision", state="converged")["variables"]["x"], 1)
        == until(lambda: client.all("device"))[-1]
    )
    until(lambda: daemon.get("/readyz")[0] == 200)


def test_send_says_when_the_broker_refuses_its_event(strict, write):
    broker = strict(f"acl_file {write('topic read #', 'acl')}")
    result = cli("send", write(PLANT + 'mqtt.protocol = "5"', "plant.toml"), "t=1", "--broker", broker.url)
    assert result.returncode == 2 and "not authorized" in result.stderr


@pytest.mark.parametrize("state", ["kept", "lost"])
def test_a_topic_taken_out_of_the_file_leaves_the_session(serve, strict, write, tmp_path, state):
    broker = strict(f"max_queued_messages 20\nlog_type unsubscribe\nlog_dest file {tmp_path}/broker.log")
    daemon, client = serve(write(PLANT.replace("sensor", "old/+/power"), "plant.toml"), broker)
    daemon.stop()
    write(PLANT, "plant.toml")
    if state == "lost":
        (tmp_path / "state" / "plant.events.jsonl").unlink()
        client.publish("old/a/power", "1").wait_for_publish()
    daemon.start()
    until(lambda: "old/+/power" in (tmp_path / "broker.log").read_text())
    daemon.stop()
    for count in range(50):
        client.publish("old/b/power", str(count))
    client.send({"id": "away", "parameters": {"t": 7}}).wait_for_publish()
    daemon.start()
    client.wait("pareto", event_id="away")


@either_protocol
def test_a_retained_sensor_that_returns_to_an_earlier_value_while_the_daemon_is_away(serve, mosquitto, write, protocol):
    daemon, client = serve(write(PLANT + protocol, "plant.toml"), mosquitto)
    for live, away in ((4, 7), (4, 7)):
        for value in (away, live):
            client.publish("sensor", str(value), qos=0, retain=True)
        client.wait("pareto", parameters={"t": live})
        daemon.stop()
        client.publish("sensor", str(away), qos=0, retain=True)
        daemon.start()
        client.wait("pareto", parameters={"t": away})


@pytest.mark.parametrize("embedded", [False, True])
def test_a_shared_subscription_brings_readings(serve, mosquitto, write, embedded):
    file = write(PLANT.replace("sensor", "$share/group/sensor/+"), "plant.toml")
    _, client = serve(file, None if embedded else mosquitto)
    client.publish("sensor/a", "7")
    client.wait("pareto", parameters={"t": 7})


@either_protocol
@pytest.mark.parametrize(
    ("setting", "warning"), [("retain_available false", "nothing is retained"), ("max_qos 0", "only QoS 0")]
)
def test_a_plain_broker_serves_and_the_log_says_what_it_lacks(own, strict, write, tmp_path, protocol, setting, warning):
    broker = strict(setting)
    client = own(Client(broker.port, "plant", also=["device"]))
    daemon = own(Daemon(write(PLANT + protocol, "plant.toml"), tmp_path, "--broker", broker.url))
    client.ready()
    client.send({"id": "e", "parameters": {"t": 7}}, qos=0)
    client.wait("pareto", event_id="e", state="converged")
    until(lambda: client.all("device"))
    assert daemon.log.count("with this broker") == 1 and warning in daemon.log
    daemon.stop(signal.SIGKILL)
    client.wait("status", state="offline")


def test_filters_are_asked_for_eight_at_a_time_and_only_once(serve, strict, write, tmp_path):
    broker = strict(f"log_type debug\nlog_dest file {tmp_path}/broker.log")
    sensors = "".join(f'parameters.p{k} = {{ initial = 0, topic = "many/{k}" }}\n' for k in range(20))
    daemon, client = serve(write(PLANT + sensors, "plant.toml"), broker)
    client.publish("many/19", "1", retain=True)
    client.wait("pareto", lambda front: front["parameters"]["p19"] == 1, state="converged")
    daemon.stop()
    requests = re.findall(
        r"SUBSCRIBE from streamdmo-plant\n((?:.*\(QoS 1\)\n)+)", (tmp_path / "broker.log").read_text()
    )
    assert [request.count("\n") for request in requests] == [8, 8, 8]
