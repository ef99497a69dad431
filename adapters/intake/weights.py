"""An objective's weight on a topic of its own, as Home Assistant's controls send it."""

import re
import zlib

import orjson

from streamdmo.control.inputs import Environment
from streamdmo.names import unknown

from ..files.decision_table import KEYS
from ..payloads.readings import read_payload
from .events import Event, Refusal, parse_event

WEIGHTS = "weights/"


def slug(name: str) -> str:
    """Only the characters that discovery allows. A checksum keeps names apart that differ in the others."""
    plain = re.sub(r"[^a-zA-Z0-9_-]+", "_", name)
    return name if plain == name else f"{plain.strip('_')[:60]}_{zlib.crc32(name.encode()):08x}"


def weight_event(environment: Environment, key: str, payload: bytes) -> Event:
    """One objective's weight, as a bare number. A rule that has no weights gives way to the weights rule."""
    names, rule = {slug(name): name for name in environment.definition.objectives}, environment.rule
    if key not in names:
        raise Refusal(unknown("objective", key, names))
    try:
        weight = read_payload(payload)
    except ValueError as error:
        raise Refusal(f"decision.weights: {error}") from None
    weights = dict(zip(names.values(), rule.weights.tolist(), strict=True))
    weights[names[key]] = None if weight is None else weight.tolist()
    switch = {} if "weights" in KEYS[rule.kind] else {"rule": "weights"}
    return parse_event(orjson.dumps({"decision": switch | {"weights": weights}}))
