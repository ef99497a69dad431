"""What the problem is right now."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array, Mask, Matrix, Parameters, Value, Vector
from ...estimation import Findings
from ...forecast.meter import Meter, Reading
from ...forecast.prediction import Prediction, joint_scenarios
from ...forecast.timeline import FOREVER, Timeline
from ...model.definition import Definition
from ...model.expressions.instant import Instant
from ...model.horizon import Deadline, Slots, in_first_slot
from ...model.problem import parameter_value, same_values
from ..devices import Device
from .elements import Elements
from .ownership import spared_inputs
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
    clock_steps: float = 0.0  # the seconds by which the wall clock has been set so far, in which no time passed
    blind_until: Mapping[str, float] = field(default_factory=dict)  # by meter, until when its `unless` held
    acted: Vector | None = None  # the decision in force, for such an expression
    stand_ins: tuple[str, ...] = ()  # inputs that have no value yet, and are given one since the site can do without
    unavailable: Mapping[str, str] = field(default_factory=dict)  # by device, once a controller has taken it
    elements: Mapping[str, Elements] = field(default_factory=dict)  # of the parameters that were last set by element
    findings: Findings = field(default_factory=Findings)  # of the controller's estimator
    unheard: Mapping[str, float] = field(default_factory=dict)  # since when each initial value has stood
    urgent: tuple[int, int] = (0, 0)  # counts the events, and the lone readings; each wants its front at once
    busy_until: float = -math.inf  # when the busy sensors will have paused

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
        enabled = self.with_known_elements()._for_devices(
            {on: each.enabled for on, each in self.plant.devices.items() if each.enabled}, x
        )
        return {topic for topic, value in enabled.items() if not np.nan_to_num(value or 0)}

    @property
    def switched_off(self) -> list[str]:
        """The topics of the devices that the inputs disable, whatever is planned."""
        terms, devices = self.definition.watched_terms, self.plant.devices.items()
        keys = {on: each.enabled for on, each in devices if each.enabled and not terms[each.enabled].degree}
        return [
            on
            for on, value in self.with_known_elements()._for_devices(keys, None).items()
            if value is not None and not np.nan_to_num(value)
        ]

    def actuals(self, devices: Mapping[str, Device], now: float) -> dict[str, float]:
        """Gives what each device really does, by its topic, as far as fresh readings tell."""
        keys = {topic: each.actual for topic, each in devices.items() if each.actual}
        if not keys:
            return {}
        whole = self.with_known_elements()
        counts = Counter(keys.values())
        unsure = {key: self._unsure(self.read_by(key), count, now).tolist() for key, count in counts.items()}
        fresh = {on: key for on, key in keys.items() if not unsure[key][(devices[on].number or 0) % counts[key]]}
        return {
            on: value
            for on, value in whole._for_devices(fresh, None).items()
            if value is not None and math.isfinite(value)
        }

    def lacking(self, name: str, now: float, units: int) -> tuple[Mask, Mask]:
        """Tells for each unit whether it has no value of this parameter yet, and whether its value is too old."""
        elements, age = self.elements.get(name), self.plant.max_ages.get(name, np.inf)
        if elements is None or elements.values.shape[-1] != units:
            is_old = name in self.fallen_back or name in self.stale(now)
            return np.full(units, name not in self.parameters or name in self.stand_ins), np.full(units, is_old)
        lacks = np.array([np.isnan(elements.values), elements.heard + age <= now]).reshape(2, -1, units).sum(axis=1) > 0
        return lacks[0], lacks[1]

    def is_initial(self, name: str) -> bool:
        """Tells whether it still has the file's value, since nothing has been heard of it."""
        return name in self.unheard and self.unheard[name] == self.heard.get(name) and name not in self.elements

    def heard_at(self, name: str, element: int | None) -> float:
        elements = self.elements.get(name)
        is_own = elements is not None and element is not None and element < elements.heard.size
        return float(elements.heard.flat[element or 0]) if elements and is_own else self.heard[name]

    def next_element_expiry(self, now: float) -> float:
        ends = (each.heard + self.plant.max_ages.get(name, np.inf) for name, each in self.elements.items())
        return min((float(each.min(initial=np.inf, where=each > now)) for each in ends), default=math.inf)

    def with_known_elements(self) -> "Environment":
        """Lets an expression be worked out for the units that have their values."""
        return self.with_stand_ins() if self.elements else self

    def _unsure(self, names: Iterable[str], units: int, now: float) -> Mask:
        return np.asarray(
            np.any(
                [np.zeros(units, bool), *(each for name in names for each in self.lacking(name, now, units))], axis=0
            )
        )

    def read_by(self, key: str) -> set[str]:
        """Gives the parameters of a watched expression."""
        return self.definition.formulas.read_by(self.definition.watched_terms[key])

    def _for_devices(self, keys: Mapping[str, str], x: Vector | None) -> dict[str, float | None]:
        """Works out a watched expression for each topic. One with a number for each device goes by their index."""
        values, found = {key: self.watch(key, x) for key in set(keys.values())}, dict[str, float | None]()
        for topic, key in keys.items():
            value, index = values[key], self.plant.devices[topic].number or 0
            found[topic] = None if value is None else value.item(index if index < value.size else 0)
        return found

    @property
    def spared(self) -> Mapping[str, str | None]:
        """The inputs that the site does not wait for, each with its optional part if it has one."""
        return spared_inputs(self.definition, self.plant.optional) if self.plant.can_lose_devices else {}

    def with_stand_ins(self) -> "Environment":
        """Gives a value to each such input that has none. It bears only on what is out of the plan."""
        shapes, inputs = self.definition.parameter_shapes, self.plant.inputs
        ones: dict[str, Value] = {
            name: inputs[name].clipped(np.ones((1, *shapes[name])))[0] for name in self.missing if name in self.spared
        }
        for name in ones.keys() & self.elements.keys():
            ones[name] = parameter_value(
                name, np.where(np.isnan(values := self.elements[name].values), ones[name], values)
            )
        return self.but(parameters={**self.parameters, **ones}, stand_ins=tuple(ones)) if ones else self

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

    def site_stale(self, now: float) -> list[str]:
        """Gives the stale inputs that the site cannot go on without."""
        return [name for name in self.stale(now) if name not in self.spared]

    @property
    def start(self) -> float | None:
        return self.slots.start if self.slots else None

    @property
    def reaches(self) -> dict[str, float]:
        """The Unix time at which each forecast ends. Announced windows never do, nor a rate that is in force."""
        ends = {name: each.end for name, each in self.forecasts.items() if self.plant.inputs[name].otherwise is None}
        return {name: end for name, end in ends.items() if end < FOREVER}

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
