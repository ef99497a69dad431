"""What the problem is right now, and the slot that hands it to the search thread."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field

from streamdmo.arrays import Parameters
from streamdmo.control.decision import Rule
from streamdmo.forecast.timeline import Timeline
from streamdmo.model.definition import Definition
from streamdmo.model.horizon import Slots
from streamdmo.model.problem import same_values

from ..files.decision_table import DecisionTable
from ..files.problem_file import ProblemFile
from ..payloads.moments import Deadline


@dataclass(frozen=True, eq=False)
class Environment:
    """The sum of all events so far. Each one makes a new environment, so the latest is all that the search needs."""

    definition: Definition
    parameters: Parameters  # those that have a value
    decision: DecisionTable
    rule: Rule
    heard: Mapping[str, float]  # when each parameter last got a value
    max_ages: Mapping[str, float]
    event_id: str | int | None = None
    revision: int = 0  # counts the events that want an answer
    began: float = 0.0  # when the daemon started
    slots: Slots | None = None
    forecasts: Mapping[str, Timeline] = field(default_factory=dict)
    deadlines: Mapping[str, Deadline] = field(default_factory=dict)
    uncovered: tuple[str, ...] = ()  # forecasts that say nothing of slot 0
    fallen_back: tuple[str, ...] = ()  # parameters that stand at their fallback
    spared: frozenset[str] = frozenset()  # those that have one, and so are never stale

    @classmethod
    def initial(cls, file: ProblemFile, now: float) -> "Environment":
        max_ages = {name: table.max_age for name, table in file.tables.parameters.items() if table.max_age}
        heard = dict.fromkeys(file.initial, now)
        return cls(
            file.definition,
            file.initial,
            file.tables.decision,
            file.rule,
            heard,
            max_ages,
            began=now,
            spared=frozenset(file.fallbacks),
        )

    @property
    def expiries(self) -> dict[str, float]:
        """When each input goes stale."""
        ages = self.max_ages.items()
        return {name: self.heard[name] + age for name, age in ages if name in self.heard and name not in self.spared}

    def stale(self, now: float) -> list[str]:
        expired = [name for name, expiry in self.expiries.items() if expiry <= now]
        return expired + [name for name in self.uncovered if name not in (*expired, *self.spared)]

    @property
    def missing(self) -> list[str]:
        return [name for name in self.definition.parameter_shapes if name not in self.parameters]

    def poses_same_problem(self, other: "Environment") -> bool:
        return (
            self.definition is other.definition
            and self.slots == other.slots
            and same_values(self.parameters, other.parameters)
        )


class Inbox:
    """Holds only the latest environment, and when the oldest event in it arrived."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: tuple[Environment, float] | None = None
        self.closed = False

    def put(self, environment: Environment, now: float) -> None:
        with self._changed:
            was_empty = self._waiting is None
            self._waiting = environment, self._waiting[1] if self._waiting else now
            if was_empty:
                self._changed.notify()

    def peek(self) -> Environment | None:
        waiting = self._waiting
        return waiting[0] if waiting else None

    def take(self) -> tuple[Environment, float]:
        with self._changed:
            waiting, self._waiting = self._waiting, None
        assert waiting
        return waiting

    def wait(self, seconds: float, for_news: bool) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.closed or (for_news and self._waiting is not None), seconds)

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify()
