"""The live page, in headless Chromium."""

import json
import re
import signal
import socket

import pytest
from playwright.sync_api import expect, sync_playwright
from rig import PATIENCE, listening, program, until

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture
def visit(own):
    """Opens a daemon's page. Afterwards, it must have had no error and asked no other address for anything."""
    path, trouble = program("chromium"), []
    browser = own(own(sync_playwright()).chromium.launch(executable_path=path, args=QUIET))

    def open_page(daemon, **options):
        page, address = browser.new_page(**options), f"http://127.0.0.1:{daemon.http}/"
        page.on("pageerror", trouble.append)
        page.on("dialog", trouble.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and trouble.append(line.text))
        page.on("request", lambda request: request.url.startswith((address, "data:")) or trouble.append(request.url))
        page.goto(address)
        return page

    yield open_page
    assert not trouble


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
    expect(page.locator("#tip")).to_contain_text(f"p[3]{front['x'][0][3]:.4g}")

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
