"""The optimizer: detect a change, react to it, and otherwise evolve."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .algorithms import ALGORITHMS, DEFAULT_ALGORITHM
from .algorithms.adaptive.receding_horizon import shifted_plans
from .algorithms.convergence import Convergence
from .algorithms.operators import Change, Operators
from .algorithms.survival import non_dominated
from .arrays import Array, Matrix, Parameters, Vector
from .evaluation.head_start import HeadStart
from .evaluation.search import Search
from .model.noise import is_one_point
from .model.population import Front, Population
from .model.problem import Problem, checked_solutions, never_steady, parameter_value
from .names import unknown
from .solver.gap import Findings
from .work import Background

MIN_POPULATION = 4  # DE/rand/1 needs a target and three others
REFRESH_ATTEMPTS = 5
SPARING_STRIDE = 10


class Optimizer:
    """Follows the Pareto front of a `Problem` as it changes.

    >>> def evaluate(x, parameters):
    ...     return np.column_stack([x[:, 0] ** 2, (x[:, 0] - parameters["t"]) ** 2])
    >>> optimizer = Optimizer(Problem(evaluate, [-5], [5], objectives=2, parameters={"t": 1.0}), seed=1)
    >>> optimizer.update({"t": 2.0})
    >>> round(float(optimizer.run().x.max()), 1)
    2.0

    The same seed and calls give the same fronts. `tolerance` is the relative difference in a sentinel's value that
    counts as a change. `start` holds solutions to begin with, one a row. `workers` is how many solutions the
    problem's function evaluates side by side, which `surrogate` fills. If the function raises, so does the call here,
    and the optimizer stays usable.
    """

    def __init__(
        self,
        problem: Problem,
        algorithm: str = DEFAULT_ALGORITHM,
        population: int = 100,
        seed: int | None = None,
        *,
        tolerance: float = 1e-9,
        start: ArrayLike = (),
        workers: int = 1,
    ) -> None:
        self._operators = _operators_of(algorithm)
        if population < MIN_POPULATION:
            raise ValueError(f"the population must be at least {MIN_POPULATION}, not {population}")
        if workers < 1:
            raise ValueError(f"workers must be at least 1, not {workers}")
        self.algorithm, self.population = algorithm, population
        self.reactions, self.convergence = 0, Convergence(len(problem.lower))
        self._search = Search(
            problem, population, seed, tolerance, self._operators.keeps_dense, self._operators.sparing
        )
        self._known = self._search.wanted = checked_solutions(start, problem, population)
        self.workers = workers
        self._x: Matrix = self._with_known(self._search.random(population))
        self._population: Population | None = None  # `_x` evaluated in the present environment, once it has been
        self._settled: Population | None = None  # as it was when last known to be true
        self._settled_environment = self._search.parameters, self._search.sentinels.fingerprint
        self._fingerprinted = False
        self._must_react = False
        self._front: Front | None = None

    @property
    def problem(self) -> Problem:
        return self._search.problem

    @property
    def parameters(self) -> Parameters:
        return dict(self._search.parameters)

    @property
    def evaluations(self) -> int:
        return self._search.evaluations

    @property
    def detections(self) -> int:
        """Unannounced changes that the sentinels found."""
        return self._search.detections

    @detections.setter
    def detections(self, count: int) -> None:
        self._search.detections = count

    @property
    def workers(self) -> int:
        return self._search.workers

    @workers.setter
    def workers(self, count: int) -> None:
        self._search.workers = count

    @property
    def stride(self) -> int:
        """How many steps each one counts for, towards settling and rest. Where evaluations are scarce, few must do."""
        return SPARING_STRIDE if self._operators.sparing else 1

    @property
    def front(self) -> Front:
        """The present front, evaluated afresh if a change has come since. It is empty if nothing is feasible."""
        if self._front is None:
            population = self._current()
            best = population.take(non_dominated(population))
            samples = self._search.sentinels.fingerprint[:, : best.objectives]
            is_solved = best.size > 1 and self.findings.proof.cuts  # whose constraints may leave no trade-off
            rows = slice(1 if is_solved and is_one_point(best.f, samples) else None)
            self._front = Front(best.x[rows], best.f[rows])
        return self._front

    @property
    def gap(self) -> float | None:
        """Proven: for every feasible solution, some row of the front is no worse in any objective by more than this
        times the front's range in it. None without a proof."""
        f = self.front.f
        return self.findings.proof.gap(f)

    @property
    def findings(self) -> Findings:
        """What the solver has to say, for a problem that was written as expressions."""
        return self._operators.findings()

    @property
    def owes_tries(self) -> bool:
        """Whether the algorithm means to try afresh before its front may be taken for the best that it can find."""
        return self._operators.owes_tries()

    def run_in_background(self, background: Background) -> None:
        """Have solves that cannot be paused run elsewhere. Steps then return while they last, having done nothing."""
        self._search.background = background

    def start_from(self, head_start: HeadStart) -> None:
        """Have the solver take up the program and the plans that another has for the present parameters."""
        self._search.head_start = head_start

    @property
    def least_violation(self) -> tuple[Vector, float]:
        """The solution that is nearest to feasible, and its total violation."""
        population = self._current()
        best = int(population.violation.argmin())
        return population.x[best].copy(), float(population.violation[best])

    @property
    def reaction_due(self) -> bool:
        """Whether the environment differs from the one that the population was bred in."""
        self._current()
        return self._must_react

    def value_of(self, x: Vector) -> Vector | None:
        """The objectives of one solution, exactly as it is, in the front's environment; None if it is infeasible."""
        search = self._search
        population = self._current()
        if not search.problem.box.holds(x):
            return None
        if search.linear.count and search.breaks_rows(np.array([x], float))[0]:
            return None
        if self._operators.sparing:
            for row in np.flatnonzero((population.x == x).all(axis=1) & (population.violation < np.inf)):
                return None if population.violation[row] else population.f[row].copy()
        for _ in range(1 + search.sentinels.retries if search.sentinels.flaky else 1):
            if (solution := search.assess(x[None].copy(), closing=True)).violation[0] < np.inf:
                break
        if not search.close():
            self._detected()
            return None
        return None if solution.violation[0] else solution.f[0]

    def moved_on(self, x: Vector, before: Parameters) -> Vector:
        """A plan that was made under other parameters, shifted in time if a forecast has clearly moved on since."""
        held, *wrapped = self.shifted(x, before)
        return wrapped[0] if wrapped and self.value_of(held) is None else held

    def shifted(self, x: Vector, before: Parameters) -> list[Vector]:
        """The plan itself; or if it has moved on, with its last step held and with its first steps wrapped round."""
        return [plan[0] for plan in shifted_plans(self._search, x[None], before, surely=True)[::-1]] or [x]

    def update(self, parameters: Mapping[str, ArrayLike]) -> None:
        """Announce new values for some parameters. If one is refused, none changes."""
        merged = dict(self._search.parameters)
        for name, given in parameters.items():
            if name not in merged:
                raise ValueError(unknown("parameter", name, merged))
            value = parameter_value(name, given)
            if np.shape(value) != np.shape(merged[name]):
                raise ValueError(f"parameter {name!r} has shape {np.shape(merged[name])}, not {np.shape(value)}")
            merged[name] = value
        search, before = self._search, self._search.problem
        search.set_parameters(merged)
        if search.problem is not before:  # the bounds have moved
            search.sentinels.move(search.sentinel_places())
            self._x = search.rounded(search.clip(self._x))
        self._invalidate()

    def suggest(self, x: Vector, feasible: bool = False) -> None:
        """Put a solution in the place of the last member. One that is `feasible` gets the benefit of the tolerance."""
        self._search.vouched = x if feasible else None
        self._x = np.concatenate((self._x[:-1], self._search.clip(x[None])))
        self.prefer(x)
        self._invalidate()

    def prefer(self, x: Vector) -> None:
        """Where only a few solutions can be evaluated at a time, have this one among the next."""
        if self._operators.sparing:
            others = self._search.wanted[(self._search.wanted != x).any(axis=1)]
            self._search.wanted = np.vstack((x, others))[: self.population]

    def redefine(self, problem: Problem) -> None:
        """Go on from the present population with other objectives, constraints or bounds for the same variables."""
        search = self._search
        if len(problem.lower) != len(search.lower):
            raise ValueError(f"the problem must keep its {len(search.lower)} variables, not have {len(problem.lower)}")
        search.define(problem)
        search.sentinels.move(search.sentinel_places())
        self._x = search.clip(self._x)
        learned, self._operators = self._operators.memory, ALGORITHMS[self.algorithm]()
        if self._operators.sparing and self._operators.memory and learned:  # it was too dear to throw away
            self._operators.memory.resume(learned.export(), len(search.lower), search.objectives)
        self._must_react = self._settled is not None
        self._invalidate()

    def switch(self, algorithm: str) -> None:
        """Go on from the present population with another algorithm."""
        saved, old, operators = self.export(), self._search, _operators_of(algorithm)
        search = Search(
            old.problem, old.size, old.seed(), old.sentinels.tolerance, operators.keeps_dense, operators.sparing
        )
        search.set_parameters(old.parameters)
        search.evaluations, search.detections, search.workers = old.evaluations, old.detections, old.workers
        search.background, search.wanted = old.background, old.wanted
        self.algorithm, self._search, self._settled, self._must_react = algorithm, search, None, False
        self.resume(saved)

    def run(self, evaluations: int | None = None) -> Front:
        """Search until the front has converged, or about so many evaluations are spent, and give the front."""
        last = math.inf if evaluations is None else self.evaluations + evaluations
        self.convergence.restart()
        self._look()
        steps = self.converge()
        while self.evaluations < last and not self.convergence.reached:
            next(steps)
        return self.front

    def converge(self) -> Iterator[bool]:
        """Steps until `convergence` is reached, telling after each whether the front has improved."""
        while not self.convergence.reached:
            detections = self.detections
            self.advance()
            yield self.detections == detections and self.convergence.follow(self)

    def step(self) -> None:
        """Look for a change, then do one bounded piece of work: about a generation, or a reaction."""
        self._look()
        self.advance()

    def check(self) -> bool:
        """Look thoroughly for an unannounced change, without searching, and tell whether there is one."""
        population = self._current()
        if changed := self._search.sentinels.patrol(self._search.measure, population):
            self._detected()
        return changed

    def advance(self) -> None:
        """`step` without the look beforehand, for back-to-back calls: every step also ends with one."""
        search, operators = self._search, self._operators
        if self._population is None:
            self._take_fingerprint()
        if self._must_react and self._settled is not None:
            change = Change(self._x, self._settled, *self._settled_environment, self._population)
            population = operators.reaction(search, change, operators.survival)
            self.reactions += 1
        elif self._population is None:
            self._current()
            return
        else:
            population = operators.survival(operators.variation(search, self._population), search.size)
        self._must_react = False
        self._accept(population)

    def export(self) -> dict[str, Array]:
        """What a later optimizer needs to resume warm. No objective value in it is ever published."""
        memory = self._operators.memory.export() if self._operators.memory else {}
        return {"x": self._x.copy(), "sentinels": self._search.sentinels.x.copy(), **memory}

    def resume(self, saved: Mapping[str, Array]) -> None:
        """Start from what `export` gave, for a problem with the same variables."""
        search, x = self._search, np.asarray(saved["x"], dtype=float)
        if x.ndim != 2 or x.shape[1] != len(search.lower) or not np.isfinite(x).all():
            raise ValueError(f"the saved population does not fit a problem with {len(search.lower)} variables")
        x = x[np.linspace(0, len(x) - 1, min(len(x), search.size - len(self._known))).astype(int)]
        self._x = self._with_known(np.concatenate((search.clip(x), search.random(search.size - len(x)))))
        if np.shape(saved.get("sentinels", ())) == search.sentinels.x.shape:  # memory knows environments by them
            search.sentinels.move(search.clip(saved["sentinels"]))
        self._operators = ALGORITHMS[self.algorithm]()
        if self._operators.memory:
            self._operators.memory.resume(saved, len(search.lower), search.objectives)
        self._invalidate()

    def _with_known(self, x: Matrix) -> Matrix:
        return self._search.clip(np.concatenate((self._known, x))[: len(x)])

    def _invalidate(self) -> None:
        self._population, self._front, self._fingerprinted = None, None, False

    def _look(self) -> None:
        if self._population is None or self._operators.sparing:
            return
        if self._search.sentinels.alarmed(self._search.measure(self._search.sentinels.guard)):
            self._detected()

    def _detected(self) -> None:
        self.detections += 1
        self.convergence.restart()
        self._must_react = self._settled is not None
        self._invalidate()

    def _take_fingerprint(self) -> None:
        if not self._fingerprinted:
            self._must_react |= self._search.take_fingerprint() and self._settled is not None
            self._fingerprinted = True

    def _accept(self, population: Population) -> None:
        """Keep a step's solutions. Keep their values only if the sentinels saw one environment throughout."""
        search = self._search
        steady = search.close()
        self._x = population.x
        if not steady:
            self._detected()
            return
        self._population, self._front = population, None
        search.sentinels.relieve(population)
        if not self._must_react:
            self._settled, self._settled_environment = population, (search.parameters, search.sentinels.fingerprint)

    def _current(self) -> Population:
        for _ in range(REFRESH_ATTEMPTS):
            if self._population is None:
                self._take_fingerprint()
                population, settled = self._operators.refresh(self._search, self._x.copy()), self._settled
                if settled is not None and not self._must_react:
                    self._must_react = self._search.sentinels.differ(population.values, settled.values)
                    if np.array_equal(population.x, settled.x) and np.array_equal(population.values, settled.values):
                        population = settled  # the very same, so that work under way on it goes on
                self._accept(population)
            if self._population is not None:
                return self._population
        raise never_steady(REFRESH_ATTEMPTS)


def _operators_of(algorithm: str) -> Operators:
    if algorithm not in ALGORITHMS:
        raise ValueError(unknown("algorithm", algorithm, ALGORITHMS))
    return ALGORITHMS[algorithm]()
