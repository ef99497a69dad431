"""A fleet through a real broker: what is sent, and what subscribers, Prometheus and Home Assistant get."""

import json

import jinja2
import pytest
from rig import Client, Daemon, until

COUNT = 600
STREET = f"""name = "street"
horizon = {{ step = 86400, steps = 20 }}
mqtt.discovery = true
parameters.stored = {{ size = {COUNT}, topic = "home/{{index}}/kwh" }}
derived.feeder = "sum(homes.power, axis=1)"
objectives.kept = "sum(homes.level)"
[parts.homes]
kind = "storage"
count = {COUNT}
capacity = 1000
limit = 1
now = "stored"
topic = "home/{{index}}/set"
decimals = 2
fallback = 0
optional = true
"""


def test_a_large_fleet_stays_usable(own, mosquitto, write, tmp_path):
    client = own(Client(mosquitto.port, "street", ["home/+/set", "homeassistant/#"]))
    daemon = own(Daemon(write(STREET, "street.toml"), tmp_path, "--broker", mosquitto.url))
    client.ready()

    def sent():
        return [(topic, float(payload)) for topic, payload in list(client.heard) if topic.startswith("home/")]

    for unit in range(COUNT - 2):
        client.publish(f"home/{unit}/kwh", 900)
    silent = {f"homes[{unit}]": "waiting" for unit in (COUNT - 2, COUNT - 1)}
    client.wait("status", state="converged", unavailable=silent)
    decision = client.wait("decision", state="converged", unavailable=silent)
    assert decision["first_slot_only"] and len(client.latest["decision"]) < 50_000
    assert decision["derived"]["homes.power"] == [pytest.approx([-1] * (COUNT - 2) + [0, 0])]
    assert len(decision["derived"]["feeder"]) == 20 and sum(dict(sent()).values()) == 2 - COUNT

    assert daemon.metric("streamdmo_fleet_total", name="homes.power") == pytest.approx(2 - COUNT)
    assert daemon.metric("streamdmo_decision_value", name="feeder") == pytest.approx(2 - COUNT)
    assert daemon.metric("streamdmo_devices_unavailable", reason="waiting") == 2
    assert daemon.metric("streamdmo_device_unavailable", device=f"homes[{COUNT - 1}]", reason="waiting") == 1

    configs = [json.loads(text) for topic, text in dict(client.latest).items() if topic.endswith("/config")]
    shown = {}
    for config in configs:
        message = json.loads(client.latest[config["state_topic"].removeprefix(client.root)])
        shown[config["name"]] = jinja2.Template(config["value_template"]).render(value_json=message)
    assert float(shown["homes.power total"]) == pytest.approx(2 - COUNT) and shown["homes unavailable"] == "2"
    assert len(configs) < 12

    before = len(sent())
    client.publish("home/17/kwh", 0)
    until(lambda: len(sent()) > before)
    client.wait("decision", lambda each: each["derived"]["homes.power"][0][17] > -0.5, state="converged")
    assert sent()[before:] == [("home/17/set", 0)]
