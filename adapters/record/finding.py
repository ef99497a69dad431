"""Finds a problem's record, and a time in it, from a command's flags."""

import argparse
import re
import time
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from streamdmo.names import quoted

from ..errors import UserError
from ..files.problem_file import read_tables
from ..payloads.moments import moment
from ..settings import state_folder
from ..state.folder import state_file
from .store import KIND, Reader

CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
AGO = re.compile(r"(\d{1,6}(?:\.\d+)?) ?(s|min|h|d)[a-z]* ago")
SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}


def find_record(flags: argparse.Namespace) -> tuple[Reader, tzinfo]:
    """Also gives the zone of times without an offset."""
    name, tables = read_tables(flags.file, only=("name", "mqtt", "horizon"))  # the rest may be in mid-edit
    zone = ZoneInfo(tables.horizon.timezone) if tables.horizon else UTC
    return Reader(state_file(state_folder(flags), tables.mqtt.root(name), KIND)), zone


def time_of(flag: str, text: str, zone: tzinfo) -> float:
    """A time of day alone is the latest that has been."""
    text, now = text.strip(), time.time()
    if ago := AGO.fullmatch(text):
        return now - float(ago[1]) * SECONDS[ago[2]]
    if clock := CLOCK.fullmatch(text):
        hour, minute, second = (int(each or 0) for each in clock.groups())
        today = datetime.fromtimestamp(now, zone).replace(hour=hour, minute=minute, second=second, microsecond=0)
        return (today if today.timestamp() <= now else today - timedelta(days=1)).timestamp()
    try:
        return now if text == "now" else moment(text, zone)
    except ValueError:
        raise UserError(
            f"{flag}: {quoted(text)} is no time; expected 03:00, 2026-03-29T03:00, '2 h ago' or now"
        ) from None


def local(seconds: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(seconds, zone):%Y-%m-%d %H:%M:%S %Z}"
