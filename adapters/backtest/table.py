"""A backtest's results as CSV. They wait in a temporary file, so that memory does not grow with the plans."""

import pickle
import tempfile
from collections.abc import Iterator
from itertools import compress
from typing import TextIO

import numpy as np

from streamdmo.model.definition import labels_of
from streamdmo.model.expressions.terms import Shape
from streamdmo.names import name_of

from ..files.problem_file import ProblemFile
from ..spreadsheet import write_csv
from .run import Result, remembered_names


class ResultTable:
    """Its header is known only at the end, since a model names its derived values when it runs."""

    def __init__(self, file: ProblemFile) -> None:
        self._file, self._spool = file, tempfile.TemporaryFile()  # noqa: SIM115
        self._shapes: dict[str, Shape] = {}
        self._rows = 0

    def add(self, result: Result) -> None:
        pickle.dump(result, self._spool)
        self._shapes |= {name: value.shape for name, value in result.derived.items()}
        self._rows += 1

    def write(self, stream: TextIO) -> None:
        write_csv(stream, self._cells())

    def close(self) -> None:
        self._spool.close()

    def _cells(self) -> Iterator[list[object]]:
        definition, kept = self._file.definition, remembered_names(self._file)
        shapes = self._shapes | {name: term.shape for name, term in definition.shown_terms.items()}
        derived = [label for name, shape in shapes.items() for label in labels_of(name, shape)]
        is_shown = np.array([name_of(label) not in definition.hidden for label in definition.labels])
        labels = [*compress(definition.labels, is_shown), *definition.objectives, *derived]
        memory = [label for name in kept for label in labels_of(name, definition.parameter_shapes[name])]
        yield ["time", "state", "changed", *labels, *memory]
        self._spool.seek(0)
        for _ in range(self._rows):
            time, state, changed, choice, values, remembered = pickle.load(self._spool)
            cells = [""] * len(labels)
            if choice:
                parts = (np.ravel(values.get(name, np.full(shape, np.nan))) for name, shape in shapes.items())
                cells = np.concatenate((choice.x[is_shown], choice.f * definition.signs, *parts)).tolist()
            cells += [each for value in remembered for each in np.ravel(value).tolist()]
            yield [time, state, int(changed), *cells]
