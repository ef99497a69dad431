"""The optimizer as the daemon uses it: told environments, and asked only for fronts that are known to be true."""

import logging
from collections.abc import Callable, Mapping

import numpy as np

from streamdmo import Front
from streamdmo.algorithms.convergence import Convergence
from streamdmo.arrays import Array, Vector
from streamdmo.control.decision import Chooser, Decision
from streamdmo.model.problem import never_steady
from streamdmo.solver.highs import Background, in_foreground

from ..files.problem_file import ProblemFile
from ..models.slowness import latest_slowness, measure_slowness
from ..publishing.board import SavedSearch
from .environment import Environment

log = logging.getLogger(__name__)
CONFIRMATIONS = 5


class Searcher:
    """On a parallel executor a batch's sentinels may finish before its other chunks, and so miss a silent change.

    There, a front counts only once sentinels that started after it have seen no change.
    """

    def __init__(
        self,
        file: ProblemFile,
        environment: Environment,
        saved: SavedSearch | None,
        background: Background = in_foreground,
        default_seed: int | None = None,
    ) -> None:
        from streamdmo.control.relaxation import Relaxation  # which loads the kernels

        self.optimizer = file.optimizer(environment.definition, environment.parameters, default_seed)
        self.optimizer.run_in_background(background)
        self.posed, self.chooser = environment, Chooser()
        self.convergence = Convergence(len(environment.definition.labels))
        seed = default_seed if file.tables.optimizer.seed is None else file.tables.optimizer.seed
        self.softening = Relaxation(self.optimizer, seed, background)
        self._runner, self._parallel = file.runner, bool(file.runner and file.runner.parallel)
        self._confirmed: Front | None = None
        self._began = 0.0
        self._fruitless = self._fruitless_before = 0  # steps with nothing feasible, and as many at the latest change
        # What the held decision was planned under.
        self._planned_under, self._planned_from = environment.parameters, environment.slots and environment.slots.start
        self._derived: tuple[Vector, Mapping[str, Array]] | None = None
        self._named = file.tables.optimizer.algorithm
        self._timed_call: float | None = None  # the seconds of a call when the model was last timed
        self._suit_model()
        if saved:
            self.optimizer.resume(saved.arrays)
            if "decision" in saved.arrays:
                self.chooser.resume(saved.arrays["decision"], environment.rule)
                self._planned_from = float(saved.arrays["slot"]) if "slot" in saved.arrays else self._planned_from

    @property
    def front(self) -> Front:
        return self.optimizer.front if self._confirmed is None else self._confirmed

    @property
    def has_given_up(self) -> bool:
        """Whether it is proven that nothing is feasible, or the search has ended without finding anything."""
        return not self.softening.is_pending and (
            bool(self.optimizer.findings.proof.conflict) or self.convergence.reached
        )

    @property
    def is_long_fruitless(self) -> bool:
        """Under frequent changes no search ends, but together they may make a fair one."""
        return self._fruitless_before >= self.convergence.patience

    def pose(self, environment: Environment) -> None:
        if environment.definition is not self.posed.definition:
            self.optimizer.redefine(environment.definition.problem(environment.parameters))
        else:
            self.optimizer.update(environment.parameters)
        self.posed = environment
        self._suit_model()

    def begin(self, now: float) -> None:
        """Evaluate the population and the held decision in a new environment."""
        self._began, self._fruitless_before = now, self._fruitless
        self.softening.begin(self.posed.definition, self.posed.parameters)
        if self.chooser.held:
            self.chooser.move(self._moved_on(self.chooser.held.x))
            self.optimizer.prefer(self.chooser.held.x)
        self._planned_under, self._planned_from = self.posed.parameters, self.posed.slots and self.posed.slots.start
        self._evaluate()

    def step(self, superseded: Callable[[], bool]) -> bool:
        """One step, and whether the front has improved. If the sentinels detect a change, `begin` must follow."""
        before, detections = self.optimizer.front if self._parallel else None, self.optimizer.detections
        if self._runner:
            self._runner.superseded = superseded
        try:
            softened = self.softening.step()
            if not (softened or (self.softening.is_pending and self.optimizer.findings.proof.conflict)):
                self.optimizer.advance()
        finally:
            if self._runner:
                self._runner.superseded = bool
        if softened:
            self._evaluate()
        if softened or self.optimizer.detections != detections:
            return softened
        self.chooser.count_step(stride := self.optimizer.stride)
        feasible, pending = self.optimizer.least_violation[1] == 0, self.softening.is_pending
        self._fruitless = 0 if feasible else self._fruitless + stride * (not (pending or self.optimizer.findings.busy))
        self._confirmed, improved = before, not pending and self.convergence.follow(self.optimizer)
        if self._parallel and self.convergence.reached and not self.optimizer.check():
            self._confirmed = None
        return improved

    def derived(self, choice: Decision | None) -> Mapping[str, Array]:
        if choice and not (self._derived and self._derived[0] is choice.x):
            self._derived = choice.x, self.posed.definition.derive(choice.x, self.optimizer.parameters)
        return self._derived[1] if choice and self._derived else {}

    def checkpoint(self) -> SavedSearch:
        held, arrays = self.chooser.held, self.optimizer.export()
        arrays |= {"decision": held.x} if held else {}
        arrays |= {"slot": np.array(self._planned_from)} if self._planned_from else {}
        return SavedSearch(self.posed.definition.labels, arrays)

    def _suit_model(self) -> None:
        """Take up `surrogate` if the model proves slow, at the start or later."""
        runner, optimizer = self._runner, self.optimizer
        if not runner or self._named not in (None, "surrogate"):
            return
        variables = len(optimizer.problem.lower)
        slowed = optimizer.algorithm != "surrogate" == latest_slowness(runner).algorithm(variables)
        if self._timed_call is None or (slowed and runner.quickest[0] > 2 * self._timed_call):
            places, parameters = optimizer.export()["sentinels"], optimizer.parameters
            slowness = measure_slowness(runner, lambda x: optimizer.problem.evaluate(x, parameters), places)
            self._timed_call = runner.quickest[0]
            if not self._named and slowness.algorithm(variables) != optimizer.algorithm:
                log.info("the model takes %s, so the surrogate algorithm is used", slowness)
                optimizer.switch("surrogate")
            runner.singly = slowness.is_slow and optimizer.algorithm == "surrogate"
        optimizer.workers = runner.workers

    def _evaluate(self) -> None:
        self._confirmed, self._derived, held = None, None, self.chooser.held
        for _ in range(CONFIRMATIONS):
            front, detections = self.optimizer.front, self.optimizer.detections
            value = self.optimizer.value_of(held.x) if held else None
            if not (self._parallel and self.optimizer.check()) and self.optimizer.detections == detections:
                self._confirmed = front if self._parallel else None
                self.chooser.disturb(self._began, value)
                self.convergence.restart()
                return
        raise never_steady(CONFIRMATIONS)

    def _moved_on(self, x: Vector) -> Vector:
        """By the horizon if there is one, and otherwise as the forecasts seem to have."""
        if not (self.posed.slots and self._planned_from):
            unchanged = self._planned_under is self.posed.parameters
            return x if unchanged else self.optimizer.moved_on(x, self._planned_under)
        if not (steps := self.posed.slots.steps_since(self._planned_from)):
            return x
        held, wrapped = self.posed.definition.shifted(x, steps)
        return wrapped if self.optimizer.value_of(held) is None else held
