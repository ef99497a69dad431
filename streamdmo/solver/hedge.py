"""The first step that is best in the mean over scenarios: a two-stage stochastic program, in its extensive form.

Each scenario has a copy of the problem, and all share the columns that are acted on now. Only those stay whole numbers.
In a copy, every constraint that a meter touches gives way at a high price, so no scenario can make it infeasible.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Mask, Matrix, Parameters, Vector
from ..model.checks import DefinitionError
from ..model.definition import Definition, Variable
from ..model.domains import snapped
from .diving import WHOLE
from .highs import Solver, Work
from .reduction.atoms import Choices
from .reduction.elastic import Elastic
from .reduction.forms import Form
from .reduction.program import Lp, Program
from .scalarization import Scalarization, scalarized, with_objective_rows

FEWEST = 3  # scenarios
MOST_SIZE, MOST_LOWERED = 16_000, 8  # rows and columns of all copies; and copies that each need a program of their own
ENOUGH, SMALL = 12, 2000  # scenarios, beyond which more gained nothing; but all that fit in so many rows and columns
MOST_SHRUNK = 4  # the most by which a stratum's mean is taken to vary less than its members
SHORTFALL = 10.0  # the price of giving way by a constraint's whole range, in ranges of the scalarization
PRIORITY, MOST_PRIORITIES = 3.0, 4  # by this it rises with each priority, for so many
EXTREME = 0.01  # the weight of the highest and the lowest that each slot has seen. They settle what all others tie on
DEVICE_MOVE, SWITCH = 3e-6, 5e-5
MOST_PROBES = 12


class Step(NamedTuple):
    columns: Indices
    values: Vector
    scenarios: int


class Copy(NamedTuple):
    """One scenario's program, with the scalarization as its cost."""

    lp: Lp
    slacks: Indices
    prices: Vector  # of the slacks


class Hedge:
    """For one definition. Its basis stays warm from one environment to the next."""

    def __init__(self, definition: Definition, metered: Collection[str], shared: Mask) -> None:
        self._definition, self._shared, self._solver = definition, np.flatnonzero(shared), Solver(keeps_basis=True)
        softened = replace(definition, priorities=_priorities(definition, metered), watched={})
        self._plain, self._lifted = Elastic(softened), None
        shapes = definition.parameter_shapes
        columns = {name: Variable(np.zeros(shapes[name]), np.zeros(shapes[name])) for name in metered}
        with suppress(DefinitionError):  # as where a meter is in a bound
            rest = {name: shape for name, shape in shapes.items() if name not in metered}
            self._lifted = Elastic(
                replace(softened, variables={**softened.variables, **columns}, parameter_shapes=rest)
            )
        self._matrix: tuple[list[Form], Form] | None = None

    def first_step(
        self,
        central: Program,
        parameters: Parameters,
        scenarios: Mapping[str, Matrix],
        goal: tuple[Scalarization, Vector],
        last: Vector | None,
    ) -> Work[Step | None]:
        """`goal` is a scalarization with the rule's limits, and `last` the plan that moves count from."""
        size = len(central.lp.cost) + len(central.lp.low)
        rows = np.hstack(list(scenarios.values()))
        count = min(max(MOST_SIZE // size - 2, FEWEST), max(SMALL // size, ENOUGH), len(rows))
        names, bounds = list(scenarios), self._definition.bounds_at(parameters)
        copies, program = self._shifted_copies(central, bounds, parameters, _chosen(rows, count), goal)
        if not copies:
            count = min(count, MOST_LOWERED)
            copies = []
            for row in _chosen(rows, count):
                given = {**parameters, **dict(zip(names, np.split(row, len(names)), strict=True))}
                own = self._definition.bounds_at(given)
                own = np.array([own[0], np.maximum(*own)])
                own[:, self._shared] = bounds[:, self._shared]
                program = self._plain.program(own, given)
                if program.curves or not program.finite:
                    return None
                copies.append(_copy(self._plain, program, *goal))
                yield 2000 + size
        assert program
        whole, switches = self._whole_columns(program)
        lp = self._joined(copies, np.union1d(self._shared, switches), count)
        if last is not None:
            lp = self._with_moves(lp, program, bounds, last, switches)
        if (z := (yield from self._solved(lp, whole))) is None:
            return None
        x = snapped(central.tidied(z[: len(bounds[0])]), self._definition.pieces)
        return Step(self._shared, x[self._shared], count)

    def _shifted_copies(
        self, central: Program, bounds: Matrix, parameters: Parameters, rows: Matrix, goal: tuple[Scalarization, Vector]
    ) -> tuple[list[Copy], Program | None]:
        """With the meters as columns, one program serves every scenario, if that costs no curve and no switch."""
        if not self._lifted:
            return [], None
        program = self._lifted.program(np.hstack((bounds, [rows.min(axis=0), rows.max(axis=0)])), parameters)
        meters = len(bounds[0]) + np.arange(rows.shape[1])
        if program.curves or not program.finite:
            return [], None
        if len(program.integers) > len(central.integers) and (program.loose & program.resting_on(meters)).any():
            return [], None
        lp, slacks, prices = _copy(self._lifted, program, *goal)
        lower, upper = np.tile(lp.lower, (len(rows), 1)), np.tile(lp.upper, (len(rows), 1))
        lower[:, meters] = upper[:, meters] = rows
        return [
            Copy(lp._replace(lower=low, upper=high), slacks, prices) for low, high in zip(lower, upper, strict=True)
        ], program

    def _whole_columns(self, program: Program) -> tuple[Indices, Indices]:
        """The shared columns that are whole numbers, and among them the switches of the shared variables' pieces."""
        switches = [np.empty(0, int)]
        for block in (each for each in program.blocks if isinstance(each, Choices)):
            is_shared = np.resize(np.isin(block.pieces.columns, self._shared), len(block.columns))
            switches.append(block.columns[is_shared])
        return np.concatenate((self._shared[program.integer[self._shared]], *switches)), np.concatenate(switches)

    def _joined(self, copies: list[Copy], shared: Indices, count: int) -> Lp:
        """The last two copies are the extremes. Each copy's own shared columns lie idle, as it uses the first one's."""
        starts = np.cumsum([0, *(len(each.lp.cost) for each in copies)])
        costs = []
        for number, (lp, slacks, prices) in enumerate(copies):
            costs.append(cost := lp.cost * (1 if number < count else EXTREME) / count)
            cost[slacks] = prices / count * (1 if number < count else EXTREME**2)
            if number:
                costs[0][shared] += cost[shared]
                cost[shared] = 0
        forms = [each.lp.rows for each in copies]
        if not (self._matrix and _are_alike(forms, self._matrix[0])):
            moved = [
                Form(
                    each.rows,
                    np.where(np.isin(each.columns, shared), 0, start) + each.columns,
                    each.values,
                    each.constant,
                )
                for each, start in zip(forms, starts, strict=False)
            ]
            self._matrix = forms, Form.stacked(moved).merged()
        low, high, lower, upper = (np.concatenate([each.lp[part] for each in copies]) for part in range(1, 5))
        return Lp(self._matrix[1], low, high, lower, upper, np.concatenate(costs))

    def _with_moves(self, lp: Lp, program: Program, bounds: Matrix, last: Vector, switches: Indices) -> Lp:
        """As for one plan, but only the shared columns count."""
        shared, cost = self._shared, lp.cost.copy()
        span = np.where(bounds[1] > bounds[0], bounds[1] - bounds[0], 1)[shared]
        prices = np.where(program.integer[shared], SWITCH, DEVICE_MOVE) / span
        if len(switches):
            cost[switches] += SWITCH * (
                1 - 2 * program.complete(np.pad(last, (0, program.variables - len(last))))[switches]
            )
        return lp._replace(cost=cost).with_moves(shared, last[shared], prices)

    def _solved(self, lp: Lp, whole: Indices) -> Work[Vector | None]:
        """A dive on the few whole columns: the most fractional is tried both ways, and the better way stays."""
        z = (yield from self._solver.solve(lp)).z
        for _ in range(MOST_PROBES):
            if z is None or (fractions := np.abs(z[whole] - z[whole].round())).max(initial=0) <= WHOLE:
                break
            column, tried = whole[[fractions.argmax()]], []
            for value in (np.floor(z[column]), np.ceil(z[column])):
                if (answer := (yield from self._solver.solve(fixed := lp.with_fixed(column, value)))).z is not None:
                    tried.append((float(lp.cost @ answer.z), fixed, answer.z))
            if not tried:
                return None
            _, lp, z = min(tried, key=lambda each: each[0])
        return z


def _priorities(definition: Definition, metered: Collection[str]) -> dict[str, int]:
    """Hard constraints that a scenario may break become soft, above all others. Through a bound, it may break any."""
    own, relations = definition.priorities, definition.formulas.relations
    touched = {name for name, each in relations if any(definition.reads(each.excess, meter) for meter in metered)}
    is_bounded = not touched <= definition.constraints.keys()
    highest = max(own.values(), default=0) + 1
    return {name: highest for name in definition.constraints if is_bounded or name in touched} | dict(own)


def _chosen(rows: Matrix, count: int) -> Matrix:
    """A scenario for each of so many strata, from the lowest rows to the highest; and then the extremes.

    A stratum's mean varies less than its members, which hides rare peaks. But each copy foresees its scenario, and
    would plan around them too well. Half the spread is given back, which did as well as forty single rows.
    """
    low, high, mean = rows.min(axis=0), rows.max(axis=0), rows.mean(axis=0)
    ordered = rows[rows.sum(axis=1).argsort(kind="stable")]
    strata = ordered.repeat(count, axis=0).reshape(count, len(rows), -1).mean(axis=1) - mean
    shrunk = np.minimum(rows.std(axis=0) / np.maximum(strata.std(axis=0), 1e-300), MOST_SHRUNK)
    spread = np.clip(mean + strata * np.sqrt(shrunk), low, high)
    chosen = np.vstack((np.clip(spread + mean - spread.mean(axis=0), low, high), low, high))
    chosen.flags.writeable = False
    return chosen


def _copy(elastic: Elastic, program: Program, scalarization: Scalarization, limits: Vector) -> Copy:
    goals, lp = program.goals.take(np.arange(len(limits))), program.lp
    low, high = goals.reach(program.least, program.most)
    reach = np.where((high > low) & (high - low < np.inf), high - low, scalarization.scale)
    weights = scalarization.weights + (0 if scalarization.reference is None else 1 / scalarization.scale)
    price = SHORTFALL * float(weights @ reach)
    ranks = np.unique(elastic.priorities, return_inverse=True)[1]
    slacks, prices = elastic.slacks, price * PRIORITY ** np.minimum(ranks, MOST_PRIORITIES) / elastic.ranges(program)
    if len(limited := np.flatnonzero(limits < np.inf)):
        excesses, none = len(lp.cost) + np.arange(len(limited)), np.zeros(len(limited))
        rows = goals.take(limited) - Form.of(excesses)
        lp = lp.with_columns(none, none + np.inf, none).with_rows(rows, none - np.inf, limits[limited] - rows.constant)
        slacks, prices = np.append(slacks, excesses), np.append(prices, price / reach[limited])
    if scalarization.reference is not None:
        lp = with_objective_rows(lp, goals, scalarization.scale)
    return Copy(scalarized(lp, goals, scalarization), slacks, prices)


def _are_alike(forms: list[Form], others: list[Form]) -> bool:
    pairs = {(id(one), id(other)): (one, other) for one, other in zip(forms, others, strict=False)}
    return len(forms) == len(others) and all(one.has_entries_of(other) for one, other in pairs.values())
