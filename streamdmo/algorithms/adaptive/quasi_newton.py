"""Affinity maturation for smooth problems: forward differences and a BFGS metric."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Cube, Indices, Matrix
from ...evaluation.restoration import jacobians
from ...evaluation.search import Search
from ...kernels.curvature import inverse_root, learn, soften
from ...kernels.descent import appraise
from ...kernels.geometry import distances
from ...model.population import Population
from .antibodies import Antibodies
from .descent import LocalModel, direction, line_search

# Variables are measured in their ranges, and objectives in their extents.
ITERATIONS = 4  # in a round, at most
FIRST_CURVATURE = 4.0  # is assumed until some is learned
REACH = 0.5  # the longest step
LEAST_PROMISE = 1e-4  # a step that promises less is not tried
REMEMBERED_AIMS = 24  # from the latest antibodies
FORGETTING = 0.08  # the share of the metric that gives way to the identity in each round


class QuasiNewton:
    """One metric serves all antibodies and all environments, so curvature is learned once.

    What differs along the front is how much each objective bends. With the aim r in proportion to that, the
    multipliers w meet w . r = 1, and the weighted objectives bend alike everywhere. So aims are learned too,
    and handed to later antibodies in the same place.
    """

    def __init__(self) -> None:
        self.stalled = 0.0  # the recent share of antibodies with a step that fell far short of its promise
        self.forget()

    def forget(self) -> None:
        self._metrics: dict[tuple[int, int], Matrix] = {}
        self._places = self._aims = np.empty((0, 0))

    def mature(self, search: Search, antibodies: Antibodies, window: Indices) -> Iterator[Population]:
        """Improve the antibodies in place, and yield the trials of each iteration."""
        members, aims, inner, extent = antibodies.members, antibodies.aims, antibodies.inner, antibodies.extent
        if (key := (int(window[0]), len(window))) not in self._metrics:
            self._metrics[key] = FIRST_CURVATURE * np.eye(len(window))
        soften(metric := self._metrics[key], FORGETTING)
        self._inherit_aims(antibodies, insiders := inner.nonzero()[0])
        active, stretch, stalled = np.arange(members.size), np.ones(members.size), np.zeros(members.size, bool)
        at, stalled_before = members.take(active), self.stalled
        self.stalled /= 2
        last: tuple[Matrix, Matrix, Cube] | None = None
        for _ in range(ITERATIONS):
            slopes, aim = jacobians(search, at, window), aims.take(active, 0)
            if last:
                learn(metric, aim, extent, *last, slopes)
                aims[active] = aim
                self._aims[: len(insiders)] = aims.take(insiders, 0)
            roots = _root(metric) * np.sqrt(stretch.take(active))[:, None, None]
            way = direction(search, at, aim, extent, LocalModel(window, slopes, roots, REACH))
            moving = (way.promise > LEAST_PROMISE * way.unit).nonzero()[0]
            if not len(moving):
                yield members
                return
            if len(moving) < at.size:
                at, way, active = at.take(moving), way.take(moving), active[moving]
            trials, best, fall, length = line_search(search, at, window, way)
            members.put(active, best)
            going = appraise(active, inner, way.promise, way.unit, fall, length, best.violation, stalled, stretch)
            self.stalled = (stalled_before + np.count_nonzero(stalled) / len(insiders)) / 2
            yield trials
            if not len(going):
                return
            steps = ((best.x - at.x) / search.span).take(window, 1)
            last = steps.take(going, 0), way.weights.take(going, 0), slopes.take(moving.take(going), 0)
            at, active = best.take(going), active.take(going)

    def _inherit_aims(self, antibodies: Antibodies, inner: Indices) -> None:
        places, aims = antibodies.places.take(inner, 0), antibodies.aims.take(inner, 0)
        if len(self._places):
            aims = antibodies.aims[inner] = self._aims[distances(places, self._places).argmin(axis=1)]
            places, aims = np.concatenate((places, self._places)), np.concatenate((aims, self._aims))
        self._places, self._aims = places[:REMEMBERED_AIMS], aims[:REMEMBERED_AIMS]


def _root(metric: Matrix) -> Matrix:
    root = inverse_root(metric)
    if np.abs(root).max() < 1e4:
        return root
    metric[:] = FIRST_CURVATURE * np.eye(len(metric))
    return inverse_root(metric)
