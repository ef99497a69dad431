import os
import signal
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from control_rig import Rig
from rig import EXAMPLES, Client, Daemon, Mosquitto, free_port, program
from site_rig import Bench, site, unix
from streamdmo.adapters.files.problem_file import load_problem


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would every process that a test interrupts."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def private_environment(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("STREAMDMO_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "user-state"))


@pytest.fixture
def own():
    """Closes what it is given when the test ends."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def mosquitto(own, tmp_path):
    return own(Mosquitto(tmp_path))


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="dispatch.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write_file


@pytest.fixture
def bench(write):
    """A site with one parameter, `value`, at 10:20 on a winter's day."""

    def make(parameter, at="2026-01-05T10:20+01:00", **horizon):
        return Bench(load_problem(write(site(parameter, **horizon), "site.toml")), unix(at))

    return make


@pytest.fixture
def rig(write, own):
    """A controller for a problem file's text."""

    def make(text, name="plant.toml", **options):
        return Rig(own(closing(load_problem(write(text, name)))), **options)

    return make


@pytest.fixture
def dispatch_text():
    return (EXAMPLES / "dispatch.toml").read_text()


@pytest.fixture
def serve(own, tmp_path):
    """Starts the daemon, on the given broker or its embedded one, and a client that has seen it subscribe."""

    def start(file=EXAMPLES / "dispatch.toml", broker=None, also=(), **options):
        port = broker.port if broker else free_port()
        flags = ("--broker", broker.url) if broker else ("--broker-port", port)
        daemon = own(Daemon(file, tmp_path, *flags, **options))
        client = own(Client(port, file.stem, also))
        client.ready()
        return daemon, client

    return start


@pytest.fixture
def durable_mosquitto(own, tmp_path):
    """One that keeps sessions and retained messages over a clean restart."""
    settings = f"allow_anonymous true\nmax_queued_messages 100000\npersistence true\npersistence_location {tmp_path}/"
    return own(Mosquitto(tmp_path, settings))


@pytest.fixture
def dask(own):
    """Starts a real cluster on loopback, and gives its address and a client."""

    def start(processes, threads=1):
        from distributed import Client, LocalCluster

        options = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        }
        cluster = own(LocalCluster(n_workers=processes, threads_per_worker=threads, silence_logs=50, **options))
        return cluster.scheduler_address, own(Client(cluster, set_as_default=False))

    return start


@pytest.fixture
def visit(own):
    """Opens a daemon's page, or a file. Afterwards, it must have had no error and asked nobody else for anything."""
    from playwright.sync_api import sync_playwright

    path, trouble = program("chromium"), []
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    browser = own(own(sync_playwright()).chromium.launch(executable_path=path, args=quiet))

    def open_page(source, **options):
        page = browser.new_page(**options)
        address = source.as_uri() if isinstance(source, Path) else f"http://127.0.0.1:{source.http}/"
        page.on("pageerror", trouble.append)
        page.on("dialog", trouble.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and trouble.append(line.text))
        page.on("request", lambda request: request.url.startswith((address, "data:")) or trouble.append(request.url))
        page.goto(address)
        return page

    yield open_page
    assert not trouble
