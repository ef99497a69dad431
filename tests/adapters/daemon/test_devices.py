"""What devices are sent, through a real broker."""

import json
import signal
import time

import pytest
from rig import Client, Daemon, until

FILE = """
[variables.x]
topic = "out"
{keys}
[parameters]
cap.initial = 7.36
need = {{ initial = 1, max_age = 1e6 }}
wish.initial = 0
[objectives]
low = "x"
lower = "2 * x"
[constraints]
needed = "x >= need"
wished = {{ soft = "x >= wish" }}
"""
RANGE = "lower = 0\nupper = 10\n"


def test_a_device_is_safe_when_infeasible_and_on_a_stop_and_a_relaxed_plan_drives_it(write, serve, mosquitto):
    keys = RANGE + "decimals = 1\nfallback = 0\npayload = '{\"kw\": {value}}'"
    daemon, client = serve(write(FILE.format(keys=keys), "site.toml"), mosquitto, also=["out"])

    def gets(kw):
        until(lambda: json.loads(client.latest.get("out", "{}")) == {"kw": kw}, f"{kw} kW")

    gets(1)
    client.send({"parameters": {"wish": 12}})
    assert "wished gives way by 2" in client.wait("status", state="relaxed")["reason"]
    gets(10)
    assert client.wait("pareto", state="relaxed")["violations"] == {"wished": pytest.approx(2)}
    assert daemon.metric("streamdmo_relaxed_amount", constraint="wished") == pytest.approx(2)
    assert daemon.metric("streamdmo_state", state="relaxed") == 1
    client.send({"parameters": {"need": 11}})
    assert "wished" not in client.wait("status", state="infeasible")["reason"]
    gets(0)
    client.send({"parameters": {"need": 1, "wish": 3}})
    gets(3)
    assert daemon.stop() == 0
    gets(0)


def test_a_dry_run_shows_its_setpoints_and_sends_none_not_even_on_a_stop(write, own, mosquitto, tmp_path):
    client = own(Client(mosquitto.port, "site", ["out"]))
    file = write(FILE.format(keys=RANGE + 'fallback = 0\nrepeat = 0.1\nactual = "wish"\nwithin = 0'), "site.toml")
    daemon = own(Daemon(file, tmp_path, "--broker", mosquitto.url, "--dry-run"))
    assert client.wait("status", state="converged")["dry_run"] and daemon.metric("streamdmo_dry_run") == 1
    until(lambda: daemon.metric("streamdmo_setpoint", topic="out") == 1)
    assert daemon.stop() == 0 and client.wait("status", state="offline")
    assert "out" not in client.latest and not any(each["unavailable"] for each in client.all("status"))


def test_one_objective_is_published_and_what_is_remembered_outlasts_a_kill(write, serve, mosquitto):
    text = """
    variables.x = { lower = "need", upper = 1e4, topic = "out" }
    parameters = { need.initial = 3600, seconds.total = "x" }
    objectives.low = "x"
    """
    daemon, client = serve(write(text, "site.toml"), mosquitto, also=["out"])
    front = client.wait("pareto", state="converged")
    assert front["f"] == [[3600]] and front["gap"] == 0
    client.send({"id": "stop", "parameters": {"need": 0}})
    before = client.wait("pareto", event_id="stop", state="converged")["parameters"]["seconds"]
    time.sleep(1)  # a save may take a fifth of that
    daemon.stop(signal.SIGKILL)
    daemon.start()
    after = client.wait("pareto", lambda each: each["run"] != front["run"])["parameters"]["seconds"]
    assert 0 < before <= after < before + 1 and daemon.metric("streamdmo_parameter", name="seconds") == after


def test_large_fronts_keep_to_their_bandwidth_and_hold_up_no_setpoint(write, serve, mosquitto):
    text = """
    variables.x = { size = 50, lower = "need", upper = 100, topic = "out" }
    parameters.need.initial = 0
    objectives = { low = "sum(x)", high = "-sum(x[1:])" }
    mqtt.front_bandwidth = 30000
    """
    _, client = serve(write(text, "site.toml"), mosquitto, also=["out"])
    client.wait("pareto", state="converged")
    first, began = len(client.heard), time.monotonic()
    for need in range(1, 21):
        client.send({"id": need, "parameters": {"need": need}})
        until(lambda need=need: client.latest.get("out") == b"%d" % need)
    client.wait("pareto", event_id=20, state="converged")
    sizes = [len(payload) for topic, payload in client.heard[first:] if topic == "pareto"]
    assert sum(sizes[:-1]) <= 30000 * (time.monotonic() - began + 0.5)


COUNTED = """
variables.x = { lower = "want", upper = 9, topic = "out"KEYS }
parameters = { want = { initial = 0, fallback = 1, max_age = AGE }, ticks.initial = 0, seconds.total = "3600 * x" }
objectives.low = "x"
"""


def counted(client, ticks):
    client.send({"id": ticks, "parameters": {"ticks": ticks}})
    return client.wait("pareto", event_id=ticks)["parameters"]["seconds"]


def test_a_setpoint_that_the_broker_never_took_is_not_counted(write, own, durable_mosquitto, tmp_path):
    durable_mosquitto.stop()
    file = write(COUNTED.replace("KEYS", "").replace("AGE", "0.1"), "site.toml")
    daemon = own(Daemon(file, tmp_path, "--broker", durable_mosquitto.url))
    until(lambda: daemon.metric("streamdmo_parameter", name="want") == 1 and daemon.metric("streamdmo_front_size"))
    time.sleep(3)
    back = time.monotonic()
    durable_mosquitto.start()
    until(lambda: daemon.metric("streamdmo_setpoint", topic="out") == 1)
    client = own(Client(durable_mosquitto.port, "site"))
    client.ready()
    assert 0 < counted(client, 1) < time.monotonic() - back


def test_after_a_kill_a_device_with_a_watchdog_counts_as_on_its_fallback(write, serve, mosquitto):
    text = COUNTED.replace("KEYS", ", fallback = 0, repeat = 0.1, watchdog = 1").replace("AGE", "0.1")
    began = time.monotonic()
    daemon, client = serve(write(text, "site.toml"), mosquitto, also=["out"])
    until(lambda: client.latest.get("out") == b"1")
    time.sleep(0.5)
    before = counted(client, 1)
    until(lambda: '"ticks":1' in next(daemon.state.glob("*.events.jsonl")).read_text())
    daemon.stop(signal.SIGKILL), time.sleep(4), daemon.start()
    assert 0 < before < counted(client, 2) < time.monotonic() - began - 3
