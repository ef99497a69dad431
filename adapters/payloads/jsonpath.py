"""RFC 9535 JSONPath, with a limit on what one payload can make a path cost."""

import time
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import regex
from jsonpath_rfc9535 import JSONPathEnvironment, JSONPathError, JSONPathQuery
from jsonpath_rfc9535.function_extensions import Match
from jsonpath_rfc9535.function_extensions._pattern import map_re

from streamdmo import limits
from streamdmo.names import quoted

PATTERN_SECONDS = 0.5  # for all the matching in one payload


class Meter:
    """What the path that is being followed may still spend. Payloads are read on one thread."""

    steps, seconds = 0, 0.0

    @classmethod
    def spend(cls, steps: int) -> None:
        cls.steps -= steps
        if cls.steps < 0:
            raise ValueError(f"following the path is past the limit of {limits.PATH_STEPS:,} steps")


class MeteredList(list[Any]):
    def __iter__(self) -> Iterator[Any]:
        Meter.spend(len(self) + 1)
        return super().__iter__()

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        Meter.spend(len(found) + 1 if isinstance(index, slice) else 1)
        return found


class MeteredDict(dict[str, Any]):
    def items(self) -> Any:
        Meter.spend(len(self) + 1)
        return super().items()

    def __getitem__(self, key: str) -> Any:
        Meter.spend(1)
        return super().__getitem__(key)


class TimedPattern(Match):
    def __init__(self, find: Any) -> None:
        self._find = find

    def __call__(self, string: str, pattern: object) -> bool:
        began = time.thread_time()
        try:
            return isinstance(pattern, str) and bool(self._find(map_re(pattern), string, timeout=max(Meter.seconds, 0)))
        except (TypeError, regex.error):
            return False
        except TimeoutError:
            raise ValueError(f"the path's pattern is past the limit of {PATTERN_SECONDS} s") from None
        finally:
            Meter.seconds -= time.thread_time() - began


_ENVIRONMENT = JSONPathEnvironment()
_ENVIRONMENT.function_extensions.update(match=TimedPattern(regex.fullmatch), search=TimedPattern(regex.search))


@lru_cache(maxsize=1024)
def compiled(path: str) -> JSONPathQuery:
    try:
        return _ENVIRONMENT.compile({"$": "", "[": "$"}.get(path[:1], "$.") + path)
    except (JSONPathError, RecursionError) as error:
        examples = "ENERGY.Power[1], rates[*].price or $.tags[?@.id == 'load'].v"
        raise ValueError(f"{quoted(path)} is no path ({error}); write it like {examples}") from None


def matches(path: str, document: Any) -> list[Any]:
    Meter.steps, Meter.seconds = limits.PATH_STEPS, PATTERN_SECONDS
    try:
        found = [node.value for node in compiled(path).finditer(_copied(document, MeteredList, MeteredDict))]
        return list(_copied(found, list, dict))
    except JSONPathError as error:
        raise ValueError(f"the path cannot be followed: {error}") from None


def _copied(value: Any, lists: type[list[Any]], objects: type[dict[str, Any]]) -> Any:
    if isinstance(value, dict):
        return objects({key: _copied(item, lists, objects) for key, item in value.items()})
    return lists([_copied(item, lists, objects) for item in value]) if isinstance(value, list) else value
