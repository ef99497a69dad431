"""How many cores this process may use. In a container or a service, that is often far fewer than the machine has."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def usable_cores(proc: Path = Path("/proc/self")) -> int:
    """The least of the machine's cores, the affinity, and every cgroup quota, rounded up so that all of it is used."""
    limits = [os.cpu_count() or 1]
    if hasattr(os, "sched_getaffinity"):  # macOS has none
        limits.append(len(os.sched_getaffinity(0)))
    with suppress(OSError, ValueError):  # nor has it cgroups
        for group in _groups(proc):
            if quota := _quota(group):
                limits.append(math.ceil(quota))
    return min(limits)


def _groups(proc: Path) -> Iterator[Path]:
    """The folders of the process's cgroup and of those above it, whose quotas bind it too."""
    own = {}  # by type of file system
    for line in os.fsdecode((proc / "cgroup").read_bytes()).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in os.fsdecode((proc / "mountinfo").read_bytes()).splitlines():
        mount, _, system = line.partition(" - ")
        root, point = map(_unescaped, mount.split()[3:5])  # a container may be shown only its own part of the tree
        group = own.get(system.partition(" ")[0])
        if group and group.is_relative_to(root) and ".." not in (below := group.relative_to(root)).parts:
            yield from (Path(point, folder) for folder in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _quota(group: Path) -> float | None:
    """In cores. No limit is spelled `max` in version 2, and -1 in version 1."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for file in files for word in (group / file).read_text().split())
            if quota > 0 and period > 0:
                return quota / period
    return None
