"""What the controller asks of whatever makes its decisions."""

from enum import Enum, auto
from typing import Protocol

from ...arrays import Array, Vector
from ...evaluation.head_start import HeadStart
from ...model.population import Front
from ..inputs import Environment
from .chooser import Decision


class Verdict(Enum):
    UNKNOWN = auto()  # the decision is then picked from the front
    PLANNED = auto()
    NO_PLAN = auto()  # within the rule's limits
    INFEASIBLE = auto()


class Evaluator(Protocol):
    """A policy has a held plan evaluated by the search, so that its value and the front are of one environment."""

    def is_feasible(self, x: Vector) -> bool: ...

    def evaluate(self, held: Vector | None) -> Vector | None:
        """Evaluates the population, and gives the held plan's objectives if it is feasible."""


class Policy(Protocol):
    """After a change come `begin`, `step` while it `is_due`, and `revalue`. `review` follows with the front."""

    verdict: Verdict
    lets_front_go_first: bool  # the search's first steps give a good front sooner than a solve gives a plan

    @property
    def held(self) -> Decision | None:
        """The latest decision, which need not be current."""

    @property
    def head_start(self) -> HeadStart: ...

    @property
    def fault(self) -> str | None:
        """What went wrong in a solver, in this environment."""

    @property
    def review_at(self) -> float:
        """When time alone may change the decision."""

    def begin(self, environment: Environment, now: float) -> None:
        """Takes the held plan into a new environment."""

    def confirm(self, environment: Environment) -> None:
        """Takes an environment with the same problem, but perhaps another rule."""

    def is_final(self, is_search_bounded: bool) -> bool:
        """Tells whether the decision can do without a front."""

    def is_due(self, now: float) -> bool: ...

    def step(self, now: float, is_hurried: bool) -> bool:
        """Does a bounded piece of work, and tells whether the work has ended. In a hurry, any plan will do."""

    def revalue(self, search: Evaluator) -> None:
        """Has the search evaluate the present problem."""

    def count_steps(self, steps: int) -> None:
        """Notes that the search has gone on."""

    def review(self, front: Front | None, now: float) -> None:
        """Compares the decision with a finished front, or notes that there is none yet."""

    def decision(self, front: Front, now: float, is_settled: bool) -> Decision | None:
        """Gives the decision to report with this front."""

    def export(self) -> dict[str, Array]:
        """Gives what a later policy needs in order to resume."""
