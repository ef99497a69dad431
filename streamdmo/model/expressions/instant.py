"""The values of a problem's terms for one solution, each worked out when it is first asked for."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from ...arrays import Array, Parameters, Vector
from .formulas import Formulas
from .terms import Term

Pins: TypeAlias = Mapping[int, Mapping[int, float]]  # by node and element, a value that stands in for its own


class Instant:
    """Parameters may be missing, as long as no term that reads them is asked for."""

    def __init__(self, formulas: Formulas, parameters: Parameters, x: Vector, pins: Pins | None = None) -> None:
        self.formulas, self.parameters, self.x, self.pins = formulas, parameters, x, pins or {}
        self._values: dict[int, Array] = {}

    def __getitem__(self, term: Term) -> Array:
        return self.batched(term).reshape(term.shape)

    def knows(self, term: Term) -> bool:
        """Tells whether every parameter that a term reads has a value."""
        return all(name in self.parameters or name in self.formulas.defaults for name in self.formulas.read_by(term))

    def variable(self, name: str) -> Array:
        place, shape = self.formulas.places[name]
        return self.x[place].reshape(shape)

    @np.errstate(all="ignore")
    def batched(self, term: Term) -> Array:
        """Gives a value with the axis that counts solutions."""
        graph, values = self.formulas.graph, self._values
        if (root := graph.number(term)) in values:
            return values[root]
        for number in graph.ancestry(root):
            if number in values:
                continue
            node = graph.nodes[number]
            if node.operation:
                value = node.operation(*map(values.__getitem__, graph.inputs[number]))
            else:
                value = self._named(str(node.detail))[..., None] if node.kind == "name" else node.run({})
            if pinned := self.pins.get(number):
                value = np.array(value, float)
                value.flat[list(pinned)] = list(pinned.values())
            values[number] = value
        return values[root]

    def _named(self, name: str) -> Array:
        formulas = self.formulas
        if name in formulas.places:
            return self.variable(name)
        if name in formulas.constants:
            return np.asarray(formulas.constants[name])
        return np.asarray(self.parameters[name] if name in self.parameters else formulas.defaults[name])
