"""Brings solutions onto nonlinear constraints, by Newton steps with Broyden's updates."""

import numpy as np

from ..arrays import Cube, Indices, Matrix
from ..kernels.descent import chords, probes, single_changes
from ..kernels.geometry import distances
from ..kernels.projection import shortest_steps
from ..model.population import Population
from .evaluator import Evaluator

ROUNDS, ROUNDS_WITHOUT_EQUALITIES = 12, 3
INSIDE = 0.1  # an inequality is aimed at with this share of its excess to spare
MOST_ELEMENTS = 4_000_000


def slopes_over(search: Evaluator, at: Population, columns: Indices, offsets: Matrix) -> Cube:
    """Differences in one batch: (solutions, objectives and nonlinear constraints, columns), per range of each."""
    offsets = np.ascontiguousarray(offsets)
    changed = search.measure(search.clip(single_changes(at.x, columns, offsets * search.span.take(columns))))
    return chords(at.values, changed, offsets, search.equality_end)


def jacobians(search: Evaluator, at: Population, window: Indices) -> Cube:
    """Forward differences, or backward ones at an upper bound."""
    changed, offsets = probes(at.x, window, search.lower, search.upper)
    return chords(at.values, search.measure(changed), offsets, search.equality_end)


def restore(search: Evaluator, population: Population, stand_in: Evaluator | None = None) -> Population:
    """Move each member that breaks a nonlinear constraint to the nearest point that meets it, where one is found.

    A cheap stand-in for the model gives the first slopes, if there is one.
    """
    columns, free = slice(search.objectives, search.equality_end), search.continuous
    if columns.start == columns.stop or not len(free) or not search.mending:
        return population
    todo = np.flatnonzero((population.violation > 0) & (population.violation < np.inf))
    todo = todo[: MOST_ELEMENTS // ((columns.stop - columns.start) * len(free))]
    if not len(todo):
        return population
    result, trial = population.take(np.arange(population.size)), population.take(todo)
    if stand_in:
        slopes = jacobians(stand_in, stand_in.assess(trial.x), free)[:, columns]
    else:
        slopes = _shared_slopes(search, trial, columns)
    for _ in range(ROUNDS if search.equality_end > search.equality_start else ROUNDS_WITHOUT_EQUALITIES):
        x = trial.x.copy()
        x[:, free] += _newton_steps(search, trial, slopes) * search.span[free]
        moved = search.assess(search.repair(search.clip(x)))
        better = np.flatnonzero(moved.violation < result.violation[todo])
        result.put(todo[better], moved.take(better))
        steps = (moved.x - trial.x)[:, free] / search.span[free]
        squares = (steps**2).sum(axis=1)
        going = np.flatnonzero((moved.violation > 0) & (moved.violation / 2 < trial.violation) & (squares > 1e-28))
        if not len(going):
            break
        todo, slopes, steps = todo[going], slopes[going], steps[going]
        surprise = moved.values[going, columns] - trial.values[going, columns] - np.einsum("kcj,kj->kc", slopes, steps)
        slopes += surprise[:, :, None] * (steps / squares[going, None])[:, None]
        trial = moved.take(going)
    return result


def _shared_slopes(search: Evaluator, members: Population, columns: slice) -> Cube:
    """Each member borrows the constraints' Jacobian from the nearest of a few, which cost about one round."""
    count = min(max(members.size // len(search.continuous), 1), 6)
    lenders = members.take((np.arange(count) * 2 + 1) * members.size // (2 * count))
    nearest = distances(members.x / search.span, lenders.x / search.span).argmin(axis=1)
    return np.asarray(jacobians(search, lenders, search.continuous)[:, columns][nearest])


def _newton_steps(search: Evaluator, members: Population, slopes: Cube) -> Matrix:
    free, inequalities = search.continuous, search.equality_start - search.objectives
    high = -members.values[:, search.objectives : search.equality_end]
    low = high.copy()
    low[:, :inequalities] = -np.inf
    high[:, :inequalities] += INSIDE * np.minimum(high[:, :inequalities], 0)
    (linear, linear_low, linear_high), (down, up) = search.linear.within(members.x, free), search.room(members.x, free)
    low, high = np.hstack((low, linear_low)), np.hstack((high, linear_high))
    steps, chunk = np.empty(down.shape), max(1, MOST_ELEMENTS // (low.shape[1] * len(free)))
    for part in (slice(start, start + chunk) for start in range(0, members.size, chunk)):
        rows = np.concatenate((slopes[part], np.broadcast_to(linear, (len(slopes[part]), *linear.shape))), axis=1)
        steps[part] = shortest_steps(*map(np.ascontiguousarray, (rows, low[part], high[part], down[part], up[part])))[0]
    return np.where(np.isfinite(steps), steps, 0)
