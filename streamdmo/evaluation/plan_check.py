"""Whether one plan is feasible, by the expressions themselves and without a population."""

from collections.abc import Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Matrix, Parameters, Vector
from ..model.definition import Definition, labels_at
from ..model.domains import Box
from .feasibility import ROUNDINGS, tolerances


class Slacks(NamedTuple):
    parameters: Mapping[str, Array] = {}  # by which the soft constraints give way
    shortfalls: Mapping[str, float] = {}  # for each element, where that is more than its tolerance


class PlanCheck:
    """It serves one environment."""

    def __init__(self, definition: Definition, parameters: Parameters) -> None:
        self._definition, self._parameters = definition, parameters
        self.bounds = definition.bounds_at(parameters)

    @property
    def wholes(self) -> Vector:
        """For each slack column of the elastic program, what it is a share of, or 0."""
        definition, given = self._definition, self._definition.formulas.given(self._parameters)
        each_has = [
            np.nan_to_num(given[definition.formulas.graph.number(soft.of)], posinf=0).ravel()
            if soft.of
            else np.zeros(prod(soft.relation.excess.shape))
            for soft in definition.softs
        ]
        other_sides = [each for each, soft in zip(each_has, definition.softs, strict=True) if soft.relation.equality]
        return np.concatenate([*each_has, *other_sides])

    def value_of(self, x: Vector, slacks: Slacks) -> Vector | None:
        """Gives the plan's objectives, or None if it is infeasible."""
        definition, formulas, (lower, upper) = self._definition, self._definition.formulas, self.bounds
        if not Box(lower, upper, definition.integer, definition.pieces).holds(x):
            return None
        given = formulas.given({**self._parameters, **slacks.parameters})
        sides = [[each.excess for _, each in formulas.relations if each.equality == kind] for kind in (False, True)]
        if any(each.tape for each in definition.systems):  # the corners are dear to simulate, and often needless
            f, g, h = formulas.run(x[None], given, formulas.objectives, *sides)
            if np.isfinite(f).all() and (g <= 0).all() and not h.any():
                return np.asarray(f[0])
        f, g, h = formulas.run(self._with_corners(x), given, formulas.objectives, *sides)
        excess = np.hstack((g, np.abs(h)))
        return f[0] if np.isfinite(f[0]).all() and (excess[0] <= _allowed(excess)).all() else None

    def slacks_of(self, x: Vector) -> Slacks:
        """Even an excess too small to report is given, or x would be moved and might then break another constraint."""
        definition, formulas = self._definition, self._definition.formulas
        groups = [[soft.relation.excess] for soft in definition.softs]
        samples = formulas.run(self._with_corners(x), formulas.given(self._parameters), *groups)
        parameters, shortfalls = {}, dict[str, float]()
        for (name, _, (excess, equality), key, _), values in zip(definition.softs, samples, strict=True):
            slack = values[0] if equality else np.maximum(values[0], 0)
            parameters[key] = slack.reshape(excess.shape)
            parameters[key].flags.writeable = False
            is_short = np.abs(slack) > _allowed(values)
            for label, amount in zip(
                labels_at(name, is_short.reshape(excess.shape)), np.abs(slack[is_short]), strict=True
            ):
                shortfalls[label] = max(float(amount), shortfalls.get(label, 0))
        return Slacks(parameters, shortfalls)

    def _with_corners(self, x: Vector) -> Matrix:
        """Adds points of the box, which show each constraint's size, and so its unit."""
        lower, upper = self.bounds
        return np.array([x, lower, upper, lower + (upper - lower) * (np.arange(1, len(x) + 1) * 0.618034 % 1)])


def _allowed(samples: Matrix) -> Vector:
    sizes = np.where(np.isfinite(samples), np.abs(samples), 0).max(axis=0)
    return np.asarray(np.maximum(tolerances(sizes), ROUNDINGS * sizes))
