"""Reads the problem file again, for a daemon that is running."""

from streamdmo.control.controller import Controller
from streamdmo.names import one_line

from ..errors import UserError
from ..files.problem_file import ProblemFile, load_problem

LIVE_KEYS = {"publish_rate", "front_bandwidth", "front_interval", "discovery"}  # of [mqtt]


def read_again(old: ProblemFile) -> ProblemFile:
    """Raises `UserError` for a file that the daemon cannot go on with."""
    try:
        new = load_problem(old.path)
    except UserError:
        raise
    except Exception as error:
        raise UserError(f"{old.path}: {one_line(repr(error))}") from None
    try:
        if fixed := [key for key, value in _fixed(old).items() if _fixed(new)[key] != value]:
            raise ValueError(f"a change of {', '.join(fixed)} needs a restart")
        Controller(new.plant)
    except Exception as error:
        new.close()
        raise UserError(f"{old.path}: {one_line(error)}") from None
    return new


def _fixed(file: ProblemFile) -> dict[str, object]:
    connection = file.tables.mqtt.model_dump(exclude=LIVE_KEYS)
    return {"name": file.name, "http.listen": file.tables.http.listen} | {
        f"mqtt.{key}": each for key, each in connection.items()
    }
