import shutil
import subprocess
import sys
import zipfile

import pytest
from rig import ROOT, STREAMDMO, Process, cli, free_port, until


def test_the_wheel_holds_every_module_and_data_file(tmp_path):
    source = tmp_path / "source"
    for folder in ("streamdmo", "adapters"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    files = [path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()]
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    packed = {name for name in zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist() if ".dist-info" not in name}
    assert packed == {name if name.startswith("streamdmo/") else f"streamdmo/{name}" for name in files}


@pytest.mark.parametrize("example", ["dispatch", "battery", "home", "water", "kiln", "depot"])
def test_the_demo_shows_addresses_and_fronts(example, own, tmp_path):
    flags, output = ("--interval", 0.4, "--http", free_port(), "--broker-port", free_port()), tmp_path / "output"
    demo = own(Process(STREAMDMO, "demo", example, *flags, stdout=own(output.open("w"))))
    until(lambda: f"solutions: {'error' if example == 'kiln' else 'cost'}" in output.read_text(), output.read_text)
    assert all(part in output.read_text() for part in ("/metrics", "mqtt://127.0.0.1:", "made up"))
    assert demo.stop() == 0


def test_the_demo_ends_by_itself_after_its_duration():
    result = cli("demo", "--duration", 0.1, "--http", free_port(), "--broker-port", free_port())
    assert result.returncode == 0 and "made up" in result.stdout, result.stderr
