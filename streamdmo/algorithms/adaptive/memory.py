"""Immune memory: the Pareto sets of past environments, kept under their antigens."""

from collections.abc import Mapping
from functools import reduce
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Matrix, Parameters, Vector
from ...kernels.geometry import distances, spread_out
from ...kernels.recall import affine_weights, along_curve, most_alike, shortest_rows, standardized
from ...model.population import Population

MOST_CELLS, MOST_BYTES = 64, 16_000_000  # environments that are remembered, and the room for their sets
PARTS = "fingerprint", "parameters", "x", "places"  # of a cell, as it is saved
FITTED = 2, 4  # how many of the nearest sets are combined
MOST_MEMBERS = 200  # of a set


class Antigen(NamedTuple):
    """What is known of an environment before any search in it."""

    fingerprint: Vector  # the fixed sentinels' values
    parameters: Vector

    @classmethod
    def of(cls, fingerprint: Matrix, parameters: Parameters) -> "Antigen":
        parts = [fingerprint.ravel()], [np.empty(0), *(np.ravel(value) for value in parameters.values())]
        return cls(*(_condensed(np.concatenate(part)) for part in parts))


def _condensed(values: Vector, most: int = 512) -> Vector:
    """A long vector is summed in runs, so that an antigen's size is bounded."""
    values = np.where(np.abs(values) < 1e100, values, 0)
    return values if len(values) <= most else np.add.reduceat(values, np.arange(most) * len(values) // most)


class Cell(NamedTuple):
    antigen: Antigen
    x: Matrix
    places: Matrix  # where each solution lay on its front, with each objective from 0 to 1

    @classmethod
    def of(cls, antigen: Antigen, population: Population) -> "Cell":
        f = population.f
        f = np.where(np.abs(f) < 1e100, f, 0)
        places = f - f.min(axis=0)
        places /= np.maximum(places.max(axis=0), 1e-300)
        if population.size <= MOST_MEMBERS:
            return cls(antigen, population.x, places)
        kept = np.sort(spread_out(places, places[:0], MOST_MEMBERS))
        return cls(antigen, population.x[kept], places[kept])

    def matched(self, other: "Cell") -> Matrix:
        """For each solution of the other set, this set's solution in the same place."""
        if self is other:
            return self.x
        if self.places.shape[1] != 2:
            return np.asarray(self.x[distances(other.places, self.places).argmin(axis=1)])
        return along_curve(self.x, self.places, other.places)


class Memory:
    def __init__(self) -> None:
        self.cells: list[Cell] = []  # oldest first

    def remember(self, cell: Cell) -> None:
        """When it is full, the older of the two most alike environments makes room."""
        cells = self._comparable(cell.antigen)
        self.cells = [*cells, cell]
        if cells:
            older, apart = most_alike(standardized(np.array([np.concatenate(each.antigen) for each in self.cells])))
            if apart < 1e-9 or len(self.cells) > min(MOST_CELLS, max(MOST_BYTES // cell.x.nbytes, 3)):
                del self.cells[older]

    def recall(self, antigen: Antigen) -> list[Matrix]:
        """Sets that may suit an environment: the nearest remembered, and fits between those near it."""
        cells = self._comparable(antigen)
        sets: list[Matrix] = []
        for part, key in enumerate(antigen):
            offsets = standardized(np.array([key, *(cell.antigen[part] for cell in cells)]))[1:]
            if not offsets.any():
                continue
            rows, distance = shortest_rows(offsets, max(FITTED))
            nearest = [cells[row] for row in rows.tolist()]
            if not any(x is nearest[0].x for x in sets):
                sets.append(nearest[0].x)
            if distance > 1e-9:
                matched = [cell.matched(nearest[0]) for cell in nearest]
                for count in sorted({min(count, len(cells)) for count in FITTED} - {1}):
                    weights = affine_weights(offsets.take(rows[:count], 0)).tolist()
                    sets.append(reduce(np.add, map(np.multiply, weights, matched)))
        return sets

    def export(self) -> dict[str, Array]:
        return {
            f"memory.{index}.{part}": array
            for index, cell in enumerate(self.cells)
            for part, array in zip(PARTS, (*cell.antigen, cell.x, cell.places), strict=True)
        }

    def resume(self, saved: Mapping[str, Array], variables: int, objectives: int) -> None:
        """Take back those exported cells that fit the problem."""
        self.cells = []
        for index in takewhile(lambda index: f"memory.{index}.x" in saved, range(MOST_CELLS)):
            fingerprint, parameters, x, places = (
                np.array(saved[f"memory.{index}.{part}"], float, order="C") for part in PARTS
            )
            if x.shape == (len(places), variables) and places.shape == (len(x), objectives):
                self.cells.append(Cell(Antigen(fingerprint, parameters), x, places))

    def _comparable(self, antigen: Antigen) -> list[Cell]:
        sizes = len(antigen.fingerprint), len(antigen.parameters)
        return [cell for cell in self.cells if (len(cell.antigen.fingerprint), len(cell.antigen.parameters)) == sizes]
