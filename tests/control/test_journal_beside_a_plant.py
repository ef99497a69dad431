"""The journal beside a works that keeps its own books, behind a broker that is sometimes away.

Nothing here is worked out by the product: the devices round, keep their last command and have watchdogs of their own.
"""

import json
from collections import defaultdict

import numpy as np
import pytest
from seeds import seed
from site_rig import unix
from streamdmo.adapters.files.problem_file import load_problem

from streamdmo import Controller

TICK, STEP, SLOTS = 60, 600, 20
START = unix("2026-03-31T22:00Z")  # a month ends on the way
WORKS = """
horizon = {{ step = 600, steps = 6 }}
variables.pump = {{ size = "horizon", lower = 0, upper = 4, {pump} }}
parts.store = {{ kind = "storage", capacity = 2, limit = 3, efficiency = 0.9, now = "level", {store} }}
derived.grid = "load + pump + store.power"
objectives.bill = "sum(duration * (price * maximum(grid, 0) + 0.05 * store.discharge)) + 0.1 * maximum(max(grid), peak)"
constraints = {{ enough.soft = "sum(duration * pump) >= need", fuse = "grid <= fuse" }}
[parameters]
load = {{ size = "horizon", initial = 2, meter = {{ topic = "load"{covers} }} }}
price = {{ size = "horizon", initial = 0.2 }}
level.initial = 1
need.initial = 1
fuse.initial = 99
pumped = {{ total = "pump" }}
drained = {{ total = "store.discharge", since = "month" }}
peak = {{ highest = "grid", since = "month" }}
"""


class Device:
    def __init__(self, rng, fallback):
        self.fallback, self.watchdog = rng.choice([None, fallback]), rng.choice([np.inf, 3 * TICK])
        self.keys = "" if self.fallback is None else f", fallback = {self.fallback}"
        self.keys += f", repeat = {TICK}, watchdog = {self.watchdog}" if self.watchdog < np.inf else ""
        self._value, self._heard = self.safe, -np.inf

    @property
    def safe(self):
        return self.fallback or 0.0

    def hear(self, payload, now):
        self._value, self._heard = float(payload), now

    def value(self, now):
        return self._value if now - self._heard < self.watchdog else self.safe


class Works:
    """Its books have a row for each tick: the slot, the pump, the store, the load and the price."""

    def __init__(self, rng, write):
        self.rng, self.is_late, self.rows, self.metered = rng, rng.random() < 0.6, [], set()
        self.devices = {"pump": Device(rng, 1.0), "store": Device(rng, -0.5)}
        keys = {name: f'topic = "{name}", decimals = 1{each.keys}' for name, each in self.devices.items()}
        self.plant = load_problem(write(WORKS.format(**keys, covers=", covers = 600" * self.is_late))).plant
        self.controller, self.loads = Controller(self.plant, 1, awaits_delivery=True), rng.uniform(1, 9, SLOTS + 1)
        self.prices, self.load, self.readings = [], 0.0, {}

    def tick(self, now, is_connected, was_down=False):
        slot, is_edge = int(now - START) // STEP, (now - START) % STEP == 0
        news = {"level": self.rng.uniform(0, 2), "need": self.rng.uniform(0, 3)} if self.rng.random() < 0.3 else {}
        news |= {"fuse": self.rng.choice([-99, 99, 99, 99])} if self.rng.random() < 0.2 else {}
        if is_edge or (not self.is_late and self.rng.random() < 0.3):
            self.load = self.loads[slot] if self.is_late else self.rng.uniform(1, 9)
        if is_edge:
            self.prices = self.rng.uniform(0.05, 0.4, 6)
        if self.controller:
            self.readings |= news | {"price": self.prices}
            load = {"load": self.loads[slot - 1]} if is_edge and slot and not was_down else {}
            load = load if self.is_late else {"load": self.load}
            self.metered |= {slot - self.is_late} if load else set()
            self.controller.update(self.readings | load, now)
            for topic, setpoint in self.controller.run(now, trace=False).setpoints.items() if is_connected else ():
                self.devices[topic].hear(setpoint.payload, now)
                self.controller.delivered(topic, setpoint, now)
            self.controller.run(now, trace=False)
        self.rows.append((slot, *(each.value(now) for each in self.devices.values()), self.load, self.prices[0]))

    def kill(self, now):
        self.memory, self.controller = json.dumps(self.controller.journal.export(now), allow_nan=False), None

    def start(self):
        self.controller = Controller(self.plant, 1, memory=json.loads(self.memory), awaits_delivery=True)

    def books(self, first):
        """From a slot on: what was drained, the peak, and the bills as they were and with no store and a safe pump."""
        slot, pump, store, load, price = np.array([row for row in self.rows if row[0] >= first]).T
        is_metered, bills, peaks = np.isin(slot, [*self.metered]), [], []
        for pumping, storing in ((pump, store), (self.devices["pump"].safe, 0)):
            grid, means = load + pumping + storing, defaultdict(float)
            for number, power in zip(slot[is_metered], grid[is_metered], strict=True):
                means[number] += power * TICK / STEP
            paid = price * np.maximum(grid, 0) + 0.05 * np.maximum(-storing, 0)
            peaks.append(max(0, *means.values()))
            bills.append(paid[is_metered].sum() * TICK / 3600 + 0.1 * peaks[-1])
        return np.maximum(-store, 0).sum() * TICK / 3600, peaks[0], bills


@pytest.mark.parametrize("turn", range(8))
def test_totals_peaks_and_the_bill_are_the_plants_own(write, turn):
    rng = np.random.default_rng(seed(turn))
    works, is_connected, ticks = Works(rng, write), True, STEP // TICK
    down = rng.integers(2, SLOTS - 6)  # with a late meter, there is then no controller for nearly three slots
    for tick in range(SLOTS * ticks):
        now, is_connected = START + TICK * tick, is_connected != (rng.random() < (0.04 if is_connected else 0.1))
        if tick == (down + 3) * ticks and works.is_late:
            works.start()
        works.tick(now, is_connected, was_down=tick == (down + 3) * ticks)
        if tick == down * ticks + 4 and works.is_late:
            works.kill(now)
        elif works.controller and rng.random() < 0.05:
            works.kill(now), works.start()
            works.controller.update(works.readings, now)
    works.tick(now := START + STEP * SLOTS, is_connected), works.rows.pop()
    works.controller.update({"need": 9}, now)
    report = works.controller.run(now, trace=False)
    seen, (drained, peak, bills) = report.environment.parameters, works.books(first=12)
    assert seen["pumped"] == pytest.approx(sum(row[1] for row in works.rows) * TICK / 3600, abs=1e-6)
    assert [seen["drained"], seen["peak"]] == pytest.approx([drained, peak], abs=1e-6)
    assert report.memory["savings"]["bills"]["month"]["amounts"]["bill"] == pytest.approx(bills, abs=1e-6)
    assert report.saved["bill"]["month"] == pytest.approx(bills[1] - bills[0], abs=1e-6)
