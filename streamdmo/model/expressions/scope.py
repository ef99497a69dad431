"""The names that an expression may use, and what is known of a term as soon as it is compiled."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array, Value
from .graph import Graph
from .terms import Shape, Term

UNIT = "unit"  # the kind of a term that is one unit's share of a fleet's value


@dataclass(frozen=True)
class Scope:
    """The shape of each name that an expression may use."""

    variables: dict[str, Shape]
    given: dict[str, Shape]  # constants and parameters
    derived: Mapping[str, Term] = field(default_factory=dict)
    numbers: Mapping[str, Value] = field(default_factory=dict)  # the constants
    before: Callable[[Term], Term] | None = None  # with a horizon
    pending: Collection[str] = ()  # derived values that are not compiled yet, but may be what was meant
    recall: Callable[[str, str, Term, int], Term] | None = None  # with a horizon: `move`, `delay` and `slot_mean`

    def __contains__(self, name: str) -> bool:
        return name in self.derived or name in self.variables or name in self.given

    def value_of(self, term: Term) -> Array | None:
        """None unless it depends on constants alone."""
        if term.degree:
            return None
        graph = Graph([term])
        names = [str(node.detail) for node in graph.nodes if node.kind == "name"]
        if not all(name in self.numbers for name in names) or any(node.kind == UNIT for node in graph.nodes):
            return None
        with np.errstate(all="ignore"):
            values = graph.given({name: np.asarray(self.numbers[name], float)[..., None] for name in names})
        return np.asarray(values[graph.number(term)][..., 0])
