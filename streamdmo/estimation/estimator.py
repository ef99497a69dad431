"""All of a problem's observers, and the fits of their constants, which are worked out a little at a time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Value
from ..model.definition import Definition
from ..model.dynamics.signals import Signals
from ..model.fleets import each_unit, split_label, unit_label
from ..model.problem import parameter_value
from ..work import Work
from .fit import Diverged, Fit, fitted
from .misses import Comparison
from .observer import Observer
from .process import Process

FEWEST_NEW, MOST_NEW = 6, 48  # rows after which it is fitted again; between these, a quarter of those it has had
ANOTHER_MODEL = 0.1  # a change in a constant's logarithm, after which the earlier misses are not this model's


class Findings(NamedTuple):
    """What the estimator has to say, beside its values."""

    comparisons: Mapping[str, tuple[Comparison, ...]] = {}  # by measured state, for its last slots
    mispredicted: Mapping[str, float] = {}  # by state, or by its part: the mean miss in a slot
    lost_states: tuple[str, ...] = ()  # whose filter has diverged
    lost_constants: tuple[str, ...] = ()  # and whose fit has


def owner_of(state: str) -> str:
    """Gives the name of its part or unit, or without a part its own."""
    name, unit = split_label(state)
    return unit_label(name.rpartition(".")[0] or name, unit)


def guesses_of(definition: Definition) -> dict[str, float]:
    """A fleet's own constant is fitted for each unit."""
    return {
        unit_label(name, unit): guess
        for name, guess in definition.fitted.items()
        for unit in each_unit(definition.units_of(name))
    }


class Group:
    """Systems that share constants are fitted together."""

    def __init__(self, observers: list[Observer]) -> None:
        self.observers = [each for each in observers if each.record and any(m.measured for m in each.system.members)]
        self.names = sorted({name for each in self.observers for name in each.constants.values()})
        self.fitted_at, self.has_diverged = 0, False

    @property
    def added(self) -> int:
        return max(each.record.added for each in self.observers if each.record)

    @property
    def is_due(self) -> bool:
        return not 0 <= self.added - self.fitted_at < min(max(self.fitted_at // 4, FEWEST_NEW), MOST_NEW)


class Estimator:
    def __init__(self, definition: Definition, saved: Mapping[str, Any]) -> None:
        assert definition.horizon
        self.definition, self.guesses = definition, guesses_of(definition)
        self.fitted, self.by_system = dict(self.guesses), list[list[Observer]]()
        for system in definition.systems:
            shared = Process(system), Signals(system, definition.fitted, definition.constants), self.fitted
            self.by_system.append([Observer(*shared, definition.horizon, unit) for unit in each_unit(system.units)])
        self.observers = [observer for each in self.by_system for observer in each]
        self.groups = _groups(self.observers)
        self._work: Work[None] | None = None
        self._has_refitted = False
        for observer in self.observers:
            if kept := saved.get("systems", {}).get(observer.names[0]):
                observer.resume(kept)
        for name, kept in saved.get("fitted", {}).items():
            if self.guesses.get(name) == kept["about"]:  # another guess is a wish to start from it
                self.fitted[name] = kept["value"]

    def values(self) -> dict[str, Value]:
        """Gives the parameters that it supplies."""
        found: dict[str, Value] = {}
        for name in self.definition.fitted:
            units = self.definition.units_of(name)
            own = [self.fitted[unit_label(name, unit)] for unit in range(units)] if units else self.fitted[name]
            found[name] = parameter_value(name, own)
        for observers in self.by_system:
            each_has, system = [each.values() for each in observers], observers[0].system
            for name in system.defaults if any(each_has) else ():
                own = [each.get(name, 0.0) for each in each_has]
                found[name] = parameter_value(name, own) if system.units else own[0]
        return found

    @property
    def findings(self) -> Findings:
        misses = sorted(
            (item for each in self.observers for item in each.mispredicted.items()), key=lambda item: abs(item[1])
        )
        return Findings(
            {name: each for observer in self.observers for name, each in observer.comparisons.items()},
            {owner_of(name): miss for name, miss in misses},
            tuple(name for each in self.observers if each.has_diverged for name in each.names),
            tuple(name for each in self.groups if each.has_diverged for name in each.names),
        )

    @property
    def is_due(self) -> bool:
        return self._work is not None or any(each.is_due for each in self.groups)

    @np.errstate(all="ignore")
    def work(self, budget: float) -> bool:
        """Goes on fitting for about so many microseconds, and tells whether other constants have come into use."""
        self._has_refitted = False
        while budget > 0 and self.is_due:
            self._work = self._work or self._refit(
                min((each for each in self.groups if each.is_due), key=lambda each: each.fitted_at)
            )
            if (spent := next(self._work, None)) is None:
                self._work = None
            budget -= spent or 0
        return self._has_refitted

    def export(self) -> dict[str, Any]:
        return {
            "systems": {each.names[0]: each.export() for each in self.observers},
            "fitted": {name: {"about": about, "value": self.fitted[name]} for name, about in self.guesses.items()},
        }

    def _refit(self, group: Group) -> Work[None]:
        """Once rows have left a record, what they taught lives on as the centre of the prior."""
        group.fitted_at, in_use = group.added, {name: self.fitted[name] for name in group.names}
        observers = [each for each in group.observers if each.record and each.record.added and each.has_begun]
        records = [each.record for each in observers if each.record]
        centre = in_use if any(each.has_dropped for each in records) else self.guesses
        replays = [each.replay(record.rows) for each, record in zip(observers, records, strict=True)]
        try:
            fit: Fit = yield from fitted(replays, in_use, centre)
            group.has_diverged = not np.isfinite(np.hstack([*fit.values.values(), *fit.shifts])).all()
        except (Diverged, np.linalg.LinAlgError):
            group.has_diverged = True
        if group.has_diverged or not fit.is_better:
            return
        change = max(abs(np.log(value / in_use[name])) for name, value in fit.values.items())
        for observer, shift in zip(observers, fit.shifts, strict=True):
            observer.refit(shift, change > ANOTHER_MODEL)
        self.fitted.update(fit.values)
        self._has_refitted = True


def _groups(observers: list[Observer]) -> list[Group]:
    groups: dict[str, Group] = {}  # by constant
    for new in filter(lambda each: each.names, (Group([each]) for each in observers)):
        shared = dict.fromkeys(groups[name] for name in new.names if name in groups)
        joined = Group([observer for each in (*shared, new) for observer in each.observers])
        groups |= dict.fromkeys(joined.names, joined)
    return list(dict.fromkeys(groups.values()))
