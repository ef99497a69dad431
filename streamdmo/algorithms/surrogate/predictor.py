"""Predicts all that the model returns, in the present environment."""

import numpy as np

from ...arrays import Matrix
from ...evaluation.scales import shares_of
from ...evaluation.search import Search
from ...kernels.geometry import distances
from .archive import CONTEXT, TrainingSet
from .process import Process

OWN_PROCESSES = 3  # with more inequalities than this they share one process, and so do equalities
TUNINGS, FIRST_TUNINGS = 2, 10  # in each step; and while the processes are new, or the rows few
FEW_ROWS = 100
OUTLIER = 100.0  # times the spread of the middling values: a penalty beyond this would drown all else


class Predictor:
    def __init__(self, search: Search) -> None:
        self._search, self._is_new = search, True
        edges = search.objectives, search.equality_start, search.equality_end
        groups = [np.array([column]) for column in range(search.objectives)]
        for columns in map(np.arange, edges, edges[1:]):
            groups += list(columns[:, None]) if len(columns) <= OWN_PROCESSES else [columns]
        self._processes = [(columns, Process(len(search.lower) + CONTEXT, search.rng)) for columns in groups]

    def learn(self, training_set: TrainingSet) -> None:
        """At least one of the rows has values."""
        inputs = self._inputs = self.inputs(training_set.x, training_set.context)
        failed = self._failed = np.asarray(~np.isfinite(training_set.values).all(axis=1))
        outputs = _without_outliers(training_set.values[~failed])
        self._scales = np.maximum(np.abs(outputs).max(axis=0), 1e-300)
        tunings, self._is_new = FIRST_TUNINGS if self._is_new or len(outputs) < FEW_ROWS else TUNINGS, False
        for columns, process in self._processes:
            process.learn(inputs[~failed], (outputs / self._scales)[:, columns], tunings)

    def __call__(self, x: Matrix, caution: float = 0.0, constraint_caution: float = 0.0) -> Matrix:
        """The objectives, g and h, with so many standard deviations added. NaN where the nearest row failed."""
        search, inputs, parts = self._search, self.inputs(x, np.zeros((len(x), CONTEXT))), []
        for columns, process in self._processes:
            added = caution if columns[0] < search.objectives else constraint_caution
            parts.append(process.predict(inputs, added if columns[0] < search.equality_start else 0))
        values = np.hstack(parts) * self._scales
        if self._failed.any():
            values[self._failed[distances(inputs, self._inputs).argmin(axis=1)]] = np.nan
        return np.asarray(values)

    def inputs(self, x: Matrix, context: Matrix) -> Matrix:
        search = self._search
        return np.hstack((shares_of(x, search.lower, search.upper, search.wide), context))


def _without_outliers(values: Matrix) -> Matrix:
    """They are clipped, but keep their signs, which for a constraint say whether it holds."""
    values = np.clip(values, -1e150, 1e150)
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9], axis=0)
    spread = np.minimum(*(np.where(side > 0, side, np.inf) for side in (middle - low, high - middle)))
    reach = np.abs(middle) + OUTLIER * spread
    return np.asarray(np.clip(values, -reach, reach))
