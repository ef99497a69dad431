"""The three roles in an algorithm."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeAlias

from ..arrays import Array, Matrix, Parameters
from ..evaluation.polyhedra import within_limit
from ..evaluation.search import Search
from ..model.population import Population
from ..solver.gap import Findings


class Change(NamedTuple):
    """What a reaction is told."""

    x: Matrix  # the population's solutions
    before: Population  # the population as the last environment left it
    parameters_before: Parameters
    fingerprint_before: Matrix
    evaluated: Population | None  # `x` in the new environment, if that has been paid for already

    def now(self, search: Search) -> Population:
        return self.evaluated or search.evaluate(self.x.copy())


Variation: TypeAlias = Callable[[Search, Population], Population]  # parents -> the pool that competes to survive
Survival: TypeAlias = Callable[[Population, int], Population]  # pool, size -> survivors
Reaction: TypeAlias = Callable[[Search, Change, Survival], Population]


class Saved(Protocol):
    """What is saved beside the population."""

    def export(self) -> dict[str, Array]: ...
    def resume(self, saved: Mapping[str, Array], variables: int, objectives: int) -> None: ...


def reevaluated(search: Search, x: Matrix) -> Population:
    return search.evaluate(x, closing=True)


class Operators(NamedTuple):
    variation: Variation
    survival: Survival
    reaction: Reaction
    memory: Saved | None = None
    refresh: Callable[[Search, Matrix], Population] = reevaluated  # the population's first values in an environment
    findings: Callable[[], Findings] = Findings
    keeps_dense: Callable[[int, int], bool] = within_limit  # the projection, for so many linear rows and variables
    owes_tries: Callable[[], bool] = bool  # whether it means to try afresh before it rests
    sparing: bool = False  # for slow models: a step evaluates only a few solutions, and one sentinel
