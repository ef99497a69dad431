"""Times as devices and services write them."""

import re
from datetime import datetime, timedelta, tzinfo
from typing import Any

from streamdmo.model.horizon import HOUR, Deadline
from streamdmo.names import quoted

EARLIEST, LATEST = 1e9, 1e10  # Unix seconds from 2001 to 2286; a smaller number is something else
_DATED = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T", re.IGNORECASE)
_DAY_WITH_OFFSET = re.compile(r"(\d{4}-\d\d-\d\d)(Z|[+-]\d\d:\d\d)")
_DAYS_END = re.compile(r"(?<=\d[T ])24(?=(:?00){1,2}(\.0+)?(Z|[+-][\d:]+)?$)")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")


def plain_iso(text: str) -> tuple[str, timedelta]:
    """Spellings of ISO 8601 that parsers refuse or misread, as one that they take and a time to add to it."""
    if not _DATED.match(text):
        return text, timedelta()
    if day := _DAY_WITH_OFFSET.fullmatch(text.upper()):
        return f"{day[1]}T00:00{day[2]}", timedelta()
    text, days = _DAYS_END.subn("00", text.upper())
    return text, timedelta(days)


def moment(given: Any, zone: tzinfo, fold: int = 0) -> float:
    """ISO, or Unix seconds or milliseconds. `fold` picks the second of a local hour that the clocks repeat.

    For a local time that the clocks skip, fold 1 gives an earlier moment than fold 0.
    """
    text, more = plain_iso(given.strip() if isinstance(given, str) else "")
    try:
        if _DATED.match(text):
            written = datetime.fromisoformat(text) + more
            seconds = (written if written.tzinfo else written.replace(tzinfo=zone, fold=fold)).timestamp()
        else:
            seconds = float(given) / (1000 if float(given) > LATEST else 1)
        if EARLIEST <= seconds <= LATEST:
            return seconds
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{quoted(given)} is no time; expected 2026-03-29T01:00+01:00, or Unix seconds or milliseconds")


def is_moment(given: Any, zone: tzinfo) -> bool:
    try:
        return bool(moment(given, zone))
    except ValueError:
        return False


def deadline(given: Any, zone: tzinfo) -> Deadline:
    if not (isinstance(given, str) and (clock := _CLOCK.fullmatch(given.strip()))):
        try:
            return Deadline(moment(given, zone))
        except ValueError:
            forms = "07:00, 2026-03-29T07:00+01:00 or a Unix time"
            raise ValueError(f"{quoted(given)} is no time; expected {forms}") from None
    hours, minutes, seconds = (int(part or 0) for part in clock.groups())
    if minutes > 59 or seconds > 59 or (hours, minutes, seconds) > (24, 0, 0):
        raise ValueError(f"{quoted(given)} is no time of day")
    return Deadline(hours % 24 * HOUR + minutes * 60 + seconds, daily=True)
