"""A problem's expressions, tied to the columns of x."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from math import prod
from operator import is_
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Mask, Matrix, Parameters, Value, Vector
from .compiler import Relation
from .graph import Graph
from .terms import AFFINE, Shape, Term

BATCH_ELEMENTS = 4_000_000  # a larger batch is evaluated in slices, to bound memory
ROBUST = {
    *("name", "move", "add", "subtract", "negative", "multiply", "square", "matmul", "sum", "mean", "cumsum", "diff"),
    *("absolute", "maximum", "minimum", "max", "min", "clip", "bincount", "convolve"),
}


class Layout(NamedTuple):
    """What to work out for some groups of terms, and where it goes."""

    plan: list[int]
    widths: list[int]  # of each group
    outputs: list[tuple[int, int, slice]]  # a node, its group and its columns


class Formulas:
    """`objectives` are those that are expressions, minimized. With `whole`, no Python model stands beside them.

    `others` are further terms to be worked out. `defaults` are values for parameters that need not be given.
    `soft` names the relations that may give way.
    """

    def __init__(
        self,
        variables: Mapping[str, Shape],
        constants: Parameters,
        objectives: Sequence[Term],
        relations: Sequence[tuple[str, Relation]],
        whole: bool,
        others: Sequence[Term] = (),
        defaults: Parameters | None = None,
        soft: Collection[str] = (),
    ) -> None:
        self.soft = soft
        self.variables, self.constants, self.defaults = variables, constants, defaults or {}
        self.objectives, self.relations, self.whole, self.others = objectives, relations, whole, others
        self.linear = [(name, relation) for name, relation in relations if relation.excess.degree <= AFFINE]
        curved = [relation for _, relation in relations if relation.excess.degree > AFFINE]
        g, h = ([each.excess for each in curved if each.equality == kind] for kind in (False, True))
        self.graph = Graph([*objectives, *(relation.excess for _, relation in relations), *others])
        self._nonlinear = self._layout(objectives, g, h)
        self._linear = self._layout([relation.excess for _, relation in self.linear])
        self.places, self.size = dict[str, tuple[slice, Shape]](), 0
        for name, shape in variables.items():
            self.places[name] = slice(self.size, self.size + prod(shape)), shape
            self.size += prod(shape)
        self._known = _batched({**constants, **self.defaults})
        self._batch = max(1, BATCH_ELEMENTS // max(self.graph.work, 1))
        self._latest: tuple[list[str], list[Value], list[Any]] | None = None
        self._matrix: Matrix | None = None

    def evaluate(self, x: Matrix, parameters: Parameters) -> list[Matrix]:
        """f, g and h, without the linear constraints."""
        return self._run(x, self.given(parameters), self._nonlinear)

    def linear_excess(self, x: Matrix, parameters: Parameters) -> Matrix:
        return self._run(x, self.given(parameters), self._linear)[0]

    def rows(self, parameters: Parameters, reach: Vector) -> tuple[Matrix, Vector, Vector]:
        """The linear constraints, which are known by their values at zero and `reach` along each axis."""
        [at_zero] = self.linear_excess(np.zeros((1, size := self.size)), parameters)
        if (matrix := self._matrix) is None:
            reach = 2.0 ** np.ceil(np.log2(np.maximum(reach, 1)))  # far enough that a large constant costs no digits
            batch = max(1, BATCH_ELEMENTS // size)
            probes = (np.eye(min(batch, size - k), size, k) * reach for k in range(0, size, batch))
            with np.errstate(all="ignore"):
                rises = np.concatenate([self.linear_excess(some, parameters) - at_zero for some in probes])
            matrix, largest = rises.T / reach, np.abs(rises).max(axis=0)
            if self.has_fixed_rows and (np.abs(at_zero) <= 1000 * np.where(largest == 0, 1, largest)).all():
                self._matrix = matrix  # no parameter can change it, and no constant has cost it digits
        return matrix, np.where(self.equality, -at_zero, -np.inf), -at_zero

    @cached_property
    def equality(self) -> Mask:
        """For each linear row."""
        sizes = [prod(relation.excess.shape) for _, relation in self.linear]
        return np.array([relation.equality for _, relation in self.linear], bool).repeat(sizes)

    @cached_property
    def parameters_of(self) -> list[set[str]]:
        """For each node, the parameters that it depends on."""
        found: list[set[str]] = []
        for node, inputs in zip(self.graph.nodes, self.graph.inputs, strict=True):
            is_parameter = node.kind == "name" and not node.degree and node.detail not in self.constants
            found.append({str(node.detail)} if is_parameter else {name for each in inputs for name in found[each]})
        return found

    def read_by(self, term: Term) -> set[str]:
        """Gives the parameters that a term depends on."""
        return self.parameters_of[self.graph.number(term)]

    def variables_of(self, term: Term) -> list[str]:
        nodes = (self.graph.nodes[number] for number in self.graph.plan((self.graph.number(term),)))
        return [str(node.detail) for node in nodes if node.kind == "name"]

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
        factors = [
            operand
            for number in self._linear.plan
            if graph.nodes[number].kind
            in ("multiply", "divide", "matmul", "where", "recur", "coupled", "convolve", "interp")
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
            return self.graph.given(self._known | _batched(parameters))

    def run(self, x: Matrix, given: list[Any], *groups: Sequence[Term]) -> list[Matrix]:
        """For each group of terms, their elements side by side, with a row for each solution."""
        return self._run(x, given, self._layout(*groups))

    def _layout(self, *groups: Sequence[Term]) -> Layout:
        widths, outputs = [0] * len(groups), []
        for index, group in enumerate(groups):
            for term in group:
                start, widths[index] = widths[index], widths[index] + prod(term.shape)
                outputs.append((self.graph.number(term), index, slice(start, widths[index])))
        return Layout(self.graph.plan(tuple(number for number, _, _ in outputs)), widths, outputs)

    @np.errstate(all="ignore")
    def _run(self, x: Matrix, given: list[Any], layout: Layout) -> list[Matrix]:
        results = [np.empty((len(x), width)) for width in layout.widths]
        for start in range(0, len(x), self._batch):
            rows = slice(start, start + self._batch)
            columns = np.ascontiguousarray(x[rows].T)
            variables = {name: columns[place].reshape(*shape, -1) for name, (place, shape) in self.places.items()}
            values = self.graph.filled(given, layout.plan, variables)
            for number, group, place in layout.outputs:
                results[group][rows, place] = values[number].reshape(place.stop - place.start, -1).T
        return results


def _batched(values: Parameters) -> dict[str, Array]:
    return {name: np.asarray(value)[..., None] for name, value in values.items()}
