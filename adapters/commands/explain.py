"""`streamdmo explain`: what the devices had at some time, and why."""

import argparse
import time
from collections.abc import Iterator
from datetime import tzinfo
from itertools import islice

import numpy as np

from streamdmo.control.explanation import Why
from streamdmo.control.state import State
from streamdmo.model.definition import labels_of
from streamdmo.model.horizon import iso_time
from streamdmo.names import one_line

from ..encoding import encode
from ..errors import UserError
from ..record.finding import find_record, local, time_of
from ..record.picture import Picture
from ..record.recorder import COMMIT_GAP, HEARTBEAT
from ..record.store import Reader
from ..record.telling import amount, describe_binding, describe_changes

LATE = 2.0  # seconds by which the daemon may be behind with a commit or a heartbeat
MOST_LISTED = 24


def main(flags: argparse.Namespace) -> None:
    record, zone = find_record(flags)
    at = time_of("--at", flags.at, zone)
    picture, decided_at, known_to = _as_of(record, at, zone)
    sections = picture.sections
    said = sections["decision"]
    why = Why(said.get("changed", []), said.get("changes", {}), said.get("binding", []), said.get("binding_later", {}))
    if not flags.json:
        print(*map(one_line, _told(picture, why, at, decided_at, zone)), sep="\n")
        if known_to < at:
            print(f"Nothing was recorded after {local(known_to, zone)}: nothing changed, or the daemon was killed.")
        return
    told = {
        "time": iso_time(at),
        "decided": iso_time(decided_at),
        "known_until": iso_time(known_to),
        **said,
        **why._asdict(),
    }
    told["binding_later"] = {name: iso_time(start) for name, start in why.binding_later.items()}
    told["setpoints"] = {topic: each["value"] for topic, each in sections["sent"].items()}
    told["sent"] = {topic: each | {"time": iso_time(each["time"])} for topic, each in sections["sent"].items()}
    print(encode(told | {key: sections[key] for key in ("parameters", "values")}).decode())


def _as_of(record: Reader, at: float, zone: tzinfo) -> tuple[Picture, float, float]:
    """Also gives when the decision was made, and until when the record vouches for it."""
    while record.span[1] < at <= time.time() < at + COMMIT_GAP + LATE:  # a running daemon may not have written it yet
        time.sleep(0.2)
    picture, (first, last), before, after = Picture(), record.span, None, None
    has_begun = False  # anew, with the next entry
    for entry in record.entries(at):
        if entry.time > at:
            after, has_begun = entry.time, "began" in entry.changes
            break
        picture.apply(entry)
        before = entry.time
    said = picture.sections["decision"]
    is_lost = before is None or at > before + HEARTBEAT + LATE or said.get("state") == State.OFFLINE
    if before is None or at > time.time() or (is_lost and not after):
        span = f"from {local(first, zone)} to {local(last, zone)}"
        raise UserError(f"--at: {local(at, zone)} is outside the record, which runs {span}")
    if after and is_lost:
        span = f"from {local(before, zone)} to {local(after, zone)}"
        raise UserError(f"--at: the daemon was not running, or not recording, {span}")
    return picture, said.pop("time", before), at if after and not has_begun else before


def _told(picture: Picture, why: Why, at: float, decided_at: float, zone: tzinfo) -> Iterator[str]:
    sections = picture.sections
    said, units = sections["decision"], sections["file"].get("units", {})
    reason = f": {said['reason']}" if said.get("reason") else ""
    yield f"At {local(at, zone)} the daemon was {said.get('state', State.STARTING)}{reason}."
    if objectives := said.get("objectives"):
        planned = ", ".join(f"{name} {amount(f, units.get(f'objectives.{name}'))}" for name, f in objectives.items())
        rule = f" by the {said['rule']} rule" if len(objectives) > 1 else ""
        yield f"Its plan was made at {local(decided_at, zone)}{rule}, for {planned}."
    sent = sorted(sections["sent"].items(), key=lambda each: -each[1]["time"])
    for topic, each in sent[:MOST_LISTED]:
        what = "its fallback, " * each["is_fallback"] + each["payload"]
        yield f"  {topic} was sent {what} at {local(each['time'], zone)}"
    if len(sent) > MOST_LISTED:
        yield f"  and {len(sent) - MOST_LISTED:,} more devices, which --json lists"
    values = (
        f"{label} = {amount(number, units.get(f'variables.{name}') or units.get(f'derived.{name}'))}"
        for name, value in sections["values"].items()
        for label, number in zip(labels_of(name, value.shape), np.ravel(value).tolist(), strict=True)
    )
    if not sent:
        yield "No device had been sent anything." + (
            f" It had decided on {own}." if (own := ", ".join(islice(values, MOST_LISTED))) else ""
        )
    changes, (now, later) = describe_changes(why, units, MOST_LISTED), describe_binding(why, zone, MOST_LISTED)
    yield (
        f"Since it last did otherwise, {changes}."
        if changes
        else "It had kept this course since it started, or no input had changed."
    )
    if objectives:
        yield f"It was up against {now}." if now else "No limit was binding then."
    if later:
        yield f"Later in its plan it would be up against {later}."
