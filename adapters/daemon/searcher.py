"""The optimizer as the daemon uses it: told environments, and asked only for fronts that are known to be true."""

from collections.abc import Callable

from streamdmo import Front, ModelError
from streamdmo.convergence import Convergence
from streamdmo.decision import Chooser

from ..files.problem_file import ProblemFile
from .environment import Environment
from .snapshot import SavedSearch

CONFIRMATIONS = 5


class Searcher:
    """On a parallel executor a batch's sentinels may finish before its other chunks, and so miss a silent change.

    There, a front counts only once sentinels that started after it have seen no change.
    """

    def __init__(self, file: ProblemFile, environment: Environment, saved: SavedSearch | None) -> None:
        self.optimizer = file.optimizer(environment.definition, environment.parameters)
        self.posed, self.chooser = environment, Chooser()
        self.convergence = Convergence(len(environment.definition.labels))
        self._runner, self._parallel = file.runner, bool(file.runner and file.runner.parallel)
        self._confirmed: Front | None = None
        self._planned_under = environment.parameters  # those that the held decision belongs to
        self._fruitless = self._fruitless_before = 0  # steps with nothing feasible: in all, and before the last change
        if saved:
            self.optimizer.resume(saved.arrays)
            if "decision" in saved.arrays:
                self.chooser.resume(saved.arrays["decision"], environment.rule)

    @property
    def front(self) -> Front:
        return self.optimizer.front if self._confirmed is None else self._confirmed

    @property
    def has_given_up(self) -> bool:
        """Whether it is proven that nothing is feasible, or the search has ended without finding anything."""
        return bool(self.optimizer.findings.proof.conflict) or self.convergence.reached

    @property
    def is_long_fruitless(self) -> bool:
        """Under frequent changes no search ends, but together they may make a fair one."""
        return self._fruitless_before >= self.convergence.patience

    def pose(self, environment: Environment) -> None:
        if environment.definition is self.posed.definition:
            self.optimizer.update(environment.parameters)
        else:
            self.optimizer.redefine(environment.definition.problem(environment.parameters))
        self.posed = environment

    def begin(self, now: float) -> None:
        """Evaluate the population and the held decision in a new environment."""
        if self.chooser.held and self._planned_under is not self.posed.parameters:
            self.chooser.move(self.optimizer.moved_on(self.chooser.held.x, self._planned_under))
        self._planned_under, self._fruitless_before = self.posed.parameters, self._fruitless
        self._confirmed, held = None, self.chooser.held
        for _ in range(CONFIRMATIONS):
            front, detections = self.optimizer.front, self.optimizer.detections
            value = self.optimizer.value_of(held.x) if held else None
            if not (self._parallel and self.optimizer.check()) and self.optimizer.detections == detections:
                self._confirmed = front if self._parallel else None
                self.chooser.disturb(now, value)
                self.convergence.restart()
                return
        raise ModelError(f"the model changed during each of {CONFIRMATIONS} evaluations of the front")

    def step(self, superseded: Callable[[], bool]) -> bool:
        """One step, and whether the front has improved. If the sentinels detect a change, `begin` must follow."""
        before, detections = self.optimizer.front if self._parallel else None, self.optimizer.detections
        if self._runner:
            self._runner.superseded = superseded
        try:
            self.optimizer.advance()
        finally:
            if self._runner:
                self._runner.superseded = bool
        if self.optimizer.detections != detections:
            return False
        self.chooser.count_step()
        feasible, busy = self.optimizer.least_violation[1] == 0, self.optimizer.findings.busy
        self._fruitless = 0 if feasible else self._fruitless + (not busy)
        self._confirmed, improved = before, self.convergence.follow(self.optimizer)
        if self._parallel and self.convergence.reached and not self.optimizer.check():
            self._confirmed = None
        return improved

    def checkpoint(self) -> SavedSearch:
        held = self.chooser.held
        return SavedSearch(
            self.posed.definition.labels, self.optimizer.export() | ({"decision": held.x} if held else {})
        )
