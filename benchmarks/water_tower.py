"""What learning a demand gains, and what hedging against its errors adds, on a water tower with a made-up demand."""

import tempfile
from pathlib import Path

import numpy as np
from streamdmo.adapters.files.problem_file import load_problem

TOWER = """
horizon = {{ step = 3600, steps = 24 }}
variables.pump = {{ size = "horizon", lower = 0, upper = 80, topic = "pump" }}
variables.bought = {{ size = "horizon", lower = 0, upper = 500 }}
parameters.demand = {{ size = "horizon"{meter} }}
parameters.stored.initial = 100
derived.level = "stored + cumsum(pump + bought - demand)"
objectives.cost = "sum(where(hour < 6, 0.05, where((hour >= 16) & (hour < 21), 0.25, 0.12)) * pump + 0.6 * bought)"
constraints.full.soft = "level <= 250"
constraints.empty = "level >= 0"
"""
METER = ', meter = { topic = "flow", covers = 3600 }'
WARM_UP, DAYS, SEEDS = 14, 28, 3
TARIFF = np.array([0.05] * 6 + [0.12] * 10 + [0.25] * 5 + [0.12] * 3)


def made_up_demand(seed):
    """Cubic metres an hour: two peaks, later mornings at weekends, and errors that last for some hours."""
    rng, hours = np.random.default_rng(seed), np.arange(24 * (WARM_UP + DAYS + 1))
    morning = np.where(hours // 24 % 7 >= 5, 10, 7)
    shape = 12 + 45 * np.exp(-(((hours % 24 - morning) / 2) ** 2)) + 50 * np.exp(-(((hours % 24 - 19) / 2.5) ** 2))
    spells = np.convolve(rng.normal(0, 0.12, len(hours)), 0.85 ** np.arange(40))[: len(hours)]
    return shape * np.exp(spells + rng.normal(0, 0.1, len(hours)))


def run(demand, forecast=None):
    """The cost of a day, and the forecasts. What the tower cannot give is bought from a neighbour."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "tower.toml")).write_text(TOWER.format(meter="" if forecast else METER))
        controller = load_problem(path).controller()
    level, cost, forecasts = 100.0, 0.0, {}
    for hour in range(24, 24 * (WARM_UP + DAYS)):
        controller.update({"stored": level, "demand": forecast(hour) if forecast else demand[hour - 1]}, 3600 * hour)
        report = controller.run(3600 * hour, steps=0)
        pump, forecasts[hour] = report.setpoints["pump"].value, report.environment.parameters["demand"]
        level += pump - demand[hour]
        if hour >= 24 * WARM_UP:
            cost += TARIFF[hour % 24] * pump + 0.6 * max(-level, 0)
        level = float(np.clip(level, 0, 250))
    return cost / DAYS, forecasts


def costs(demand):
    hedged, learned = run(demand)
    return {
        "the last reading in every slot": run(demand, lambda hour: np.full(24, demand[hour - 1]))[0],
        "the same as yesterday": run(demand, lambda hour: demand[hour - 24 : hour])[0],
        "learned": run(demand, learned.get)[0],
        "learned and hedged": hedged,
        "perfect foresight": run(demand, lambda hour: demand[hour : hour + 24])[0],
    }


def main():
    runs = [costs(made_up_demand(seed)) for seed in range(SEEDS)]
    for name in runs[0]:
        ratios = [each[name] / each["perfect foresight"] for each in runs]
        print(f"{name}: {np.mean(ratios):.3f} times perfect foresight's cost ({min(ratios):.3f} to {max(ratios):.3f})")


if __name__ == "__main__":
    main()
