"""How the HTTP server reads requests, byte for byte."""

import re
import socket

import pytest
from rig import PATIENCE
from streamdmo.adapters.addresses import Address
from streamdmo.adapters.settings import Port
from streamdmo.adapters.web.bodies import MOST_BODY_BYTES
from streamdmo.adapters.web.server import Reply, WebServer

GET, NEXT = "GET /a HTTP/1.1\r\nHost: here\r\n", "GET /b HTTP/1.1\r\nHost: here\r\n\r\n"
CHUNKED = f"{GET}Transfer-Encoding: chunked\r\n\r\n"


@pytest.fixture(scope="module")
def ask():
    """Sends text on one connection, and gives the status and the body of each reply."""
    routes = {path: lambda path=path: Reply(path.encode()) for path in ("/", "/a", "/b")}

    def exchange(text):
        with socket.create_connection(server.server_address, PATIENCE) as link, link.makefile("rb") as replies:
            link.sendall(text.encode())
            link.shutdown(socket.SHUT_WR)
            return re.findall(r"HTTP/1.1 (\d+) .*?\r\n\r\n(.*?)(?=HTTP/1.1 |\Z)", replies.read().decode(), re.DOTALL)

    with WebServer(Address("127.0.0.1", Port(0)), routes) as server:
        yield exchange


@pytest.mark.parametrize(
    "first",
    [
        f"{GET}\r\n",
        f"{GET}Content-Length: 0\r\n\r\n",
        f"{GET}content-length: 5\r\n\r\nhello",
        f"{GET}Content-Length: 5, 5\r\nContent-Length: 5\r\n\r\nhello",
        f"{GET}Content-Length: {len(NEXT)}\r\n\r\n{NEXT}",
        f"{GET}Content-Type: multipart/form-data; boundary=x\r\nContent-Length: 5\r\n\r\n--x--",
        pytest.param(f"{GET}Content-Length: {MOST_BODY_BYTES}\r\n\r\n{'x' * MOST_BODY_BYTES}", id="largest"),
        f"{CHUNKED}0\r\n\r\n",
        f"{CHUNKED}A;name=value\r\n01234\r\n789\r\n1\r\nx\r\n000\r\nTrailer: yes\r\n\r\n",
        f"{GET}Transfer-Encoding: gzip, Chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n",
    ],
)
def test_the_request_after_a_body_is_read_from_its_start(ask, first):
    assert ask(first + NEXT) == [("200", "/a"), ("200", "/b")]


def test_a_body_is_skipped_after_head_and_for_an_unknown_path_too(ask):
    rest = " HTTP/1.1\r\nHost: here\r\nContent-Length: 2\r\n\r\n{}"
    assert ask(f"HEAD /a{rest}GET /c{rest}{NEXT}") == [("200", ""), ("404", "not found\n"), ("200", "/b")]


@pytest.mark.parametrize(
    ("first", "status"),
    [
        (f"{GET}Content-Length: -1\r\n\r\n", "400"),
        (f"{GET}Content-Length: 1_0\r\n\r\n", "400"),
        (f"{GET}Content-Length: 1\r\nContent-Length: 2\r\n\r\n", "400"),
        (f"{GET}Content-Length : 5\r\n\r\nhello", "400"),
        (f"{GET}Content-Length: 999\r\n\r\n", "400"),
        (f"{GET}Transfer-Encoding: gzip\r\n\r\n", "400"),
        (f"{GET}Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", "400"),
        (f"{CHUNKED}0x1\r\nx\r\n0\r\n\r\n", "400"),
        (f"{CHUNKED}1\r\nxx\r\n0\r\n\r\n", "400"),
        (f"{CHUNKED}0\n\n", "400"),
        (f"{GET}Content-Length: {MOST_BODY_BYTES + 1}\r\n\r\n", "413"),
        (f"{CHUNKED}{MOST_BODY_BYTES:x}\r\n", "413"),
        ("GET /a HTTP/1.0\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", "200"),
    ],
)
def test_a_request_whose_end_is_in_doubt_is_the_last_on_its_connection(ask, first, status):
    assert [code for code, _ in ask(first + NEXT)] == [status]


@pytest.mark.parametrize(
    ("target", "reply"),
    [
        ("http://127.0.0.1/a", ("200", "/a")),
        ("HTTPS://[::1]:9753/a?b=/c", ("200", "/a")),
        ("http://localhost", ("200", "/")),
        ("http://localhost?next=/a", ("200", "/")),
        ("/b?next=http://localhost/a", ("200", "/b")),
        ("http://localhost/c", ("404", "not found\n")),
    ],
)
def test_a_target_may_be_a_whole_address(ask, target, reply):
    assert ask(f"GET {target} HTTP/1.1\r\nHost: here\r\n\r\n") == [reply]
