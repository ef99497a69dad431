"""Sensors, redefinitions and decisions, through a real broker."""

import json
import signal
import time
from itertools import pairwise

import jsonschema
import numpy as np
from oracles import dispatch_objectives
from rig import Client, cli, until


def test_one_event_redefines_everything(serve, mosquitto):
    daemon, client = serve(broker=mosquitto)
    client.wait("pareto", state="converged")
    event = {
        "id": "all",
        "parameters": {"demand": 2.0},
        "bounds": {"p": {"upper": 0.5}},
        "objectives": {"emission": None, "spare": {"maximize": "0.5 - p[3]"}, '"<b>/#\\': "max(p)"},
        "constraints": {"twins": "p[0] ** 2 == p[1] ** 2"},
        "decision": {"rule": "epsilon", "objective": "cost", "limits": {"spare": 0.2}},
    }
    client.send(event)
    for front in (client.wait("pareto", event_id="all"), client.wait("pareto", state="converged")):
        x = np.array(front["x"])
        assert front["objectives"] == ["cost", "spare", '"<b>/#\\'] and x.max() <= 0.5
        cost = dispatch_objectives(x, front["parameters"])[:, 0]
        np.testing.assert_allclose(front["f"], np.column_stack([cost, 0.5 - x[:, 3], x.max(axis=1)]))
        assert np.abs(x.sum(axis=1) - 2).max() <= 1e-6 and np.abs(x[:, 0] ** 2 - x[:, 1] ** 2).max() <= 1e-6
    decision = client.wait("decision", event_id="all", state="converged")
    assert decision["rule"] == "epsilon" and 0.2 <= decision["objectives"]["spare"] < 0.3

    client.send({"id": "none", "decision": {"limits": {"spare": 0.6}}})
    assert "spare at 0.6" in client.wait("decision", event_id="none", state="infeasible", variables={})["reason"]
    assert daemon.metric("streamdmo_decided") == 0
    daemon.logs("no decision")
    client.send("{")
    client.wait("errors")
    schemas = json.loads(cli("schema").stdout)
    jsonschema.validate(event, schemas["set"])
    for topic in ("pareto", "decision", "status", "errors"):
        for message in client.all(topic)[-3:]:
            jsonschema.validate(message, schemas[topic])
            assert message.keys() == schemas[topic]["properties"].keys()


HEATING = """
[variables]
gas = { lower = 0, upper = 8, topic = "boiler/set", decimals = 2 }
pump = { lower = 0, upper = 8 }
[parameters]
demand = { topic = "meter", path = "power", scale = 0.001 }
price = { topic = "meter", path = "price" }
outside = { topic = "weather", max_age = 3 }
[objectives]
cost = "gas**2 + price * pump**2"
carbon = "3 * gas**2 + pump**2"
[constraints]
warm = "gas + pump == demand"
"""


def test_from_sensors_to_a_device_that_hears_only_fresh_feasible_changes(serve, mosquitto, write):
    _, client = serve(write(HEATING, "heating.toml"), mosquitto, also=["boiler/set"])
    assert client.all("status")[-1]["reason"] == "no value yet for demand, price, outside"
    client.publish("meter", {"power": 6000, "price": 3})
    client.wait("status", state="waiting", reason="no value yet for outside")

    def while_weather_comes(condition):
        until(lambda: client.publish("weather", "4") and condition())

    while_weather_comes(lambda: any(decision["state"] == "converged" for decision in client.all("decision")))
    gas = client.wait("decision", state="converged")["variables"]["gas"]
    assert "outside is older" in client.wait("status", state="stale")["reason"]
    sent = client.all("boiler/set")
    assert sent[-1] == round(gas, 2) and all(a != b for a, b in pairwise(sent))

    client.publish("meter", {"power": 2000})
    client.wait("pareto", lambda front: front["parameters"].get("demand") == 2, state="stale")
    client.publish("meter", {"power": 20_000})
    client.wait("pareto", state="infeasible", conflict=["warm"])
    proven = "no feasible solution: warm fails by 4; it is proven that warm cannot hold within the bounds"
    while_weather_comes(lambda: client.all("status")[-1]["reason"] == proven)
    assert client.all("boiler/set") == sent
    client.publish("meter", {"power": 2000})
    while_weather_comes(lambda: client.all("boiler/set")[-1] < 2)


def test_an_old_retained_event_does_not_undo_a_newer_one_after_a_reconnection(serve, own, durable_mosquitto):
    broker = durable_mosquitto
    daemon, client = serve(broker=broker)
    client.send("2.0", "set/demand", retain=True)
    client.send({"id": "newer", "parameters": {"demand": 3.0}})
    client.wait("pareto", event_id="newer")
    broker.stop(signal.SIGTERM)
    broker.start()
    until(lambda: daemon.metric("streamdmo_events_total", result="duplicate"), "the retained event to come again")
    client = own(Client(broker.port))
    client.send({"id": "probe"})
    assert client.wait("pareto", event_id="probe")["parameters"]["demand"] == 3.0


SENSOR = """
variables.x = { lower = 0, upper = 10 }
parameters.t = { initial = 5, topic = "sensor", max_age = 600 }
parameters.u.initial = 0
objectives = { a = "x**2 + u", b = "(x - t)**2" }
"""


def test_after_a_restart_a_retained_message_counts_only_if_it_is_new(serve, mosquitto, write):
    daemon, client = serve(write(SENSOR, "plant.toml"), mosquitto)
    client.publish("sensor", "2", qos=0, retain=True)
    client.send({"parameters": {"t": 8}}, qos=0)
    for value in ("3", "4"):
        client.send(value, "set/u", qos=0, retain=True)
    client.wait("pareto", parameters={"t": 8, "u": 4})
    daemon.stop()
    client.send("3", "set/u", qos=0, retain=True)
    daemon.start()
    client.wait("pareto", parameters={"t": 8, "u": 3})
    until(lambda: daemon.metric("streamdmo_events_total", result="duplicate") == 1)
    client.send({"id": "probe"})
    assert client.wait("pareto", event_id="probe")["parameters"] == {"t": 8, "u": 3}


def test_neither_a_restart_nor_a_backlog_makes_an_old_reading_fresh(serve, mosquitto, write):
    daemon, client = serve(write(SENSOR, "plant.toml"), mosquitto)
    until(lambda: daemon.metric("streamdmo_input_age_seconds", parameter="t") > 1)
    daemon.stop()
    client.publish("sensor", "7").wait_for_publish()
    sent = time.monotonic()
    daemon.start()
    client.wait("pareto", parameters={"t": 7, "u": 0})
    waited = time.monotonic() - sent
    assert daemon.metric("streamdmo_input_age_seconds", parameter="t") >= waited
    assert daemon.metric("streamdmo_input_age_seconds", parameter="u") >= waited + 1


def test_an_input_goes_stale_even_while_the_model_hangs(serve, write):
    write("import time\ndef f(x, given):\n    time.sleep(600 * given['t'])\n    return x * [1, -1]\n", "model.py")
    text = "variables.x = { lower = 0, upper = 1 }\nparameters.t = { initial = 0, max_age = 3 }\n"
    text += 'model.python = "model.py:f"'
    daemon, client = serve(write(text, "slow.toml"))
    client.wait("status", state="stale")
    client.send({"id": "fresh", "parameters": {"t": 0}})
    client.wait("decision", lambda decision: decision["state"] != "stale", event_id="fresh")
    client.send({"parameters": {"t": 1}})
    assert "t is older" in client.wait("decision", state="stale", event_id="fresh")["reason"]
    assert daemon.get("/readyz")[0] == 503
