"""The programs that a decision is solved from, for one definition."""

from collections.abc import Callable

from ...arrays import Vector
from ...evaluation.plan_check import Slacks
from ...model.definition import Definition
from ...solver.compiler import Compiler
from ...solver.hedge import FEWEST, Goal, Hedge
from ...solver.highs import Solver
from ...solver.integers import Solvers
from ...solver.one_plan import OnePlan, Step
from ...work import Background, Work
from ..inputs import Environment


class Programs:
    """Each kind has a solver of its own, whose basis stays warm from one environment to the next."""

    def __init__(self, definition: Definition, background: Background, hurry: Callable[[], bool]) -> None:
        self.definition, self._background, self._hurry = definition, background, hurry
        self.compiler = Compiler(definition.formulas)
        self._elastic = Compiler(definition.formulas, definition.priorities)
        self._solvers, self._elastic_solvers = (
            Solvers(Solver(keeps_basis=True), Solver(), background) for _ in range(2)
        )
        self._hedge: Hedge | None = None

    def central(self, environment: Environment, slacks: Slacks) -> OnePlan:
        """Gives the program that the front is traced in too. Its soft constraints give way by these slacks."""
        box = self.definition.box(environment.parameters)
        program = self.compiler.program(box, {**environment.parameters, **slacks.parameters})
        return OnePlan(program, box, self._solvers, self._hurry)

    def elastic(self, environment: Environment) -> OnePlan:
        """Gives the program in which soft constraints may give way by any amount."""
        box = self.definition.box(environment.parameters)
        return OnePlan(self._elastic.program(box, environment.parameters), box, self._elastic_solvers, self._hurry)

    def first_step(
        self, environment: Environment, central: OnePlan, goal: Goal, last: Vector | None
    ) -> Work[Step | None]:
        """Gives None if there is nothing to hedge against, or no way to."""
        scenarios = {} if central.program.curves or self.definition.is_past_search else environment.scenarios
        if not scenarios or min(map(len, scenarios.values())) < FEWEST:
            return None
        if not self._hedge or self._hedge.metered != list(scenarios):
            shared = environment.plant.shared(self.definition)
            self._hedge = Hedge(self.definition, list(scenarios), shared, self._background)
        return (yield from self._hedge.first_step(central, environment.parameters, scenarios, goal, last))
