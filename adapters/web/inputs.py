"""The inputs as the page lists them: each one's value, where that comes from, and what is amiss with it."""

from itertools import islice
from typing import Any

import numpy as np

from streamdmo.model.fleets import split_label

from ..files.problem_file import ProblemFile
from ..publishing.board import Board
from .plans import MOST_LINES
from .standing import stale_inputs

MOST_VALUES = 48  # of a parameter's elements
LONG = 1e5  # hours, from which on something has lasted since before anyone knows


def inputs(file: ProblemFile, board: Board, now: float) -> list[dict[str, Any]]:
    """Of a meter for each unit, the first is listed, and some that are stale or waiting."""
    environment, stale = board.environment, stale_inputs(board.environment, now)
    amiss = {*islice((name for name in (*sorted(stale), *environment.missing) if "[" in name), MOST_LINES)}
    shapes, reaches = environment.definition.parameter_shapes, environment.reaches
    return [
        _input(file, board, name, now)
        | {"stale": name in stale, "reach": reaches[name] - board.clock() if name in reaches else None}
        for name in shapes
        if name in file.tables.parameters and (name in amiss or not split_label(name)[1])
    ]


def _input(file: ProblemFile, board: Board, name: str, now: float) -> dict[str, Any]:
    environment, kind = board.environment, file.plant.inputs[name]
    source = (
        (board.report.environment.parameters if board.report else {}) if kind.is_remembered else environment.parameters
    )
    values, heard = np.ravel(source.get(name, ()))[:MOST_VALUES], environment.heard.get(name)
    meter, (cause, refused_at) = environment.meters.get(name), board.refused_readings.get(name, (None, 0.0))
    return {
        "name": name,
        "size": int(np.prod(environment.definition.parameter_shapes[name])),
        "values": values,
        "is_long": kind.kind == "lasted" and len(values) == 1 and bool(values[0] >= LONG),
        "remembered": kind.is_remembered,
        "age": None if heard is None else now - heard,
        "is_initial": environment.is_initial(name),
        "is_missing": name not in environment.parameters,
        "topic": _topic(file, name),
        "refusal": cause if heard is None or refused_at > heard else None,
        "reading": meter.latest.value if meter and meter.latest else None,
        "fallen_back": name in environment.fallen_back,
        "unit": environment.definition.units.get(f"parameters.{name}", ""),
    }


def _topic(file: ProblemFile, name: str) -> str:
    table = file.tables.parameters[name]
    topic = table.topic or table.of_meter.topic or f"{file.root}set/{name}"
    return topic if isinstance(topic, str) else topic[0] + ", ..." * (len(topic) > 1)
