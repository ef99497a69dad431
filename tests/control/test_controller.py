"""The loop's logic, on a test clock."""

import doctest
from itertools import pairwise

import numpy as np
import pytest
from oracles import dispatch_objectives
from plants import home, home_feed
from seeds import seed
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Controller, Linear, Problem
from streamdmo.control import controller
from streamdmo.control.controller import SILENCE
from streamdmo.control.pacer import FLOOD, OWED_STEPS
from streamdmo.control.state import AT_REST, SEARCHING, STATES, TRANSITIONS, Event, Phase, UnlistedTransition
from streamdmo.model.domains import Pieces

HEATING = """
[variables]
gas = { lower = 0, upper = 8, topic = "boiler", decimals = 2, fallback = 0.5 }
pump = { lower = 0, upper = 8, topic = "pump", decimals = 2 }
[parameters]
demand = { topic = "meter", max_age = 60 }
wish.initial = 0
[objectives]
cost = "gas + 2 * pump"
carbon = "3 * gas + pump"
[constraints]
warm = "gas + pump == demand"
wished.soft = "gas >= wish"
"""
MODEL = """
import pathlib
import numpy as np

def f(x, given):
    here = pathlib.Path(__file__).parent
    if given["broken"] or (here / "down").exists():
        raise KeyError("valve")
    offset = float((here / "offset").read_text()) if (here / "offset").exists() else 0.0
    return np.hstack([x, (1 - x) ** 2]) + offset, given["least"] - x
"""
BLACK_BOX = """
variables.x = { lower = 0, upper = 1, topic = "x", fallback = 0 }
parameters = { broken.initial = 0, least.initial = 0 }
model = { python = "model.py:f", objectives = ["a", "b"] }
optimizer = { algorithm = "adaptive", population = 20 }
"""
SAFE = {"boiler": "0.5"}


@pytest.fixture
def black_box(rig, write):
    write(MODEL, "model.py")
    return rig(BLACK_BOX)


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(controller) == (0, 5)


def test_every_phase_can_be_reached_and_only_the_silent_ones_lack_a_state():
    reached = {Phase.STARTING}
    for _ in Phase:
        reached |= {then for (phase, _), then in TRANSITIONS.items() if phase in reached}
    assert reached == set(Phase) and {event for _, event in TRANSITIONS} == set(Event)
    assert set(Phase) - set(STATES) == {Phase.DECIDING, Phase.RECOVERING} and not {*AT_REST} & {*SEARCHING}


def test_a_transition_that_is_not_listed_is_an_error_and_no_failing_model(black_box, monkeypatch):
    with pytest.raises(UnlistedTransition, match="EVALUATED in the phase WAITING"):
        Phase.WAITING.after(Event.EVALUATED)
    monkeypatch.delitem(TRANSITIONS, (Phase.DECIDING, Event.DECIDED))
    with pytest.raises(UnlistedTransition):
        black_box.settle()


def test_a_decision_that_needs_no_front_builds_no_population(write, monkeypatch):
    monkeypatch.setattr("streamdmo.optimizer.Optimizer", None)
    text = 'variables.x = { lower = 0, upper = 9 }\nparameters.t.initial = 1\nobjectives.miss = "abs(x - t)"'
    plant = load_problem(write(text)).controller()
    for t in (2, 5):
        plant.update({"t": t}, t)
        assert plant.run(t, trace=False).values["x"] == t
    saved = plant.checkpoint()
    monkeypatch.undo()
    assert controller.Controller(plant.plant, saved=saved).run(6).values["x"] == 1


def test_a_device_gets_its_fallback_whenever_there_is_no_current_decision(rig):
    plant = rig(HEATING)
    assert plant.settle().status == ("waiting", "no value yet for demand") and plant.sent == SAFE
    assert plant.set(demand=6).state == "converged"
    assert sum(map(float, plant.sent.values())) == pytest.approx(6, abs=0.011)

    assert plant.wait(59).state == "converged"
    assert plant.wait(1).status == ("stale", "demand is older than its max_age of 60 s") and plant.sent == SAFE
    assert len(plant.report.front) and plant.report.decision
    plant.say(6, "meter")  # the same value, and so only a sign of life
    assert plant.settle().state == "converged" and plant.report.epoch == 1 and len(plant.sent) == 2

    report = plant.set(demand=20)
    assert (report.state, report.proof.conflict, report.gap, plant.sent) == ("infeasible", ("warm",), None, SAFE)
    assert (
        report.reason == "no feasible solution: warm fails by 4; it is proven that warm cannot hold within the bounds"
    )
    assert report.faults == {"warm": pytest.approx(4)} and not len(report.front) and not report.decision

    report = plant.set(demand=4, wish=5)
    assert report.status == ("relaxed", "wished gives way by 1") and plant.sent == {"boiler": "4", "pump": "0"}
    assert report.shortfalls == {"wished": pytest.approx(1)}

    plant.say({"parameters": {"wish": 0}, "decision": {"limits": {"cost": 3}}})
    report = plant.settle()
    assert (report.state, report.decision_state, plant.sent) == ("converged", "infeasible", SAFE)
    assert report.reason == "no decision, because no solution on the front has cost at 3 or better"


def test_a_report_goes_stale_while_the_controller_is_held_up(rig):
    plant = rig(HEATING)
    report = plant.set(demand=6)
    assert report.as_of(report.environment, 59) is report
    late = report.as_of(report.environment, 61)
    assert late.state == "stale" and not late.at_rest and late.setpoints["boiler"][:3] == (0.5, b"0.5", True)
    plant.now = 61
    plant.say(6, "meter")
    assert plant.settle() is not report and plant.report.state == "converged"  # which takes the stale one's place


def test_a_value_that_is_no_number_sends_the_fallback(rig):
    text = HEATING + '[derived.root]\nvalue = "sqrt(demand - 5 + 0 * gas)"\ntopic = "root"\nfallback = -1'
    plant = rig(text)
    plant.set(demand=6)
    assert plant.sent["root"] == "1"
    assert plant.set(demand=4).state == "converged" and plant.sent["root"] == "-1"


def test_an_event_that_changes_nothing_is_answered_in_the_same_epoch(rig):
    plant = rig(HEATING)
    before = plant.set(demand=6)
    plant.say({"id": "same", "parameters": {"demand": 6}})
    report = plant.settle()
    assert (report.environment.event_id, report.epoch, report.state) == ("same", before.epoch, "converged")
    assert report.reaction == pytest.approx(0.05) and report.convergence is None
    assert plant.controller.changes == {"event": 0, "sentinel": 0}
    assert plant.set(demand=5).epoch == before.epoch + 1 and plant.controller.changes["event"] == 1


def test_every_report_is_true_for_its_own_environment_however_events_come(rig, dispatch_text):
    plant, rng = rig(dispatch_text), np.random.default_rng(seed(1))
    for _ in range(1500):
        if rng.random() < 0.1:
            plant.say({"parameters": {"demand": rng.uniform(1.6, 3.6), "fuel_price": rng.uniform(1, 2, 6).tolist()}})
        plant.step(rng.uniform(0, 0.004))
    assert plant.settle().environment is plant.intake.environment
    for report in plant.reports[1:]:
        given, x = report.environment.parameters, np.vstack((*report.front.x, report.decision.x))
        np.testing.assert_allclose(np.vstack((*report.front.f, report.decision.f)), dispatch_objectives(x, given))
        assert np.abs(x.sum(axis=1) - given["demand"]).max() < 1e-6


def test_improvements_come_quickly_at_first_then_at_the_rate_and_the_last_is_never_dropped(rig):
    plant = rig('model = { benchmark = "UDF4" }\noptimizer.population = 20')
    plant.until(lambda _: plant.now > 0.2, 0.0005)
    times = [report.time for report in plant.reports[1:]]
    assert times[3] < 0.015 and 10 <= len(times) <= 1 + 6 + 0.2 * 50
    report = plant.until(lambda report: report.at_rest)
    assert report.state == "converged" and report.convergence == pytest.approx(0.2, abs=0.01)


def test_in_a_flood_fronts_flow_and_each_change_gets_its_steps(rig, dispatch_text):
    plant = rig(dispatch_text + "[optimizer]\npopulation = 8")
    plant.settle()
    start, steps = plant.now, plant.controller._search.steps
    while plant.now < start + 1:
        for _ in range(FLOOD):
            plant.say({"parameters": {"demand": 2 + plant.now}})
        plant.step(0.0005)
    changes = plant.controller.changes["event"]
    assert 28 <= changes <= 36 and abs(plant.controller._search.steps - steps - OWED_STEPS * changes) <= OWED_STEPS


def test_changes_that_overtake_every_slow_step_still_leave_some_steps_to_finish(rig, dispatch_text):
    plant = rig(dispatch_text + "[optimizer]\npopulation = 8")
    for k in range(180):
        plant.say({"parameters": {"demand": 2 + k / 200}})
        plant.step(1)
    changes, steps = plant.controller.changes["event"], plant.controller._search.steps
    assert changes / 2 < steps < changes  # and not the three for each that a quick step gets


def test_a_slow_model_gets_no_more_steps_in_an_environment_that_has_passed(black_box):
    black_box.settle()
    black_box.say({"parameters": {"least": 0.1}})
    while black_box.controller.report.environment.parameters["least"] != 0.1:
        black_box.step(1)
    steps = black_box.controller._search.steps
    black_box.say({"parameters": {"least": 0.2}})
    while black_box.controller.report.environment.parameters["least"] != 0.2:
        black_box.step(1)
    assert black_box.controller._search.steps == steps


def test_a_decision_is_held_and_evaluated_afresh_under_small_changes(rig, dispatch_text):
    plant, prices = rig(dispatch_text), [1.001, 0.999, 1, 1, 1.001, 1]
    first = plant.settle().decision
    second = plant.set(fuel_price=prices).decision
    assert (second.x.tolist(), second.number) == (first.x.tolist(), first.number)
    assert second.f == pytest.approx(dispatch_objectives(second.x, {"fuel_price": prices}), rel=1e-12)
    third = plant.set(demand=3).decision
    assert third.x.sum() == pytest.approx(3) and third.number > second.number


def test_the_end_of_a_hold_is_a_reason_to_decide_again(rig):
    text = 'variables.x = { lower = 0, upper = 9, topic = "x", decimals = 0 }\nparameters.t.initial = 2\n'
    plant = rig(text + 'objectives = { a = "(x - t - 1)**2", b = "(x - t + 1)**2" }\ndecision.hold = 30')
    plant.settle()
    plant.set(t=7)
    plant.wait(29)
    assert plant.sent == {"x": "2"}
    plant.wait(1)
    assert plant.sent == {"x": "7"}


def test_a_guess_reaches_no_device(black_box):
    black_box.until(lambda report: report.decision)
    assert black_box.report.decision.fleeting and black_box.sent == {}
    black_box.settle()
    before = black_box.sent
    black_box.say({"parameters": {"least": 0.8}})
    black_box.until(lambda report: report.epoch == 2, 0.01)
    assert black_box.report.decision.fleeting and black_box.sent == before
    black_box.settle()
    assert float(black_box.sent["x"]) >= 0.8 - 1e-6 > float(before["x"])


def test_a_held_plan_moves_with_its_forecast(rig):
    text = """
        variables.x = { size = 12, lower = 0, upper = 1 }
        parameters.wanted.size = 12
        objectives = { a = "sum(abs(x - wanted - 0.1))", b = "sum(abs(x - wanted + 0.1))" }
        decision.hold = 600
    """
    plant, forecast = rig(text), [0.2, 0.8, 0.5, 0.3, 0.7, 0.2, 0.6, 0.8, 0.3, 0.5, 0.7, 0.4, 0.6]
    before, after = plant.set(wanted=forecast[:-1]).decision, plant.set(wanted=forecast[1:]).decision
    assert after.x[:-1].tolist() == before.x[1:].tolist() and after.number == before.number + 1


@pytest.mark.parametrize("restart", [False, True])
def test_a_held_plan_moves_with_the_horizon_also_over_a_restart(rig, restart):
    text = """
        horizon = { step = 3600, steps = 4 }
        variables.x = { size = "horizon", lower = 0, upper = 30, topic = "x" }
        objectives = { a = "sum(abs(x - hour - 1))", b = "sum(abs(x - hour))" }
        decision.hold = 1e6
    """
    plant = rig(text)
    before = plant.settle().decision.x
    plant = rig(text, wall=7200, saved=plant.controller.checkpoint()) if restart else plant
    plant.wait(1 if restart else 7200)
    first = next(report for report in plant.reports if report.decision and report.environment.slots.start == 7200)
    assert first.decision.x[:2].tolist() == before[2:].tolist()


def test_a_checkpoint_brings_back_the_front_and_the_decision(rig, dispatch_text):
    plant = rig(dispatch_text)
    before = plant.settle()
    resumed = rig(dispatch_text, saved=plant.controller.checkpoint())
    first = resumed.until(lambda report: len(report.front))
    np.testing.assert_allclose(first.front.f, before.front.f)
    assert first.decision.x.tolist() == before.decision.x.tolist() and not first.decision.fleeting
    waiting = rig(dispatch_text.replace("initial = 2.834", ""), saved=(saved := plant.controller.checkpoint()))
    assert waiting.settle().state == "waiting" and waiting.controller.checkpoint() is saved


def test_sentinels_keep_watch_at_rest(black_box, write):
    black_box.settle()
    spent = black_box.controller.evaluations
    assert black_box.wait(0.9).epoch == 1 and black_box.controller.evaluations == spent
    write("5", "offset")
    report = black_box.wait(0.2)
    assert report.epoch == 2 and report.front.f.min() >= 5 and report.decision.f.min() >= 5
    assert black_box.controller.changes == {"event": 0, "sentinel": 1}


def test_an_event_with_no_new_value_may_announce_that_the_model_has_changed(black_box, write):
    black_box.settle()
    write("5", "offset")
    assert black_box.set().front.f.min() >= 5 and black_box.controller.changes == {"event": 1, "sentinel": 0}


def test_a_models_last_front_does_not_pass_for_final_while_the_next_is_worked_out(black_box):
    before = black_box.settle()
    black_box.say({"parameters": {"least": 0.1}})
    busy = black_box.step()
    assert busy.state == "tracking" and busy.front is before.front and busy.environment is before.environment


def test_a_failing_model_is_retried_ever_more_rarely_and_at_once_after_a_change(black_box, write):
    black_box.settle()
    report = black_box.set(broken=1)
    assert report.state == "failing" and "KeyError: 'valve'" in report.reason and "broken = 1" in report.reason
    assert not len(report.front) and not report.decision and black_box.sent == {"x": "0"}
    black_box.wait(200)
    times = [report.time for report in black_box.reports if report.state == "failing"]
    assert [later - earlier for earlier, later in pairwise(times)] == pytest.approx([1, 2, 4, 8, 16, 32, 60, 60])
    assert black_box.set(broken=0).state == "converged" and black_box.report.epoch == 3

    down = write("", "down")
    assert black_box.wait(1.1).state == "failing"
    down.unlink()
    assert black_box.wait(1.1).state == "converged" and black_box.report.epoch == 3


def test_without_a_proof_infeasible_is_said_only_after_a_second_of_silence_and_a_fair_search(black_box):
    before = black_box.settle()
    black_box.say({"parameters": {"least": 2}})
    began = black_box.now
    report = black_box.until(lambda report: report.epoch == 2, 0.05)
    assert report.state == "tracking" and report.reason.startswith("no feasible solution yet: model g[0] fails by 1")
    assert SILENCE <= report.time - began < SILENCE + 0.3 and black_box.sent == {"x": "0"}
    assert black_box.reports[-2].setpoints == before.setpoints
    spent = black_box.controller.evaluations
    report = black_box.until(lambda report: report.state != "tracking")
    assert (report.state, report.proof.conflict) == (
        "infeasible",
        (),
    ) and black_box.controller.evaluations > spent + 500


def test_under_changes_that_end_every_search_infeasible_is_still_said(black_box):
    for k in range(40):
        black_box.say({"parameters": {"least": 2 + k}})
        for _ in range(20):
            black_box.step(0.01)
    states = [report.state for report in black_box.reports]
    assert states[:2] == ["starting", "tracking"] and states[-1] == "infeasible" and not black_box.report.at_rest


def test_a_reading_that_leaves_the_old_solutions_infeasible_raises_no_alarm(rig):
    plant = rig("""
        variables.p = { size = 24, lower = -3, upper = 3, decimals = 2, topic = "device" }
        parameters.charge.initial = 4
        constants.price = [3, 1, 1, 2, 4, 5, 2, 1, 1, 3, 6, 6, 3, 1, 1, 2, 4, 5, 2, 1, 1, 3, 6, 6]
        objectives = { cost = "sum(price * p)", wear = "sum(p**2)" }
        constraints.stored = "1 <= charge + cumsum(0.95 * maximum(p, 0) + minimum(p, 0) / 0.93) <= 10"
        constraints.end = "charge + sum(0.95 * maximum(p, 0) + minimum(p, 0) / 0.93) >= 4"
        optimizer.population = 20
    """)
    plant.until(lambda _: plant.now > 0.3, 0.005)
    for charge in (3.9, 3.8, 3.7):
        plant.say({"parameters": {"charge": charge}})
        plant.until(lambda report, charge=charge: report.environment.parameters["charge"] == charge, 0.005)
    assert all(report.state.is_current and report.decision for report in plant.reports[1:])


def test_the_gap_is_reported_and_a_proof_ends_the_search_at_once(rig):
    plant = rig(home())
    report = plant.set(**home_feed(0))
    assert 0 < report.gap < 0.015 and report.gap == report.proof.gap(report.front.f)
    assert plant.controller.evaluations < 3000
    report = plant.set(trip=150)
    assert report.state == "infeasible" and "ready" in report.proof.conflict and len(report.proof.conflict) <= 3


def test_a_library_problem_keeps_its_linear_constraints_and_integers():
    def evaluate(x, given):
        return np.column_stack([x[:, 0] * given["price"], x[:, 1] ** 2])

    problem = Problem(evaluate, [0, 0], [9, 9], 2, {"price": 1.0}, linear=Linear([1, 1], 6, 6), integer=True)
    looped = Controller(problem, seed(1))
    assert looped.run(0).front.x[:, 0].tolist() == list(range(7)) and looped.report.values["x"].tolist() == [3, 3]
    for wrong, cause in (
        ({"prize": 2}, "did you mean 'price'"),
        ({"price": [1, 2]}, "one number"),
        ({"price": np.nan}, "finite"),
    ):
        with pytest.raises(ValueError, match=cause):
            looped.update(wrong, 1)
    assert not looped.has_news
    looped.update({"price": 2}, 1)
    assert looped.run(1, steps=5).front.f[-1, 0] == 12


def test_a_library_problem_keeps_its_gaps_and_its_moving_bounds():
    def evaluate(x, given):
        return np.column_stack([x[:, 0], 9 - x[:, 0]])

    known = {
        "pieces": [Pieces.one_of(np.array([0]), [1, 2.5, 4, 8])],
        "live_bounds": lambda given: np.array([[0], [given["most"]]], float),
    }
    looped = Controller(Problem(evaluate, [0], [9], 2, {"most": 9.0}, **known), seed(1))
    assert looped.run(0).front.x[:, 0].tolist() == [1, 2.5, 4, 8]
    looped.update({"most": 3}, 1)
    assert looped.run(1).front.x[:, 0].tolist() == [1, 2.5] and looped.report.values["x"][0] in (1, 2.5)


def test_run_moves_the_horizon_and_the_forecasts_on(rig):
    text = 'horizon = { step = 60, steps = 3 }\nvariables.x = { size = "horizon", lower = 0, upper = 1 }\n'
    text += 'parameters.p = { size = "horizon", series = {} }\nobjectives = { a = "sum(p * x)", b = "-sum(x)" }'
    looped = rig(text).file.controller()
    assert looped.run(0).state == "waiting"
    looped.update({"p": [1, 2, 3]}, 10)
    assert looped.run(70).environment.parameters["p"].tolist() == [2, 3, 3]
    assert looped.run(200).state == "stale"
