"""The daemon as a device in Home Assistant. Its templates are rendered with Jinja, as there."""

import json
import re
from datetime import datetime

import jinja2
import pytest
from rig import Client, Daemon, Process, program, until
from streamdmo.adapters.encoding import encode
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.intake.intake import Intake
from streamdmo.adapters.publishing.discovery import Discovery
from streamdmo.adapters.publishing.messages import Messages

PLANT = """
horizon = { step = 86400, steps = 3 }
variables.heat = { size = "horizon", lower = 1, upper = 2, unit = "kW" }
variables.zones = { size = [2, "horizon"], lower = 0, upper = 1 }
objectives = { cost = "sum(heat) + sum(zones)", "CO₂ / day" = "-sum(heat)" }
"""
ON, DERIVED = "mqtt.discovery = true\n", 'derived.total = "sum(heat)"\n'


def entities(client):
    configs = (json.loads(text) for topic, text in dict(client.latest).items() if topic.endswith("/config") and text)
    return {config["name"]: config for config in configs}


def rendered(client, config, kind="value", topic="state_topic"):
    message = json.loads(client.latest[config[topic].removeprefix(client.root)])
    return jinja2.Template(config[f"{kind}_template"], undefined=jinja2.StrictUndefined).render(value_json=message)


def test_entities_show_the_decision_set_weights_and_leave_with_the_file(own, mosquitto, write, tmp_path):
    client = own(Client(mosquitto.port, "plant", ["homeassistant/#"]))
    daemon = own(Daemon(write(PLANT + ON + DERIVED, "plant.toml"), tmp_path, "--broker", mosquitto.url))
    client.wait("status", state="converged")
    found = until(lambda: len(entities(client)) == 13 and entities(client))
    assert all(
        re.fullmatch(r"homeassistant/(sensor|number)/[\w-]+/[\w-]+/config", topic, re.ASCII)
        for topic in client.latest
        if topic.endswith("/config")
    )
    assert len({json.dumps(each["device"]) for each in found.values()}) == 1
    assert rendered(client, found["state"]) == "converged" and found["heat"]["unit_of_measurement"] == "kW"

    client.publish(found["weight of cost"]["command_topic"], "0.0")
    client.publish(found["weight of CO₂ / day"]["command_topic"], "2.5")
    client.wait("decision", rule="weights", weights={"cost": 0, "CO₂ / day": 2.5}, state="converged")
    shown = {name: float(rendered(client, config)) for name, config in found.items() if name != "state"}
    saved = [shown.pop(f"{name} saved {when}") for name in ("cost", "CO₂ / day") for when in ("today", "this month")]
    assert saved[0] <= 0 <= saved[2]  # against everything at its least
    expected = {"heat": 2, "zones[0]": 0, "zones[1]": 0, "total": 6, "cost": 6, "CO₂ / day": -6}
    assert shown == pytest.approx(expected | {"weight of cost": 0, "weight of CO₂ / day": 2.5})
    client.publish(found["weight of cost"]["command_topic"], "much")
    assert "is not a number" in client.wait("errors")["error"]

    def availability(name):
        return rendered(client, found[name], "availability", "availability_topic")

    client.send({"constraints": {"never": "heat >= 3"}, "derived": {"more": "2 * total"}})
    client.wait("status", state="infeasible")
    assert (availability("state"), availability("heat"), rendered(client, found["heat"])) == (
        "online",
        "offline",
        "None",
    )
    until(lambda: "more" in entities(client))
    client.send({"derived": {"more": None}})
    until(lambda: "more" not in entities(client))

    for text, left in ((PLANT + ON, found.keys() - {"total"}), (PLANT, set())):
        daemon.stop()
        until(lambda: availability("state") == "offline")
        write(text, "plant.toml")
        daemon.start()
        until(lambda left=left: entities(client).keys() == left, lambda: entities(client).keys())


@pytest.mark.parametrize(
    ("more", "controls"),
    [
        ('events.allow = ["parameters"]', 0),
        ('events.allow = ["decision.weights"]', 0),  # the knee rule would have to go
        ('events.allow = ["decision.weights"]\ndecision = { rule = "weights", weights = { cost = 1 } }', 2),
    ],
)
def test_weights_get_controls_only_where_events_may_change_them(write, more, controls):
    file = load_problem(write(f'{PLANT}mqtt.discovery = "ha"\n{more}'))
    topics = Discovery(file, set(), bool).configs(Intake(file, 0).environment)
    assert sum(topic.startswith("ha/number/") for topic in topics) == controls
    [outcome] = Intake(file, 0).receive(f"{file.root}set/weights/cost", b"3", False, 0)
    assert (outcome == "applied") == bool(controls)


def test_each_device_has_its_plan_with_times_in_attributes_that_home_assistant_records(rig):
    plant = rig(
        """horizon = { step = 60, steps = 500 }
        mqtt.discovery = true
        parts.fan = { kind = "storage", capacity = 1, limit = 0, now = 0, topic = "fan" }
        variables.down = { size = ["horizon", 2], lower = [-1.23456789e-11, 4], upper = 9, topic = "down/{index}" }
        variables.across = { size = [2, "horizon"], lower = [5, 6], upper = 9, topic = "across/{index}" }
        objectives.cost = "sum(down) + sum(across) + sum(fan.power)" """,
        wall=1_800_000_000,
    )
    decision = json.loads(encode(Messages("plant", "run").decision(plant.until(lambda report: report.decision))))
    configs = map(json.loads, Discovery(plant.file, set(), bool).configs(plant.report.environment).values())
    templates = {each["name"]: each["json_attributes_template"] for each in configs if "json_attributes_topic" in each}
    firsts = {"fan.power": 0, "down[0]": -1.23457e-11, "down[1]": 4, "across[0]": 5, "across[1]": 6}
    assert templates.keys() == {"state", *firsts}
    for name, first in firsts.items():
        template = jinja2.Template(templates[name], undefined=jinja2.StrictUndefined)
        text = template.render(value_json=decision, as_timestamp=lambda time: datetime.fromisoformat(time).timestamp())
        assert json.loads(text)["plan"][:2] == [[1_800_000_000_000, first], [1_800_000_060_000, first]]
        assert len(json.loads(text)["plan"]) == 400 and len(text) < 16_000
        assert json.loads(template.render(value_json=decision | {"variables": {}, "derived": {}})) == {"plan": []}


def test_a_control_gets_its_wider_range_before_the_weight_that_needs_it(own, mosquitto, write, tmp_path):
    client = own(Client(mosquitto.port, "plant"))
    own(Daemon(write(PLANT + ON, "plant.toml"), tmp_path, "--broker", mosquitto.url))
    client.wait("status", state="converged")
    own(Process(program("mosquitto_sub"), "-p", mosquitto.port, "-t", "#", stdout=own((tmp_path / "heard").open("w"))))
    until((tmp_path / "heard").read_text)
    client.send({"decision": {"rule": "weights", "weights": {"cost": 25}}})
    marks = '"max":25', '"weights":{"cost":25.0'
    order = until(lambda: min(places := [*map((tmp_path / "heard").read_text().find, marks)]) >= 0 and places)
    assert order[0] < order[1]


def test_a_devices_status_and_its_setpoint_beside_its_actual_value_are_entities(serve, mosquitto, write):
    text = """
    variables.pump = { lower = 1, upper = 2, unit = "kW", topic = "pump", actual = "flow", within = 0.1 }
    parameters.flow = {}
    objectives.cost = "pump"
    """
    _, client = serve(write(text + ON, "plant.toml"), mosquitto, also=["homeassistant/#"])
    client.wait("decision", state="converged"), client.wait("status", state="converged")
    found = until(lambda: "pump actual" in entities(client) and entities(client))

    def shown():
        return [rendered(client, found[f"pump {kind}"]) for kind in ("status", "setpoint", "actual")]

    assert shown()[::2] == ["available", "None"] and found["pump actual"]["unit_of_measurement"] == "kW"
    client.send({"parameters": {"flow": 0}})
    until(lambda: shown() == ["not following", "1.0", "0.0"], shown)
    assert shown()[0] in found["pump status"]["options"]
