"""Problems of real size through Mosquitto, beside what a script around scipy's `milp` does."""

import json
import time

import numpy as np
import psutil
from daemon import GOOD, drain, running
from exact import hypervolume_ratio
from plants import home, home_feed, home_program
from scipy.optimize import LinearConstraint, milp

HOURS = range(30, 36)
UNTHROTTLED = "mqtt.front_bandwidth = 1e9\n"  # or a large front waits its turn, and that would be timed


def sweep(given, steps, points):
    """The cheapest plan under each of a series of carbon caps."""
    goals, offset, program = home_program(given, steps)

    def best(weights, cap=np.inf):
        rows = [*program["constraints"], LinearConstraint(goals[1], -np.inf, cap + 1e-7)]
        return goals @ milp(np.array(weights) @ goals, **program | {"constraints": rows}).x

    caps = np.linspace(best([1e-4, 1])[1], best([1, 1e-4])[1], points)
    return np.array([best([1, 1e-6], cap) for cap in caps]) + offset


def one_plan(given, steps, switched):
    """Milliseconds for one weighting, to within 0.1% of its bound."""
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


def measure(name, steps, switched, window):
    with running("home", UNTHROTTLED + home(steps, switched)) as (daemon, client, fronts):
        fronts.get(timeout=120)
        heard = [hear(client, fronts, {"id": h, "parameters": home_feed(h, steps)}, window) for h in HOURS][1:]
        client.send({"parameters": home_feed(HOURS[0], steps)})
        time.sleep(0.01)
        # Events that change nothing, while the solver is at work.
        delays = [min(hear(client, fronts, {"id": k}, window / 20), default=[np.inf])[0] for k in range(100, 120)]
        resident = psutil.Process(daemon.process.pid).memory_info().rss / 1e6
    results = []
    for hour, arrivals in zip(HOURS[1:], heard, strict=True):
        given, started = home_feed(hour, steps), time.perf_counter()
        answers = [(delay, front) for delay, raw in arrivals if (front := json.loads(raw))["f"]]
        best = np.array(answers[-1][1]["f"]) if switched else sweep(given, steps, 100)  # there a sweep takes minutes
        swept = np.nan if switched else 1000 * (time.perf_counter() - started)
        shares = [(delay, hypervolume_ratio(np.array(front["f"]), best)) for delay, front in answers]
        reached, gap = next((delay for delay, share in shares if share >= GOOD), np.inf), answers[-1][1]["gap"]
        results.append((shares[0][0], reached, shares[-1][1], gap or np.inf, swept, one_plan(given, steps, switched)))
    first, reached, final, gap, swept, single = np.median(results, axis=0)
    compared = "" if switched else f"the sweep takes {swept:.0f} ms, {swept / reached:.1f}x as long; "
    print(
        f"{name}: first front {first:.0f} ms, 99% after {reached:.0f} ms; after {window} s, share {final:.4f} and gap "
        f"{gap:.3f}; {compared}one plan takes {single:.0f} ms; "
        f"an event waits {np.median(delays):.0f} ms, at most {max(delays):.0f} ms; {resident:.0f} MB",
        flush=True,
    )
    return reached


if __name__ == "__main__":
    small = measure("home, 480 variables", 96, switched=False, window=2)
    large = measure("home, 4,800 variables", 960, switched=False, window=8)
    print(f"ten times the steps take {large / small:.1f} times as long")
    measure("home with switches, against its own last front", 96, switched=True, window=8)
