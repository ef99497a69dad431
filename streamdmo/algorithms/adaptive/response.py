"""The answer to a change: propose several sets, and adopt the one that does best in a trial."""

from ...evaluation.search import Search
from ...model.population import Population
from ..operators import Change
from ..survival import non_dominated
from .memory import Antigen, Cell, Memory
from .receding_horizon import shifted_plans
from .trial import adopt


class Response:
    """Proposes the present set, its shifts in time, its last displacement repeated, and what memory recalls."""

    def __init__(self, memory: Memory | None) -> None:
        self.memory = memory
        self._earlier: Cell | None = None

    def __call__(self, search: Search, change: Change) -> Population:
        if change.before.objectives != search.objectives:  # redefined: the last front is no guide
            return adopt(search, [change.x], change.evaluated)
        front = non_dominated(change.before)
        best = change.before.take(front) if 2 * len(front) >= change.before.size else change.before
        last = Cell.of(Antigen.of(change.fingerprint_before, change.parameters_before), best)
        sets = [change.x, *shifted_plans(search, change.x, change.parameters_before)]
        if self._earlier is not None:
            sets.append(2 * last.x - self._earlier.matched(last))
        self._earlier = last
        if self.memory is not None:
            self.memory.remember(last)
            recalled = self.memory.recall(Antigen.of(search.sentinels.fingerprint, search.parameters))
            sets += [x for x in recalled if x is not last.x]
        pool = adopt(search, sets, change.evaluated)
        lacking = search.size - pool.size
        return pool.join(search.evaluate(change.x[-lacking:].copy())) if lacking > 0 else pool
