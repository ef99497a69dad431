"""The daemon's intake and controller on a clock that the test sets, without a broker or a thread."""

import json
from itertools import groupby

from seeds import seed
from streamdmo.adapters.intake.intake import Intake

from streamdmo import Controller


class Rig:
    """`reports` holds each new one. The steady clock starts at 0, and the wall clock at `wall`."""

    def __init__(self, file, wall=0.0, saved=None, memory=None):
        self.file, self.now, self._wall, self.reports = file, 0.0, wall, []
        self.intake, self.controller = (
            Intake(file, 0, wall),
            Controller(file.plant, seed(1), saved=saved, memory=memory),
        )
        self.controller.tell(self.intake.environment, 0)

    @property
    def report(self):
        return self.controller.report

    @property
    def sent(self):
        return {topic: each.payload.decode() for topic, each in self.report.setpoints.items()}

    @property
    def parameters(self):
        return self.report.environment.parameters

    def history(self, topic):
        """Each value that a device has had, in order."""
        values = [each.setpoints[topic].value for each in self.reports if topic in each.setpoints]
        return [value for value, _ in groupby(values)]

    def say(self, payload, topic=None):
        """A message, by default an event. Tells what became of it."""
        text = payload if isinstance(payload, str) else json.dumps(payload)
        before = self.intake.environment
        outcomes = self.intake.receive(topic or self.file.root + "set", text.encode(), False, self.now)
        self._pass_on(before)
        return ", ".join(map(str, outcomes))

    def set(self, **parameters):
        assert self.say({"parameters": parameters}) == "applied"
        return self.settle()

    def step(self, seconds=0.0):
        """One step, which takes so long."""
        before = self.report
        if self.controller.step(self.now) is not before:
            self.reports.append(self.report)
        self.jump(seconds)
        return self.report

    def until(self, holds, seconds=0.0, most=100_000):
        for _ in range(most):
            if holds(self.step(seconds)):
                return self.report
        raise AssertionError(f"never so; at last {self.report.status}")

    def settle(self, seconds=0.0):
        """Until there is nothing to do."""
        self.jump(0.05)  # as changes are taken at a bounded rate
        return self.until(lambda _: self.controller.wake_at > self.now, seconds)

    def wait(self, seconds):
        """The controller gets its steps whenever it asks for them, and as each slot begins."""
        end = self.now + seconds
        while self.now < end:
            slots, wake_at = self.intake.environment.slots, self.controller.wake_at
            left = slots.start + slots.step - self._wall - self.now if slots else seconds
            self.jump(max(min(end - self.now, wake_at - self.now, left), 0))
            self.until(lambda _: self.controller.wake_at > self.now)
        return self.report

    def jump(self, seconds):
        """Time passes without a step."""
        self.now, before = self.now + seconds, self.intake.environment
        self.intake.tick(self.now, self._wall + self.now)
        self._pass_on(before)

    def set_clock(self, wall):
        self._wall = wall - self.now
        self.jump(0)

    def _pass_on(self, before):
        if self.intake.environment is not before:
            self.controller.tell(self.intake.environment, self.now)
