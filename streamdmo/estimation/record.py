"""What a system was driven by and what its sensors read, in rows of a slot or less. A fit replays it."""

import base64
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Mask, Matrix, Vector

MOST_ROWS, FLEET_ROWS, FEWEST_ROWS = 1000, 100_000, 100  # for one system; for all units together; and for each
SLIVER, LONGEST = 0.02, 4  # slots: a reading so soon after a row's end is that row's; a longer row breaks the record
STUCK = 8  # rows with the same reading, from which on none of them is believed


class Rows(NamedTuple):
    hours: Vector  # NaN where the record starts anew
    signals: Matrix  # their means
    readings: Matrix  # at the row's end, or NaN
    estimates: Matrix  # the filter's, at that time

    def broken_at(self, is_start: Mask) -> "Rows":
        return self._replace(hours=np.where(is_start, np.nan, self.hours))

    def part(self, rows: slice) -> "Rows":
        return Rows(*(each[rows] for each in self))


class Record:
    """A row ends with its slot, and at each sensor's first reading in a slot."""

    def __init__(self, signals: int, sensors: int, size: int, slot: float) -> None:
        self.most: float = MOST_ROWS
        self.added = 0  # rows with a reading, ever
        self.has_dropped = False
        self._edges, self._slot = np.cumsum([1, signals, sensors]), slot
        self._rows, self._width = list[Vector](), 1 + signals + sensors + size
        self._hours, self._integrals = np.nan, np.zeros(signals)  # of the open row
        self._read = set[int]()  # the sensors that have a reading in this slot
        self._exported: str | None = None

    @property
    def rows(self) -> Rows:
        hours, signals, readings, estimates = np.split(np.reshape(self._rows, (-1, self._width)), self._edges, axis=1)
        hours[:1] = np.nan
        for sensor in readings.T:
            read = np.flatnonzero(~np.isnan(sensor))
            runs = np.cumsum(np.diff(sensor[read], prepend=np.nan) != 0)
            sensor[read[np.bincount(runs)[runs] >= STUCK]] = np.nan
        return Rows(hours[:, 0], signals, readings, estimates)

    def share(self, units: int) -> None:
        """Keeps fewer rows if so many units each have a record."""
        self.most = min(self.most, max(FLEET_ROWS // units, FEWEST_ROWS))

    def pass_time(self, signals: Vector | None, hours: float) -> None:
        """Without signals, the record breaks."""
        if signals is None:
            self._hours = np.nan
        else:
            self._hours, self._integrals = self._hours + hours, self._integrals + hours * signals

    def end_slot(self, estimate: Vector) -> None:
        self._read.clear()
        if self._hours > SLIVER * self._slot:
            self._close(estimate)

    def read(self, sensor: int, reading: float, estimate: Vector, starts_anew: bool) -> None:
        """The record `starts_anew` where a state has jumped, since no constant explains that."""
        if sensor in self._read:
            self._hours = np.nan if starts_anew else self._hours
            return
        self._read.add(sensor)
        place = self._edges[1] + sensor
        if not (self._rows and self._hours <= SLIVER * self._slot and np.isnan(self._rows[-1][place])):
            self._close(estimate)
        row, self._exported = self._rows[-1], None
        row[0] = np.nan if starts_anew else row[0]
        self.added += bool(np.isnan(row[self._edges[1] : self._edges[2]]).all() and not np.isnan(row[0]))
        row[place], row[self._edges[2] :] = reading, estimate

    def export(self) -> dict[str, Any]:
        self._exported = (
            self._exported or base64.b64encode(np.clip(self._rows, -3e38, 3e38).astype("<f4").tobytes()).decode()
        )
        hours = None if np.isnan(self._hours) else self._hours
        open_row = {"hours": hours, "integrals": self._integrals.tolist(), "read": sorted(self._read)}
        return {"rows": self._exported, "added": self.added, "has_dropped": self.has_dropped, **open_row}

    def resume(self, saved: Mapping[str, Any]) -> None:
        self._rows = list(np.frombuffer(base64.b64decode(saved["rows"]), "<f4").astype(float).reshape(-1, self._width))
        self.added, self.has_dropped = saved["added"], saved["has_dropped"]
        self._hours = np.nan if saved["hours"] is None else saved["hours"]
        self._integrals, self._read = np.array(saved["integrals"], float), set(saved["read"])

    def _close(self, estimate: Vector) -> None:
        row, is_whole = np.full(self._width, np.nan), 0 < self._hours <= LONGEST * self._slot
        row[1 : self._edges[1]], row[self._edges[2] :] = self._integrals / self._hours if is_whole else 0, estimate
        if is_whole:
            row[0] = self._hours
        elif self._rows and np.isnan(self._rows[-1][0]):  # a start from which nothing followed
            self._rows.pop()
        self._rows.append(row)
        if len(self._rows) > self.most:
            self._rows, self.has_dropped = self._rows[1:], True
        self._hours, self._integrals, self._exported = 0.0, np.zeros(len(self._integrals)), None
