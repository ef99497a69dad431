"""From text to terms. Python's parser reads the text; only the nodes named here are accepted, and none is run."""

import ast
import warnings
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ... import limits
from ...arrays import Array, Indices
from ...names import quoted, unknown
from . import tabular
from .functions import FUNCTIONS, OPERATORS, TRUTHS, UNARY_OPERATORS, moved, stack, transposed
from .scope import Scope as Scope
from .terms import AFFINE, CONSTANT, ExpressionError, Shape, Term, describe, elementwise

TOO_DEEP = f"the expression is past the limit of {limits.EXPRESSION_DEPTH} levels of nesting"
HINTS: dict[type[ast.AST], str] = {
    ast.BitXor: "write a power with **",
    ast.IfExp: "write where(condition, a, b)",
    ast.BoolOp: "join comparisons as (a) & (b) or (a) | (b)",
    ast.Attribute: "call functions by their bare name, as in sum(x)",
}

# The arguments of those that take more than terms, by their names in numpy; and how many of them are required.
SIGNATURES = {
    "bincount": (("x", "weights", "minlength"), 3),
    "interp": (("x", "xp", "fp"), 3),
    "convolve": (("a", "v", "mode"), 2),
    "len": (("x",), 1),
}
RECALLING = {"move": (("x",), 1), "delay": (("x", "slots"), 2), "slot_mean": (("x",), 1)}
FUNCTION_NAMES = (*FUNCTIONS, *SIGNATURES, *RECALLING, "before")


class Relation(NamedTuple):
    """`excess <= 0`, or `excess == 0`."""

    excess: Term
    equality: bool


def compile_expression(text: str, scope: Scope) -> Term:
    return _compile(_parse(text), scope, 0)


def compile_relations(text: str, scope: Scope) -> list[Relation]:
    """A constraint: one relation, or two for a chain such as `0 <= x <= 1`."""
    tree = _parse(text)
    if not isinstance(tree, ast.Compare) or not all(isinstance(op, ast.LtE | ast.GtE | ast.Eq) for op in tree.ops):
        raise ExpressionError("a constraint compares two sides with <=, >= or ==")
    sides = [_compile(side, scope, 1) for side in (tree.left, *tree.comparators)]
    return [
        Relation(OPERATORS[ast.Sub](*(pair[::-1] if isinstance(op, ast.GtE) else pair)), isinstance(op, ast.Eq))
        for op, pair in zip(tree.ops, pairwise(sides), strict=True)
    ]


def _parse(text: str) -> ast.expr:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ExpressionError(f"the expression is past the limit of {limits.EXPRESSION_LENGTH:,} characters")
    line = " ".join(part.partition("#")[0].strip() for part in text.splitlines()).strip()
    if not line:
        raise ExpressionError("the expression is empty")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(line, mode="eval").body
    except (RecursionError, MemoryError):
        raise ExpressionError(TOO_DEEP) from None
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise ExpressionError(TOO_DEEP) from None
        near = line[max((error.offset or 1) - 10, 0) :]
        raise ExpressionError(f"cannot read the expression near {quoted(near, 30)}: {error.msg}") from None
    except ValueError:
        raise ExpressionError("the expression holds characters that are not text") from None


def _compile(node: ast.expr, scope: Scope, depth: int) -> Term:
    if depth > limits.EXPRESSION_DEPTH:
        raise ExpressionError(TOO_DEEP)
    term = _term(node, scope, depth)
    return term if term.source else term._replace(source=node)


def _term(node: ast.expr, scope: Scope, depth: int) -> Term:
    def inner(child: ast.expr) -> Term:
        return _compile(child, scope, depth + 1)

    match node:
        case ast.Constant(value=int() | float() as number):
            return number_term(number)
        case ast.Name(id=name):
            return named_term(name, scope)
        case ast.UnaryOp(op=unary) if type(unary) in UNARY_OPERATORS:
            return UNARY_OPERATORS[type(unary)](inner(node.operand))
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=2)):
            return elementwise(np.square, (inner(node.left),))
        case ast.BinOp(op=binary) if type(binary) in OPERATORS:
            return OPERATORS[type(binary)](inner(node.left), inner(node.right))
        case ast.Compare(ops=ops) if len(ops) <= 2 and all(type(op) in OPERATORS for op in ops):
            sides = pairwise([inner(side) for side in (node.left, *node.comparators)])
            tests = [OPERATORS[type(op)](*pair) for op, pair in zip(ops, sides, strict=True)]
            return reduce(OPERATORS[ast.BitAnd], tests)
        case ast.List(elts=items):
            return stack([inner(item) for item in items])
        case ast.Subscript():
            return _indexed(inner(node.value), node.slice, inner, scope)
        case ast.Attribute(attr=last) if (dotted := dotted_name(node)) and (last != "T" or dotted in scope):
            return named_term(dotted, scope)
        case ast.Attribute(attr="T"):
            return transposed(inner(node.value))
        case ast.Call(func=ast.Name(id=name)) if name in SIGNATURES:
            return _tabular(name, _arguments(name, node), inner, scope)
        case ast.Call(func=ast.Name(id=name)) if name in RECALLING:
            if not scope.recall:
                raise ExpressionError(f"{name} looks back along the slots, so it needs a [horizon]")
            value, *slots = _arguments(name, node)
            count = _slots(inner(slots[0]), scope) if slots else 1
            return scope.recall(name, ast.unparse(value), inner(value), count)
        case ast.Call(func=ast.Name(id="arange")):
            if not 1 <= len(node.args) <= 3 or node.keywords:
                raise ExpressionError("arange takes a stop, or a start, a stop and perhaps a step")
            return FUNCTIONS["arange"].build(*(_known(inner(argument), scope) for argument in node.args))
        case ast.Call(func=ast.Name(id="before")):
            if not scope.before or len(node.args) != 1 or node.keywords:
                raise ExpressionError("before takes one time, in hours from the start of slot 0, and needs a [horizon]")
            return scope.before(inner(node.args[0]))
        case ast.Call(func=ast.Name(id="concatenate")):
            axis = _checked_call("concatenate", node)
            if not isinstance(listed := node.args[0], ast.List | ast.Tuple):
                raise ExpressionError("concatenate takes a list, as in concatenate([a, b])")
            return FUNCTIONS["concatenate"].build(*map(inner, listed.elts), **axis)
        case ast.Call(func=ast.Name(id=name)):
            axis = _checked_call(name, node)
            return FUNCTIONS[name].build(*[inner(argument) for argument in node.args], **axis)
    raise _not_allowed(node)


def _not_allowed(node: ast.expr) -> ExpressionError:
    culprit = node.op if isinstance(node, ast.BinOp) else node.func if isinstance(node, ast.Call) else node
    hint = HINTS.get(type(culprit))
    try:
        shown = quoted(ast.unparse(node), 40)
    except (RecursionError, ValueError):
        shown = "a part of it"
    return ExpressionError(f"{shown} is not allowed in an expression" + (f"; {hint}" if hint else ""))


def number_term(number: float) -> Term:
    if abs(number) > float(np.finfo(float).max):
        raise ExpressionError("a number is too large")
    value = np.array([float(number)])
    return Term((), CONSTANT, lambda _: value, kind="number", detail=float(number))


def _known(term: Term, scope: Scope) -> float:
    """A number that a size may depend on."""
    if term.shape or (value := scope.value_of(term)) is None:
        raise ExpressionError("arange takes single numbers and constants, which cannot change")
    return float(value)


def dotted_name(node: ast.expr) -> str | None:
    """Such as `battery.power`."""
    words: list[str] = []
    while isinstance(node, ast.Attribute):
        words.insert(0, node.attr)
        node = node.value
    return ".".join([node.id, *words]) if isinstance(node, ast.Name) else None


def names_in(text: str) -> list[str]:
    """`a.b` counts as both `a` and `a.b`."""
    nodes = (node for node in ast.walk(_parse(text)) if isinstance(node, ast.Name | ast.Attribute))
    return [name for node in nodes if (name := dotted_name(node))]


def renamed(text: str, rename: Callable[[str], str]) -> str:
    """The same expression with other names, but for those of functions."""
    tree = _parse(text)
    functions = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and id(node) not in functions:
            node.id = rename(node.id)
    try:
        return ast.unparse(tree)
    except RecursionError:
        raise ExpressionError(TOO_DEEP) from None


def lacks_brackets(text: str) -> bool:
    """Whether it seems to join comparisons as in `a > 1 | a < 0`, which compares with `1 | a`."""
    for node in ast.walk(_parse(text)):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        for place, side in enumerate(sides):
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                joins_number = isinstance(side.left, ast.Constant) or isinstance(side.right, ast.Constant)
                if joins_number or 0 < place < len(sides) - 1:
                    return True
    return False


def given_term(name: str, shape: Shape) -> Term:
    return named_term(name, Scope({}, {name: shape}))


def variable_term(name: str, shape: Shape) -> Term:
    return named_term(name, Scope({name: shape}, {}))


def named_term(name: str, scope: Scope) -> Term:
    if name in scope.derived:
        return scope.derived[name]
    for shapes, degree in ((scope.variables, AFFINE), (scope.given, CONSTANT)):
        if name in shapes:
            return Term(shapes[name], degree, lambda values: values[name], int(np.prod(shapes[name])), "name", name)
    if name == "duration":
        raise ExpressionError("duration is what is left of each slot, so it needs a [horizon]")
    if name == "pi":
        return number_term(np.pi)
    known = [*scope.given, *scope.derived, *scope.pending, *scope.variables, "pi"]
    if (start := name.partition(".")[0]) != name and not any(each.startswith(start + ".") for each in known):
        if start in scope:
            raise ExpressionError(f"{quoted(name)} is not allowed in an expression; {start} is no part")
        parts = [each.partition(".")[0] for each in known if "." in each and not each.startswith("horizon.")]
        raise ExpressionError(f"in {quoted(name)}: {unknown('part', start, parts)}")
    if any(each.startswith(name + ".") for each in known):
        raise ExpressionError(f"{name} is a part; name one of its values, as in {name}.VALUE")
    raise ExpressionError(unknown("name", name, known))


def _checked_call(name: str, call: ast.Call) -> dict[str, int]:
    if name not in FUNCTIONS:
        raise ExpressionError(unknown("function", name, FUNCTION_NAMES))
    function = FUNCTIONS[name]
    if len(call.args) != function.operands:
        hint = f"; {name}imum(a, b) compares two values" if name in ("min", "max") else ""
        raise ExpressionError(f"{name} takes {function.operands} argument(s), not {len(call.args)}{hint}")
    if [keyword.arg for keyword in call.keywords] not in ([], ["axis"] if function.takes_axis else []):
        raise ExpressionError(f"{name} takes no keyword" + (" but axis" if function.takes_axis else ""))
    return {"axis": _whole(call.keywords[0].value)} if call.keywords else {}


def _whole(node: ast.expr) -> int:
    sign, digits = (-1, node.operand) if isinstance(node, ast.UnaryOp) and type(node.op) is ast.USub else (1, node)
    if isinstance(digits, ast.Constant) and type(digits.value) is int and digits.value < 10**9:
        return sign * digits.value
    raise ExpressionError("an axis must be a plain whole number")


def _arguments(name: str, call: ast.Call) -> list[ast.expr]:
    (keys, required), by_key = (SIGNATURES | RECALLING)[name], {each.arg: each.value for each in call.keywords}
    given = [*call.args, *(by_key.pop(key) for key in keys[len(call.args) :] if key in by_key)]
    if by_key or not required <= len(given) <= len(keys):
        raise ExpressionError(f"{name} takes the arguments {', '.join(keys)}")
    return given


def _tabular(name: str, arguments: list[ast.expr], inner: Callable[[ast.expr], Term], scope: Scope) -> Term:
    if name == "convolve":
        mode = getattr(arguments[2], "value", None) if arguments[2:] else "full"
        if mode not in tabular.MODES:
            raise ExpressionError(f"convolve's mode is one of {', '.join(map(repr, tabular.MODES))}")
        return tabular.convolve(inner(arguments[0]), inner(arguments[1]), str(mode))
    terms = [*map(inner, arguments)]
    if name == "len":
        if not terms[0].shape:
            raise ExpressionError("len takes a list or a matrix, not one number")
        return number_term(terms[0].shape[0])
    if name == "bincount":
        return tabular.bincount(_wholes(terms[0], scope), terms[1], _one_whole(terms[2], scope))
    term, points = tabular.interp(*terms), scope.value_of(terms[1])
    if points is not None and not tabular.is_rising(points):
        raise ExpressionError("the points in interp's second argument must rise")
    return term


def _wholes(term: Term, scope: Scope) -> Indices:
    if (value := scope.value_of(term)) is None:
        raise ExpressionError("an index must be whole numbers that cannot change: constants, and no parameters")
    if len(wrong := value[~((value == value.round()) & (np.abs(value) < 1e9))]):
        raise ExpressionError(f"an index must be a whole number, not {wrong[0]:g}")
    return value.astype(int)


def _one_whole(term: Term, scope: Scope) -> int:
    if term.shape:
        raise ExpressionError(f"expected one whole number, not {describe(term.shape)}")
    return int(_wholes(term, scope))


def _slots(term: Term, scope: Scope) -> int:
    """A time that is divided by `dt` may be a hair off a whole number."""
    if term.shape or (value := scope.value_of(term)) is None:
        raise ExpressionError("a delay is one number of slots that cannot change: constants, and no parameters")
    if not 0 <= value <= limits.DELAY_SLOTS or abs(value - value.round()) > 1e-9:
        raise ExpressionError(f"a delay is a whole number of slots, from 0 to {limits.DELAY_SLOTS:,}, not {value:.10g}")
    return int(value.round())


def _indexed(term: Term, node: ast.expr, inner: Callable[[ast.expr], Term], scope: Scope) -> Term:
    parts = node.elts if isinstance(node, ast.Tuple) else [node]
    if len(parts) > 4:
        raise ExpressionError("too many indices")

    def one_index(part: ast.expr) -> slice | Array | Indices | None:
        if isinstance(part, ast.Slice):
            return slice(*(end and _one_whole(inner(end), scope) for end in (part.lower, part.upper, part.step)))
        if isinstance(part, ast.Constant) and part.value is None:
            return None
        picks = inner(part)
        return _wholes(picks, scope).astype(bool if picks.kind in TRUTHS and picks.shape else int)

    index: Any = tuple(map(one_index, parts))
    try:
        shape = np.broadcast_to(False, term.shape)[index].shape
    except (IndexError, ValueError) as error:
        raise ExpressionError(f"cannot index {describe(term.shape)}: {error}") from None
    return moved(lambda value: value[index], (term,), shape, ast.dump(node))
