"""Terms as one graph, with a node for each distinct subexpression."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from .terms import Term, Values


class Graph:
    """Nodes are numbered so that operands come first. Evaluation, linear forms and derivatives all read it."""

    def __init__(self, roots: Iterable[Term]) -> None:
        self.nodes: list[Term] = []
        self.inputs: list[tuple[int, ...]] = []
        self._numbers: dict[Hashable, int] = {}
        self._seen: dict[int, tuple[int, Term]] = {}  # by id; the term is held so that its id stays its own
        for root in roots:
            self._add(root)
        self._fixed = [number for number, node in enumerate(self.nodes) if not node.degree]
        self._plans: dict[tuple[int, ...], list[int]] = {}
        self._ancestries: dict[tuple[int, ...], list[int]] = {}

    @property
    def work(self) -> int:
        return sum(node.work for node in self.nodes)

    def number(self, term: Term) -> int:
        return self._seen[id(term)][0]

    def plan(self, roots: tuple[int, ...]) -> list[int]:
        """Gives the nodes that depend on the variables and that these need, in order."""
        if roots not in self._plans:
            self._plans[roots] = [number for number in self.ancestry(*roots) if self.nodes[number].degree]
        return self._plans[roots]

    def ancestry(self, *roots: int) -> list[int]:
        """Gives these nodes and all that they need, in order."""
        if roots not in self._ancestries:
            needed, waiting = set(roots), list(roots)
            while waiting:
                waiting += (new := set(self.inputs[waiting.pop()]) - needed)
                needed |= new
            self._ancestries[roots] = sorted(needed)
        return self._ancestries[roots]

    def given(self, values: Values) -> list[Any]:
        """The value of each node that depends on constants and parameters alone, and None for the others."""
        return self.filled([None] * len(self.nodes), self._fixed, values)

    def filled(self, known: Sequence[Any], plan: Iterable[int], values: Values) -> list[Any]:
        results = list(known)
        for number in plan:
            node = self.nodes[number]
            if node.operation:
                results[number] = node.operation(*map(results.__getitem__, self.inputs[number]))
            else:
                results[number] = node.run(values)
        return results

    def _add(self, root: Term) -> None:
        stack = [root]
        while stack:
            term = stack[-1]
            if waiting := [operand for operand in term.operands if id(operand) not in self._seen]:
                stack += reversed(waiting)
                continue
            inputs = tuple(map(self.number, stack.pop().operands))
            key = (term.kind, term.detail, inputs) if term.kind else id(term)
            if key not in self._numbers:
                self._numbers[key] = len(self.nodes)
                self.nodes.append(term)
                self.inputs.append(inputs)
            self._seen[id(term)] = self._numbers[key], term
