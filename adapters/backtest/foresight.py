"""The same backtest with each meter's readings known ahead: what no forecast could better."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from streamdmo import kernels
from streamdmo.control.journal import Totals
from streamdmo.solver.local import Task

from ..cores import usable_cores
from ..feeds.feed import Row
from ..fields import HORIZON
from ..files.history import as_metered
from ..files.parameter_table import ParameterTable
from ..files.problem_file import ProblemFile, load_problem
from ..files.tables import METER, ProblemTables
from ..solver_process import SolverProcess
from .loop import feedback_of
from .run import Backtest
from .slots import Moment, Moments

FEW_ROWS = 200  # a feed of no more is not worth the start of another process

Progress = Callable[[Moments], Iterable[Moment]]  # hands the moments on, and may show how far they are or stop early


class Foresight:
    """It begins at once on another core, if there is one. A Python model may not bear being loaded twice."""

    def __init__(self, file: ProblemFile, rows: Sequence[Row], feedback: Sequence[str], steps: int) -> None:
        self._file, self._given = file, (rows, feedback, steps)
        self._process, self._task = SolverProcess(math.inf), Task(_run_from_path, (file.path, *self._given))
        self._thread = threading.Thread(target=self._process.run, args=(self._task,), daemon=True)
        if len(rows) > FEW_ROWS and usable_cores() > 1 and file.path.is_file() and not file.runner:
            self._thread.start()

    def totals(self, progress: Progress) -> Totals:
        """Waits for the other process. If there is none, or it has failed, the run is made here."""
        if self._thread.is_alive():
            self._thread.join()
        return self._task.result or _run(self._file, *self._given, progress)

    def close(self) -> None:
        self._task.stop()
        if self._thread.is_alive():
            self._thread.join()
        self._process.close()


def _run_from_path(given: tuple[Path, Sequence[Row], Sequence[str], int], is_stopped: Callable[[], bool]) -> Totals:
    kernels.load_on_use()
    path, rows, feedback, steps = given
    with closing(load_problem(path)) as file:
        return _run(file, rows, feedback, steps, lambda moments: takewhile(lambda _: not is_stopped(), moments))


def _run(file: ProblemFile, rows: Sequence[Row], feedback: Sequence[str], steps: int, progress: Progress) -> Totals:
    foreseeing, moments = _with_meters_known(file, rows)
    backtest = Backtest(foreseeing, feedback_of(foreseeing, feedback, ()), steps, lambda _: None)
    deque(backtest.results(progress(moments)), maxlen=0)
    return backtest.journal.totals


def _with_meters_known(file: ProblemFile, rows: Sequence[Row]) -> tuple[ProblemFile, Moments]:
    assert file.horizon
    tables = file.tables.parameters
    metered = [name for name in file.plant.meters if any(name + METER in row.readings for row in rows)]
    known = {name: as_metered(rows, name + METER, tables[name], file.horizon.step) for name in metered}
    exact = tables | {name: ParameterTable.model_construct(size=HORIZON, beyond="day") for name in metered}
    sections: dict[str, Any] = {key: getattr(file.tables, key) for key in ProblemTables.model_fields}
    sections["parameters"] = exact
    fallbacks = {name: value for name, value in file.fallbacks.items() if name not in known}
    foreseeing = replace(file, tables=ProblemTables.model_construct(**sections), fallbacks=fallbacks)
    read = {name + METER for name in known} | known.keys()
    others = [row.without(read) for row in rows]
    return foreseeing, Moments(foreseeing, others, lambda _: None, known)
