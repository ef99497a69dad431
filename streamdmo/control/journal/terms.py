"""Takes each objective apart into terms, by how they are realized.

A sum over the horizon adds up, slot by slot. A `max` or `min` over it, with all that is around it, is a peak: it counts
once for each period of the `highest` that stands beside it, or else once for the whole time. The rest is left out.
"""

import ast
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ...model.definition import Definition
from ...model.expressions import CONSTANT, Term
from ...model.expressions.functions import FUNCTIONS, OPERATORS, UNARY_OPERATORS
from ...model.expressions.graph import Graph
from ...model.horizon import time_axis
from ...names import enumerated, one_line

SCALINGS = {"multiply": ast.Mult, "divide": ast.Div, "matmul": ast.MatMult}
NAMED = 6  # things in one caveat


class Reduction(NamedTuple):
    """A sum, mean, max or min along the horizon."""

    node: Term
    operand: Term
    time_axis: int
    axis: int | None  # None if it is over all elements


class Peak(NamedTuple):
    term: Term
    reductions: list[Reduction]
    highest: frozenset[str]  # the parameters that stand beside it


class Terms(NamedTuple):
    """The terms of an objective, or of a piece of one. They are minimized."""

    share: Term | None = None  # what a whole slot 0 brings about of its sums
    peaks: tuple[Peak, ...] = ()
    left_out: tuple[str, ...] = ()

    @property
    def realized(self) -> list[Term]:
        return [*([self.share] if self.share else []), *(peak.term for peak in self.peaks)]

    def each(self, change: Callable[[Term], Term]) -> "Terms":
        peaks = tuple(peak._replace(term=change(peak.term)) for peak in self.peaks)
        return Terms(self.share and change(self.share), peaks, self.left_out)

    def plus(self, other: "Terms") -> "Terms":
        shares = [each for each in (self.share, other.share) if each]
        share = reduce(OPERATORS[ast.Add], shares) if shares else None
        return Terms(share, self.peaks + other.peaks, self.left_out + other.left_out)


class Realization(NamedTuple):
    terms: Mapping[str, Terms]  # of the objectives of which anything is realized
    caveats: Mapping[str, tuple[str, ...]]  # by objective, what a reader of its figure must know


@lru_cache(maxsize=4)
def realization_of(definition: Definition) -> Realization:
    if not definition.horizon:
        return Realization({}, {})
    own, splitter, found, caveats = iter(definition.formulas.objectives), Splitter(definition), {}, {}
    for name, objective in definition.objectives.items():
        if not isinstance(objective.source, str):
            caveats[name] = ("it comes from the model, so it cannot be realized",)
        elif not (terms := splitter.split(next(own))).realized:
            caveats[name] = ("it is neither a sum nor a peak over the horizon, so it cannot be realized",)
        else:
            found[name] = terms
    return Realization(found, caveats | {name: said for name in found if (said := _caveats(definition, found[name]))})


def _caveats(definition: Definition, terms: Terms) -> tuple[str, ...]:
    graph = Graph(terms.realized)
    read = {node.detail for node in graph.nodes if node.kind == "name"}
    following = [
        name
        for key, term in definition.watched_terms.items()
        if (name := key.removeprefix("baseline.")) != key
        and not read.isdisjoint(definition.formulas.variables_of(term))
    ]
    said = {
        "it leaves out {}, which cannot be realized slot by slot": terms.left_out,
        "for {}, the baseline follows what was carried out": following,
    }
    return tuple(sentence.format(enumerated(things, NAMED)) for sentence, things in said.items() if things)


class Splitter:
    def __init__(self, definition: Definition) -> None:
        self._definition = definition
        keys = (key.removeprefix("parameters.") for key in definition.watched)
        self._highest = {key.removesuffix(".highest") for key in keys if key.endswith(".highest")}

    def split(self, term: Term) -> Terms:
        terms, text = self._split(term), one_line(ast.unparse(term.source), 100) if term.source else None
        if text and not (terms.share or terms.peaks) and len(terms.left_out) == 1:
            return Terms(left_out=(text,))
        return terms

    def _split(self, term: Term) -> Terms:
        kind, operands, horizon = term.kind, term.operands, self._definition.horizon
        if kind in ("sum", "mean"):
            if not (along := self._reduction(term)):
                whole, axis = _unflattened(term)
                return self.split(whole).each(lambda each: FUNCTIONS[kind].build(each, axis))
            return self._share(FUNCTIONS[kind].build(in_slot_zero(along.operand, along.time_axis), along.axis))
        if kind == "matmul" and horizon and operands[1].shape[0] == horizon.steps:
            return self._share(OPERATORS[ast.MatMult](operands[0], in_slot_zero(operands[1], 0)))
        if kind == "negative":
            return self.split(operands[0]).each(UNARY_OPERATORS[ast.USub])
        if kind in ("add", "subtract"):
            one, other = (self.split(each).each(lambda part: _widened(part, term)) for each in operands)
            return one.plus(other if kind == "add" else other.each(UNARY_OPERATORS[ast.USub]))
        if kind in SCALINGS:
            scale, (left, right) = OPERATORS[SCALINGS[kind]], operands
            if right.degree == CONSTANT and ((terms := self.split(left)).realized or left.degree):
                return terms.each(lambda each: scale(each, right))
            if left.degree == CONSTANT and kind != "divide":
                return self.split(right).each(lambda each: scale(left, each))
        return self._peak(term)

    def _share(self, share: Term) -> Terms:
        return Terms(share) if self._is_causal(share) else Terms(left_out=("a sum",))

    def _peak(self, term: Term) -> Terms:
        """A term is a peak if the variables reach it only through maxima and minima along the horizon."""
        graph, reductions = Graph([term]), []
        around = {graph.number(term)}
        for number in reversed(range(len(graph.nodes))):
            node = graph.nodes[number]
            along = self._reduction(node) if node.kind in ("max", "min") else None
            if number in around and along and self._is_causal(in_slot_zero(along.operand, along.time_axis)):
                reductions.append(along)
            elif number in around and node.kind == "name" and node.degree:
                return Terms(left_out=("a term",))
            elif number in around:
                around.update(graph.inputs[number])
        highest = frozenset(self._highest & {str(node.detail) for node in graph.nodes if node.kind == "name"})
        return Terms(peaks=(Peak(term, reductions, highest),)) if reductions else Terms(left_out=("a term",))

    def _reduction(self, node: Term) -> Reduction | None:
        whole, axis = _unflattened(node)
        timed = time_axis(whole.shape, self._definition.horizon)
        return Reduction(node, whole, timed, axis) if timed is not None and axis in (None, timed) else None

    def _is_causal(self, term: Term) -> bool:
        """Tries whether two plans that begin alike give the same, since a plan's later slots never happen."""
        definition, rng, graph = self._definition, np.random.default_rng(0), Graph([term])
        x, first = rng.uniform(0.1, 1, (definition.formulas.size, 2)), np.hstack([*definition.first_slot.values()])
        x[first, 1] = x[first, 0]
        values, known = definition.by_name(x), {**definition.formulas.defaults, **definition.constants}
        for name, shape in {str(node.detail): node.shape for node in graph.nodes if node.kind == "name"}.items():
            if name not in values:
                values[name] = np.asarray(known[name] if name in known else rng.uniform(0.5, 1.5, shape))[..., None]
        with np.errstate(all="ignore"):
            both = graph.filled(graph.given(values), graph.plan((graph.number(term),)), values)[graph.number(term)]
        return bool(np.allclose(both[..., 0], both[..., -1], equal_nan=True))


def in_slot_zero(term: Term, axis: int) -> Term:
    """Gives the term with zero in the other slots, even where it is undefined there."""
    return FUNCTIONS["where"].build(_fixed(np.indices(term.shape)[axis] == 0), term, _fixed(np.zeros(())))


def _fixed(value: np.ndarray) -> Term:
    batched = value.astype(float)[..., None]
    return Term(value.shape, CONSTANT, lambda _: batched)


def _widened(part: Term, whole: Term) -> Term:
    return part if part.shape == whole.shape else OPERATORS[ast.Add](part, _fixed(np.zeros(whole.shape)))


def _unflattened(reduction: Term) -> tuple[Term, int | None]:
    """Gives a reduction's operand and axis as they were written."""
    [operand] = reduction.operands
    if operand.kind == "move" and operand.detail == "flat":
        return operand.operands[0], None
    assert isinstance(reduction.detail, int)
    return operand, reduction.detail
