"""The optimizer as the controller uses it: told environments, and asked only for fronts that are known to be true."""

from collections.abc import Mapping
from enum import Enum, auto
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Array, Vector
from ...evaluation.head_start import HeadStart
from ...model.population import Front
from ...model.problem import never_steady
from ...solver.gap import Proof
from ...work import Background
from ..inputs import Environment

if TYPE_CHECKING:
    from ...optimizer import Optimizer
    from .relaxation import Relaxation

CONFIRMATIONS = 5
QUICK_GAP_OBJECTIVES = 3  # with more, the gap takes long enough to be left until the solver has finished


class SavedSearch(NamedTuple):
    variables: list[str]
    arrays: Mapping[str, Array]


class Progress(Enum):
    NONE = auto()
    IMPROVED = auto()
    LOOSENED = auto()  # soft constraints have given way, so all must be evaluated again


class Searcher:
    """It makes its population, and takes a change, only once a front is asked for. So no decision waits for either.

    On a parallel executor a batch's sentinels may finish before its other chunks, and so miss a silent change. There, a
    front counts only once sentinels that started after it have seen no change.
    """

    is_whole = True  # its front has all the trade-offs

    def __init__(
        self, environment: Environment, saved: SavedSearch | None, background: Background, seed: int | None
    ) -> None:
        self._environment, self._saved, self._background, self._seed = environment, saved, background, seed
        self._optimizer: Optimizer | None = None
        self._definition, self._is_behind = environment.definition, True  # of the optimizer
        self.steps = 0  # but for those that soft constraints took
        self._model = model = environment.plant.model
        self._parallel = bool(model and model.parallel)
        self._confirmed: Front | None = None
        self._fruitless = self._fruitless_before = 0  # steps with nothing feasible, and as many at the latest change

    @property
    def optimizer(self) -> "Optimizer":
        return self._optimizer if self._optimizer and not self._is_behind else self._caught_up()

    @cached_property
    def relaxation(self) -> "Relaxation":
        from .relaxation import Relaxation  # which loads the kernels

        return Relaxation(self.optimizer, self._environment.plant.options.get("seed", self._seed), self._background)

    @property
    def evaluations(self) -> int:
        return self._optimizer.evaluations if self._optimizer else 0

    @property
    def is_sparing(self) -> bool:
        return self._optimizer is not None and self._optimizer.stride > 1

    @property
    def is_relaxing(self) -> bool:
        return self.relaxation.is_pending

    @property
    def detections(self) -> int:
        return self.optimizer.detections

    @property
    def stride(self) -> int:
        return self.optimizer.stride

    @property
    def population(self) -> int:
        return self.optimizer.population

    @property
    def has_converged(self) -> bool:
        return self.optimizer.convergence.reached

    @property
    def front(self) -> Front:
        return self.optimizer.front if self._confirmed is None else self._confirmed

    @property
    def has_conflict(self) -> bool:
        """Whether it is proven that nothing is feasible, however far the soft constraints give way."""
        return not self.relaxation.is_pending and bool(self._hard_conflict)

    @property
    def _hard_conflict(self) -> tuple[str, ...]:
        """The proven conflict, unless a soft constraint is part of it."""
        conflict = self.optimizer.findings.proof.conflict
        return () if self._environment.definition.priorities.keys() & set(conflict) else conflict

    @property
    def is_long_fruitless(self) -> bool:
        """Under frequent changes no search ends, but together they may make a fair one."""
        return self._fruitless_before >= self.optimizer.convergence.patience

    def tell(self, environment: Environment, is_retry: bool = False) -> None:
        """After a failure all is evaluated again, also in the same environment."""
        self._is_behind |= is_retry or environment is not self._environment
        self._environment = environment

    def confirms(self, environment: Environment) -> bool:
        """Tells whether all is as before. An event that alters no value may still announce that a model has changed."""
        if not environment.is_same_problem(self._environment):
            return False
        was_due = self.optimizer.reaction_due
        self.tell(environment)
        return not self.optimizer.reaction_due or (was_due and not self._model)

    def begin(self, head_start: HeadStart) -> None:
        """Takes up what the decision's solve has found. `evaluate` must follow."""
        from .relaxation import Relaxed, boundless

        definition, self._fruitless_before = self._environment.definition, self._fruitless
        self.optimizer.start_from(head_start)
        self.relaxation.begin(definition, self._environment.parameters)
        if head_start.is_hopeless:
            self.relaxation.impose(Relaxed(boundless(definition), {}, None))
        elif (slacks := head_start.slacks) is not None:
            self.relaxation.impose(Relaxed(dict(slacks.parameters), dict(slacks.shortfalls), head_start.plan))

    def is_feasible(self, x: Vector) -> bool:
        return self.optimizer.value_of(x) is not None

    def evaluate(self, held: Vector | None) -> Vector | None:
        """Evaluates the population, and gives the held plan's objectives if it is feasible."""
        optimizer, self._confirmed = self.optimizer, None
        if held is not None:
            optimizer.prefer(held)
        for _ in range(CONFIRMATIONS):
            front, detections = optimizer.front, optimizer.detections
            value = None if held is None else optimizer.value_of(held)
            if not (self._parallel and optimizer.check()) and optimizer.detections == detections:
                self._confirmed = front if self._parallel else None
                optimizer.convergence.restart()
                return value
        raise never_steady(CONFIRMATIONS)

    def step(self) -> Progress:
        """Does one step. If the sentinels detect a change in it, `begin` must follow."""
        optimizer, improved = self.optimizer, False
        before, detections = optimizer.front if self._parallel else None, optimizer.detections
        if self.relaxation.step():
            return Progress.LOOSENED
        if not (relaxing := self.relaxation.is_pending):
            improved, self.steps = next(optimizer.converge(), False), self.steps + 1
        elif not optimizer.findings.proof.conflict:
            optimizer.advance()
        if optimizer.detections != detections:
            return Progress.NONE
        if optimizer.least_violation[1] == 0:
            self._fruitless = 0
        elif not (relaxing or optimizer.findings.busy):
            self._fruitless += optimizer.stride
        is_confirmed = self._parallel and optimizer.convergence.reached and not optimizer.check()
        self._confirmed = None if is_confirmed else before
        return Progress.IMPROVED if improved else Progress.NONE

    def check(self) -> None:
        """Has the sentinels look for a change."""
        self.optimizer.check()

    def evidence(self, front: Front) -> tuple[Proof, dict[str, float], str | None]:
        """Gives the proof, the faults and the solver's own fault, if it had one.

        The faults say by how much soft constraints give way; or without a front, how the nearest solution fails.
        """
        optimizer, (proof, busy, fault) = self.optimizer, self.optimizer.findings
        if not len(front):
            faults = self._environment.definition.hard_faults(optimizer.least_violation[0], optimizer.parameters)
            return proof._replace(conflict=self._hard_conflict), faults, fault
        if busy and front.f.shape[1] > QUICK_GAP_OBJECTIVES:
            proof = proof._replace(cuts=())
        return proof, self.relaxation.shortfalls, fault

    def export(self) -> dict[str, Array]:
        if self._optimizer or self._saved:
            return self.optimizer.export()
        return {"x": np.empty((0, len(self._definition.labels)))}

    def _caught_up(self) -> "Optimizer":
        environment, optimizer = self._environment, self._optimizer
        if not optimizer:
            optimizer = environment.plant.optimizer(environment.definition, environment.parameters, self._seed)
            optimizer.run_in_background(self._background)
        elif environment.definition is not self._definition:
            optimizer.redefine(environment.definition.problem(environment.parameters))
        else:
            optimizer.update(environment.parameters)
        if self._model:
            self._model.suit(optimizer)
        if self._saved:
            optimizer.resume(self._saved.arrays)
        self._optimizer, self._definition, self._is_behind, self._saved = optimizer, environment.definition, False, None
        return optimizer
