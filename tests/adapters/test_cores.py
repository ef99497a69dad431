import os
import signal
import subprocess
import sys

import psutil
import pytest
from rig import STREAMDMO, Process, until
from streamdmo.adapters.cores import usable_cores

V1, V2 = "cgroup cgroup rw,cpu,cpuacct", "cgroup2 cgroup2 rw"
needs_affinity = pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity")


@pytest.fixture(autouse=True)
def large_machine(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)


def v1(folder, quota, period=100_000):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": f"{period}\n"}


@pytest.mark.parametrize(
    ("groups", "system", "root", "files", "cores"),
    [
        pytest.param("0::/a/b", V2, "/", {"a/b/cpu.max": "max 100000\n"}, 16, id="v2, no quota"),
        pytest.param("0::/a/b", V2, "/", {"a/b/cpu.max": "150000 50000\n"}, 3, id="v2"),
        pytest.param("0::/a/b", V2, "/", {"a/b/cpu.max": "8 1", "a/cpu.max": "2 1"}, 2, id="v2, a parent's"),
        pytest.param("0::/a/b", V2, "/", {"a/b/cpu.max": "3 1", "a/cpu.max": "8 1"}, 3, id="v2, a looser parent"),
        pytest.param("0::/a/b", V2, "/", {"a/c/cpu.max": "1 1"}, 16, id="v2, a sibling's"),
        pytest.param("0::/", V2, "/", {"cpu.max": "250000 100000"}, 3, id="v2, a container with a fraction"),
        pytest.param("0::/", V2, "/", {"cpu.max": "1000 100000"}, 1, id="v2, less than a core"),
        pytest.param("0::/", V2, "/", {"cpu.max": "32 1"}, 16, id="v2, above the affinity"),
        pytest.param("0::/../a", V2, "/", {"cpu.max": "1 1"}, 16, id="v2, outside the namespace"),
        pytest.param("0::/a", V2, "/", {"a/cpu.max": "", "cpu.max": "4 1"}, 4, id="v2, an empty file"),
        pytest.param("2:cpu,cpuacct:/a", V1, "/", v1("a", -1), 16, id="v1, no quota"),
        pytest.param("2:cpu,cpuacct:/a\n1:cpuset:/\n0::/", V1, "/", v1("a", 200_000, 50_000), 4, id="v1"),
        pytest.param("2:cpu:/a/b", V1, "/", v1("a/b", -1) | v1("a", 200_000), 2, id="v1, a parent's"),
        pytest.param("2:cpu:/docker/a", V1, "/docker/a", v1(".", 300_000), 3, id="v1, a container"),
        pytest.param("2:cpu:/b", V1, "/a", v1(".", 300_000), 16, id="v1, another group's mount"),
        pytest.param("nonsense", V2, "/", {}, 16, id="unreadable"),
    ],
)
def test_the_tightest_limit_gives_the_number_of_cores(tmp_path, groups, system, root, files, cores):
    for name, text in files.items():
        (file := tmp_path / "c group" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
    (tmp_path / "cgroup").write_text(f"{groups}\n")
    mount = f"33 32 0:30 {root} {tmp_path}/c\\040group rw,relatime shared:9 - {system}"
    (tmp_path / "mountinfo").write_text(f"23 1 8:1 / / rw - ext4 /dev/sda1 rw\n{mount}\n")
    assert usable_cores(tmp_path) == cores


def test_without_cgroups_or_affinity_every_core_counts(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    assert usable_cores(tmp_path) == 64


def on_one_core(*command):
    pin = "import os, sys; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); os.execv(sys.argv[1], sys.argv[1:])"
    return [sys.executable, "-c", pin, *command]


@needs_affinity
def test_a_model_confined_to_one_core_gets_one_worker(write):
    write("def f(x, given):\n    return x * [1, -1]\n", "model.py")
    file = write('variables.x = { lower = 0, upper = 1 }\nmodel = { python = "model.py:f", executor = "processes" }')
    script = f"""if True:
        import multiprocessing, pathlib, numpy
        from streamdmo.adapters.files.problem_file import load_problem
        file = load_problem(pathlib.Path({str(file)!r}))
        file.definition.evaluate(numpy.zeros((8, 1)), {{}})
        print(len(multiprocessing.active_children()))
        file.close()
    """
    result = subprocess.run(on_one_core(sys.executable, "-c", script), capture_output=True, text=True)
    assert result.stdout == "1\n", result.stderr


@needs_affinity
def test_an_experiment_confined_to_one_core_runs_one_job(own, tmp_path):
    flags = "--algorithms", "gde3", "--problems", "DF1", "--seeds", 200, "--changes", 1, "--output", tmp_path
    bench, journal = own(Process(*on_one_core(STREAMDMO, "bench", *flags))), tmp_path / "journal.jsonl"
    until(lambda: journal.exists() and journal.read_text().count("\n") > 1, "the first trial")
    children = psutil.Process(bench.process.pid).children()
    jobs = sum("spawn_main" in " ".join(child.cmdline()) for child in children)
    bench.stop(signal.SIGINT)
    assert jobs == 1
