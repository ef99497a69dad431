"""States, and the systems of those whose rates read one another."""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import limits
from ...arrays import Array
from ..checks import DefinitionError, blamed_on
from ..expressions import CONSTANT, ExpressionError, Scope, Term, compile_expression
from ..expressions.compiler import given_term, number_term
from ..expressions.functions import FUNCTIONS, OPERATORS
from ..expressions.lifting import ForEach
from ..expressions.terms import NOT_GIVEN, describe
from ..fleets import Unit
from .linear import linear_states
from .rates import Affine, Rates

if TYPE_CHECKING:
    from .tape import Tape

IN_AN_HOUR = {"hour": 1, "minute": 60, "second": 3600}


class State(NamedTuple):
    """All but `per` are expressions."""

    rate: str
    per: str = "hour"
    measured: str | None = None
    noise: str | None = None
    drift: str | None = None
    initial: str | None = None
    lower: str | None = None
    upper: str | None = None

    @property
    def texts(self) -> dict[str, str]:
        return {key: text for key, text in self._asdict().items() if text is not None and key != "per"}


def estimate_names(state: str) -> tuple[str, str, str]:
    """Gives the parameters that tell whether a state is estimated, its estimate, and its drift in an hour."""
    return f"{state}.is_estimated", f"{state}.estimate", f"{state}.drift"


class Member(NamedTuple):
    """It is one state of a system. No variable bears on its terms."""

    name: str
    measured: Term | None
    noise: Term
    guess: Term  # what it starts from until it is estimated
    lower: Term
    upper: Term
    drifts: bool
    is_estimated: bool  # or else its reading is taken as it stands
    reads: frozenset[str]  # the states in its rate


@dataclass(frozen=True, eq=False)
class System:
    """With a tape, `inputs` are the tape's own between the hours and the drifts. Without, they are A by rows, and b."""

    members: Sequence[Member]
    inputs: Sequence[Term]
    tape: "Tape | None"
    trajectories: Sequence[Term]
    unit: Unit | None = None  # in a fleet, whose terms are all those of one unit

    @property
    def units(self) -> int | None:
        return self.unit.lifter.count if self.unit else None

    def for_all(self, term: Term) -> Term:
        """Gives one of its terms as the problem has it: with a last axis of units, unless they share it."""
        return (self.unit.lifter.many(term) if self.unit else None) or term

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.members]

    @property
    def terms(self) -> list[Term]:
        """All that an estimator works out."""
        own = (
            term for each in self.members for term in (each.measured, each.noise, each.guess, each.lower, each.upper)
        )
        return [*map(self.for_all, (*self.inputs, *filter(None, own)))]

    @property
    def defaults(self) -> dict[str, Array]:
        names = (estimate_names(each.name)[: 2 + each.drifts] for each in self.members if each.is_estimated)
        return {name: np.zeros(self.units or ()) for each in names for name in each}

    @property
    def unobservable(self) -> list[str]:
        """The states that bear on no measured one."""
        told = {each.name for each in self.members if each.measured}
        for _ in self.members:
            told |= {name for each in self.members if each.name in told for name in each.reads}
        return [name for name in self.names if name not in told]


def cut_to_first_slot(term: Term) -> Term:
    """Gives a term that is the same in slot 0, and that spares the integration of the others."""
    if term.kind != "integrated":
        return term
    outer: Any = term.operation
    cut = replace(integration_of(term), is_of_first_slot=True)
    return term._replace(operation=replace(outer, operation=cut) if isinstance(outer, ForEach) else cut)


def integration_of(term: Term) -> Any:
    return term.operation.operation if isinstance(term.operation, ForEach) else term.operation


def compile_rate(name: str, state: State, scope: Scope, steps: int) -> Term:
    """Gives it for an hour."""
    with blamed_on(f"states.{name}.rate"):
        rate = compile_expression(state.rate, scope)
        if rate.shape not in ((), (steps,)):
            raise ExpressionError(f"expected one number, or {steps}: one for each slot; got {describe(rate.shape)}")
    return rate if state.per == "hour" else OPERATORS[ast.Mult](rate, number_term(IN_AN_HOUR[state.per]))


def solvable(rates: Mapping[str, Term], read: Rates) -> list[list[str]]:
    """Gives the systems that need no unsolved state for the whole horizon."""
    groups = {name: {name} for name in rates}
    for name, rate in rates.items():
        joined = groups[name].union(*(groups[other] for other in read.states_in(rate)))
        groups.update(dict.fromkeys(joined, joined))
    systems: dict[int, list[str]] = {}
    for name in rates:
        systems.setdefault(id(groups[name]), []).append(name)
    if ready := [names for names in systems.values() if not any(read.over_time(rates[name]) for name in names)]:
        return ready
    name, other, term = next((name, *each) for name, rate in rates.items() for each in read.over_time(rate).items())
    how = f" as in {ast.unparse(term.source)}" if term.source else ""
    cause = f"it needs {other} over the whole horizon{how}, but a rate sees the states that it bears on at one instant"
    raise DefinitionError(f"states.{name}.rate", cause)


def solved(states: Mapping[str, State], rates: Sequence[Term], read: Rates, scope: Scope, unit: Unit | None) -> System:
    if len(states) > limits.SYSTEM_STATES:
        cause = f"{len(states)} states bear on one another, which is past the limit of {limits.SYSTEM_STATES}"
        raise DefinitionError(f"states.{next(iter(states))}", cause)
    members = [
        _member(*each, frozenset(read.states_in(rate)), scope) for each, rate in zip(states.items(), rates, strict=True)
    ]
    supplied = unit.supplied if unit else lambda name: given_term(name, ())
    starts, hours, zero = (
        [_start(each, supplied) for each in members],
        scope.derived["horizon.duration"],
        number_term(0),
    )
    drifts = [supplied(estimate_names(each.name)[2]) if each.drifts else zero for each in members]
    splits: list[Affine] = [each for each in map(read.affine, rates) if each is not None]
    if len(splits) == len(rates):
        factors, rests = (
            [each.get(name, zero) for each in splits for name in states],
            [each.get(None, zero) for each in splits],
        )
        drifting = [
            rest if drift is zero else OPERATORS[ast.Add](rest, drift)
            for rest, drift in zip(rests, drifts, strict=True)
        ]
        return System(members, [*factors, *rests], None, linear_states(factors, drifting, starts, hours), unit)
    from .tape import Recorder, integrated_states  # which loads a kernel

    culprit = next(read.curved_part(rate) for rate in rates if read.affine(rate) is None)
    ends = [*(each.lower for each in members), *(each.upper for each in members)]
    recorder = Recorder(list(states), read, [hours, *ends, *drifts])
    tape = recorder.tape(rates, range(1 + len(ends), len(recorder.inputs)))
    return System(
        members,
        recorder.inputs[1 + 3 * len(members) :],
        tape,
        integrated_states(tape, recorder.inputs, starts, culprit),
        unit,
    )


def _start(member: Member, supplied: Callable[[str], Term]) -> Term:
    is_estimated, estimate, _ = map(supplied, estimate_names(member.name))
    return FUNCTIONS["where"].build(is_estimated, estimate, member.guess) if member.is_estimated else member.guess


def _member(name: str, state: State, reads: frozenset[str], scope: Scope) -> Member:
    terms = {key: _number(f"states.{name}.{key}", text, scope) for key, text in state.texts.items() if key != "rate"}
    known = {key: scope.value_of(term) for key, term in terms.items()}
    if "drift" in terms and known["drift"] is None:
        raise DefinitionError(
            f"states.{name}.drift", "expected true or false, which cannot change and is the same for all units"
        )
    if (noise := known.get("noise")) is not None and not noise >= 0:
        raise DefinitionError(f"states.{name}.noise", f"must be at least 0, not {noise:g}")
    if (lower := known.get("lower")) is not None and (upper := known.get("upper")) is not None and lower > upper:
        raise DefinitionError(f"states.{name}", f"lower ({lower:g}) is above upper ({upper:g})")
    measured, drifts = terms.get("measured"), bool(known.get("drift"))
    guess = measured or terms.get("initial", number_term(0))
    for key, within in (("lower", "maximum"), ("upper", "minimum")):
        guess = FUNCTIONS[within].build(guess, terms[key]) if key in terms else guess
    ends = terms.get("lower", _endless(-1)), terms.get("upper", _endless(1))
    is_estimated = drifts or not (measured and noise == 0)
    return Member(name, measured, terms.get("noise", number_term(0)), guess, *ends, drifts, is_estimated, reads)


def _number(key: str, text: str, scope: Scope) -> Term:
    with blamed_on(key):
        term = compile_expression(text, scope)
        if term.degree:
            raise ExpressionError(NOT_GIVEN)
        if term.shape not in ((), (1,)):
            raise ExpressionError(f"expected one number, not {describe(term.shape)}")
        return FUNCTIONS["sum"].build(term) if term.shape else term


def _endless(sign: float) -> Term:
    value = np.array([sign * np.inf])
    return Term((), CONSTANT, lambda _: value, kind="number", detail=sign * np.inf)
