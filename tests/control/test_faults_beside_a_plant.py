"""Random small works on one feeder, whose devices go to manual, lag, saturate and fall silent.

The devices are simulated apart from the product. Each may draw or feed, so the obeying ones can often keep the limit.
"""

import numpy as np
import pytest
from seeds import seed
from streamdmo.adapters.files.problem_file import load_problem

TICK, WITHIN, MAX_AGE, LAG = 5, 20, 15, 2  # seconds; and ticks
FAULTS = {"manual": "disabled", "deaf": "not following", "saturated": "not following", "silent": "stale"}
KINDS = {
    "variable": 'variables.{0} = {{ size = "horizon", lower = -1, upper = 6, {1} }}',
    "storage": 'parts.{0} = {{ kind = "storage", capacity = 99, limit = 6, now = "{0}_level", optional = true, {1} }}',
    "own": 'parts.{0} = {{ kind = "./mill.toml", stock = "{0}_level", optional = true, {1} }}',
}
MILL = """
arguments.stock = {}
variables.speed = { size = "horizon", lower = 0, upper = 3 }
derived.power = "2 * speed"
constraints.stock = "sum(duration * speed) <= stock"
"""


class Machine:
    def __init__(self, name, kind, rng):
        self.name, self.kind, self.lag = name, kind, rng.integers(LAG + 1)
        self.fault, self.since, self.stuck = None, 0, 0.0
        self._heard = [0.0] * (LAG + 1)
        self.power = name if kind == "variable" else f"{name}.power"

    @property
    def text(self):
        keys = f'topic = "{self.name}", fallback = 0, enabled = "{self.name}_auto", actual = "{self.name}_kw"'
        inputs = f"{self.name}_auto.initial = 1\n{self.name}_kw = {{}}\n"
        inputs += f"{self.name}_level.max_age = {MAX_AGE}\n" * (self.kind != "variable")
        return KINDS[self.kind].format(self.name, f"{keys}, within = {WITHIN}, tolerance = 0.2") + "\n", inputs

    @property
    def does(self):
        obeyed = self._heard[-1 - self.lag]
        return {"manual": self.stuck, "deaf": self.stuck, "saturated": min(obeyed, 1)}.get(self.fault, obeyed)

    @property
    def readings(self):
        level = {} if self.kind == "variable" or self.fault == "silent" else {f"{self.name}_level": 50}
        return {f"{self.name}_auto": float(self.fault != "manual"), f"{self.name}_kw": self.does, **level}

    def hear(self, setpoint):
        self._heard.append(setpoint.value if setpoint else self._heard[-1])


def run(write, rng, has_faults):
    """Gives, for each tick: the limit, the report, and each machine's fault, its age and its power."""
    machines = [Machine(f"m{k}", rng.choice([*KINDS]), rng) for k in range(rng.integers(2, 5))]
    things, inputs = zip(*(each.text for each in machines), strict=True)
    worth = " + ".join(f"worth[{k}] * {each.power}" for k, each in enumerate(machines))
    write(MILL, "mill.toml")
    text = f"""horizon = {{ step = 900, steps = 3 }}
        objectives.gain.maximize = "sum(duration * ({worth}))"
        constraints.feeder = "{" + ".join(each.power for each in machines)} <= limit"
        {"".join(things)}[parameters]\nlimit = {{}}\nworth.size = {len(machines)}\n{"".join(inputs)}"""
    controller, ticks, news = load_problem(write(text)).controller(1), [], {}
    for now in range(0, 600, TICK):
        if now % 150 == 0:
            news = {"limit": rng.uniform(6, 9), "worth": rng.uniform(1, 2, len(machines))}
            for each in machines:
                each.fault, each.since = None, now
        if has_faults and now % 150 == 60:
            chosen = max(machines, key=lambda each: each.does)
            chosen.fault = rng.choice([each for each in FAULTS if each != "silent" or chosen.kind != "variable"])
            chosen.since, chosen.stuck = now, rng.choice([0.0, 1.0, 3.0])
        controller.update(news | {key: value for each in machines for key, value in each.readings.items()}, now)
        report = controller.run(now, trace=False)
        for each in machines:
            each.hear(report.setpoints.get(each.name))
        ticks.append(
            (news["limit"], report, {each.name: (each.fault, now - each.since, each.does) for each in machines})
        )
    return ticks


@pytest.mark.parametrize("turn", range(8))
def test_every_fault_is_named_and_the_limit_is_kept_once_within_has_passed(write, turn):
    settled, named, was_faulty = WITHIN + (2 * LAG + 2) * TICK, 0, {}
    for limit, report, machines in run(write, np.random.default_rng(seed(turn)), has_faults=True):
        assert report.state.is_current
        for name, (fault, age, does) in machines.items():
            is_seen = fault != "deaf" or abs(does - report.setpoints[name].value) > 0.2
            if fault and age >= settled and is_seen:
                assert report.unavailable.get(name) == FAULTS[fault] and name in report.reason
                named += 1
            if fault:
                was_faulty[name] = does
            elif name in report.unavailable and age >= settled:  # only if it has been asked for nothing else since
                assert abs(does - was_faulty[name]) <= 0.2
        if min(age for _, age, _ in machines.values()) >= settled:
            assert sum(does for *_, does in machines.values()) <= limit + 0.2 * len(machines)
    assert named > 10


@pytest.mark.parametrize("turn", range(4))
def test_a_healthy_plant_is_never_accused(write, turn):
    ticks = run(write, np.random.default_rng(seed(turn)), has_faults=False)
    assert not any(report.unavailable or report.reason for _, report, _ in ticks)
