"""Times as devices and services write them."""

import re
from datetime import datetime, tzinfo
from typing import Any

from streamdmo.model.horizon import HOUR, Deadline
from streamdmo.names import quoted

EARLIEST, LATEST = 1e9, 1e10  # Unix seconds from 2001 to 2286; a smaller number is something else
_DATED = re.compile(r"\d{4}-\d\d-\d\d")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?")


def moment(given: Any, zone: tzinfo, fold: int = 0) -> float:
    """ISO, or Unix seconds or milliseconds. `fold` picks the second of a local hour that the clocks repeat."""
    text = given.strip() if isinstance(given, str) else ""
    try:
        if _DATED.match(text):
            written = datetime.fromisoformat(text)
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
