"""The live page never misleads: not after a restart, nor without a broker, a decision or a reading."""

import json
import re
import signal
import time

import numpy as np
import pytest
from playwright.sync_api import expect
from rig import EXAMPLES, PATIENCE, Daemon, free_port, until
from streamdmo.adapters.files.problem_file import load_problem

PHONE = {"viewport": {"width": 390, "height": 740}, "has_touch": True, "is_mobile": True}
expect.set_options(timeout=1000 * PATIENCE)

LINE = """
variables.x = { lower = 0, upper = 1, topic = "x", fallback = 0.5 }
parameters.shift.initial = 0
objectives = { cost = "shift + x", clean = { maximize = "x" } }
"""
HELD = """
import pathlib, time
def f(x, p):
    while pathlib.Path(__file__).with_name("hold").exists() and len(x) > 1:
        time.sleep(0.05)
    return x * [1, -1]
"""
RULES = [
    '{ rule = "knee" }',
    '{ rule = "epsilon", objective = "cost", limits = { clean = 0.6 } }',
    '{ rule = "prices", prices = { clean = 1 }, limits = { clean = 0.6 }, hold = 600 }',
]


@pytest.mark.parametrize(
    ("rule", "solver"), [*((each, "") for each in RULES), (RULES[1], 'optimizer.algorithm = "gde3"')]
)
def test_the_event_that_it_offers_keeps_its_meaning(serve, visit, write, rule, solver):
    daemon, client = serve(write(f"{LINE}decision = {rule}\n{solver}", "line.toml"))
    client.wait("pareto", state="converged")
    page = visit(daemon)
    expect(page.locator("#summary")).to_contain_text("100 solutions")
    page.locator("#plot").press("ArrowRight")
    expect(page.locator("#event")).to_contain_text('"cost":0')
    assert ("lift the rule's limits" in page.locator("#where").inner_text()) == ("limits" in rule)
    client.send(json.loads(page.locator("#event").inner_text()))
    for shift in (0, -5, 5):
        client.send({"id": shift, "parameters": {"shift": shift}})
        assert client.wait("decision", event_id=shift, state="converged")["variables"]["x"] < 0.05


def test_after_a_restart_the_last_runs_plan_is_marked_as_old(serve, mosquitto, visit, write, tmp_path):
    write(HELD, "m.py")
    daemon, _ = serve(write('model.python = "m.py:f"\nvariables.x = { lower = 0, upper = 1 }', "slow.toml"), mosquitto)
    page = visit(daemon)
    expect(page.locator("#chosen dd").first).to_have_text(re.compile(r"\d"))
    write("", "hold")
    daemon.stop(signal.SIGKILL), daemon.start()
    expect(page.locator("#banner")).to_contain_text("before the daemon started again")
    for card in ("#front", "#decision"):
        expect(page.locator(card)).to_have_css("filter", "grayscale(1)")
    (tmp_path / "hold").unlink()
    expect(page.locator("#decision")).to_have_css("filter", "none")


def test_without_a_broker_or_a_decision_nothing_is_green_and_nothing_counts_as_sent(own, visit, write, tmp_path):
    daemon = own(
        Daemon(write(LINE + "decision.limits.cost = -1", "line.toml"), tmp_path, "--broker", f"127.0.0.1:{free_port()}")
    )
    daemon.logs("live page at")
    page = visit(daemon)
    expect(page.locator("#state")).to_have_text("no broker")
    expect(page.locator("#devices")).to_have_text("xnothing yetnot sent")


def test_a_front_without_a_decision_is_not_called_converged(serve, visit, write):
    page = visit(serve(write(LINE + "decision.limits.cost = -1", "line.toml"))[0])
    expect(page.locator("#state")).to_have_text("no decision")
    expect(page.locator("#devices")).to_have_text("x0.5fallback")


def test_waiting_names_the_topic_and_the_refused_reading_and_an_initial_is_no_reading(serve, mosquitto, visit, write):
    daemon, client = serve(write(LINE + 'parameters.level = { topic = "tank/level", max = 9 }', "line.toml"), mosquitto)
    page = visit(daemon)
    expect(page.locator("#banner")).to_contain_text("level is expected on tank/level")
    client.publish("tank/level", "12")
    expect(page.locator("#banner")).to_contain_text("level's reading on tank/level was refused: 12 is above max = 9")
    client.publish("tank/level", "2")
    for _ in range(2):
        expect(page.locator("#inputs")).to_have_text(re.compile(r"^shift0initial, never readlevel2(now|[\d.]+ s)$"))
        daemon.stop()
        expect(page.locator("#state")).to_have_text("disconnected")
        daemon.start()
        expect(page.locator("#state")).to_have_text("converged")


def test_the_homes_front_is_whole_within_a_few_steps_of_a_change_that_no_old_plan_survives(serve, visit):
    turn, start = np.arange(96) / 96 * 2 * np.pi, time.time() // 900 * 900
    given = {"buy": 0.25 + 0.1 * np.sin(2 * turn), "intensity": 0.2 + 0.1 * np.cos(turn), "outdoors": 8 + 0 * turn}
    given = {name: each.tolist() for name, each in given.items()} | {"load": 0.5, "leave": 20, "washed": 12}
    controller = load_problem(EXAMPLES / "home.toml").controller(1)
    for stored in (9, 2):
        controller.update(given | {"stored": stored}, start)
        assert len(controller.run(start, steps=2).front) > 50
    daemon, client = serve(EXAMPLES / "home.toml")
    client.send({"parameters": given})
    expect(visit(daemon).locator("#summary")).to_contain_text("100 solutions")


def test_rounding_noise_reaches_neither_the_page_nor_a_device(serve, visit, write):
    text = """
    horizon = { step = 86400, steps = 3 }
    variables.x = { size = "horizon", lower = -2, upper = 2, topic = "x" }
    derived.rest = { value = "x + 0.6 - 2.72e-7", topic = "rest" }
    derived.tiny = "1e-9 * x"
    parts.pump = { kind = "switch", rating = 1 }
    constraints.least = "x >= -0.599999999999989"
    objectives.cost = "sum(rest + pump.power)"
    """
    page = visit(serve(write(text, "noisy.toml"))[0])
    expect(page.locator("#devices .value")).to_have_text(["-0.6", "0"])
    expect(page.locator("#chosen dd")).to_have_text("0")
    expect(page.locator('[data-name="rest"] .range span')).to_have_text(["0", "0"])
    expect(page.locator('[data-name="tiny"] .reading')).to_have_text("-6e-10")
    expect(page.locator("#inputs")).to_contain_text("pump.off_fora long time")


def test_a_full_connection_gives_one_solution_and_few_words(serve, visit, write):
    text = """
    variables.x = { size = 12, lower = 0, upper = 1, topic = "x/{index}" }
    parameters.wanted = { size = 12, initial = 0.7 }
    constraints = { fuse = "sum(x) <= 6.1", needed = { soft = "x >= wanted" } }
    objectives = { cost = "sum(x * [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]) / 7", peak = "sum(x)" }
    """
    daemon, client = serve(write(text, "full.toml"))
    page = visit(daemon)
    client.wait("status", state="relaxed")
    client.send({"id": "more", "parameters": {"wanted": [0.9] * 12}})
    expect(page.locator("#cause")).to_contain_text("as several values of wanted changed.")
    assert re.fullmatch(
        r"needed\[\d+\] gives way by 0.9, and 5 others of it by no more",
        client.wait("status", lambda status: "by 0.9" in (status["reason"] or ""))["reason"],
    )
    until(lambda: daemon.metric("streamdmo_converged") == 1)
    expect(page.locator("#summary")).to_contain_text("1 solution")


CUT_OFF = """() => {
    const within = (each, frame) => each.left >= frame.left - 1 && each.right <= frame.right + 1;
    const spills = (each) => each.tagName === "SPAN" && each.scrollWidth > each.clientWidth + 1;
    const cut = ([labels, frame]) => [...document.querySelectorAll(labels)].filter((each) =>
        spills(each) || !within(each.getBoundingClientRect(), each.closest(frame).getBoundingClientRect()));
    const kinds = [[".axis span:not([hidden])", "#lanes"], [".range span", ".range"], ["#chart text", "svg"]];
    return kinds.flatMap(cut).map((each) => each.textContent);
}"""


@pytest.mark.parametrize("width", [1360, 390])
def test_a_weeks_axis_has_its_days_and_no_label_is_cut_off(serve, visit, write, width):
    text = """
    horizon = { step = 3600, steps = 168 }
    variables.x = { size = "horizon", lower = -1234567, upper = 7654321 }
    derived.small = "-0.000123456 + x / 1e13"
    objectives = { cost = "sum(x)", lack = "-sum(x)" }
    """
    page = visit(serve(write(text, "week.toml"))[0], viewport={"width": width, "height": 800}, reduced_motion="reduce")
    expect(page.locator("#state")).to_have_text("converged")
    days = page.locator("#plan .axis span:not([hidden]):not(.first)").all_inner_texts()
    assert len(days) >= (5 if width > 1000 else 2) and all(
        re.fullmatch(r"[A-Z]\w\w \d+ [A-Z]\w\w", each) for each in days
    )
    expect(page.locator("#moment")).to_contain_text(re.compile(r"values at \w{3} \d+ \w{3}, \d\d:00"))
    until(lambda: not page.evaluate(CUT_OFF), lambda: f"whole labels, but {page.evaluate(CUT_OFF)}", 10)


def test_on_a_phone_scrolling_pins_nothing_a_tap_does_and_the_banner_stays_in_sight(serve, visit, write):
    page = visit(
        serve(write(LINE + 'constraints.wish.soft = "shift >= 1"', "line.toml"))[0], **PHONE, reduced_motion="reduce"
    )
    expect(page.locator("#summary")).to_contain_text("100 solutions")
    until(lambda: page.locator("#chart path.now").count())
    box = page.locator("#chart path.now").bounding_box()
    x, y, touch = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, page.context.new_cdp_session(page)
    for kind, moved in (("touchStart", 0), ("touchMove", 40), ("touchMove", 120), ("touchEnd", None)):
        points = [] if moved is None else [{"x": x, "y": y - moved}]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    until(lambda: page.evaluate("() => scrollY") > 0, "the page to scroll")
    page.locator("#progress").scroll_into_view_if_needed()
    expect(page.locator("#banner")).to_be_in_viewport(ratio=1)
    page.wait_for_timeout(500)
    expect(page.locator("#selected")).to_be_hidden()
    page.evaluate("() => scrollTo(0, 0)")
    page.touchscreen.tap(x, y)
    expect(page.locator("#clear")).to_be_visible()
