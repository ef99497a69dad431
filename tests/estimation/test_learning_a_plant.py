"""The closed loop beside a vat that is simulated apart from it, and whose constants the file only guesses."""

import json
import tomllib

import numpy as np
import pytest
from control_rig import Rig
from rig import cli
from seeds import seed
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Controller
from streamdmo.estimation import record

VAT = """horizon = {{ step = 3600, steps = 12 }}
parameters = {{ probe = {{}}, cellar.size = "horizon", least = {{ initial = 20 }}, drawn = {{}} }}
objectives.cost = "sum(duration * where(hour % 8 < 4, 1, 3) * vat.power)"
[parts.vat]
kind = "thermal"
limit = 5
gain = {gain}
leak = {leak}
outside = "cellar"
now = "probe"
low = "least"
high = 24
topic = "heater"
{more}
"""
GAIN, LEAK = 0.7, 0.08
LEARNS = {"gain": "{ about = 1.4 }", "leak": "{ about = 0.04 }", "more": "noise = 0.03\ndrift = true"}


def cellar(hours):
    return 8 + 4 * np.sin(np.asarray(hours) / 7)


class Vat:
    def __init__(self, write, **keys):
        self.path = write(VAT.format(**{"gain": GAIN, "leak": LEAK, "more": ""} | keys))
        self.controller, self.rng = load_problem(self.path).controller(1), np.random.default_rng(seed(1))
        self.hour, self.temperature, self.log = 0, 21.0, []

    def run(self, hours, probe=None, leak=LEAK, warmth=0.0, obeys=1.0, **told):
        """Gives the temperatures. `probe` makes a reading of one, or None."""
        seen, drawn = [], self.log[-1][3] if self.log else 0
        for _ in range(hours):
            now, reading = 3600 * self.hour, round(self.temperature + 0.02 * self.rng.normal(), 2)
            reading = probe(reading) if probe else reading
            inputs = {"cellar": cellar(self.hour + np.arange(12)), "drawn": drawn, **told}
            self.controller.update(inputs | ({} if reading is None else {"probe": reading}), now)
            drawn = obeys * self.controller.run(now, trace=False).setpoints["heater"].value
            self.controller.update({"drawn": drawn}, now)
            self.log.append((now, reading, cellar(self.hour), drawn))
            rest = cellar(self.hour) + (GAIN * drawn + warmth) / leak
            self.hour, self.temperature = self.hour + 1, rest + (self.temperature - rest) * np.exp(-leak)
            seen.append(self.temperature)
        return np.array(seen)

    def restart(self):
        memory = json.loads(json.dumps(self.controller.report.memory, allow_nan=False))
        self.controller = Controller(load_problem(self.path).plant, 1, memory=memory)

    def has_learned(self, within=0.1):
        return self.controller.report.fitted == pytest.approx({"vat.gain": GAIN, "vat.leak": LEAK}, rel=within)


@pytest.fixture
def learned(write):
    vat = Vat(write, **LEARNS)
    vat.run(120)
    return vat


def test_it_learns_in_the_loop_and_keeps_that_over_a_restart(learned):
    assert learned.has_learned() and learned.run(24).min() > 19.85
    before = learned.controller.report.fitted
    learned.restart()
    assert learned.run(1).min() > 19.85 and learned.controller.report.fitted == pytest.approx(before, rel=0.02)
    assert not learned.controller.report.mispredicted


def test_another_guess_starts_that_constant_anew(learned):
    learned.path.write_text(learned.path.read_text().replace("1.4", "0.9"))
    learned.restart()
    learned.run(1)
    assert learned.controller.report.fitted == pytest.approx({"vat.gain": 0.9, "vat.leak": LEAK}, rel=0.1)


@pytest.mark.parametrize(
    "trouble",
    [
        {"hours": 48, "probe": lambda _: 21.37},
        {"hours": 48, "probe": lambda _: 19.5},
        {"hours": 48, "probe": lambda _: None},
        {"hours": 10, "leak": 4 * LEAK},
        {"hours": 1, "probe": lambda _: 85.0},
        {"hours": 400, "warmth": 0.6, "least": 0},
    ],
    ids=["stuck high", "stuck low", "silent", "lid off", "wild", "a warm season"],
)
def test_trouble_does_not_ruin_what_was_learned(write, monkeypatch, trouble):
    monkeypatch.setattr(record, "MOST_ROWS", 300)
    vat = Vat(write, **LEARNS)
    vat.run(120)
    vat.run(**trouble)
    assert vat.has_learned(0.15)
    assert vat.run(60, least=20)[-24:].min() > 19.7 and vat.has_learned(0.15)


def test_it_steers_by_its_estimate_while_the_sensor_is_silent(learned):
    seen = learned.run(24, probe=lambda _: None)
    assert seen.min() > 19.3 and seen.max() < 24.7


def test_it_learns_from_readings_that_are_irregular_and_coarse(write):
    vat = Vat(write, **LEARNS | {"more": "noise = 0.15\ndrift = true"})
    vat.run(300, probe=lambda value: round(2 * value) / 2 if vat.rng.random() < 0.5 or not vat.hour else None)
    assert vat.has_learned(0.2)


def test_it_learns_from_what_the_heater_really_did(write):
    vat = Vat(write, **LEARNS | {"more": 'noise = 0.03\nactual = "drawn"\ntolerance = 9'})
    vat.run(120, obeys=0.6)
    assert vat.has_learned()


def test_drift_takes_away_an_offset_which_is_otherwise_named(write):
    plain, drifting, right = Vat(write), Vat(write, more="drift = true"), Vat(write)
    assert plain.run(60, warmth=-0.4)[-24:].min() < 19.7 and drifting.run(60, warmth=-0.4)[-24:].min() > 19.9
    report = plain.controller.report
    assert report.mispredicted == pytest.approx({"vat": -0.385}, abs=0.02) and "vat is mispredicted" in report.reason
    right.run(60)
    assert not drifting.controller.report.mispredicted and not right.controller.report.mispredicted
    plain.run(48)
    assert not plain.controller.report.mispredicted


def test_a_front_is_true_for_the_estimates_and_fits_that_it_carries(learned):
    report = learned.controller.run(3600 * learned.hour - 1800)
    carried, [x] = report.environment.parameters, report.front.x
    gain, leak, temperature = (carried[f"vat.{name}"] for name in ("gain", "leak", "temperature.estimate"))
    assert {"vat.gain": gain, "vat.leak": leak} == report.fitted
    for slot, power in enumerate(report.decision.x):
        rest = carried["cellar"][slot] + (gain * power + carried["vat.temperature.drift"]) / leak
        temperature = rest + (temperature - rest) * np.exp(-leak * (1 - carried["elapsed hours"] * (slot == 0)))
        assert temperature == pytest.approx(report.values["vat.temperature"][slot])
    assert x == pytest.approx(report.decision.x, abs=1e-4)


def test_a_fit_never_goes_before_a_setpoint(write):
    vat = Vat(write, **LEARNS)
    vat.controller.journal.fit = lambda _: None
    vat.run(200)
    rig = Rig(load_problem(vat.path), 3600 * vat.hour, memory=vat.controller.report.memory)
    rig.say({"parameters": {"probe": 21, "cellar": [8] * 12, "drawn": 0}})
    rig.until(lambda report: report.setpoints and report.decision)
    assert rig.report.fitted["vat.gain"] == 1.4
    rig.until(lambda _: rig.controller.journal.estimator._work)
    rig.say({"parameters": {"least": 23.9}})
    rig.until(lambda _: rig.report.setpoints["heater"].value > 2, most=4)
    assert rig.report.fitted["vat.gain"] == 1.4
    assert rig.settle().fitted["vat.gain"] == pytest.approx(GAIN, rel=0.15)


def test_a_filter_that_diverges_goes_back_and_says_so(write):
    text = """horizon = { step = 3600, steps = 4 }
    parameters = { seen = {}, growth = {} }
    variables.u = { size = "horizon", lower = 0, upper = 1, topic = "u" }
    states.x = { rate = "growth * x + u", measured = "seen", noise = 0.1 }
    objectives.f = "sum(u)" """
    controller = load_problem(write(text)).controller(1)
    for hour, inputs in enumerate([{"seen": 2, "growth": 0}, {"growth": 40}, {"growth": 0}]):
        controller.update(inputs, 3600 * hour)
        report = controller.run(3600 * hour, trace=False)
    assert "the estimate of x diverged" in report.reason and report.values["x"] == pytest.approx(2)
    for hour in (3, 4):
        controller.update({"seen": 2}, 3600 * hour)
    assert not controller.run(3600 * hour, trace=False).reason


def test_the_command_fits_a_recording_and_prints_what_can_be_pasted(write):
    vat = Vat(write)
    vat.run(150)
    rows = "".join(f"{1767571200 + time},{probe},{outside},{power}\n" for time, probe, outside, power in vat.log)
    feed, path = write("time,probe,cellar,kw\n" + rows, "feed.csv"), write(VAT.format(**LEARNS))
    done = cli("fit", path, feed, "--column", "vat.power=kw")
    pasted = tomllib.loads(done.stdout)["parts"]["vat"]
    assert (pasted["gain"]["about"], pasted["leak"]["about"]) == pytest.approx((GAIN, LEAK), rel=0.05)
    own, guessed = (float(each.split()[-1]) for each in done.stdout.splitlines()[-1].split(" with the ")[:2])
    assert own < 0.15 and guessed > 1 and "within" in done.stdout
    assert "no column tells what vat.power did" in cli("fit", path, feed).stderr
    short = write("time,probe,cellar,vat.power\n" + "".join(rows.splitlines(True)[:5]), "short.csv")
    assert "it takes at least 12" in cli("fit", path, short).stderr
    assert "nothing to fit" in cli("fit", write(VAT.format(gain=1, leak=1, more="")), feed).stderr


@pytest.mark.parametrize("first", [85.0, 0.0, -127.0])
def test_a_wild_first_reading_teaches_nothing(write, first):
    vat = Vat(write, **LEARNS)
    vat.run(1, probe=lambda _: first)
    vat.run(100)
    assert vat.has_learned()


def test_an_early_open_lid_is_left_out_of_the_fit(write):
    vat = Vat(write, **LEARNS)
    vat.run(50), vat.run(3, leak=4 * LEAK), vat.run(24)
    assert vat.has_learned()


def test_it_learns_from_readings_that_are_many_slots_apart(write):
    vat = Vat(write, **LEARNS | {"more": "noise = 0.03"})
    vat.run(400, probe=lambda value: None if vat.hour % 15 else value)
    assert vat.has_learned(0.2)


def test_it_learns_with_a_restart_in_every_slot(write):
    vat = Vat(write, **LEARNS)
    for _ in range(60):
        vat.run(1), vat.restart()
    vat.run(1)
    assert vat.has_learned()


def test_a_drift_does_not_hide_a_stuck_sensor(learned):
    learned.run(40, probe=lambda _: 19.5)
    assert "vat" in learned.controller.report.mispredicted
