"""Problems of real size through Mosquitto, beside what a script around scipy's `milp` does."""

import json
import time

import numpy as np
import psutil
from daemon import drain, running
from exact import hypervolume_ratio
from plants import home, home_feed, home_program
from scipy.optimize import LinearConstraint, milp

HOURS = range(30, 36)


def sweep(given, steps, points):
    """The cheapest plan under each of a series of carbon caps."""
    goals, offset, program = home_program(given, steps)

    def best(weights, cap=np.inf):
        rows = [*program["constraints"], LinearConstraint(goals[1], -np.inf, cap + 1e-7)]
        return goals @ milp(np.array(weights) @ goals, **program | {"constraints": rows}).x

    caps = np.linspace(best([1e-4, 1])[1], best([1, 1e-4])[1], points)
    return np.array([best([1, 1e-6], cap) for cap in caps]) + offset


def one_plan(given, steps, switched):
    goals, _, program = home_program(given, steps, switched)
    started = time.perf_counter()
    milp(goals.sum(axis=0), **program, options={"mip_rel_gap": 1e-3})
    return 1000 * (time.perf_counter() - started)


def hear(client, fronts, event, window):
    """Fronts are parsed later, so that the subscriber takes no time from the daemon."""
    sent = time.perf_counter()
    client.send(event)
    time.sleep(window)
    return [(1000 * (at - sent), raw) for at, raw in drain(fronts) if f'"event_id":{event["id"]},'.encode() in raw]


def measure(name, steps, switched, good, window):
    with running("home", home(steps, switched)) as (daemon, client, fronts):
        fronts.get(timeout=120)
        heard = [hear(client, fronts, {"id": h, "parameters": home_feed(h, steps)}, window) for h in HOURS][1:]
        client.send({"parameters": home_feed(HOURS[0], steps)})
        delays = []
        for k in range(100, 120):  # events that change nothing, while the solver is at work
            delays += [delay for delay, _ in hear(client, fronts, {"id": k}, window / 25)[:1]] or [np.inf]
        resident = psutil.Process(daemon.process.pid).memory_info().rss / 1e6
    results = []
    for hour, arrivals in zip(HOURS[1:], heard, strict=True):
        given, started = home_feed(hour, steps), time.perf_counter()
        exact = sweep(given, steps, 100)
        swept, answers = time.perf_counter() - started, [(delay, json.loads(raw)) for delay, raw in arrivals]
        shares = [(delay, hypervolume_ratio(np.array(front["f"]), exact)) for delay, front in answers if front["f"]]
        reached = next((delay for delay, share in shares if share >= good), np.inf)
        gap = answers[-1][1]["gap"] or np.inf
        results.append((shares[0][0], reached, shares[-1][1], gap, 1000 * swept, one_plan(given, steps, switched)))
    first, reached, final, gap, swept, single = np.median(results, axis=0)
    print(
        f"{name}: first front {first:.0f} ms, {good:.0%} after {reached:.0f} ms, share {final:.4f} and gap {gap:.3f} "
        f"after {window} s; the sweep takes {swept:.0f} ms, {swept / reached:.1f}x as long, and one plan {single:.0f} ms; "
        f"an event waits {np.median(delays):.0f} ms, at most {max(delays):.0f} ms; {resident:.0f} MB",
        flush=True,
    )
    return reached


if __name__ == "__main__":
    small = measure("home, 480 variables", 96, False, 0.99, 2)
    large = measure("home, 4,800 variables", 960, False, 0.99, 8)
    print(f"ten times the steps take {large / small:.1f} times as long")
    measure("home with switches, against the front without them", 96, True, 0.95, 8)
