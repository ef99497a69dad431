"""The spans that the books have not taken yet, and the memory that runs ahead over them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile

from ...model.definition import Definition
from .memory import Memory
from .metering import Told
from .reckoner import Reckoner
from .span import HAIR, Span, Stretch, merged, stretches

MOST_ALIKE = 64  # spans that wait in one slot, and could be merged; past this, the two that are most alike are
MOST = 3000  # in all; past this, the oldest waits no longer


class Unsettled:
    """The last span is open, and ends at present. A forecast stands in for a meter until it has spoken."""

    def __init__(self, spans: list[Span], memory: Memory, reckoner_of: Callable[[Definition], Reckoner]) -> None:
        """`memory` is as the first span begins."""
        self.spans, self.memory, self._reckoner_of = spans, memory, reckoner_of
        self._before = {spans[0]: memory} if spans else {}  # the memory as a span began, where that is known
        self._run_from(0)

    def open(self, span: Span) -> None:
        """A span that had no length and changed nothing gives way to it."""
        if self.spans and not ((last := self.spans[-1]).end > last.start or last.turns or last.resets):
            self._before.pop(self.spans.pop(), None)
        self._merge()
        self.spans.append(span)
        span.turns = self._enter(span)

    def extend(self, end: float) -> list[Stretch]:
        """Gives the time that has passed, if anything is remembered."""
        span = self.spans[-1]
        passed, span.end = self._pass(span, span.end, end), end
        return passed

    def tell(self, name: str, told: Told | None, is_awaited: Callable[[Span], bool]) -> None:
        """Takes what a late meter has told, and waits no longer for what it cannot tell any more."""
        spans, first = list[Span](), None
        for whole in self.spans:
            for span in _cut(whole, told) if told and name in whole.awaited else [whole]:
                is_told = told and told.start - HAIR <= span.start < told.end and span.end <= told.end + HAIR
                if name in span.awaited and (is_told or not (span is self.spans[-1] or is_awaited(span))):
                    span.read = {**span.read, name: told.value} if told and is_told else span.read
                    span.awaited, span.saved, first = (
                        span.awaited - {name},
                        None,
                        len(spans) if first is None else first,
                    )
                spans.append(span)
        self.spans = spans
        if first is not None:
            self._run_from(first)

    def settled(self, is_final: bool = False) -> list[Span]:
        """Hands over the closed spans that wait for nothing."""
        overdue = self.spans[: -1 if is_final else -MOST]
        if any(span.awaited for span in overdue):
            for span in self.spans[: -1 if is_final else MOST // 10 - MOST]:
                span.awaited, span.saved = frozenset(), None
            self._run_from(0)
        ready = list(takewhile(lambda span: not span.awaited, self.spans[:-1]))
        if ready and self.memory.is_needed and self.spans[len(ready)] not in self._before:
            self._run_from(len(ready))
        del self.spans[: len(ready)]
        for span in ready:
            self._before.pop(span, None)
        return ready

    def _run_from(self, first: int) -> None:
        """Works the memory out again, from the latest span up to this one at which it is known."""
        if self.spans and self.memory.is_needed:
            first = next(place for place in range(first, -1, -1) if self.spans[place] in self._before)
            self.memory = self._before[self.spans[first]].copy()
            for span in self.spans[first:]:
                self._enter(span)
                self._pass(span, span.start, span.end)

    def _enter(self, span: Span) -> bool:
        if not self.memory.is_needed:
            if not span.definition.recalls:
                return False
            self._before[self.spans[0]] = self.memory.copy()  # an event has brought the first thing to remember
        self._before[span], reckoner = self.memory.copy(), self._reckoner_of(span.definition)
        return self.memory.enter(reckoner, span, partial(reckoner.carried_out, span.deed)).turns

    def _pass(self, span: Span, start: float, end: float) -> list[Stretch]:
        passed = list(stretches(start, end, span.definition.horizon)) if self.memory.is_needed else []
        for stretch in passed:
            self.memory.pass_time(stretch)
        return passed

    def _merge(self) -> None:
        """Spans with which something begins or ends stay where they are, and nothing is merged across them."""
        if len(self.spans) <= MOST_ALIKE or not (last := self.spans[-1]).awaited:
            return
        slot, standing = last.slot, last.standing

        def may_merge(span: Span) -> bool:
            return span.end > span.start >= slot and not (span.turns or span.resets) and span.standing == standing

        if self.spans[-MOST_ALIKE - 1].start >= slot and all(map(may_merge, alike := self.spans[-MOST_ALIKE - 1 :])):
            self.spans[-len(alike) :] = fewer = merged(alike)
            known = [self._before.pop(span, None) for span in alike][0]  # noqa: RUF015
            self._before |= {fewer[0]: known} if known else {}


def _cut(span: Span, told: Told) -> list[Span]:
    pieces = [span]
    for edge in (told.start, told.end):
        if (last := pieces[-1]).start + HAIR < edge < last.end - HAIR:
            pieces.append(replace(last, start=edge, resets={}, turns=False))
            last.end = edge
    return pieces
