"""Where the daemon connects, listens and keeps its state: flags, then `STREAMDMO_*` variables, then the file."""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_state_path

from .addresses import Address, Port
from .errors import UserError
from .files.tables import MqttTable, ProblemTables
from .mqtt.broker import Broker

MQTT_PORT, HTTP_PORT = 1883, 9753
ON, OFF = {"1", "true", "yes", "on"}, {"", "0", "false", "no", "off"}


@dataclass(frozen=True)
class Settings:
    name: str
    folder: Path
    tables: ProblemTables
    broker: str | None
    embedded_port: Port
    http: Address
    dry_run: bool = False

    @classmethod
    def of(cls, flags: argparse.Namespace, path: Path, name: str, tables: ProblemTables) -> "Settings":
        def chosen(key: str, in_file: object = None) -> str | None:
            candidates = getattr(flags, key, None), os.environ.get(f"STREAMDMO_{key.upper()}") or None, in_file
            return next((str(value) for value in candidates if value is not None), None)

        flexible = getattr(flags, "any_free_port", False)
        port, http = chosen("broker_port", tables.mqtt.embedded_port), chosen("http", tables.http.listen)
        login = {key: chosen(key, getattr(tables.mqtt, key)) for key in ("username", "password_file", "client_id")}
        if file := chosen("password_file"):
            login["password_file"] = str(Path(file).absolute())
        return cls(
            name,
            path.parent,
            tables.model_copy(update={"mqtt": tables.mqtt.model_copy(update=login)}),
            chosen("broker", tables.mqtt.broker),
            Port(_port(port, "--broker-port")) if port else Port(MQTT_PORT, flexible),
            _address(http) if http else Address("127.0.0.1", Port(HTTP_PORT, flexible)),
            getattr(flags, "dry_run", False) or _is_on("STREAMDMO_DRY_RUN"),
        )

    @property
    def root(self) -> str:
        return self.tables.mqtt.root(self.name)

    def connection(self, embedded_port: int | None = None) -> Broker:
        table, password = self.tables.mqtt, os.environ.get("STREAMDMO_PASSWORD") or None
        client_id = table.client_id or self.root.rstrip("/").replace("/", "-")
        if self.broker:
            return Broker.at(self.broker, table, self.folder, client_id, password)
        url = f"mqtt://127.0.0.1:{embedded_port or self.embedded_port.number}"
        return Broker.at(url, MqttTable(), self.folder, client_id, None)


def state_folder(flags: argparse.Namespace) -> Path:
    return Path(flags.state or os.environ.get("STREAMDMO_STATE") or user_state_path("streamdmo"))


def _is_on(variable: str) -> bool:
    text = os.environ.get(variable, "")
    if text.lower() not in ON | OFF:
        raise UserError(f"{variable}: {text!r} is neither true nor false")
    return text.lower() in ON


def _port(text: str, flag: str) -> int:
    if not (text.isdecimal() and len(text) < 6 and int(text) < 65536):
        raise UserError(f"{flag}: {text!r} is not a port from 0 to 65535")
    return int(text)


def _address(text: str) -> Address:
    host, _, port = text.removeprefix("http://").rstrip("/").rpartition(":")
    return Address(host.strip("[]") or "127.0.0.1", Port(_port(port, "--http HOST:PORT")))
