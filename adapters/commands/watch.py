"""`streamdmo watch`"""

import argparse
import asyncio
import itertools
import sys
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

import aiomqtt
import orjson
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from streamdmo.names import one_line

from ..plot import plot_front
from ..settings import Settings
from .client import client_settings, decoded, named_values

WARNINGS = "starting", "waiting", "stale", "relaxed"
COLOURS = {"converged": "green", "tracking": "cyan"} | dict.fromkeys(WARNINGS, "yellow")


def main(flags: argparse.Namespace) -> int:
    settings = client_settings(flags)
    try:
        if flags.topic or not sys.stdout.isatty():
            asyncio.run(_print_lines(settings, flags.topic or "pareto", flags.count))
        else:
            asyncio.run(_plot(settings, flags.count))
    except aiomqtt.MqttError as error:
        print(f"streamdmo: {settings.connection().explain(error)}", file=sys.stderr)
        return 1
    return 0


async def _messages(settings: Settings, *topics: str) -> AsyncGenerator[tuple[str, dict[str, Any]]]:
    """Only the first connection must succeed. A later loss is given as a message on the topic "link"."""
    broker, connected_once = settings.connection(), False
    while True:
        try:
            async with broker.client() as client:
                await client.subscribe([(settings.root + topic, 0) for topic in topics])
                connected_once = True
                yield "link", {}
                async for message in client.messages:
                    if content := decoded(message.payload):
                        yield message.topic.value.removeprefix(settings.root), content
        except aiomqtt.MqttError:
            if not connected_once:
                raise
        yield "link", {"state": "disconnected", "reason": f"lost {broker.url}; trying again"}
        await asyncio.sleep(1)


async def _print_lines(settings: Settings, topic: str, count: int | None) -> None:
    printed = itertools.count(1)
    async with aclosing(_messages(settings, topic)) as messages:
        async for on, message in messages:
            if on == topic:
                print(orjson.dumps(message).decode(), flush=True)
                if next(printed) == count:
                    return
            elif message:
                print(f"streamdmo: {message['reason']}", file=sys.stderr)


async def _plot(settings: Settings, count: int | None) -> None:
    console, fronts = Console(), itertools.count(1)
    latest: dict[str, dict[str, Any]] = {}
    with Live(console=console, get_renderable=lambda: _screen(settings.name, latest, console), refresh_per_second=12):
        # Status first: a retained front may have outlived its daemon.
        async with aclosing(_messages(settings, "status", "pareto", "decision", "errors")) as messages:
            async for topic, message in messages:
                latest[topic] = message
                if topic == "pareto" and next(fronts) == count:
                    return


def _screen(name: str, latest: dict[str, dict[str, Any]], console: Console) -> Group:
    status = latest.get("link") or latest.get("status") or {"state": "waiting", "reason": "for a daemon to appear"}
    pareto, decision, state = latest.get("pareto"), latest.get("decision", {}), one_line(status.get("state"))
    colour, reason = COLOURS.get(state, "bold red"), one_line(status.get("reason"))
    lines = [Text.assemble((name, "bold"), "  ", (state, colour), "  ", reason)]
    if pareto:
        lines[0].append(f"  epoch {pareto['epoch']}, {len(pareto['f'])} solutions", style="dim")
        height = min(max(console.height - 10, 5), 24)
        lines.append(plot_front(pareto, console.width, height, decision.get("objectives")))
        lines.append(Text("inputs    " + one_line(named_values(pareto["parameters"]))))
    if decision.get("variables"):
        lines.append(Text("decision  " + one_line(named_values(decision["variables"])), style="yellow"))
        lines.append(Text("          " + one_line(named_values(decision["objectives"])), style="yellow"))
    if "errors" in latest:
        lines.append(Text("refused   " + one_line(latest["errors"].get("error")), style="red"))
    return Group(*lines)
