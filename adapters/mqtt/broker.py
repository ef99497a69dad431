"""Where a broker is and how to log in to it."""

import shlex
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamdmo.names import unknown

from ..errors import UserError
from ..files.tables import MqttTable
from ..text import beside, read_text
from .allowance import LARGEST_PACKET, Allowance
from .client import Client

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
TIMEOUT = 10.0


@dataclass(frozen=True)
class Broker:
    scheme: str
    host: str
    port: int
    path: str
    table: MqttTable
    client_id: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def at(cls, url: str, table: MqttTable, folder: Path, client_id: str, password: str | None) -> "Broker":
        """Files that the table names are relative to `folder`. No message repeats the URL: it may hold a password."""
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise UserError("broker: expected mqtt://HOST:PORT, with a port from 1 to 65535") from None
        if parts.password is not None:
            raise UserError("broker: other users can see a password in the address; use STREAMDMO_PASSWORD instead")
        if parts.scheme not in DEFAULT_PORTS:
            raise UserError(f"broker: {unknown('scheme', parts.scheme, DEFAULT_PORTS)}")
        if not parts.hostname:
            raise UserError("broker: the address has no host; expected mqtt://HOST:PORT")
        secure = parts.scheme in ("mqtts", "wss")
        if not secure and (table.ca_file or table.cert_file):
            raise UserError("broker: certificates are set, but the address is not mqtts:// or wss://")
        if password is None and table.password_file:
            password = read_text(beside(folder, table.password_file)).removesuffix("\n")
        username = unquote(parts.username) if parts.username else table.username
        if password is not None and username is None:
            raise UserError("broker: a password is set, but no user name; set STREAMDMO_USERNAME or mqtt.username")
        tls = _tls_context(table, folder) if secure else None
        port = port or DEFAULT_PORTS[parts.scheme]
        return cls(parts.scheme, parts.hostname, port, parts.path, table, client_id, username, password, tls)

    @property
    def url(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}{self.path}"

    @property
    def allowance(self) -> Allowance:
        """As far as the settings tell."""
        return Allowance(self.table.max_qos, self.table.retain, self.table.max_packet_size or LARGEST_PACKET)

    def subscribe_command(self, topic: str) -> str:
        return shlex.join(["mosquitto_sub", "-h", self.host, "-p", str(self.port), "-t", topic])

    def client(self, persistent: bool = False, **options: Any) -> Client:
        """A new client for each attempt: a reused one hides a refused login."""
        if self.table.protocol == "5":
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = self.table.session_expiry if persistent else 0
            options |= {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": not persistent, "properties": properties}
        else:
            options["clean_session"] = not persistent
        if self.scheme in ("ws", "wss"):
            options |= {"transport": "websockets", "websocket_path": self.path or "/mqtt"}
        return Client(
            self.host,
            self.port,
            identifier=self.client_id if persistent else None,
            username=self.username,
            password=self.password,
            tls_context=self.tls,
            keepalive=self.table.keepalive,
            timeout=TIMEOUT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # without it, each QoS 1 reply waits 40 ms
            **options,
        )

    def explain(self, error: Exception) -> str:
        """Why a connection failed, and what to do about it."""
        code = getattr(error, "rc", None)
        if code in (4, 5, 134, 135):  # bad user name or password, and not authorized, in MQTT 3.1.1 and 5
            who = f"user {self.username!r}" if self.username else "a client with no user name"
            return f"{self.url} refused the login of {who}: check the user name and the password"
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return f"the certificate of {self.url} is not trusted; check mqtt.ca_file and the host name: {error}"
        return f"cannot connect to {self.url}: {error}"


def _tls_context(table: MqttTable, folder: Path) -> ssl.SSLContext:
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=beside(folder, table.ca_file) if table.ca_file else None)
        if table.cert_file:
            key = "cert_file and key_file"
            key_file = beside(folder, table.key_file) if table.key_file else None
            context.load_cert_chain(beside(folder, table.cert_file), key_file, "")
    except OSError as error:
        raise UserError(f"mqtt.{key}: cannot be loaded: {error}") from None
    return context
