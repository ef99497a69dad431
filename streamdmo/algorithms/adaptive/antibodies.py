"""The few members that a round works on."""

from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Mask, Matrix, Vector
from ...evaluation.search import Search
from ...kernels.geometry import nearest_neighbours, spread_out, widest_gaps
from ...model.population import Population
from .evolution import NEIGHBOURS
from .repertoire import Repertoire

WINDOW = 48  # variables worked on at a time, which bounds the cost of a step
SCOUTS = 2  # new antibodies in a round, for the widest gaps
WIDE_GAP = 4.0  # a gap is wide at this multiple of the median
END_TRADE = 30.0  # an end may lose this much in the other objectives for a unit of its own


class Antibodies(NamedTuple):
    members: Population  # improved in place
    origins: Population  # as they were at first
    places: Matrix  # where they stood on the front
    aims: Matrix  # the proportions in which each wants the scaled objectives to fall
    extent: Vector

    @property
    def inner(self) -> Mask:
        """All but those that push an end of the front outwards."""
        return np.asarray(self.aims.min(axis=1) > 0)


def any_leader(start: Repertoire, rng: np.random.Generator) -> Antibodies:
    rows = rng.integers(start.leaders, size=1)
    members = start.members.take(rows)
    return Antibodies(
        members, start.members.take(rows), start.places(members.f), np.ones((1, members.objectives)), start.extent
    )


def spread_antibodies(
    search: Search, start: Repertoire, matured: Population, count: int, with_ends: bool
) -> Antibodies:
    """Members far from each other and from those matured before. An end serves twice: to descend, and to reach out."""
    members, objectives = start.members, start.members.objectives
    usable = start.leaders if start.leaders > 0.7 * members.size else np.count_nonzero(members.violation < np.inf)
    places = start.places(members.f[:usable])
    ends = start.front.argmin(axis=0) if with_ends else np.empty(0, int)
    distinct = np.array(sorted(set(ends.tolist())), dtype=int)
    taken = np.concatenate((places[distinct], start.places(matured.f)))
    rows = np.concatenate((distinct, spread_out(places, taken, max(count - len(distinct), 2)), ends))
    chosen, places = members.take(rows), places[rows]
    if scouts := _scouts(search, start):
        chosen, places = scouts[0].join(chosen), np.concatenate((scouts[1], places))
    aims = places.copy()
    aims[len(aims) - len(ends) :] = ((1 + END_TRADE) * np.eye(objectives) - END_TRADE)[: len(ends)]
    return Antibodies(chosen, chosen.take(np.arange(chosen.size)), places, aims, start.extent)


def _scouts(search: Search, start: Repertoire) -> tuple[Population, Matrix] | None:
    """New solutions in the front's widest gaps, and their places. Where the set is curved, no blend would survive."""
    if start.leaders < max(search.size // 2, NEIGHBOURS + 1):
        return None
    front = start.front
    if search.objectives == 2:
        left, right = np.arange(len(front) - 1), np.arange(1, len(front))
    else:
        near, _ = nearest_neighbours(front, start.extent, len(front), NEIGHBOURS)
        left, right = np.repeat(np.arange(len(front)), NEIGHBOURS), near.ravel()
    widest = widest_gaps(front, start.extent, left, right, SCOUTS, WIDE_GAP)
    if not len(widest):
        return None
    left, right, share = left[widest], right[widest], search.rng.uniform(0.25, 0.75, (len(widest), 1))
    x = start.members.x
    scouts = search.evaluate(search.clip(x[left] + share * (x[right] - x[left])))
    usable = np.flatnonzero(scouts.violation < np.inf)
    return scouts.take(usable), start.places(front[left] + share * (front[right] - front[left]))[usable]


def window(variables: Indices, turn: int) -> Indices:
    """All the variables, or if there are many, one of several runs that overlap by half."""
    starts = [*range(0, len(variables) - WINDOW, WINDOW // 2), max(len(variables) - WINDOW, 0)]
    return variables[starts[turn % len(starts)] :][:WINDOW]
