"""All that the model has been asked, by environment, and the part of it that bears most on the present."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, Matrix, Vector
from ...kernels.recall import most_alike

MOST_ENVIRONMENTS, MOST_ROWS, MOST_BYTES = 200, 1000, 16_000_000  # the rows are each environment's
TRAINING_ROWS = 256  # evaluations that are learned from at a time; the cost grows with the cube
FADING = 0.7  # each environment gives this share of the rows that the next nearer one gives
MOST_DRAWN_ON = 64  # environments
LATEST = 128  # rows of a past environment, among which its training rows are spread
CONTEXT = 6  # numbers that tell the surrogate one environment from another
FAILED = np.finfo(float).max  # stands for a value that is not finite, in saved state


@dataclass
class Evaluations:
    parameters: Vector
    fingerprint: Vector  # the fixed sentinels' values, and a count of the changes that only members saw
    x: Matrix
    values: Matrix  # the objectives, g and h

    @property
    def bytes(self) -> int:
        return self.x.nbytes + self.values.nbytes


class TrainingSet(NamedTuple):
    x: Matrix
    context: Matrix  # zero for the present environment
    values: Matrix

    def take(self, rows: Indices) -> "TrainingSet":
        return TrainingSet(self.x[rows], self.context[rows], self.values[rows])

    def sound(self) -> "TrainingSet":
        """Those for which the model gave values."""
        return self.take(np.flatnonzero(np.isfinite(self.values).all(axis=1)))


class Archive:
    def __init__(self) -> None:
        self.environments: list[Evaluations] = []  # the present one is last
        self._contexts: Matrix  # a row for each
        self._unannounced = False  # whether the model has changed while its parameters did not

    @property
    def present(self) -> Evaluations:
        return self.environments[-1]

    def open(self, new: Evaluations) -> None:
        """In a full archive, the older of the two most alike environments goes."""
        kept = [each for each in self.environments if len(each.x) and _shapes(each) == _shapes(new)]
        with_same_parameters = (each for each in kept if np.array_equal(each.parameters, new.parameters))
        self._unannounced |= any(
            not np.allclose(each.fingerprint, new.fingerprint, 1e-6, 0) for each in with_same_parameters
        )
        self.environments = kept = [*kept, new]
        while len(kept) > MOST_ENVIRONMENTS or (len(kept) > 2 and sum(each.bytes for each in kept) > MOST_BYTES):
            del kept[most_alike(self._measured_contexts())[0]]
        self._contexts = self._measured_contexts()

    def add(self, x: Matrix, values: Matrix) -> None:
        present, most = self.present, min(MOST_ROWS, MOST_BYTES // (32 * (x.shape[1] + values.shape[1])))
        present.x, present.values = np.vstack((present.x, x))[-most:], np.vstack((present.values, values))[-most:]

    def training_set(self) -> TrainingSet:
        """The present's latest rows, and ever fewer from the environments that are ever less like it."""
        contexts, turns, parts = self._contexts, [], []
        for rank, k in enumerate(_nearest_first(contexts)[:MOST_DRAWN_ON]):
            each = self.environments[k]
            rows = np.arange(len(each.x))[::-1][: LATEST if rank else TRAINING_ROWS]
            rows = rows[np.argsort(np.arange(len(rows)) * 0.618034 % 1)] if rank else rows  # any first few are spread
            turns.append(np.arange(1, len(rows) + 1) / (FADING**rank if rank else 2))
            parts.append((each.x[rows], np.tile(contexts[k], (len(rows), 1)), each.values[rows]))
        every = TrainingSet(*map(np.concatenate, zip(*parts, strict=True)))
        return every.take(np.argsort(np.concatenate(turns), kind="stable")[:TRAINING_ROWS])

    def export(self) -> dict[str, Array]:
        return {"archive.unannounced": np.array(float(self._unannounced))} | {
            f"archive.{index}.{name}": np.where(np.isfinite(array), array, FAILED)
            for index, each in enumerate(self.environments)
            for name, array in vars(each).items()
        }

    def resume(self, saved: Mapping[str, Array]) -> None:
        """What does not fit the problem is dropped when the next environment opens."""
        self._unannounced, self.environments = bool(saved.get("archive.unannounced", 0)), []
        for index in takewhile(lambda index: f"archive.{index}.x" in saved, count()):
            arrays = (saved[f"archive.{index}.{field.name}"] for field in fields(Evaluations))
            self.environments.append(Evaluations(*(np.where(array == FAILED, np.nan, array) for array in arrays)))

    def _measured_contexts(self) -> Matrix:
        """How each environment differs from the present, in ranges of what varies, or its main directions."""
        table = np.array([np.append(each.parameters, each.fingerprint) for each in self.environments])
        table = table if self._unannounced else table[:, : len(self.present.parameters)]
        extent = np.ptp(table, axis=0)
        varies = extent > 1e-12 * np.abs(table).max(axis=0)
        table = (table - table[-1])[:, varies] / extent[varies]
        if table.shape[1] > CONTEXT:
            table = table @ np.linalg.svd(table - table.mean(axis=0), full_matrices=False)[2][:CONTEXT].T
            table /= np.ptp(table, axis=0).max()
        return np.ascontiguousarray(np.pad(table, ((0, 0), (0, CONTEXT - table.shape[1]))))


def _nearest_first(contexts: Matrix) -> Indices:
    return np.lexsort((-np.arange(len(contexts)), (contexts**2).sum(axis=1)))


def _shapes(each: Evaluations) -> tuple[int, ...]:
    return len(each.parameters), len(each.fingerprint), each.x.shape[1], each.values.shape[1]
