"""aiomqtt's client, with what the daemon needs beyond it. All use of its internals is in this file."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any, Self

import aiomqtt
from paho.mqtt.client import MQTTMessage

from ..filters import in_requests
from .allowance import LARGEST_PACKET, Allowance, Outgoing

READS_AT_ONCE = 40


class HungUp(aiomqtt.MqttError):
    """The broker closed the connection in place of an answer."""


class Client(aiomqtt.Client):
    _handler: Callable[[MQTTMessage], None] | None = None
    _handled = 0
    _refusal: str | None = None
    announced = Allowance()  # what an MQTT 5 broker says that it takes

    def handle_with(self, handler: Callable[[MQTTMessage], None]) -> None:
        """Hand over each message as it is read, to be acknowledged by the handler.

        A flood then waits in the broker, and not in aiomqtt's unbounded queue.
        """
        self._handler = handler
        self._client.manual_ack_set(True)

    async def send(self, message: Outgoing) -> str | None:
        """Publish, one at a time, and give the reason if the broker refuses. aiomqtt takes a refusal for success."""
        self._refusal = None
        info = self._client.publish(*message)
        if info.rc:
            raise aiomqtt.MqttCodeError(info.rc, "Could not publish message")
        self._guarded(self._client.loop_write)  # at once, where aiomqtt would go round the event loop three times
        if not (self._disconnected.done() or info.is_published()):
            with self._pending_call(info.mid, confirmation := asyncio.Event(), self._pending_publishes):
                await self._wait_for(confirmation.wait(), timeout=None)
        if message.qos and self._disconnected.done():
            cause = f"it closed the connection on a publication to {message.topic}"
            raise HungUp(cause) from self._disconnected.exception()
        return self._refusal

    async def subscribe_all(self, filters: Sequence[str]) -> list[str]:
        """Gives those that the broker refused."""
        refused = []
        for request in in_requests(filters):
            codes = await self.subscribe([(each, 1) for each in request])
            refused += [each for each, code in zip(request, codes, strict=False) if getattr(code, "is_failure", False)]
        return refused

    async def unsubscribe_all(self, filters: Sequence[str]) -> None:
        for request in in_requests(filters):
            await self.unsubscribe(request)

    def acknowledge(self, message: MQTTMessage) -> None:
        if self._client.socket():
            self._client.ack(message.mid, message.qos)

    def abort(self) -> None:
        """Close without a goodbye, so that the broker sends the last will."""
        self._client._sock_close()
        if not self._disconnected.done():
            self._disconnected.set_result(None)
        elif not self._disconnected.cancelled():
            self._disconnected.exception()

    async def lost(self) -> None:
        """Raises once the connection is gone."""
        await anext(self.messages)

    async def __aenter__(self) -> Self:
        try:
            await super().__aenter__()
        except aiomqtt.MqttError:
            self.abort()  # aiomqtt leaves the socket open after a login that times out
            raise
        if self._handler and (socket := self._client.socket()):
            self._loop.add_reader(socket.fileno(), self._guarded, self._read_many)
        return self

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        def told(name: str, otherwise: int) -> int:
            return getattr(properties, name, otherwise)

        retain, packet = bool(told("RetainAvailable", 1)), told("MaximumPacketSize", LARGEST_PACKET)
        self.announced = Allowance(min(told("MaximumQoS", 1), 1), retain, packet)
        client._keepalive = told("ServerKeepAlive", client._keepalive)
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        """aiomqtt leaves a login or a publication to time out."""
        if not self._connected.done():
            self._connected.set_exception(HungUp("it closed the connection without an answer"))
        super()._on_disconnect(client, userdata, flags, reason_code, properties)
        for confirmation in self._pending_publishes.values():
            confirmation.set()

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if reason_code.is_failure:
            self._refusal = str(reason_code).lower()
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        if self._handler is None:
            super()._on_message(client, userdata, message)
        else:
            self._handled += 1
            self._handler(message)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt registers the socket a moment later, by when it may be closed and its number reused.

        Only the login runs in another thread. Waking the loop from its own would cost two system calls a packet.
        """

        def register() -> None:
            if client.socket() is sock and client.want_write():
                self._loop.add_writer(sock.fileno(), self._guarded, client.loop_write)

        (self._loop.call_soon if self._connected.done() else self._loop.call_soon_threadsafe)(register)

    def _guarded(self, action: Callable[[], object]) -> None:
        try:
            action()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)

    def _read_many(self) -> None:
        """aiomqtt goes round the event loop for each packet, which is most of the cost of a flood."""
        first = self._handled
        while socket := self._client.socket():
            before = self._handled
            self._client.loop_read()
            decrypted = self._client.socket() and getattr(socket, "pending", lambda: 0)()
            if not decrypted and (self._handled == before or self._handled - first >= READS_AT_ONCE):
                break
        if self._client.socket() and self._client.want_write():  # the acknowledgements, while the search thread wakes
            self._client.loop_write()
