"""One step of affinity maturation, by sequential quadratic programming.

Each antibody has an aim r. With J the slopes of its scaled objectives and B a metric, its step d solves

    minimize t + d' B d / 2   where   J d <= t r,

within the bounds, the linear constraints and the linearized others: the common descent of Fliege and Svaiter
(2000), along a direction. The multipliers weigh objectives and constraints into a merit, which sets the length.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Cube, Indices, Matrix, Vector
from ..kernels.descent import STIFFNESS, merits, read_subproblems, stepped, subproblem_rows
from ..kernels.projection import shortest_steps
from ..population import Population
from ..search import Search

SHORTEST, LONGEST = 0.03, 5.0  # the second trial's length, as a multiple of the full step
TOWARDS_FEASIBLE = 0.4  # that length for an infeasible antibody, whose merit fits no parabola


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
    objectives, measured, size = search.objectives, search.equality_end, len(model.window)
    linear, linear_low, linear_high = search.linear.within(at.x, model.window)
    rows = subproblem_rows(model.slopes, extent, linear, model.roots, aims)
    low, high = np.empty(rows.shape[:2]), np.empty(rows.shape[:2])
    low[:, :measured], high[:, :objectives] = -np.inf, aims / -STIFFNESS
    if measured > objectives:
        overlooked = search.slack[objectives:measured] == np.inf
        high[:, objectives:measured] = np.where(overlooked, np.inf, -at.values[:, objectives:measured])
        low[:, search.equality_start : measured] = high[:, search.equality_start : measured]
    if len(linear):
        low[:, measured:-size], high[:, measured:-size] = linear_low, linear_high
    down, up = search.room(at.x, model.window)
    low[:, -size:], high[:, -size:] = np.maximum(down, -model.reach), np.minimum(up, model.reach)
    unbounded = np.full((at.size, size + 1), np.inf)
    solution = shortest_steps(rows, low, high, -unbounded, unbounded)
    return Direction(*read_subproblems(*solution, model.slopes, extent, model.roots, at.violation))


def line_search(search: Search, at: Population, window: Indices, way: Direction) -> Outcome:
    """Try the full step, and then the lowest point of the parabola that it reveals."""

    def along(lengths: Vector, closing: bool) -> Population:
        return search.evaluate(stepped(at.x, window, way.steps, lengths, search.lower, search.upper), closing)

    def merit(members: Population) -> Vector:
        return merits(members.values, members.violation, way.weights, search.objectives, search.equality_start)

    full = along(np.ones(at.size), closing=False)
    here, there = merit(at), merit(full)
    length = np.fmin(np.fmax(way.promise / np.maximum(2 * (there - here + way.promise), 1e-300), SHORTEST), LONGEST)
    length[at.violation > 0] = TOWARDS_FEASIBLE
    fitted = along(length, closing=True)
    options = np.array([here, there, merit(fitted)])
    best, each, trials = options.argmin(axis=0), np.arange(at.size), full.join(fitted)
    chosen = at.join(trials).take(best * at.size + each)
    return Outcome(trials, chosen, here - options[best, each], np.where(best == 2, length, best))
