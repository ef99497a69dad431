"""Why a decision is as it is: which inputs have changed, and which limits it is up against.

A limit binds if the plan meets it, and another plan would not. That does not prove that lifting it would gain anything.
"""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Mask, Value
from ..model.definition import Definition, labels_at
from ..model.expressions.compiler import names_in
from .inputs import Environment, is_news
from .report import Report

MOST_ELEMENTS, MOST_LIMITS = 4, 100  # of one input, and in all
SOLVED, SEARCHED = 1e-6, 1e-3  # how near is at a limit, as a share of how far other plans are from it


class Why(NamedTuple):
    changed: list[str]  # inputs by name, and what else has changed by its key; the most changed first
    changes: Mapping[str, tuple[float, float]]  # for their elements in slot 0, from what to what
    binding: list[str]  # in slot 0
    binding_later: Mapping[str, float]  # with the Unix time from which each does


def why_of(report: Report, before: Environment | None) -> Why:
    """`before` is the environment of an earlier decision."""
    environment, changes, sizes = report.environment, dict[str, tuple[float, float]](), dict[str, float]()
    for name in (*environment.plant.inputs, *environment.definition.fitted) if before else ():
        if before and (change := _change(name, before, environment)):
            sizes[name], changes = change[0], changes | change[1]
    changed = [*(_redefined(before, environment) if before else ()), *sorted(sizes, key=lambda name: -sizes[name])]
    first: dict[str, int] = {}
    for name, slot in _binding(report):
        first[name] = min(slot, first.get(name, slot))
    ordered, slots = sorted(first, key=first.__getitem__)[:MOST_LIMITS], environment.slots
    later = {name: float(slots.edges[first[name]]) for name in ordered if slots and first[name]}
    return Why(changed, changes, [name for name in ordered if not first[name]], later)


def has_moved(before: Report, after: Report) -> bool:
    """Tells whether a device is to do something else; or without devices, whether slot 0 of the plan is another."""
    if after.environment.plant.devices:
        return before.setpoints != after.setpoints
    if not (before.decision and after.decision):
        return before.decision is not after.decision
    columns = np.concatenate([*after.environment.definition.first_slot.values()])
    return not np.allclose(before.decision.x[columns], after.decision.x[columns], 1e-9, 1e-12)


def _change(name: str, before: Environment, after: Environment) -> tuple[float, dict[str, tuple[float, float]]] | None:
    """Gives how large it is beside the value, and the elements that have changed in slot 0."""
    old, new, definition = before.parameters.get(name), after.parameters.get(name), after.definition
    if old is None or new is None or np.shape(old) != np.shape(new):
        return None if old is new else (np.inf, {})
    if (
        name in after.deadlines
        and name in before.deadlines
        and _is_same(before.deadlines[name].at, after.deadlines[name].at)
    ):  # it has only come nearer
        return None
    first = definition.in_first_slot(name, old), definition.in_first_slot(name, new)
    differs = ~np.isclose(*first, rtol=1e-9, atol=0)
    if not (differs.any() or _differs_later(name, old, new, before, after)):
        return None
    size = float(np.abs(first[1] - first[0]).max() / max(np.abs(old).max(), np.abs(new).max(), 1e-300))
    size *= not (name in after.plant.inputs and after.plant.inputs[name].is_remembered)  # an effect, and seldom a cause
    pairs = zip(
        labels_at(name, differs), zip(first[0][differs].tolist(), first[1][differs].tolist(), strict=True), strict=True
    )
    return size, dict(islice(pairs, MOST_ELEMENTS))


def _is_same(one: Value, other: Value) -> bool:
    return np.array_equal(one, other, equal_nan=True)


def _differs_later(name: str, old: Value, new: Value, before: Environment, after: Environment) -> bool:
    """A forecast that has only moved on with the horizon is the same."""
    if name in after.forecasts and name not in after.meters:
        is_replaced = before.forecasts.get(name) is not after.forecasts[name] and before.plant is after.plant
        return is_replaced and (before.slots != after.slots or is_news(new, old))
    return is_news(new, old)


def _redefined(before: Environment, after: Environment) -> Iterator[str]:
    if before.plant is not after.plant:
        yield "file"
        return
    if before.slots != after.slots:
        yield "horizon"
    if before.rule is not after.rule:
        yield "decision"
    if before.unavailable != after.unavailable:  # which takes constraints out too
        yield "unavailable"
    elif (old := before.definition) is not (new := after.definition):
        for section in ("objectives", "constraints", "derived"):
            these, those = getattr(old, section), getattr(new, section)
            yield from (f"{section}.{name}" for name in {**these, **those} if these.get(name) != those.get(name))
        yield from (f"bounds.{name}" for name in new.variables if _bounds(old, name) != _bounds(new, name))


def _bounds(definition: Definition, name: str) -> tuple[object, ...]:
    variable, domain = definition.variables[name], definition.domains.get(name)
    return variable.lower.tolist(), variable.upper.tolist(), domain and domain.texts


def _binding(report: Report) -> Iterator[tuple[str, int]]:
    """Gives each limit with a slot in which it binds. A Python model's own constraints would cost a call of it."""
    if not (decision := report.decision):
        return
    environment, x, near = report.environment, decision.x, SOLVED if decision.solved else SEARCHED
    definition, (lower, upper) = environment.definition, environment.definition.bounds_at(environment.parameters)
    stated = [
        each for each in definition.formulas.relations if each[0] in definition.constraints and not each[1].equality
    ]
    others = lower + (upper - lower) * np.random.default_rng(0).random((2, len(x)))
    excesses = [
        definition.values_of(each, environment.parameters, *(own.excess for _, own in stated)) for each in (x, *others)
    ]
    for (name, _), own, *elsewhere in zip(stated, *excesses, strict=True):
        with np.errstate(invalid="ignore"):
            reach = np.nan_to_num(np.abs(np.array(elsewhere) - own)).max(axis=0)
            yield from _first_slot(definition, name, name, (reach > 0) & (own >= -near * reach))
    for end, bounds in (("lower", lower), ("upper", upper)):
        meets = (np.abs(x - bounds) <= near * (upper - lower)) & (upper > lower) & ~_is_switch(definition, lower, upper)
        for name, own in definition.by_name(np.asarray(meets & (bounds != 0), float)).items():  # 0 is only off
            yield from _first_slot(definition, name, _name_of_bound(definition, name, end), own > 0)
    objectives = zip(definition.objectives, decision.f, environment.rule.limits, strict=True)
    yield from ((f"decision.limits.{name}", 0) for name, f, limit in objectives if f >= limit - SEARCHED * abs(f))


def _is_switch(definition: Definition, lower: Array, upper: Array) -> Mask:
    """A switch is always at one of its bounds."""
    return np.asarray(definition.integer & (upper - lower < 2))


def _first_slot(definition: Definition, name: str, label: str, binds: Mask) -> Iterator[tuple[str, int]]:
    if (binds := np.asarray(binds)).any():
        axis = definition.time_axis(name, binds.shape)
        yield label, 0 if axis is None else int(binds.nonzero()[axis].min())


def _name_of_bound(definition: Definition, variable: str, end: str) -> str:
    """A part's is known by the argument that sets it."""
    text = definition.domains[variable].texts.get(end, "") if variable in definition.domains else ""
    arguments = sorted((name for name in names_in(text) if name in definition.expected), key=text.index) if text else []
    return arguments[0] if arguments else f"{variable}.{end}"
