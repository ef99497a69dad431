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

from streamdmo.names import one_line, quoted

from ..errors import UserError
from ..mqtt.allowance import Outgoing
from ..mqtt.client import HungUp
from ..payloads.readings import read_payload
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
            else:
                parameters[name] = _value(text)
        except ValueError as error:
            raise UserError(f"{quoted(word)}: {error}") from None
    given = event.get("parameters")
    return event | ({"parameters": (given if isinstance(given, dict) else {}) | parameters} if parameters else {})


def _value(text: str) -> Any:
    with suppress(ValueError):
        if (value := read_payload(text.encode(errors="replace"))) is not None:
            return value.tolist()
    raise ValueError("expected NAME=VALUE, with a plain number or a list such as [1,2], and no unit, word or time")


async def _send(settings: Settings, event: dict[str, Any], timeout: float) -> int:
    root, broker = settings.root, settings.connection()
    states, undecided = list[object](), ""
    async with broker.client() as client:
        await client.subscribe([(root + topic, 0) for topic in ("pareto", "decision", "errors", "status")])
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
                    topic, answer = heard.topic.value.removeprefix(root), decoded(heard.payload)
                    if topic == "status":
                        states.append(answer.get("state"))
                    elif answer.get("event_id") != event["id"] or heard.retain:
                        continue
                    elif topic == "errors":
                        raise UserError(f"refused: {one_line(answer['error'])}")
                    elif topic == "decision":  # which comes before its front
                        undecided = "" if answer["choice"] else f"; {one_line(answer['reason'])}"
                    else:
                        front = f"{answer['state']}, {len(answer['f'])} solutions{undecided}"
                        print(f"Applied {event['id']} in {1000 * (time.monotonic() - sent):.0f} ms: {front}")
                        return 0
    print(f"streamdmo: sent, but no answer came within {timeout:g} s: {_silence(states, root)}", file=sys.stderr)
    return 1


def _silence(states: list[object], root: str) -> str:
    if not states:
        return f"no daemon has been seen under {root}"
    if states[-1] == "offline":
        return "the daemon is offline; a broker that keeps its session will deliver the event when it is back"
    if "starting" in states:
        return "the daemon was still starting, and may not have heard it"
    return "the id may have been used before, or a later event was answered in its place"
