"""`streamdmo demo`: the real daemon, and beside it an ordinary MQTT client that feeds it and shows its answers."""

import argparse
import asyncio
import itertools
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import aiomqtt
import numpy as np
import orjson
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from streamdmo.control.state import State
from streamdmo.forecast.timeline import Timeline

from ..daemon.service import Service
from ..examples.days import FastClock
from ..examples.depot_feed import Depot, depot_feed
from ..examples.feeds import FEEDS, FOLDER, Reading
from ..examples.home_devices import HomeDevices
from ..examples.home_feed import home_feed, home_history
from ..examples.kiln_feed import Kiln, kiln_feed
from ..examples.water_feed import water_feed, water_history
from ..files.problem_file import ProblemFile, load_problem
from ..logs import configure_logs
from ..mqtt.broker import Broker
from ..plot import plot_front
from ..settings import Settings
from ..warmup import COMPILING

SHOWN_CHANGES = 5
WHILE_COMPILING = 3  # times the interval, so that a plan over a horizon still gets its front


class Devices(Protocol):
    @property
    def topics(self) -> tuple[str, ...]: ...

    def answer(self, topic: str, payload: bytes) -> dict[str, Any]:
        """Takes a setpoint, and gives the readings that change with it."""


class Site(NamedTuple):
    """A demo that closes the loop: its readings follow from the decisions."""

    feed: Callable[..., Iterator[Reading]]  # from the latest decision, the clock, and its devices if it has any
    history: Callable[[float], dict[str, Timeline]]
    devices: Callable[[], Devices] | None = None


SITES = {
    "home": Site(home_feed, home_history, HomeDevices),
    "water": Site(water_feed, water_history),
    "kiln": Site(kiln_feed, lambda _: {}, Kiln),
    "depot": Site(depot_feed, lambda _: {}, Depot),
}


def main(flags: argparse.Namespace) -> None:
    configure_logs(level="warning")
    file = load_problem(FOLDER / f"{flags.example}.toml")
    settings = Settings.of(flags, file.path, file.name, file.tables)
    console = Console(highlight=False, markup=False)
    if flags.feed_only:
        asyncio.run(_feed(settings.connection(), file, flags, console))
    else:
        fast = FastClock(file.horizon.step) if file.horizon else None
        file = replace(file, histories=SITES[file.name].history(fast())) if fast else file
        service = Service(file, settings, None, fast or time.time)
        asyncio.run(service.run(partial(_show, flags=flags, console=console, fast=fast)))


async def _show(service: Service, flags: argparse.Namespace, console: Console, fast: FastClock | None) -> None:
    say = partial(console.print, soft_wrap=True)
    say(f"streamdmo demo: {service.file.name}", style="bold")
    say(f"  live page  {service.web.url}/", style="bold cyan")
    say(f"  metrics    {service.web.url}/metrics")
    say(f"  broker     {service.broker.url}")
    say(f"  subscribe  {service.broker.subscribe_command(service.file.root + 'pareto')}")
    with console.status("Starting"):
        while service.board.status.state is State.STARTING or not service.board.connected:
            await asyncio.sleep(0.02)
    if service.board.compiling:
        say(f"It is {COMPILING}; until then the search is slow.", style="yellow")
    await _feed(service.broker, service.file, flags, console, fast, lambda: bool(fast) and service.board.compiling)


async def _feed(
    broker: Broker,
    file: ProblemFile,
    flags: argparse.Namespace,
    console: Console,
    fast: FastClock | None = None,
    is_slow: Callable[[], bool] = lambda: False,
) -> None:
    def interval() -> float:
        return float(flags.interval) * (WHILE_COMPILING if is_slow() else 1)

    console.print("Prices, demands and weather are made up.", style="dim")
    with suppress(TimeoutError), Live(console=console, auto_refresh=False) as live:
        async with asyncio.timeout(flags.duration):
            site = SITES.get(file.name)
            devices = [site.devices()] if site and site.devices else []
            screen = Screen(live, file.root, *devices)
            while True:
                feed = (
                    site.feed(lambda: screen.decision, fast, *devices) if site else itertools.cycle(FEEDS[file.name]())
                )
                try:
                    async with broker.client() as client:
                        await screen.replay(client, feed, interval)
                except aiomqtt.MqttError as error:
                    console.print(broker.explain(error), style="yellow", soft_wrap=True)
                await asyncio.sleep(1)


class Screen:
    def __init__(self, live: Live, root: str, devices: Devices | None = None) -> None:
        self._live, self._root, self._devices = live, root, devices
        self.decision: dict[str, Any] = {}
        self._lines: deque[str] = deque(maxlen=SHOWN_CHANGES)

    async def replay(self, client: aiomqtt.Client, readings: Iterator[Reading], interval: Callable[[], float]) -> None:
        own = self._devices.topics if self._devices else ()
        await client.subscribe([(topic, 0) for topic in (self._root + "pareto", self._root + "decision", *own)])
        for reading in readings:
            for topic, payload in reading.sensors.items():
                await client.publish(topic, orjson.dumps(payload))
            event_id, sent = uuid.uuid4().hex[:8], time.monotonic()
            event = orjson.dumps({"id": event_id, "parameters": reading.parameters})
            await client.publish(self._root + "set", event, qos=1)
            delay, latest, shown = None, None, False
            with suppress(TimeoutError):
                async with asyncio.timeout(interval()):
                    async for message in client.messages:
                        if self._devices and message.topic.value in own:
                            for topic, value in self._devices.answer(message.topic.value, message.payload).items():
                                await client.publish(topic, orjson.dumps(value))
                        elif message.topic.value.endswith("/decision"):
                            self.decision = orjson.loads(message.payload)
                        elif (pareto := orjson.loads(message.payload))["event_id"] == event_id:
                            delay, latest = delay or time.monotonic() - sent, pareto
                            if pareto["state"] == State.CONVERGED and not shown:
                                self._draw(reading, pareto, delay)
                                shown = True
            if latest and delay and not shown:
                self._draw(reading, latest, delay)

    def _draw(self, reading: Reading, pareto: dict[str, Any], delay: float) -> None:
        f = np.array(pareto["f"]).reshape(-1, len(pareto["objectives"]))
        ranges = ", ".join(
            f"{name} {column.min():.4g}" + f" to {column.max():.4g}" * (len(column) > 1)
            for name, column in zip(pareto["objectives"], f.T, strict=True)
            if len(column)
        )
        when = reading.time[5:16].replace("T", " ")
        line = f"{when}  {reading.summary}  first front in {1000 * delay:.1f} ms  {len(f)} solutions: {ranges}"
        console = self._live.console
        if console.is_terminal:
            self._lines.append(line)
            plot = plot_front(pareto, min(console.width, 100), min(max(console.height - 17, 5), 16))
            self._live.update(Group(plot, Text("\n".join(self._lines), no_wrap=True)), refresh=True)
        else:
            console.print(line, soft_wrap=True)
