"""The daemon as a subscriber sees it, through Mosquitto: start, rest, answers, redefinitions and a flood."""

import json
import queue
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
from exact import exact_battery, exact_dispatch, hypervolume_ratio
from streamdmo.adapters.examples.feeds import FEEDS

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from rig import EXAMPLES, Client, Daemon, Mosquitto

EVENTS, GOOD = 20, 0.99
FLOOD_RATE, FLOOD_SECONDS = 2000, 10


@contextmanager
def running(name, text=None):
    """The daemon, a client, and a queue of fronts with their times of arrival. `text` stands in for an example."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        client, fronts = stack.enter_context(Client(broker.port, name, keep=False)), queue.SimpleQueue()
        client.on_message = lambda topic, payload: topic == "pareto" and fronts.put((time.perf_counter(), payload))
        file = (folder if text else EXAMPLES) / f"{name}.toml"
        if text:
            file.write_text(text)
        yield stack.enter_context(Daemon(file, folder, "--broker", broker.url, afresh=True)), client, fronts


def drain(fronts):
    return [fronts.get() for _ in range(fronts.qsize())]


def answers(client, fronts, event, window):
    """The fronts that answer an event within a window, with their delays in ms."""
    sent = time.perf_counter()
    client.send(event)
    time.sleep(window)
    heard = [(1000 * (arrived - sent), json.loads(payload)) for arrived, payload in drain(fronts)]
    return [(delay, front) for delay, front in heard if front["event_id"] == event["id"]]


def start_and_rest():
    with running("dispatch") as (daemon, _, fronts):
        process = psutil.Process(daemon.process.pid)
        started = time.perf_counter()
        delay = fronts.get(timeout=120)[0] - started
        time.sleep(2)
        process.cpu_percent()
        time.sleep(10)
        resident = process.memory_info().rss / 1e6
        print(f"start to first front {delay:.1f} s; at rest {process.cpu_percent():.1f}% of a core, {resident:.0f} MB")


def demo_feed(name, exact, stride, window):
    readings = FEEDS[name]()[::stride][: EVENTS + 1]
    with running(name) as (_, client, fronts):
        fronts.get(timeout=120)
        heard = [answers(client, fronts, {"id": k, "parameters": r.parameters}, window) for k, r in enumerate(readings)]
    results = []
    for reading, arrivals in zip(readings[1:], heard[1:], strict=True):
        started = time.perf_counter()
        best = exact(reading.parameters)
        sweep = 1000 * (time.perf_counter() - started)
        ratios = [(delay, hypervolume_ratio(np.array(front["f"]), best)) for delay, front in arrivals]
        good = next((delay for delay, ratio in ratios if ratio >= GOOD), np.inf)
        results.append((ratios[0][0], good, ratios[-1][1], sweep))
    first, good, final, sweep = np.median(results, axis=0)
    print(
        f"{name}: first front {first:.1f} ms, 99% of the exact hypervolume {good:.1f} ms, final ratio {final:.4f}; "
        f"scipy sweeps 100 points in {sweep:.0f} ms, {sweep / good:.1f}x as long"
    )


def redefinitions():
    with running("dispatch") as (_, client, fronts):
        fronts.get(timeout=120)
        delays = []
        for k in range(EVENTS):
            event = {
                "id": k,
                "parameters": {"demand": 2.5 + k / 50},
                "bounds": {"p": {"lower": 0.05 + k / 1000}},
                "objectives": {"peak": None if k % 2 else "max(p)"},
                "constraints": {"pair": f"p[0] ** 2 + p[1] ** 2 <= {0.3 + k / 100}"},
                "decision": {"rule": "weights", "weights": {"cost": 1 + k, "emission": 5}},
            }
            delays.append(answers(client, fronts, event, 0.3)[0][0])
    print(f"redefinition to first front: median {np.median(delays):.1f} ms, worst {max(delays):.1f} ms")


def flood(qos):
    with running("dispatch") as (daemon, client, fronts):
        process, total = psutil.Process(daemon.process.pid), FLOOD_RATE * FLOOD_SECONDS
        fronts.get(timeout=120)
        started, resident = time.perf_counter(), []
        for k in range(total):
            if k % 25 == 0:
                time.sleep(max(0, started + k / FLOOD_RATE - time.perf_counter()))
            if k % FLOOD_RATE == FLOOD_RATE - 1:
                resident.append(process.memory_info().rss)
            sent = time.perf_counter()
            client.send(f'{{"id": {k}, "parameters": {{"demand": {2.5 + np.sin(k / 999) / 2}}}}}', qos=qos)
        time.sleep(3)
        heard, applied = drain(fronts), daemon.metric("streamdmo_events_total", result="applied")
    last = next((at for at, payload in heard if f'"event_id":{total - 1},'.encode() in payload), np.inf)
    times = [at for at, _ in heard if started < at < sent]
    print(
        f"flood at QoS {qos}, {total / (sent - started):,.0f} events/s: {applied:,.0f} of {total:,} applied, "
        f"{len(times) / FLOOD_SECONDS:.0f} fronts/s, longest gap {1000 * np.diff(times).max():.0f} ms, "
        f"last answered in {1000 * (last - sent):.0f} ms, memory {resident[-1] / resident[2]:.3f} of that after 3 s"
    )


if __name__ == "__main__":
    start_and_rest()
    demo_feed("dispatch", exact_dispatch, stride=4, window=0.4)
    demo_feed("battery", exact_battery, stride=1, window=1.0)
    redefinitions()
    flood(qos=0)
    flood(qos=1)
