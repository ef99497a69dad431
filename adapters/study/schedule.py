"""Hands a study's runs to workers, and works out once what several of them share.

The runs with foresight go last, so that an interrupted study keeps as many of the others as it can.
"""

import re
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import NamedTuple

from streamdmo.control.journal import realization_of
from streamdmo.names import one_line

from ..backtest.job import Job, Outcome
from ..backtest.workers import Answer, Workers
from ..errors import Warn
from .runs import Run

# Keys that bear on no reading and no constraint: on how a meter is forecast, and on which plan is chosen.
OF_FORECAST = r"parameters\..+\.(meter\.history|beyond|deadband)"
OF_CHOICE = r"(decision|optimizer)\..+|parameters\..+\.meter\.history"
LOOK = 1.0  # seconds between looks at how many workers there are


class Errand(NamedTuple):
    runs: Sequence[Run]  # that it serves
    job: Job
    baseline: Outcome | None = None  # another run's, which it will take


class Schedule:
    """`show` is told how many moments have been done, and how many there are."""

    def __init__(self, runs: Sequence[Run], workers: Workers, show: Callable[[int, int], object], warn: Warn) -> None:
        self._workers, self._show, self._warn = workers, show, warn
        foreseeing: dict[object, list[Run]] = {}
        for run in (each for each in runs if each.wants_foresight):
            foreseeing.setdefault(_foresight_key(run), []).append(run)
        self._waiting = deque(Errand([run], run.job) for run in runs)
        self._waiting += [Errand(alike, alike[0].job.with_foresight()) for alike in foreseeing.values()]
        self._running: dict[Future[Answer], Errand] = {}
        self._baselines: dict[object, Outcome] = {}
        self._whole = sum(len(each.runs[0].feed.moments) for each in self._waiting)
        self._done: dict[tuple[Run, bool], int] = {}

    def run(self) -> None:
        while self._waiting or self._running:
            for _ in range(min(self._workers.room() - len(self._running), len(self._waiting))):
                errand = self._with_shared_baseline(self._waiting.popleft())
                self._running[self._workers.submit(errand.job, partial(self._advance, errand))] = errand
            for future in wait(self._running, LOOK, FIRST_COMPLETED).done:
                errand = self._running.pop(future)
                self._advance(errand, len(errand.runs[0].feed.moments))
                self._take(errand, _answer(future))

    def _advance(self, errand: Errand, moments: int) -> None:
        self._done[errand.runs[0], errand.job.foresees] = moments
        self._show(sum([*self._done.values()]), self._whole)

    def _with_shared_baseline(self, errand: Errand) -> Errand:
        known = self._baselines.get(_baseline_key(errand.runs[0])) if errand.job.wants_baseline else None
        return Errand(errand.runs, errand.job._replace(wants_baseline=False), known) if known else errand

    def _take(self, errand: Errand, answer: Answer) -> None:
        run = errand.runs[0]
        if isinstance(answer, str):
            for each in errand.runs:
                each.faults.append(f"{'the run with foresight' if errand.job.foresees else 'it'} failed: {answer}")
                self._warn(f"{each.label}: {each.faults[-1]}")
        elif errand.job.foresees:
            for each in errand.runs:
                each.foresight = answer.totals
        elif not errand.baseline:
            run.outcome = answer
            if _has_baseline_of_readings(run, answer):
                self._baselines[_baseline_key(run)] = answer
        elif [each.hours for each in answer.slots] == [each.hours for each in errand.baseline.slots] and (
            answer.totals[:2] == errand.baseline.totals[:2]
        ):
            run.outcome = _with_baseline(answer, errand.baseline)
        else:  # its decisions have changed which hours count
            self._baselines.pop(_baseline_key(run), None)
            self._running[self._workers.submit(run.job, lambda _: None)] = Errand([run], run.job)


def _answer(future: Future[Answer]) -> Answer:
    try:
        answer = future.result()
    except BaseException as error:  # as where Dask has lost its workers
        answer = f"{type(error).__name__}: {error}"
    return one_line(answer, 500) if isinstance(answer, str) else answer


def _baseline_key(run: Run) -> tuple[str, ...]:
    return tuple(str(each) for each in run.edits if not re.fullmatch(OF_CHOICE, ".".join(each.path)))


def _foresight_key(run: Run) -> tuple[str, ...]:
    def is_replaced(path: Sequence[str]) -> bool:
        return bool(re.fullmatch(OF_FORECAST, ".".join(path))) and path[1] in run.file.plant.meters

    return tuple(str(each) for each in run.edits if not is_replaced(each.path))


def _has_baseline_of_readings(run: Run, outcome: Outcome) -> bool:
    """In hours that do not count the baseline does as the plant did, and it may carry something over from them."""
    definition = run.file.definition
    stated = [term for key, term in definition.watched_terms.items() if key.startswith("baseline.")]
    has_memory = any(each.is_remembered for each in run.file.plant.inputs.values()) or definition.recalls
    has_peaks = any(each.peaks for each in realization_of(definition).terms.values())
    carries_over = has_memory or has_peaks or run.job.feedback
    follows_plant = definition.states or any(term.degree for term in stated)  # estimates and fits rest on its deeds
    return not (follows_plant or (carries_over and outcome.totals.uncounted))


def _with_baseline(own: Outcome, other: Outcome) -> Outcome:
    def joined(these: Mapping[str, list[float]], those: Mapping[str, list[float]]) -> Mapping[str, list[float]]:
        return {name: [each[0], those[name][1]] for name, each in these.items()}

    slots = [
        one._replace(amounts=joined(one.amounts, two.amounts)) for one, two in zip(own.slots, other.slots, strict=True)
    ]
    return own._replace(
        totals=own.totals._replace(amounts=joined(own.totals.amounts, other.totals.amounts)), slots=slots
    )
