"""Values that each last from one time to another."""

from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from ..arrays import Vector
from ..model.horizon import DAY, Slots

KEPT_PAST = 2 * DAY  # for slots that take the day before
MOST_SPANS = 20_000
FOREVER = 1e11  # seconds
Beyond = Literal["hold", "day"] | float


class Timeline:
    """Immutable. `values[k]` holds from `edges[k]` to `edges[k + 1]`, and is NaN where nothing is known."""

    def __init__(self, edges: Vector, values: Vector) -> None:
        self.edges, self.values = edges, values
        self._latest: tuple[Slots, Beyond, Vector | None] | None = None

    @classmethod
    def of(cls, starts: Vector, ends: Vector, values: Vector) -> "Timeline":
        """From spans in rising order. One that outlasts the next one's start is cut off there."""
        edges = np.column_stack((starts, np.minimum(ends, np.append(starts[1:], np.inf)))).ravel()
        lasting = np.diff(edges) > 0
        values = np.column_stack((values, np.full(len(values), np.nan))).ravel()[:-1]
        return cls(np.append(edges[0], edges[1:][lasting]), values[lasting])

    @classmethod
    def constant(cls, value: float) -> "Timeline":
        return cls(np.array([-FOREVER, FOREVER]), np.array([value]))

    @property
    def end(self) -> float:
        known = np.flatnonzero(~np.isnan(self.values))
        return float(self.edges[known[-1] + 1]) if len(known) else -np.inf

    def at(self, times: Vector) -> Vector:
        return np.concatenate(([np.nan], self.values, [np.nan]))[self.edges.searchsorted(times, "right")]

    def overlaid(self, newer: "Timeline") -> "Timeline":
        """The newer one replaces only the time that it covers."""
        edges = np.union1d(self.edges, newer.edges)
        new = newer.at(edges[:-1])
        return Timeline(edges, np.where(np.isnan(new), self.at(edges[:-1]), new))

    def between(self, start: float, end: float) -> "Timeline":
        """The spans that reach into this time."""
        first, last = max(int(self.edges.searchsorted(start, "right")) - 1, 0), int(self.edges.searchsorted(end))
        return Timeline(self.edges[first : last + 1], self.values[first:last])

    def recent(self, now: float) -> "Timeline":
        """Without the distant past, and without the far future if there are too many spans."""
        present = int(self.edges.searchsorted(now, "right")) - 1
        first = max(int(self.edges.searchsorted(now - KEPT_PAST, "right")) - 1, present - MOST_SPANS // 2, 0)
        return Timeline(self.edges[first : first + MOST_SPANS + 1], self.values[first : first + MOST_SPANS])

    def resampled(self, slots: Slots, beyond: Beyond) -> Vector | None:
        """Each slot's mean over the time that is known in it; None if nothing is known of slot 0."""
        if self._latest is None or self._latest[:2] != (slots, beyond):
            self._latest = slots, beyond, self._resampled(slots, beyond)
        return self._latest[2]

    def _resampled(self, slots: Slots, beyond: Beyond) -> Vector | None:
        means = self._means(slots.edges[:-1], slots.edges[1:])
        if np.isnan(means[0]):
            return None
        if not isinstance(beyond, str):
            means = np.where(np.isnan(means), beyond, means)
        for days in range(1, int(slots.edges[-1] - self.edges[0]) // DAY + 2) if beyond == "day" else ():
            if not len(open_ := np.flatnonzero(np.isnan(means))):
                break
            local = (datetime.fromtimestamp(edge, slots.zone) for edge in slots.edges[open_].tolist())
            earlier = np.array([(each - timedelta(days=days)).timestamp() for each in local])
            means[open_] = self._means(earlier, earlier + slots.step)
        known = np.flatnonzero(~np.isnan(self.values))
        last = self.values[known[np.maximum(self.edges[known].searchsorted(slots.edges[:-1], "right") - 1, 0)]]
        means = np.where(np.isnan(means), last, means)
        means.flags.writeable = False
        return means

    def _means(self, starts: Vector, ends: Vector) -> Vector:
        """A slot that lies within one span gets its value exactly."""
        first = np.maximum(self.edges.searchsorted(starts, "right") - 1, 0)
        counts = np.maximum(np.minimum(self.edges.searchsorted(ends), len(self.values)) - first, 0)
        slot = np.repeat(np.arange(len(starts)), counts)
        span = np.arange(len(slot)) + (first + counts - counts.cumsum())[slot]
        shared = np.minimum(self.edges[span + 1], ends[slot]) - np.maximum(self.edges[span], starts[slot])
        known = ~np.isnan(self.values[span]) & (shared > 0)
        slot, span, shared = slot[known], span[known], shared[known]
        covered = np.bincount(slot, shared, len(starts))
        return np.where(
            covered > 0, np.bincount(slot, self.values[span] * (shared / covered[slot]), len(starts)), np.nan
        )
