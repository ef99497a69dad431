"""The daemon's own driver, on a test clock."""

import csv
import io

import numpy as np
import pytest
from rig import cli
from seeds import seed
from site_rig import unix
from streamdmo.adapters.daemon.driver import Driver
from streamdmo.adapters.daemon.inbox import Inbox
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.intake.intake import Intake
from streamdmo.adapters.publishing.board import Board
from streamdmo.adapters.web.counts import Counts

from streamdmo.model.noise import NOISE, denoised

TANK = """
horizon = { step = 900, steps = 8 }
variables.pump = { size = "horizon", lower = 0, upper = 3, topic = "pump", fallback = -1 }
parameters = { level = { topic = "level", max_age = 1000 }, use.topic = "use" }
objectives = { cost = "sum((2 + sin(3 * hour)) * pump)", peak = "PEAK" }
constraints = { full = "level + cumsum(pump - use) <= 9", enough.soft = "level + cumsum(pump - use) >= 1" }
optimizer = { seed = SEED, population = 20 }
"""
START = unix("2026-01-05T00:00Z")


class Driven:
    def __init__(self, file):
        self.now, self.intake, self.inbox = START, Intake(file, START), Inbox()
        self.board = Board(self.intake.environment)
        self.driver = Driver(file, self.inbox, self.board, Counts("tank"), lambda: self.now)

    def hear(self, now, readings):
        self.now = now
        self.intake.tick(now, now)
        for topic, value in readings.items():
            self.intake.receive(topic, str(value).encode(), False, now)
        self.inbox.put(self.intake.environment, now)
        while self.driver.turn() <= 0:
            pass
        return self.board.report


@pytest.mark.parametrize("peak", ["max(pump)", "sum(pump**2)"])
def test_replay_and_the_daemon_send_the_same_setpoints(write, peak):
    rng, path = np.random.default_rng(seed(1)), write(TANK.replace("PEAK", peak).replace("SEED", str(seed(1))))
    feed = [{"level": round(rng.uniform(2, 8), 2), "use": round(rng.uniform(0.5, 2), 2)} for _ in range(10)]
    feed[3]["use"], feed[5]["level"] = 4.5, 20  # too much for the pump, and more than the tank holds
    del feed[0]["use"], feed[7]["level"], feed[8]["level"]
    lines = [f"{START + 900 * k:.0f},{each.get('level', '')},{each.get('use', '')}" for k, each in enumerate(feed)]
    replayed = cli("replay", path, write("\n".join(["time,level,use", *lines]), "feed.csv"), "--steps", 100_000)
    rows, daemon = list(csv.DictReader(io.StringIO(replayed.stdout))), Driven(load_problem(path))

    sent = [daemon.hear(START + 900 * k, each).setpoints["pump"].value for k, each in enumerate(feed)]
    planned = [float(row["pump[0]"]) if row["state"] in ("tracking", "relaxed") else -1 for row in rows]
    assert sent == denoised(np.array(planned), NOISE).tolist()
    assert {row["state"] for row in rows} == {"waiting", "tracking", "relaxed", "infeasible", "stale"}


def test_a_checkpoint_is_taken_after_a_second_and_then_at_its_interval_if_there_is_news(write):
    daemon = Driven(load_problem(write(TANK.replace("PEAK", "max(pump)").replace("SEED", "1"))))
    daemon.hear(START, {"level": 5, "use": 1})
    assert daemon.board.checkpoint is None
    decision = daemon.hear(START + 1, {}).decision
    first = daemon.board.checkpoint
    assert first.arrays["decision"].tolist() == decision.x.tolist() and first.arrays["slot"] == START
    daemon.hear(START + 30, {"level": 4})
    assert daemon.board.checkpoint is first
    daemon.hear(START + 31, {})
    second = daemon.board.checkpoint
    daemon.hear(START + 99, {})
    assert daemon.board.checkpoint is second is not first
