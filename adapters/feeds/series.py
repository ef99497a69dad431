"""One parameter's readings over time: overlapping exports made one, registers added up, and ends made intervals."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from streamdmo.arrays import Array
from streamdmo.model.horizon import iso_time

from .cells import FeedError
from .gaps import NAMED, lengths_of
from .times import Span

Reading: TypeAlias = Array | str | None


class Series(NamedTuple):
    spans: list[Span]
    readings: list[Reading]  # fewer, where a horizon runs out


def without_overlaps(name: str, spans: list[Span], values: Sequence[Sequence[Reading]]) -> list[int]:
    """Gives the places of the rows to keep, in the order of time. `values` has a list for each column."""
    kept, clashes, run, seen = (
        dict[tuple[float, int], int](),
        list[tuple[Span, Span]](),
        0,
        Counter[tuple[int, float]](),
    )
    for place, span in enumerate(spans):
        run += place > 0 and span.seconds < spans[place - 1].seconds
        seen[run, span.seconds] += 1
        first = kept.setdefault(key := (span.seconds, seen[run, span.seconds]), place)
        if all(column[first] is None for column in values):  # the later export has what this one still lacked
            kept[key] = place
        elif not all(column[place] is None or np.array_equal(column[place], column[first]) for column in values):  # type: ignore[arg-type]
            clashes.append((spans[first], span))
    if clashes:
        named = "; ".join(f"lines {one.line} and {other.line}, for {one.time}" for one, other in clashes[:NAMED])
        more = f"; and {len(clashes) - NAMED:,} more" * (len(clashes) > NAMED)
        remedy = "Delete one of each pair; or if the clocks went back there, name the zone with --timezone"
        raise FeedError(f"line {clashes[0][1].line}: rows for the same time differ in {name}: {named}{more}. {remedy}")
    return [kept[key] for key in sorted(kept)]


def added_up(registers: Sequence[tuple[int, Series]], are_counts: bool) -> Series:
    """Each comes with its sign, and is 0 where it has no row. A running count stays there as it was."""
    spans = {span.seconds: span for _, each in registers[::-1] for span in each.spans}
    columns = [{span.seconds: value for span, value in zip(*each, strict=False)} for _, each in registers]
    last: list[Reading] = [None if are_counts else np.zeros(())] * len(registers)
    readings = list[Reading]()
    for time in (times := sorted(spans)):
        now = [column.get(time, before) for column, before in zip(columns, last, strict=True)]
        signed = [sign * each for (sign, _), each in zip(registers, now, strict=True) if isinstance(each, np.ndarray)]
        readings.append(np.asarray(sum(signed)) if len(signed) == len(now) else None)
        last = (
            [before if each is None else each for each, before in zip(now, last, strict=True)] if are_counts else last
        )
    return Series([spans[time] for time in times], readings)


def ending_then(spans: list[Span]) -> list[Span]:
    """Takes each time for its interval's end. The interval goes back to the time before, unless that is a gap."""
    ends = np.unique([span.seconds for span in spans])
    if len(ends) < 2:
        return spans
    starts = dict(zip(ends.tolist(), (ends - lengths_of(-ends[::-1])[::-1]).tolist(), strict=True))
    return [Span(each.line, iso_time(start := starts[each.seconds]), start, each.seconds) for each in spans]
