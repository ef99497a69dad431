"""`streamdmo send`"""

import argparse
import asyncio
import sys
import time
import uuid
from contextlib import suppress
from typing import Any

import aiomqtt
import orjson

from streamdmo.names import quoted

from ..errors import UserError, one_line
from ..mqtt.allowance import Outgoing
from ..mqtt.client import HungUp
from ..readings import read_payload
from ..settings import Settings
from .client import client_settings, decoded


def main(flags: argparse.Namespace) -> int:
    event, settings = _event(flags.values), client_settings(flags)
    event["id"] = flags.id or event.get("id") or uuid.uuid4().hex[:12]
    try:
        return asyncio.run(_send(settings, event, flags.timeout))
    except aiomqtt.MqttError as error:
        print(f"streamdmo: {settings.connection().explain(error)}", file=sys.stderr)
        return 1


def _event(words: list[str]) -> dict[str, Any]:
    event: dict[str, Any] = {}
    parameters = {}
    if not words:
        raise UserError("nothing to send: give NAME=VALUE, or a JSON event")
    for word in words:
        name, _, text = word.partition("=")
        try:
            if word.lstrip().startswith("{"):
                event |= orjson.loads(word)
            elif (value := read_payload(text.encode(errors="replace"))) is not None:
                parameters[name] = value.tolist()
            else:
                raise ValueError("expected NAME=VALUE, with a number or a list such as [1,2]")
        except ValueError as error:
            raise UserError(f"{quoted(word)}: {error}") from None
    given = event.get("parameters")
    return event | ({"parameters": (given if isinstance(given, dict) else {}) | parameters} if parameters else {})


async def _send(settings: Settings, event: dict[str, Any], timeout: float) -> int:
    root, state = settings.root, None
    broker = settings.connection()
    async with broker.client() as client:
        await client.subscribe([(root + topic, 0) for topic in ("pareto", "errors", "status")])
        sent = time.monotonic()
        message = (broker.allowance & client.announced).fitted(Outgoing(root + "set", orjson.dumps(event), qos=1))
        try:
            cause = await client.send(message)
        except HungUp:
            cause = "it closed the connection; check its access rules, its packet limit and mqtt.max_qos"
        if cause:
            raise UserError(f"the broker refused the publication to {message.topic}: {cause}")
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                async for heard in client.messages:
                    answer = decoded(heard.payload)
                    if heard.topic.value == root + "status":
                        state = answer.get("state")
                    elif answer.get("event_id") == event["id"] and not heard.retain:
                        if "error" in answer:
                            raise UserError(f"refused: {one_line(answer['error'])}")
                        front = f"{answer['state']}, {len(answer['f'])} solutions"
                        print(f"Applied {event['id']} in {1000 * (time.monotonic() - sent):.0f} ms: {front}")
                        return 0
    cause = {
        None: f"no daemon has been seen under {root}",
        "offline": "the daemon is offline; a broker that keeps its session will deliver the event when it is back",
    }.get(state, "the id may have been used before, or a later event was answered in its place")
    print(f"streamdmo: sent, but no answer came within {timeout:g} s: {cause}", file=sys.stderr)
    return 1
