"""Ways to propose solutions, from the one that trusts the surrogate most to the one that does without it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...arrays import Indices, Matrix
from ...kernels.geometry import distances
from ...model.population import Population
from ..adaptive.schedule import Schedule
from .archive import CONTEXT, TrainingSet
from .surrogate_problem import SurrogateProblem

EFFORT = 700  # predictions that a search on the surrogate may ask for
FRESH_EVERY = 3  # such a search starts from elsewhere, to find parts of the front that have been lost
CAUTION, OPTIMISM = 0.5, -1.0  # standard deviations
DAMPING = 0.4
CLONES = 60
NEAREST_ROWS = 60  # of a local model


@dataclass
class InfillContext:
    surrogate: SurrogateProblem
    training_set: TrainingSet
    parents: Matrix  # the best that are known, in their order along the front
    warm_starts: Matrix  # the last front, and what memory recalls
    past: list[Matrix]  # fronts
    is_first: bool  # in its environment

    @property
    def rng(self) -> np.random.Generator:
        return self.surrogate.search.rng

    def any_parents(self, count: int) -> Indices:
        return self.rng.integers(len(self.parents), size=count)


Source: TypeAlias = Callable[[InfillContext, int], Population]  # gives candidates, of which so many will be taken


class Maturation:
    """`adaptive`'s search, run on the surrogate. Every other one takes the predictions as they are."""

    def __init__(self) -> None:
        self._x: Matrix | None = None
        self._turn = 0
        self._at: InfillContext | None = None  # of the latest search
        self._found: Population

    def __call__(self, at: InfillContext, count: int) -> Population:
        self._turn += 1
        search, caution = at.surrogate.search, CAUTION if at.is_first or self._turn % 2 else 0
        trained_on = [at.training_set.x] if at.is_first or self._x is None else []
        last_found = [] if self._x is None else [self._x]
        pool = start = at.surrogate.judge(np.vstack([at.parents, at.warm_starts, *trained_on, *last_found]), caution)
        if not at.is_first and self._turn % FRESH_EVERY == 0:
            recalled = at.past[at.rng.integers(len(at.past))] if at.past and at.rng.random() < 0.5 else ()
            start = at.surrogate.judge(np.array(recalled) if len(recalled) else search.random(search.size), caution)
        schedule, until = Schedule(without=["stencil"]), search.evaluations + EFFORT
        schedule.begin(start.take(np.arange(max(start.size, search.size)) % start.size), search.size)
        schedule.reopen(search, None)
        while search.evaluations < until:
            schedule.step(search)
        now = schedule.now.admit(pool)
        self._x = now.members.x
        self._at, self._found = at, now.members.take(np.arange(min(max(now.leaders, 2 * count), now.members.size)))
        return self._found

    def halfway(self, at: InfillContext, count: int) -> Population:
        """Part of the way from the parents to what the search has found, for when the surrogate overshoots."""
        found, span = (self._found if self._at is at else self(at, count)).x, at.surrogate.search.span
        parents = at.parents[distances(found / span, at.parents / span).argmin(axis=1)]
        return at.surrogate.judge(parents + DAMPING * (found - parents), at.surrogate.caution)


def blends(at: InfillContext, count: int) -> Population:
    """Between neighbours on the front, a little shaken; and some of what was good in the past."""
    warm_starts = at.warm_starts[at.rng.permutation(len(at.warm_starts))[:CLONES]]
    return at.surrogate.judge(np.vstack((_blended(at, CLONES + 2 * count), warm_starts)), CAUTION)


def hypermutants(at: InfillContext, count: int) -> Population:
    """One variable is drawn anew. Doubt counts in their favour, so the surrogate learns what it lacks."""
    return at.surrogate.judge(_mutated(at, CLONES + 2 * count), OPTIMISM)


def local_clones(at: InfillContext, count: int) -> Population:
    """Of one parent, judged by a model of its surroundings alone."""
    search, parent = at.surrogate.search, at.parents[at.any_parents(1)]
    sound = at.training_set.sound()
    inputs = at.surrogate.predictor.inputs
    apart = distances(inputs(parent, np.zeros((1, CONTEXT))), inputs(sound.x, sound.context))[0]
    nearest = sound.take(np.argsort(apart)[:NEAREST_ROWS])
    (local := at.surrogate.new_predictor()).learn(nearest)
    width = np.median(np.abs(nearest.x - parent), axis=0) + 1e-3 * search.span
    return at.surrogate.judge(parent + width * _shakes(at, 3 * CLONES + count, 0.1, 2), CAUTION, local)


def plain_offspring(at: InfillContext, count: int) -> Population:
    """Just as many as are wanted, so that no prediction has a say."""
    mutated = at.rng.random((count, 1)) < 0.5
    return at.surrogate.judge(np.where(mutated, _mutated(at, count), _blended(at, count)), CAUTION)


def _blended(at: InfillContext, count: int) -> Matrix:
    span, x, own = at.surrogate.search.span, at.parents, at.any_parents(count)
    ranks = np.minimum(at.rng.integers(1, 4, count), len(x) - 1)
    other = np.argsort(distances(x / span, x / span), axis=1)[own, ranks]
    shake = span * _shakes(at, count, 0.001, 0.1)
    return np.asarray(x[own] + at.rng.uniform(-0.3, 1, (count, 1)) * (x[other] - x[own]) + shake)


def _shakes(at: InfillContext, count: int, least: float, most: float) -> Matrix:
    sizes = np.exp(at.rng.uniform(np.log(least), np.log(most), (count, 1)))
    return np.asarray(sizes * at.rng.standard_normal((count, at.parents.shape[1])))


def _mutated(at: InfillContext, count: int) -> Matrix:
    search, x = at.surrogate.search, at.parents[at.any_parents(count)]
    where = np.arange(count), at.rng.choice(search.free if len(search.free) else 1, count)
    x[where] = search.random(count)[where]
    return np.asarray(x)
