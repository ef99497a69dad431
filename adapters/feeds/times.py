"""The times in a CSV file's cells, however they are spelled."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, time, timedelta, tzinfo
from itertools import accumulate, compress, islice, pairwise, repeat
from operator import gt, lt
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from dateutil import parser

from streamdmo.model.horizon import DAY, iso_time
from streamdmo.names import quoted

from ..payloads.moments import plain_iso
from .cells import Cell, Cells, FeedError, is_missing

SPREADSHEET_EPOCH, UNIX_EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1, tzinfo=UTC)
ZONE_NAMES = {"CET": 3600, "CEST": 7200, "EET": 7200, "EEST": 10800}
_SHORT_DATE = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
ZONE = re.compile(r"(?<![A-Z])((UTC|GMT) ?[+-]\d+|UTC|[CEW]ES?T|MES?Z|BST|[ECMP][SD]T)(?![A-Z])")
CLOCK = re.compile(r"\d\d?:[\d:.]+(\s?[ap]m)?( \(?[CE]ES?T\)?)?", re.IGNORECASE)
_METER_REGISTER = re.compile(r"\d-\d+:\d+\.\d+\.\d")  # an OBIS code, such as 1-0:16.7.0
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d[ T][0-2]\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[+-]\d\d:\d\d)?", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d)([/.-])(\d\d)\2(\d{4}) ([0-2]\d:\d\d(:\d\d)?)", re.ASCII)
_NUMBER = re.compile(r"\d+([.,]\d+)?")


class Stamps(NamedTuple):
    """The rows' times as they are written."""

    starts: Cells
    ends: Cells | None = None


class Span(NamedTuple):
    """A row's time in Unix seconds."""

    line: int
    time: str
    seconds: float
    until: float | None = None


class _Ordered(NamedTuple):
    lines: Sequence[int]
    starts: list[datetime]  # in UTC
    back: list[int]  # the places at which time goes back


def looks_like_date(text: str) -> bool:
    return bool(_SHORT_DATE.match(text) or re.match(r"\d{4}[-/.]\d\d?[-/.]\d|\d{8}[Tt]\d{4}", text))


def looks_like_time(text: str) -> bool:
    return looks_like_date(text) or bool(re.search(r"\d:\d\d", text) and not _METER_REGISTER.match(text))


class Calendar:
    """Reads the times of one file, whose spelling is settled by all its rows, for one series at a time."""

    def __init__(self, stamps: Stamps, zone_name: str | None, order: str | None) -> None:
        try:
            self._zone: tzinfo = ZoneInfo(zone_name) if zone_name else UTC
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise FeedError(f"--timezone: {quoted(zone_name)} is not a zone such as Europe/London") from None
        self._starts, self._ends = stamps
        self._plain = _plain_times(self._starts.texts)
        self._order = order or _date_order(self._starts.without(self._plain).each())
        self._unit = _number_unit([*islice(self._starts.each(), 2)])
        self._parsed: dict[str, datetime] = {}
        self._ordered: dict[tuple[int, ...], _Ordered] = {}

    def is_skipped(self, line: int) -> bool:
        return _is_skipped(self._written(line), self._zone)

    def has_only_dates(self, lines: Sequence[int]) -> bool:
        return all(self._written(line).time() == time() for line in lines)

    def count_behind(self, lines: Sequence[int]) -> int:
        """How many of these rows get no further in time than one before them. In a single series, few do."""
        try:
            seconds = [moment.timestamp() for moment in self._in_order(lines).starts]
        except FeedError:
            seconds = [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in map(self._written, lines)]
        return len(seconds) - max(len(set(accumulate(each, max))) for each in (seconds, seconds[::-1]))

    def spans(self, lines: Sequence[int]) -> list[Span]:
        """The times of one series' rows, oldest first; but where exports overlap, those of each in turn."""
        lines, starts, _ = self._in_order(lines, may_overlap=True)
        seconds = [*map(datetime.timestamp, starts)]
        ends = map(self._end, lines, starts) if self._ends else repeat(None)
        return _with_exclusive_ends([*map(Span, lines, _labels(seconds), seconds, ends)])

    def _written(self, line: int) -> datetime:
        return self._plain.get(line) or self._moment(self._starts.at(line))

    def _moment(self, cell: Cell) -> datetime:
        if cell.text not in self._parsed:
            self._parsed[cell.text] = _parse(cell, self._order, self._unit)
        return self._parsed[cell.text]

    def _in_order(self, lines: Sequence[int], may_overlap: bool = False) -> _Ordered:
        if (known := self._ordered.get(key := tuple(lines))) is None:
            known = self._ordered[key] = self._with_steps_back(lines)
        lines, starts, back = known
        if back:
            runs = [{*starts[first:last]} for first, last in pairwise([0, *back, len(starts)])]
            if not (may_overlap and sum(map(len, runs)) > len({*starts})):
                cell = self._starts.at(lines[back[0]])
                remedy = "sort the rows, or if the clocks went back here, name the zone with --timezone"
                raise cell.error(f"{quoted(cell.text)} is earlier than the row before it; {remedy}")
        return known

    def _with_steps_back(self, lines: Sequence[int]) -> _Ordered:
        moments = [*map(self._written, lines)]
        is_mixed = any(moment.tzinfo is not moments[0].tzinfo for moment in moments)
        clocks = [moment.replace(tzinfo=None) for moment in moments] if is_mixed else moments
        if self.has_only_dates(lines) and any(a == b for a, b in pairwise(clocks)):
            raise self._starts.at(lines[0]).error(
                "rows share a date and have no time of day; put both in one column, or name it with --time"
            )
        if sum(map(lt, clocks[1:], clocks)) > sum(map(gt, clocks[1:], clocks)):
            lines, moments = lines[::-1], moments[::-1]
        starts, previous = [], None
        for line, moment in zip(lines, moments, strict=True):
            starts.append(previous := moment if moment.tzinfo is UTC else self._in_utc(line, moment, previous))
        return _Ordered(lines, starts, [*compress(range(1, len(starts)), map(lt, starts[1:], starts))])

    def _in_utc(self, line: int, moment: datetime, previous: datetime | None) -> datetime:
        """An hour that the clocks repeat is told apart by the order of the rows."""
        result = (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).astimezone(UTC)
        if _is_skipped(moment, self._zone):
            cause = f"does not exist in {self._zone}, where the clocks skipped it; see --timezone"
            raise (cell := self._starts.at(line)).error(f"{quoted(cell.text)} {cause}")
        if previous and result <= previous and not moment.tzinfo:
            second = moment.replace(tzinfo=self._zone, fold=1).astimezone(UTC)
            return second if second >= previous else result
        return result

    def _end(self, line: int, start: datetime) -> float | None:
        if not self._ends or is_missing((cell := self._ends.at(line)).text):
            return None
        written, days = self._written(line), [0]
        if CLOCK.fullmatch(cell.text):  # on the start's day, or else on the next
            clock = _parse(cell._replace(text=f"{written.date()} {cell.text}"), self._order, None)
            end, days = clock.replace(tzinfo=clock.tzinfo or written.tzinfo), [0, 1]
        else:
            end = self._moment(cell)
        # Exports close the hour before a change of the clocks by the old clock.
        if not end.tzinfo and timedelta() < (length := end - written.replace(tzinfo=None)) <= timedelta(hours=1):
            return (start + length).timestamp()
        zone = end.tzinfo or self._zone
        ends = [(end + timedelta(day)).replace(tzinfo=zone, fold=fold).timestamp() for day in days for fold in (0, 1)]
        if later := [each for each in ends if each > start.timestamp()]:
            return min(later)
        if start.timestamp() in ends:
            return None
        remedy = "correct it, or if the clocks went back here, name the zone with --timezone"
        raise cell.error(f"the end {quoted(cell.text)} is before the start; {remedy}")


def _plain_times(texts: Mapping[int, str]) -> dict[int, datetime]:
    """Reads at once those that are plain ISO, as in most long feeds."""
    try:
        return {line: datetime.fromisoformat(text) for line, text in texts.items() if _PLAIN.fullmatch(text)}
    except ValueError:
        return {}


def _labels(seconds: list[float]) -> list[str]:
    times = np.array(seconds)
    if (times % 1).any():
        return [*map(iso_time, seconds)]
    return list(np.datetime_as_string(times.astype(np.int64).astype("datetime64[s]"), timezone="UTC").tolist())


def _with_exclusive_ends(spans: list[Span]) -> list[Span]:
    """Some meters write a quarter of an hour as 00:00 to 00:14, or to 00:14:59."""
    lengths = {span.until - span.seconds for span in spans if span.until}
    for tick in (1, 60):
        if lengths and all((length + tick) % 300 == 0 for length in lengths):
            return [span._replace(until=span.until and span.until + tick) for span in spans]
    return spans


def _is_skipped(moment: datetime, zone: tzinfo) -> bool:
    """In a gap, the offset from before it is the smaller one."""
    if moment.tzinfo or zone is UTC:
        return False
    return (zone.utcoffset(moment) or timedelta()) < (zone.utcoffset(moment.replace(fold=1)) or timedelta())


def _date_order(cells: Iterable[Cell]) -> str:
    dates = [(cell, found) for cell in cells if (found := _SHORT_DATE.search(f" {cell.text}".partition(":")[0]))]
    dates = [(cell, found) for cell, found in dates if not found.string[found.start() - 1].isdigit()]
    if not dates:
        return "ymd"
    day_first = any(int(found[1]) > 12 or found[2] == "." for _, found in dates)
    month_first = any(int(found[3]) > 12 for _, found in dates)
    firsts, lasts = ({found[part] for _, found in dates} for part in (1, 4))
    year_may_lead = len(dates[0][1][4]) == 2 and (dates[0][1][2] == "-" or len(lasts) > len(firsts))
    if day_first == month_first or year_may_lead:
        raise dates[0][0].error(f"{quoted(dates[0][0].text)} is ambiguous; choose --date-order dmy, mdy or ymd")
    return "dmy" if day_first else "mdy"


def _quickly(text: str, order: str) -> datetime | None:
    """Reads the commonest spellings. The general parser is far slower."""
    try:
        if _PLAIN.fullmatch(text):
            return datetime.fromisoformat(text)
        if order != "ymd" and (found := _YEAR_LAST.fullmatch(text)):
            day, month = (found[1], found[3]) if order == "dmy" else (found[3], found[1])
            return datetime.fromisoformat(f"{found[4]}-{month}-{day}T{found[5]}")
    except ValueError:
        pass
    return None


def _parse(cell: Cell, order: str, unit: float | None) -> datetime:
    if not unit and (quick := _quickly(cell.text, order)):
        return quick
    text = cell.text.replace("\u202f", " ").replace("\u00a0", " ")
    text, more = plain_iso(re.sub(r"\(([CE]ES?T|UTC)\)$", r"\1", text))
    try:
        if unit:
            epoch, decimals = (SPREADSHEET_EPOCH, 0) if unit == DAY else (UNIX_EPOCH, 3)
            return epoch + timedelta(seconds=round(float(text.replace(",", ".")) * unit, decimals))
        midnight = re.search(r"[ T]24:00(:00)?$", text)
        text = text[: midnight.start()] if midnight else re.sub(r"(?:UTC|GMT)(?=[+-]\d)", "", text)
        with warnings.catch_warnings(action="error"):  # an unknown zone name must not be dropped
            moment = parser.parse(
                text,
                default=UNIX_EPOCH.replace(tzinfo=None),
                dayfirst=order == "dmy" and not re.match(r"\d{4}", text),
                yearfirst=order == "ymd" and bool(_SHORT_DATE.match(text)),
                tzinfos=ZONE_NAMES,
            )
    except (ValueError, OverflowError, Warning):
        raise cell.error(f"{quoted(cell.text)} is not a time that can be read; 2022-03-21T00:30Z is one") from None
    return moment + (timedelta(days=1) if midnight else more)


def _number_unit(cells: list[Cell]) -> float | None:
    """If the first two times are numbers, how many seconds one stands for: a spreadsheet's day, or 1 to 1e-9."""
    if not _NUMBER.fullmatch(cells[0].text) or re.fullmatch(r"(19|20)(\d{6}|\d{10}|\d{12})", cells[0].text):
        return None
    numbers = [float(cell.text.replace(",", ".")) for cell in cells if _NUMBER.fullmatch(cell.text)]
    if 30_000 < numbers[0] < 60_000 and abs(numbers[-1] - numbers[0]) <= 1:
        if not (numbers[0] % 1 or numbers[-1] % 1) and len(numbers) > 1:
            raise cells[0].error("these may be seconds or a spreadsheet's days; write them as dates")
        return DAY
    return next((unit for unit in (1, 1e-3, 1e-6) if numbers[0] * unit <= 1e11), 1e-9)
