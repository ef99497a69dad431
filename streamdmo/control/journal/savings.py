"""What the objectives came to, as carried out and as the meters read, beside the baseline. Times are Unix time."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Matrix, Vector
from ...model.durations import ELAPSED
from ...model.horizon import HOUR
from ..inputs import Environment
from .carried_out import as_baseline, as_carried_out
from .ledger import next_start

PERIODS = {"today": "day", "month": "month"}
MOST_WAITING = 2000  # spans, after which a meter that covers the past is no longer waited for


class Span(NamedTuple):
    """A time in which neither the inputs nor the setpoints changed."""

    start: float
    end: float
    environment: Environment
    x: Vector
    sent: Mapping[str, float]


class Savings:
    """`totals` has, by period and objective, what was realized and what the baseline would have, both minimized."""

    def __init__(self, saved: Mapping[str, Any] | None = None) -> None:
        self.totals: dict[str, dict[str, list[float]]] = {period: {} for period in (*PERIODS, "run")}
        self.hours = 0.0  # that this run has counted
        self._ends: dict[str, float] = {}
        self._open: Span | None = None
        self._waiting: deque[Span] = deque(maxlen=MOST_WAITING)
        if saved:
            self._ends, self.totals = dict(saved["ends"]), self.totals | saved["totals"]

    @property
    def saved(self) -> dict[str, dict[str, float]]:
        """By objective and period. A gain is positive, also in one that is maximized."""
        names = self.totals["month"]
        return {name: {on: _gain(*self.totals[on].get(name, (0.0, 0.0))) for on in PERIODS} for name in names}

    def carry_out(self, environment: Environment, x: Vector | None, sent: Mapping[str, float], wall: float) -> None:
        """From now on. While an input is missing or stale, nothing is counted."""
        last, slots = self._open, environment.slots
        if not slots or (last and last.environment is environment and last.x is x and last.sent == sent):
            return
        self.close(wall)
        if x is not None and not (environment.missing or environment.stale(wall - environment.clock_offset)):
            self._open = Span(wall, slots.start + slots.step, environment, x, sent)

    def close(self, wall: float) -> None:
        if self._open and wall > self._open.start:
            self._waiting.append(self._open._replace(end=min(wall, self._open.end)))
        self._open = None

    def count(self, latest: Environment, wall: float) -> None:
        """All that the meters have told of by now."""
        told = [each.latest.at for each in latest.meters.values() if each.latest and each.latest.covers]
        while self._waiting and self._waiting[0].end <= min(told, default=math.inf) + 1:
            span = self._waiting.popleft()
            self._turn_periods(latest, span.start)
            self._add(span, latest)
        if not self._waiting:
            self._turn_periods(latest, wall)

    def export(self) -> dict[str, Any]:
        return {"ends": dict(self._ends), "totals": {on: self.totals[on] for on in PERIODS}} if self._ends else {}

    def _turn_periods(self, environment: Environment, time: float) -> None:
        for period, length in PERIODS.items() if environment.slots and environment.definition.shares[1] else ():
            assert environment.slots
            if time >= self._ends.get(period, -math.inf):
                self._ends[period] = next_start(length, environment.slots.zone, time)
                self.totals[period] = {name: [0.0, 0.0] for name in environment.definition.shares[1]}

    def _add(self, span: Span, latest: Environment) -> None:
        formulas, terms = span.environment.definition.shares
        if not (terms and (environment := _as_read(span, latest))) or not environment.slots:
            return
        actual = as_carried_out(environment, span.x, span.sent)
        ways = actual, as_baseline(environment, *actual)
        shares: Matrix = np.array(
            [[environment.work_out(formulas, term, *way) for way in ways] for term in terms.values()], float
        ).reshape(-1, 2)
        if np.isfinite(shares).all():
            self.hours += (span.end - span.start) / HOUR
            amounts = dict(zip(terms, shares * (span.end - span.start) / environment.slots.step, strict=True))
            for period, totals in self.totals.items():
                self.totals[period] = totals | {
                    name: (totals.get(name, 0) + each).tolist() for name, each in amounts.items()
                }


def _gain(realized: float, baseline: float) -> float:
    return baseline - realized


def _as_read(span: Span, latest: Environment) -> Environment | None:
    """For a whole slot, with what each meter read in slot 0. None if one read nothing."""
    environment, middle = span.environment, (span.start + span.end) / 2
    parameters = {name: value for name, value in environment.parameters.items() if name != ELAPSED}
    for name, meter in latest.meters.items():
        then, last = environment.meters[name].latest, meter.latest
        if last and last.covers:
            is_covered = last.at - last.covers <= middle <= last.at
            value = last.value if is_covered else meter.means(np.array([meter.grid.number(middle)]))[0]
        else:
            value = then.value if then and middle < then.until else np.nan
        if np.isnan(value):
            return None
        parameters[name] = np.append(value, np.ravel(parameters[name])[1:])
        np.asarray(parameters[name]).flags.writeable = False
    return environment.but(parameters=parameters)
