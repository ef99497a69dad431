"""Compiles the derived values and the states, in the order in which they need one another."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Literal, NamedTuple

from .checks import DefinitionError, blamed_on
from .dynamics import State, System
from .dynamics.rates import Rates, instant_state
from .dynamics.states import compile_rate, solvable, solved
from .expressions import ExpressionError, Scope, Term, compile_expression
from .expressions.compiler import names_in
from .expressions.terms import NOT_GIVEN, describe
from .fleets import Fleet, Unit, fleet_of


class Expected(NamedTuple):
    """What a named value must be. It is checked before it is used, so that a mistake is told where it was made."""

    shape: Literal["number", "slots", "list"] | None = None  # "slots" is one number, or one for each slot
    min: float | None = None
    max: float | None = None
    is_given: bool = False  # whether it must not depend on the variables

    def check(self, term: Term, scope: Scope, steps: int, unit: Unit | None = None) -> None:
        """With a `unit`, it is an argument of that fleet."""
        shape = (unit.seen(term, self.shape or "any") if unit is not None else term).shape
        fits, wanted = {
            None: (True, ""),
            "number": (not shape, "one number"),
            "slots": (shape in ((), (steps,)), f"one number, or {steps}: one for each slot"),
            "list": (len(shape) == 1, "a list of numbers"),
        }[self.shape]
        if not fits:
            raise ExpressionError(f"expected {wanted}; got {describe(term.shape)}")
        if self.is_given and term.degree:
            raise ExpressionError(NOT_GIVEN)
        if (value := scope.value_of(term)) is None:
            return
        for limit, sign, word in ((self.min, 1, "least"), (self.max, -1, "most")):
            if limit is not None and not (sign * value).min() >= sign * limit:
                worst = int((sign * value).argmin())
                which = f", in unit {worst % unit.lifter.count}" if unit is not None and len(shape) < value.ndim else ""
                raise ExpressionError(f"must be at {word} {limit:g}, not {value.flat[worst]:g}{which}")


class Names:
    """Compiles the derived values and the states, and then any expression that uses them.

    They may use one another, in any order but a circle. A state breaks a circle: what reads one is compiled for an
    instant, as rates need it, and again once it is solved.
    """

    def __init__(
        self, scope: Scope, fleets: Mapping[str, Fleet], steps: int | None, is_timed: Callable[[Term], bool]
    ) -> None:
        self.terms, self.systems, self._steps = dict(scope.derived), list[System](), steps or 1
        self.scope = replace(scope, derived=self.terms)
        self._units = {name: Unit(name, each, self.scope, steps, is_timed) for name, each in fleets.items()}
        self._arguments = {name for each in fleets.values() for name in each.arguments}

    def unit_of(self, name: str) -> Unit | None:
        return self._units.get(fleet_of(name, self._units) or "")

    def speaker(self, name: str, text: str) -> Unit | None:
        """Gives the unit that an expression under this name is written for, if it is."""
        return unit if (unit := self.unit_of(name)) is not None and unit.speaks(text) else None

    def check(self, name: str, term: Term, expected: Expected, scope: Scope) -> None:
        expected.check(term, scope, self._steps, self.unit_of(name) if name in self._arguments else None)

    def add(
        self,
        texts: Mapping[str, str],
        states: Mapping[str, State],
        expected: Mapping[str, Expected],
        hidden: Collection[str],
        finish: Callable[[str, Term], Term],
    ) -> None:
        """Each is passed through `finish` before others use it."""
        needs, unsolved, terms = {}, dict(states), self.terms
        for name, text in texts.items():
            with blamed_on(f"derived.{name}"):
                needs[name] = names_in(text)
        order, outer = _in_order(needs, expected), replace(self.scope, pending=texts.keys())

        def compile_all(names: Iterable[str]) -> None:
            for name in (name for name in names if name not in terms):
                with blamed_on(f"derived.{name}"):
                    unit = None if name in self._arguments else self.speaker(name, texts[name])
                    term = compile_expression(texts[name], scope := unit.scope if unit is not None else outer)
                    if name in expected:
                        self.check(name, term, expected[name], scope)
                    self._put(name, term, unit, name in hidden, finish)

        while unsolved:
            for name in unsolved:
                unit, terms[name] = self.unit_of(name), instant_state(name, (self._steps,))
                if unit is not None:
                    many = instant_state(name, (self._steps, unit.lifter.count))
                    self._put(name, unit.lifter.stands_for(terms[name], many), unit)
            compile_all(_behind(unsolved, needs, order))
            of_instant = set(unsolved)
            new = self._solved(unsolved)
            for name in (name for name in order if not of_instant.isdisjoint(needs[name])):
                of_instant.add(name)
                terms.pop(name, None)
            for system in new:
                for name, term in zip(system.names, system.trajectories, strict=True):
                    del unsolved[name]
                    with blamed_on(f"states.{name}"):
                        self._put(name, term, system.unit)
            self.systems += new
        compile_all(order)

    def _solved(self, states: Mapping[str, State]) -> list[System]:
        def scope_of(name: str) -> Scope:
            return unit.scope if (unit := self.unit_of(name)) is not None else self.scope

        rates = {name: compile_rate(name, state, scope_of(name), self._steps) for name, state in states.items()}
        read = Rates(rates.values())
        for name, rate in rates.items():
            if strays := [each for each in read.states_in(rate) if self.unit_of(each) is not self.unit_of(name)]:
                cause = f"it reads {min(strays)}, which is not of the same units; take its sum or mean with axis=1"
                raise DefinitionError(f"states.{name}.rate", cause)
        return [
            solved(
                {name: states[name] for name in names},
                [rates[name] for name in names],
                read,
                scope_of(names[0]),
                self.unit_of(names[0]),
            )
            for names in solvable(rates, read)
        ]

    def _put(
        self,
        name: str,
        term: Term,
        unit: Unit | None,
        is_hidden: bool = False,
        finish: Callable[[str, Term], Term] = lambda _, term: term,
    ) -> None:
        """A value that is only a means, and that all units share, is not repeated for them."""
        whole = term if unit is None or (is_hidden and not unit.lifter.many(term)) else unit.lifter.whole(term)
        self.terms[name] = finish(name, whole)
        if unit is not None:
            unit.own[name] = term if self.terms[name] is whole else unit.share_of(self.terms[name])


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
