"""`streamdmo run`"""

import argparse
import asyncio
import logging
import os
from contextlib import closing

from streamdmo.names import unknown

from ..daemon.service import Service
from ..errors import UserError
from ..files.doubts import doubts
from ..files.problem_file import load_problem
from ..logs import configure_logs
from ..settings import Settings, state_folder

log = logging.getLogger(__name__)


def main(flags: argparse.Namespace) -> None:
    configure_logs(
        flags.log_format or _from_environment("STREAMDMO_LOG_FORMAT", "plain", "json"),
        flags.log_level or _from_environment("STREAMDMO_LOG_LEVEL", "info", "debug", "warning"),
    )
    with closing(load_problem(flags.file)) as file:
        for doubt in doubts(file):
            log.warning("%s", doubt)
        settings = Settings.of(flags, file.path, file.name, file.tables)
        asyncio.run(Service(file, settings, state_folder(flags)).run())


def _from_environment(variable: str, *choices: str) -> str:
    choice = os.environ.get(variable, "").lower() or choices[0]
    if choice not in choices:
        raise UserError(f"{variable}: {unknown('choice', choice, choices)}")
    return choice
