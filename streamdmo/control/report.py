"""What a controller says of one environment."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array, Vector
from ..model.definition import labels_of
from ..model.population import Front
from ..solver.gap import Proof
from .availability import ReadBack
from .decision import Decision
from .devices import Setpoint
from .inputs import Environment
from .reasons import describe_ages
from .state import State, Status

NO_FRONT = Front(np.empty((0, 0)), np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Report:
    environment: Environment
    status: Status
    time: float = 0.0
    epoch: int = 0  # counts environments
    front: Front = NO_FRONT  # minimized; empty unless it is true in this environment
    first_front: Front = NO_FRONT  # of this epoch
    decision: Decision | None = None
    derived: Mapping[str, Array] = field(default_factory=dict)  # of the decision
    setpoints: Mapping[str, Setpoint] = field(default_factory=dict)  # by topic, what each device should have
    fallbacks: Mapping[str, Setpoint] = field(default_factory=dict)  # and what, were the decision to lapse
    memory: Mapping[str, Any] = field(default_factory=dict)  # from which a later controller takes up what is remembered
    saved: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by objective, "today" and this "month"
    is_traced: bool = True  # otherwise only the decision is known so far, and the front is yet to come
    faults: Mapping[str, float] = field(default_factory=dict)
    proof: Proof = field(default_factory=Proof)
    gap: float | None = None  # of the whole front
    at_rest: bool = False
    error: Exception | None = None  # why it is failing
    solver_fault: str | None = None
    reaction: float | None = None  # seconds since an event, if this is its first answer
    convergence: float | None = None  # seconds from the change to the last improvement, if this ends the search
    caveats: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by objective, what `saved` does not tell
    read_back: Mapping[str, ReadBack] = field(default_factory=dict)  # by device, its setpoint beside its actual value
    is_postponed: bool = False  # it is not traced, and its front waits for busy sensors to pause

    @property
    def state(self) -> State:
        return self.status.state

    @property
    def reason(self) -> str:
        return self.status.reason

    @property
    def unavailable(self) -> Mapping[str, str]:
        """By name, the devices that are `disabled`, `waiting`, `stale` or `not following`."""
        return self.environment.unavailable

    @property
    def fitted(self) -> dict[str, float]:
        """The constants that are fitted, with the values that this report rests on."""
        definition, found = self.environment.definition, dict[str, float]()
        for name in definition.fitted:
            value = np.asarray(self.environment.parameters.get(name, definition.formulas.defaults[name]))
            found |= zip(labels_of(name, value.shape), value.ravel().tolist(), strict=True)
        return found

    @property
    def mispredicted(self) -> Mapping[str, float]:
        """By measured state, or by its part, the mean of reading less prediction in a slot, if it keeps to one side."""
        return self.environment.findings.mispredicted

    @property
    def acted(self) -> Vector | None:
        """The decision's variables, if it may be acted on."""
        return self.decision.x if self.decision and self.state.is_current else None

    @property
    def decision_state(self) -> State:
        """A front without a decision means that no solution meets the rule's limits."""
        return State.INFEASIBLE if len(self.front) and not self.decision else self.state

    @property
    def logged_state(self) -> State:
        """A log of decisions does not tell whether the search has ended, which says nothing of the decision."""
        return State.TRACKING if self.decision_state is State.CONVERGED else self.decision_state

    @property
    def values(self) -> dict[str, Array]:
        """The decision's variables and derived values, by name."""
        return {**self.environment.definition.by_name(self.decision.x), **self.derived} if self.decision else {}

    @property
    def shortfalls(self) -> dict[str, float]:
        """By how much each soft constraint gives way, summed over its elements."""
        amounts = dict.fromkeys(self.environment.definition.priorities, 0.0)
        for label, amount in self.faults.items() if len(self.front) or self.decision else ():
            amounts[label if label in amounts else label.rpartition("[")[0]] += amount
        return amounts

    def relabelled(self, status: Status, now: float) -> "Report":
        setpoints = self.setpoints if status.state.is_current else self.fallbacks
        return replace(
            self, status=status, time=now, setpoints=setpoints, at_rest=False, reaction=None, convergence=None
        )

    def as_of(self, latest: Environment, now: float) -> "Report":
        """Marks it stale if inputs have aged while a model held the controller up, or while it waited to be sent."""
        if self.state.is_current and (stale := latest.site_stale(now)):
            return self.relabelled(Status(State.STALE, "; ".join(describe_ages(latest, stale))), now)
        return self
