"""What drives a system, apart from its fitted constants. A record of these signals can be replayed with any fit."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from ...arrays import Array, Parameters
from ..checks import DefinitionError
from ..expressions.functions import ELEMENTWISE
from ..expressions.graph import Graph
from ..expressions.scope import UNIT
from .states import System


class Signals:
    """The signals are the largest terms in a system's inputs that hold no fitted constant, and that can change."""

    def __init__(self, system: System, fitted: Collection[str], constants: Parameters) -> None:
        self._graph = graph = Graph(system.inputs)
        constants = system.unit.scope.numbers if system.unit else constants  # one that goes by unit is a signal
        self._inputs, self._constants = [*map(graph.number, system.inputs)], constants
        names = [{str(node.detail)} if node.kind in ("name", UNIT) else set[str]() for node in graph.nodes]
        for own, inputs in zip(names, graph.inputs, strict=True):
            own.update(*(names[each] for each in inputs))
        needed, fixed = set(self._inputs), list[int]()
        self._fitting, self._signals = list[int](), list[int]()
        for number in (number for number in reversed(range(len(graph.nodes))) if number in needed):
            node = graph.nodes[number]
            if not names[number].isdisjoint(fitted) and node.kind in ("name", *ELEMENTWISE):
                self._fitting.insert(0, number)
                needed.update(graph.inputs[number])
            else:
                (self._signals if node.shape or names[number] - constants.keys() else fixed).append(number)
        self.terms = [graph.nodes[number] for number in self._signals]
        self.fitted = [str(node.detail) for number in self._fitting if (node := graph.nodes[number]).kind == "name"]
        # Those that reach it through a delay, say: a record holds them as they then were.
        self.recorded = {name for number in self._signals for name in names[number] if name in fitted}
        with np.errstate(all="ignore"):
            given = {name: np.asarray(value, float)[..., None] for name, value in constants.items()}
            self._known = graph.filled([None] * len(graph.nodes), graph.ancestry(*fixed), given)

    @cached_property
    def meaning(self) -> str:
        """A digest that changes if an edit makes a record of the signals say something else."""
        graph = Graph(self.terms)
        nodes = [(node.kind, node.detail, inputs) for node, inputs in zip(graph.nodes, graph.inputs, strict=True)]
        values = [np.asarray(self._constants.get(str(node.detail), 0)).tolist() for node in graph.nodes]
        return hashlib.sha256(repr((nodes, values, [*map(graph.number, self.terms)])).encode()).hexdigest()[:16]

    def inputs(self, signals: Array, fitted: Mapping[str, Array]) -> Array:
        """The signals and the inputs run along the last axis. The other axes broadcast with the fitted values."""
        known = list(self._known)
        for place, number in enumerate(self._signals):
            known[number] = signals[..., place]
        values = self._graph.filled(known, self._fitting, fitted)
        shape = np.broadcast_shapes(signals.shape[:-1], *(np.shape(fitted[name]) for name in self.fitted))
        found = np.empty((*shape, len(self._inputs)))
        for place, number in enumerate(self._inputs):
            found[..., place] = values[number]
        return found


def check_fitted(fitted: Mapping[str, float], systems: Sequence[System], constants: Parameters) -> None:
    if not fitted:
        return
    read = [(system, Signals(system, fitted, constants)) for system in systems]
    for name in fitted:
        if any(name in signals.fitted and any(each.measured for each in system.members) for system, signals in read):
            continue
        cause = "it is fitted to the readings of a state, but it is in the rate of no state that a sensor can tell"
        if any(name in signals.recorded for _, signals in read):
            cause = "to be fitted it must reach a rate slot by slot, as in gain * delay(u, 2), not delay(gain * u, 2)"
        raise DefinitionError(f"constants.{name}", cause)
