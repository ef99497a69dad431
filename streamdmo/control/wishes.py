"""What the plan would want of the devices that are not following: a second decision, in which they do."""

from collections.abc import Iterator, Mapping

from ..arrays import Array
from ..work import Background
from .decision import Verdict, policy_for
from .devices import Plan
from .front import search_for
from .inputs import Environment

STEPS = 30  # of a search, where no solver gives a verdict


class Wishes:
    """It has a policy of its own, which starts from the trade-off that was `held`, and traces no front."""

    def __init__(
        self, environment: Environment, held: Mapping[str, Array], background: Background, seed: int | None
    ) -> None:
        self._policy = policy_for(environment.plant, held, background)
        self._searcher = search_for(environment, None, background, seed)
        self._work: Iterator[None] = iter(())
        self._now, self._is_hurried = 0.0, False
        self.plan: Plan | None = None

    def begin(self, environment: Environment) -> None:
        self._work = self._decide(environment)

    def step(self, now: float, is_hurried: bool) -> bool:
        """Does a bounded piece of work, and tells whether the work has ended."""
        self._now, self._is_hurried = now, is_hurried
        return next(self._work, True) is True

    def _decide(self, environment: Environment) -> Iterator[None]:
        policy, search, self.plan = self._policy, self._searcher, None
        policy.begin(environment, self._now)
        while policy.is_due(self._now) and not policy.step(self._now, self._is_hurried):
            yield None
        decision = policy.held if policy.verdict is Verdict.PLANNED else None
        if policy.verdict is Verdict.UNKNOWN:
            search.tell(environment)
            search.begin(policy.head_start)
            policy.revalue(search)
            for _ in range(max(STEPS // search.stride, 1) * (1 if policy.held else 3)):
                search.step()
                yield None
            decision = policy.decision(search.front, self._now, is_settled=True)
        if decision:
            definition, parameters = environment.definition, environment.parameters
            self.plan = Plan(decision.x, definition.derive(decision.x, parameters), definition, parameters)
