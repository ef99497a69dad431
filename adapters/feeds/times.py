"""The times in a CSV file's cells, however they are spelled."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, tzinfo
from itertools import accumulate, pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser

from streamdmo.model.horizon import DAY
from streamdmo.names import quoted

from ..payloads.moments import plain_iso
from .cells import Cell, FeedError, is_missing

SPREADSHEET_EPOCH, UNIX_EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1, tzinfo=UTC)
ZONE_NAMES = {"CET": 3600, "CEST": 7200, "EET": 7200, "EEST": 10800}
_SHORT_DATE = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
ZONE = re.compile(r"(?<![A-Z])((UTC|GMT) ?[+-]\d+|UTC|[CEW]ES?T|MES?Z|BST|[ECMP][SD]T)(?![A-Z])")
CLOCK = re.compile(r"\d\d?:[\d:.]+(\s?[ap]m)?( \(?[CE]ES?T\)?)?", re.IGNORECASE)
_METER_REGISTER = re.compile(r"\d-\d+:\d+\.\d+\.\d")  # an OBIS code, such as 1-0:16.7.0
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d[ T][0-2]\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?", re.ASCII)
_NUMBER = re.compile(r"\d+([.,]\d+)?")


class Stamp(NamedTuple):
    """A row's time as it is written."""

    start: Cell
    end: Cell | None = None


class Span(NamedTuple):
    """A row's time in Unix seconds."""

    line: int
    time: str
    seconds: float
    until: float | None = None


def looks_like_date(text: str) -> bool:
    return bool(_SHORT_DATE.match(text) or re.match(r"\d{4}[-/.]\d\d?[-/.]\d|\d{8}[Tt]\d{4}", text))


def looks_like_time(text: str) -> bool:
    return looks_like_date(text) or bool(re.search(r"\d:\d\d", text) and not _METER_REGISTER.match(text))


class Calendar:
    """Reads the times of one file, whose spelling is settled by all its rows, for one series at a time."""

    def __init__(self, stamps: Mapping[int, Stamp], zone_name: str | None, order: str | None) -> None:
        try:
            self._zone: tzinfo = ZoneInfo(zone_name) if zone_name else UTC
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise FeedError(f"--timezone: {quoted(zone_name)} is not a zone such as Europe/London") from None
        starts = [stamp.start for stamp in stamps.values()]
        self._stamps, self._order, self._unit = stamps, order or _date_order(starts), _number_unit(starts)
        self._parsed: dict[str, datetime] = {}

    def is_skipped(self, line: int) -> bool:
        return _is_skipped(self._moment(self._stamps[line].start), self._zone)

    def has_only_dates(self, lines: Sequence[int]) -> bool:
        return all(self._moment(self._stamps[line].start).time() == time() for line in lines)

    def count_behind(self, lines: Sequence[int]) -> int:
        """How many of these rows get no further in time than one before them. In a single series, few do."""
        try:
            seconds = [moment.timestamp() for _, moment in self._in_order(lines)]
        except FeedError:
            moments = [self._moment(self._stamps[line].start) for line in lines]
            seconds = [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments]
        return len(seconds) - max(len(set(accumulate(each, max))) for each in (seconds, seconds[::-1]))

    def spans(self, lines: Sequence[int]) -> list[Span]:
        """The times of one series' rows, oldest first."""
        spans = [
            Span(line, start.isoformat().replace("+00:00", "Z"), start.timestamp(), self._end(line, start))
            for line, start in self._in_order(lines)
        ]
        return _with_exclusive_ends(spans)

    def _moment(self, cell: Cell) -> datetime:
        if cell.text not in self._parsed:
            self._parsed[cell.text] = _parse(cell, self._order, self._unit)
        return self._parsed[cell.text]

    def _in_order(self, lines: Sequence[int]) -> list[tuple[int, datetime]]:
        cells = [self._stamps[line].start for line in lines]
        clocks = [self._moment(cell).replace(tzinfo=None) for cell in cells]
        if len(set(clocks)) < len(clocks) and self.has_only_dates(lines):
            raise cells[0].error(
                "rows share a date and have no time of day; put both in one column, or name it with --time"
            )
        if sum(b < a for a, b in pairwise(clocks)) > sum(b > a for a, b in pairwise(clocks)):
            cells.reverse()
        starts: list[tuple[int, datetime]] = []
        for cell in cells:
            starts.append((cell.line, _in_utc(cell, self._moment(cell), self._zone, starts[-1][1] if starts else None)))
        return starts

    def _end(self, line: int, start: datetime) -> float | None:
        stamp = self._stamps[line]
        if not stamp.end or is_missing(stamp.end.text):
            return None
        written, days = self._moment(stamp.start), [0]
        if CLOCK.fullmatch(stamp.end.text):  # on the start's day, or else on the next
            clock = _parse(stamp.end._replace(text=f"{written.date()} {stamp.end.text}"), self._order, None)
            end, days = clock.replace(tzinfo=clock.tzinfo or written.tzinfo), [0, 1]
        else:
            end = self._moment(stamp.end)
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
        raise stamp.end.error(f"the end {quoted(stamp.end.text)} is before the start; {remedy}")


def _with_exclusive_ends(spans: list[Span]) -> list[Span]:
    """Some meters write a quarter of an hour as 00:00 to 00:14, or to 00:14:59."""
    lengths = {span.until - span.seconds for span in spans if span.until}
    for tick in (1, 60):
        if lengths and all((length + tick) % 300 == 0 for length in lengths):
            return [span._replace(until=span.until and span.until + tick) for span in spans]
    return spans


def _is_skipped(moment: datetime, zone: tzinfo) -> bool:
    there_and_back = moment.replace(tzinfo=zone).astimezone(UTC).astimezone(zone)
    return not moment.tzinfo and there_and_back.replace(tzinfo=None) != moment


def _in_utc(cell: Cell, moment: datetime, zone: tzinfo, previous: datetime | None) -> datetime:
    """An hour that the clocks repeat is told apart by the order of the rows."""
    result = (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)
    if _is_skipped(moment, zone):
        raise cell.error(f"{quoted(cell.text)} does not exist in {zone}, where the clocks skipped it; see --timezone")
    if previous and result <= previous and not moment.tzinfo:
        result = moment.replace(tzinfo=zone, fold=1).astimezone(UTC)
    if previous and result < previous:
        remedy = "sort the rows, or if the clocks went back here, name the zone with --timezone"
        raise cell.error(f"{quoted(cell.text)} is earlier than the row before it; {remedy}")
    return result


def _date_order(cells: list[Cell]) -> str:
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


def _parse(cell: Cell, order: str, unit: float | None) -> datetime:
    if not unit and _PLAIN.fullmatch(cell.text):  # as most are. The general parser is far slower
        with suppress(ValueError):
            return datetime.fromisoformat(cell.text)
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
    """If the times are numbers, how many seconds one stands for: a spreadsheet's day, or a second to a nanosecond."""
    if not _NUMBER.fullmatch(cells[0].text) or re.fullmatch(r"(19|20)(\d{6}|\d{10}|\d{12})", cells[0].text):
        return None
    numbers = [float(cell.text.replace(",", ".")) for cell in cells[:2] if _NUMBER.fullmatch(cell.text)]
    if 30_000 < numbers[0] < 60_000 and abs(numbers[-1] - numbers[0]) <= 1:
        if not (numbers[0] % 1 or numbers[-1] % 1) and len(numbers) > 1:
            raise cells[0].error("these may be seconds or a spreadsheet's days; write them as dates")
        return DAY
    return next((unit for unit in (1, 1e-3, 1e-6) if numbers[0] * unit <= 1e11), 1e-9)
