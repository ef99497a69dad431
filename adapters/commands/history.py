"""`streamdmo history`: what the daemon recorded, as a feed."""

import argparse
import math
import sys
from contextlib import closing
from functools import partial
from itertools import chain

from streamdmo.model.horizon import iso_time

from ..errors import UserError
from ..files.problem_file import load_problem
from ..record.feed import RecordedFeed, thinned
from ..record.finding import find_record, local, time_of
from ..spreadsheet import write_csv


def main(flags: argparse.Namespace) -> None:
    record, zone = find_record(flags)
    start = time_of("--from", flags.start, zone) if flags.start else -math.inf
    end = time_of("--to", flags.end, zone) if flags.end else math.inf
    first, last = record.span
    if start >= end:
        raise UserError("--from must be before --to")
    if start > last or end < first:
        raise UserError(f"that time is outside the record, which runs from {local(first, zone)} to {local(last, zone)}")
    with closing(load_problem(flags.file)) as file:
        lines = RecordedFeed(file, partial(print, file=sys.stderr)).lines(record.entries(start), start, end)
        kept = thinned(lines, flags.every) if flags.every else lines
        rows = ((iso_time(each.time, "milliseconds"), *each[1:]) for each in kept)
        write_csv(sys.stdout, chain([("time", "series", "value")], rows))
