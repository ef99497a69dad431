"""A month of Pierre Haessig's solar home control bench, from the meter alone. It takes the path of the bench's data."""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from rig import STREAMDMO

HOME = """
horizon = { step = 1800, steps = 48 }
variables.power = { size = "horizon", lower = -20, upper = 20 }
parameters.net = { size = "horizon", meter = { topic = "meter", history = "past.csv" } }
parameters.stored = { initial = 4, min = 0, max = 8 }
derived.level = "stored + dt * cumsum(power)"
objectives.cost = "dt * sum(where(hour < 6, 0.1, 0.2) * maximum(net + power, 0))"
constraints.battery = "0 <= level <= 8"
constraints.fuse.soft = "net + power <= 3"
"""
FIRST_DAY, DAYS, HISTORY, PANELS = "2011-11-29", 30, 56, 4 / 1.04


def main(path):
    rows = list(csv.reader(Path(path).read_text().splitlines()))[1:]
    lines = [f"{time},{float(load) - PANELS * float(sun):.5f}" for time, load, sun in rows]
    first = next(number for number, line in enumerate(lines) if line.startswith(FIRST_DAY))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "home.toml").write_text(HOME)
        Path(folder, "past.csv").write_text("\n".join(["time,net", *lines[first - 48 * HISTORY : first]]))
        Path(folder, "feed.csv").write_text("\n".join(["time,net", *lines[first : first + 48 * DAYS]]))
        replay = [STREAMDMO, "replay", "home.toml", "feed.csv", "--feedback", "stored=level", "-o", "decisions.csv"]
        print(f"Totals over {DAYS} days:", flush=True)
        subprocess.run(replay, cwd=folder, check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
