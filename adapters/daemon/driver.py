"""The thread that owns the optimizer. It does what the pacer says, and posts snapshots."""

import logging
import math
import time
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from streamdmo import Front
from streamdmo.control.pacer import Action, Pacer, State
from streamdmo.solver.gap import Proof

from ..files.problem_file import ProblemFile
from ..models.runner import Superseded
from ..publishing.board import Board, Snapshot, Status
from ..warmup import COMPILING, Kernels
from ..web.counts import Counts
from .environment import Inbox
from .reasons import describe_error, describe_parameters, explain_state
from .searcher import Searcher
from .solver_threads import SolverThreads

log = logging.getLogger(__name__)
HEAD_START = 0.005  # at most, for a front to go out before the search competes for the interpreter again
QUICK_GAP_OBJECTIVES = 3  # with more, the gap takes long enough to be left until the solver has finished
SLOW = 0.02  # seconds for a step
SILENCE = 1.0  # seconds that the search gets to find something feasible, before an empty front goes out
NO_FRONT = Front(np.empty((0, 0)), np.empty((0, 0)))


class Worker:
    def __init__(self, file: ProblemFile, inbox: Inbox, board: Board, tally: Counts) -> None:
        self._file, self._inbox, self._board, self._tally = file, inbox, board, tally
        self._pacer = Pacer(file.tables.mqtt.publish_rate, file.tables.optimizer.watch_interval)
        self._environment = replace(board.environment, revision=-1)
        self._searcher: Searcher | None = None  # until all parameters have values
        self._front = self._first_front = NO_FRONT
        self._epoch = self._detections = 0
        self._changed_at = self._improved_at = 0.0
        self._checkpoint_at, self._unsaved = time.monotonic() + 1, False
        self._failure, self._was_slow = "", False
        self._stale: list[str] = []
        self._absent: set[str] = set()
        self._solver_threads = SolverThreads()
        self._solver_fault: str | None = None
        self._unanswered: float | None = None  # when the oldest event came that no front has answered
        self._silent_until = self._review_by = math.inf

    def run(self) -> None:
        kernels = Kernels()
        if kernels.compiling:
            log.info("%s; until then the search is slow", COMPILING)
        self._board.compiling = kernels.compiling
        actions = {
            Action.TAKE: self._take,
            Action.REVIEW: self._review,
            Action.PUBLISH: self._publish_improvement,
            Action.WORK: self._work,
            Action.WATCH: self._watch,
            Action.RETRY: self._begin_epoch_afresh,
            Action.REST: self._rest,
        }
        while not self._inbox.closed:
            if kernels.take_up():
                log.info("the kernels are compiled")
                self._board.compiling = False
            action = self._pacer.next(began := time.monotonic(), self._inbox.peek() is not None)
            try:
                actions[action]()
                if action in (Action.TAKE, Action.WORK):
                    self._was_slow = time.monotonic() - began > SLOW
            except Superseded:
                self._pacer.superseded()
            except Exception as error:
                self._fail(error)
            self._account()
        self._solver_threads.close()
        self._account()

    @property
    def _search(self) -> Searcher:
        assert self._searcher
        return self._searcher

    def _take(self) -> None:
        before = self._environment
        self._environment, arrived = self._inbox.take()
        environment, events = self._environment, self._environment.revision - before.revision
        if not events:  # only the inputs' ages are new
            stale = environment.stale(time.monotonic())
            if stale != self._stale or (not stale and self._board.status.state is State.STALE):
                self._post()
            self._plan_review()
            return
        if environment.missing:
            self._post()
            return
        if before.revision >= 0 and self._unanswered is None:
            self._unanswered = arrived
        if self._searcher and environment.poses_same_problem(self._searcher.posed) and not self._pacer.failures:
            self._reconfirm(arrived)
        else:
            self._pacer.failures = 0
            self._tally.changes["event"].inc(self._searcher is not None)
            if self._file.runner:  # its first front may take a while
                self._board.mark_busy()
            self._begin_epoch_afresh(arrived, events)
        self._let_front_out()

    def _let_front_out(self) -> None:
        if self._board.connected:
            self._board.front_sent.wait(HEAD_START)

    def _reconfirm(self, arrived: float) -> None:
        """An event that alters no value may still announce that a Python model has changed by itself."""
        search, was_due = self._search, self._search.optimizer.reaction_due
        search.pose(self._environment)
        if search.optimizer.reaction_due and (self._file.runner or not was_due):
            self._tally.changes["event"].inc()
            self._begin_epoch(arrived)
        else:
            self._pacer.confirmed()
            self._review()

    def _begin_epoch_afresh(self, since: float | None = None, events: int = 1) -> None:
        if self._searcher:
            self._searcher.pose(self._environment)
        else:
            if not self._board.snapshot:  # logged here, as a busy event loop sees only the latest status
                self._board.tell_start("working on the first front")
                log.info("%s: %s", *self._board.status)
            self._searcher = Searcher(self._file, self._environment, self._board.checkpoint, self._solver_threads)
        self._begin_epoch(since or time.monotonic(), events)

    def _begin_epoch(self, since: float, events: int = 1) -> None:
        self._epoch += not self._pacer.failures  # a retry is in the same environment
        self._search.begin(time.monotonic())
        self._count_detections()
        self._front = self._first_front = self._search.front
        self._changed_at, self._improved_at = since, time.monotonic()
        self._pacer.changed(time.monotonic(), events)
        self._post()

    def _count_detections(self) -> bool:
        found, self._detections = (
            self._search.optimizer.detections - self._detections,
            self._search.optimizer.detections,
        )
        if found:
            self._tally.changes["sentinel"].inc(found)
        return found > 0

    def _work(self) -> None:
        if self._was_slow and not self._file.runner and self._inbox.peek() is not None and self._pacer.may_give_up:
            raise Superseded  # the steps that an event is owed would keep the next one waiting
        improved, now = self._search.step(self._overtaken), time.monotonic()
        self._unsaved = True
        if self._count_detections():
            self._begin_epoch(now)
            return
        if improved:
            self._improved_at = now
        if converged := self._search.convergence.reached:
            self._board.convergence = self._improved_at - self._changed_at
            self._tally.convergence.observe(self._board.convergence)
        self._pacer.worked(now, converged)

    def _overtaken(self) -> bool:
        news = self._inbox.peek()
        changed = news is not None and not news.poses_same_problem(self._environment)
        return self._inbox.closed or (changed and self._pacer.may_give_up)

    def _watch(self) -> None:
        optimizer, began = self._search.optimizer, time.monotonic()
        optimizer.check()
        stretches = optimizer.stride > 1 and "watch_interval" not in self._file.tables.optimizer.model_fields_set
        self._pacer.watched(now := time.monotonic(), stretches * (now - began))
        if self._count_detections():
            self._begin_epoch(time.monotonic())

    def _rest(self) -> None:
        news = self._inbox.peek() is not None
        self._inbox.wait(self._pacer.rest_for(time.monotonic(), news), for_news=not news)

    def _fail(self, error: Exception) -> None:
        self._failure = f"{describe_error(error)}; with {describe_parameters(self._environment.parameters)}"
        log.debug("the failure in full", exc_info=error)
        self._front = self._first_front = NO_FRONT
        self._unanswered, self._silent_until = None, math.inf
        self._pacer.failed(time.monotonic(), self._pacer.failures + 1)
        self._post()

    def _review(self) -> None:
        if not (self._pacer.waiting or self._pacer.failures):
            self._front = self._search.front
        self._post()

    def _publish_improvement(self) -> None:
        before, self._front = self._front, self._search.front
        if self._pacer.converged or not np.array_equal(before.f, self._front.f):
            self._post()
            self._let_front_out()
        self._pacer.published(time.monotonic())

    def _post(self) -> None:
        now, environment, pacer, searcher = time.monotonic(), self._environment, self._pacer, self._searcher
        self._stale = environment.stale(now)
        feasible, proof, faults = True, Proof(), dict[str, float]()
        if searcher and not (pacer.waiting or pacer.failures):
            if not len(self._front):
                self._silent_until = min(self._silent_until, now + SILENCE)
                if now < self._silent_until and not searcher.has_given_up:
                    self._board.mark_busy()
                    pacer.published(now)
                    self._plan_review(self._silent_until)
                    return
                feasible = not (searcher.has_given_up or searcher.is_long_fruitless)
            proof, faults = self._findings()
        if len(self._front) or not feasible:
            self._silent_until = math.inf
        choice = searcher.chooser.choose(self._front, environment.rule, now, pacer.converged) if searcher else None
        relaxed, derived = bool(len(self._front) and faults), searcher.derived(choice) if searcher else {}
        if choice:
            self._mention_absent(derived)
        status = Status(pacer.state(feasible, bool(self._stale), relaxed), self._failure)
        fronts, gap = (self._front, self._first_front), proof.gap(self._front.f) if len(self._front) else None
        snapshot = Snapshot(
            environment,
            status,
            self._epoch,
            *fronts,
            choice,
            faults,
            proof=proof,
            gap=gap,
            derived=derived,
            at_rest=pacer.converged,
        )
        if status.state is not State.FAILING and (reason := explain_state(snapshot, self._stale)) != status.reason:
            snapshot = replace(snapshot, status=Status(status.state, reason))
        self._board.post(snapshot)
        self._unsaved |= choice is not None
        pacer.published(now)
        self._plan_review(searcher.chooser.review_at if searcher else math.inf)
        if self._unanswered is not None:
            self._board.reaction, self._unanswered = time.monotonic() - self._unanswered, None
            self._tally.reaction.observe(self._board.reaction)

    def _mention_absent(self, derived: Collection[str]) -> None:
        absent = {name for name, table in self._file.tables.derived.items() if not (table.value or name in derived)}
        for name in sorted(absent - self._absent):
            log.warning("derived.%s: the model returned no result of this name", name)
        self._absent = absent

    def _findings(self) -> tuple[Proof, dict[str, float]]:
        """The proof; and by how much soft constraints give way, or without a front, the nearest solution fails."""
        optimizer, environment = self._search.optimizer, self._environment
        proof, busy, fault = optimizer.findings
        if fault and fault != self._solver_fault:
            log.warning("the solver failed, and evolution goes on without it: %s", fault)
        self._solver_fault = fault
        if not len(self._front):
            return proof, environment.definition.faults(optimizer.least_violation[0], optimizer.parameters)
        if not len(self._first_front):
            self._first_front = self._front
        if busy and self._front.f.shape[1] > QUICK_GAP_OBJECTIVES:
            proof = proof._replace(cuts=())
        return proof, self._search.softening.shortfalls

    def _plan_review(self, at_the_latest: float | None = None) -> None:
        self._review_by = self._review_by if at_the_latest is None else at_the_latest
        expiries = [expiry for name, expiry in self._environment.expiries.items() if name not in self._stale]
        self._pacer.review_at(min([self._review_by, *expiries]))

    def _account(self) -> None:
        """Copying the population is all that a checkpoint costs the search."""
        if self._searcher:
            self._board.evaluations = self._searcher.optimizer.evaluations
            if self._unsaved and (self._inbox.closed or time.monotonic() >= self._checkpoint_at):
                self._board.checkpoint, self._unsaved = self._searcher.checkpoint(), False
                self._checkpoint_at = time.monotonic() + self._file.tables.optimizer.checkpoint_interval
