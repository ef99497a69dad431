"""One connection of the daemon: it subscribes, listens and publishes.

A backlog is acknowledged only once it is saved, so a crash while catching up loses none of it. The daemon knows
that it has caught up when its own greeting comes back, because the broker queues that behind the backlog and the
retained messages.
"""

import asyncio
import logging
import math
import random
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache

import aiomqtt
from paho.mqtt.client import MQTTMessage

from ..filters import Filters, filters_matching
from ..tasks import cancel
from .allowance import Allowance, Outgoing
from .broker import Broker
from .client import Client
from .ends import Sink, Source
from .learned_limits import LearnedLimits

log = logging.getLogger(__name__)

FIRST_DELAY, LONGEST_DELAY = 0.1, 10.0
FAREWELL_SECONDS = 2.0
BACKLOG_SECONDS = 5.0  # for a broker that does not let the greeting come back
MOST_STRAYS = 20  # topics in one connection


def delays() -> Iterator[float]:
    """Doubling, with jitter so that many daemons do not come back in step."""
    delay = FIRST_DELAY
    while True:
        yield delay * random.uniform(0.5, 1)
        delay = min(2 * delay, LONGEST_DELAY)


class Session:
    def __init__(
        self, broker: Broker, topics: list[str], source: Source, sink: Sink, limits: LearnedLimits, allowance: Allowance
    ) -> None:
        self._broker, self._topics, self._source, self._sink = broker, topics, source, sink
        self._limits, self._allowance = limits, allowance
        self._will = allowance.fitted(source.will())
        self._client: Client = broker.client(persistent=True, will=aiomqtt.Will(*self._will))
        self._client.handle_with(self._receive)
        self._greeting, self._caught_up = b"", False
        self._is_wanted = lru_cache(4096)(Filters(topics).matching)
        self._strays: set[str] = set()  # topics that only a forgotten subscription can have brought
        self._unwanted_filters: set[str] = set()
        self._retry: asyncio.TimerHandle | None = None
        self._unacknowledged: deque[MQTTMessage] = deque()
        self._after_backlog: deque[MQTTMessage] = deque()
        self._is_leaving = self._has_new_topics = False
        self.began: float | None = None
        self.in_flight: Outgoing | None = None

    async def run(self) -> None:
        async with self._client as client:
            self.began = time.monotonic()
            self._allowance &= client.announced
            self._limits.connected()
            tasks = [asyncio.create_task(client.lost()), asyncio.create_task(self._serve())]
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                client.abort()
                next(task for task in tasks if task.done()).result()
            except asyncio.CancelledError:
                self._is_leaving = True
                tasks[1].cancel()
                await self._say_goodbye()
                raise
            finally:
                await cancel(tasks)

    def follow(self, topics: list[str]) -> None:
        self._topics, self._is_wanted = topics, lru_cache(4096)(Filters(topics).matching)
        self._unwanted_filters -= {*topics}
        self._has_new_topics = True
        self._source.news.set()

    async def _serve(self) -> None:
        backoff = delays()
        while refused := await self._subscribe():
            reason = f"{self._broker.url} refused the subscription to {', '.join(refused)}"
            log.error("%s; check its access rules", reason)
            self._sink.link_changed(reason)
            await self._greet(reason)
            await asyncio.sleep(next(backoff))
        await self._client.unsubscribe_all(self._sink.dropped_filters())
        self._sink.unsubscribed()
        await self._greet("subscribing")
        log.info("connected to %s", self._broker.url)
        for shortcoming in self._allowance.shortcomings():
            log.warning("with this broker %s", shortcoming)
        self._sink.link_changed(None)
        while True:
            await self._source.news.wait()
            await self._send(self._source.pending())
            if self._has_new_topics:
                await self._subscribe_again()
            if self._unwanted_filters:
                filters, self._unwanted_filters = self._unwanted_filters, set()
                await self._client.unsubscribe_all(sorted(filters))

    async def _subscribe(self) -> list[str]:
        """The topics that the broker refused. The daemon can do without hearing its own status."""
        refused = await self._client.subscribe_all([*self._topics, self._will.topic])
        return [topic for topic in refused if topic != self._will.topic]

    async def _subscribe_again(self) -> None:
        """To all topics, since an edited input wants its retained reading again. The devices are served meanwhile."""
        self._has_new_topics = False
        if refused := await self._client.subscribe_all(self._topics):
            log.error("%s refused the subscription to %s; check its access rules", self._broker.url, ", ".join(refused))
        await self._client.unsubscribe_all(self._sink.dropped_filters())
        self._sink.unsubscribed()

    async def _greet(self, reason: str) -> None:
        greeting = self._source.greeting(reason, self._allowance)
        self._greeting = greeting.payload
        await self._send([greeting])

    async def _send(self, batch: Iterable[Outgoing], is_farewell: bool = False) -> None:
        due = math.inf
        for message in batch:
            if self._is_leaving and not is_farewell:  # a cancellation was swallowed, and nothing may follow a fallback
                raise asyncio.CancelledError
            if time.monotonic() >= self._limits.paused_until(message.topic):
                if not (cause := await self._publish(message)):
                    self._limits.accepted(message)
                    self._source.delivered(message)
                    continue
                self._limits.refused(message.topic, time.monotonic())
                self._source.refused(message, cause)
            due = min(due, self._limits.paused_until(message.topic))
        if self._retry:
            self._retry.cancel()
        if due < math.inf:
            self._retry = asyncio.get_running_loop().call_later(due - time.monotonic(), self._source.news.set)

    async def _publish(self, message: Outgoing) -> str | None:
        """Gives the cause of a refusal."""
        if message.size > self._allowance.packet:
            return f"its {message.size:,} bytes are past the packet limit of {self._allowance.packet:,}"
        untried = self._limits.is_untried(message)
        sent = self._allowance.fitted(message._replace(qos=1) if untried else message)
        self.in_flight = message if untried or sent.qos else None
        cause = await self._client.send(sent)
        if untried and not sent.qos:
            await self._client.unsubscribe(message.topic + "/none")  # any answer shows that the broker read on
        self.in_flight = None
        return cause

    async def _say_goodbye(self) -> None:
        with suppress(aiomqtt.MqttError, TimeoutError):
            async with asyncio.timeout(FAREWELL_SECONDS):
                await self._send(self._source.farewell("stopped"), is_farewell=True)
                return
        self._client.abort()

    def _receive(self, message: MQTTMessage) -> None:
        topic = message.topic
        if topic == self._will.topic:
            if message.payload == self._greeting and not self._caught_up:
                self._caught_up = True
                self._sink.caught_up()
                self._drop({topic})  # or each change of state would come back, and compete with the search
        else:
            backlog = not self._caught_up and time.monotonic() < (self.began or math.inf) + BACKLOG_SECONDS
            if self._is_wanted(topic):
                self._sink.receive(topic, bytes(message.payload), message.retain, backlog or message.retain)
            else:
                self._note_stray(topic)
        if not message.qos:
            return
        if not self._caught_up:
            self._unacknowledged.append(message)
            self._sink.once_saved(self._acknowledge_backlog)
        elif self._unacknowledged:  # acknowledgements keep their order, so these follow the backlog's
            self._after_backlog.append(message)
        else:
            self._client.acknowledge(message)

    def _note_stray(self, topic: str) -> None:
        """The session has a subscription that the saved state does not know of. A broker cannot be asked which."""
        if topic not in self._strays and len(self._strays) < MOST_STRAYS:
            self._strays.add(topic)
            self._drop(filters_matching(topic) - {*self._topics, self._will.topic})

    def _drop(self, filters: set[str]) -> None:
        self._unwanted_filters |= filters
        self._source.news.set()

    def _acknowledge_backlog(self) -> None:
        self._client.acknowledge(self._unacknowledged.popleft())
        while self._after_backlog and not self._unacknowledged:
            self._client.acknowledge(self._after_backlog.popleft())
