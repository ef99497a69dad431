"""Logins, transports and broken connections, against Mosquitto."""

import json
import logging
import signal
import subprocess
from pathlib import Path

import pytest
from rig import Client, Daemon, Mosquitto, cli, free_port, program, until
from streamdmo.adapters.logs import Plain, Repeats

SECRET = "correct horse"


@pytest.fixture
def start(own, tmp_path, write, dispatch_text):
    def start_daemon(url, mqtt="", env=None, folder=tmp_path):
        return own(
            Daemon(write(f"{dispatch_text}\n[mqtt]\n{mqtt}"), folder, "--broker", url, "--log-level", "debug", env=env)
        )

    return start_daemon


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_password_is_checked_and_never_logged_and_the_session_persists(own, tmp_path, start, write, protocol):
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "ada", SECRET], check=True)
    broker = own(Mosquitto(tmp_path, f"password_file {tmp_path}/users"))
    settings = f'protocol = "{protocol}"\nusername = "ada"\npassword_file = "secret"'
    write(SECRET + "\n", "secret")
    wrong = start(broker.url, settings, {"STREAMDMO_PASSWORD": SECRET + " staple"})
    wrong.logs("refused the login of user 'ada'")
    assert "password" in wrong.get("/readyz")[1] and wrong.stop() == 0

    right, client = start(broker.url, settings), own(Client(broker.port, login=("ada", SECRET)))
    client.ready()
    right.stop(signal.SIGKILL)
    client.send({"id": "while down", "parameters": {"demand": 2}}).wait_for_publish()
    right.start()
    client.wait("pareto", event_id="while down")
    assert SECRET not in wrong.log + right.log


def test_a_password_in_the_address_is_refused_without_repeating_it():
    result = cli("send", "dispatch", "demand=2", "--broker", f"mqtt://ada:hunter2@127.0.0.1:{free_port()}")
    assert result.returncode == 2 and "STREAMDMO_PASSWORD" in result.stderr and "hunter2" not in result.stderr


def certificate(folder, name, *signed_by):
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", f"{name}.key"]
    names = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    use = (
        ["-addext", "basicConstraints=critical,CA:FALSE"] if signed_by else ["-addext", "keyUsage=critical,keyCertSign"]
    )
    command = [program("openssl"), "req", "-x509", *key, *names, *use, *signed_by, "-out", f"{name}.crt"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
def test_tls_with_client_certificates_and_websockets(own, tmp_path, start, scheme):
    certificate(tmp_path, "ca")
    for name in ("server", "client"):
        certificate(tmp_path, name, "-CA", "ca.crt", "-CAkey", "ca.key")
    port, secure = free_port(), scheme != "ws"
    listener = f"allow_anonymous true\nlistener {port} 127.0.0.1\n"
    listener += "protocol websockets\nsocket_domain ipv4\n" if scheme != "mqtts" else ""
    files = f"cafile {tmp_path}/ca.crt\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key\n"
    broker = own(Mosquitto(tmp_path, listener + (files + "require_certificate true") * secure))
    url, identity = f"{scheme}://127.0.0.1:{port}", 'cert_file = "client.crt"\nkey_file = "client.key"\n'
    if scheme == "mqtts":
        with start(url, identity) as doubting:
            doubting.logs("is not trusted")
    start(url, (identity + 'ca_file = "ca.crt"') * secure)
    client = own(Client(broker.port))
    client.ready()
    for k in range(100):
        client.send({"id": k, "parameters": {"demand": 2 + k / 100}})
    client.wait("pareto", event_id=99, state="converged")


def test_a_refused_subscription_is_named(own, tmp_path, start):
    plugins = [*Path("/usr/lib").glob("**/mosquitto_dynamic_security.so")] if program("mosquitto") else []
    if not plugins:
        program("mosquitto's dynamic security plugin")
    access = {"publishClientSend": True, "publishClientReceive": True, "subscribe": False, "unsubscribe": True}
    (tmp_path / "rules.json").write_text(json.dumps({"defaultACLAccess": access}))
    rules = f"allow_anonymous true\nplugin {plugins[0]}\nplugin_opt_config_file {tmp_path}/rules.json"
    daemon = start(own(Mosquitto(tmp_path, rules)).url)
    daemon.logs("refused the subscription to streamdmo/dispatch/set")
    assert daemon.get("/readyz")[0] == 503


def test_a_duplicate_client_id_is_named(start, mosquitto, tmp_path):
    (tmp_path / "other").mkdir()
    first, second = start(mosquitto.url), start(mosquitto.url, folder=tmp_path / "other")
    until(lambda: "use the client id 'streamdmo-dispatch'" in first.log + second.log, lambda: first.log)


def test_a_broker_that_falls_silent_is_noticed(own, start, mosquitto):
    daemon, client = start(mosquitto.url, "keepalive = 1"), own(Client(mosquitto.port))
    client.wait("status", state="converged")
    mosquitto.process.send_signal(signal.SIGSTOP)
    daemon.logs("has stopped answering")
    assert daemon.metric("streamdmo_connected") == 0
    mosquitto.process.send_signal(signal.SIGCONT)
    client.send({"id": "again"})
    client.wait("pareto", event_id="again")


def test_repeated_log_lines_are_held_back_and_counted_and_stay_one_line():
    repeats, lines = Repeats(), []
    for second in [0] * 100 + [11]:
        record = logging.LogRecord("streamdmo", logging.WARNING, "", 1, "refused %s", ("a\nb\x1b",), None)
        record.created = second
        if repeats.filter(record):
            lines.append(Plain().format(record))
    assert len(lines) == 6 and lines[-1].endswith("refused a\\nb\\x1b (95 more like this were held back)")
