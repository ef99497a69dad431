"""A CSV file's cell, which knows its place so that an error can name it."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import repeat
from typing import NamedTuple

from streamdmo.names import quoted

from ..payloads.readings import MISSING
from ..text import undecoded_byte

ENCODING_REMEDY = "save it as UTF-8, or name its code page with --encoding"
BLANKS = MISSING | {"-", "--", "\u2013", "\u2014", "n/e"}  # the last is "not expected", in market data


class FeedError(ValueError):
    pass


class Cell(NamedTuple):
    line: int
    header: str
    text: str

    def error(self, cause: object) -> FeedError:
        """If the text could not be decoded, that is the real cause."""
        if byte := undecoded_byte(self.text):
            return FeedError(f"line {self.line}: byte 0x{byte:02x} is not utf-8; {ENCODING_REMEDY}")
        return FeedError(f"line {self.line}, column {quoted(self.header)}: {cause}")


class Cells(NamedTuple):
    """A column's cells. A long file has too many to keep each as an object."""

    header: str
    texts: dict[int, str]  # by line

    def at(self, line: int) -> Cell:
        return Cell(line, self.header, self.texts.get(line, ""))

    def texts_at(self, lines: Iterable[int]) -> list[str]:
        return [*map(self.texts.get, lines, repeat(""))]

    def without(self, lines: Collection[int]) -> "Cells":
        return Cells(self.header, {line: text for line, text in self.texts.items() if line not in lines})

    def each(self) -> Iterator[Cell]:
        return map(self.at, self.texts)


def is_missing(text: str) -> bool:
    return text.lower() in BLANKS


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """Headers and the names of series match whatever their case and spacing."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", name).strip().strip("\ufeff\u200b").casefold())


def reworded(error: Exception, remedies: Mapping[str, str]) -> str:
    """Gives an error's text for a file that is named by a key, where the advice of a flag cannot be followed."""
    cause = str(error)
    for flag, own in remedies.items():
        cause = cause.replace(flag, own)
    return cause
