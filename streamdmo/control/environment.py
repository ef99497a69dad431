"""What the problem is right now."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..arrays import Parameters
from ..forecast.timeline import Timeline
from ..model.definition import Definition
from ..model.horizon import Deadline, Slots
from ..model.problem import same_values
from .decision import Rule
from .plant import Plant


@dataclass(frozen=True, eq=False)
class Environment:
    """The sum of all events so far. Each one makes a new environment, so the latest is all that a controller needs."""

    plant: Plant
    definition: Definition
    parameters: Parameters  # those that have a value
    rule: Rule
    heard: Mapping[str, float]  # when each parameter last got a value
    event_id: str | int | None = None
    revision: int = 0  # counts the events that want an answer
    began: float = 0.0  # when the controller started
    slots: Slots | None = None
    forecasts: Mapping[str, Timeline] = field(default_factory=dict)
    deadlines: Mapping[str, Deadline] = field(default_factory=dict)
    uncovered: tuple[str, ...] = ()  # forecasts that say nothing of slot 0
    fallen_back: tuple[str, ...] = ()  # parameters that stand at their fallback

    @property
    def expiries(self) -> dict[str, float]:
        """When each input goes stale. One that has a fallback never does."""
        ages, spared = self.plant.max_ages.items(), self.plant.fallbacks
        return {name: self.heard[name] + age for name, age in ages if name in self.heard and name not in spared}

    def stale(self, now: float) -> list[str]:
        expired = [name for name, expiry in self.expiries.items() if expiry <= now]
        return expired + [name for name in self.uncovered if name not in (*expired, *self.plant.fallbacks)]

    @property
    def start(self) -> float | None:
        return self.slots.start if self.slots else None

    @property
    def missing(self) -> list[str]:
        return [name for name in self.definition.parameter_shapes if name not in self.parameters]

    def is_same_problem(self, other: "Environment") -> bool:
        return (
            self.definition is other.definition
            and self.slots == other.slots
            and same_values(self.parameters, other.parameters)
        )
