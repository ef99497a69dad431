"""The first step that is best in the mean over a forecast's scenarios: stochastic MPC."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Mask, Matrix, Parameters, Vector
from ..model.checks import DefinitionError
from ..model.definition import Definition, Variable
from ..model.domains import Box, snapped
from ..work import Background, Work
from .compiler import Compiler
from .highs import Solver
from .integers import Effort, Infeasible, Ladder, Solvers
from .one_plan import OnePlan, Step
from .reduction.algebra import Unreadable
from .reduction.extensive_form import Copy, extensive_form
from .reduction.forms import Form
from .reduction.moves import Moves
from .reduction.program import Lp, Program
from .scalarization import Scalarization, scalarized, with_objective_rows

FEWEST = 3  # scenarios
MOST_SIZE, MOST_LOWERED = 16_000, 8  # rows and columns of all copies; and copies that each need a program of their own
ENOUGH, SMALL = 12, 2000  # scenarios, since more only cost time; but all that fit in so many rows and columns
MOST_SHRUNK = 4  # the most by which a stratum's mean is taken to vary less than its members
SHORTFALL = 10.0  # the price of giving way by a constraint's whole range, in ranges of the scalarization
PRIORITY, MOST_PRIORITIES = 3.0, 4  # by this it rises with each priority, for so many
EXTREME = 0.01  # the weight of the highest and the lowest that each slot has seen. They settle what all others tie on
SWITCH = 5e-5  # the price of one that a device would make
Goal = tuple[Scalarization, Vector]  # with the rule's limits


class Hedge:
    """It serves one definition and its meters, and its basis stays warm from one environment to the next."""

    def __init__(self, definition: Definition, metered: Collection[str], shared: Mask, background: Background) -> None:
        self._definition, self._shared, self.metered = definition, shared, metered
        self._solvers = Solvers(solver := Solver(keeps_basis=True), solver, background)
        self._priorities = _priorities(definition, metered)
        self._compiler, self._lifted = Compiler(definition.formulas, self._priorities), None
        shapes = definition.parameter_shapes
        columns = {name: Variable(np.zeros(shapes[name]), np.zeros(shapes[name])) for name in metered}
        with suppress(DefinitionError):  # as where a meter is in a bound
            rest = {name: shape for name, shape in shapes.items() if name not in metered}
            lifted = replace(
                definition, variables={**definition.variables, **columns}, parameter_shapes=rest, watched={}
            )
            self._lifted = Compiler(lifted.formulas, self._priorities)
        self._matrix: tuple[list[Form], Form] | None = None  # the copies' rows, and what they were last joined to

    def first_step(
        self, central: OnePlan, parameters: Parameters, scenarios: Mapping[str, Matrix], goal: Goal, last: Vector | None
    ) -> Work[Step | None]:
        """Gives None if the scenarios have no linear program, or it no solution. Moves count from the `last` plan."""
        rows, shared, box = np.hstack(list(scenarios.values())), np.flatnonzero(self._shared), central.box
        size = len(central.program.lp.cost) + len(central.program.lp.low)
        count = min(max(MOST_SIZE // size - 2, FEWEST), max(SMALL // size, ENOUGH), len(rows))
        copies = self._lifted_copies(central, parameters, _chosen(rows, count), goal)
        for row in () if copies else _chosen(rows, count := min(count, MOST_LOWERED)):
            given = {**parameters, **dict(zip(scenarios, np.split(row, len(scenarios)), strict=True))}
            own = self._definition.box(given).with_bounds(shared, box.lower[shared], box.upper[shared])
            if not (program := _linear(self._compiler, own, given)):
                return None
            copies.append(Copy(program, *self._costed(program, goal)))
            yield 2000 + size
        hedged = self._joined(copies)
        lp = (
            hedged.lp
            if last is None
            else Moves(box.span, last, self._shared).priced(copies[0].program, hedged.lp, shared, SWITCH)
        )
        with suppress(Infeasible):
            if (z := (yield from Ladder(hedged, lp, self._solvers, Effort(dives=True)).climb())) is not None:
                return Step(shared, snapped(central.program.tidied(z[: len(box.lower)]), box.pieces)[shared], count)
        return None

    def _lifted_copies(self, central: OnePlan, parameters: Parameters, rows: Matrix, goal: Goal) -> list[Copy]:
        """With the meters as columns, one program serves every scenario, if that costs no curve and no switch."""
        box, meters = central.box.widened(rows.min(axis=0), rows.max(axis=0)), np.arange(rows.shape[1])
        if not (program := self._lifted and _linear(self._lifted, box, parameters)):
            return []
        meters += central.program.variables
        if len(program.integers) > len(central.program.integers) and (program.loose & program.resting_on(meters)).any():
            return []
        lp, prices = self._costed(program, goal)
        return [Copy(program, lp.with_fixed(meters, row), prices) for row in rows]

    def _costed(self, program: Program, goal: Goal) -> tuple[Lp, Vector]:
        """Gives the program with the scalarization as its cost, and apart from that a price for each slack."""
        (scalarization, limits), goals, lp, slacks = goal, program.goals, program.lp, program.slacks
        reach = _ranges(program, goals, scalarization.scale)
        weights = scalarization.weights + (0 if scalarization.reference is None else 1 / scalarization.scale)
        price, prices = SHORTFALL * float(weights @ reach), np.zeros(len(lp.cost))
        ranks = np.unique([self._priorities[name] for name in slacks.names], return_inverse=True)[1]
        prices[slacks.columns] = price * PRIORITY ** np.minimum(ranks, MOST_PRIORITIES)
        prices[slacks.columns] /= _ranges(program, slacks.arguments, np.ones(len(ranks)))
        if len(limited := np.flatnonzero(limits < np.inf)):
            rows, none = goals.take(limited) - Form.of(len(prices) + np.arange(len(limited))), np.zeros(len(limited))
            lp = lp.with_columns(none, none + np.inf, none).with_rows(
                rows, none - np.inf, limits[limited] - rows.constant
            )
            prices = np.append(prices, price / reach[limited])
        if scalarization.reference is not None:
            lp, prices = with_objective_rows(lp, goals, scalarization.scale), np.append(prices, 0)
        return scalarized(lp, goals, scalarization), prices

    def _joined(self, copies: list[Copy]) -> Program:
        """The last two copies are the extremes."""
        forms, weights = [each.lp.rows for each in copies], np.full(len(copies), 1.0)
        weights[-2:] = EXTREME
        rows = self._matrix[1] if self._matrix and _are_alike(forms, self._matrix[0]) else None
        hedged = extensive_form(copies, weights, np.flatnonzero(self._shared), rows)
        self._matrix = forms, hedged.lp.rows
        return hedged


def _linear(compiler: Compiler, box: Box, parameters: Parameters) -> Program | None:
    with suppress(Unreadable):
        return None if (program := compiler.program(box, parameters)).curves else program
    return None


def _ranges(program: Program, form: Form, otherwise: Vector) -> Vector:
    low, high = form.reach(program.least, program.most)
    return np.where((high > low) & (high - low < np.inf), high - low, otherwise)


def _priorities(definition: Definition, metered: Collection[str]) -> dict[str, int]:
    """Hard constraints that a scenario may break become soft, above all others. Through a bound, it may break any."""
    own, relations = definition.priorities, definition.formulas.relations
    touched = {name for name, each in relations if not definition.formulas.read_by(each.excess).isdisjoint(metered)}
    is_bounded = not touched <= definition.constraints.keys()
    highest = max(own.values(), default=0) + 1
    return {name: highest for name in definition.constraints if is_bounded or name in touched} | dict(own)


def _chosen(rows: Matrix, count: int) -> Matrix:
    """Gives a scenario for each of so many strata, from the lowest rows to the highest; and then the extremes.

    A stratum's mean varies less than its members, which hides rare peaks. But each copy foresees its scenario, and
    would plan around them too well. So half the spread is given back.
    """
    low, high, mean = rows.min(axis=0), rows.max(axis=0), rows.mean(axis=0)
    ordered = rows[rows.sum(axis=1).argsort(kind="stable")]
    strata = ordered.repeat(count, axis=0).reshape(count, len(rows), -1).mean(axis=1) - mean
    shrunk = np.minimum(rows.std(axis=0) / np.maximum(strata.std(axis=0), 1e-300), MOST_SHRUNK)
    spread = np.clip(mean + strata * np.sqrt(shrunk), low, high)
    chosen = np.vstack((np.clip(spread + mean - spread.mean(axis=0), low, high), low, high))
    chosen.flags.writeable = False
    return chosen


def _are_alike(forms: list[Form], others: list[Form]) -> bool:
    pairs = {(id(one), id(other)): (one, other) for one, other in zip(forms, others, strict=False)}
    return len(forms) == len(others) and all(one.has_entries_of(other) for one, other in pairs.values())
