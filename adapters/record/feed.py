"""The record as a feed, with a row for each reading. Values are turned back into what their sensors would say."""

import math
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from streamdmo.arrays import Array
from streamdmo.forecast.timeline import Timeline
from streamdmo.model.fleets import resized
from streamdmo.model.horizon import HOUR, iso_time

from ..encoding import encode
from ..errors import Warn
from ..files.parameter_table import ParameterTable
from ..files.problem_file import ProblemFile
from ..files.tables import METER
from ..payloads.counters import SHORTEST
from .picture import Picture
from .store import Entry

NOT_IN_FEEDS = ("decision", "objectives", "constraints", "derived", "bounds")


class Line(NamedTuple):
    time: float
    series: str
    value: str


class RecordedFeed:
    """It has what the file has now, on the file's present horizon. So the file may have been edited since."""

    def __init__(self, file: ProblemFile, warn: Warn) -> None:
        self._file, self._warn, self._said = file, warn, set[str]()
        self._picture, self._counts = Picture(), dict[str, tuple[Array, float]]()
        self._topics: dict[str, list[str]] = {}  # by source, of the devices that are not read back
        for topic, device in file.devices.items():
            self._topics.setdefault(device.source, []).extend([] if device.actual else [topic])

    def lines(self, entries: Iterable[Entry], start: float, end: float) -> Iterator[Line]:
        at, has_begun = start, False
        for entry in entries:
            if entry.time > end:
                break
            if entry.time > start and not has_begun and self._picture.sections:
                has_begun = True
                yield from self._whole(at, is_first=True)
            if has_begun:
                yield from self._slots(at, entry.time)
            self._picture.apply(entry)
            at = max(entry.time, start)
            if has_begun:
                yield from self._news(entry)
        if self._picture.sections:
            yield from self._whole(at, is_first=not has_begun)

    def _whole(self, at: float, is_first: bool) -> Iterator[Line]:
        """The feed begins and ends with all that is known, so that a backtest covers the whole time."""
        sections, tables = self._picture.sections, self._file.tables.parameters
        lasting = [name for name in sections["inputs"] if is_first or not (name in tables and tables[name].max_age)]
        yield from self._inputs(at, lasting)
        yield from self._forecasts(at, sections["forecasts"])
        if is_first:
            yield from self._deadlines(at, sections["deadlines"])
            yield from self._devices(at, sections["sent"], sections["values"])
            for name in (each for each in sections["parameters"] if each in tables and tables[each].remembers):
                yield from self._line(at, name, sections["parameters"][name])

    def _news(self, entry: Entry) -> Iterator[Line]:
        at, changes = entry.time, entry.changes
        heard = changes.get("heard", [])
        yield from self._inputs(
            at, dict.fromkeys([*heard, *changes.get("inputs", ())]) if not entry.is_snapshot else self._renewed(heard)
        )
        yield from self._forecasts(at, changes.get("forecasts", ()))
        yield from self._deadlines(at, changes.get("deadlines", ()))
        yield from self._devices(at, changes.get("sent", ()), changes.get("values", ()))
        for name, value, made, covers in changes.get("readings", ()):
            if (table := self._file.tables.sensors.get(name + METER)) or self._skip(name):
                yield from self._raw(made, name, table, np.array(value), covers)
        for key in changes.get("decision", {}).get("changed") or ():
            if key.partition(".")[0] in NOT_IN_FEEDS and key not in self._file.tables.parameters:
                self._once(f"an event changed {key}, which a feed cannot hold; to replay that, put it in the file")

    def _renewed(self, heard: list[str]) -> list[str]:
        """A snapshot repeats all inputs, which must not make one that ages look fresh."""
        ages = self._file.plant.max_ages
        return [name for name in self._picture.sections["inputs"] if name in heard or name not in ages]

    def _slots(self, start: float, end: float) -> Iterator[Line]:
        """Each slot gets the forecasts as they stood when it began."""
        horizon, forecasts = self._file.horizon, self._picture.sections["forecasts"]
        while horizon and forecasts and (start := horizon.at(horizon.at(start).start + horizon.step).start) <= end:
            lines = [*self._forecasts(start, forecasts)]
            yield from lines
            if not lines:
                return

    def _inputs(self, at: float, names: Iterable[str]) -> Iterator[Line]:
        known, tables = self._picture.sections["inputs"], self._file.tables.parameters
        for name in (each for each in names if each in known and (each in tables or self._skip(each))):
            yield from self._raw(at, name, tables[name], known[name]) if tables[name].read != "until" else ()

    def _forecasts(self, at: float, names: Iterable[str]) -> Iterator[Line]:
        known, tables, horizon = self._picture.sections["forecasts"], self._file.tables.parameters, self._file.horizon
        for name in (each for each in names if each in known and ((each in tables and horizon) or self._skip(each))):
            assert horizon
            timeline = Timeline(*(np.array(each, float) for each in known[name]))
            if (means := timeline.resampled(horizon.at(at), tables[name].beyond)) is not None:
                for line in self._raw(at, name, tables[name], means):
                    yield line._replace(series=f"{name}.series" if tables[name].meter and tables[name].series else name)

    def _deadlines(self, at: float, names: Iterable[str]) -> Iterator[Line]:
        known, tables = self._picture.sections["deadlines"], self._file.tables.parameters
        for name in (
            each for each in names if each in known and ((each in tables and tables[each].read) or self._skip(each))
        ):
            times, daily = (np.ravel(each).tolist() for each in known[name])
            texts = [
                None if each is None else _deadline(each, is_daily) for each, is_daily in zip(times, daily, strict=True)
            ]
            if isinstance(known[name][0], list):
                yield Line(at, name, _json(self._of_units(name, np.array(texts, object), None).tolist()))
            else:
                yield Line(at, name, str(texts[0]))

    def _devices(self, at: float, topics: Iterable[str], decided: Iterable[str]) -> Iterator[Line]:
        """`fit` reads these. A variable that has no device counts as decided."""
        sent, values, devices = self._picture.sections["sent"], self._picture.sections["values"], self._file.devices
        for source in dict.fromkeys(devices[topic].source for topic in topics if topic in devices):
            if (own := self._topics[source]) and all(topic in sent for topic in own):
                yield Line(at, source, _text(np.array([sent[topic]["value"] for topic in own]).squeeze()))
        for name in (
            each for each in decided if each in values and each not in self._topics and self._file.definition.states
        ):
            yield Line(at, name, _text(values[name]))

    def _raw(
        self, at: float, name: str, table: ParameterTable | None, value: Array, covers: float = 0
    ) -> Iterator[Line]:
        """A counter's rate is added up again, from 0."""
        assert table
        value = (value - table.offset) / (table.scale or 1)
        if table.read == "rate" and np.isfinite(value).all():
            count, since = self._counts.get(name, (np.zeros(value.shape), at - max(covers, 2 * SHORTEST)))
            if name not in self._counts:
                yield Line(since, name, _text(count))
            value = count + value * (at - since) / HOUR
            self._counts[name] = value, at
        yield from self._line(at, name, value, is_reading=table is not self._file.tables.parameters[name])

    def _line(self, at: float, name: str, value: Array, is_reading: bool = False) -> Iterator[Line]:
        value = value if is_reading else self._of_units(name, value, np.nan)
        if not (np.isfinite(value).all() or self._file.tables.parameters[name].by_element):
            self._once(f"{name} is left out for as long as some of its elements had no value")
        elif is_reading or value.shape == self._file.definition.parameter_shapes[name] or self._skip(name):
            yield Line(at, name, _text(value))

    def _of_units(self, name: str, value: Any, blank: object) -> Any:
        """A fleet may have gained or lost units since."""
        table, shape = self._file.tables.parameters[name], self._file.definition.parameter_shapes[name]
        return resized(value, np.full(shape, blank, value.dtype)) if table.by_element and len(shape) == 1 else value

    def _skip(self, name: str) -> bool:
        self._once(f"{name} is left out, as the file no longer has it in that form")
        return False

    def _once(self, warning: str) -> None:
        if warning not in self._said:
            self._said.add(warning)
            self._warn(warning)


def thinned(lines: Iterable[Line], seconds: float) -> Iterator[Line]:
    """Keeps the last of a series' readings in each such time, at the time of the last of all of them."""
    for _, together in groupby(lines, lambda line: math.ceil(line.time / seconds)):
        by_series: dict[str, list[Line]] = {}
        for line in together:
            by_series.setdefault(line.series, []).append(line)
        last = max(own[-1].time for own in by_series.values())
        yield from sorted(own[-1]._replace(time=last) if len(own) > 1 else own[0] for own in by_series.values())


def _deadline(at: float, is_daily: bool) -> str:
    return f"{datetime.fromtimestamp(at, UTC):%H:%M:%S}" if is_daily else iso_time(at)


def _text(value: Array) -> str:
    numbers = np.vectorize(lambda each: float(f"{each:.15g}") + 0.0)(value).tolist()
    return _json(numbers) if value.ndim else repr(numbers).removesuffix(".0")


def _json(value: Any) -> str:
    return encode(value).decode()
