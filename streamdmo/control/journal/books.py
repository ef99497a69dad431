"""The sums over the settled spans: memory and bills, each as carried out and for the baseline. Times are Unix time."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Vector
from ...model.definition import Definition
from ...model.expressions.compiler import renamed
from ...model.expressions.instant import Instant
from ...model.horizon import HOUR, iso_time
from ..inputs import Plant
from .bill import Bill, Key, slot_values
from .feedback import Feedback
from .memory import Entry, Memory, least_mean
from .periods import Period
from .reckoner import Reckoner
from .span import Span, Stretch, stretches
from .terms import Peak

WINDOWS = {"today": "day", "month": "month"}
RUN = "run"  # the window since this controller's start


class Totals(NamedTuple):
    """What a run has come to."""

    hours: float  # that are counted
    uncounted: float  # hours in which an input was missing or stale, or a meter said nothing
    amounts: Mapping[str, list[float]]  # by objective: as carried out, and for the baseline; both minimized


class SlotSoFar(NamedTuple):
    slot: float
    hours: float
    integrals: list[Array]  # of what a peak's reductions are over


class Books:
    def __init__(self, plant: Plant, feedback: Feedback) -> None:
        self._plant, self._feedback, own = plant, feedback, feedback.of_expressions(plant.definition)
        self.actual, self._baseline = Memory(plant, own), Memory(plant, own)
        self._running = {*feedback.parameters, *self.actual.accounts}  # parameters that run on within a span
        self._bills = {window: Bill() for window in (*WINDOWS, RUN)}
        self._periods = {window: Period(kind) for window, kind in WINDOWS.items()}
        self._in_slot: dict[Key, SlotSoFar] = {}  # by peak
        self._hours = self._uncounted = 0.0
        self._definition: Definition | None = None
        self._meanings: dict[str, str] = {}  # of the objectives, to tell an edit from a new name
        self._notes: dict[str, str] = {}  # by objective, why this month's figure does not go back to its start

    @property
    def totals(self) -> Totals:
        amounts = self._bills[RUN].amounts
        return Totals(self._hours, self._uncounted, {name: each.tolist() for name, each in amounts.items()})

    @property
    def _ends(self) -> dict[str, float | None]:
        return {window: period.end for window, period in self._periods.items()}

    def saved(self, reckoner: Reckoner) -> dict[str, dict[str, float]]:
        """Gives the gain by objective and window. It is positive, also in an objective that is maximized."""

        def gain(name: str, window: str) -> float:
            actual, baseline = self._bills[window].amounts.get(name, (0, 0))
            return float(baseline - actual)

        return {name: {window: gain(name, window) for window in WINDOWS} for name in reckoner.realization.terms}

    def caveats(self, reckoner: Reckoner) -> dict[str, tuple[str, ...]]:
        caveats = dict(reckoner.realization.caveats)
        return caveats | {name: (*caveats.get(name, ()), note) for name, note in self._notes.items()}

    def add(self, reckoner: Reckoner, span: Span) -> None:
        """While nothing is counted, the baseline does as the plant did, so that no peak of that time is a saving."""
        self.turn(reckoner, span.start)
        is_counted = span.is_watched and not span.stale and reckoner.meters <= span.read.keys()
        is_counted = is_counted and reckoner.reads <= {*span.parameters, *span.read, *self.actual.accounts}
        work_out = partial(reckoner.carried_out, span.deed)
        actual = self.actual.enter(reckoner, span, work_out)
        if is_counted and reckoner.realization.terms:
            work_out = partial(reckoner.baseline, actual.unturned or actual.instant)
        entries = actual, self._baseline.enter(reckoner, span, work_out) if self._feedback.wants_baseline else actual
        shares = _shares(reckoner, [each.instant for each in entries]) if is_counted else None
        if shares is not None and any(each.unturned for each in entries):
            self._book(_one_off_shares(reckoner, entries), 1)
        peaks = _peaks(reckoner)
        self._drop_records([key for key, peak in peaks.items() if any(self._restarts(span, on) for on in peak.highest)])
        floors = self.actual.floors({name for peak in peaks.values() for name in peak.highest})
        ways = [reckoner.whole_slot(each.instant, floors) for each in entries if peaks]
        for stretch in stretches(span.start, span.end, horizon := self._plant.horizon):
            self.actual.pass_time(stretch)
            self._baseline.pass_time(stretch)
            if shares is None or not horizon:
                self._uncounted += stretch.hours
            else:
                self._hours += stretch.hours
                self._book(shares, stretch.hours * HOUR / horizon.step)
            for key, peak in peaks.items():
                self._pass_peak(key, peak, span, stretch, ways)
            if realized := self._feedback.realized:
                realized.book(stretch, shares is not None, self._bills[RUN].amounts)
                realized.note(reckoner, span, stretch.hours, actual.instant, self._running)

    def turn(self, reckoner: Reckoner, wall: float) -> bool:
        """Begins another day or month if it is time, and follows an edit of the objectives. Tells whether it did."""
        horizon, before = self._plant.horizon, (self._ends, self._definition)
        for window, period in self._periods.items():
            if horizon and period.has_turned(horizon.zone, wall):
                self._bills[window].amounts = {}
                self._bills[window].drop_records([key for key, peak in _peaks(reckoner).items() if not peak.highest])
                self._notes = {} if window == "month" else self._notes
        if reckoner.definition is not self._definition:
            self._definition = reckoner.definition
            self._follow_edits({name: _meaning(self._definition, name) for name in reckoner.realization.terms}, wall)
        return before != (self._ends, self._definition)

    def export(self) -> dict[str, Any]:
        in_slot = [[*key, *so_far[:2], [each.tolist() for each in so_far[2]]] for key, so_far in self._in_slot.items()]
        bills = {window: self._bills[window].export() for window in WINDOWS}
        savings = {"ends": self._ends, "bills": bills, "in_slot": in_slot, "meanings": self._meanings}
        savings["notes"] = dict(self._notes)
        return {"accounts": self.actual.export(), "baseline": self._baseline.export(), "savings": savings}

    def resume(self, saved: Mapping[str, Any]) -> None:
        self.actual.resume(saved["accounts"])
        self._baseline.resume({name: saved["baseline"].get(name, each) for name, each in saved["accounts"].items()})
        savings = saved["savings"]
        self._periods = {window: Period(kind, savings["ends"].get(window)) for window, kind in WINDOWS.items()}
        self._meanings, self._notes = dict(savings["meanings"]), dict(savings["notes"])
        for window, bill in savings["bills"].items():
            self._bills[window].resume(bill)
        for name, place, slot, hours, integrals in savings["in_slot"]:
            self._in_slot[name, place] = SlotSoFar(slot, hours, [np.array(each, float) for each in integrals])

    def _follow_edits(self, meanings: dict[str, str], wall: float) -> None:
        """An objective keeps its figures, also under another name, as long as its expression is the same."""
        before = {name: meanings.get(name) for name in self._bills["month"].amounts} | self._meanings
        kept = {name: name for name, meaning in meanings.items() if before.get(name) == meaning}
        for name in meanings.keys() - kept.keys():
            kept |= {
                old: name for old in [each for each in before if before[each] == meanings[name]][:1] if old not in kept
            }
        self._notes = {kept[name]: note for name, note in self._notes.items() if name in kept}
        for name in (before.keys() & self._bills["month"].amounts.keys()) - kept.keys():
            cause = "edited" if name in meanings else "removed, or can no longer be realized"
            self._notes[name] = f"its savings were reset at {iso_time(wall // 1)}, because it was {cause}"
        for bill in self._bills.values():
            bill.keep(kept)
        self._in_slot = {(kept[name], place): each for (name, place), each in self._in_slot.items() if name in kept}
        self._meanings = meanings

    def _book(self, shares: Mapping[str, Vector], slots: float) -> None:
        for bill in self._bills.values():
            for name, share in shares.items():
                bill.add(name, share * slots)

    def _restarts(self, span: Span, highest: str) -> bool:
        """A correction to any other value leaves the period running."""
        return highest in span.resets and np.array_equal(span.resets[highest], self._plant.initial[highest])

    def _drop_records(self, keys: list[Key]) -> None:
        for bill in self._bills.values() if keys else ():
            bill.drop_records(keys)

    def _pass_peak(self, key: Key, peak: Peak, span: Span, stretch: Stretch, ways: list[Instant]) -> None:
        """Only what is known to have happened counts towards a peak."""
        so_far = self._in_slot.pop(key, None)
        so_far = so_far if so_far and so_far.slot == stretch.slot else None
        unknown, is_workable = {*span.stale, *(self._plant.meters.keys() - span.read.keys())}, ways[0].knows(peak.term)
        if is_workable and all(unknown.isdisjoint(ways[0].formulas.read_by(each.node)) for each in peak.reductions):
            pairs = zip(*(slot_values(peak, way) for way in ways), strict=True)
            integrals = [stretch.hours * np.array(pair) for pair in pairs]
            if so_far and [each.shape for each in so_far.integrals] == [each.shape for each in integrals]:
                integrals = [one + other for one, other in zip(so_far.integrals, integrals, strict=True)]
            if all(np.isfinite(each).all() for each in integrals):
                so_far = SlotSoFar(stretch.slot, stretch.hours + (so_far.hours if so_far else 0), integrals)
        if so_far and not stretch.slots_ended:
            self._in_slot[key] = so_far
        elif so_far and is_workable and (horizon := self._plant.horizon):
            means = [least_mean(each, so_far.hours, horizon.step / HOUR) for each in so_far.integrals]
            for bill in self._bills.values():
                bill.charge(key, peak, means, ways)


def _peaks(reckoner: Reckoner) -> dict[Key, Peak]:
    terms = reckoner.realization.terms
    return {(name, place): peak for name, each in terms.items() for place, peak in enumerate(each.peaks)}


def _shares(reckoner: Reckoner, ways: Sequence[Instant]) -> dict[str, Vector] | None:
    """Gives what a whole slot of it adds to each objective, or None if that is not finite."""
    whole, terms = [reckoner.whole_slot(way, {}) for way in ways], reckoner.realization.terms
    shares = {
        name: np.array([way[share].item() if share else 0.0 for way in whole]) for name, (share, *_) in terms.items()
    }
    return shares if all(np.isfinite(each).all() for each in shares.values()) else None


def _one_off_shares(reckoner: Reckoner, entries: Sequence[Entry]) -> dict[str, Vector]:
    """What a slot costs only until a `lasted` has turned, as a start does, counts whole and once."""
    before = [reckoner.pinned(each.unturned or each.instant) for each in entries]
    after = [
        Instant(reckoner.formulas, each.instant.parameters, old.x, old.pins)
        for each, old in zip(entries, before, strict=True)
    ]
    unturned, turned = _shares(reckoner, before), _shares(reckoner, after)
    return {name: unturned[name] - turned[name] for name in turned} if unturned and turned else {}


def _meaning(definition: Definition, name: str) -> str:
    source, maximize = definition.objectives[name]
    return f"{'maximize' if maximize else 'minimize'} {renamed(str(source), str)}"
