"""One step of affinity maturation, by sequential quadratic programming.

Each antibody has an aim r. With J the slopes of its scaled objectives and B a metric, its step d solves

    minimize t + d' B d / 2   where   J d <= t r,

within the bounds, the linear constraints and the linearized others: the common descent of Fliege and Svaiter
(2000), along a direction. The multipliers weigh objectives and constraints into a merit, which sets the length.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Cube, Indices, Matrix, Vector
from ...evaluation.search import Search
from ...kernels import descent as arithmetic
from ...model.population import Population


class LocalModel(NamedTuple):
    window: Indices
    slopes: Cube  # of the objectives and nonlinear constraints, per range of each variable in the window
    roots: Cube  # upper triangular, with T' B T = I
    reach: Matrix | float  # the longest step in any variable


class Direction(NamedTuple):
    steps: Matrix  # in the window's variables, as shares of their ranges
    weights: Matrix  # of the objectives and nonlinear constraints, in their own units
    promise: Vector  # the fall in merit that the slopes predict; infinite for an infeasible antibody
    unit: Vector  # the fall in merit if every objective fell by the front's extent

    def take(self, rows: Indices) -> "Direction":
        return Direction(*[part.take(rows, 0) for part in self])


class Outcome(NamedTuple):
    trials: Population
    best: Population  # for each antibody, its best trial or itself
    fall: Vector
    length: Vector


def direction(search: Search, at: Population, aims: Matrix, extent: Vector, model: LocalModel) -> Direction:
    linear, *linear_room = search.linear.within(at.x, model.window)
    rooms = np.array(linear_room), search.room(at.x, model.window)[0], np.full((at.size, 1), model.reach).ravel()
    limits = at.values, at.violation, search.allowed_excess, search.equality_start, *rooms
    return Direction(*arithmetic.directions(model.slopes, extent, linear, model.roots, aims, *limits))


def line_search(search: Search, at: Population, window: Indices, way: Direction) -> Outcome:
    """Try the full step, and then the lowest point of the parabola that it reveals."""

    def along(lengths: Vector, closing: bool) -> Population:
        return search.evaluate(
            arithmetic.stepped(at.x, window, way.steps, lengths, search.lower, search.upper), closing
        )

    def merit(members: Population) -> Vector:
        return arithmetic.merits(
            members.values, members.violation, way.weights, search.objectives, search.equality_start
        )

    full = along(np.ones(at.size), closing=False)
    here, there = merit(at), merit(full)
    lengths = arithmetic.fitted_lengths(here, there, way.promise, at.violation)
    fitted = along(lengths, closing=True)
    rows, fall, length = arithmetic.lowest_of_three(here, there, merit(fitted), lengths)
    trials = full.join(fitted)
    return Outcome(trials, at.join(trials).take(rows), fall, length)
