"""One parameter's way from a payload to a value: found, counted, scaled and checked."""

from datetime import UTC
from math import prod
from typing import Any, TypeAlias

import numpy as np

from streamdmo.arrays import Array, Value
from streamdmo.forecast.timeline import Timeline
from streamdmo.model.checks import DefinitionError
from streamdmo.model.expressions.terms import describe
from streamdmo.model.fleets import unit_label
from streamdmo.model.horizon import Deadline
from streamdmo.names import quoted

from ..errors import Warn
from ..files.problem_file import ProblemFile
from ..payloads.counters import Counter
from ..payloads.moments import deadline
from ..payloads.paths import EVERY, dead_end, follow_steps, simple_steps
from ..payloads.readings import MISSING, read_document, read_value, selected
from ..payloads.records import carries_times, read_records

Reading: TypeAlias = Array | Timeline | str | None  # raw numbers, a forecast, or a deadline's text


class Reader:
    def __init__(self, file: ProblemFile, name: str, warn: Warn) -> None:
        self._name, self._table, self._horizon = name, file.tables.sensors[name], file.horizon
        self._shape = file.definition.parameter_shapes.get(name, ())
        self.covered: float | None = None  # the seconds that a counter's latest rate is the mean over
        self._counters: dict[int | None, Counter] = {}
        self._warn, self._looked_for_times = warn, False
        self._path_judged, self._has_warned = False, False

    def read(self, payload: bytes) -> Reading:
        reading = self._read(document := read_document(payload))
        if not self._path_judged and (reading is not None or isinstance(document, dict | list)):
            self._path_judged = True
            if reading is None:
                self._doubt_path(document)
        return reading

    def _read(self, document: Any) -> Reading:
        table = self._table
        if table.series and self._horizon:
            if isinstance(document, str) and document.lower() in MISSING:
                return None
            return read_records(document, table.series, self._horizon, self._number, self._warn_once)
        found = selected(document, table.path)
        if table.read == "until":
            return None if found is None or str(found).strip().lower() in MISSING else str(found)
        if self._shape and not self._looked_for_times:
            self._look_for_times(document)
        value = read_value(found, table.decimal_comma, table.spelling)
        is_flattened = (simple_steps(table.path or "") or ()).count(EVERY) > 1  # as a JSONPath's matches are
        if is_flattened and value is not None and value.shape == (prod(self._shape),):
            return value.reshape(self._shape)
        return value

    def value(self, reading: Array, element: int | None, sent: float | None) -> Value | None:
        """`sent` is None if the reading's time is unknown. Gives None where a counter has no rate to give."""
        key, shape = f"parameters.{unit_label(self._name, element)}", self._shape if element is None else ()
        if self._table.read == "rate":
            if reading.size != prod(shape):
                raise DefinitionError(key, f"expected {describe(shape)}, got {describe(reading.shape)}")
            counter = self._counters.setdefault(element, Counter())
            if (rate := counter.rate(reading.reshape(shape), sent)) is None:
                return None
            reading, self.covered = rate, counter.seconds
        return self._table.input.checked(key, self._scaled(reading), shape)

    def is_waiting(self, element: int | None = None) -> bool:
        """Tells whether a counter has just spoken, though it has no rate to give yet."""
        return element in self._counters and self._counters[element].is_waiting

    def forecast(self, timeline: Timeline) -> Timeline:
        values = self._scaled(timeline.values)
        self._table.input.check_range(f"parameters.{self._name}", values[~np.isnan(timeline.values)])
        return Timeline(timeline.edges, values)

    def deadline(self, text: str) -> Deadline:
        try:
            return deadline(text, self._horizon.zone if self._horizon else UTC)
        except ValueError as error:
            raise DefinitionError(f"parameters.{self._name}", error) from None

    def by_element(self, reading: Array | Timeline | str) -> dict[int, Array | str] | None:
        """Takes apart a feed's list of times, or one of numbers in which some elements have none."""
        if isinstance(reading, np.ndarray) and reading.ndim and np.isnan(reading).any():
            return {
                place: reading.flat[place : place + 1].reshape(())
                for place in np.flatnonzero(~np.isnan(reading)).tolist()
            }
        if not (isinstance(reading, str) and self._shape and reading.startswith("[")):
            return None
        if len(texts := read_document(reading.encode())) != prod(self._shape):
            raise DefinitionError(f"parameters.{self._name}", f"expected {prod(self._shape)} times, got {len(texts)}")
        return {place: str(text) for place, text in enumerate(texts) if text is not None}

    def _warn_once(self, warning: str) -> None:
        if not self._has_warned:
            self._warn(f"parameters.{self._name}: {warning}")
        self._has_warned = True

    def _scaled(self, reading: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(reading * self._table.scale + self._table.offset)

    def _number(self, found: Any) -> float | None:
        if isinstance(found, dict):
            raise ValueError(
                f"set series.value to the key that holds the number: one of {', '.join(list(found)[:12])[:300]}"
            )
        value = read_value(found, self._table.decimal_comma, self._table.spelling)
        if value is not None and value.size != 1:
            raise ValueError(f"a record's value must be one number, not {describe(value.shape)}")
        return None if value is None else value.item()

    def _doubt_path(self, document: Any) -> None:
        """It may be a partial update, but a mistyped path would otherwise never show."""
        if (path := self._table.series.path[0] if self._table.series else self._table.path) and path != "$":
            cause = f": {hint}" if (hint := dead_end(document, path)) else ""
            self._warn(f"parameters.{self._name}: the path {quoted(path)} has found nothing so far{cause}")

    def _look_for_times(self, document: Any) -> None:
        path = self._table.path or ""
        steps = simple_steps(path)
        if steps is None:  # a JSONPath: what it selects before its last key
            records = selected(document, path.rpartition(".")[0] if "]." in path else path)
        else:
            records = follow_steps(document, steps[: steps.index(EVERY)] if EVERY in steps else steps)
        self._looked_for_times = bool(records)
        if carries_times(records, UTC):
            self._warn(
                f"parameters.{self._name} takes values by their position, from records that carry times. "
                "If they do not start now, or come newest first, the plan is wrong: read them with series, not path"
            )
