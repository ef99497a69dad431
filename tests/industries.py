"""Made-up instances of industrial problems, as problem files."""

import numpy as np


def _file(constants, text):
    return (
        text
        + "\n[constants]\n"
        + "\n".join(f"{name} = {np.asarray(value).tolist()}" for name, value in constants.items())
    )


def power_flow(buses, seed):
    """Alternating current on a ring with chords, and a generator at every third bus: cost against losses."""
    rng, ring = np.random.default_rng(seed), np.arange(buses)
    ends = np.hstack(([ring, np.roll(ring, 1)], [ring[::4], np.roll(ring, 5)[::4]]))
    lines, plants, eye = ends.shape[1], len(ring[::3]), np.eye(buses, dtype=int)
    constants = {"source": eye[ends[0]], "sink": eye[ends[1]], "at": eye[::3]}
    constants |= {"g": rng.uniform(1, 3, lines), "b": rng.uniform(-15, -8, lines), "price": rng.uniform(10, 40, plants)}
    constants |= {"demand": rng.uniform(0.1, 0.3, buses), "slack": 1 * (ring > 0)}
    text = f"""
        variables.v = {{ size = {buses}, lower = 0.94, upper = 1.06 }}
        variables.angle = {{ size = {buses}, lower = "-slack", upper = "slack" }}
        variables.p = {{ size = {plants}, lower = 0, upper = 1.5 }}
        variables.q = {{ size = {plants}, lower = -1, upper = 1 }}
        parameters.load.initial = 1
        derived.cosine = "(source @ v) * (sink @ v) * cos(source @ angle - sink @ angle)"
        derived.sine = "(source @ v) * (sink @ v) * sin(source @ angle - sink @ angle)"
        derived.sent = "g * (source @ v)**2 - g * cosine - b * sine"
        derived.returned = "g * (sink @ v)**2 - g * cosine + b * sine"
        derived.sent_q = "b * cosine - b * (source @ v)**2 - g * sine"
        derived.returned_q = "b * cosine - b * (sink @ v)**2 + g * sine"
        objectives = {{ cost = "price @ (p + p**2)", losses = "sum(sent + returned)" }}
        constraints.active = "p @ at - load * demand == sent @ source + returned @ sink"
        constraints.reactive = "q @ at - 0.3 * load * demand == sent_q @ source + returned_q @ sink"
        constraints.rating = "sent**2 + sent_q**2 <= 1"
    """
    return _file(constants, text)


def commitment(units, seed, hours=24):
    """Units with least outputs, ramps and start-up costs: cost against carbon."""
    rng = np.random.default_rng(seed)
    most, price = rng.uniform(20, 200, units), np.sort(rng.uniform(15, 80, units))
    demand = most.sum() * (0.5 + 0.2 * np.sin(np.arange(hours) * np.pi / 12))
    constants = {"most": most, "price": price, "carbon": 30 / price * rng.uniform(0.6, 1, units), "demand": demand}
    text = f"""
        variables.on = {{ size = [{hours}, {units}], lower = 0, upper = 1, integer = true }}
        variables.p = {{ size = [{hours}, {units}], lower = 0, upper = "most" }}
        parameters.load.initial = 1
        derived.burnt = "p + 0.15 * most * on"
        objectives.cost = "sum(price * burnt) + sum(40 * most * maximum(diff(on, axis=0), 0))"
        objectives.emitted = "sum(carbon * burnt)"
        constraints.range = "0.4 * most * on <= p <= most * on"
        constraints.balance = "sum(p, axis=1) == load * demand"
        constraints.reserve = "sum(most * on, axis=1) >= 1.1 * load * demand"
        constraints.ramps = "-0.5 * most <= diff(p, axis=0) <= 0.5 * most"
    """
    return _file(constants, text)


def knapsack_data(items, seed):
    """Two profits and two weights for each item."""
    return np.random.default_rng(seed).integers(10, 100, (2, 2, items))


def knapsack(items, seed):
    profits, weights = knapsack_data(items, seed)
    text = f"""
        variables.x = {{ size = {items}, lower = 0, upper = 1, integer = true }}
        parameters.load.initial = 1
        objectives = {{ a = "-profits[0] @ x", b = "-profits[1] @ x" }}
        constraints.fits = "weights @ x <= load * sum(weights, axis=1) / 2"
    """
    return _file({"profits": profits, "weights": weights}, text)


def machine_data(jobs, seed):
    """How long each job takes, when it is due, and what an hour of waiting costs."""
    rng = np.random.default_rng(seed)
    return rng.integers(1, 10, jobs), rng.integers(5, 4 * jobs, jobs), rng.integers(1, 6, jobs)


def machine(jobs, seed, apart="maximum(start[{one}] - end[{other}], start[{other}] - end[{one}]) >= 0"):
    """Jobs in turn on one machine: tardiness against weighted waiting."""
    (hours, due, weight), (one, other) = machine_data(jobs, seed), np.triu_indices(jobs, 1)
    text = f"""
        variables.start = {{ size = {jobs}, lower = 0, upper = {hours.sum()} }}
        parameters.load.initial = 1
        derived.end = "start + load * hours"
        objectives = {{ late = "sum(maximum(end - due, 0))", waiting = "weight @ end" }}
        constraints.apart = "{apart.format(one=one.tolist(), other=other.tolist())}"
    """
    return _file({"hours": hours, "due": due, "weight": weight}, text)


def crews(flights, seed):
    """Set partitioning: each flight is in exactly one of the chosen pairings. Pay against nights away."""
    rng, count = np.random.default_rng(seed), 20 * flights
    covers = np.zeros((flights, count), int)
    for pairing, first in enumerate(rng.integers(0, flights, count)):
        covers[(first + rng.choice(10, rng.integers(2, 6), replace=False)) % flights, pairing] = 1
    covers[:, :flights] = np.eye(flights)
    pay, nights = 300 + 100 * covers.sum(axis=0) + rng.integers(0, 300, count), rng.integers(1, 30, count)
    text = f"""
        variables.x = {{ size = {count}, lower = 0, upper = 1, integer = true }}
        parameters.load.initial = 1
        objectives = {{ cost = "load * pay @ x", away = "nights @ x" }}
        constraints.once = "covers @ x == 1"
    """
    return _file({"covers": covers, "pay": pay, "nights": nights}, text)


NETWORK = """
[constants]
source = { file = "lines.csv", column = "From" }
target = { file = "lines.csv", column = "To" }
rating = { file = "lines.csv", column = "Rating" }
demand = { file = "nodes.csv", column = "Demand" }
at = { file = "plants.csv", column = "Node" }
most = { file = "plants.csv", column = "Max MW" }
price = { file = "plants.csv", column = "Price" }
carbon = { file = "plants.csv", column = "Carbon" }
[variables]
flow = { size = "rating", lower = "-rating", upper = "rating" }
output = { size = "most", lower = 0, upper = "most" }
[parameters]
load.initial = 1
[derived]
arriving = "bincount(target, flow, len(demand)) - bincount(source, flow, len(demand))"
[objectives]
cost = "sum(price * most * interp(output / most, [0, 0.6, 1.01], [0, 0.6, 1.2])) + 0.1 * sum(abs(flow))"
emitted = "carbon @ output"
[constraints]
balance = "bincount(at, output, len(demand)) + arriving == load * demand"
"""


def network(nodes, seed):
    """The files of a transport network: a ring with chords, and a plant at every fourth node."""
    rng, ring = np.random.default_rng(seed), np.arange(nodes)
    source, target = np.hstack(([ring, np.roll(ring, 1)], [ring[::2], np.roll(ring, 7)[::2]]))
    price = rng.uniform(15, 80, len(ring[::4]))
    tables = {
        "lines.csv": {"From": source, "To": target, "Rating": rng.uniform(25, 60, len(source))},
        "nodes.csv": {"Demand": rng.uniform(2, 12, nodes)},
        "plants.csv": {"Node": ring[::4], "Max MW": rng.uniform(50, 90, len(price)), "Price": price},
    }
    tables["plants.csv"]["Carbon"] = 30 / price * rng.uniform(0.6, 1, len(price))
    rows = {
        name: [each, *zip(*(column.round(3) for column in each.values()), strict=True)] for name, each in tables.items()
    }
    return {"network.toml": NETWORK} | {
        name: "".join(",".join(map(str, row)) + "\n" for row in each) for name, each in rows.items()
    }
