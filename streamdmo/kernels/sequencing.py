"""Local search over switches, where all other columns are best as low as the rows let them be, as in a schedule.

Each row says `entries @ z <= limit`, and has at most one column that relieves it by rising: its head. So for given
switches there is a least solution, which is the earliest schedule, and raising heads until all rows hold finds it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Indices, Mask, Matrix, Vector
from . import inlined, long_kernel
from .local_search import RECENT, _is_covered, _offer, _store
from .variation import _stream, _uniform

HELD = 1e-10  # of a row's limit


@inlined
def _earliest(rows: Any, bounds: Matrix, is_switch: Mask, is_whole: Mask, z: Vector, causes: Indices) -> int:
    """In place; `causes` gets the row that holds each column up. Gives the work done, negative without a solution."""
    starts, columns, values, limits, heads, order = rows
    for j in range(len(z)):
        z[j], causes[j] = z[j] if is_switch[j] else bounds[0, j], -1
    for sweep in range(1, len(z) + 2):
        has_risen = False
        for row in order:
            excess = -limits[row]
            for entry in range(starts[row], starts[row + 1]):
                excess += values[entry] * z[columns[entry]]
            if excess > HELD * (1 + abs(limits[row])):
                if heads[row] < 0:
                    return -sweep * len(values)
                j, has_risen = columns[heads[row]], True
                z[j], causes[j] = z[j] - excess / values[heads[row]], row
                z[j] = np.ceil(z[j] - HELD) if is_whole[j] else z[j]
                if z[j] > bounds[1, j] + HELD:
                    return -sweep * len(values)
        if not has_risen:
            return sweep * len(values)
    return -len(z) * len(values)


@inlined
def _sort_rows(rows: Any, z: Vector) -> None:
    """By their heads, so that the next schedule takes few sweeps. They are nearly in order, so by insertion."""
    _, columns, _, _, heads, order = rows
    for place in range(1, len(order)):
        row = order[place]
        key = z[columns[heads[row]]] if heads[row] >= 0 else np.inf
        while place and (heads[order[place - 1]] < 0 or z[columns[heads[order[place - 1]]]] > key) and key < np.inf:
            order[place], place = order[place - 1], place - 1
        order[place] = row


@long_kernel
def anneal(
    starts: Indices,
    columns: Indices,
    values: Vector,
    limits: Vector,
    heads: Indices,
    bounds: Matrix,
    is_switch: Mask,
    is_whole: Mask,
    goals: Matrix,
    zs: Matrix,
    f: Matrix,
    states: Indices,
    z: Vector,
    weights: Vector,
    temperature: float,
    budget: int,
    seed: int,
) -> int:
    """Simulated annealing, in place, at a temperature in mean losses of a turn.

    Each turn flips a switch in a row that holds a column up, which swaps two neighbours in a sequence.
    """
    rows, random = (starts, columns, values, limits, heads, np.arange(len(limits))), _stream(seed)
    size, count = goals.shape
    causes, held_by = np.empty(size, np.int64), np.full(size, -1)
    value, recent = np.empty(count), np.zeros(RECENT, np.int64)
    work, flipped, least, losses, lost = 0, -1, np.inf, 0, 0.0
    while True:
        spent, cost = _earliest(rows, bounds, is_switch, is_whole, z, causes), np.inf
        work += abs(spent) + size
        if spent >= 0:
            cost = 0.0
            for k in range(count):
                value[k] = 0
                for j in range(size):
                    value[k] += goals[j, k] * z[j]
                cost += weights[k] * value[k]
            if not _is_covered(f, recent, value):
                _store(zs, _offer(f, states, recent, value), z)
            if cost > least:
                losses, lost = losses + 1, lost + cost - least
        allowed = -temperature * lost / max(losses, 1) * max(1 - work / budget, 0) * np.log(1 - _uniform(random))
        if spent >= 0 and cost <= least + allowed:
            least, causes, held_by = cost, held_by, causes
            _sort_rows(rows, z)
        elif flipped >= 0:
            z[flipped] = 1 - z[flipped]
        flipped, seen = -1, 0
        for row in held_by:
            for entry in range(starts[row], starts[row + 1]) if row >= 0 else range(0):
                j = columns[entry]
                if is_switch[j] and bounds[0, j] < bounds[1, j] and (values[entry] > 0) == (z[j] > 0):
                    seen += 1
                    flipped = j if _uniform(random) * seen < 1 else flipped
        if flipped < 0 or work >= budget:
            break
        z[flipped] = 1 - z[flipped]
    return int(work)
