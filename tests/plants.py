"""Problems of real size, for tests and benchmarks: each a problem file's text and a feed of parameters."""

import numpy as np
from streamdmo.adapters.examples.feeds import battery_feed

HOME = """
[variables]
charge = {{ size = {steps}, lower = 0, upper = 5, topic = "battery", decimals = 2 }}
discharge = {{ size = {steps}, lower = 0, upper = 5 }}
car = {{ size = {steps}, lower = 0, upper = 7.4 }}
heat = {{ size = {steps}, lower = 0, upper = 3 }}
room = {{ size = {steps}, lower = 19, upper = 23 }}
{switches}
[constants]
dt = {dt}
[parameters]
buy.size = {steps}
sell.size = {steps}
intensity.size = {steps}
load.size = {steps}
outdoors.size = {steps}
plugged.size = {steps}
stored.initial = 5
indoors.initial = 21
trip.initial = 18
[objectives]
cost = "dt * sum(buy * maximum({grid}, 0) + sell * minimum({grid}, 0) + 0.02 * discharge)"
carbon = "dt * sum(intensity * maximum({grid}, 0))"
[constraints]
battery = "0 <= stored + dt * cumsum(0.95 * charge - discharge / 0.95) <= 13.5"
ends_as_it_began = "sum(0.95 * charge - discharge / 0.95) >= 0"
fuse = "-5 <= {grid} <= 11"
at_home = "car <= 7.4 * plugged"
ready = "dt * sum(car) >= trip"
first_step = "room[0] == indoors + dt * (0.05 * (outdoors[0] - indoors) + 0.8 * heat[0])"
later_steps = "diff(room) == dt * (0.05 * (outdoors[1:] - room[:-1]) + 0.8 * heat[1:])"
{rules}
"""

HOME_OF_PARTS = """
horizon = { step = 900, steps = 96 }
[parameters]
buy.size = 96
sell.size = 96
intensity.size = 96
load.size = 96
outdoors.size = 96
plugged.size = 96
stored.initial = 5
indoors.initial = 21
trip.initial = 18
[parts]
battery = { kind = "storage", capacity = 13.5, limit = 5, efficiency = 0.95, now = "stored", final = "stored" }
car = { kind = "delivery", limit = "7.4 * plugged", needed = "trip", by = 24 }
[parts.room]
kind = "thermal"
limit = 3
gain = 0.8
leak = 0.05
outside = "outdoors"
now = "indoors"
low = 19
high = 23
[derived]
grid = "load + battery.power + car.power + room.power"
[objectives]
cost = "dt * sum(buy * maximum(grid, 0) + sell * minimum(grid, 0) + 0.02 * battery.discharge)"
carbon = "dt * sum(intensity * maximum(grid, 0))"
[constraints]
fuse = "-5 <= grid <= 11"
"""


def home(steps=96, switched=False):
    """A day of a battery, a car and a heat pump. With switches, the last two are off or above a least power."""
    flags = "".join(
        f"{name}_on = {{ size = {steps}, lower = 0, upper = 1, integer = true }}\n" for name in ("car", "heat")
    )
    rules = 'charger = "4.1 * car_on <= car <= 7.4 * car_on"\npump = "heat_on <= heat <= 3 * heat_on"'
    grid = "load + charge - discharge + car + heat"
    return HOME.format(steps=steps, dt=24 / steps, grid=grid, switches=flags * switched, rules=rules * switched)


def home_feed(hour, steps=96):
    """Made-up prices, carbon, household and weather from that hour on."""
    real, ahead = battery_feed()[hour].parameters, np.arange(steps) * 24 / steps
    price, intensity = (np.array(real[name])[ahead.astype(int)] for name in ("price", "intensity"))
    clock = (hour + ahead) % 24
    given = {
        "buy": price + 0.08,
        "sell": price,
        "intensity": intensity,
        "load": 0.9 + 0.5 * np.sin(clock) - 3 * np.maximum(np.sin((clock - 6) * np.pi / 12), 0),
        "outdoors": 6 - 4 * np.cos((clock - 3) * np.pi / 12),
        "plugged": 1.0 * ((clock >= 18) | (clock < 7)),
        "stored": 6 + 4 * np.sin(hour / 2),
        "indoors": 21 + np.sin(hour / 3),
        "trip": 18,
    }
    return {name: np.round(value, 5).tolist() for name, value in given.items()}


def home_program(given, steps=96, switched=False):
    """The same home, written apart from the product: the objectives' matrix, and the arguments of scipy's `milp`."""
    from scipy.optimize import Bounds, LinearConstraint
    from scipy.sparse import eye_array

    k, dt, count = {name: np.array(value) for name, value in given.items()}, 24 / steps, 7 + 2 * switched
    columns = [eye_array(steps, count * steps, k=part * steps, format="csr") for part in range(count)]
    charge, discharge, car, heat, room, level, bought, *on = columns
    first, before, flow = np.eye(1, steps)[0], eye_array(steps, k=-1), charge - discharge + car + heat
    start, outside = k["stored"] * first, 0.05 * dt * k["outdoors"] + (1 - 0.05 * dt) * k["indoors"] * first
    rows = [
        (level - before @ level - dt * (0.95 * charge - discharge / 0.95), start, start),
        (level[[-1]], k["stored"], np.inf),
        (flow, -5 - k["load"], 11 - k["load"]),
        (bought - flow, k["load"], np.inf),
        (dt * np.ones((1, steps)) @ car, k["trip"], np.inf),
        (room - (1 - 0.05 * dt) * before @ room - 0.8 * dt * heat, outside, outside),
    ]
    for flag, power, least, most in zip(on, (car, heat), (4.1, 1), (7.4, 3), strict=False):
        rows += [(power - least * flag, 0, np.inf), (power - most * flag, -np.inf, 0)]
    lower, upper = np.repeat(
        [[0, 0, 0, 0, 19, 0, 0, 0, 0][:count], [5, 5, 7.4, 3, 23, 13.5, 11, 1, 1][:count]], steps, 1
    )
    upper[2 * steps : 3 * steps] *= k["plugged"]
    cost = k["sell"] @ flow + (k["buy"] - k["sell"]) @ bought + 0.02 * np.ones(steps) @ discharge
    program = {
        "constraints": [LinearConstraint(*row) for row in rows],
        "bounds": Bounds(lower, upper),
        "integrality": np.arange(count * steps) >= 7 * steps,
    }
    return dt * np.array([cost, k["intensity"] @ bought]), dt * np.array([k["sell"] @ k["load"], 0]), program
