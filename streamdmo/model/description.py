"""A problem as it is told, in numbers and texts. `statements.py` compiles it, and `definition.py` evaluates it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Parameters, Value, Vector
from .derived import Expected
from .dynamics import State
from .expressions.terms import Shape
from .fleets import Fleet, fleet_of
from .horizon import UNTIMED, Horizon, in_first_slot, time_axis
from .problem import (
    Evaluate,
    Problem,
)
from .ranges import Domain

PINS = "pinned columns"  # a parameter of two rows: whether each column of x is fixed, and at what


def pin_names(name: str) -> tuple[str, str]:
    """Gives the parameters that say where a variable or derived value is overruled, and by what."""
    return f"{name}.is_pinned", f"{name}.pinned"


class Variable(NamedTuple):
    lower: Array  # a number, a vector or a matrix, and so is the variable
    upper: Array
    integer: bool = False


class Objective(NamedTuple):
    source: str | int  # an expression, or a column of the model's f
    maximize: bool = False


class Model(NamedTuple):
    evaluate: Evaluate
    objectives: int
    derive: Callable[[Vector, Parameters], Mapping[str, Array]] | None = None  # its further results, for one solution
    source: Problem | None = None  # a library's problem, whose linear constraints and domains then hold


@dataclass(frozen=True, eq=False)
class Description:
    variables: Mapping[str, Variable]
    objectives: Mapping[str, Objective]
    constraints: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, Value] = field(default_factory=dict)
    parameter_shapes: Mapping[str, Shape] = field(default_factory=dict)
    model: Model | None = None
    derived: Mapping[str, str] = field(default_factory=dict)
    domains: Mapping[str, Domain] = field(default_factory=dict)
    priorities: Mapping[str, int] = field(default_factory=dict)  # of the constraints that are soft
    units: Mapping[str, str] = field(default_factory=dict)  # by `table.name`
    horizon: Horizon | None = None
    watched: Mapping[str, str] = field(default_factory=dict)  # expressions that only a controller works out, by key
    hidden: Collection[str] = ()  # variables and derived values that are only a means
    expected: Mapping[str, Expected] = field(default_factory=dict)  # of constants and derived values
    sent: Collection[str] = ()  # the derived values that go to devices
    pinned: Collection[str] | None = None  # if it takes `PINS`: the names that parameters overrule, by `pin_names`
    states: Mapping[str, State] = field(default_factory=dict)
    fitted: Mapping[str, float] = field(default_factory=dict)  # guesses of constants, for which fits are supplied
    fleets: Mapping[str, Fleet] = field(default_factory=dict)  # the parts that are many
    untimed: Collection[str] = ()  # parameters that do not run along the horizon, though they are as long
    stacks: Mapping[str, int] = field(default_factory=dict)  # matrices of so many parameters: `load[0]`, `load[1]`, ...
    shares: Mapping[str, str] = field(default_factory=dict)  # by soft constraint, what its shortfall is a share of

    @property
    def supplies_duration(self) -> bool:
        """A user's own name wins."""
        own = self.variables, self.constants, self.fitted, self.parameter_shapes, self.derived, self.states
        return not any("duration" in names for names in own)

    def time_axis(self, name: str, shape: Shape) -> int | None:
        """Gives the axis along which a variable, a parameter or a derived value runs through the slots."""
        return time_axis(shape, self.horizon, self._domain(name, shape))

    def in_first_slot(self, name: str, value: Value) -> Array:
        return in_first_slot(np.asarray(value), self.horizon, self._domain(name, np.shape(value)))

    def units_of(self, name: str) -> int | None:
        """Gives the count of the fleet that a name belongs to."""
        return self.fleets[fleet].units if (fleet := fleet_of(name, self.fleets)) else None

    def adds_up(self, name: str) -> bool:
        """Tells whether a fleet's value has a total that means something: it is chosen, or goes to the units."""
        return bool(self.units_of(name)) and (name in self.variables or name in self.sent)

    def _domain(self, name: str, shape: Shape) -> Domain | None:
        is_by_unit = len(shape) == 1 and (name in self.untimed or self.units_of(name) == shape[0])
        return Domain(time_axis=UNTIMED) if is_by_unit else self.domains.get(name)
