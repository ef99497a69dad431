"""Kills, broker restarts and a long run, under a stream of events. `make soak` runs the long versions."""

import json
import random
import signal
import threading
import time
from contextlib import contextmanager

import numpy as np
import psutil
from oracles import assert_true_dispatch_front
from rig import SOAK, until
from seeds import seed

KILLS, BROKER_RESTARTS, SECONDS = (50, 20, 1200) if SOAK else (4, 2, 4)
# How long before a kill an event may be lost. The promised 200 ms presume a machine that is not busy with other tests.
LOSS_SECONDS, HEARING_SECONDS = (0.2, 0.02) if SOAK else (1, 0.5)  # and how late the test may hear an acknowledgement
BALLAST = 10_000  # numbers
SLOTS = 1500  # each event sets a parameter of its own, so that a later one cannot hide its loss


@contextmanager
def streaming(send, rate, most):
    """Calls send(0), send(1), ... from a thread, and gives the list of those done."""
    stop, sent, started = threading.Event(), [], time.monotonic()

    def stream():
        while len(sent) < most and not stop.wait(max(0, started + len(sent) / rate - time.monotonic())):
            sent.append(send(len(sent)))

    (thread := threading.Thread(target=stream)).start()
    try:
        yield sent
    finally:
        stop.set()
        thread.join()


def test_nothing_is_lost_over_kills_and_broker_restarts(serve, durable_mosquitto, write, dispatch_text):
    broker, rng = durable_mosquitto, random.Random(seed(1))
    text = dispatch_text + "".join(f"\n[parameters.slot{k}]\ninitial = 0" for k in range(SLOTS))
    daemon, client = serve(write(text), broker)
    client.wait("pareto", lambda front: front["x"])  # so that there is a run to resume, however early the kills come
    until(lambda: daemon.metric("streamdmo_state_saved"), "the first save")
    faults = ["kill"] * KILLS + ["broker"] * BROKER_RESTARTS
    rng.shuffle(faults)
    with_broker, deaths = {}, []  # when the broker acknowledged each event; the daemon cannot have had it much sooner

    def send(k):
        return client.send({"id": k, "parameters": {f"slot{k}": 1, "demand": 2.5 + np.sin(k) / 2}}).mid

    client.mqtt.on_publish = lambda _client, _data, mid, *_: with_broker.setdefault(mid, time.monotonic())
    with streaming(send, rate=8, most=SLOTS) as sent:
        for fault in faults:
            if rng.random() < 0.7:  # the rest strike while it is starting or catching up
                until(lambda: daemon.metric("streamdmo_connected") and daemon.metric("streamdmo_front_size"))
            time.sleep(rng.uniform(0, 1.5))
            if fault == "kill":
                deaths.append(time.monotonic())
                daemon.stop(signal.SIGKILL)
                time.sleep(rng.uniform(0, 0.5))
                daemon.start()
            else:
                broker.stop()
                time.sleep(rng.uniform(0, 0.5))
                broker.start()
    client.send({"id": "end"})
    final = client.wait("pareto", event_id="end")["parameters"]

    lost = [k for k in range(len(sent)) if not final[f"slot{k}"]]
    for k in lost:
        assert any(-HEARING_SECONDS < death - with_broker[sent[k]] < LOSS_SECONDS for death in deaths), k
    fronts = [front for front in client.all("pareto") if front["x"]]
    for front in fronts:
        assert_true_dispatch_front(front)
    assert [line for line in daemon.log.splitlines() if "damaged" in line or "Traceback" in line] == []
    assert len(sent) < SLOTS
    assert daemon.log.count("resuming from the state") >= len({front["run"] for front in fronts}) - 1 > 0
    print(
        f"\n{KILLS} kills, {BROKER_RESTARTS} broker restarts, {len(fronts)} true fronts, {len(sent)} events;", end=" "
    )
    print(f"{len(lost)} lost, each within {1000 * LOSS_SECONDS:.0f} ms before a kill")


def test_a_long_run_does_not_grow(serve, mosquitto, write, dispatch_text):
    """Each event carries ballast, so that even a short run shows if what came with it is kept."""
    daemon, client = serve(write(f"{dispatch_text}\n[parameters.ballast]\nsize = {BALLAST}\ninitial = 0"), mosquitto)
    client.keep, process, samples = False, psutil.Process(daemon.process.pid), []
    rng = np.random.default_rng(seed(1))

    def send(k):
        prices, ballast = rng.uniform(0.8, 1.2, 6).tolist(), {"ballast": [k % 9] * BALLAST}
        client.send({"id": f"e{k}", "parameters": {"demand": rng.uniform(1.6, 3.6), "fuel_price": prices} | ballast})

    with streaming(send, rate=100, most=100 * SECONDS) as sent:
        for part in range(1, 21):
            due = part * 5 * SECONDS
            until(
                lambda due=due: daemon.metric("streamdmo_events_total", result="applied") >= due, seconds=SECONDS + 60
            )
            samples.append((process.memory_info().rss / 1e6, process.num_threads(), process.num_fds()))
            assert daemon.get("/metrics")[0] == 200
    until(lambda: json.loads(client.latest["pareto"])["event_id"] == f"e{len(sent) - 1}")
    assert daemon.metric("streamdmo_events_total", result="applied") == len(sent)
    early, late = np.median(samples[5:10], axis=0), np.median(samples[15:], axis=0)
    assert late[1] <= early[1] + (not SOAK) and late[2] <= early[2] + 1  # a save in progress holds one file
    assert late[0] - early[0] < (0.01 * early[0] if SOAK else 0.25 * 8e-6 * BALLAST * len(sent) / 2)
    print(f"\n{len(sent)} events in {SECONDS} s; MB, threads and files: {early} after warm-up, {late} at the end")
