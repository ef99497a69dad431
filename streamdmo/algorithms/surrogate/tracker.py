"""The `surrogate` algorithm. A step learns from the archive, proposes a small batch, and has the model evaluate it."""

from collections.abc import Mapping
from functools import cache, reduce
from math import ceil

import numpy as np
from threadpoolctl import ThreadpoolController

from ...arrays import Array, Matrix, Parameters
from ...evaluation.polyhedra import quickly
from ...evaluation.restoration import restore
from ...evaluation.search import Search
from ...kernels.geometry import spread_out
from ...model.population import Population
from ...model.problem import same_values
from ..adaptive.memory import Antigen, Cell, Memory
from ..adaptive.repertoire import select
from ..operators import Change, Operators, Survival
from ..survival import all_survive, non_dominated
from .archive import Archive, Evaluations
from .portfolio import Batch, Portfolio
from .sources import CAUTION, InfillContext
from .surrogate_problem import SurrogateProblem

BATCH, FIRST_BATCH = 10, 6  # evaluations, a sentinel among them; rounded up to fill the workers
LEAST_SAMPLES, MOST_SAMPLES = 4, 40  # before the first prediction: two for each variable, within these
LEAST_PARENTS, MOST_PARENTS = 5, 30
FIRST_WARM_STARTS, WARM_STARTS = 300, 100  # that are looked at in an environment's first step, and in each later one
EARLY_STEPS = 2  # of an environment, in which the last front also tells where the new one lies

_libraries = cache(ThreadpoolController)


class Tracker:
    def __init__(self) -> None:
        self._archive, self._memory = Archive(), Memory()
        self._portfolio, self._surrogate = Portfolio(), SurrogateProblem()
        self._environment: tuple[Parameters, Matrix, int] | None = None  # and the fingerprint, and the detections
        self._members: Population | None = None  # in that environment
        self._antigen: Antigen
        self._warm_starts: Matrix  # the last front, and what memory recalls
        self._untried: Matrix  # the optimizer's first solutions, and then random ones
        self._steps = self._unseen_changes = 0

    def operators(self) -> Operators:
        return Operators(self._vary, all_survive, self._react, self, self._refresh, keeps_dense=quickly, sparing=True)

    def export(self) -> dict[str, Array]:
        return self._archive.export() | self._memory.export()

    def resume(self, saved: Mapping[str, Array], variables: int, objectives: int) -> None:
        self._archive.resume(saved)
        self._memory.resume(saved, variables, objectives)

    def _refresh(self, search: Search, x: Matrix) -> Population:
        self._follow(search, x)
        return self._members if self._members and not len(search.wanted) else self._step(search)

    def _react(self, search: Search, change: Change, _: Survival) -> Population:
        self._follow(search, change.x)
        return self._step(search)

    def _vary(self, search: Search, _: Population) -> Population:
        return self._step(search)

    def _follow(self, search: Search, x: Matrix) -> None:
        """Take up the environment, if it is a new one. `x` is the population."""
        fingerprint, last = search.sentinels.fingerprint, self._environment
        self._environment = search.parameters, fingerprint, search.detections
        if last is None:
            self._untried = x
        elif same_values(last[0], search.parameters) and not search.sentinels.differ(fingerprint, last[1]):
            if last[2] == search.detections:
                return
            self._unseen_changes += 1
        if self._members and len(front := non_dominated(self._members)):
            self._memory.remember(Cell.of(self._antigen, best := self._members.take(front)))
            x = best.x
        antigen = self._antigen = Antigen.of(fingerprint[:, : search.equality_end], search.parameters)
        marks = np.append(antigen.fingerprint, self._unseen_changes)
        self._archive.open(Evaluations(antigen.parameters, marks, x[:0], np.empty((0, search.equality_end))))
        self._warm_starts = search.clip(np.vstack([x, *self._memory.recall(antigen)]))
        self._members, self._steps = None, 0
        self._surrogate.follow(search)

    def _step(self, search: Search) -> Population:
        before = self._members
        count = ceil((BATCH if before else FIRST_BATCH) / search.workers) * search.workers - 1
        wanted = _repaired(search, search.wanted[:count])
        # Matrices so small gain nothing from threads, which on a busy machine wait long for each other.
        with np.errstate(all="ignore"), _libraries().limit(limits=1, user_api="blas"):
            batch = self._propose(search, wanted, count - len(wanted))
        x = batch.x if batch else self._sampled(search, wanted, count - len(wanted))
        found, tried = self._evaluate(search, np.vstack((x, wanted)), mend=batch is not None)
        members = select(before.join(found) if before else found, search.size).members
        if search.close():  # otherwise nobody knows to which environment the values belong
            search.wanted, self._members, self._steps = search.wanted[count:], members, self._steps + 1
            self._archive.add(tried.x, tried.values[:, : search.equality_end])
            if batch and len(x):
                self._portfolio.judge(batch, found.take(np.arange(len(x))), before, self._surrogate.extent)
        return members

    def _propose(self, search: Search, wanted: Matrix, count: int) -> Batch | None:
        """None until there is enough to learn from."""
        training_set, surrogate, members = self._archive.training_set(), self._surrogate, self._members
        if training_set.sound().x.shape[0] < np.clip(2 * len(search.free), LEAST_SAMPLES, MOST_SAMPLES):
            return None
        drawn = search.rng.permutation(self._warm_starts)[: WARM_STARTS if members else FIRST_WARM_STARTS]
        warm_starts = np.vstack((wanted, drawn))
        surrogate.learn(training_set, members, warm_starts if self._steps < EARLY_STEPS else warm_starts[:0])
        candidates = np.vstack((members.x if members else training_set.x, warm_starts))
        best = select(surrogate.judge(candidates, CAUTION), MOST_PARENTS)
        parents, past = best.members.x[: max(best.leaders, LEAST_PARENTS)], [cell.x for cell in self._memory.cells]
        context = InfillContext(surrogate, training_set, parents, warm_starts, past, is_first=members is None)
        return self._portfolio.propose(context, members, np.vstack((self._archive.present.x, wanted)), count)

    def _sampled(self, search: Search, wanted: Matrix, count: int) -> Matrix:
        """At first evenly from the population, which may be a good one; then far from what has been tried."""
        pool = search.clip(np.vstack((self._untried, search.random(max(count - len(self._untried), 0)))))
        tried = np.vstack((self._archive.present.x, wanted))
        rows = spread_out(pool / search.span, tried / search.span, count)
        rows = rows if self._steps else np.linspace(0, len(pool) - 1, count).astype(int)
        self._untried = np.vstack((np.delete(pool, rows, axis=0), search.random(len(rows))))
        return search.repair(pool[rows])

    def _evaluate(self, search: Search, x: Matrix, mend: bool) -> tuple[Population, Population]:
        """The solutions, brought onto equalities with the surrogate's slopes; and all that was evaluated for it."""
        mend = mend and search.equality_end > search.equality_start
        with search.recording() as trail:
            found = search.assess(x, closing=not mend)
            found = restore(search, found, self._surrogate.search) if mend else found
        return found, reduce(Population.join, trail)


def _repaired(search: Search, x: Matrix) -> Matrix:
    """One that is feasible stays exactly as it is."""
    x = search.rounded(search.clip(x))
    if len(x) and (broken := search.breaks_rows(x)).any():
        x[broken] = search.repair(x[broken])
    return x
