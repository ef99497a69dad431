"""What devices are sent, through a real broker."""

import json

import pytest
from rig import until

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
