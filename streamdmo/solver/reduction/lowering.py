"""From the graph to affine forms, in one environment. Each kind of node has one rule."""

from collections.abc import Callable, Collection, Iterable, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Indices, Mask, Parameters, Vector
from ...model.domains import Box
from ...model.dynamics.states import integration_of
from ...model.expressions.derivatives import DERIVATIVES
from ...model.expressions.formulas import Formulas
from ...model.expressions.functions import TRUTHS
from ...model.expressions.tabular import bins_of, is_rising, neighbours
from ...model.expressions.terms import AFFINE, NONLINEAR, Term
from ...model.problem import Problem
from .algebra import Algebra, Unreadable, check_size
from .forms import Form
from .shooting import Flow

STRAIGHT = 1e-12  # of its slopes: a smaller bend in a curve is rounding


class Lowered(NamedTuple):
    algebra: Algebra
    goals: Form  # a row for each objective
    limits: Form  # the constraints' rows, each at most zero
    equality: Mask  # or zero
    owners: Indices  # which of the names each row belongs to
    names: Sequence[str]


class Lowering:
    """Reads one problem in environment after environment. What no parameter touches is read only once.

    With `simplify`, terms are rewritten in ways that hold only where the constraints do. With `linear_only`, just the
    linear constraints are read. The constraints that are named as `yielding` get slack columns.
    """

    def __init__(
        self, formulas: Formulas, simplify: bool = False, linear_only: bool = False, yielding: Collection[str] = ()
    ) -> None:
        self._formulas, self._simplify = formulas, simplify
        objectives, relations = ((), formulas.linear) if linear_only else (formulas.objectives, formulas.relations)
        self._goals = [formulas.graph.number(term) for term in objectives]
        self._limits = [formulas.graph.number(relation.excess) for _, relation in relations]
        self._names, sizes = list(dict(relations)), [prod(relation.excess.shape) for _, relation in relations]
        self._equality = np.repeat(np.array([relation.equality for _, relation in relations], bool), sizes)
        self._owners = np.repeat(np.array([self._names.index(name) for name, _ in relations], int), sizes)
        self._yields = np.array([name in yielding for name in self._names], bool)[self._owners]
        self._firm = tuple(formulas.graph.number(each.excess) for name, each in formulas.linear if name not in yielding)
        self._algebra, self._lasting = Algebra(np.zeros(formulas.size, bool)), dict[int, Form]()

    def __call__(self, problem: Problem | Box, parameters: Parameters) -> Lowered:
        formulas, graph, given = self._formulas, self._formulas.graph, self._formulas.given(parameters)
        algebra, forms, plan = self._algebra, self._lasting, graph.plan((*self._goals, *self._limits))

        def form(number: int) -> Form:
            return forms[number] if number in forms else Form.fixed(given[number].ravel())

        def read(numbers: Iterable[int]) -> None:
            for number in numbers:
                if number not in forms:
                    forms[number] = lowered_node(formulas, algebra, number, [*map(form, graph.inputs[number])])

        switched = bool(problem.integer.any() or problem.pieces)
        if not forms:
            check_size(
                max((prod(graph.nodes[each].shape) for each in plan if _makes_atoms(graph.nodes[each])), default=0),
                0,
                formulas.size,
            )
            simple = AFFINE if switched else NONLINEAR  # the others depend on which columns are switches by then
            read(each for each in plan if not formulas.parameters_of[each] and graph.nodes[each].degree <= simple)
        algebra, forms = algebra.copy(), dict(forms)
        if switched:
            algebra.binary[: formulas.size] = problem.binary
            algebra.choose_pieces(problem)
        if self._simplify and problem.binary.any():
            read(graph.plan(self._firm))
            algebra.note_switched(Form.stacked([*map(form, self._firm)]), problem.lower)
        read(plan)
        goals, limits = (Form.stacked([*map(form, roots)]).merged() for roots in (self._goals, self._limits))
        if self._yields.any():
            names = [self._names[owner] for owner in self._owners.tolist()]
            limits = algebra.with_slacks(limits, self._yields, self._equality, names)
        if self._simplify and (limits.values[algebra.kinked[limits.columns]] < 0).any():
            kept = np.flatnonzero(~algebra.disjunctions(limits, ~self._equality, goals))
            return Lowered(algebra, goals, limits.take(kept), self._equality[kept], self._owners[kept], self._names)
        return Lowered(algebra, goals, limits, self._equality, self._owners, self._names)


def lowered_node(formulas: Formulas, algebra: Algebra, number: int, operands: list[Form]) -> Form:
    node, inputs = formulas.graph.nodes[number], formulas.graph.inputs[number]
    algebra.source = node.source or algebra.source
    if node.kind == "name":
        place, _ = formulas.places[str(node.detail)]
        return Form.of(np.arange(place.start, place.stop))
    if node.kind in ARRAY_RULES:
        return ARRAY_RULES[node.kind](algebra, node, *operands)
    each = zip(inputs, operands, node.operands, strict=True)
    spread = {number: _broadcast(algebra, form, term, node) for number, form, term in each}
    return ELEMENT_RULES.get(node.kind, _smooth)(algebra, node, *map(spread.__getitem__, inputs))


def _makes_atoms(node: Term) -> bool:
    return node.kind in ("maximum", "minimum", "absolute", "clip", *DERIVATIVES) and node.degree > AFFINE


def _numbered(term: Term) -> Indices:
    return np.arange(prod(term.shape)).reshape(term.shape)


def _broadcast(algebra: Algebra, form: Form, operand: Term, node: Term) -> Form:
    if len(form) == (size := prod(node.shape)):
        return form
    rows = np.zeros(size, int) if len(form) == 1 else np.broadcast_to(_numbered(operand), node.shape).ravel()
    return algebra.take(form, rows) if len(form.rows) else Form.fixed(form.constant[rows])


def _lines(node: Term) -> Indices:
    """The operand's elements, with the axis that is worked along first."""
    assert isinstance(node.detail, int)
    numbers = _numbered(node.operands[0]).swapaxes(0, node.detail)
    return numbers.reshape(len(numbers), -1)


def _move(algebra: Algebra, node: Term, *forms: Form) -> Form:
    """The operation itself is run on the elements' numbers."""
    assert node.operation
    starts = np.cumsum([0, *map(len, forms)])
    numbers = [(_numbered(operand) + start)[..., None] for operand, start in zip(node.operands, starts, strict=False)]
    return algebra.take(Form.stacked(forms), node.operation(*numbers).ravel().astype(int))


def _sum(algebra: Algebra, node: Term, form: Form) -> Form:
    into, lines = np.empty(len(form), int), _lines(node)
    into[lines] = np.arange(lines.shape[1])
    return form.grouped(into, lines.shape[1])


def _prod(algebra: Algebra, node: Term, form: Form) -> Form:
    lines = _lines(node)
    form, (count, size) = form.take(lines.ravel()), lines.shape
    while count > 1:
        half = count // 2
        first, second, odd = map(form.take, np.split(np.arange(count * size), [half * size, 2 * half * size]))
        form, count = Form.stacked([algebra.product(first, second), odd]), count - half
    return form


def _max(algebra: Algebra, node: Term, form: Form) -> Form:
    return algebra.largest_of_rows(form.take(_lines(node).ravel()), len(_lines(node)))


def _cumsum(algebra: Algebra, node: Term, form: Form) -> Form:
    return algebra.running(form, _lines(node).T, np.ones(len(form)))


def _recur(algebra: Algebra, node: Term, form: Form, keep: Form, start: Form) -> Form:
    if node.operands[1].degree:
        raise Unreadable("what recur keeps depends on the variables")
    form, keep = (_broadcast(algebra, *each, node) for each in zip((form, keep), node.operands, strict=False))
    lines = _numbered(node).reshape(-1, node.shape[-1])
    taken_over = start.take(np.arange(len(lines)) % len(start)) * keep.constant[lines[:, 0]]
    return algebra.running(form + taken_over.grouped(lines[:, 0], len(form)), lines, keep.constant)


def _coupled(algebra: Algebra, node: Term, added: Form, discretized: Form, start: Form) -> Form:
    size, steps = node.shape[:2]
    keep = discretized.constant.reshape(2, size, size, steps, -1)[0]
    taken_over = np.zeros(keep.shape[1:])
    taken_over[:, 0] = (keep[:, :, 0] * start.constant.reshape(size, -1)).sum(axis=1)
    return algebra.running_together(added + taken_over.ravel(), keep)


def _integrated(algebra: Algebra, node: Term, *forms: Form) -> Form:
    size, count = node.shape[0], prod(node.shape[1:])
    inputs = np.column_stack(
        [np.resize(each.constant, count) if len(each) > 1 else each.constant.repeat(count) for each in forms[size:]]
    )
    varied = np.flatnonzero([each.degree for each in node.operands[size:]])
    spread = [forms[size + each].take(np.arange(count) % len(forms[size + each])) for each in varied]
    starts = np.column_stack([each.constant for each in forms[:size]])
    return algebra.shot(Flow(integration_of(node).tape, starts, inputs, varied), spread)


def _diff(algebra: Algebra, node: Term, form: Form) -> Form:
    assert isinstance(node.detail, int)
    later, earlier = (np.delete(_numbered(node.operands[0]), end, node.detail).ravel() for end in (0, -1))
    return form.take(later) - form.take(earlier)


def _matmul(algebra: Algebra, node: Term, left: Form, right: Form) -> Form:
    terms: Form
    inner = node.operands[1].shape[0]
    height, width = len(left) // inner, len(right) // inner
    if not node.operands[0].degree:  # only the entries that are not zero count
        i, j = (np.repeat(each, width) for each in left.constant.reshape(height, inner).nonzero())
        k = np.arange(len(i)) % width
        terms = algebra.take(right, j * width + k) * left.constant[i * inner + j]
    elif not node.operands[1].degree:
        j, k = (np.repeat(each, height) for each in right.constant.reshape(inner, width).nonzero())
        i = np.arange(len(j)) % height
        terms = algebra.take(left, i * inner + j) * right.constant[j * width + k]
    else:
        i, j, k = np.indices((height, inner, width)).reshape(3, -1)
        terms = algebra.product(algebra.take(left, i * inner + j), algebra.take(right, j * width + k))
    return terms.grouped(i * width + k, height * width)


def _bincount(algebra: Algebra, node: Term, form: Form) -> Form:
    first_bins = np.arange(0, prod(node.shape), node.shape[-1])
    return form.grouped((first_bins[:, None] + bins_of(node)).ravel(), prod(node.shape))


def _interp(algebra: Algebra, node: Term, x: Form, points: Form, heights: Form) -> Form:
    """A hinge at each point where the slope changes. Past its ends the curve is flat."""
    xs, ys = points.constant, heights.constant
    if not (len(x.rows) and is_rising(xs)):
        left, right, share = neighbours(x.constant, xs)
        return algebra.take(heights, left) * (1 - share) + algebra.take(heights, right) * share
    slopes = np.concatenate(([0], np.diff(ys) / np.diff(xs), [0]))
    bent = np.flatnonzero(~(np.abs(np.diff(slopes)) <= STRAIGHT * np.abs(slopes[1:])))
    if not len(bent):
        return Form.fixed(np.full(len(x), ys[0]))
    check_size(len(x) * len(bent), 0, algebra.variables)
    rows, kinks = np.tile(np.arange(len(x)), len(bent)), bent.repeat(len(x))
    hinges = algebra.hinge(algebra.take(x, rows) - xs[kinks])
    bends: Vector = np.diff(slopes)[kinks]
    return (hinges * bends).grouped(rows, len(x)) + float(ys[0])


def _convolve(algebra: Algebra, node: Term, one: Form, other: Form) -> Form:
    assert isinstance(node.detail, tuple)
    first, size = node.detail
    units = prod(node.shape[1:])
    used = (
        np.flatnonzero(((each.counts > 0) | (each.constant != 0)).reshape(-1, units).any(axis=1))
        for each in (one, other)
    )
    i, j = (each.ravel() for each in np.meshgrid(*used))
    is_kept = (first <= i + j) & (i + j < first + size)
    i, j, into = ((each[is_kept, None] * units + np.arange(units)).ravel() for each in (i, j, i + j - first))
    return _multiply(algebra, node, algebra.take(one, i), algebra.take(other, j)).grouped(into, size * units)


def _smooth(algebra: Algebra, node: Term, *forms: Form) -> Form:
    assert node.operation and node.kind in DERIVATIVES
    return algebra.function(node.kind, node.operation, *forms)


def _multiply(algebra: Algebra, node: Term, left: Form, right: Form) -> Form:
    if not (len(left.rows) and len(right.rows)):
        return left * right.constant if len(left.rows) else right * left.constant
    return algebra.function("square", np.square, left) if left is right else algebra.product(left, right)


def _divide(algebra: Algebra, node: Term, left: Form, right: Form) -> Form:
    if not len(right.rows):
        return left * (1 / right.constant)
    return algebra.product(left, algebra.function("power", np.power, right, Form.fixed(np.full(len(right), -1.0))))


def _power(algebra: Algebra, node: Term, base: Form, exponent: Form) -> Form:
    if not len(exponent.rows) and (exponent.constant == 1).all():
        return base
    if not len(base.rows) and (base.constant > 0).all():
        return algebra.function("exp", np.exp, exponent * np.log(base.constant))
    return _smooth(algebra, node, base, exponent)


def _clip(algebra: Algebra, node: Term, form: Form, low: Form, high: Form) -> Form:
    if len(low.rows) or len(high.rows) or (low.constant > high.constant).any() or algebra.kinked[form.columns].any():
        return -algebra.largest([-algebra.largest([form, low]), -high])
    return low + algebra.hinge(form - low) - algebra.hinge(form - high)


def _truths(algebra: Algebra, node: Term, *forms: Form) -> list[Form]:
    """The first operands, as 0 or 1."""
    pairs = zip(node.operands, forms, strict=False)
    return [form if operand.kind in TRUTHS else algebra.truth(form) for operand, form in pairs]


def _where(algebra: Algebra, node: Term, condition: Form, yes: Form, no: Form) -> Form:
    if not len(condition.rows):  # by picking, since what is not picked may be undefined
        return Form.stacked([yes, no]).take(np.arange(len(no)) + np.where(condition.constant == 0, len(no), 0))
    return no + algebra.product(_truths(algebra, node, condition)[0], yes - no)


def _either(algebra: Algebra, node: Term, *forms: Form) -> Form:
    left, right = _truths(algebra, node, *forms)
    return left + right - algebra.product(left, right)


Rule = Callable[..., Form]

ARRAY_RULES: dict[Any, Rule] = {
    "move": _move,
    "matmul": _matmul,
    "sum": _sum,
    "mean": lambda algebra, node, a: _sum(algebra, node, a) * (1 / len(_lines(node))),
    "prod": _prod,
    "max": _max,
    "min": lambda algebra, node, a: -_max(algebra, node, -a),
    "cumsum": _cumsum,
    "recur": _recur,
    "coupled": _coupled,
    "integrated": _integrated,
    "diff": _diff,
    "bincount": _bincount,
    "interp": _interp,
    "convolve": _convolve,
}

ELEMENT_RULES: dict[Any, Rule] = {
    "add": lambda algebra, node, a, b: a + b,
    "subtract": lambda algebra, node, a, b: a - b,
    "negative": lambda algebra, node, a: -a,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "absolute": lambda algebra, node, a: algebra.largest([a, -a]),
    "maximum": lambda algebra, node, a, b: algebra.largest([a, b]),
    "minimum": lambda algebra, node, a, b: -algebra.largest([-a, -b]),
    "clip": _clip,
    "where": _where,
    "sign": lambda algebra, node, a: algebra.step(a) - algebra.step(-a),
    "greater": lambda algebra, node, a, b: algebra.step(a - b),
    "less": lambda algebra, node, a, b: algebra.step(b - a),
    "greater_equal": lambda algebra, node, a, b: -algebra.step(b - a) + 1,
    "less_equal": lambda algebra, node, a, b: -algebra.step(a - b) + 1,
    "equal": lambda algebra, node, a, b: -algebra.truth(a - b) + 1,
    "not_equal": lambda algebra, node, a, b: algebra.truth(a - b),
    "logical_and": lambda algebra, node, a, b: algebra.product(*_truths(algebra, node, a, b)),
    "logical_or": _either,
    "logical_not": lambda algebra, node, a: -_truths(algebra, node, a)[0] + 1,
}
