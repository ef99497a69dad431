"""Where the link brings what it hears: through the intake, and on to the search, the disk and the counters."""

import logging
import re
import time
from collections.abc import Callable
from dataclasses import dataclass

from streamdmo.control.inputs import Environment

from ..intake.events import Refusal
from ..intake.intake import Intake
from ..publishing.board import Board
from ..publishing.outbox import Outbox
from ..record.recorder import Recorder
from ..state.checkpointer import Checkpointer
from ..web.counts import Counts
from .inbox import Inbox

log = logging.getLogger(__name__)

OF_PARAMETER = re.compile(r"parameters\.(\S+?)(?:\.meter|\[\d+\])?: (.*)")


@dataclass
class Reception:
    intake: Intake
    inbox: Inbox
    board: Board
    outbox: Outbox
    counts: Counts
    checkpointer: Checkpointer | None
    recorder: Recorder

    def receive(self, topic: str, payload: bytes, retained: bool, backlog: bool) -> None:
        intake, now, before = self.intake, time.monotonic(), self.intake.environment
        try:
            self._move_on(now)
            outcomes = intake.receive(topic, payload, retained, now, intake.away_since if backlog else None)
        except Exception as error:  # left unacknowledged, it would come again for ever and stop all input
            log.exception("could not handle a message on %s", topic)
            outcomes = [Refusal(f"internal error: {error!r}")]
        self._pass_on(before, now)
        while intake.warnings:
            log.warning("%s", intake.warnings.pop(0))
        for outcome in outcomes:
            self.counts.events["refused" if isinstance(outcome, Refusal) else outcome].inc()
            if isinstance(outcome, Refusal):
                log.warning("refused a message on %s: %s", topic, outcome)
                self.outbox.refuse(topic, outcome, now)
                if (named := OF_PARAMETER.match(str(outcome))) and named[1] in intake.environment.plant.inputs:
                    self.board.refused_readings = {**self.board.refused_readings, named[1]: (named[2], now)}

    def tick(self) -> None:
        now, before = time.monotonic(), self.intake.environment
        self._move_on(now)
        self._pass_on(before, now)

    def _move_on(self, now: float) -> None:
        self.intake.act_on(self.board.report.acted if self.board.report else None)
        self.intake.tick(now, self.board.clock())

    def _pass_on(self, before: Environment, now: float) -> None:
        if (environment := self.intake.environment) is not before:
            self.board.environment = environment
            self.recorder.heard(environment)
            self.inbox.put(environment, now)
            self._save()

    def caught_up(self) -> None:
        self.intake.history.caught_up()
        self._save()

    def dropped_filters(self) -> list[str]:
        return sorted(self.intake.history.filters - {*self.intake.topics})

    def unsubscribed(self) -> None:
        self.intake.history.filters = {*self.intake.topics}
        self._save()

    def once_saved(self, callback: Callable[[], None]) -> None:
        if self.checkpointer:
            self.checkpointer.once_saved(callback)
        else:
            callback()

    def link_changed(self, trouble: str | None) -> None:
        if self.board.connected and trouble:
            self.intake.link_lost(time.monotonic())
        self.board.link_trouble = trouble

    def _save(self) -> None:
        if self.checkpointer:
            self.checkpointer.changed()
