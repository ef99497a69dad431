"""The problem as the surrogate sees it, for searches that cost no evaluation of the model."""

from collections import deque
from copy import copy

import numpy as np

from ...arrays import Matrix, Parameters, Vector
from ...evaluation.polyhedra import quickly
from ...evaluation.search import Search
from ...kernels.values import violations
from ...model.population import Population
from ..adaptive.repertoire import select
from .archive import TrainingSet
from .predictor import Predictor

BLIND = 1e9  # the tolerance of its sentinels, which have nothing to watch
POPULATION = 60
# A surrogate's errors look like new ends of the front. So a step may reach only this share of its extent further:
BETTER, WORSE = 0.2, 0.3
# A front that shrinks to a corner would never grow again, so its extent is taken to be at least what is usual.
RECENT_STEPS, USUAL = 100, 0.6  # the quantile over so many steps
SMALL_FRONT, LEAST_EXTENT = 5, 0.1  # with fewer solutions, the extent is at least this share of all the values'
CONSTRAINT_CAUTION = 1.0  # standard deviations by which inequalities are to hold


class SurrogateProblem:
    def __init__(self) -> None:
        self.search: Search
        self.predictor: Predictor
        self.caution = 0.0  # standard deviations that are added to the objectives
        self.extent: Vector
        self._extents: deque[Vector] = deque(maxlen=RECENT_STEPS)
        self._ideal: Vector | None = None
        self._layout = 0, 0, 0  # where the objectives, g and h end

    def follow(self, real: Search) -> None:
        """In a new environment."""
        problem = copy(real.problem)
        problem.evaluate, problem.parameters = self._evaluate, real.parameters
        self._real, self.search = real, Search(problem, max(POPULATION, real.workers), real.seed(), BLIND, quickly)
        if self._layout != (layout := (real.objectives, real.equality_start, real.equality_end)):
            self._layout, self.predictor = layout, self.new_predictor()

    def learn(self, training_set: TrainingSet, members: Population | None, guesses: Matrix) -> None:
        """Train the predictor, and take the front's place from the members and what it makes of the guesses."""
        self.predictor.learn(training_set)
        real, values = self._real, self.predictor(guesses)
        values = np.pad(values[:, : real.equality_start], ((0, 0), (0, len(real.allowed_excess) - real.equality_start)))
        known = Population(guesses, values, violations(values, *self._layout, real.allowed_excess), real.objectives)
        best = select(members.join(known) if members else known, known.size + real.size)
        extent = np.ptp(np.clip(training_set.sound().values[:, : real.objectives], -1e150, 1e150), axis=0)
        self._ideal = None
        if best.members.violation[0] == 0:
            least = LEAST_EXTENT * extent if best.leaders < SMALL_FRONT else 0
            self._extents.append(own := np.maximum(np.ptp(best.front, axis=0), least))
            extent, self._ideal = np.maximum(own, np.quantile(self._extents, USUAL, axis=0)), best.front.min(axis=0)
        self.extent = np.where(extent > 0, extent, 1)
        self.search.take_fingerprint()

    def new_predictor(self) -> Predictor:
        return Predictor(self._real)

    def judge(self, x: Matrix, caution: float, predictor: Predictor | None = None) -> Population:
        """Repaired, with their predicted values."""
        usual, self.predictor, self.caution = self.predictor, predictor or self.predictor, caution
        self.search.evaluated = None  # what it holds was predicted otherwise
        try:
            return self.search.evaluate(self.search.clip(x))
        finally:
            self.predictor = usual

    def _evaluate(self, x: Matrix, _: Parameters) -> tuple[Matrix, Matrix, Matrix]:
        values = self.predictor(x, self.caution, CONSTRAINT_CAUTION if self.caution >= 0 else self.caution)
        f, g, h = np.split(values, [self._real.objectives, self._real.equality_start], axis=1)
        if self._ideal is not None:
            places = (f - self._ideal) / self.extent
            # Optimists may look anywhere.
            excess = np.maximum(places - 1 - WORSE, 0).sum(axis=1, keepdims=True) if self.caution >= 0 else 0
            f = self._ideal + self.extent * (np.maximum(places, -BETTER) + excess)
        return f, g, h
