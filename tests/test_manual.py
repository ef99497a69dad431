"""The commands and examples in the manual are run as they stand. A command's comment is part of what it prints."""

import os
import re
import shlex
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import pytest
from rig import EXAMPLES, ROOT, STREAMDMO, Client, Process, cli, free_port, program
from streamdmo.adapters.files.parts.part_file import PartTables
from streamdmo.adapters.files.problem_file import load_problem
from streamdmo.adapters.files.tables import ProblemTables
from streamdmo.adapters.intake.intake import Intake
from streamdmo.adapters.publishing.schemas import DecisionMessage, ParetoMessage

from streamdmo import limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = ["tutorial", "recipes", "parts", "fleets", "states", "library", "replay", "slow-models"]


def blocks(page):
    """The language, the file name if one is given, and the text of each fenced block."""
    return re.findall(r"^```(\w*) ?(\S*)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in WITH_EXAMPLES)])
def test_the_commands_and_examples_work(page, own, tmp_path, monkeypatch):
    port, ran, daemon = free_port(), 0, None
    monkeypatch.chdir(tmp_path)
    env = os.environ | {"STREAMDMO_BROKER_PORT": str(port), "STREAMDMO_HTTP": str(free_port())}
    for language, name, text in blocks(page):
        if name:
            (tmp_path / name).write_text(text)
        elif language == "python":
            exec(text, {})
            ran += 1
        for line in text.splitlines() if language == "sh" else ():
            command, _, expected = line.partition("  # ")
            command = command.replace("1883", str(port)).replace("$(date -u +%F)", f"{datetime.now(UTC):%F}")
            command, _, output = command.partition(" > ")
            first, *words = shlex.split(command)
            if first == "make":  # this run is `make test`, and the demo has tests of its own
                subprocess.run([program("make"), "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
                continue
            path = STREAMDMO if Path(first).name == "streamdmo" else program(first)
            if words[0] == "run":
                assert not daemon or daemon.stop() == 0
                daemon = own(Process(path, *words, cwd=tmp_path, env=env))
                own(Client(port, Path(words[1]).stem)).ready()
                continue
            words += ["--timeout", "60"] * (words[0] == "send")
            if path == STREAMDMO and page != "README.md":
                result = cli(*words, env=env)
            else:
                result = subprocess.run([path, *words], env=env, capture_output=True, text=True, timeout=60)
            assert result.returncode == 0 and expected in result.stdout + result.stderr, (line, result)
            if output:
                (tmp_path / output).write_text(result.stdout)
            ran += 1
    assert ran >= 2


def test_the_sample_messages_are_valid():
    event, pareto, decision = (text for language, _, text in blocks("docs/mqtt.md") if language == "json")
    intake = Intake(load_problem(EXAMPLES / "dispatch.toml"), 0)
    assert intake.receive("streamdmo/dispatch/set", event.encode(), False, 0) == ["applied"]
    ParetoMessage.model_validate_json(pareto)
    DecisionMessage.model_validate_json(decision)


def test_every_key_and_limit_of_the_problem_file_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    for table in (
        each for model in (ProblemTables, PartTables) for each in model.model_json_schema()["$defs"].values()
    ):
        for key in set(table.get("properties", ())) - {"minimize"}:
            assert re.search(rf"`[^`\n]*\b{key}\b[^`\n]*`", manual), key
    stated = (ROOT / "docs" / "problem-file.md").read_text().replace("1 MiB", f"{2**20:,}")
    assert all(
        f" {value:,}" in stated for name, value in vars(limits).items() if name.isupper() and name != "PROJECTION_WORK"
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
