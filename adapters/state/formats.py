"""The files of events and of the search, as bytes, without pickle. Every later release must read each version."""

import io
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import orjson
from pydantic import BaseModel

from streamdmo.control.front import SavedSearch

from ..encoding import encode

VERSION = 1
Arrays = dict[str, Any]
Content = TypeVar("Content")


class Damaged(ValueError):
    pass


class TooNew(ValueError):
    pass


class SavedEvents(BaseModel):
    """What messages have changed."""

    changes: dict[str, dict[str, Any]]  # by section and name, as in an event
    file: dict[str, str]  # a digest of each key of the problem file, to see later what was edited
    heard: dict[str, float]  # when each parameter last got a value, in Unix time
    event_id: str | int | None
    ids: list[str]
    retained: dict[str, str]  # by topic, a digest of what the broker retains
    unsure: list[str]  # digests of messages that it may retain
    complete: bool  # whether `unsure` holds them all
    time: float
    filters: list[str] = []  # what the session at the broker may be subscribed to
    announced: list[str] = []  # the topics of the entities that Home Assistant may know of
    forecasts: dict[str, tuple[list[float], list[float | None]]] = {}  # edges in Unix time, and the values between
    # In Unix time, or if daily, in seconds after midnight:
    deadlines: dict[str, tuple[float, bool] | tuple[list[float | None], list[bool]]] = {}
    elements: dict[str, tuple[list[float | None], list[float | None]]] = {}  # those set one by one, and when
    meters: dict[str, dict[str, Any]] = {}  # each one's latest reading, and its cells in progress
    unheard: list[str] = []  # the parameters that still have their initial values
    memory: dict[str, Any] = {}  # the controller's journal, which has a version of its own


def encode_events(saved: SavedEvents) -> bytes:
    """Two lines of JSON: the version with a checksum of the rest, and the rest."""
    body = encode(dict(saved)) + b"\n"
    return orjson.dumps({"version": VERSION, "crc32": zlib.crc32(body)}) + b"\n" + body


def decode_events(content: bytes) -> SavedEvents:
    first, _, body = content.partition(b"\n")
    try:
        header = orjson.loads(first)
        version = int(header["version"])
        if version <= VERSION:
            if zlib.crc32(body) != header["crc32"]:
                raise ValueError("its checksum is wrong")
            return SavedEvents.model_validate_json(body)
    except (ValueError, KeyError, TypeError) as error:
        raise Damaged(error) from None
    raise TooNew(version)


def encode_search(saved: SavedSearch) -> bytes:
    """numpy's npz, a zip archive with a checksum for each array."""
    arrays: Arrays = {"version": VERSION, "variables": saved.variables, **saved.arrays}
    np.savez(content := io.BytesIO(), **arrays)
    return content.getvalue()


def decode_search(content: bytes) -> SavedSearch:
    return decode_archive(content, _search)


def _search(arrays: Arrays) -> SavedSearch:
    variables = arrays.pop("variables").tolist()
    if arrays["x"].shape[1] != len(variables) or not all(np.isfinite(each).all() for each in arrays.values()):
        raise ValueError("its arrays are not sound")
    return SavedSearch(variables, arrays)


def decode_archive(content: bytes, decode: Callable[[Arrays], Content]) -> Content:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        if (version := int(arrays.pop("version"))) <= VERSION:
            return decode(arrays)
    except Exception as error:  # zipfile, zlib and numpy each have their own for a broken archive
        raise Damaged(error) from None
    raise TooNew(version)
