"""A part that is many. Its expressions are written for one unit, compiled so, and then lifted to all of them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..arrays import Array
from .expressions import ExpressionError, Scope, Term
from .expressions.compiler import FUNCTION_NAMES, given_term, named_term, names_in
from .expressions.functions import moved
from .expressions.lifting import Lifter, reshaped
from .expressions.scope import UNIT
from .expressions.terms import Shape, apply, describe

Form = Literal["number", "slots", "list", "any"]  # of an argument, for one unit
OF_ALL = ("pi", "horizon", "dt", "ahead", "duration", "hour", "weekday")  # all that a part sees beside its own names


class Fleet(NamedTuple):
    units: int
    arguments: Mapping[str, Form]  # those that were given, by their full names. They are written for all units


def fleet_of(name: str, fleets: Iterable[str]) -> str | None:
    """Gives the fleet that a name, or a key without its section, belongs to."""
    return next((each for each in fleets if name.startswith(each + ".")), None)


def each_unit(units: int | None) -> Sequence[int | None]:
    """Outside a fleet there is one, without a number."""
    return range(units) if units else [None]


def unit_label(name: str, unit: int | None) -> str:
    return name if unit is None else f"{name}[{unit}]"


def split_label(label: str) -> tuple[str, int | None]:
    name, _, index = label.partition("[")
    return name, int(index[:-1]) if index else None


class Unit(Mapping[str, Term]):
    """It is the scope of one of a fleet's units, and the mapping of the names in that."""

    def __init__(
        self, name: str, fleet: Fleet, outer: Scope, steps: int | None, is_timed: Callable[[Term], bool]
    ) -> None:
        """`outer` is the problem's scope, whose derived values may still grow."""
        self.name, self._fleet, self._outer, self._steps, self._is_timed = name, fleet, outer, steps, is_timed
        self.lifter = Lifter(fleet.units)
        self.own: dict[str, Term] = {}  # its derived values and states, for one unit
        self._seen: dict[str, tuple[Term | None, Term]] = {}  # by name: the derived value that was seen, and how
        numbers = {name: value for name, value in outer.numbers.items() if not self._is_by_unit(name, np.shape(value))}
        recall = self._recall if outer.recall else None
        self.scope = replace(outer, derived=self, numbers=numbers, recall=recall)

    def __contains__(self, name: object) -> bool:
        return name in self._outer.derived or (str(name).startswith(self.name + ".") and str(name) in self._outer)

    def __getitem__(self, name: str) -> Term:
        if name in self.own:
            return self.own[name]
        if not name.startswith(self.name + "."):
            return self._outer.derived[name]
        if name not in self._seen or self._seen[name][0] is not self._outer.derived.get(name):
            self._seen[name] = self._outer.derived.get(name), self._for_one(name, named_term(name, self._outer))
        return self._seen[name][1]

    def __iter__(self) -> Iterator[str]:
        return iter(self._outer.derived)

    def __len__(self) -> int:
        return len(self._outer.derived)

    def __bool__(self) -> bool:
        return True

    def speaks(self, text: str) -> bool:
        """Tells whether an expression can be one unit's: whether it names nothing from outside the part."""
        roots = {self.name.partition(".")[0], *OF_ALL, *FUNCTION_NAMES}
        return all(each.partition(".")[0] in roots for each in names_in(text))

    def supplied(self, name: str) -> Term:
        """Gives one unit's element of a parameter that the controller supplies."""
        return self.share_of(given_term(name, (self._fleet.units,)))

    def share_of(self, many: Term) -> Term:
        shape = many.shape[:-1]
        if many.kind == "name":
            return self.lifter.stands_for(many._replace(shape=shape), many)
        return apply(lambda value: value[..., 0, :], (many,), shape, many.degree, kind=UNIT)

    def seen(self, term: Term, form: Form) -> Term:
        """Gives what one unit has of a value for all. As in numpy, its last axis is that of the units."""
        units, shape = self._fleet.units, term.shape
        if self._is_many(term, form):
            return self.share_of(reshaped(term, (units,)) if shape == (1, units) and form != "list" else term)
        if form != "list" and shape[-1:] == (1,):
            shape = () if shape[:-1] == (1,) else shape[:-1]
        elif shape and not (len(shape) == 1 if form == "list" else shape == (self._steps,) and form != "number"):
            wanted = {
                "number": f"one number, or {units}: one for each unit",
                "list": f"a list, or a matrix with a column for each of the {units} units",
            }.get(form, f"one number, or {units}: one for each unit, or a value for each slot, as in x[:, None]")
            raise ExpressionError(f"expected {wanted}; got {describe(shape)}")
        # A state from outside is not one at an instant here, which keeps the fleet's equations its own.
        return (
            moved(lambda value: value.reshape(*shape, -1), (term,), shape, shape)
            if term.degree
            else reshaped(term, shape)
        )

    def over_time(self, term: Term) -> Term:
        """Gives a unit's term for all, and for each slot, so that its axes cannot be taken for each other."""
        return self.lifter.whole(term, (self._steps,) if self._steps and not term.shape else None)

    def _is_many(self, term: Term, form: Form) -> bool:
        """With as many units as slots, a list is for the slots if it rests on something that runs along them."""
        if term.shape[-1:] != (self._fleet.units,) or (form == "list" and len(term.shape) == 1):
            return False
        return not (term.shape == (self._steps,) and form != "number" and self._is_timed(term))

    def _is_by_unit(self, name: str, shape: Shape) -> bool:
        form = self._fleet.arguments.get(name)
        return form is not None and self._is_many(given_term(name, shape), form)

    def _for_one(self, name: str, term: Term) -> Term:
        if name in self._fleet.arguments:
            return self.seen(term, self._fleet.arguments[name])
        if name in self._outer.numbers:
            return term
        if name in self._outer.derived and term.shape[-1:] != (self._fleet.units,):  # as an event may redefine it
            return self.seen(term, "any")
        return self.share_of(term)

    def _recall(self, function: str, text: str, term: Term, slots: int) -> Term:
        assert self._outer.recall
        if not self.lifter.many(term):
            return self._outer.recall(function, text, term, slots)
        return self.share_of(self._outer.recall(function, text, self.over_time(term), slots))


def resized(saved: Any, fresh: Array) -> Array:
    """Gives `fresh` with what was saved of the units that are still there, by their numbers."""
    saved, whole = np.array(saved, fresh.dtype), fresh.copy()
    if saved.ndim and saved.shape[:-1] == fresh.shape[:-1] and fresh.ndim:
        whole[..., : saved.shape[-1]] = saved[..., : fresh.shape[-1]]
    return whole
