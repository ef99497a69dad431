"""What the problem is right now."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array, Matrix, Parameters, Value, Vector
from ...forecast.meter import Meter, Reading
from ...forecast.prediction import Prediction, joint_scenarios
from ...forecast.timeline import Timeline
from ...model.definition import Definition
from ...model.expressions.instant import Instant
from ...model.horizon import Deadline, Slots, in_first_slot
from ...model.problem import same_values
from .plant import Plant
from .rule import Rule


@dataclass(frozen=True, eq=False)
class Correction:
    """An event's value for a remembered parameter. Each counts once, even if it repeats the last one's value."""

    value: Value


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
    corrections: Mapping[str, Correction] = field(default_factory=dict)  # the latest of each remembered value
    meters: Mapping[str, Meter] = field(default_factory=dict)
    readings: tuple[tuple[str, Reading], ...] = ()  # the meters' latest, so that a busy controller misses none
    predictions: Mapping[str, Prediction] = field(default_factory=dict)  # of those that have anything to go by
    clock_offset: float = 0.0  # from the steady clock to Unix time

    def but(self, **changes: Any) -> "Environment":
        """Does what `dataclasses.replace` does, which would take a third of an event's time."""
        twin = object.__new__(Environment)
        vars(twin).update(vars(self), **changes)
        return twin

    def watch(self, key: str, x: Vector | None) -> Array | None:
        """Gives a watched expression in slot 0, or None while an input that it reads has no value."""
        formulas, term = self.definition.formulas, self.definition.watched_terms[key]
        instant = Instant(formulas, self.parameters, np.zeros(formulas.size) if x is None else x)
        return in_first_slot(instant[term], self.definition.horizon) if instant.knows(term) else None

    def disabled(self, x: Vector | None) -> set[str]:
        """Gives the topics of the devices that are left alone, as each is until its `enabled` can be worked out."""
        keys = {topic: each.enabled for topic, each in self.plant.devices.items() if each.enabled}
        values = {key: self.watch(key, x) for key in set(keys.values())}
        enabled = {key for key, value in values.items() if value is not None and np.nan_to_num(value.flat[0])}
        return {topic for topic, key in keys.items() if key not in enabled}

    @property
    def scenarios(self) -> dict[str, Matrix]:
        """Each metered parameter's scenarios, one a row. All have the same number."""
        known = {name: each for name, each in self.predictions.items() if name not in self.fallen_back}
        rows = joint_scenarios(list(known.values())) if known else []
        return {name: self.plant.inputs[name].clipped(each) for name, each in zip(known, rows, strict=True)}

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
    def reaches(self) -> dict[str, float]:
        """The Unix time at which each forecast ends. Announced windows never do."""
        return {name: each.end for name, each in self.forecasts.items() if self.plant.inputs[name].otherwise is None}

    @property
    def missing(self) -> list[str]:
        return [name for name in self.definition.parameter_shapes if name not in self.parameters]

    def is_same_problem(self, other: "Environment") -> bool:
        return (
            self.definition is other.definition
            and self.slots == other.slots
            and self.corrections is other.corrections
            and same_values(self.parameters, other.parameters)
        )
