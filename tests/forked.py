"""Runs `streamdmo` in a process that is forked with its modules and kernels loaded, which saves seconds on each start.

What a start itself does is tested with the installed command: in the manual, the packaging and the first start.
"""

import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_COMMANDS = ("run", "replay", "check", "send", "watch", "schema", "init")
_CONTEXT.set_forkserver_preload(
    [
        "streamdmo.control.front.relaxation",
        "streamdmo.adapters.cli",
        *(f"streamdmo.adapters.commands.{c}" for c in _COMMANDS),
    ]
)


def _run(arguments, env, cwd, out, err):
    from streamdmo.adapters.cli import main

    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    for number, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT), number)
    sys.exit(main(arguments))


class Forked:
    """As much of `subprocess.Popen` as the tests use. Output goes to the files at these paths."""

    def __init__(self, arguments, out, err, env=None, cwd=None):
        given = list(map(str, arguments)), dict(env or os.environ), cwd or Path.cwd(), out, err
        self._process = _CONTEXT.Process(target=_run, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("streamdmo", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self._process.kill()
