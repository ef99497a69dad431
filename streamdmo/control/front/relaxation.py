"""Searches for the least slacks, where no solver has found them: in a black box, or after a local solve has failed.

Each priority is a problem of its own in the same variables: minimize the sum of that level's excesses, within the hard
constraints and what the higher levels have reached. An optimizer solves it, with a proof where its structure allows.
"""

import ast
from collections.abc import Generator, Iterator
from functools import reduce
from itertools import islice
from math import prod
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Parameters, Vector
from ...evaluation.plan_check import PlanCheck
from ...model.definition import Definition, Soft, labels_of
from ...model.expressions import Relation, Term
from ...model.expressions.compiler import given_term, number_term
from ...model.expressions.formulas import Formulas
from ...model.expressions.functions import FUNCTIONS, OPERATORS
from ...model.population import Front
from ...model.problem import FEASIBILITY_TOLERANCE
from ...optimizer import Optimizer
from ...solver.slacks import FAIR, SPARE, Reached, least_slacks
from ...work import Background, at_once

POPULATION = 20
BOUNDLESS = 1e12
TIES, TIE_STEPS = -np.inf, 10  # below all priorities, the objectives say which elements bear a shortfall


class Relaxed(NamedTuple):
    slacks: dict[str, Array]  # the parameters by which the soft constraints give way
    shortfalls: dict[str, float]
    x: Vector | None  # a solution that needs no more; without one, not even the hard constraints could be met


class Relaxer:
    def __init__(
        self, definition: Definition, seed: int | None, background: Background = at_once, slow: bool = False
    ) -> None:
        self._definition, self._seed, self._background, self._slow = definition, seed, background, slow
        shared = {soft.priority - FAIR for soft in definition.softs if soft.of}
        self._levels = sorted({*(soft.priority for soft in definition.softs), *shared}, reverse=True)
        self._optimizers: dict[float, Optimizer] = {}  # they stay warm

    def search(self, parameters: Parameters) -> Iterator[Relaxed | None]:
        """Yields None after each step, and at last the result."""

        def minimize(
            level: float, reached: Reached, x: Vector | None
        ) -> Generator[None, None, tuple[Vector, float] | None]:
            front = yield from self._solved(level, _with_limits(parameters, reached), x)
            return (front.x[0], float(front.f[0, 0])) if front else None

        x, reached = yield from least_slacks(self._levels, minimize)
        has_ties = len(reached) == len(self._levels) and self._has_ties(reached)
        if has_ties and (front := (yield from self._solved(TIES, _with_limits(parameters, reached), x))):
            x = front.x[(front.f / np.maximum(np.ptp(front.f, axis=0), SPARE)).sum(axis=1).argmin()]
        yield self._relaxed(x, parameters)

    def _solved(
        self, level: float, parameters: Parameters, start: Vector | None
    ) -> Generator[None, None, Front | None]:
        optimizer = self._optimizer(level, parameters)
        if start is not None:
            optimizer.suggest(start, feasible=True)
        optimizer.convergence.restart()
        if level == TIES or not _is_least(optimizer):
            for _ in islice(optimizer.converge(), TIE_STEPS if level == TIES else None):
                if level != TIES and _is_least(optimizer):
                    break
                yield None
        return optimizer.front if len(optimizer.front) else None

    def _has_ties(self, reached: Reached) -> bool:
        """Whether a shortfall could be shared out in another way, and expressions can say which way is better."""
        short = [soft for soft in self._definition.softs if reached[soft.priority] > FEASIBILITY_TOLERANCE]
        elements = sum(prod(soft.relation.excess.shape) for soft in short)
        return elements > len({soft.priority for soft in short}) and not self._definition.model

    def _relaxed(self, x: Vector | None, parameters: Parameters) -> Relaxed:
        definition = self._definition
        if x is not None:
            slacks, short = PlanCheck(definition, parameters).slacks_of(x)
            return Relaxed(dict(slacks), dict(short), x)
        return Relaxed(boundless(definition), shortfalls(definition, boundless(definition)), None)

    def _optimizer(self, level: float, parameters: Parameters) -> Optimizer:
        if level in self._optimizers:
            self._optimizers[level].update(parameters)
            return self._optimizers[level]
        definition, own = self._definition, self._definition.formulas
        relations = [(name, relation) for name, relation in own.relations if name not in definition.priorities]
        for higher in (each for each in self._levels if each > level):
            beyond = OPERATORS[ast.Sub](self._excess(higher), given_term(f"reached {higher}", ()))
            relations.append((f"priority {higher}", Relation(beyond, False)))
        objectives = own.objectives if level == TIES else [self._excess(level)] * 2
        whole = not definition.model_constrains(parameters)
        problem = definition.problem(
            parameters, Formulas(own.variables, own.constants, objectives, relations, whole, defaults=own.defaults)
        )
        algorithm = "surrogate" if self._slow and not whole else "adaptive"
        optimizer = self._optimizers[level] = Optimizer(problem, algorithm, POPULATION, self._seed)
        optimizer.run_in_background(self._background)
        return optimizer

    def _excess(self, level: float) -> Term:
        softs = [soft for soft in self._definition.softs if soft.priority in (level, level + FAIR)]
        if not level % 1:
            return reduce(OPERATORS[ast.Add], (FUNCTIONS["sum"].build(_size(soft)) for soft in softs))
        return reduce(FUNCTIONS["maximum"].build, (_largest_share(soft, soft.of) for soft in softs if soft.of))


class Relaxation:
    """Lets an optimizer's soft constraints give way whenever it finds nothing feasible with them."""

    def __init__(self, optimizer: Optimizer, seed: int | None, background: Background = at_once) -> None:
        self._optimizer, self._seed, self._background = optimizer, seed, background
        self._definition: Definition | None = None
        self._search: Iterator[Relaxed | None] | None = None
        self._gave = False
        self.shortfalls: dict[str, float] = {}  # by how much each element gives way, where it does

    @property
    def is_pending(self) -> bool:
        return self._search is not None and not len(self._optimizer.front)

    def begin(self, definition: Definition, parameters: Parameters) -> None:
        """In a new environment, every constraint is first expected to hold."""
        if definition is not self._definition:
            slow = self._optimizer.algorithm == "surrogate"
            self._definition, self._relaxer = definition, Relaxer(definition, self._seed, self._background, slow)
        elif self._gave:
            self._optimizer.update({soft.slack: definition.formulas.defaults[soft.slack] for soft in definition.softs})
        self.shortfalls, self._gave, self._parameters = {}, False, parameters
        self._search = self._relaxer.search(parameters) if definition.softs else None

    def step(self) -> bool:
        """Does one step of work, if there is need. Tells whether the optimizer has been given a looser problem."""
        if not (self._definition and self._search and self.is_pending):
            self._search = None
            return False
        search, self._search = self._search, self._relaxer.search(self._parameters)  # an exception ends a generator
        if (relaxed := next(search)) is None:
            self._search = search
            return False
        self.impose(relaxed)
        return True

    def impose(self, relaxed: Relaxed) -> None:
        """Takes slacks that are known to be the least."""
        self._search, self.shortfalls = None, relaxed.shortfalls
        if relaxed.slacks:
            self._gave = True
            self._optimizer.update(relaxed.slacks)
        if relaxed.x is not None:
            self._optimizer.suggest(relaxed.x, feasible=True)


def boundless(definition: Definition) -> dict[str, Array]:
    """Gives slacks so large that only hard constraints are blamed."""
    return {
        soft.slack: np.full(soft.relation.excess.shape, 0.0 if soft.relation.equality else BOUNDLESS)
        for soft in definition.softs
    }


def _with_limits(parameters: Parameters, reached: Reached) -> Parameters:
    return {**parameters, **{f"reached {level}": most for level, most in reached.items()}}


def _size(soft: Soft) -> Term:
    excess, equality = soft.relation
    return (
        FUNCTIONS["abs"].build(excess) if equality else FUNCTIONS["maximum"].build(excess, FUNCTIONS["arange"].build(1))
    )


def _largest_share(soft: Soft, whole: Term) -> Term:
    zero = number_term(0)
    each = FUNCTIONS["where"].build(OPERATORS[ast.Gt](whole, zero), OPERATORS[ast.Div](number_term(1), whole), zero)
    return FUNCTIONS["max"].build(OPERATORS[ast.Mult](_size(soft), each))


def _is_least(optimizer: Optimizer) -> bool:
    return len(optimizer.front) > 0 and (optimizer.front.f[0, 0] <= SPARE or optimizer.gap == 0)


def shortfalls(definition: Definition, slacks: Parameters) -> dict[str, float]:
    """Tells by how much each element of a soft constraint gives way, where it does."""
    found: dict[str, float] = {}
    for soft in definition.softs:
        if (amounts := np.abs(slacks.get(soft.slack, 0))).any():
            for label, amount in zip(labels_of(soft.name, amounts.shape), amounts.ravel().tolist(), strict=True):
                found |= {label: max(amount, found.get(label, 0))} if amount else {}
    return found
