"""A problem's expressions, tied to the columns of x."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import prod
from operator import is_
from typing import Any

import numpy as np

from ..arrays import Array, Matrix, Parameters, Value
from .compiler import Relation
from .graph import Graph
from .terms import AFFINE, Shape, Term

BATCH_ELEMENTS = 4_000_000  # a larger batch is evaluated in slices, to bound memory
ROBUST = {
    "name",
    "move",
    "add",
    "subtract",
    "negative",
    "multiply",
    "square",
    "matmul",
    "sum",
    "mean",
    "cumsum",
    "diff",
}
ROBUST |= {"absolute", "maximum", "minimum", "max", "min", "clip"}


class Formulas:
    """`objectives` are those that are expressions, minimized. With `whole`, no Python model stands beside them."""

    def __init__(
        self,
        variables: Mapping[str, Shape],
        constants: Parameters,
        objectives: Sequence[Term],
        relations: Sequence[tuple[str, Relation]],
        whole: bool,
    ) -> None:
        self.objectives, self.relations, self.whole = objectives, relations, whole
        self.linear = [(name, relation) for name, relation in relations if relation.excess.degree <= AFFINE]
        self.graph = Graph([*objectives, *(relation.excess for _, relation in relations)])
        ends = np.cumsum([prod(shape) for shape in variables.values()]).tolist()
        self.places = {
            name: (slice(end - prod(shape), end), shape)
            for (name, shape), end in zip(variables.items(), ends, strict=True)
        }
        self._constants, self._batch = _batched(constants), max(1, BATCH_ELEMENTS // max(self.graph.work, 1))
        self._latest: tuple[list[str], list[Value], list[Any]] | None = None

    @cached_property
    def parameters_of(self) -> list[set[str]]:
        """For each node, the parameters that it depends on."""
        found: list[set[str]] = []
        for node, inputs in zip(self.graph.nodes, self.graph.inputs, strict=True):
            is_parameter = node.kind == "name" and not node.degree and node.detail not in self._constants
            found.append({str(node.detail)} if is_parameter else {name for each in inputs for name in found[each]})
        return found

    @cached_property
    def fragile(self) -> set[str]:
        """The parameters that reach an operation which moderate values can make infinite or undefined."""
        risks = (
            self.graph.inputs[number][1] if node.kind == "divide" else number
            for number, node in enumerate(self.graph.nodes)
            if node.kind not in ROBUST
        )
        return {name for number in risks for name in self.parameters_of[number]}

    @cached_property
    def has_fixed_rows(self) -> bool:
        """Whether parameters only shift the linear constraints, and never multiply a variable in them."""
        graph = self.graph
        plan = graph.plan(tuple(graph.number(relation.excess) for _, relation in self.linear))
        factors = [
            operand
            for number in plan
            if graph.nodes[number].kind in ("multiply", "divide", "matmul", "where")
            for operand in graph.inputs[number]
        ]
        return not any(self.parameters_of[each] and not graph.nodes[each].degree for each in factors)

    def given(self, parameters: Parameters) -> list[Any]:
        """What depends on no variable. It is worked out once for each environment, whose arrays are read-only."""
        names, values, latest = list(parameters), list(parameters.values()), self._latest
        if latest and latest[0] == names and all(map(is_, latest[1], values)):
            return latest[2]
        given = self.given_afresh(parameters)
        if not any(isinstance(value, np.ndarray) and value.flags.writeable for value in values):
            self._latest = names, values, given
        return given

    def given_afresh(self, parameters: Parameters) -> list[Any]:
        with np.errstate(all="ignore"):
            return self.graph.given(self._constants | _batched(parameters))

    def run(self, x: Matrix, given: list[Any], *groups: Sequence[Term]) -> list[Matrix]:
        """For each group of terms, their elements side by side, with a row for each solution."""
        graph = self.graph
        numbers = [[graph.number(term) for term in group] for group in groups]
        plan = graph.plan(tuple(number for group in numbers for number in group))
        results = [np.empty((len(x), sum(prod(term.shape) for term in group))) for group in groups]
        with np.errstate(all="ignore"):
            for start in range(0, len(x), self._batch):
                rows = slice(start, start + self._batch)
                columns = np.ascontiguousarray(x[rows].T)
                variables = {name: columns[place].reshape(*shape, -1) for name, (place, shape) in self.places.items()}
                values = graph.filled(given, plan, variables)
                for group, result in zip(numbers, results, strict=True):
                    column = 0
                    for number in group:
                        size = prod(graph.nodes[number].shape)
                        result[rows, column : column + size] = values[number].reshape(size, -1).T
                        column += size
        return results


def _batched(values: Parameters) -> dict[str, Array]:
    return {name: np.asarray(value)[..., None] for name, value in values.items()}
