"""What a controller is given once: a problem, its inputs and devices, and how it is to be searched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np

from ...arrays import Array, Mask, Parameters, Value, Vector
from ...forecast.timeline import Beyond, Timeline
from ...model.checks import DefinitionError
from ...model.definition import Definition, Model, Objective, Variable
from ...model.expressions.terms import Shape, describe
from ...model.horizon import Horizon, Slots
from ...model.problem import Problem
from ..devices import Device
from .rule import MARGIN, SETTLE, Rule

if TYPE_CHECKING:
    from ...optimizer import Optimizer

REMEMBERS = ("total", "highest", "past", "lasted")


class Metering(NamedTuple):
    covers: float = 0.0  # a reading is the mean over so many seconds before it
    max_age: float | None = None
    history: Timeline | None = None
    unless: str | None = None  # the key of a watched expression


class Input(NamedTuple):
    """Which values a parameter takes, and what time does to them."""

    kind: Literal["value", "forecast", "deadline", "total", "highest", "past", "lasted"] = "value"
    min: float | None = None
    max: float | None = None
    deadband: float = 0.0
    max_age: float | None = None
    beyond: Beyond = "hold"
    otherwise: float | None = None  # for announced windows: the value wherever none lies
    since: str | None = None  # when a remembered value starts again
    meter: Metering | None = None

    @property
    def is_remembered(self) -> bool:
        return self.kind in REMEMBERS

    def checked(self, key: str, value: Array, shape: Shape) -> Value:
        if value.shape != shape and (value.size != 1 or np.prod(shape) != 1):
            raise DefinitionError(key, f"expected {describe(shape)}, got {describe(value.shape)}")
        self.check_range(key, value)
        return value.reshape(shape) if shape else value.item()

    def clipped(self, value: Array) -> Array:
        clipped = np.clip(value, -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max)
        clipped.flags.writeable = False
        return clipped

    def check_range(self, key: str, value: Array) -> None:
        if not np.isfinite(value).all():
            raise DefinitionError(key, "numbers must be finite")
        if self.min is not None and (value < self.min).any():
            raise DefinitionError(key, f"{value.min():.10g} is below min = {self.min:.10g}")
        if self.max is not None and (value > self.max).any():
            raise DefinitionError(key, f"{value.max():.10g} is above max = {self.max:.10g}")


class Superseded(Exception):
    """A model may raise this to give up a batch whose environment is no longer the latest."""


class LiveModel(Protocol):
    """A Python model, which may be slow and may change by itself."""

    parallel: bool

    def suit(self, optimizer: "Optimizer") -> None:
        """Fit the optimizer to how long the model takes."""


@dataclass(frozen=True, eq=False)
class Plant:
    definition: Definition
    rule: Rule
    initial: Parameters
    inputs: Mapping[str, Input]
    fallbacks: Parameters = field(default_factory=dict)
    horizon: Horizon | None = None
    devices: Mapping[str, Device] = field(default_factory=dict)  # by topic
    model: LiveModel | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # the optimizer's arguments
    start: Sequence[Vector] = ()
    publish_rate: float = 50.0
    watch_interval: float | None = None
    optional: tuple[str, ...] = ()  # the parts that the rest goes on without
    front_interval: float = 0.0  # seconds between fronts while sensors are busy

    @classmethod
    def of(cls, problem: Problem) -> "Plant":
        """Describes a library's problem: its variables are one vector `x`, and the decision is the knee."""
        if problem.formulas:
            raise ValueError("this problem comes from a file; use the file's controller()")
        count, shapes = len(problem.objectives), {name: np.shape(value) for name, value in problem.parameters.items()}
        definition = Definition(
            {"x": Variable(problem.lower, problem.upper)},
            {name: Objective(column) for column, name in enumerate(problem.objectives)},
            parameter_shapes=shapes,
            model=Model(problem.evaluate, count, source=problem),
        )
        knee = Rule(
            "knee", np.ones(count), np.full(count, np.nan), np.full(count, np.inf), margin=MARGIN, settle=SETTLE
        )
        return cls(definition, knee, problem.parameters, dict.fromkeys(shapes, Input()))

    @cached_property
    def max_ages(self) -> dict[str, float]:
        return {name: each.max_age for name, each in self.inputs.items() if each.max_age}

    @cached_property
    def meters(self) -> dict[str, Metering]:
        return {name: each.meter for name, each in self.inputs.items() if each.meter}

    @cached_property
    def can_lose_devices(self) -> bool:
        is_read_back = any(key.endswith(".actual") for key in self.definition.watched)
        return bool(self.optional or is_read_back or any(each.enabled for each in self.devices.values()))

    def without_read_back(self) -> "Plant":
        """Describes it for a dry run or a backtest, in which the real devices answer to something else."""
        return replace(self, devices={topic: each._replace(actual=None) for topic, each in self.devices.items()})

    def clock(self, slots: Slots | None) -> Parameters:
        """Gives the parameters that the horizon supplies."""
        supplied = self.definition.parameter_shapes.keys() - self.inputs.keys()
        return {name: value for name, value in slots.clock.items() if name in supplied} if slots else {}

    def driven(self, definition: Definition) -> Mask:
        """Marks the columns that are acted on now: those of the devices, or without any, all of slot 0."""
        devices = [each for device in self.devices.values() for each in (device, *device.others.values())]
        columns = [each.columns(definition) for each in devices] or list(definition.first_slot.values())
        return np.isin(np.arange(definition.formulas.size), np.concatenate(columns))

    def shared(self, definition: Definition) -> Mask:
        """Marks the columns that no scenario may choose for itself.

        Without devices, a variable that does not run along the horizon may be an auxiliary one, and is left out.
        """
        driven, places = self.driven(definition), definition.formulas.places
        for name, columns in () if self.devices else definition.first_slot.items():
            driven[columns] &= definition.time_axis(name, places[name][1]) is not None
        return driven if driven.any() else self.driven(definition)

    def optimizer(self, definition: Definition, parameters: Parameters, default_seed: int | None) -> "Optimizer":
        from ...optimizer import Optimizer  # which loads the kernels

        problem = definition.problem(parameters)
        start = [  # events may have changed the bounds since these were checked
            np.clip(np.where(problem.integer, x.round(), x), problem.lower, problem.upper) for x in self.start
        ]
        return Optimizer(problem, **{"seed": default_seed, "start": start, **self.options})
