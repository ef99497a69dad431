"""What a meter has said, as means over the cells of each local day."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, Matrix, Vector
from ..model.horizon import DAY, HOUR, Horizon, Slots
from .timeline import FOREVER, Timeline

DAYS = 56  # that are kept, beside today
CELLS = [seconds for seconds in range(300, DAY + 1, 60) if not DAY % seconds]
LEAST_HOLD, GAPS_HELD = HOUR, 3
QUARTER = 900  # clocks change only at multiples of this
INSTANT = 1e-3
WILD = 10  # times the largest reading so far, past which one counts only if the next confirms it


def longest_hold(value: float, usual_gap: float, cell: float, max_age: float | None) -> float:
    """Seconds for which a reading holds if no other follows. Many sensors say nothing while they stay at zero."""
    return max_age or max(LEAST_HOLD if value else DAY, 2 * cell, GAPS_HELD * usual_gap)


def is_wild(value: float, largest: float) -> bool:
    return abs(value) > WILD * largest > 0


def confirms(value: float, doubted: float, largest: float) -> bool:
    return is_wild(value, largest) and abs(value) >= abs(doubted) / WILD


class Grid(NamedTuple):
    """Cells are numbered along the local clock, so an hour that it repeats counts twice in the same ones."""

    cell: int  # seconds
    zone: tzinfo

    @classmethod
    def of(cls, horizon: Horizon) -> "Grid":
        return cls(max([CELLS[0], *(each for each in CELLS if each <= horizon.step)]), horizon.zone)

    @property
    def per_day(self) -> int:
        return DAY // self.cell

    def offset(self, time: float) -> float:
        offset = datetime.fromtimestamp(time // 1, self.zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    def number(self, time: float) -> int:
        return int((time + self.offset(time)) // self.cell)

    def numbers(self, times: Vector) -> Indices:
        """For times in rising order."""
        first, last = self.offset(times[0]), self.offset(times[-1])
        if len(times) > 1 and (first != last or times[-1] - times[0] > 30 * DAY):
            return np.concatenate([self.numbers(half) for half in np.array_split(times, 2)])
        return np.asarray((times + first) // self.cell, int)


class Reading(NamedTuple):
    value: float
    at: float  # Unix time
    covers: float  # it is the mean over so many seconds before; without any, it holds until the next
    until: float  # when it stops telling the present
    gaps: tuple[float, float] = (FOREVER, FOREVER)  # seconds between the last three


@dataclass(frozen=True, eq=False)
class Meter:
    """Immutable, and of a fixed size: the days that are kept, today and tomorrow.

    For each cell, `sums` has four rows: the seconds that the meter covers and its integral over them; and the same for
    its lead over the series that it corrects.
    """

    grid: Grid
    first: int  # the number of the first cell, which begins a day
    sums: Matrix
    foretold: Vector  # each cell's first forecast from within a day, or NaN
    counted_to: float = -FOREVER  # Unix time
    latest: Reading | None = None  # that is trusted
    largest: float = 0.0  # of all that were trusted, in size
    doubted: Reading | None = None  # a wild one that has come since, which is acted on but not learned from

    @classmethod
    def new(cls, grid: Grid) -> "Meter":
        size = (DAYS + 2) * grid.per_day
        return cls(grid, 0, np.zeros((4, size)), np.full(size, np.nan))

    @property
    def has_past(self) -> bool:
        return bool(self.sums[0].any())

    def read(self, value: float, at: float, covers: float, max_age: float | None, series: Timeline | None) -> "Meter":
        """Takes a reading. A mean over a short time tells the present too."""
        last, doubted = self.doubted or self.latest, self.doubted
        gaps = (last.gaps[1], max(at - last.at, 0)) if last else (FOREVER, FOREVER)
        hold = longest_hold(value, min(gaps) if min(gaps) < FOREVER else 0, self.grid.cell, max_age)
        reading = Reading(value, at, covers, at + hold if 2 * covers <= self.grid.cell else at, gaps)
        meter = replace(self, doubted=None)
        if doubted and confirms(value, doubted.value, self.largest):
            meter = meter._trusting(doubted, True, series)
        if is_wild(value, meter.largest):
            return replace(meter, doubted=reading)
        # A counter's rise over an outage says nothing of the day's shape.
        return meter._trusting(reading, covers <= hold or min(gaps) == FOREVER, series)

    def _trusting(self, reading: Reading, is_learned: bool, series: Timeline | None) -> "Meter":
        value, at, covers, _, _ = reading
        meter = self.advanced(at - covers, series)
        meter = replace(meter, counted_to=min(meter.counted_to, at))  # the clock may have gone back
        meter = meter._counted(value, at - covers, at, series) if is_learned else meter
        return replace(meter, latest=reading, largest=max(meter.largest, abs(value)))

    def silenced(self, time: float) -> "Meter":
        """Ends the time for which its latest reading tells the present."""
        last = self.latest
        if not (self.doubted or (last and last.until > time)):
            return self
        return replace(self, latest=last and last._replace(until=max(min(last.until, time), last.at)), doubted=None)

    def advanced(self, time: float, series: Timeline | None) -> "Meter":
        """Counts the latest reading as having held until this time, or until one that is in doubt."""
        last, time = self.latest, min(time, self.doubted.at) if self.doubted else time
        return self._counted(last.value, last.at, min(last.until, time), series) if last and not last.covers else self

    def with_past(self, past: Timeline) -> "Meter":
        """It fills only the cells that nothing covers yet."""
        meter = self.reaching(self.grid.number(past.edges[-1] - INSTANT))
        sums = meter.sums + np.where(meter.sums[0] > 0, 0, meter._sums_of(past, None))
        return replace(
            meter, sums=sums, largest=max(meter.largest, float(np.abs(np.nan_to_num(past.values)).max(initial=0)))
        )

    def on(self, grid: Grid, shift: float) -> "Meter":
        """With other cells, or on a clock that is so many seconds ahead."""
        if grid.cell == self.grid.cell and not shift:
            return replace(self, grid=grid)
        edges = (self.first + np.arange(len(self.foretold) + 1)) * self.grid.cell + shift
        first = round(edges[0] / DAY) * grid.per_day
        new = self._emptied(grid, first)
        wanted = (first + np.arange(len(new.foretold) + 1)) * grid.cell
        new.sums[:] = [np.diff(np.interp(wanted, edges, np.append(0, row.cumsum()))) for row in self.sums]
        return new

    def caught_up(self, time: float) -> "Meter":
        """A past that ended weeks ago is better than none, so it moves on by whole weeks.

        One that ends weeks ahead was read by a wrong clock, and moves back.
        """
        week, known = 7 * self.grid.per_day, np.flatnonzero(self.sums[0])
        weeks = (self.grid.number(time) - self.first - known[-1] - 1) // week if len(known) else 0
        if weeks in (-1, 0):
            return self
        moved = replace(self, first=self.first + int(weeks) * week, foretold=np.nan * self.foretold)
        return moved if weeks > 0 else replace(moved, counted_to=min(self.counted_to, time), latest=None, doubted=None)

    def with_forecast(self, slots: Slots, values: Vector) -> "Meter":
        times = slots.start + self.grid.cell * (np.arange(self.grid.per_day) + 0.5)
        if len(times := times[times < slots.edges[-1]]) == 0:
            times = slots.edges[:1]
        meter = self.reaching(self.grid.number(slots.start))
        cells, foretold = self.grid.numbers(times) - meter.first, meter.foretold.copy()
        is_new = (cells >= 0) & np.isnan(foretold.take(cells, mode="clip"))
        foretold[cells[is_new]] = values[((times[is_new] - slots.start) // slots.step).astype(int)]
        return replace(meter, foretold=foretold)

    def means(self, numbers: Indices, of_lead: bool = False) -> Vector:
        """NaN where less than a fifth of a cell is covered."""
        seconds, integral = self._cells(self.sums[2:] if of_lead else self.sums[:2], numbers)
        return np.asarray(integral / np.where(seconds >= self.grid.cell / 5, seconds, np.nan))

    def forecasts(self, numbers: Indices) -> Vector:
        return self._cells(self.foretold, numbers)

    def errors(self, time: float) -> tuple[float, float] | None:
        """The mean absolute error in the week before: of the forecast, and of "the same as yesterday"."""
        numbers = self.grid.number(time) - 1 - np.arange(7 * self.grid.per_day)
        guesses = np.array([self.forecasts(numbers), self.means(numbers - self.grid.per_day)])
        misses = np.abs(guesses - self.means(numbers))
        misses = misses[:, ~np.isnan(misses).any(axis=0)]
        return (float(misses[0].mean()), float(misses[1].mean())) if misses.size else None

    def recent(self) -> tuple[int, float] | None:
        """The latest cell that it tells of, and its mean over about a cell's time: one reading may be a mere spike."""
        if not (last := self.latest):
            return None
        cell, number = self.grid.cell, self.grid.number(last.at - last.covers / 2)
        if (weight := min(last.covers or min(last.gaps), cell)) == cell:
            return number, last.value
        (before, seconds), (earlier, integral) = np.nan_to_num(
            self._cells(self.sums[:2], np.array([number - 1, number]))
        )
        if not last.covers:
            seconds, integral = seconds + weight, integral + weight * last.value
        share = min(max(cell - seconds, 0) / before, 1) if before else 0.0
        return number, float((integral + share * earlier) / (seconds + share * before)) if seconds else last.value

    def _cells(self, rows: Array, numbers: Indices) -> Array:
        places = numbers - self.first
        return np.where((places >= 0) & (places < len(self.foretold)), rows.take(places, -1, mode="clip"), np.nan)

    def _counted(self, value: float, start: float, end: float, series: Timeline | None) -> "Meter":
        if end <= (start := max(start, self.counted_to)):
            return self
        meter = self.reaching(last := self.grid.number(end - INSTANT))
        if last == self.grid.number(start) and last >= meter.first and end - start <= self.grid.cell:
            lead = value - series.at(np.array([(start + end) / 2]))[0] if series else math.nan
            sums, of_lead = meter.sums.copy(), (0, 0) if math.isnan(lead) else (1, lead)
            sums[:, last - meter.first] += (end - start) * np.array([1, value, *of_lead])
        else:
            sums = meter.sums + meter._sums_of(Timeline(np.array([start, end]), np.array([value])), series)
        return replace(meter, sums=sums, counted_to=end)

    def reaching(self, number: int) -> "Meter":
        """With room for this cell and the day after it. The oldest days go."""
        size, per_day = len(self.foretold), self.grid.per_day
        shift = (number // per_day + 2) * per_day - size - self.first
        if shift == 0 or (shift < 0 and self.has_past):
            return self
        new = self._emptied(self.grid, self.first + shift)
        if 0 < shift < size:
            new.sums[:, :-shift], new.foretold[:-shift] = self.sums[:, shift:], self.foretold[shift:]
        return new

    def _emptied(self, grid: Grid, first: int) -> "Meter":
        return replace(self, grid=grid, first=first, sums=(new := Meter.new(grid)).sums, foretold=new.foretold)

    def _sums_of(self, readings: Timeline, series: Timeline | None) -> Matrix:
        end, piece = readings.edges[-1], math.gcd(self.grid.cell, QUARTER)
        start = max(readings.edges[0], end - (DAYS + 2) * DAY)
        edges = np.union1d(np.arange(start // piece + 1, end / piece) * piece, np.clip(readings.edges, start, end))
        middles, seconds = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        values, cells = readings.at(middles), self.grid.numbers(middles) - self.first
        rows = []
        for each in (values, values - series.at(middles) if series else np.nan * values):
            known = ~np.isnan(each) & (cells >= 0) & (cells < self.sums.shape[1])
            rows += [np.bincount(cells[known], part[known], self.sums.shape[1]) for part in (seconds, seconds * each)]
        return np.array(rows, float)
