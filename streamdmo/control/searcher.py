"""The optimizer as the controller uses it: told environments, and asked only for fronts that are known to be true."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array, Vector
from ..model.population import Front
from ..model.problem import never_steady
from ..solver.gap import Proof
from ..solver.highs import Background
from .chooser import Chooser
from .decider import Decider, Verdict
from .decision import Decision, Rule
from .environment import Environment

if TYPE_CHECKING:
    from ..optimizer import Optimizer
    from .relaxation import Relaxation

CONFIRMATIONS = 5
QUICK_GAP_OBJECTIVES = 3  # with more, the gap takes long enough to be left until the solver has finished


class SavedSearch(NamedTuple):
    variables: list[str]
    arrays: Mapping[str, Array]


class Searcher:
    """On a parallel executor a batch's sentinels may finish before its other chunks, and so miss a silent change.

    There, a front counts only once sentinels that started after it have seen no change.
    """

    def __init__(
        self, environment: Environment, saved: SavedSearch | None, background: Background, seed: int | None
    ) -> None:
        plant, self._saved, self._background, self._seed = environment.plant, saved, background, seed
        self.environment, self.chooser = environment, Chooser()
        self._optimizer: Optimizer | None = None
        self._optimizer_is_in: Environment | None = None
        self.decider = Decider(self.chooser, background, saved.arrays if saved else {})
        self._plans: list[Vector] = []  # the held one, moved on in each way that it can be
        self.steps = 0  # but for those that soft constraints took
        self._is_readable = not environment.definition.model and plant.options.get("algorithm") in (None, "adaptive")
        self._model, self._parallel = plant.model, bool(plant.model and plant.model.parallel)
        self._confirmed: Front | None = None
        self._began = 0.0
        self._fruitless = self._fruitless_before = 0  # steps with nothing feasible, and as many at the latest change
        # What the held decision was planned under.
        self._planned_under, self._planned_from = environment.parameters, environment.start
        self._derived: tuple[Vector, Mapping[str, Array]] | None = None
        if saved and "decision" in saved.arrays:
            self.chooser.resume(saved.arrays["decision"], environment.rule)
            self._planned_from = float(saved.arrays["slot"]) if "slot" in saved.arrays else self._planned_from
        if not self._is_readable:
            self._caught_up()

    @property
    def optimizer(self) -> "Optimizer":
        """Where a solver decides, it is told of a change only once it is needed, so that no decision waits for it."""
        return self._optimizer if self._optimizer and self._optimizer_is_in is self.environment else self._caught_up()

    @cached_property
    def relaxation(self) -> "Relaxation":
        from .relaxation import Relaxation  # which loads the kernels

        return Relaxation(self.optimizer, self.environment.plant.options.get("seed", self._seed), self._background)

    @property
    def evaluations(self) -> int:
        return self._optimizer.evaluations if self._optimizer else 0

    @property
    def is_sparing(self) -> bool:
        return self._optimizer is not None and self._optimizer.stride > 1

    @property
    def front(self) -> Front:
        return self.optimizer.front if self._confirmed is None else self._confirmed

    @property
    def has_conflict(self) -> bool:
        """Whether it is proven that nothing is feasible, however far the soft constraints give way."""
        return not self.relaxation.is_pending and bool(self._hard_conflict)

    @property
    def _hard_conflict(self) -> tuple[str, ...]:
        """One that a soft constraint is part of is none."""
        conflict = self.optimizer.findings.proof.conflict
        return () if self.environment.definition.priorities.keys() & set(conflict) else conflict

    @property
    def is_long_fruitless(self) -> bool:
        """Under frequent changes no search ends, but together they may make a fair one."""
        return self._fruitless_before >= self.optimizer.convergence.patience

    def tell(self, environment: Environment) -> None:
        self.environment = environment
        if not self._is_readable:
            self._caught_up()

    def confirms(self, environment: Environment) -> bool:
        """Whether it is as before. An event that alters no value may still announce that a model has changed."""
        if not environment.is_same_problem(self.environment):
            return False
        was_due = self.optimizer.reaction_due
        self.tell(environment)
        return not self.optimizer.reaction_due or (was_due and not self._model)

    def move_on(self, now: float) -> None:
        """Take the held plan to a new environment, and have the decider start from it."""
        environment, held = self.environment, self.chooser.held
        self._began, self._fruitless_before, self._derived = now, self._fruitless, None
        self._plans = self._shifted(held.x) if held else []
        if self._plans:
            self.chooser.move(self._plans[0])
        self._planned_under, self._planned_from = environment.parameters, environment.start
        if self._is_readable:
            self.decider.begin(environment, self._plans, now)

    def begin(self) -> None:
        """Evaluate the population, with all that the decider has found, or else with the held decision."""
        from .relaxation import Relaxed, boundless

        optimizer, definition = self.optimizer, self.environment.definition
        (slacks, shortfalls), verdict = self.decider.slacks, self.decider.verdict
        self.relaxation.begin(definition, self.environment.parameters)
        if verdict is Verdict.INFEASIBLE:
            self.relaxation.impose(Relaxed(boundless(definition), {}, None))
        elif verdict is not Verdict.UNKNOWN:
            self.relaxation.impose(Relaxed(dict(slacks), dict(shortfalls), self.decider.vaccine))
        if self.chooser.held and verdict is not Verdict.PLANNED:
            if len(self._plans) > 1 and optimizer.value_of(self._plans[0]) is None:
                self.chooser.move(self._plans[1])
            optimizer.prefer(self.chooser.held.x)
        self._evaluate()

    def decision(self, front: Front, rule: Rule, now: float, settled: bool) -> Decision | None:
        if self.decider.verdict is Verdict.PLANNED:
            return self.chooser.held
        return self.chooser.choose(front, rule, now, settled)

    def step(self) -> bool:
        """One step, and whether the front has improved. If the sentinels detect a change, `begin` must follow."""
        optimizer, improved = self.optimizer, False
        before, detections = optimizer.front if self._parallel else None, optimizer.detections
        if self.relaxation.step():
            self._evaluate()
            return True
        if not (relaxing := self.relaxation.is_pending):
            improved, self.steps = next(optimizer.converge(), False), self.steps + 1
        elif not optimizer.findings.proof.conflict:
            optimizer.advance()
        if optimizer.detections != detections:
            return False
        self.chooser.count_step(optimizer.stride)
        if optimizer.least_violation[1] == 0:
            self._fruitless = 0
        elif not (relaxing or optimizer.findings.busy):
            self._fruitless += optimizer.stride
        is_confirmed = self._parallel and optimizer.convergence.reached and not optimizer.check()
        self._confirmed = None if is_confirmed else before
        return improved

    def evidence(self, front: Front) -> tuple[Proof, dict[str, float], str | None]:
        """The proof; and by how much soft constraints give way, or without a front, the nearest solution fails.

        The last is the solver's fault, if it had one.
        """
        optimizer, (proof, busy, fault) = self.optimizer, self.optimizer.findings
        fault = fault or self.decider.fault
        if not len(front):
            definition = self.environment.definition
            faults = definition.faults(optimizer.least_violation[0], optimizer.parameters)
            soft = definition.priorities.keys()
            hard = {label: amount for label, amount in faults.items() if not {label, label.partition("[")[0]} & soft}
            return proof._replace(conflict=self._hard_conflict), hard or faults, fault
        if busy and front.f.shape[1] > QUICK_GAP_OBJECTIVES:
            proof = proof._replace(cuts=())
        return proof, self.relaxation.shortfalls, fault

    def derived(self, decision: Decision | None) -> Mapping[str, Array]:
        if decision and not (self._derived and self._derived[0] is decision.x):
            self._derived = decision.x, self.environment.definition.derive(decision.x, self.environment.parameters)
        return self._derived[1] if decision and self._derived else {}

    def checkpoint(self) -> SavedSearch:
        held, arrays = self.chooser.held, self.optimizer.export()
        arrays |= {"decision": held.x, **self.decider.export()} if held else {}
        arrays |= {"slot": np.array(self._planned_from)} if self._planned_from is not None else {}
        return SavedSearch(self.environment.definition.labels, arrays)

    def _caught_up(self) -> "Optimizer":
        environment, before, optimizer = self.environment, self._optimizer_is_in, self._optimizer
        if not (optimizer and before):
            optimizer = environment.plant.optimizer(environment.definition, environment.parameters, self._seed)
            optimizer.run_in_background(self._background)
        elif environment.definition is not before.definition:
            optimizer.redefine(environment.definition.problem(environment.parameters))
        else:
            optimizer.update(environment.parameters)
        if self._model:
            self._model.suit(optimizer)
        if self._saved and not before:
            optimizer.resume(self._saved.arrays)
        self._optimizer, self._optimizer_is_in, self._saved = optimizer, environment, None
        return optimizer

    def _evaluate(self) -> None:
        self._confirmed, self._derived = None, None
        held = None if self.decider.verdict is Verdict.PLANNED else self.chooser.held
        for _ in range(CONFIRMATIONS):
            front, detections = self.optimizer.front, self.optimizer.detections
            value = self.optimizer.value_of(held.x) if held else None
            if not (self._parallel and self.optimizer.check()) and self.optimizer.detections == detections:
                self._confirmed = front if self._parallel else None
                if self.decider.verdict is not Verdict.PLANNED:
                    self.chooser.disturb(self._began, value)
                self.optimizer.convergence.restart()
                return
        raise never_steady(CONFIRMATIONS)

    def _shifted(self, x: Vector) -> list[Vector]:
        """By the horizon if there is one, and otherwise as the forecasts seem to have."""
        environment = self.environment
        if not environment.slots or self._planned_from is None:
            return (
                [x] if self._planned_under is environment.parameters else self.optimizer.shifted(x, self._planned_under)
            )
        steps = environment.slots.steps_since(self._planned_from)
        return environment.definition.shifted(x, steps) if steps else [x]
