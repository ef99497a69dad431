"""Compiles the derived values and the states, in the order in which they need one another."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Literal, NamedTuple

from .checks import DefinitionError, blamed_on
from .dynamics import State, System
from .dynamics.rates import Rates, instant_state
from .dynamics.states import compile_rate, solvable, solved
from .expressions import ExpressionError, Scope, Term, compile_expression
from .expressions.compiler import names_in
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


class Derived(NamedTuple):
    terms: dict[str, Term]  # the states' too
    systems: list[System]


def compile_derived(
    texts: Mapping[str, str],
    states: Mapping[str, State],
    scope: Scope,
    expected: Mapping[str, Expected],
    steps: int,
    finish: Callable[[str, Term], Term],
) -> Derived:
    """They may use one another, in any order but a circle. Each is passed through `finish` before others use it.

    A state breaks a circle. What reads one is compiled for an instant, as rates need it, and again once it is solved.
    """
    needs, systems, unsolved = {}, list[System](), dict(states)
    for name, text in texts.items():
        with blamed_on(f"derived.{name}"):
            needs[name] = names_in(text)
    order, terms = _in_order(needs, expected), dict(scope.derived)
    scope = replace(scope, derived=terms, pending=texts.keys())

    def compile_all(names: Iterable[str]) -> None:
        for name in (name for name in names if name not in terms):
            with blamed_on(f"derived.{name}"):
                terms[name] = finish(name, compile_expression(texts[name], scope))
                if name in expected:
                    expected[name].check(terms[name], scope, steps)

    while unsolved:
        terms |= {name: instant_state(name, (steps,)) for name in unsolved}
        compile_all(_behind(unsolved, needs, order))
        rates = {name: compile_rate(name, state, scope, steps) for name, state in unsolved.items()}
        read, of_instant = Rates(rates.values()), set(unsolved)
        new = [
            solved({name: unsolved.pop(name) for name in names}, [rates[name] for name in names], read, scope)
            for names in solvable(rates, read)
        ]
        for name in (name for name in order if not of_instant.isdisjoint(needs[name])):
            of_instant.add(name)
            terms.pop(name, None)
        terms |= {name: term for each in new for name, term in zip(each.names, each.trajectories, strict=True)}
        systems += new
    compile_all(order)
    return Derived({name: terms[name] for name in (*texts, *states)}, systems)


def _in_order(needs: Mapping[str, list[str]], expected: Mapping[str, Expected]) -> list[str]:
    try:
        return [name for name in TopologicalSorter(needs).static_order() if name in needs]
    except CycleError as error:
        circle = error.args[1][::-1]
        cause = f"it depends on itself ({' uses '.join(circle)}); for a value that builds on its last, use recur"
        blamed = next((each for each in circle if each in expected), circle[0])
        raise DefinitionError(f"derived.{blamed}", cause) from None


def _behind(states: Mapping[str, State], needs: Mapping[str, list[str]], order: list[str]) -> list[str]:
    """Gives the derived values that these states need, in order."""
    wanted = set[str]()
    for name, key, text in ((name, *each) for name, state in states.items() for each in state.texts.items()):
        with blamed_on(f"states.{name}.{key}"):
            wanted.update(names_in(text))
    for name in reversed(order):
        wanted.update(needs[name] if name in wanted else ())
    return [name for name in order if name in wanted]
