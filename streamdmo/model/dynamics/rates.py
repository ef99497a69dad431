"""Reads a rate, in which the states that are not solved yet stand for their values at one instant."""

import ast
from collections.abc import Iterable

import numpy as np

from ..expressions import AFFINE, Term
from ..expressions.compiler import number_term
from ..expressions.functions import ELEMENTWISE, FUNCTIONS, OPERATORS, UNARY_OPERATORS
from ..expressions.graph import Graph
from ..expressions.terms import Shape

STATE = "state"
Affine = dict[str | None, Term]  # by state its factor, and under None the rest


def instant_state(name: str, shape: Shape) -> Term:
    """Stands for a state until its equations are solved. It is never evaluated."""
    return Term(shape, AFFINE, lambda _: np.full((*shape, 1), np.nan), kind=STATE, detail=name)


def is_elementwise(term: Term) -> bool:
    """A curve counts, as long as only the place on it varies."""
    return term.kind in ELEMENTWISE or (term.kind == "interp" and not any(each.degree for each in term.operands[1:]))


class Rates:
    """It is one graph of several rates."""

    def __init__(self, rates: Iterable[Term]) -> None:
        self.graph = graph = Graph(rates)
        self._instant: list[set[str]] = []
        self._over_time: list[dict[str, Term]] = []
        for node, inputs in zip(graph.nodes, graph.inputs, strict=True):
            instant = {name for each in inputs for name in self._instant[each]}
            over_time = {name: term for each in inputs for name, term in self._over_time[each].items()}
            if node.kind == STATE:
                instant = {str(node.detail)}
            elif not is_elementwise(node):
                instant, over_time = set(), dict.fromkeys(instant, node) | over_time
            self._instant.append(instant)
            self._over_time.append(over_time)
        self._affine: dict[int, Affine | None] = {}

    def states_in(self, term: Term) -> set[str]:
        """Gives the states that a term reads at one instant."""
        return self._instant[self.graph.number(term)]

    def over_time(self, term: Term) -> dict[str, Term]:
        """Gives the states that a term needs for the whole horizon, each with the operation that does."""
        return self._over_time[self.graph.number(term)]

    def affine(self, term: Term) -> Affine | None:
        """Gives None unless it is linear in the states, with factors that no variable bears on."""
        for number in self.graph.ancestry(self.graph.number(term)):
            if number not in self._affine:
                self._affine[number] = self._split(self.graph.nodes[number])
        return self._affine[self.graph.number(term)]

    def curved_part(self, term: Term) -> ast.expr | None:
        """Gives the first piece of text that keeps a term from being affine."""
        nodes = (self.graph.nodes[number] for number in self.graph.ancestry(self.graph.number(term)))
        return next((node.source for node in nodes if node.source and self.affine(node) is None), None)

    def _split(self, term: Term) -> Affine | None:
        if not self.states_in(term):
            return {None: term}
        if term.kind == STATE:
            return {str(term.detail): number_term(1)}
        parts = [each for operand in term.operands if (each := self._affine[self.graph.number(operand)]) is not None]
        if len(parts) < len(term.operands):
            return None
        first, last, kind = term.operands[0], term.operands[-1], term.kind
        if kind in ("add", "subtract", "negative"):
            signed = (
                parts[-1]
                if kind == "add"
                else {key: UNARY_OPERATORS[ast.USub](each) for key, each in parts[-1].items()}
            )
            return signed if kind == "negative" else _sum(parts[0], signed)
        if kind in ("multiply", "divide") and not last.degree:
            scale = OPERATORS[ast.Mult if kind == "multiply" else ast.Div]
            return {key: scale(each, last) for key, each in parts[0].items()}
        if kind == "multiply" and not first.degree:
            return {key: OPERATORS[ast.Mult](first, each) for key, each in parts[1].items()}
        if kind == "where" and not first.degree:
            sides = {key: [each.get(key, number_term(0)) for each in parts[1:]] for key in parts[1] | parts[2]}
            return {key: FUNCTIONS["where"].build(first, *each) for key, each in sides.items()}
        return None


def _sum(one: Affine, other: Affine) -> Affine:
    return one | other | {key: OPERATORS[ast.Add](one[key], other[key]) for key in one if key in other}
