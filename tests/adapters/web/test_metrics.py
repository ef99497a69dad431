"""The series that tell an operator that the loop is not closed."""

from rig import until
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.publishing.board import Board
from streamdmo.adapters.web.metrics import BoardCollector

BOILER = """
variables.gas = { lower = 0, upper = 8, topic = "boiler/kw", fallback = 3, enabled = "automatic" }
objectives.cost = "gas"
constraints.warm = "gas >= demand"
[parameters]
demand = { initial = 3, max_age = 9999 }
automatic.initial = 1
"""


def test_a_device_counts_as_on_its_fallback_for_want_of_a_plan_and_not_when_it_is_disabled(serve, write):
    daemon, client = serve(write(BOILER, "boiler.toml"))
    client.wait("decision", state="converged")
    assert daemon.metric("streamdmo_device_fallback", topic="boiler/kw") == 0
    client.send({"parameters": {"demand": 99}})  # the fallback equals the last setpoint, so nothing is sent
    client.wait("status", state="infeasible")
    assert daemon.metric("streamdmo_device_fallback", topic="boiler/kw") == 1
    client.send({"id": "by hand", "parameters": {"automatic": 0}})
    client.wait("pareto", event_id="by hand", state="relaxed")
    assert daemon.metric("streamdmo_device_unavailable", device="gas", reason="disabled") == 1
    assert daemon.metric("streamdmo_device_unavailable", device="gas", reason="stale") == 0
    assert daemon.metric("streamdmo_device_fallback", topic="boiler/kw") == 0


def test_an_input_is_stale_past_its_age_also_if_it_was_never_heard_and_its_fallback_stands_in(serve, write):
    inputs = """
        old = { initial = 1, max_age = 0.1 }
        silent = { topic = "silent", max_age = 0.1, fallback = 1 }
    """
    daemon, _ = serve(write(BOILER + inputs, "boiler.toml"))
    until(lambda: all(daemon.metric("streamdmo_input_stale", parameter=name) for name in ("old", "silent")))
    assert daemon.metric("streamdmo_input_stale", parameter="demand") == 0


def test_a_solvers_fault_is_exported(rig, write, monkeypatch):
    def solver_failed():
        report = rig(BOILER).settle()
        board = Board(report.environment)
        board.post(report)
        families = BoardCollector(load_problem(write(BOILER)), board).collect()
        return next(each.samples[0].value for each in families if each.name == "streamdmo_solver_failed")

    assert solver_failed() == 0
    monkeypatch.setattr("highspy.Highs.run", lambda _: 1 / 0)
    assert solver_failed() == 1
