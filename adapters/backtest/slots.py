"""Lays a feed on the problem's horizon: a decision for each slot and each reading."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamdmo.forecast.timeline import Timeline
from streamdmo.model.horizon import Horizon, iso_time

from ..errors import UserError, Warn
from ..feeds.feed import Row
from ..feeds.gaps import lengths_of, mention_gaps
from ..fields import HORIZON
from ..files.problem_file import ProblemFile
from ..files.tables import METER
from ..intake.inputs import Reader, Reading

MOST_SLOTS = 200_000


class Moment(NamedTuple):
    """When a decision is due, and what has come in since the last."""

    place: str  # for messages
    time: str
    seconds: float
    slot: float  # moments of one slot have the same
    readings: dict[str, Reading]


class Moments:
    """`forecasts` holds those that are read from the feed's own later rows, beside any that are given as `known`."""

    def __init__(
        self, file: ProblemFile, rows: Sequence[Row], warn: Warn, known: Mapping[str, Timeline] | None = None
    ) -> None:
        self._horizon, self.forecasts = file.horizon, dict(known or {})
        self._timed = [name for name, table in file.tables.parameters.items() if table.size == HORIZON]
        self._moving = [name for name in self._timed if file.tables.parameters[name].series]
        for name in self._timed:
            own = [row for row in rows if name in row.readings]
            if any(isinstance(cell := row.readings[name], np.ndarray) and not cell.ndim for row in own):
                self.forecasts[name] = _timeline(Reader(file, name, warn), name, own, warn)
        if self._horizon:
            self._moments = self._by_slot(self._horizon, _as_heard(file, rows))
        else:
            self._moments = [
                Moment(f"line {row.line}", row.time, row.seconds, number, {**row.readings})
                for number, row in enumerate(rows)
            ]

    def __len__(self) -> int:
        return len(self._moments)

    @property
    def span(self) -> tuple[float, float]:
        return self._moments[0].seconds, self._moments[-1].seconds

    @property
    def slots(self) -> int:
        return len({moment.slot for moment in self._moments})

    def __iter__(self) -> Iterator[Moment]:
        for moment in self._moments:
            if not self._horizon:
                yield moment
                continue
            edges, readings = self._horizon.at(moment.seconds).edges, {**moment.readings}
            for name in self._timed:
                if name in self.forecasts:
                    if (part := self.forecasts[name].between(edges[0], edges[-1])).end > edges[0]:
                        readings[name] = part
                elif name in self._moving and isinstance(whole := readings.get(name), np.ndarray):
                    readings[name] = Timeline(edges, whole)
            yield moment._replace(readings=readings)

    def _by_slot(self, horizon: Horizon, rows: Sequence[Row]) -> list[Moment]:
        first, last = rows[0].seconds, max([rows[-1].seconds, *(each.end - 1 for each in self.forecasts.values())])
        if (last - first) / horizon.step > MOST_SLOTS:
            span = f"from {rows[0].time} (line {rows[0].line}) to {rows[-1].time} (line {rows[-1].line})"
            raise UserError(f"the feed runs {span}, which is past the limit of {MOST_SLOTS:,} slots")
        due, time = dict[float, Moment](), first
        while time <= last:
            slots = horizon.at(time)
            due[time] = Moment(slots.label, slots.label, time, slots.start, {})
            time = horizon.at(slots.start + horizon.step).start
        for row in rows:
            readings = row.without(self.forecasts).readings
            if readings or row.seconds in due:
                earlier = due[row.seconds].readings if row.seconds in due else {}
                slot = horizon.at(row.seconds).start
                due[row.seconds] = Moment(f"line {row.line}", row.time, row.seconds, slot, earlier | readings)
        return [due[time] for time in sorted(due)]


def _as_heard(file: ProblemFile, rows: Sequence[Row]) -> list[Row]:
    """A meter that tells of the time before does so at the end of a row's interval."""
    tables = file.tables.parameters
    late = {name + METER for name, each in file.plant.meters.items() if each.covers and not tables[name].of_meter.read}
    heard = []
    for row in rows:
        if row.until and (waiting := late & row.readings.keys()):
            told = {name: row.readings[name] for name in waiting}
            heard.append(Row(row.line, iso_time(row.until), row.until, told))
            row = row.without(waiting)
        heard.append(row)
    return sorted(heard, key=lambda row: row.seconds)


def _timeline(source: Reader, name: str, rows: list[Row], warn: Warn) -> Timeline:
    """A row lasts until its end, if it has one."""
    rows = list({row.seconds: row for row in rows}.values())
    starts = np.array([row.seconds for row in rows])
    ends = np.array([row.until or end for row, end in zip(rows, starts + lengths_of(starts), strict=True)])
    mention_gaps(name, [(rows[gap], rows[gap + 1]) for gap in np.flatnonzero(starts[1:] > ends[:-1])], warn)
    return Timeline.of(starts, ends, np.array([_number(source, name, row, warn) for row in rows]))


def _number(source: Reader, name: str, row: Row, warn: Warn) -> float:
    """Checked here, so that one bad reading does not spoil every horizon that it is in."""
    if not isinstance(cell := row.readings[name], np.ndarray):
        return np.nan
    if cell.ndim:
        raise UserError(f"line {row.line}: {name} has a list here, but one number in other rows")
    try:
        source.forecast(Timeline(np.arange(2.0), cell.reshape(1)))
    except ValueError as error:
        warn(f"line {row.line}: refused {error}")
        return np.nan
    return float(cell)
