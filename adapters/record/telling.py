"""Says why a decision is as it is, in plain words, for `explain` and the page alike."""

from collections.abc import Iterable, Mapping
from datetime import datetime, tzinfo

from streamdmo.control.explanation import Why
from streamdmo.model.fleets import split_label
from streamdmo.names import name_of

OTHER_CHANGES = {
    "file": "the problem file was read again",
    "horizon": "a new slot began",
    "decision": "an event set the decision's rule",
    "unavailable": "a device went out or came back",
}


def describe_changes(why: Why, units: Mapping[str, str], most: int, by_element: bool = True) -> str:
    parts = [_change(name, why, units, by_element) for name in why.changed]
    return _listed(parts, most, "more changed")


def describe_binding(why: Why, zone: tzinfo | None, most: int) -> tuple[str, str]:
    """Gives the limits that bind now, and those that do later in the plan."""
    later = (f"{name} from {datetime.fromtimestamp(at, zone):%a %H:%M}" for name, at in why.binding_later.items())
    return _listed(why.binding, most, "more"), _listed(later, most, "more")


def in_brief(why: Why, units: Mapping[str, str], zone: tzinfo | None) -> str:
    now, later = describe_binding(why, zone, 3)
    changes = f"It took this course as {said}. " if (said := describe_changes(why, units, 3, by_element=False)) else ""
    if not now:
        return changes + (f"No limit binds now; later: {later}." if later else "No limit binds.")
    return changes + f"It is up against {now}" + (f"; later: {later}." if later else ".")


def amount(value: float, unit: str | None) -> str:
    return f"{value:z.5g} {unit or ''}".strip()


def _change(name: str, why: Why, units: Mapping[str, str], by_element: bool) -> str:
    own = {label: each for label, each in why.changes.items() if name in (label, name_of(label))}
    own = {label: (old, new) for label, (old, new) in own.items() if amount(old, None) != amount(new, None)}
    if len(own) > 1 and not by_element:
        return f"several values of {name} changed"
    unit = units.get(f"parameters.{split_label(name)[0]}") or units.get(f"constants.{name}")
    said = [f"{label} went from {amount(old, None)} to {amount(new, unit)}" for label, (old, new) in own.items()]
    return ", ".join(said) or OTHER_CHANGES.get(name) or f"{name} changed"


def _listed(parts: Iterable[str], most: int, more: str) -> str:
    every = list(parts)
    named = [*every[:most], f"{len(every) - most} {more}"] if len(every) > most else every
    return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))
