"""A small read-only HTTP server. Each connection has its own thread, so a stalled reader holds up nobody."""

import errno
import logging
import re
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple, Self

from ..addresses import Address
from ..errors import NotYetError, UserError
from .bodies import BadRequest, Body

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 64
IDLE_SECONDS = 10
ORIGIN = re.compile(r"\Ahttps?://[^/?]+/?", re.IGNORECASE)


class Reply(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


Routes = Mapping[str, Callable[[], Reply]]


class Handler(BaseHTTPRequestHandler):
    protocol_version, timeout, disable_nagle_algorithm = "HTTP/1.1", IDLE_SECONDS, True
    server: "WebServer"

    def do_GET(self) -> None:
        reply = self._reply()
        self.send_response(reply.status)
        if self.close_connection:
            self.send_header("Connection", "close")
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(reply.body)

    do_HEAD = do_GET

    def _reply(self) -> Reply:
        if self.request_version == "HTTP/1.0" and "Transfer-Encoding" in self.headers:
            self.close_connection = True  # a proxy of that age may not have known the framing (RFC 9112, 6.1)
        try:
            Body(self.rfile).skip(self.headers)
        except BadRequest as error:
            self.close_connection = True
            return Reply(f"{error}\n".encode(), status=error.status)
        path = ORIGIN.sub("/", self.path).partition("?")[0]  # the target may be a whole address (RFC 9112, 3.2.2)
        route = self.server.routes.get(path)
        return route() if route else Reply(b"not found\n", status=HTTPStatus.NOT_FOUND)

    def version_string(self) -> str:
        return "streamdmo"

    def log_message(self, format: str, *args: Any) -> None:
        pass


class WebServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, address: Address, routes: Routes) -> None:
        self.routes, (host, (port, flexible)) = routes, address
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._open: dict[socket.socket, None] = {}  # oldest first
        try:
            super().__init__((host, port), Handler)
        except OSError as error:
            if not (flexible and error.errno == errno.EADDRINUSE):
                cause = f"cannot serve HTTP on {host}:{port}: {error.strerror}"
                is_absent = error.errno == errno.EADDRNOTAVAIL or isinstance(error, socket.gaierror)  # as at boot
                raise (NotYetError if is_absent else UserError)(
                    f"{cause}; choose another address with --http HOST:PORT"
                ) from None
            super().__init__((host, 0), Handler)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.25,), name="http", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def process_request(self, request: Any, client_address: Any) -> None:
        """At the limit the oldest connection makes room, so that idle ones cannot lock out a scrape."""
        for oldest in list(self._open)[: 1 - MOST_CONNECTIONS]:
            self._open.pop(oldest, None)
            with suppress(OSError):
                oldest.shutdown(socket.SHUT_RDWR)
        self._open[request] = None
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        self._open.pop(request, None)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a reader that went away is no fault
            log.exception("could not answer an HTTP request")
