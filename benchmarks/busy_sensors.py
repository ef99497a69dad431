"""The home demo with a meter and a gauge that each report every second, with and without fronts that wait."""

import time

import numpy as np
import psutil
from daemon import running
from rig import EXAMPLES, until

SECONDS = 60


def hourly_load(front_interval):
    text = (EXAMPLES / "home.toml").read_text() + f"[mqtt]\nfront_interval = {front_interval}\n"
    with running("home", text) as (daemon, client, _):
        until(lambda: daemon.metric("streamdmo_connected"))
        sizes, turn = [], np.arange(96) / 96 * 2 * np.pi
        client.on_message = lambda _, payload: sizes.append(len(payload))
        given = {"buy": 0.25 + 0.1 * np.sin(2 * turn), "intensity": 0.2 + 0.05 * np.cos(turn), "outdoors": 8 + 0 * turn}
        client.send({"parameters": {name: each.tolist() for name, each in given.items()} | {"leave": 14, "load": 0.5}})
        time.sleep(10)
        process, heard = psutil.Process(daemon.process.pid), len(sizes)
        before = np.array([sum(process.cpu_times()[:4]), process.io_counters().write_bytes])
        for second in range(SECONDS):
            client.publish("house/watts", 500 + second + 1500 * (second // 10 % 2)), time.sleep(0.5)
            client.publish("battery/energy", 5 - second / 3000), time.sleep(0.5)
        core, written = (np.array([sum(process.cpu_times()[:4]), process.io_counters().write_bytes]) - before) / SECONDS
        assert daemon.get("/readyz")[0] == 200, daemon.log
        return core, written * 3600 / 1e6, sum(sizes[heard:]) / SECONDS * 3600 / 1e6


if __name__ == "__main__":
    for interval in (30, 0):
        core, written, published = hourly_load(interval)
        print(
            f"front_interval {interval}: {core:.0%} of a core; MB an hour: {written:.0f} written, {published:.0f} sent"
        )
