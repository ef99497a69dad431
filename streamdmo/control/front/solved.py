"""Stands in for the search where a problem is too large for a population: its front is the solver's one plan."""

import numpy as np

from ...arrays import Array, Vector
from ...evaluation.head_start import HeadStart
from ...evaluation.plan_check import Slacks
from ...model.population import Front
from ...solver.gap import Proof
from ...work import Background
from ..inputs import Environment
from .searcher import Progress, SavedSearch, Searcher

NO_PLAN = "it found no plan, and the problem is too large for a search"


class SolvedFront:
    steps = evaluations = detections = 0
    stride = population = 1
    is_sparing = is_relaxing = is_long_fruitless = is_whole = False
    has_converged = True

    def __init__(self, environment: Environment) -> None:
        self._environment, self._start = environment, HeadStart()
        self.front = Front(np.empty((0, 0)), np.empty((0, 0)))

    @property
    def has_conflict(self) -> bool:
        return self._start.is_hopeless

    def tell(self, environment: Environment, is_retry: bool = False) -> None:
        self._environment = environment

    def confirms(self, environment: Environment) -> bool:
        return environment.is_same_problem(self._environment)

    def begin(self, head_start: HeadStart) -> None:
        definition, self._start = self._environment.definition, head_start
        x = np.reshape(head_start.solved[:1], (-1, definition.formulas.size))
        given = definition.formulas.given(self._environment.parameters)
        self.front = Front(x, definition.formulas.run(x, given, definition.formulas.objectives)[0])
        self.evaluations += 1

    def is_feasible(self, x: Vector) -> bool:
        return False

    def evaluate(self, held: Vector | None) -> Vector | None:
        return None

    def step(self) -> Progress:
        self.steps += 1
        return Progress.NONE

    def check(self) -> None:
        """Has nothing to watch, since expressions do not change by themselves."""

    def evidence(self, front: Front) -> tuple[Proof, dict[str, float], str | None]:
        """Without a plan, the faults are those of doing nothing."""
        if len(front):
            return Proof(), dict((self._start.slacks or Slacks()).shortfalls), None
        definition, parameters = self._environment.definition, self._environment.parameters
        faults = definition.hard_faults(np.clip(0, *definition.bounds_at(parameters)), parameters)
        return Proof(), faults, None if self.has_conflict else NO_PLAN

    def export(self) -> dict[str, Array]:
        return {"x": np.empty((0, self._environment.definition.formulas.size))}


Search = Searcher | SolvedFront


def search_for(environment: Environment, saved: SavedSearch | None, background: Background, seed: int | None) -> Search:
    is_too_large = environment.plant.definition.is_past_search
    return SolvedFront(environment) if is_too_large else Searcher(environment, saved, background, seed)
