"""Reads past a request's body."""

import re
from email.errors import MissingHeaderBodySeparatorDefect
from email.message import Message
from http import HTTPStatus
from io import BufferedIOBase

MOST_BODY_BYTES = 1 << 20  # with the framing of its chunks
CHUNK_SIZE = re.compile(rb"([0-9a-fA-F]+)[ \t]*(;[^\r\n]*)?\r\n")


class BadRequest(Exception):
    """The end of the request cannot be found, so the connection is of no more use."""

    def __init__(self, cause: str, status: HTTPStatus = HTTPStatus.BAD_REQUEST) -> None:
        super().__init__(cause)
        self.status = status


class Body:
    """No route wants a body. But left unread, it would be taken for the next request (RFC 9112, 6.3 and 9.3)."""

    def __init__(self, stream: BufferedIOBase) -> None:
        self._stream, self._room = stream, MOST_BODY_BYTES

    def skip(self, headers: Message) -> None:
        if any(isinstance(defect, MissingHeaderBodySeparatorDefect) for defect in headers.defects):
            raise BadRequest("a header is malformed")  # the parser has dropped it and the rest, perhaps the length
        if codings := _listed(headers, "Transfer-Encoding"):
            if codings[-1] != "chunked" or "Content-Length" in headers:
                raise BadRequest("Transfer-Encoding must end in chunked, and come without Content-Length")
            self._skip_chunks()
        elif lengths := _listed(headers, "Content-Length"):
            if len(set(lengths)) > 1 or not re.fullmatch(r"[0-9]{1,100}", lengths[0]):
                raise BadRequest("Content-Length must be one whole number")
            self._skip_bytes(int(lengths[0]))

    def _skip_chunks(self) -> None:
        while size := self._chunk_size():
            self._skip_bytes(size)
            if self._line() != b"\r\n":
                raise BadRequest("a chunk is longer than it says")
        while self._line() != b"\r\n":  # trailers
            pass

    def _chunk_size(self) -> int:
        if not (size := CHUNK_SIZE.fullmatch(self._line())):
            raise BadRequest("a chunk must start with its size")
        return int(size[1], 16)

    def _line(self) -> bytes:
        line = self._stream.readline(self._room + 1)
        self._spend(len(line))
        if not line.endswith(b"\r\n"):
            raise BadRequest("a line of the chunked body does not end in CRLF")
        return line

    def _skip_bytes(self, count: int) -> None:
        self._spend(count)
        if len(self._stream.read(count)) < count:
            raise BadRequest("the body is cut short")

    def _spend(self, count: int) -> None:
        self._room -= count
        if self._room < 0:
            raise BadRequest("the body is too large", HTTPStatus.REQUEST_ENTITY_TOO_LARGE)


def _listed(headers: Message, name: str) -> list[str]:
    return [item.strip().lower() for line in headers.get_all(name, []) for item in line.split(",")]
