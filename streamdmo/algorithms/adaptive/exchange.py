"""Flips and swaps for a black box with whole numbers.

One move in each variable shows what it adds to each objective and constraint. Pareto local search on that linear model
then proposes only the neighbours that promise something. For as long as the model proves right, it searches further.
"""

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...evaluation.search import Search
from ...solver.reduction.forms import Form
from ...solver.reduction.program import Lp
from ...solver.tracing.local_search import LocalSearch
from .repertoire import Repertoire

FEWEST, MOST = 6, 500  # whole variables; past the most, a model takes so many at random
RIGHT = 1e-3  # of the front's extent, by which a model may miss
FIRST_PAUSE, LONGEST_PAUSE, PATIENCE = 2, 300, 3  # in steps


class LinearModel:
    """Around one solution, in the whole variables `columns`."""

    def __init__(self, search: Search, x: Vector, columns: Indices, scale: Vector) -> None:
        steps, count = np.where(x[columns] < search.upper[columns], 1.0, -1.0), search.objectives
        probes = np.tile(x, (len(columns) + 1, 1))
        probes[np.arange(len(columns)), columns] += steps
        self.x, self.columns, self.probes = x, columns, search.assess(probes, closing=True)
        values = self.probes.values[:, : search.equality_end]
        slopes = (values[:-1] - values[-1]).T * steps
        is_usable, slopes = np.isfinite(slopes).all(axis=0), np.nan_to_num(slopes, posinf=0, neginf=0)
        rows, down, up = search.linear.within(x[None], columns)
        matrix, own = np.vstack((slopes[count:], rows / search.span[columns])), np.nan_to_num(values[-1, count:])
        is_equality = np.arange(count, len(slopes)) >= search.equality_start
        allowed = search.allowed_excess[count : len(slopes)]
        low, high = np.append(np.where(is_equality, -own - allowed, -np.inf), down[0]), np.append(allowed - own, up[0])
        lower, upper = (np.where(is_usable, end[columns], x[columns]) for end in (search.lower, search.upper))
        now = matrix @ x[columns]
        lp = Lp(Form.dense(matrix), low + now, high + now, lower, upper, np.zeros(len(columns)))
        goals = Form.dense(slopes[:count]) + (np.nan_to_num(values[-1, :count]) - slopes[:count] @ x[columns])
        self.search = LocalSearch(lp, goals, scale, search.rng)
        self.search.add(x[None, columns])


class Exchange:
    """The turns of one environment."""

    def __init__(self) -> None:
        self._model: LinearModel | None = None  # one that has been right so far
        self._wait = self._pause = FIRST_PAUSE
        self._fruitless = 0

    def take_turn(self, search: Search, home: Repertoire) -> bool:
        self._wait -= 1
        suits = search.has_integers and len(_whole(search)) >= FEWEST and search.mending
        return self._wait < 0 and suits and bool(home.members.violation[0] < np.inf)

    def step(self, search: Search, home: Repertoire) -> Repertoire:
        model, self._model, before = self._model, None, home
        if model:
            model.search.step()
        else:
            columns = np.sort(search.rng.permutation(_whole(search))[:MOST])
            model = LinearModel(search, home.members.x[search.rng.integers(home.leaders)], columns, home.extent)
            home, self._fruitless = home.admit(model.probes), 0
            model.search.look_around()
        found, promised = model.search.archive.news()
        chosen, is_right = _promising(promised, before, search.size, search.rng), True
        if len(chosen):
            x = np.tile(model.x, (len(chosen), 1))
            x[:, model.columns] = found[chosen]
            trials = search.assess(x, closing=True)
            is_right = not trials.violation.any() and np.allclose(trials.f, promised[chosen], 0, RIGHT * home.extent)
            home = home.admit(trials)
        has_paid = bool(len(chosen)) and bool((home.origins[: home.leaders] >= search.size).any())
        self._fruitless = 0 if has_paid else self._fruitless + 1
        self._model = model if is_right and self._fruitless <= PATIENCE else None
        if has_paid:
            self._pause = FIRST_PAUSE
        elif not self._model:
            self._pause = min(4 * self._pause, LONGEST_PAUSE)
        self._wait = 0 if self._model else self._pause
        return home


def _whole(search: Search) -> Indices:
    return search.free[search.problem.integer[search.free]]


def _promising(f: Matrix, home: Repertoire, most: int, rng: np.random.Generator) -> Indices:
    """The rows that the front does not cover."""
    front = home.front[:0] if home.members.violation[0] else home.front
    return rng.permutation(np.flatnonzero(~np.any(np.all(front <= f[:, None], axis=2), axis=1)))[: 2 * most]
