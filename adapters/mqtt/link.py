"""The daemon's connection: it connects again whenever it must, and works out why it had to."""

import asyncio
import logging
import time

import aiomqtt

from .allowance import Allowance
from .broker import Broker
from .client import HungUp
from .ends import Sink, Source
from .learned_limits import LearnedLimits
from .session import Session, delays

log = logging.getLogger(__name__)

EVICTIONS, SHORT_LIFE = 3, 30.0  # so many short connections in a row, to a broker that stays up, suggest a rival
SESSION_TAKEN_OVER, KEEP_ALIVE_TIMEOUT, RETAIN_NOT_SUPPORTED, QOS_NOT_SUPPORTED = 142, 141, 154, 155


class Link:
    def __init__(self, broker: Broker, topics: list[str], source: Source, sink: Sink) -> None:
        self._broker, self._topics, self._source, self._sink = broker, topics, source, sink
        self._limits, self._evictions = LearnedLimits(broker.allowance), 0
        self._session: Session | None = None

    def follow(self, topics: list[str]) -> None:
        """Listens to these topics from now on, on the same connection."""
        self._topics = topics
        if self._session:
            self._session.follow(topics)

    async def run(self) -> None:
        backoff, probed = delays(), Allowance()
        while True:
            allowance, probed = self._limits.allowance & probed, Allowance()  # a probe serves for one attempt
            self._session = session = Session(
                self._broker, self._topics, self._source, self._sink, self._limits, allowance
            )
            try:
                await session.run()
            except aiomqtt.MqttError as error:
                if session.began is None and _may_be_the_will(error):
                    probed = await self._probe()
                    if allowance & probed != allowance:
                        continue
                self._sink.link_changed(self._report(session, error))
                if session.began is not None and self._evictions < EVICTIONS:
                    backoff = delays()
            await asyncio.sleep(next(backoff))

    def _report(self, session: Session, error: aiomqtt.MqttError) -> str:
        code, now, url = _code(error), time.monotonic(), self._broker.url
        short = session.began is not None and now - session.began < SHORT_LIFE
        self._evictions = EVICTIONS if code == SESSION_TAKEN_OVER else self._evictions + 1 if short else 0
        suspect = None if code in (SESSION_TAKEN_OVER, KEEP_ALIVE_TIMEOUT) else session.in_flight
        if session.began is None:
            log.warning("%s; trying again", trouble := self._broker.explain(error))
        elif code == KEEP_ALIVE_TIMEOUT:
            log.warning("%s; reconnecting", trouble := f"{url} has stopped answering")
        elif suspect and (cause := self._limits.cut_off(suspect, now)):
            self._evictions, trouble = 0, f"{url} refused a publication to {suspect.topic}"
            self._source.refused(suspect, cause)
        elif self._evictions >= EVICTIONS:
            trouble = f"another client seems to use the client id {self._broker.client_id!r}"
            log.error("%s, and the broker drops each for the other; set mqtt.client_id", trouble)
        else:
            log.warning("%s; reconnecting", trouble := f"lost the connection to {url}")
        return trouble

    async def _probe(self) -> Allowance:
        """A broker turns away a last will that it cannot keep, under MQTT 3.1.1 without a word. Try plainer ones."""
        if not await self._takes_will(Allowance(0, False)):
            return Allowance()
        return Allowance(int(await self._takes_will(Allowance(1, False))), await self._takes_will(Allowance(0, True)))

    async def _takes_will(self, allowance: Allowance) -> bool:
        client = self._broker.client(persistent=True, will=aiomqtt.Will(*allowance.fitted(self._source.will())))
        client.handle_with(lambda _: None)  # a backlog stays unacknowledged, and so comes again
        try:
            async with client:
                return True
        except aiomqtt.MqttError:
            return False


def _code(error: aiomqtt.MqttError) -> object:
    return getattr(error.__cause__ or error, "rc", None)


def _may_be_the_will(error: aiomqtt.MqttError) -> bool:
    return isinstance(error, HungUp) or _code(error) in (RETAIN_NOT_SUPPORTED, QOS_NOT_SUPPORTED)
