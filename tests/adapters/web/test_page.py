"""The live page, in headless Chromium."""

import json
import re
import signal
import socket
import time

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect
from rig import PATIENCE, Daemon, Mosquitto, listening, until
from streamdmo.adapters.warmup import COMPILE

MARKUP = "<img src=x onerror=alert(1)>"
PHONE = {"width": 390, "height": 740}
expect.set_options(timeout=1000 * PATIENCE)


def test_the_front_moves_shows_its_solutions_and_says_when_it_is_cut_off(serve, visit, tmp_path):
    daemon, client = serve()
    page = visit(daemon, reduced_motion="reduce")
    expect(page.locator("#state")).to_have_text("converged")
    now = page.locator("#chart path.now")
    before = until(lambda: (path := now.get_attribute("d")).count("M") == 100 and path)
    client.send({"id": "up", "parameters": {"demand": 3.4}})
    front = client.wait("pareto", event_id="up", state="converged")
    decision = client.wait("decision", event_id="up", state="converged")
    expect(page.locator("#inputs")).to_contain_text("demand3.4")
    expect(page.locator("#chart path.earlier")).to_have_count(1)
    expect(page.locator("#chosen dd").first).to_have_text(f"{decision['objectives']['cost']:.5g}")
    expect(page.locator("#state")).to_have_text("converged")
    assert now.get_attribute("d") != before and page.locator("#chart path.chosen").get_attribute("d")

    x, y = map(float, now.get_attribute("d").split("M")[1].removesuffix("h0").split())
    page.locator("#chart").hover(position={"x": x, "y": y})
    expect(page.locator("#tip")).to_contain_text(re.compile(rf"cost{front['f'][0][0]:.5g}.*better.*emission.*worse"))
    expect(page.locator("#variables .theirs").nth(3)).to_have_text(f"{front['x'][0][3]:.3g}")
    expect(page.locator("#gap")).to_contain_text("No proof")
    expect(page.locator("#plan")).to_be_hidden()
    expect(page.locator("#compiling")).to_be_hidden()

    expect(page.locator("#progress")).to_contain_text("proven gapno proof")
    client.send({"objectives": {"cost": "p[0]", "emission": "-p[0]"}})
    expect(page.locator("#progress")).to_contain_text(re.compile(r"proven gap0\.\d+%"))

    client.send({"id": "too much", "parameters": {"demand": 9}})
    expect(page.locator("#banner")).to_contain_text("balance fails by 4.1")
    expect(now).to_have_attribute("d", "")
    until(lambda: b"too much" in (tmp_path / "state" / "dispatch.events.jsonl").read_bytes(), "the event to be saved")
    daemon.stop(signal.SIGKILL)
    expect(page.locator("#banner")).to_contain_text("No connection to the daemon")
    until(lambda: not listening(client.mqtt.port))
    daemon.start()
    expect(page.locator("#state")).to_have_text("infeasible")


DAY = """
horizon = { step = 86400, steps = 12 }
variables.use = { size = "horizon", lower = 0, upper = "2 * open", unit = "kW", topic = "plant/kw", decimals = 1 }
variables.mix = { size = 10, lower = 0, upper = 1 }
parameters.price = { size = "horizon", initial = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8], unit = "€" }
parameters.open = { size = "horizon", initial = [1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0] }
parameters.goal.initial = 1
derived.tank = { value = "cumsum(use)", unit = "m³" }
objectives = { cost = "sum(price * use) + sum(mix)", made = { maximize = "sum(use)" } }
constraints = { room = "tank <= 10", enough = { soft = "sum(use) >= goal" } }
"""


def test_a_plan_is_drawn_in_lanes_and_a_solution_can_be_compared_and_chosen(serve, mosquitto, visit, write):
    daemon, client = serve(write(DAY, "day.toml"), mosquitto, also=["plant/kw"])
    client.send({"id": "cheap", "decision": {"rule": "weights", "weights": {"cost": 1}}})
    front = client.wait("pareto", event_id="cheap", state="converged")
    page = visit(daemon, reduced_motion="reduce", permissions=["clipboard-read", "clipboard-write"])
    expect(page.locator("#plan .name .label")).to_have_text(["price", "open", "use", "tank", "mix"])
    expect(page.locator("#plan .group")).to_have_count(2)
    expect(page.locator("#plan .present")).to_have_count(1)
    expect(page.locator("#gap")).to_contain_text("Proven")
    expect(page.locator("#soft")).to_contain_text("holds")
    expect(page.locator("#devices")).to_contain_text("plant/kw")
    use, tank = (page.locator(f'.lane[data-name="{name}"]') for name in ("use", "tank"))
    expect(tank.locator(".range span")).to_have_text(["10", "0"])  # from the constraint
    assert len(set(re.findall(r"V([\d.]+)", use.locator("path.limit").get_attribute("d")))) == 2

    page.locator("#plot").focus()
    for _ in range(len(front["f"]) + 1):
        page.keyboard.press("ArrowRight")
    expect(page.locator("#trade")).to_contain_text(re.compile(r"cost22\+21 worse.*made10\+9 better"))
    over = page.locator("#plan .over").first
    over.hover(position={"x": over.bounding_box()["width"] * 6.5 / 12, "y": 10})
    expect(page.locator('.lane[data-name="price"] .reading')).to_have_text("2 €")
    expect(use.locator(".reading")).to_have_text("0 kW2")
    assert use.locator("path.selected").get_attribute("d") != use.locator("path.chosen").last.get_attribute("d")

    page.locator("#copy").click()
    client.send(json.loads(page.evaluate("() => navigator.clipboard.readText()")) | {"id": "copied"})
    assert client.wait("decision", event_id="copied")["objectives"] == pytest.approx({"cost": 22, "made": 10})
    until(lambda: daemon.metric("streamdmo_setpoint", topic="plant/kw") == 2)
    expect(page.locator("#devices .value")).to_have_text("2")
    page.locator("#clear").click()
    expect(page.locator("#selected")).to_be_hidden()

    client.send({"parameters": {"goal": 13}})
    expect(page.locator("#soft")).to_contain_text("gives way by 3")
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360


def test_it_says_why_the_decision_is_off_the_front_and_offers_no_event_that_is_not_allowed(serve, visit, write):
    text = """
        variables.x = { lower = 0, upper = 1 }
        parameters.p.initial = 0.5
        objectives = { a = "abs(x - p + 0.3)", b = "abs(x - p - 0.3)" }
        decision = { rule = "weights", weights = { a = 1 }, hold = 600 }
        events.allow = ["parameters"]
    """
    daemon, client = serve(write(text, "held.toml"))
    client.wait("decision", state="converged")
    client.send({"parameters": {"p": 0.56}})
    page = visit(daemon)
    expect(page.locator("#why")).to_contain_text(
        re.compile(r"is kept.*of the range, and replaces it once its hold of 600 s")
    )
    page.locator("#plot").press("ArrowRight")
    expect(page.locator("#where")).to_contain_text("does not let events change the decision")
    expect(page.locator("#copy")).to_be_hidden()


def test_three_objectives_get_parallel_axes_with_names_as_text_on_a_phone_in_light_and_dark(serve, visit):
    daemon, client = serve()
    client.send({"objectives": {MARKUP + "x" * 150: {"maximize": "p[0]"}}})
    page = visit(daemon, viewport={"width": 360, "height": 740}, color_scheme="dark")
    expect(page.locator("#chart .title")).to_have_count(3)
    expect(page.locator("#chosen")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0 and "L" in page.locator("#chart path.now").get_attribute("d")
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360

    def brightness():
        colour = page.evaluate("() => getComputedStyle(document.body).backgroundColor")
        return sum(json.loads(colour.replace("rgb(", "[").replace(")", "]")))

    dark = brightness()
    page.emulate_media(color_scheme="light")
    assert dark < 150 and brightness() > 600


def test_stalled_browsers_hold_up_neither_fronts_nor_scrapes_and_nothing_can_be_written(serve, own):
    daemon, client = serve()
    for _ in range(80):
        stalled = own(socket.create_connection(("127.0.0.1", daemon.http)))
        stalled.sendall(b"GET /live.json HTTP/1.1\r\n\r\n" * 200)  # and never reads
    client.send({"id": "still"})
    client.wait("pareto", event_id="still")
    assert daemon.metric("streamdmo_events_total", result="applied") == 1
    writer = own(socket.create_connection(("127.0.0.1", daemon.http)))
    writer.sendall(b"POST /live.json HTTP/1.1\r\n\r\n")
    assert b" 501 " in writer.recv(100)


def test_it_draws_a_learned_forecast_with_its_spread_and_shows_what_was_saved(serve, visit, write):
    times = time.time() // 3600 * 3600 - 3600 * np.arange(240)
    write("time,load\n" + "\n".join(f"{at:.0f},{1 + at // 3600 % 5}" for at in times), "past.csv")
    text = """
horizon = { step = 3600, steps = 12 }
variables.own = { size = "horizon", lower = 0, upper = 2 }
parameters.load = { size = "horizon", meter = { topic = "load", history = "past.csv" } }
objectives.cost = { minimize = "dt * sum(maximum(load - own, 0)) + own[-1] / 99", unit = "EUR" }
"""
    daemon, client = serve(write(text, "site.toml"))
    page = visit(daemon)
    client.publish("load", "3")
    decision = client.wait("decision", hedged=True)
    expect(page.locator('.lane[data-name="load"] .reading')).to_have_text("3")
    expect(page.locator("#inputs .value")).to_have_text("3")
    expect(page.locator("#why")).to_contain_text(f"over {decision['scenarios']} scenarios")
    assert page.locator("#meters path.spread").bounding_box()["height"] > 10
    assert page.locator("#meters path.earlier").get_attribute("d").count("h") == 24
    client.publish("load", "5")
    expect(page.locator("#savings dd").first).to_have_text(re.compile(r"[1-9].* EUR"))
    assert daemon.metric("streamdmo_saved", objective="cost", period="month") > 0
    expect(page.locator("#gain")).to_have_text("Saved")
    expect(page.locator("#caveats")).to_contain_text("cost: it leaves out own[-1] / 99")
    expect(page.locator("#dry")).to_be_hidden()


HOUSE = """
horizon = { step = 900, steps = 96 }
parameters.stored = { initial = 4, topic = "battery/kwh" }
parameters.indoors = { initial = 20, topic = "room/celsius" }
objectives.cost = "sum(duration * where(hour < 6, 0.1, 0.3) * maximum(grid, 0))"
derived.grid = "1 + battery.power + room.power"
parts.room = { kind = "thermal", limit = 3, gain = 0.8, leak = 0.05, outside = 5, now = "indoors", low = 19, high = 23 }
[parts.battery]
kind = "storage"
capacity = 10
limit = 5
efficiency = 0.95
now = "stored"
topic = "home/garage/inverter/battery/power/set"
payload = '{"mode": "manual", "kilowatts": {value}}'
"""


def test_a_dry_run_is_always_in_sight_and_claims_no_savings(own, mosquitto, visit, write, tmp_path):
    daemon = own(Daemon(write(HOUSE, "house.toml"), tmp_path, "--broker", mosquitto.url, "--dry-run"))
    daemon.logs("live page at")
    page = visit(daemon, viewport=PHONE)
    expect(page).to_have_title("Dry run: house · streamdmo")
    expect(page.locator("#saved h2")).to_have_text("Would have saved")
    expect(page.locator("#saved")).to_be_visible()
    page.locator("#progress dd").last.wait_for()
    page.locator("#progress").scroll_into_view_if_needed()
    expect(page.locator("#name")).not_to_be_in_viewport()
    expect(page.locator("#dry")).to_be_in_viewport(ratio=1)


def test_the_first_start_says_why_it_is_slow(serve, mosquitto, visit, tmp_path):
    daemon, _ = serve(broker=mosquitto, env={"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}, afresh=True)
    daemon.logs("compiling the kernels")
    children = psutil.Process(daemon.process.pid).children()
    [compiler] = (each for each in children if COMPILE in each.cmdline())
    compiler.suspend()  # so that it cannot finish first; the daemon kills it on its way out
    expect(visit(daemon).get_by_text("compiling the kernels")).to_be_visible()


BOILER = """
variables.gas = { lower = 0, upper = 8, topic = "boiler/kw", fallback = 3, enabled = "automatic" }
variables.pump = { lower = 0, upper = 1, topic = "pump/kw" }
parameters = { demand.initial = 4, automatic.initial = 1 }
objectives.cost = "2 * gas + pump"
constraints.warm = "gas + pump >= demand"
"""


@pytest.mark.parametrize("algorithm", ["adaptive", "gde3"])
def test_with_one_objective_there_is_no_word_of_a_front_or_a_rule(serve, visit, write, algorithm):
    daemon, _ = serve(write(f'{BOILER}optimizer.algorithm = "{algorithm}"', "boiler.toml"))
    page = visit(daemon)
    expect(page.locator("#state")).to_have_text("converged")
    expect(page.locator("#chosen dd")).to_have_text(re.compile(r"\d"))
    assert not re.search("front|rule", page.locator("main").inner_text())


def test_devices_say_when_they_do_not_follow_the_decision(serve, visit, write):
    daemon, client = serve(write(BOILER, "boiler.toml"))
    page = visit(daemon)
    expect(page.locator("#devices .value")).to_have_text(["3", "1"])
    expect(page.locator("#devices .late")).to_have_count(0)
    client.send({"parameters": {"demand": 99}})  # the fallback equals the last setpoint, so nothing is sent
    expect(page.locator("#devices .late")).to_have_text(["fallback", "left alone"])
    client.send({"parameters": {"demand": 3.5, "automatic": 0}})
    expect(page.locator("#devices .late")).to_have_text(["disabled"])
    expect(page.locator("#devices .value")).to_have_text(["3", "0.5"])


def test_a_device_that_is_not_following_is_named_with_its_setpoint_beside_what_it_does(serve, visit, write):
    text = BOILER.replace('"pump/kw"', '"pump/kw", unit = "kW", actual = "flow", within = 0.2')
    daemon, client = serve(write(text.replace("automatic.initial", "flow = {}, automatic.initial"), "boiler.toml"))
    page = visit(daemon)
    expect(page.locator("#devices .value")).to_have_text(["3", "sent 1 kW, no reading"])
    client.send({"parameters": {"flow": 0.25}})
    expect(page.locator("#devices .value")).to_have_text(["3.75", "sent 1, does 0.25 kW"])
    expect(page.locator("#devices .late")).to_have_text(["not following"])
    expect(page.locator("#banner")).to_contain_text("pump is not following")
    assert client.wait("status", unavailable={"pump": "not following"})["state"] in ("tracking", "converged")
    decision = client.wait("decision", unavailable={"pump": "not following"})
    assert decision["read_back"] == {"pump": {"setpoint": 1, "actual": 0.25}}
    assert daemon.metric("streamdmo_actual", topic="pump/kw") == 0.25


def test_a_decision_on_stale_inputs_is_not_passed_off_as_carried_out(serve, visit, write):
    text = BOILER.replace("demand.initial = 4", "demand = { initial = 4, max_age = 0.1 }")
    page = visit(serve(write(text, "boiler.toml"))[0])
    expect(page.locator("#why")).to_contain_text("not carried out")
    expect(page.locator("#inputs .late")).to_contain_text("stale")


def test_a_setpoint_that_the_broker_refuses_is_shown(own, serve, visit, write, tmp_path):
    acl = write("topic readwrite streamdmo/#\ntopic readwrite pump/kw\n", "acl")
    broker = own(Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}"))
    page = visit(serve(write(f'{BOILER}mqtt.protocol = "5"', "boiler.toml"), broker)[0])
    expect(page.locator("#banner")).to_contain_text("refused a publication to boiler/kw")
    expect(page.locator("#devices .late")).to_have_text(["refused"])


CLIPPED = """() => [...document.querySelectorAll("h1, .label, .value, .reading")]
    .filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.textContent)"""
OVERLAPS = """() => [...document.querySelectorAll("#plan .axis span:not([hidden])")]
    .map((each) => each.getBoundingClientRect()).sort((a, b) => a.left - b.left)
    .filter((box, k, boxes) => k && box.left < boxes[k - 1].right).length"""
NOW_IS_OFF_BY = """() => {
    const [label, line] = [".first", ".present"].map((each) => document.querySelector(each).getBoundingClientRect());
    return Math.abs(label.left + label.width / 2 - line.left);
}"""


def test_a_parts_lanes_stand_together_and_nothing_is_clipped_as_the_window_narrows(serve, visit, write):
    page = visit(serve(write(HOUSE, "house.toml"))[0])
    battery = ["battery.power", "battery.discharge", "battery.level"]
    expect(page.locator("#plan .label")).to_have_text([*battery, "room.power", "room.temperature", "grid"])
    expect(page.locator("#devices")).to_contain_text("manual")
    for width in (1360, 970, 390):
        page.set_viewport_size({"width": width, "height": 740})
        until(lambda: not page.evaluate(OVERLAPS), "the times to stand apart")
        assert page.evaluate(CLIPPED) == []
        assert page.evaluate("() => document.documentElement.scrollWidth") <= width


def test_now_is_written_under_the_present_and_not_at_the_start_of_its_slot(serve, visit, write):
    def later(route):
        view = route.fetch().json()
        horizon = view["front"] and view["front"]["horizon"]
        route.fulfill(json=view | {"now": horizon["start"] + 0.9 * horizon["step"]} if horizon else view)

    page = visit(serve(write(DAY, "day.toml"))[0])
    page.route("**/live.json", later)
    expect(page.locator("#plan .present")).to_have_attribute("style", re.compile(r"left: 7\.5"))
    assert page.evaluate(NOW_IS_OFF_BY) < 2
    page.unroute_all(behavior="ignoreErrors")


TANK = """horizon = { step = 1, steps = 6 }
constants.outlet = { about = 0.1, unit = "1/s" }
parameters.gauge.topic = "tank/level"
variables.pump = { size = "horizon", lower = 1, upper = 1, topic = "tank/pump" }
states.level = { rate = "pump - outlet * sqrt(level)", per = "second", measured = "gauge", lower = 0, unit = "m" }
objectives.height = "sum(level)"
"""


def test_a_fit_and_its_predictions_are_shown_and_outlast_a_kill(serve, visit, write):
    daemon, client = serve(write(TANK, "tank.toml"))
    page, level, last = visit(daemon), 9.0, time.time()

    def is_learned():
        """The real outlet is 0.25."""
        nonlocal level, last
        level, last = level + (1 - 0.25 * level**0.5) * ((now := time.time()) - last), now
        client.publish("tank/level", str(level))
        time.sleep(0.3)
        return (daemon.metric("streamdmo_fitted", name="outlet") or 0) > 0.15

    until(is_learned, "the outlet to be learned")
    expect(page.locator("#fitted")).to_have_text(re.compile(r"outlet0\.\d+ 1/sfitted from 0\.1"))
    expect(page.locator("#states")).to_contain_text("level")
    assert daemon.metric("streamdmo_state_reading", name="level") > 9
    fitted = client.wait("pareto", lambda front: front["parameters"]["outlet"] > 0.15)
    until(lambda: '"value":0.1}' not in next(daemon.state.glob("*.events.jsonl")).read_text(), "the fit to be saved")
    daemon.stop(signal.SIGKILL)
    daemon.start()
    again = client.wait("decision", lambda decision: decision["run"] != fitted["run"] and decision["choice"])
    assert again["fitted"]["outlet"] > 0.15


FLEET = """horizon = { step = 86400, steps = 4 }
parameters.ready = { size = 15, initial = 1 }
variables.valves = { size = ["horizon", 8], lower = "arange(8)", upper = 9 }
objectives.cost = "sum(bays.power) + sum(valves)"
[parts.bays]
kind = "delivery"
count = 15
limit = "1 + arange(15)"
needed = "90 * (1 + arange(15)) * (arange(15) == 4)"
by = 72
enabled = "ready"
topic = "bay/{index}"
fallback = 0
"""


def test_a_fleet_shows_its_total_its_spread_and_one_unit_and_a_vector_its_names(serve, visit, write):
    daemon, client = serve(write(FLEET, "depot.toml"))
    page = visit(daemon)
    client.send({"parameters": {"ready[11]": 0}})
    expect(page.locator(".fleet .heading .note")).to_have_text("15 units, 1 out, 1 short")
    expect(page.locator(".chips button")).to_have_text(["11: disabled", "4: short of needed"])
    expect(page.locator('.lane[data-name="bays.power, total"] .reading')).to_have_text("5")
    spread = page.locator('.lane[data-name="bays.power"]')
    expect(spread.locator(".reading")).to_have_text("0 to 5")

    page.get_by_text("4: short of needed").click()
    expect(spread.locator(".found")).to_have_text("5")
    expect(page.locator("#unit")).to_contain_text("bay/4")
    page.locator(".fleet input").fill("11")
    expect(page.locator("#found")).to_have_text("bays[11]")
    expect(page.locator("#unit .late")).to_have_text("disabled")
    page.locator(".fleet input").fill("15")
    expect(page.locator("#found")).to_be_hidden()

    valves = page.locator('.lane[data-name="valves"]')
    expect(valves.locator(".key")).to_have_text([f"[{k}] {k}" for k in range(8)])
    look = "paths => paths.map(each => getComputedStyle(each).stroke + getComputedStyle(each).strokeDasharray)"
    assert len(set(valves.locator("path.series").evaluate_all(look))) == 8
