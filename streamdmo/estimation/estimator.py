"""All of a problem's observers, and the fits of their constants, which are worked out a little at a time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..model.definition import Definition
from ..model.dynamics.signals import Signals
from ..model.horizon import HOUR
from ..solver.highs import Work
from .fit import Diverged, Fit, fitted
from .misses import Comparison
from .observer import Observer

FEWEST_NEW, MOST_NEW = 6, 48  # rows after which it is fitted again; between these, a quarter of those it has had
ANOTHER_MODEL = 0.1  # a change in a constant's logarithm, after which the earlier misses are not this model's


class Findings(NamedTuple):
    """What the estimator has to say, beside its values."""

    comparisons: Mapping[str, tuple[Comparison, ...]] = {}  # by measured state, for its last slots
    mispredicted: Mapping[str, float] = {}  # by state, or by its part: the mean miss in a slot
    lost_states: tuple[str, ...] = ()  # whose filter has diverged
    lost_constants: tuple[str, ...] = ()  # and whose fit has


def owner_of(state: str) -> str:
    """Gives its part's name, or without a part its own."""
    return state.rpartition(".")[0] or state


class Group:
    """Systems that share constants are fitted together."""

    def __init__(self, observers: list[Observer]) -> None:
        self.observers = [each for each in observers if each.record and any(m.measured for m in each.system.members)]
        self.names = sorted({name for each in self.observers for name in each.signals.fitted})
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
        self.definition, self.fitted = definition, dict(definition.fitted)
        slot, steps = definition.horizon.step / HOUR, definition.horizon.steps
        self.observers = [
            Observer(system, Signals(system, definition.fitted, definition.constants), self.fitted, slot, steps)
            for system in definition.systems
        ]
        self.groups = _groups(self.observers)
        self._work: Work[None] | None = None
        self._has_refitted = False
        for observer in self.observers:
            if kept := saved.get("systems", {}).get(observer.system.names[0]):
                observer.resume(kept)
        for name, kept in saved.get("fitted", {}).items():
            if definition.fitted.get(name) == kept["about"]:  # another guess is a wish to start from it
                self.fitted[name] = kept["value"]

    def values(self) -> dict[str, float]:
        """Gives the parameters that it supplies."""
        return {**self.fitted, **{name: value for each in self.observers for name, value in each.values().items()}}

    @property
    def findings(self) -> Findings:
        misses = sorted(
            (item for each in self.observers for item in each.mispredicted.items()), key=lambda item: abs(item[1])
        )
        return Findings(
            {name: each for observer in self.observers for name, each in observer.comparisons.items()},
            {owner_of(name): miss for name, miss in misses},
            tuple(name for each in self.observers if each.has_diverged for name in each.system.names),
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
            "systems": {each.system.names[0]: each.export() for each in self.observers},
            "fitted": {
                name: {"about": about, "value": self.fitted[name]} for name, about in self.definition.fitted.items()
            },
        }

    def _refit(self, group: Group) -> Work[None]:
        """Once rows have left a record, what they taught lives on as the centre of the prior."""
        group.fitted_at, in_use = group.added, {name: self.fitted[name] for name in group.names}
        observers = [each for each in group.observers if each.record and each.record.added and each.has_begun]
        records = [each.record for each in observers if each.record]
        centre = in_use if any(each.has_dropped for each in records) else self.definition.fitted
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
    groups: list[Group] = []
    for new in filter(lambda each: each.names, (Group([each]) for each in observers)):
        shared = [each for each in groups if not {*each.names}.isdisjoint(new.names)]
        groups = [each for each in groups if each not in shared]
        groups.append(Group([observer for each in (*shared, new) for observer in each.observers]))
    return groups
