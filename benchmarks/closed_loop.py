"""Control with a wrong model, beside the best of many PI loops, on made-up plants that scipy simulates.

Each plant differs from the problem file that controls it: in its constants, in states that the file lacks, and in a
disturbance. A cost is the sum of squared errors and moves that the file's own objective stands for.
"""

import sys
import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from streamdmo.adapters.files.problem_file import load_problem

SEEDS = 3


class Plant(NamedTuple):
    text: str  # with {drift}, and each guess as {0}, {1} and so on
    guesses: tuple[float, ...]
    rates: Callable  # in an hour: of the slot, the states and the input
    start: tuple[float, ...]  # the first is measured
    step: int
    targets: list[float]
    noise: float
    bounds: tuple[float, float, float]  # of the input: its least, its most and its first
    move_price: float
    gains: np.ndarray  # to try in the PI loop
    dead_slots: int = 0


TANKS = Plant(
    """
    horizon = {{ step = 10, steps = 30 }}
    constants = {{ outlet = {0}, pump = {1} }}
    parameters = {{ reading = {{}}, target = {{}} }}
    variables.u = {{ size = "horizon", lower = 0, upper = 10, topic = "u", fallback = 4 }}
    states.upper = {{ rate = "pump * u - 2 * sqrt(upper)", per = "minute", initial = 4, lower = 0 }}
    states.lower.rate = "2 * sqrt(upper) - outlet * sqrt(lower)"
    states.lower.per = "minute"
    states.lower.measured = "reading"
    states.lower.noise = 0.02
    states.lower.lower = 0
    states.lower.drift = {drift}
    objectives.cost = "sum((lower - target)**2 + 0.1 * move(u)**2)"
    """,
    (2.8, 0.75),
    lambda k, x, u: 60 * np.array([2 * x[1] ** 0.5 - 2 * x[0] ** 0.5 - 0.8 * (k > 200), u - 2 * x[1] ** 0.5]),
    (4.0, 4.0),
    10,
    ([5.0] * 60 + [3.0] * 60) * 3,
    0.02,
    (0, 10, 4),
    0.1,
    np.geomspace(0.3, 10, 7),
)
HEATER = Plant(
    """
    horizon = {{ step = 30, steps = 40 }}
    constants = {{ gain = {0}, lag = {1} }}
    parameters = {{ reading = {{}}, target = {{}} }}
    variables.u = {{ size = "horizon", lower = 0, upper = 1, topic = "u", fallback = 0.4 }}
    states.outlet.rate = "(20 + gain * delay(u, 5) - outlet) / lag"
    states.outlet.per = "minute"
    states.outlet.measured = "reading"
    states.outlet.noise = 0.1
    states.outlet.drift = {drift}
    objectives.cost = "sum((outlet - target)**2 + 500 * move(u)**2)"
    """,
    (70, 2),
    lambda k, x, u: 60 * np.array([(20 - 4 * (k > 200) + 50 * x[1] - x[0]) / 4, (u - x[1]) / 0.4]),
    (40.0, 0.4),
    30,
    ([50.0] * 60 + [38.0] * 60) * 3,
    0.1,
    (0, 1, 0.4),
    500,
    np.geomspace(0.005, 0.06, 7),
    dead_slots=5,
)


def reactor_rates(k, x, u):
    """Heat sets the reaction off, so it runs away from 350 K unless it is cooled in time."""
    reaction = 7.2e10 * np.exp(-8750 / x[0]) * x[1]
    return 60 * np.array([350 + 3 * (k > 120) - x[0] + 209 * reaction + 2.09 * (u - x[0]), 1 - x[1] - reaction])


REACTOR = Plant(
    """
    horizon = {{ step = 3, steps = 25 }}
    constants = {{ cooling = {0} }}
    parameters = {{ reading = {{}}, target = {{}} }}
    variables.u = {{ size = "horizon", lower = 250, upper = 350, topic = "u", fallback = 300 }}
    derived.reaction = "7.2e10 * exp(-8750 / heat) * left"
    states.heat.rate = "350 - heat + 209 * reaction + cooling * (u - heat)"
    states.heat.per = "minute"
    states.heat.measured = "reading"
    states.heat.noise = 0.05
    states.heat.drift = {drift}
    states.left = {{ rate = "1 - left - reaction", per = "minute", initial = 0.55, lower = 0 }}
    objectives.cost = "sum((heat - target)**2 + 0.02 * move(u)**2)"
    """,
    (2.5,),
    reactor_rates,
    (350.0, 0.5),
    3,
    ([352.0] * 50 + [346.0] * 50) * 2,
    0.05,
    (250, 350, 300),
    0.02,
    np.geomspace(2, 12, 7),
)
PLANTS = {"two tanks in series": TANKS, "a heater with dead time": HEATER, "an unstable reactor": REACTOR}


def cost_of(plant, control, seed):
    """Gives the cost, and the mean error over the last ten slots."""
    rng, x, last, cost, errors = np.random.default_rng(seed), np.array(plant.start), plant.bounds[2], 0.0, []
    pipe = [last] * plant.dead_slots
    for k, target in enumerate(plant.targets):
        pipe.append(u := control(k, x[0] + plant.noise * rng.normal(), target))
        arguments = k, pipe.pop(0)
        moved = solve_ivp(
            lambda _, x, k, u: plant.rates(k, np.maximum(x, 0), u),
            (0, plant.step / 3600),
            x,
            "LSODA",
            args=arguments,
            rtol=1e-7,
        )
        x = moved.y[:, -1]
        errors.append(x[0] - target)
        cost, last = cost + errors[-1] ** 2 + plant.move_price * (u - last) ** 2, u
    return cost, abs(np.mean(errors[-10:]))


def pi_loop(plant, gain, reset_slots):
    (least, most, first), integral = plant.bounds, [0.0]

    def control(_, reading, target):
        wanted = first + gain * (target - reading) + integral[0]
        integral[0] += gain * (target - reading) / reset_slots * (least < wanted < most)
        return min(max(wanted, least), most)

    return control


def planned(plant, drift, fits):
    guesses = [f"{{ about = {each} }}" if fits else each for each in plant.guesses]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "plant.toml")).write_text(plant.text.format(*guesses, drift=str(drift).lower()))
        controller = load_problem(path).controller(1)

    def control(k, reading, target):
        controller.update({"reading": reading, "target": target}, k * plant.step)
        return controller.run(k * plant.step, trace=False).setpoints["u"].value

    control.controller = controller
    return control


def main():
    for name, plant in PLANTS.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        tuning = min(product(plant.gains, (5, 10, 20, 40)), key=lambda each: cost_of(plant, pi_loop(plant, *each), 0))
        ways = {
            "the best of 28 PI loops": lambda: pi_loop(plant, *tuning),  # noqa: B023
            "the guesses": lambda: planned(plant, False, False),  # noqa: B023
            "with drift": lambda: planned(plant, True, False),  # noqa: B023
            "with drift, and fitted": lambda: planned(plant, True, True),  # noqa: B023
        }
        print(name)
        for way, make in ways.items():
            costs, offsets = np.transpose([cost_of(plant, control := make(), seed) for seed in range(SEEDS)])
            fitted = control.controller.report.fitted if hasattr(control, "controller") else {}
            values = "".join(f", {key} {value:.3g}" for key, value in fitted.items())
            spread = f"({costs.min():.4g} to {costs.max():.4g})"
            print(f"  {way}: cost {costs.mean():.4g} {spread}, last error {offsets.mean():.2g}{values}", flush=True)


if __name__ == "__main__":
    main()
