"""The deployment files, under the real programs that read them."""

import json
import math
import os
import re
import shutil
import subprocess
from functools import partial
from itertools import combinations, dropwhile, takewhile
from pathlib import Path
from urllib.parse import urlencode

import yaml
from rig import EXAMPLES, ROOT, STREAMDMO, Client, Daemon, Process, cli, fetch, free_port, listening, program, until

DEPLOY = ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana" / "streamdmo.json").read_text())
PASSWORDS = {f"{user}_PASSWORD": f"{user.lower()}: secret" for user in ("DAEMON", "OPERATOR", "READER", "GRAFANA")}


def queries_of(panels):
    return [target["expr"] for panel in panels for target in panel.get("targets", ())]


PLANT_ROW = takewhile(
    lambda panel: panel["title"] != "Is it keeping up?",
    dropwhile(lambda panel: panel["title"] != "Does the plant do as planned?", DASHBOARD["panels"]),
)
OF_THE_PLANT = queries_of(PLANT_ROW)


def run(name, *arguments, **options):
    return subprocess.run([program(name), *arguments], capture_output=True, text=True, **options)


def test_the_scrape_configuration_is_valid_and_every_alert_fires_when_it_should():
    for arguments in (("check", "config", "prometheus.yml"), ("test", "rules", "alerts_test.yaml")):
        result = run("promtool", *arguments, cwd=DEPLOY / "prometheus")
        assert result.returncode == 0, result.stdout + result.stderr
    alerts, tests = ((DEPLOY / "prometheus" / name).read_text() for name in ("alerts.yaml", "alerts_test.yaml"))
    assert set(re.findall(r"alert: (\w+)", alerts)) == set(re.findall(r"alertname: (\w+)", tests))


def test_metrics_are_clean_bounded_documented_and_all_that_the_alerts_need(serve, write):
    names = [f'o"{k}\\' for k in range(10)]
    objectives = "".join(f"{json.dumps(name)} = 'sum((x - {k / 10}) ** 2) + t'\n" for k, name in enumerate(names))
    text = """
        horizon = { step = 86400, steps = 2 }
        variables.x = { size = 3, lower = 0, upper = 1, topic = "device", enabled = "t < 1" }
        parameters.t = { initial = 0, max_age = 999 }
        parameters.price = { size = "horizon", series = {}, fallback = 1 }
        constraints.wish = { soft = "x <= 1" }
        states.s = { rate = "-s", measured = "t" }
    """
    daemon, client = serve(write(f"{text}[objectives]\n{objectives}", "many.toml"))
    client.send({"id": 1, "parameters": {"price": [1, 2]}})
    client.wait("pareto", lambda front: len(front["f"]) > 60, event_id=1)
    metrics = daemon.get("/metrics")[1]
    assert run("promtool", "check", "metrics", input=metrics).returncode == 0
    assert 400 < metrics.count("\nstreamdmo_front_objective{") <= 500
    assert daemon.metric("streamdmo_decision_objective", objective=names[3]) is not None
    for name in re.findall(r"streamdmo_\w+", (DEPLOY / "prometheus" / "alerts.yaml").read_text()):
        assert f"\n{name}{{" in metrics
    manual = (ROOT / "docs" / "metrics.md").read_text()
    assert all(f"`{name}" in manual for name in re.findall(r"# TYPE (streamdmo_\w+)", metrics))


class Prometheus(Process):
    """Scrapes one daemon, and answers the dashboard's queries with its variables filled in as Grafana would."""

    def __init__(self, folder, http):
        self.port, self.variables = free_port(), {"__rate_interval": "1m"}
        text = (DEPLOY / "prometheus" / "prometheus.yml").read_text().replace("streamdmo:9753", f"127.0.0.1:{http}")
        (folder / "prometheus.yml").write_text(text.replace("scrape_interval: 5s", "scrape_interval: 500ms"))
        shutil.copy(DEPLOY / "prometheus" / "alerts.yaml", folder)
        flags = (
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address=127.0.0.1:{self.port}",
        )
        super().__init__(program("prometheus"), *flags, cwd=folder, stderr=subprocess.DEVNULL)

    def ask(self, path, **given):
        until(lambda: listening(self.port))
        filled = {key: re.sub(r"\$(\w+)", lambda name: self.variables[name[1]], text) for key, text in given.items()}
        status, body = fetch(f"http://127.0.0.1:{self.port}/api/v1/{path}?{urlencode(filled)}")
        assert status in (200, 503), body
        return json.loads(body)["data"] if status == 200 else []

    def options(self, name):
        [variable] = (each for each in DASHBOARD["templating"]["list"] if each["name"] == name)
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        return self.ask(f"label/{label}/values", **{"match[]": selector})

    def choose(self, name):
        self.variables[name] = until(lambda: self.options(name))[0]
        return self.variables[name]

    def values(self, query):
        return [float(series["value"][1]) for series in self.ask("query", query=query)["result"]]


def test_every_dashboard_query_has_data_when_the_demo_runs_under_prometheus(own, tmp_path):
    http = free_port()
    prometheus = own(Prometheus(tmp_path, http))
    own(
        Process(
            STREAMDMO, "demo", "water", "--interval", 1, "--http", http, "--broker-port", 0, stdout=subprocess.DEVNULL
        )
    )
    chosen = {each["name"]: prometheus.choose(each["name"]) for each in DASHBOARD["templating"]["list"][1:]}
    assert chosen == {"problem": "water", "x": "cost", "y": "peak"}

    queries = [query for query in queries_of(DASHBOARD["panels"]) if query not in OF_THE_PLANT]
    for query in queries + [annotation["expr"] for annotation in DASHBOARD["annotations"]["list"]]:
        until(lambda query=query: any(map(math.isfinite, prometheus.values(query))), query)
    assert len(queries) > 20

    [chart] = (panel for panel in DASHBOARD["panels"] if panel["type"] == "xychart")

    def rows_match():  # or the join would pad them with nulls
        answers = (prometheus.ask("query", query=target["expr"])["result"] for target in chart["targets"])
        return len({frozenset(series["metric"]["point"] for series in answer) for answer in answers}) == 1

    until(rows_match)


def test_the_dashboard_shows_a_device_that_is_out_and_a_model_that_learns(own, serve, write, tmp_path):
    text = """
        horizon = { step = 1, steps = 3 }
        constants.gain = { about = 2 }
        parameters = { level = { topic = "level", initial = 1 }, flow = { topic = "flow", initial = 0 } }
        variables.pump = { size = "horizon", lower = 1, upper = 2, topic = "pump", actual = "flow", within = 0.5 }
        states.tank = { rate = "gain * pump - tank", measured = "level", noise = 0.1 }
        objectives.cost = "sum(pump + tank)"
    """
    daemon, client = serve(write(text, "tank.toml"))
    prometheus = own(Prometheus(tmp_path, daemon.http))
    prometheus.choose("problem")

    def answer(query):
        client.publish("level", 1), client.publish("flow", 0)
        return prometheus.values(query)

    found = {query.partition("{")[0]: until(partial(answer, query), query) for query in OF_THE_PLANT}
    assert len(found) == 8 and found["streamdmo_device_unavailable"] == [1] and found["streamdmo_actual"] == [0]


def test_the_dashboard_shows_a_dry_run_and_draws_no_front_of_one_objective(own, mosquitto, write, tmp_path):
    text = """
        variables.x = { lower = 1, upper = 2, topic = "device" }
        objectives.cost = "x"
    """
    daemon = own(Daemon(write(text, "one.toml"), tmp_path, "--broker", mosquitto.url, "--dry-run"))
    prometheus = own(Prometheus(tmp_path, daemon.http))
    assert (prometheus.choose("problem"), prometheus.choose("x"), prometheus.options("y")) == ("one", "cost", [])
    prometheus.variables["y"] = ""

    def shown(title):
        [panel] = (each for each in DASHBOARD["panels"] if each["title"].startswith(title))
        return [value for target in panel["targets"] for value in prometheus.values(target["expr"])]

    until(lambda: shown("Devices") == shown("Decision") == shown("Setpoints") == [1])
    assert shown("Pareto front") == shown("Hypervolume") == shown("Spacing") == []


def test_the_dashboard_names_no_problem_and_its_panels_do_not_overlap():
    assert not re.search("dispatch|emission|cost|home", json.dumps(DASHBOARD))
    panels = DASHBOARD["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels)
    assert all(panel["datasource"]["uid"] == "${datasource}" for panel in panels if panel["type"] != "row")
    for a, b in combinations([panel["gridPos"] for panel in panels], 2):
        assert any(p[at] + p[size] <= q[at] for p, q in ((a, b), (b, a)) for at, size in ("xw", "yh"))


def test_the_mosquitto_configuration_separates_readers_from_those_who_may_send(own, tmp_path):
    port, home = free_port(), tmp_path / "mosquitto"
    shutil.copytree(DEPLOY / "mosquitto", home / "config")
    (home / "data").mkdir()
    for path in (home / "config").iterdir():
        listener = f"{'user root' if os.geteuid() == 0 else ''}\nlog_dest none\nlistener {port} 127.0.0.1"
        path.write_text(path.read_text().replace("/mosquitto/", f"{home}/").replace("listener 1883", listener))
    path = os.pathsep.join((os.environ["PATH"], str(Path(program("mosquitto")).parent)))
    own(Process("sh", home / "config" / "start.sh", env={**PASSWORDS, "PATH": path}))

    def login(user):
        return {"STREAMDMO_BROKER": f"mqtt://{user}@127.0.0.1:{port}", "STREAMDMO_PASSWORD": f"{user}: secret"}

    daemon = own(Daemon(EXAMPLES / "dispatch.toml", tmp_path, env=login("daemon")))
    reader, operator = (own(Client(port, login=(user, f"{user}: secret"))) for user in ("reader", "operator"))
    reader.ready()
    reader.send({"id": "not allowed", "parameters": {"demand": 2}}).wait_for_publish()
    operator.send({"forged": True}, "decision").wait_for_publish()
    operator.send({"id": "allowed"})
    assert reader.wait("pareto", event_id="allowed")["parameters"]["demand"] == 2.834
    assert daemon.metric("streamdmo_events_total", result="applied") == 1
    assert not any("forged" in decision for decision in reader.all("decision"))
    assert "refused the login" in cli("send", "dispatch", "demand=2", "--broker", f"127.0.0.1:{port}").stderr
    own(Process(STREAMDMO, "demo", "--feed-only", env=os.environ | login("operator"), stdout=subprocess.DEVNULL))
    reader.wait("pareto", lambda front: front["parameters"]["demand"] != 2.834)


def test_compose_publishes_on_loopback_only_and_has_no_default_password(tmp_path):
    (tmp_path / "none.env").touch()
    command = "docker-compose", "--env-file", tmp_path / "none.env", "--file", DEPLOY / "compose.yaml", "config"
    lacking = run(*command, env=os.environ | PASSWORDS | {"GRAFANA_PASSWORD": ""})
    assert lacking.returncode != 0 and "set it in deploy/.env" in lacking.stderr
    result = run(*command, env=os.environ | PASSWORDS)
    assert result.returncode == 0, result.stderr
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    assert all(port.startswith("127.0.0.1:") for service in services for port in service.get("ports", ()))
    mounted = [volume.split(":")[0] for service in services for volume in service.get("volumes", ())]
    assert all((DEPLOY / path).exists() for path in mounted if path.startswith("."))


def test_the_systemd_unit_verifies_and_is_hardened(tmp_path):
    unit = tmp_path / "streamdmo@plant.service"
    unit.write_text(
        (DEPLOY / "systemd" / "streamdmo@.service").read_text().replace("/opt/streamdmo/bin/streamdmo", STREAMDMO)
    )
    verified = run("systemd-analyze", "verify", unit)
    assert verified.returncode == 0 and unit.name not in verified.stderr
    assert run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit).returncode == 0
