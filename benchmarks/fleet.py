"""Made-up homes with a battery each on one feeder: time and memory in the library, and through Mosquitto.

Usage: fleet.py [COUNT ...]. The script beside it builds the same linear program and solves it once, with scipy's
HiGHS. Past SCRIPTED homes it is left out, for the time that it takes.
"""

import json
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from scipy import sparse
from scipy.optimize import linprog
from streamdmo.adapters.files.problem_file import load_problem

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from rig import Client, Daemon, Mosquitto, until

SLOTS, SCRIPTED, PATIENCE = 24, 1000, 1200
CAPACITY, LIMIT, KEPT, FEED_IN, FEEDER = 10, 4, 0.95, 0.04, 1.3  # the feeder's kW for each home
STREET = f"""
name = "street"
horizon = {{ step = 3600, steps = {SLOTS} }}
parameters.price.size = "horizon"
parameters.net.size = ["horizon", COUNT]
parameters.stored = {{ size = COUNT, topic = "home/{{index}}/kwh" }}
derived.grid = "net + homes.power"
derived.feeder = "sum(grid, axis=1)"
objectives.bill = "sum(duration[:, None] * maximum(price[:, None] * grid, {FEED_IN} * grid))"
constraints.cable = "feeder <= {FEEDER} * COUNT"
[parts.homes]
kind = "storage"
count = COUNT
capacity = {CAPACITY}
limit = {LIMIT}
efficiency = {KEPT}
now = "stored"
topic = "home/{{index}}/set"
decimals = 2
fallback = 0
"""


def readings(count, hour):
    rng, hours = np.random.default_rng(0), hour + np.arange(SLOTS)
    load = rng.gamma(4, 0.2, (48, count)) * (1 + 0.6 * np.cos((np.arange(48)[:, None] - 19) * np.pi / 12))
    sun = np.maximum(np.cos((hours[:, None] - 12) * np.pi / 12), 0) * rng.uniform(0, 3, count)
    price = 0.25 + 0.12 * np.cos((hours - 18) * np.pi / 12)
    return {"price": price, "net": (load[hours] - sun).round(2), "stored": rng.uniform(1, 8, count).round(2)}


def script(price, net, stored):
    """The columns are charge, discharge, level, import and export, each by slot and home."""
    count, one = len(stored), sparse.identity(net.size)
    rise = one - sparse.eye(net.size, k=-count)
    total = sparse.kron(sparse.identity(SLOTS), np.ones((1, count)))
    equal = sparse.bmat([[-KEPT * one, one / KEPT, rise, None, None], [-one, one, None, one, -one]])
    right = np.concatenate([stored, np.zeros(net.size - count), net.ravel()])
    cable = sparse.hstack([0 * total] * 3 + [total, -total])
    cost = np.concatenate([np.zeros(3 * net.size), price.repeat(count), np.full(net.size, -FEED_IN)])
    upper = np.repeat([LIMIT, LIMIT, CAPACITY, np.inf, np.inf], net.size)
    bounds = np.column_stack([np.zeros(len(upper)), upper])
    return linprog(cost, cable, np.full(SLOTS, FEEDER * count), equal, right, bounds).fun


def timed(work, *arguments):
    began = time.perf_counter()
    return work(*arguments), time.perf_counter() - began


def library(path, count):
    def decide(inputs, now):
        controller.update(inputs, now)
        return controller.run(now, trace=False).decision.f[0]

    controller, loading = timed(lambda: load_problem(path).controller(1))
    steps = [(readings(count, 0), 0), (readings(count, 1), 3600), ({"stored[17]": 0.5}, 3600)]
    bills, seconds = zip(*(timed(decide, *step) for step in steps), strict=True)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return bills[0], np.add(seconds, [loading, 0, 0]), megabytes


def through_mosquitto(folder, count):
    given, path = readings(count, 0), folder / "served.toml"
    text = STREET.replace("COUNT", str(count))
    initial = "".join(f"parameters.{name}.initial = {given[name].tolist()}\n" for name in ("price", "net"))
    path.write_text(text.replace("derived.grid", initial + "derived.grid"))
    settings = "allow_anonymous true\nmax_queued_messages 0"
    with Mosquitto(folder, settings) as broker, Client(broker.port, "street", ["home/+/set"]) as client:

        def sent():
            return sum(topic.startswith("home/") for topic, _ in client.heard)

        def answer(message):
            def is_answered():
                return json.loads(client.latest.get("decision", "{}")).get("choice") not in (None, choice)

            choice, before = json.loads(client.latest.get("decision", "{}")).get("choice"), sent()
            seconds = timed(lambda: (message(), until(is_answered, seconds=PATIENCE)))[1]
            until(lambda: json.loads(client.latest["status"])["state"] == "converged", seconds=PATIENCE)
            time.sleep(1)
            return seconds, sent() - before

        with Daemon(path, folder, "--broker", broker.url, afresh=True) as daemon:
            client.ready()
            first, _ = answer(lambda: [client.publish(f"home/{k}/kwh", v) for k, v in enumerate(given["stored"])])
            one, resent = answer(lambda: client.publish("home/17/kwh", 0.0))
            process = psutil.Process(daemon.process.pid)
            memory = sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
            sizes = {topic: len(client.latest[topic]) for topic in ("decision", "pareto")}
            sizes |= {route: len(daemon.get(route)[1]) for route in ("/metrics", "/live.json")}
        sizes["state"] = sum(each.stat().st_size for each in daemon.state.glob("street*") if each.is_file())
    print(f"  daemon: {first:.2f} s from all readings, {one:.2f} s from one, which resends {resent}; {memory >> 20} MB")
    print("  kB: " + ", ".join(f"{name} {size / 1000:.0f}" for name, size in sizes.items()), flush=True)


def main(counts):
    for count in counts:
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, max_tasks_per_child=1) as apart:
            (path := Path(folder, "street.toml")).write_text(STREET.replace("COUNT", str(count)))
            bill, seconds, megabytes = apart.submit(library, path, count).result()
            print(f"{count} homes: first plan, next slot and one reading in {seconds.round(2)} s; {megabytes} MB")
            if count <= SCRIPTED:
                least, base = timed(script, *readings(count, 0).values())
                print(
                    f"  script: {base:.2f} s, so {(seconds / base).round(3)} of it, for {bill / least:.5f} of its bill"
                )
            through_mosquitto(Path(folder), count)


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [100, 1000, 5000])
