import json
import random

import numpy as np
import pytest
from seeds import seed
from streamdmo.adapters.errors import UserError
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.intake import history
from streamdmo.adapters.intake.events import Refusal
from streamdmo.adapters.intake.intake import Intake


@pytest.fixture
def intake(write, dispatch_text):
    def make(demand="", more=""):
        return Intake(load_problem(write(dispatch_text.replace("2.834", f"2.834\n{demand}") + more)), now=0)

    return make


def send(intake, payload, topic="streamdmo/dispatch/set", retained=False, now=0):
    [outcome] = intake.receive(topic, json.dumps(payload).encode(), retained, now)
    return str(outcome)


def demand(value, **more):
    return {"parameters": {"demand": value}, **more}


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ({"bounds": {"p": {"upper": 0.01}}}, "above upper"),
        ({"bounds": {"q": {"upper": 1}}}, "unknown variable"),
        ({"bounds": {"p": {"lower": [0, 0]}}}, "expected 6 numbers"),
        ({"objectives": {"cost": None, "emission": None}}, "1 to 10"),
        ({"objectives": {"cots": None}}, "did you mean 'cost'"),
        ({"objectives": {"x": "__import__('os').getpid()"}}, "not allowed"),
        ({"objectives": {"x": {"python": "model.py:f"}}}, "unknown key"),
        ({"objectives": {"a\nb": "1"}}, "printable"),
        ({"constraints": {"c": "p[9] <= 1"}}, "out of bounds"),
        ({"decision": {"rule": "weights", "weights": {"profit": 1}}}, "unknown objective"),
        ({"decision": {"rule": "nee"}}, "did you mean 'knee'"),
        ({"objectives": {"cost": "p[0] + 9**9**9"}}, "objectives.cost: this would be infinite"),
        ({"objectives": {"cost": "sum(log(p - 2))"}}, "objectives.cost: this would be infinite"),
        ({"constraints": {"c": "p[0] <= 1 / (demand - 3)"}}, "constraints.c: this would be infinite"),
        ({"bounds": {"p": {"lower": 500, "upper": 600}}}, "objectives.emission: this would be infinite"),
        ({"model": {"python": "os:system"}}, "never accepted"),
        ({"id": "x" * 201}, "limit of 200"),
        ({"id": "x" * 2**20}, "limit of 1,048,576 bytes"),
        ({"constraints": {f"c{k}": "p[0] <= 1" for k in range(3000)}}, "limit of 2,000 keys"),
        ({"constraints": {f"c{k}": "p[:, None] * p <= 9" for k in range(1500)}}, "limit of 50,000 rows"),
        ({"constraints": {f"c{k}": "p[0] <= " + "0" * 9000 for k in range(12)}}, "limit of 100,000 characters"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_bad_part_refuses_the_whole_event(intake, rest, cause):
    intake = intake()
    before = intake.environment
    assert cause in send(intake, demand(3, **rest))
    assert intake.environment is before and not intake.history.changes


def test_an_objective_that_the_rule_needs_goes_only_with_the_rule(intake):
    intake = intake(more='[decision]\nrule = "goal"\ngoals = { cost = 600 }\nhold = 5')
    swap = {"objectives": {"cost": None, "peak": "max(p)"}}
    assert "decision.goals: unknown objective 'cost'" in send(intake, swap)
    assert send(intake, swap | {"decision": {"rule": "knee"}}) == "applied"
    assert list(intake.environment.definition.objectives) == ["emission", "peak"] and intake.environment.rule.hold == 5


def test_allow_narrows_what_events_may_change(intake):
    intake = intake(more='[events]\nallow = ["parameters.demand", "decision"]')
    assert send(intake, demand(3, decision={"margin": 0.1})) == "applied"
    assert "allow" in send(intake, {"constraints": {"balance": None}})
    assert "allow" in send(intake, [1] * 6, "streamdmo/dispatch/set/fuel_price")


def test_an_id_is_applied_once_but_a_refused_one_may_be_tried_again(intake):
    intake = intake()
    assert "expected a number" in send(intake, demand(None, id="a"))
    outcomes = [send(intake, demand(value, id=key)) for key, value in (("a", 2), ("b", 3), ("a", 2), ("a", 4))]
    assert outcomes == ["applied", "applied", "duplicate", "duplicate"] and intake.environment.parameters["demand"] == 3


def test_a_retained_event_is_applied_only_if_it_cannot_be_an_old_one(intake, monkeypatch):
    intake = intake()
    assert send(intake, demand(3.0)) == "applied"
    assert "may be older" in send(intake, demand(2.0), retained=True)  # nothing is known of the time before
    intake.link_lost(0)
    assert send(intake, demand(3.0), retained=True) == "duplicate"
    assert send(intake, demand(3.2), retained=True) == "applied"  # it appeared while the daemon was away
    intake.link_lost(0)
    assert send(intake, demand(3.3)) == "applied"  # from the backlog, so either may be the newer
    assert "may be older" in send(intake, demand(2.1), retained=True)
    monkeypatch.setattr(history, "REMEMBERED", 2)
    send(intake, demand(3.4))
    intake.link_lost(0)
    assert "may be older" in send(intake, demand(2.2), retained=True)


def test_limits_outlast_a_change_of_rule_and_objectives_keep_the_files_order(intake):
    intake = intake(more="[decision]\nlimits = { emission = 0.2 }")
    send(intake, {"objectives": {"peak": "max(p)", "cost": None}})
    send(intake, {"objectives": {"cost": "sum(p)"}, "decision": {"rule": "weights", "weights": {"cost": 1}}})
    assert list(intake.environment.definition.objectives) == ["cost", "emission", "peak"]
    assert intake.environment.rule.limits[1] == 0.2


def test_a_setpoint_is_never_rounded_out_of_bounds(write, dispatch_text):
    file = load_problem(
        write(dispatch_text.replace("[constants]", 'topic = "unit/{index}"\ndecimals = 0\n[constants]'))
    )
    payloads = [
        device.payload(np.array([0.3, 0.6, 0.1, 1.2, 0.6, 0.05]), file.definition) for device in file.devices.values()
    ]
    assert payloads == [b"0.3", b"0.6", b"1", b"1", b"1", b"0.05"]


def test_a_deadband_holds_the_value_but_renews_its_age(intake):
    intake = intake('topic = "meter/+/power"\nscale = 0.001\noffset = 1\ndeadband = 0.05\nmax_age = 10')
    outcomes = [send(intake, watts, "meter/a/power", now=k) for k, watts in enumerate((2000, 2030, 2049, 2060, 2061))]
    assert outcomes == ["applied", "ignored", "ignored", "applied", "ignored"]
    assert intake.environment.parameters["demand"] == pytest.approx(3.06) and intake.environment.revision == 2
    assert send(intake, 2061, "meter/a/power", retained=True, now=9) == "duplicate"
    assert send(intake, "unavailable", "meter/a/power", now=9) == "missing"
    assert intake.environment.stale(13.9) == [] and intake.environment.stale(14) == ["demand"]


def test_messages_past_the_rate_are_refused_by_name(intake):
    intake = intake(more="[events]\nmax_rate = 8")
    outcomes = [send(intake, demand(3)) for _ in range(9)] + [send(intake, demand(3), now=0.2)]
    assert outcomes.count("applied") == 9 and "limit of 8 messages a second" in outcomes[8]


@pytest.mark.parametrize("topic", ["#", "streamdmo/dispatch/pareto", "a/#/b", "$share/g/#", "$share/g", "$share//a"])
def test_a_sensor_topic_that_cannot_work_is_refused(intake, topic):
    with pytest.raises(UserError, match=r"parameters\.demand\.topic"):
        intake(f'topic = "{topic}"')


@pytest.mark.parametrize("turn", range(3))
def test_random_events_are_applied_or_refused_and_leave_a_problem_that_evaluates(intake, turn):
    rng, intake, applied = random.Random(seed(turn)), intake(), 0
    names = ["p", "demand", "cost", "extra", "lower", "upper", "maximize", "rule", "limits", "weights", "margin", ""]
    leaves = [
        None,
        True,
        0,
        0.3,
        -1,
        1e308,
        2**63,
        "p[0]",
        "p[1] <= 1",
        "weights",
        "\ud800",
        [],
        [1] * 6,
        [[1], [1, 2]],
    ]

    def value(depth):
        return {rng.choice(names): value(depth - 1)} if depth and rng.random() < 0.6 else rng.choice(leaves)

    for _ in range(2000):
        section = rng.choice(["parameters", "bounds", "objectives", "constraints", "decision", "id"])
        [outcome] = intake.receive("streamdmo/dispatch/set", json.dumps({section: value(2)}).encode(), False, 0)
        if not isinstance(outcome, Refusal):
            applied += 1
            problem = intake.environment.definition.problem(intake.environment.parameters)
            assert problem.evaluate(problem.lower[None], problem.parameters)[0].shape == (1, len(problem.objectives))
    assert applied > 30


def test_events_forgotten_between_connections_count_as_forgotten(intake, monkeypatch):
    monkeypatch.setattr(history, "REMEMBERED", 2)
    intake = intake()
    for values in ((2.0, 2.1), (2.2, 2.3)):  # two connections, each lost before it caught up
        for value in values:
            send(intake, demand(value))
        intake.link_lost(0)
    assert "may be older" in send(intake, demand(2.0), retained=True)


def test_a_retained_reading_is_news_unless_it_was_the_last_heard_even_after_a_backlog(intake):
    intake = intake('topic = "meter"')
    outcomes = [send(intake, value, "meter", retained) for value, retained in ((2, 1), (3, 0), (3, 1), (2, 1), (2, 1))]
    assert outcomes == ["applied", "applied", "duplicate", "applied", "duplicate"]


def test_a_value_is_refused_only_if_it_leaves_no_solution_finite(write):
    text = """
        variables.x = { size = 30, lower = 0, upper = 1 }
        parameters = { room = { topic = "room" }, late = {} }
        objectives = { a = "-log(room - sum(x))", b = "x[0] * late" }
    """
    intake = Intake(load_problem(write(text)), now=0)
    assert "infinite" in send(intake, {"objectives": {"c": "x[0] / 0"}})
    assert send(intake, {"objectives": {"c": "sqrt(late - 100)"}}) == "applied"
    assert [send(intake, -1, "room"), send(intake, {"parameters": {"late": 200}})] == ["applied"] * 2
    assert [send(intake, room, "room") for room in (-2, 0.01)] == ["applied"] * 2
    assert "parameters.room: objectives.a" in send(intake, 0, "room")
    assert "objectives.c" in send(intake, {"parameters": {"late": 0}})
    assert intake.environment.parameters == {"room": 0.01, "late": 200}
