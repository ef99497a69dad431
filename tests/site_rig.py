"""A small site on a clock that the test sets, without a broker."""

import json
from datetime import datetime

from streamdmo.adapters.intake.intake import Intake

SITE = """
[horizon]
step = {step}
steps = {steps}
timezone = "Europe/Berlin"
[variables]
x = {{ size = "horizon", lower = 0, upper = 1 }}
[objectives]
low = "sum(x)"
high = "-sum(x)"
[parameters.value]
{parameter}
"""
FORECAST = 'size = "horizon"\ntopic = "in"\n'


def site(parameter, step=3600, steps=4):
    return SITE.format(parameter=parameter, step=step, steps=steps)


def unix(text):
    return datetime.fromisoformat(text).timestamp()


class Bench:
    """An intake whose steady clock starts at 0."""

    def __init__(self, file, wall):
        self.file, self.now, self.wall, self.intake = file, 0.0, wall, Intake(file, 0, wall)

    def send(self, payload, topic="in"):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        return ", ".join(map(str, self.intake.receive(topic, text.encode(), False, self.now)))

    def wait(self, seconds, jump=0):
        self.now, self.wall = self.now + seconds, self.wall + seconds + jump
        self.intake.tick(self.now, self.wall)

    @property
    def environment(self):
        return self.intake.environment

    @property
    def value(self):
        value = self.environment.parameters.get("value")
        return value.tolist() if hasattr(value, "tolist") else value

    @property
    def stale(self):
        return self.environment.stale(self.now)
