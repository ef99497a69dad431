"""Turns what the daemon hears, decides and sends into the record's entries."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamdmo.arrays import Value
from streamdmo.control.devices import Setpoint
from streamdmo.control.explanation import why_of
from streamdmo.control.inputs import Environment
from streamdmo.control.report import Report
from streamdmo.control.state import State

from .picture import Picture

FORECAST_SLACK = 0.02  # of a learned forecast's range, by which a later slot must move to be written again
Changes = dict[str, Any]


class Decided(NamedTuple):
    report: Report
    before: Environment | None  # in which the devices last had something else to do
    state: State


class Sent(NamedTuple):
    topic: str
    setpoint: Setpoint


class Entries:
    def __init__(self) -> None:
        self.picture = Picture()
        self._last: Environment | None = None

    def of(self, news: Environment | Decided | Sent, time: float) -> Changes:
        if isinstance(news, Environment):
            changes = self._heard(news)
        else:
            changes = self._decided(news, time) if isinstance(news, Decided) else self._sent(news, time)
        return {section: each for section, each in changes.items() if each}

    def _heard(self, new: Environment) -> Changes:
        """An initial value that nothing has replaced was never heard."""
        last, self._last, picture = self._last, new, self.picture
        has_begun = last is not None
        last = last if last and last.plant is new.plant else None
        heard = [name for name in new.heard if name in new.plant.inputs and not new.is_initial(name)]
        timed = {*new.forecasts, *new.deadlines, *new.meters}
        plain: dict[str, Value] = {name: new.elements[name].values for name in new.elements.keys() - timed}
        plain |= {name: new.parameters[name] for name in {*heard} & new.parameters.keys() - timed - plain.keys()}
        plain |= {
            name: picture.sections["inputs"][name] for name in {*new.fallen_back} & picture.sections["inputs"].keys()
        }
        told = {id(each) for each in last.readings} if last else {id(each) for each in new.readings}
        changes: Changes = {
            "inputs": picture.update("inputs", plain),
            "heard": [name for name in heard if last and last.heard.get(name) != new.heard[name] and name in plain],
            "readings": [[each[0], *each[1][:3]] for each in new.readings if id(each) not in told],
        }
        if not last or new.forecasts is not last.forecasts:
            forecasts = {name: [each.edges.tolist(), _listed(each.values)] for name, each in new.forecasts.items()}
            changes["forecasts"] = picture.update("forecasts", forecasts)
        if not last or new.deadlines is not last.deadlines:
            deadlines = {name: [_listed(at), np.asarray(daily).tolist()] for name, (at, daily) in new.deadlines.items()}
            changes["deadlines"] = picture.update("deadlines", deadlines)
        if not last:
            changes["began"] = not has_begun
            changes["file"] = picture.update("file", {"units": dict(new.definition.units)})
        return changes

    def _decided(self, decided: Decided, time: float) -> Changes:
        report, picture = decided.report, self.picture
        environment, definition, why = report.environment, report.environment.definition, why_of(report, decided.before)
        own = environment.parameters.keys() & {*environment.plant.inputs, *definition.fitted} - {*environment.stand_ins}
        parameters = {name: value for name, value in environment.parameters.items() if name in own}
        slack = {
            name: FORECAST_SLACK * np.ptp(parameters[name]) * (np.arange(np.size(parameters[name])) > 0)
            for name in environment.predictions.keys() & own
        }
        f = (report.decision.f * definition.signs).tolist() if report.decision else []
        said = {
            "time": time,
            "state": decided.state.value,
            "reason": report.reason,
            "rule": environment.rule.kind,
            "objectives": dict(zip(definition.objectives, f, strict=False)),
            "unavailable": dict(report.unavailable),
            **why._asdict(),
        }
        values = {
            name: definition.in_first_slot(name, value)
            for name, value in report.values.items()
            if name in definition.sent or (name in definition.variables and name not in definition.hidden)
        }
        return {
            "parameters": picture.update("parameters", parameters, slack),
            "decision": picture.update("decision", said),
            "values": picture.update("values", values if decided.state.is_current else {}),
        }

    def _sent(self, sent: Sent, time: float) -> Changes:
        """A repeat is no news."""
        known, (value, payload, is_fallback, *_) = self.picture.sections["sent"], sent.setpoint
        own: Mapping[str, Any] = {"value": value, "payload": payload.decode(), "is_fallback": is_fallback}
        if sent.topic in known and own.items() <= known[sent.topic].items():
            return {}
        known[sent.topic] = {**own, "time": time}
        return {"sent": {sent.topic: known[sent.topic]}}


def _listed(values: Any) -> Any:
    """NaN equals nothing, so it would always count as a change."""
    return np.where(np.isnan(values), np.array(None), values).tolist()
