"""The controller's dealings with the plant: what a plan may count on, what devices are sent, and what they did."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..arrays import Value
from ..model.durations import ELAPSED
from ..model.horizon import HOUR
from .availability import Availability, Outlook
from .decision import Decision
from .devices import Outputs, Plan, Setpoint
from .inputs import Environment
from .journal import Journal
from .report import Report

NOT_FOLLOWING = "not_following"  # the key in the memory


class PlantSide:
    """Keeps the journal, the outputs and the devices' availability in step. `saved` is what `memory` gave."""

    def __init__(self, environment: Environment, journal: Journal, saved: Mapping[str, Any]) -> None:
        self._plant, self._journal = environment.plant, journal
        self._outputs = Outputs(self._plant.devices)
        self._availability = Availability(self._plant, journal.sent, saved.get(NOT_FOLLOWING, {}))
        self.outlook, self._as_read = Outlook(environment), environment
        self._is_outlook_due = False
        self._supplied: dict[str, Value] = {}  # what is remembered and how much of the slot is gone, at the last change

    @property
    def is_outdated(self) -> bool:
        """Whether what is remembered or what is available has changed since `look_out`."""
        return self._journal.has_jumped or self._is_outlook_due

    @property
    def availability_changes_at(self) -> float:
        return self._availability.review_at

    @property
    def setpoints_change_at(self) -> float:
        return self._outputs.review_at

    def has_news(self, now: float) -> bool:
        return self._journal.has_news(now) or self._is_outlook_due or now >= self.availability_changes_at

    def resume(self, now: float) -> None:
        """Takes up what an earlier controller sent, once the journal has begun."""
        self._outputs.resume(self._journal.moves(now))

    def look_out(self, told: Environment, now: float, refreshes: bool) -> Environment:
        """Adds what is remembered to what was told, and takes out the devices that cannot be counted on."""
        if refreshes:
            self._supplied = self._journal.values() | _elapsed(told, now)
        estimator = self._journal.estimator
        self._as_read = told.but(parameters={**told.parameters, **self._supplied}) if self._supplied else told
        self._as_read = self._as_read.but(findings=estimator.findings) if estimator else self._as_read
        self.outlook, self._is_outlook_due = self._availability.outlook(self._as_read, now), False
        return self.outlook.environment

    def carry_out(self, report: Report, decision: Decision | None, wish: Plan | None) -> None:
        """Gives each device its setpoint, or without a decision its fallback. The `wish` is for those not following."""
        environment, outputs = self.outlook.environment, self._outputs
        plan = decision and Plan(decision.x, report.derived, environment.definition, environment.parameters)
        own = dict.fromkeys(self.outlook.wishing, wish) | dict.fromkeys(self.outlook.resting)
        outputs.update(plan, own, self._as_read.disabled(plan.x if plan else outputs.x), report.time)
        self._journal.carry_out(plan.x if plan else None, outputs.setpoints, report.time)
        self._is_outlook_due |= self._availability.compare(report.time)

    def delivered(self, setpoints: Mapping[str, Setpoint], now: float) -> None:
        self._journal.delivered(setpoints, now)
        self._is_outlook_due |= self._availability.compare(now)

    def completed(self, report: Report, figures_of: Report | None = None) -> Report:
        """Adds the setpoints and the books. Taking the figures of an earlier report spares settling those."""
        journal, outputs = self._journal, self._outputs
        if figures_of:
            memory, saved, caveats = figures_of.memory, figures_of.saved, figures_of.caveats
        else:
            journal.settle()
            memory, saved, caveats = self.memory(report.time), journal.saved, journal.caveats
        if not (memory or self._plant.devices):
            return report
        return replace(
            report,
            setpoints=outputs.setpoints,
            fallbacks=outputs.fallbacks,
            read_back=self._availability.read_back(outputs.setpoints),
            memory=memory,
            saved=saved,
            caveats=caveats,
        )

    def memory(self, now: float) -> Mapping[str, Any]:
        memory = self._journal.export(now)
        is_followed = memory and self._plant.can_lose_devices
        return {**memory, NOT_FOLLOWING: self._availability.export()} if is_followed else memory


def _elapsed(told: Environment, now: float) -> dict[str, Value]:
    if not (told.slots and told.definition.counts_elapsed):
        return {}
    return {ELAPSED: min(max(now + told.clock_offset - told.slots.start, 0), told.slots.step) / HOUR}
