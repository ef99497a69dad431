"""Drives the controller from a thread: environments from the inbox, the time from a clock, and reports to the board."""

import logging
import math
import time
from collections.abc import Callable

from streamdmo.control.controller import Controller
from streamdmo.control.devices import Setpoint
from streamdmo.control.journal import realization_of
from streamdmo.control.report import Report
from streamdmo.control.state import State

from ..files.problem_file import ProblemFile
from ..publishing.board import Board
from ..warmup import COMPILING, Kernels
from ..web.counts import Counts
from .inbox import Inbox
from .solver_threads import SolverThreads

log = logging.getLogger(__name__)

HEAD_START = 0.005  # at most, for a front to go out before the search competes for the interpreter again
LONGEST_REST = 0.25
TOGETHER = 0.05  # seconds between deliveries that enter the journal as one
HEARTBEAT = 10.0  # seconds between saves that only tell that a watchdog is still being fed


class Driver:
    def __init__(
        self, file: ProblemFile, inbox: Inbox, board: Board, counts: Counts, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._file, self._inbox, self._board, self._counts, self._clock = file, inbox, board, counts, clock
        self._solver_threads = SolverThreads()
        self._controller = controller = Controller(
            file.plant.without_read_back() if board.dry_run else file.plant,
            saved=board.checkpoint,
            memory=board.memory,
            background=self._solver_threads,
            awaits_delivery=not board.dry_run,
            epoch=board.first_epoch,
        )
        self._checkpoint_at, self._unsaved = clock() + 1, False
        self._delivered: dict[str, Setpoint] = {}
        self._remembered_at = -math.inf
        board.changes = controller.changes
        if file.runner:
            file.runner.superseded = lambda: inbox.closed or controller.is_overtaken(inbox.peek())

    def run(self) -> None:
        kernels = Kernels()
        if kernels.compiling:
            log.info("%s; until then the search is slow", COMPILING)
        self._board.compiling = kernels.compiling
        while not self._inbox.closed:
            if kernels.take_up():
                log.info("the kernels are compiled")
                self._board.compiling = False
            if (rest := self.turn()) > 0:
                self._inbox.wait(min(rest, LONGEST_REST), for_news=not self._controller.has_news)
        self._solver_threads.close()
        self._note_deliveries()
        controller, now = self._controller, self._clock()
        self._board.memory = (
            controller.memory(now) if self._inbox.is_handed_on else controller.stop(now).memory
        ) or self._board.memory
        self._keep()

    def turn(self) -> float:
        """One step, and the seconds until there is more to do."""
        controller, before = self._controller, self._controller.report
        self._note_deliveries()
        if news := self._inbox.take():
            controller.tell(*news)
        if (report := controller.step(now := self._clock())) is not before:
            self._post(report, before)
        self._board.evaluations = controller.evaluations
        self._unsaved |= controller.wake_at <= now and not report.at_rest
        if now >= self._checkpoint_at:
            self._keep()
        return controller.wake_at - now

    def _note_deliveries(self) -> None:
        deliveries, is_news, together = self._inbox.take_deliveries(), False, dict[str, Setpoint]()
        for place, (topic, setpoint, at) in enumerate(() if self._board.dry_run else deliveries):
            together[topic], following = setpoint, deliveries[place + 1 : place + 2]
            if not following or following[0][0] in together or following[0][2] > at + TOGETHER:
                self._controller.delivered_together(together, at)
                together = {}
            is_news |= self._delivered.get(topic) != setpoint or at >= self._remembered_at + HEARTBEAT
            self._delivered[topic] = setpoint
        if is_news and (memory := self._controller.memory(now := self._clock())):
            self._remembered_at = now
            self._board.remember(memory)

    def _post(self, report: Report, before: Report) -> None:
        if report.memory is not before.memory:
            self._board.memory = report.memory or self._board.memory
        self._board.post(report)
        if self._board.connected and report.state is not State.STARTING:
            self._board.front_sent.wait(HEAD_START)
        self._unsaved |= report.decision is not None
        if report.reaction is not None:
            self._board.reaction = report.reaction
            self._counts.reaction.observe(report.reaction)
        if report.convergence is not None:
            self._board.convergence = report.convergence
            self._counts.convergence.observe(report.convergence)
        self._log(report, before)

    def _log(self, report: Report, before: Report) -> None:
        """What a busy event loop would miss, as it sees only the latest status."""
        if report.state is State.STARTING:
            log.info("%s: %s", *report.status)
        if report.error:
            log.debug("the failure in full", exc_info=report.error)
        if report.solver_fault and report.solver_fault != before.solver_fault:
            log.warning("the solver failed, and evolution goes on without it: %s", report.solver_fault)
        for name, caveats in report.caveats.items() if report.caveats != before.caveats else ():
            lasting = realization_of(report.environment.definition).caveats.get(name, ())
            for caveat in (each for each in caveats if each not in before.caveats.get(name, ())):
                log.log(logging.INFO if caveat in lasting else logging.WARNING, "objectives.%s: %s", name, caveat)
        for name, table in self._file.tables.derived.items():
            is_lacking = report.decision and not (table.value or name in report.derived)
            if is_lacking and (not before.decision or name in before.derived):
                log.warning("derived.%s: the model returned no result of this name", name)

    def _keep(self) -> None:
        """Copying the population is all that a checkpoint costs the search."""
        if self._unsaved and self._controller.evaluations:
            self._board.checkpoint, self._unsaved = self._controller.checkpoint(), False
            self._checkpoint_at = self._clock() + self._file.tables.optimizer.checkpoint_interval
