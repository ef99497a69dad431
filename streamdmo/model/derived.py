"""Compiles the derived values, in the order in which they need one another."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Literal, NamedTuple

from .checks import DefinitionError, blamed_on
from .expressions import ExpressionError, Scope, Term, compile_expression
from .expressions.compiler import given_term, names_in
from .expressions.terms import describe


class Expected(NamedTuple):
    """What a named value must be. It is checked before it is used, so that a mistake is told where it was made."""

    shape: Literal["number", "slots", "list"] | None = None  # "slots" is one number, or one for each slot
    min: float | None = None
    max: float | None = None
    is_given: bool = False  # whether it must not depend on the variables

    def check(self, term: Term, scope: Scope, steps: int) -> None:
        fits, wanted = {
            None: (True, ""),
            "number": (not term.shape, "one number"),
            "slots": (term.shape in ((), (steps,)), f"one number, or {steps}: one for each slot"),
            "list": (len(term.shape) == 1, "a list of numbers"),
        }[self.shape]
        if not fits:
            raise ExpressionError(f"expected {wanted}; got {describe(term.shape)}")
        if self.is_given and term.degree:
            raise ExpressionError("this may depend on constants and parameters, but not on what is chosen")
        if (value := scope.value_of(term)) is None:
            return
        if self.min is not None and not value.min() >= self.min:
            raise ExpressionError(f"must be at least {self.min:g}, not {value.min():g}")
        if self.max is not None and not value.max() <= self.max:
            raise ExpressionError(f"must be at most {self.max:g}, not {value.max():g}")


def compile_derived(
    texts: Mapping[str, str],
    scope: Scope,
    expected: Mapping[str, Expected],
    steps: int,
    finish: Callable[[str, Term], Term],
) -> dict[str, Term]:
    """They may use one another, in any order but a circle. Each is passed through `finish` before others use it."""
    for name in (each for each in expected if each in scope.given):
        with blamed_on(f"constants.{name}"):
            expected[name].check(given_term(name, scope.given[name]), scope, steps)
    terms, needs = dict(scope.derived), {}
    scope = replace(scope, derived=terms)
    for name, text in texts.items():
        with blamed_on(f"derived.{name}"):
            needs[name] = names_in(text)
    try:
        order = [name for name in TopologicalSorter(needs).static_order() if name in texts]
    except CycleError as error:
        circle = error.args[1][::-1]
        cause = f"it depends on itself ({' uses '.join(circle)}); for a value that builds on its last, use recur"
        blamed = next((each for each in circle if each in expected), circle[0])
        raise DefinitionError(f"derived.{blamed}", cause) from None
    scope = replace(scope, pending=texts.keys())
    for name in order:
        with blamed_on(f"derived.{name}"):
            terms[name] = finish(name, compile_expression(texts[name], scope))
            if name in expected:
                expected[name].check(terms[name], scope, steps)
    return {name: terms[name] for name in texts}
