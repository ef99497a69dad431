"""SIGHUP: the daemon reads its file again."""

import csv
import signal
import time

import pytest
from rig import cli, until

SITE = """
horizon = { step = 86400, steps = 2 }
constants.most = 4
variables.pump = { size = "horizon", lower = 0, upper = "most", topic = "pump", fallback = 1, repeat = 0.2 }
variables.fan = { lower = 0, upper = 2, topic = "fan", fallback = 0 }
parameters.gain = { topic = "gain" }
parameters.pumped = { total = "pump" }
parameters.load = { size = "horizon", meter = { topic = "kw" } }
derived.known = "load[0]"
derived.so_far = "pumped"
objectives.cost = "-gain * (sum(pump) + fan) + sum(load)"
"""
DEVICES = ["pump", "fan"]


def sent(client, topic):
    return [payload for on, payload in list(client.heard) if on == topic]


@pytest.fixture
def site(serve, write, mosquitto):
    daemon, client = serve(write(SITE, "site.toml"), mosquitto, also=DEVICES)
    client.publish("gain", "1", retain=True), client.publish("kw", "7")
    client.send({"id": "set", "parameters": {"pumped": 100}})
    client.wait("decision", event_id="set", state="converged")
    until(lambda: sent(client, "pump")[-1:] == [b"4"] and sent(client, "fan")[-1:] == [b"2"])

    def reload(text):
        client.heard.clear(), client._read.clear()
        write(text, "site.toml")
        daemon.process.send_signal(signal.SIGHUP)

    return daemon, client, reload


def test_devices_keep_their_setpoints_and_what_is_remembered_and_learned_stays(site):
    daemon, client, reload = site
    epoch = client.all("decision")[-1]["epoch"]
    reload(SITE.replace("most = 4", "most = 3"))
    decision = client.wait("decision", lambda each: each["variables"]["pump"][0] == 3, state="converged")
    assert decision["derived"]["known"] == 7 and decision["derived"]["so_far"] >= 100 and decision["epoch"] > epoch
    until(lambda: sent(client, "pump").count(b"3") > 2)
    assert {*sent(client, "pump")} <= {b"4", b"3"} and not sent(client, "fan")
    assert {each["state"] for each in client.all("status")} <= {"tracking", "converged"}
    daemon.stop()
    until(lambda: sent(client, "fan") == [b"0"])


def test_an_edited_sensor_is_read_again_a_new_one_is_heard_and_a_device_that_left_gets_its_fallback(site):
    _, client, reload = site
    text = SITE.replace(', topic = "fan", fallback = 0', "").replace('topic = "gain"', 'topic = "gain", scale = 2')
    reload(text.replace("constants.most = 4", 'parameters.most = { initial = 4, topic = "most" }'))
    client.wait("pareto", lambda each: each["parameters"].get("gain") == 2)
    client.publish("most", "2")
    until(lambda: sent(client, "pump")[-1:] == [b"2"])
    assert sent(client, "fan") == [b"0"] and b"1" not in sent(client, "pump")


@pytest.mark.parametrize(
    ("edit", "error"),
    [
        ("constants.more =", "not valid TOML"),
        ('constraints.c = "pumpp <= 1"', "did you mean"),
        ("mqtt.keepalive = 9", "needs a restart"),
    ],
)
def test_a_bad_file_changes_nothing_and_is_reported(site, edit, error):
    daemon, client, reload = site
    reload(SITE.replace("most = 4", "most = 3") + edit)
    assert error in client.wait("errors")["error"] and daemon.metric("streamdmo_reload_failed") == 1
    client.send({"id": "after", "parameters": {"gain": 5}})
    assert client.wait("decision", event_id="after")["variables"]["pump"][0] == 4
    reload(SITE)
    until(lambda: daemon.metric("streamdmo_reload_failed") == 0)


YARD = """
horizon = { step = 86400, steps = 4 }
constants.rating = [5, 5]
parameters.wanted = { size = "rating", topic = "yard/{index}/kwh", initial = 0 }
parameters.gauge = { size = "rating", topic = "yard/{index}/gauge" }
parameters.leaves = { size = "rating", topic = "yard/{index}/leaves", read = "until", initial = 0 }
objectives.cost = "sum((1 + ahead) * sum(bays.power, axis=1))"
[parts.bays]
kind = "delivery"
count = "rating"
limit = "rating + gauge"
needed = "wanted"
by = "leaves"
topic = "yard/{index}/kw"
optional = true
"""


def test_a_fleet_that_grows_keeps_its_units_and_its_record_replays(serve, write, mosquitto):
    daemon, client = serve(file := write(YARD, "yard.toml"), mosquitto, also=["yard/1/kw"])
    for topic, value in (
        ("kwh", 9000),
        ("gauge", 0),
        ("leaves", time.strftime("%H:%M", time.gmtime(time.time() - 120))),
    ):
        client.publish(f"yard/1/{topic}", str(value))
    client.send({"id": "begun", "parameters": {"bays.delivered[1]": 7}})
    client.wait("decision", lambda each: each["variables"]["bays.power"][0][1] == 5, event_id="begun")
    write(YARD.replace("[5, 5]", "[5, 5, 3]"), "yard.toml")
    daemon.process.send_signal(signal.SIGHUP)
    front = client.wait("pareto", lambda each: len(each["parameters"]["wanted"]) == 3)
    assert front["parameters"]["wanted"] == [0, 9000, 0] and 7 <= front["parameters"]["bays.delivered"][1] < 8
    assert sent(client, "yard/1/kw")[-1] == b"5" and front["parameters"]["leaves"][1] > 23
    until(lambda: daemon.metric("streamdmo_recording") == 1)
    assert "the problem file was read again" in cli("explain", file, "--state", daemon.state).stdout
    ended = cli("replay", file, write(cli("history", file, "--state", daemon.state).stdout, "past.csv"))
    assert (
        "refused" not in ended.stderr
        and float([*csv.DictReader(ended.stdout.splitlines())][-1]["bays.power[0, 1]"]) == 5
    )
