"""One list of spans, in each of which nothing changed. Memory, savings and a backtest's feedback are sums over it.

  1. A device counts by its `actual`; else by the last value that the broker took; else by its fallback, or as off.
  2. A metered parameter counts by its meter. Until a late meter has spoken its forecast stands in.
  3. A span is settled once the meters have told of it. It then goes into the books, and is forgotten.
  4. Time that passes without a report is filled in slot by slot, and a long time in a bounded number of strides.
  5. A step of the wall clock is no time.
  6. Nothing is saved while an input is missing or stale, a meter is silent, or no controller runs.

Methods are handed the controller's own clock. Inside, times are Unix time.
"""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...arrays import Parameters, Value, Vector
from ...estimation import Estimator
from ...model.horizon import DAY
from ..devices import Move, Setpoint
from ..inputs import Environment, Plant, as_of
from .books import Books, Totals
from .commands import Commands
from .feedback import SLOTS, TOTAL, Feedback
from .memory import Memory
from .metering import Meters, Told
from .periods import Resets, joined
from .reckoner import Reckoner
from .saved import VERSION, upgraded
from .span import HAIR, Span
from .states import States
from .unsettled import Unsettled

NEAR = 0.5  # seconds: news that comes so soon after a slot has begun counts from its start, and no clock has gone back
FAR_BACK = 60.0  # seconds by which a clock must go back for no meter to be waited for
FEW_SPANS = 4
WALKED, STRIDES = 32, 61  # slots at each end of a long time without a report, and the strides between them


class Journal:
    """`saved` is what `export` gave. If it `awaits_delivery`, a setpoint counts only once it is `delivered`.

    With `feedback` it serves a backtest, in which a row stands for the rest of its slot and so does not age in it.
    """

    _environment: Environment  # the latest that was observed

    def __init__(
        self, plant: Plant, saved: Mapping[str, Any] | None, awaits_delivery: bool, feedback: Feedback | None
    ) -> None:
        self._is_backtest, feedback = feedback is not None, feedback or Feedback()
        self._plant, self._feedback, self._unread = plant, feedback, saved or {}
        self._reckoner_of = lru_cache(4)(partial(Reckoner, plant, sources=feedback.sources))
        self._books, memory = Books(plant, feedback), Memory(plant, feedback)
        self._also_kept = [*(plant.definition.parameter_shapes if feedback.realized else feedback.parameters)]
        self._commands = Commands(plant.devices, plant.definition.formulas.size, awaits_delivery)
        kept = upgraded(saved) if saved else {}
        spans = [Span.restored(each, plant.definition) for each in kept.get("spans", ())]
        if kept:
            self._books.resume(kept)
            memory.resume(kept["accounts"])
            for span in spans:
                span.resets = memory.resumed_resets(span.resets, kept["accounts"])
                span.awaited = span.awaited.intersection(plant.meters)
            self._commands.resume(kept["devices"], spans[-1].deed if spans else None)
        self._meters = Meters(plant, kept.get("meters", {}))
        self._resets = Resets(
            plant, {name: at for name, at in kept.get("restarts", {}).items() if name in kept["accounts"]}
        )
        self._unsettled = Unsettled(spans, memory, self._reckoner_of)
        self._states = States(plant.definition, kept.get("states", {})) if plant.definition.states else None
        self._is_kept = bool(plant.horizon or memory.is_needed)
        self._is_needed = (
            self._is_kept or plant.can_lose_devices or any(each.min_interval for each in plant.devices.values())
        )
        self._at: float = spans[-1].end if spans else math.nan
        self._lasts_until: float = kept.get("until") or -math.inf  # the open span, unless something happens
        self._foreseen_until = self._lasts_until  # the last controller would have had nothing to do until then
        self._has_begun = False
        self._moved_on: Environment | None = None
        self._exported: dict[str, Any] | None = None  # of the books
        self.has_jumped = False  # whether the plan should learn of something since `values` was last called

    @property
    def next_review(self) -> float:
        """When time alone sets a remembered value anew, on the controller's clock."""
        return (
            self._resets.next_after(self._at) - self._environment.clock_offset + HAIR if self._has_begun else math.inf
        )

    @property
    def saved(self) -> dict[str, dict[str, float]]:
        return self._books.saved(self._reckoner) if self._has_begun and self._is_kept else {}

    @property
    def caveats(self) -> dict[str, tuple[str, ...]]:
        return self._books.caveats(self._reckoner) if self._has_begun and self._is_kept else {}

    @property
    def estimator(self) -> Estimator | None:
        return self._states.estimator if self._states else None

    @property
    def totals(self) -> Totals:
        return self._books.totals

    @property
    def fed(self) -> dict[str, Value]:
        """The parameters that are fed back, once they follow from the journal."""
        return self._unsettled.memory.fed

    @property
    def slots_in_totals(self) -> float:
        return self.own_total(SLOTS)

    def own_total(self, name: str) -> float:
        """Gives one of the totals that the feedback asks for."""
        account = self._unsettled.memory.accounts.get(TOTAL + name)
        return float(account.value) if account else 0.0

    def has_news(self, now: float) -> bool:
        return self.has_jumped or (self._has_begun and self._wall(now) >= self._resets.next_after(self._at))

    def values(self) -> dict[str, Value]:
        self.has_jumped = False
        return self._unsettled.memory.for_plan | self._estimates()

    def fit(self, budget: float) -> None:
        """Goes on fitting constants, for about so many microseconds."""
        self.has_jumped |= self.estimator is not None and self.estimator.work(budget)

    def sent(self, topic: str) -> float | None:
        """Gives the value that a device last took, if it has taken any."""
        return self._commands.held[topic].setpoint.value if topic in self._commands.held else None

    def moves(self, now: float) -> dict[str, Move]:
        return self._commands.moves(self._wall(now), now)

    def observe(self, environment: Environment, now: float) -> None:
        """Takes the inputs as they are from now on, and what the meters have told of the time before."""
        wall, slots = now + environment.clock_offset, environment.slots
        if not self._has_begun:
            self._environment = environment
        if (step := environment.clock_steps - self._environment.clock_steps) and self._is_needed:
            self._advance(wall - step)
            self._commands.shift(step)
        if not self._is_kept:
            self._environment, self._has_begun = environment, True
            return
        if self._has_begun and environment is self._environment and wall == self._at:
            return
        resets = self._resets.passed(environment, self._at, wall, wall) if step else {}
        if step or not wall >= self._at - NEAR:
            self._start_at(wall)
        readings = self._meters.news(environment)
        verdicts = self._meters.verdicts(environment, readings, wall)
        readings = [each for each in readings if each[0] not in verdicts or each[1].at != verdicts[each[0]].start]
        begins = slots.start if slots and self._at <= slots.start < wall <= slots.start + NEAR else wall
        for name, reading in (each for each in readings if not each[1].covers):
            self._advance(min(reading.at, begins))
            self._meters.hold(name, reading, slots.start + slots.step if slots and self._is_backtest else -math.inf)
            if self._at < begins:
                self._open()
        self._advance(begins)
        self._environment, self._has_begun, self._moved_on = environment, True, None
        self._meters.doubt(environment)
        self._open(joined(resets, self._resets.follow(environment, wall)))
        self._advance(wall)
        if self._states:
            self._states.read(environment, now)
            self._unsettled.spans[-1].estimates = self._estimates()
        late = [(name, self._meters.covered(name, each, environment)) for name, each in readings if each.covers]
        self._hear([*verdicts.items(), *late])

    def carry_out(self, plan: Vector | None, setpoints: Mapping[str, Setpoint], now: float) -> None:
        """Takes the current decision, if there is one, and what the devices should have from now on."""
        if self._has_begun and self._is_needed:
            self._advance(self._wall(now))
            self._commands.want(plan, setpoints, self._wall(now))
            self._open()

    def delivered(self, setpoints: Mapping[str, Setpoint], now: float) -> None:
        if self._has_begun and self._is_needed:
            self._advance(self._wall(now))
            are_late = [self._commands.take(topic, each, self._wall(now)) for topic, each in setpoints.items()]
            self.has_jumped |= any(are_late) and self._unsettled.memory.is_needed
            self._open()
            if len(self._unsettled.spans) > FEW_SPANS:  # a fleet's setpoints trickle in, and each span holds all units
                self.settle()

    def end_row(self) -> None:
        """Without a horizon, a backtest's feedback moves on by rows, and not with time."""
        if self._feedback.sources:
            self._unsettled.memory.end_row(self._reckoner, self._unsettled.spans[-1])

    def settle(self, until: float | None = None) -> None:
        """Brings the books up to date. With `until`, the journal ends then, and no meter is waited for."""
        if not (self._has_begun and self._is_kept):
            return
        if until is not None:
            self._advance(self._wall(until))
            self._open(is_forced=True)
        for span in self._unsettled.settled(is_final=until is not None):
            self._books.add(self._reckoner_of(span.definition), span)
            self._exported = None
        if len(spans := self._unsettled.spans) == 1 and self._books.turn(self._reckoner, spans[0].start):
            self._exported = None

    def export(self, now: float) -> Mapping[str, Any]:
        """Gives plain data, from which a later journal goes on."""
        if not (self._has_begun and self._is_needed):
            return self._unread
        self._exported = self._exported or self._books.export()
        return {
            "version": VERSION,
            **self._exported,
            "spans": [span.export() for span in self._unsettled.spans],
            "until": self._lasts_until if math.isfinite(self._lasts_until) else None,
            "restarts": self._resets.export(),
            "meters": self._meters.export(),
            "devices": self._commands.export(self._wall(now)),
            **({"states": self._states.export()} if self._states else {}),
        }

    @property
    def _reckoner(self) -> Reckoner:
        return self._reckoner_of(self._environment.definition)

    def _wall(self, now: float) -> float:
        return now + self._environment.clock_offset

    def _estimates(self) -> dict[str, Value]:
        return self.estimator.values() if self.estimator else {}

    def _start_at(self, wall: float) -> None:
        """Begins the journal, or goes on at another time after a step of the clock."""
        if self._unsettled.spans:
            self._open(is_forced=True)
            for name in self._plant.meters if wall < self._at - FAR_BACK else ():
                self._unsettled.tell(name, None, lambda _: False)
            self._unsettled.spans[-1].start = self._unsettled.spans[-1].end = wall
        self._meters.set_back(wall)
        self._at, self._lasts_until = wall, -math.inf

    def _advance(self, wall: float) -> None:
        """Lets time pass. Each thing that time alone brings about ends a span."""
        began = self._at
        while self._is_kept and self._at < wall:
            start, soonest = self._at, min(self._commands.next_lapse, self._resets.next_after(self._at))
            if start >= self._lasts_until:
                self._open()
            end = max(min(wall, soonest, self._stride(began, wall)), start)
            for stretch in self._unsettled.extend(end):
                if self._states and (instant := self._unsettled.memory.instant):
                    self._states.pass_time(instant, self._unsettled.spans[-1].definition, stretch)
            self._at = end
            if end >= soonest:
                self._commands.lapse(end)
                self._open(self._resets.passed(self._environment, start, end, wall))

    def _stride(self, began: float, wall: float) -> float:
        """Gives the time until which the open span goes on."""
        horizon, span = self._plant.horizon, self._unsettled.spans[-1]
        if not horizon or self._lasts_until < span.slot + horizon.step:
            return self._lasts_until
        first, last = began + WALKED * horizon.step, wall - WALKED * horizon.step
        far = min(self._at + (last - first) / STRIDES + horizon.step, last) if first <= self._at < last else self._at
        return max(self._lasts_until, horizon.at(far).start)

    def _open(self, resets: Mapping[str, Value] = {}, is_forced: bool = False) -> None:
        """Ends the open span and begins another, unless all is as it was."""
        if not self._is_kept:
            return
        environment, reckoner, at, spans = self._present(), self._reckoner, self._at, self._unsettled.spans
        offset, parameters = environment.clock_offset, self._parameters(environment)
        expiries = [each + offset for each in environment.expiries.values()]
        stale = {name for name, each in zip(environment.expiries, expiries, strict=True) if each <= at}
        stale |= {*environment.stale(-math.inf), *environment.missing}
        span = Span(
            at,
            at,
            environment.definition,
            {name: parameters[name] for name in (*reckoner.reads, *self._also_kept) if name in parameters},
            self._commands.deed(reckoner, self._actuals(environment)),
            self._meters.present(at),
            self._meters.awaited(),
            frozenset(stale - environment.spared.keys()),
            self._has_begun or at < self._foreseen_until,
            resets,
        )
        slot_end = environment.slots.start + environment.slots.step if environment.slots else math.inf
        if resets or is_forced or at >= self._lasts_until or not spans[-1].is_like(span):
            span.estimates = self._estimates()
            self._unsettled.open(span)
            self.has_jumped |= span.turns or bool(resets)
        coming = [each for each in expiries if each > at and not self._is_backtest]
        self._lasts_until = min(slot_end, self._meters.next_silence(at), *coming)

    def _parameters(self, environment: Environment) -> Parameters:
        """An input that has no value since a restart keeps its last, or its stand-in would begin another session."""
        environment, spans = environment.with_stand_ins(), self._unsettled.spans
        last = {name: spans[-1].parameters.get(name) for name in environment.stand_ins if spans}
        kept = {name: each for name, each in last.items() if each is not None}
        for name in kept.keys() & environment.elements.keys():
            kept[name] = np.where(np.isnan(values := environment.elements[name].values), kept[name], values)
        return {**self._meters.trusted(environment), **kept}

    def _actuals(self, environment: Environment) -> dict[str, float]:
        """A reading from before a device fell back unseen says nothing of what it has done since."""
        offset, actuals = environment.clock_offset, {}
        for topic, actual in environment.actuals(self._plant.devices, self._at - offset + HAIR).items():
            device = self._plant.devices[topic]
            read = environment.read_by(device.actual or "") & environment.heard.keys()
            heard = max((environment.heard_at(name, device.number) + offset for name in read), default=math.inf)
            if not self._commands.has_fallen_back(topic, heard if self._has_begun else None):
                actuals[topic] = actual
        return actuals

    def _present(self) -> Environment:
        """Gives the latest environment, moved on to the journal's time, or after a restart moved back to it."""
        latest, at = self._environment, self._at
        known = self._moved_on or (latest if self._has_begun else None)
        if known and (not known.slots or known.slots.start <= at < known.slots.start + known.slots.step):
            return known
        parameters, slots = dict(self._meters.trusted(latest)), latest.slots
        if not self._has_begun and self._unsettled.spans:
            parameters |= self._unsettled.spans[-1].parameters
        if slots:  # a new forecast would be too dear, so a meter's is the present one, at the nearest time of day
            apart = (slots.edges[:-1] - slots.edges[0] - (at - slots.start) // slots.step * slots.step) % DAY
            shift = -int(np.minimum(apart, DAY - apart).argmin())
            parameters |= {name: np.roll(self._meters.trusted(latest)[name], shift) for name in latest.predictions}
        plain = latest.but(parameters=parameters, meters={}, predictions={})
        plain = plain.but(
            forecasts={name: each for name, each in latest.forecasts.items() if name not in latest.meters}
        )
        self._moved_on = as_of(plain, at - latest.clock_offset, at)
        return self._moved_on

    def _hear(self, news: list[tuple[str, Told]]) -> None:
        """Lets late readings correct the spans that they cover. The plan learns of it, if it changes anything."""
        meters, unsettled = self._meters, self._unsettled
        before = unsettled.memory
        for name, told in news:
            self._open(is_forced=True)
            unsettled.tell(name, told, partial(_begins_after, told.end))
        oldest = unsettled.spans[0]
        for name in (name for name in oldest.awaited if not meters.may_tell(name, oldest, self._at)):
            unsettled.tell(name, None, partial(meters.may_tell, name, wall=self._at))
        if unsettled.memory is not before:
            old, new = before.for_plan, unsettled.memory.for_plan
            self.has_jumped |= not all(np.allclose(old.get(name, np.nan), new[name], 1e-9, 1e-12) for name in new)


def _begins_after(time: float, span: Span) -> bool:
    return span.start >= time - HAIR
