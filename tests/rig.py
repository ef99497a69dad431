"""Real parts for tests, all on loopback: Mosquitto, the daemon as a process, and an MQTT client."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.error
import urllib.request
from itertools import count
from pathlib import Path

import paho.mqtt.client as mqtt
import pytest
from forked import Forked
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "adapters" / "examples"
STREAMDMO = str(Path(sys.executable).with_name("streamdmo"))
PATIENCE = 60
SOAK = bool(os.environ.get("SOAK"))  # the long versions of the endurance tests
_ports = count()


def program(name):
    """The path of a real part. Without it the test is skipped, or fails where real parts are required."""
    if path := shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin"):
        return path
    return (pytest.fail if os.environ.get("REQUIRE_REAL_PARTS") else pytest.skip)(f"{name} is not installed")


def free_port():
    """From below the ephemeral range, and apart for each process, so that nothing else takes it meanwhile."""
    while True:
        port = 11000 + os.getpid() % 70 * 300 + next(_ports) % 300
        try:
            with socket.create_server(("127.0.0.1", port)):
                return port
        except OSError:
            continue


def until(condition, what="the condition", seconds=PATIENCE):
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, f"timed out waiting for {what() if callable(what) else what}"
        time.sleep(0.01)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def cli(*arguments, **options):
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        process = Forked(arguments, out, err, **options)
        try:
            return subprocess.CompletedProcess(arguments, process.wait(120), out.read_text(), err.read_text())
        finally:
            process.kill()


class Process:
    def __init__(self, *command, **options):
        self.process = subprocess.Popen(list(map(str, command)), **options)

    def stop(self, how=signal.SIGTERM):
        if self.process.poll() is None:
            self.process.send_signal(how)
            self.process.send_signal(signal.SIGCONT)
        try:
            return self.process.wait(20)
        finally:
            self.process.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Mosquitto(Process):
    def __init__(self, folder, settings="allow_anonymous true", port=None):
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.configuration = folder / f"mosquitto-{self.port}.conf"
        stay_root = "user root\n" if os.geteuid() == 0 else ""
        common = f"{stay_root}set_tcp_nodelay true\nlog_dest none\nlistener {self.port} 127.0.0.1\n"
        self.configuration.write_text(f"{common}{settings}\n")
        self.start()

    def start(self):
        self.process = subprocess.Popen([program("mosquitto"), "-c", self.configuration], stderr=subprocess.DEVNULL)
        until(lambda: listening(self.port), "Mosquitto")


class Daemon(Process):
    """`afresh` starts the installed command, and not a process that has loaded the kernels already."""

    def __init__(self, file, folder, *flags, env=None, afresh=False):
        self.http, self._log = free_port(), folder / f"daemon-{next(_ports)}.log"
        self.state = folder / "state"
        self._arguments = ["run", file, "--http", f"127.0.0.1:{self.http}", "--state", self.state, *flags]
        self._env, self._afresh = {**os.environ, **(env or {})}, afresh
        self.start()

    def start(self):
        with self._log.open("a") as log:
            if self._afresh:
                self.process = subprocess.Popen([STREAMDMO, *map(str, self._arguments)], stderr=log, env=self._env)
            else:
                self.process = Forked(self._arguments, os.devnull, self._log, self._env)

    @property
    def log(self):
        return self._log.read_text()

    def logs(self, text):
        until(lambda: text in self.log, lambda: f"{text!r} in the log:\n{self.log}")

    def get(self, path):
        until(lambda: listening(self.http), "HTTP")
        return fetch(f"http://127.0.0.1:{self.http}{path}")

    def metric(self, name, /, **labels):
        for family in text_string_to_metric_families(self.get("/metrics")[1]):
            for sample in family.samples:
                if sample.name == name and labels.items() <= sample.labels.items():
                    return sample.value
        return None


def fetch(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=PATIENCE) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Client:
    """Hears a problem's topics, and any others asked for."""

    def __init__(self, port, name="dispatch", also=(), login=None, keep=True):
        self.root, self.heard, self.latest, self.on_message = f"streamdmo/{name}/", [], {}, None
        self.keep, self._read = keep, {}
        topics = [self.root + topic for topic in ("pareto", "decision", "status", "errors")] + list(also)
        subscribed = threading.Event()
        self.mqtt = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.mqtt.reconnect_delay_set(0.05, 0.2)
        self.mqtt.on_connect = lambda client, *_: self._connected(client, topics)
        self.mqtt.on_subscribe = lambda *_: subscribed.set()
        self.mqtt.on_message = lambda _client, _data, message: self._hear(message)
        if login:
            self.mqtt.username_pw_set(*login)
        until(lambda: listening(port), "the broker")
        self.mqtt.connect("127.0.0.1", port)
        self.mqtt.loop_start()
        assert subscribed.wait(PATIENCE)

    def _connected(self, client, topics):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe([(topic, 0) for topic in topics])

    def _hear(self, message):
        topic = message.topic.removeprefix(self.root)
        self.latest[topic] = message.payload
        if self.keep:
            self.heard.append((topic, message.payload))
        if self.on_message:
            self.on_message(topic, message.payload)

    def publish(self, topic, payload, qos=1, retain=False):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        return self.mqtt.publish(topic, text, qos, retain)

    def send(self, payload, topic="set", **options):
        return self.publish(self.root + topic, payload, **options)

    def all(self, topic):
        return [json.loads(payload) for on, payload in list(self.heard) if on == topic]

    def wait(self, topic, test=lambda _: True, /, **fields):
        """The next message on a topic, after the last one returned, that has these fields and passes the test."""

        def found():
            while (index := self._read.get(topic, 0)) < len(self.heard):
                self._read[topic] = index + 1
                if self.heard[index][0] == topic:
                    message = json.loads(self.heard[index][1])
                    if all(message[key] == value for key, value in fields.items()) and test(message):
                        return [message]
            return None

        def seen():
            return f"{fields} on {topic}; last heard {[(on, raw[:300]) for on, raw in self.latest.items()]}"

        return until(found, seen)[0]

    def ready(self):
        """Waits until the daemon has subscribed, and leaves that status to be read again."""
        self.wait("status", lambda status: status["state"] not in ("starting", "offline"))
        self._read["status"] -= 1

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.mqtt.disconnect()
        self.mqtt.loop_stop()
