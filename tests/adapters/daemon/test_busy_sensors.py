"""While sensors are busy the decision follows each reading, and the front, the save and the plans need not."""

import json
import time

import pytest
from rig import until
from streamdmo.adapters.daemon.driver import Driver
from streamdmo.adapters.daemon.inbox import Inbox
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.intake.intake import Intake
from streamdmo.adapters.intake.streams import Streams
from streamdmo.adapters.publishing.board import Board
from streamdmo.adapters.web.counts import Counts

START = 1_800_000_000 - 1_800_000_000 % 86400
SITE = """
horizon = { step = 86400, steps = 60 }
variables.x = { size = "horizon", lower = "load", upper = 900, topic = "x" }
parameters = { load = { initial = 0, topic = "load" }, tariff = { initial = 1, topic = "tariff" } }
objectives = { cost = "tariff * sum(x)", lack = "sum(900 - x)" }
decision = { rule = "prices", prices = { cost = 1, lack = 0.1 } }
"""


class Site:
    def __init__(self, file):
        self.now, self.intake, self.inbox, self.reports = START, Intake(file, START), Inbox(), []
        self.board = Board(self.intake.environment)
        self.board.on_report = lambda report, _: self.reports.append(report)
        self.driver = Driver(file, self.inbox, self.board, Counts("site"), lambda: self.now)
        self.inbox.put(self.intake.environment, START)
        self.wait(20)

    def hear(self, topic, value, then=1.0):
        """Gives the reports that follow."""
        self.intake.receive(topic, json.dumps(value).encode(), False, self.now)
        self.inbox.put(self.intake.environment, self.now)
        return self.wait(then)

    def wait(self, seconds):
        end, self.reports[:] = self.now + seconds, []
        while self.now < end:
            self.now += min(max(self.driver.turn(), 1e-4), end - self.now + 1e-4)
        return [*self.reports]


def fronts(reports):
    return [each for each in reports if len(each.front)]


def test_each_reading_is_decided_and_only_some_are_traced(write):
    site, traced = Site(load_problem(write(SITE))), []
    for load in range(1, 41):
        reports = site.hear("load", load)
        assert reports[0].setpoints["x"].value == load and reports[0].state.is_current
        traced += [load] * bool(fronts(reports))
    assert traced[0] == 1 and 2 <= len(traced) <= 3 and traced[1] in (30, 31, 32)
    assert site.reports[-1].state == "tracking"
    for topic, news in (("tariff", 2), ("streamdmo/dispatch/set", {"parameters": {"tariff": 3}})):
        assert fronts(site.hear(topic, news, 0.2))
        site.hear("load", 50, 0.8), site.hear("load", 51), site.hear("load", 52)
    assert not fronts(site.hear("load", 60))
    last = fronts(site.wait(4))[-1]
    assert last.state == "converged" and last.environment.parameters["load"] == 60 and last.front.x.min() >= 60 - 1e-6
    assert fronts(site.hear("load", 61, 0.2))


@pytest.mark.parametrize("text", [SITE + "mqtt.front_interval = 0", SITE.replace("steps = 60", "steps = 3")])
def test_a_cheap_front_or_one_that_is_asked_for_follows_each_reading(write, text):
    site = Site(load_problem(write(text)))
    assert all(fronts(site.hear("load", load)) for load in range(1, 6))


@pytest.mark.parametrize(("gaps", "busy"), [([0.5], 39), ([0.001, 0.001, 1], 39), ([10], 31), ([20], 0)])
def test_a_stream_is_known_by_its_rhythm(gaps, busy):
    streams, now, pauses = Streams(), 0, []
    for turn in range(40):
        pauses.append(streams.note("a", now := now + gaps[turn % len(gaps)]))
    assert sum(each is not None for each in pauses) == busy
    assert streams.note("b", now) is None and streams.note("a", pauses[-1] or now + 20) is None


def test_saves_and_plans_wait_but_an_event_and_the_last_reading_get_there(serve, write, mosquitto):
    plans = "homeassistant/sensor/streamdmo_site/plans/attributes"
    daemon, client = serve(write(SITE + "mqtt.discovery = true", "site.toml"), mosquitto, also=["x", plans])
    client.wait("pareto", state="converged")
    saved, versions, began = daemon.state / "site.events.jsonl", set(), time.monotonic()
    for load in range(1, 41):
        client.publish("load", str(load))
        until(lambda: client.latest.get("x") == str(load).encode())  # noqa: B023
        time.sleep(0.03)
        versions.add(saved.read_bytes() if saved.exists() else b"")
    allowed = 6 + time.monotonic() - began  # a pause of the machine makes a lone reading
    assert len(versions) <= allowed and len(client.all(plans)) <= allowed
    client.wait(plans, lambda plan: plan["variables"]["x"][0] == 40)
    until(lambda: b'"load":40' in saved.read_bytes())
    client.send({"id": "event", "parameters": {"tariff": 4}})
    for load in range(41, 10_000):
        client.publish("load", str(load))
        if b'"event"' in saved.read_bytes():
            break
        time.sleep(0.05)
    assert load < 41 + 9 / 0.05  # readings alone would have waited for ten seconds
