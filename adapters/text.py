"""Reads text files however an editor or a spreadsheet encoded them."""

import codecs
import os
from pathlib import Path

from .errors import UserError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def beside(folder: Path, written: str) -> Path:
    """A path as a file in this folder gives it. A leading ~ that names no home directory is part of the name."""
    return folder / os.path.expanduser(written)  # noqa: PTH111, since pathlib's raises for such a name


def read_text(
    path: Path, encoding: str | None = None, remedy: str = "save the file as UTF-8", keep_undecoded: bool = False
) -> str:
    """The file's text with plain line ends. A legacy code page is not guessed.

    With `keep_undecoded`, a file that was only presumed to be UTF-8 keeps its other bytes for `undecoded_byte` to find.
    """
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    lenient = keep_undecoded and not encoding and b"\0" not in raw and _marked_encoding(raw) == "utf-8"
    encoding = encoding or _marked_encoding(raw)
    try:
        text = raw.decode(encoding, "surrogateescape" if lenient else "strict")
    except LookupError:
        raise UserError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}: line {line}: byte 0x{raw[error.start]:02x} is not {encoding}; {remedy}") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def undecoded_byte(text: str) -> int | None:
    """The first byte in this text that `read_text` kept as it was."""
    return next((ord(each) - 0xDC00 for each in text if "\udc80" <= each <= "\udcff"), None)


def _marked_encoding(raw: bytes) -> str:
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:  # UTF-16 without its mark
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"
