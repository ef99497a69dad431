"""What a user waits for: a decision, a first run with nothing compiled, and a backtest. Name some to run only those."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from daemon import drain, running
from plants import home, home_feed
from rig import STREAMDMO
from solar_home import HOME
from structure import one_plan

LIBRARY = """
import numpy as np, streamdmo
problem = streamdmo.Problem(lambda x, _: np.column_stack([x[:, 0], 1 / x[:, 0] + x[:, 1] ** 2]), [1, -1], [9, 1], 2)
streamdmo.Optimizer(problem, seed=1).run()
"""
REPLAY = STREAMDMO, "replay", "home.toml", "feed.csv", "--feedback", "stored=level", "-o", "decisions.csv"


def decision():
    with running("home", home(96, False)) as (_, client, heard):
        heard.get(timeout=120)
        client.on_message = lambda topic, payload: topic == "decision" and heard.put((time.perf_counter(), payload))
        times = []
        for hour in range(30, 51):
            given, sent = home_feed(hour, 96), time.perf_counter()
            client.send({"id": hour, "parameters": given})
            time.sleep(1)
            first = next(at for at, raw in drain(heard) if json.loads(raw)["event_id"] == hour)
            times.append((1000 * (first - sent), one_plan(given, 96, False)))
    ours, script = np.median(times[1:], axis=0)
    print(f"a decision after {ours:.1f} ms, {ours / script:.2f} times one plan by milp")


def write_home(folder, days):
    """In quarter hours, with a made-up load less sunshine."""
    rng, hours = np.random.default_rng(1), np.arange(96 * days) / 4
    sun = 3 * np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * rng.uniform(0.1, 1, days).repeat(96)
    rows = zip(1_700_006_400 + 3600 * hours, rng.gamma(4, 0.2, len(hours)) - sun, strict=True)
    Path(folder, "feed.csv").write_text("time,net\n" + "".join(f"{at:.0f},{net:.3f}\n" for at, net in rows))
    text = HOME.replace("step = 1800, steps = 48", "step = 900, steps = 96").replace(', history = "past.csv"', "")
    Path(folder, "home.toml").write_text(text)


def cost(command, folder, **env):
    """Seconds of processor time."""
    process = subprocess.Popen(command, cwd=folder, env=os.environ | env, stderr=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    assert not status, command
    return used.ru_utime + used.ru_stime


def watched(command, folder):
    """Seconds on the clock; and five times a second, the megabytes of the process and of its children."""
    began, process, sizes = time.perf_counter(), psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL), []
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            sizes.append((process.memory_info().rss, sum(each.memory_info().rss for each in process.children())))
        time.sleep(0.2)
    assert not process.returncode, command
    return time.perf_counter() - began, *np.transpose(sizes) / 1e6


def first_use():
    with tempfile.TemporaryDirectory() as folder:
        write_home(folder, 1)
        for name, command in (("the library", (sys.executable, "-c", LIBRARY)), ("replay", REPLAY)):
            later = min(cost(command, folder) for _ in range(3))
            first = cost(command, folder, NUMBA_CACHE_DIR=str(Path(folder, name)))
            print(f"{name}: {first:.1f} s with nothing compiled, {first / later:.1f} times a later run")


def backtest():
    with tempfile.TemporaryDirectory() as folder:
        for days in (30, 365):
            write_home(folder, days)
            seconds, own, others = watched(REPLAY, folder)
            early, late = own[len(own) // 10], own[-len(own) // 10]
            print(f"{days} days: {1000 * seconds / 96 / days:.1f} ms a slot; {early:.0f} MB after a tenth of the time,")
            print(
                f"  {late:.0f} after nine, {own.max():.0f} at most; with foresight {others.max():.0f} more", flush=True
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (decision, first_use, backtest)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
