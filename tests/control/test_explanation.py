"""Which inputs changed, and which limits bind."""

from streamdmo.adapters.files.problem_file import load_problem

from streamdmo.control.explanation import why_of

START = 1_800_000_000
SITE = """
horizon = { step = 3600, steps = 3 }
variables.x = { size = "horizon", lower = 0, upper = 5 }
variables.on = { lower = 0, upper = 1, integer = true }
variables.twin = { lower = -9, upper = 9 }
parameters = { cap = { size = "horizon", initial = [9, 2, 9] }, off.initial = 0, tanks = { size = 2, initial = 1 } }
objectives.gain.maximize = "sum(x) + on"
[constraints]
fuse = "x <= cap"
slack = "sum(x) <= 99 * min(tanks)"
idle = "off * x <= 0"
same = "twin == x[0]"
"""


def test_only_limits_that_hold_the_plan_back_are_named_with_the_slot_from_which_they_do(write):
    controller = load_problem(write(SITE)).controller()
    first = controller.run(START)
    assert why_of(first, None) == ([], {}, ["x.upper"], {"fuse": START + 3600})
    controller.update({"cap": [3, 2, 9], "tanks": [1, 1.1]}, START + 1)
    second = controller.run(START + 1)
    changes = {"cap": (9, 3), "tanks[1]": (1, 1.1)}
    assert why_of(second, first.environment) == (["cap", "tanks"], changes, ["fuse"], {"x.upper": START + 7200})
    controller.update({"cap": [3, 2, 8]}, START + 3600)
    assert why_of(controller.run(START + 3600), second.environment)[:2] == (["horizon", "cap"], {})
