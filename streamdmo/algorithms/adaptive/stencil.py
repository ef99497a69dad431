"""Affinity maturation for kinks and noise: central differences over a shrinking width (implicit filtering, Kelley).

Seen at that width a kink is a parabola, so the second differences give each antibody a diagonal metric.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Cube, Indices, Matrix
from ...evaluation.restoration import slopes_over
from ...evaluation.search import Search
from ...model.population import Population
from .antibodies import Antibodies
from .descent import LocalModel, direction, line_search

ITERATIONS = 6  # in a round, at most
FIRST_WIDTH, LAST_WIDTH = 0.1, 1e-3  # as shares of a variable's range
REACH = 2.0  # the longest step, in widths
LEAST_CURVATURE = 0.02  # is assumed where a stencil shows less, or a hump


def mature_on_stencils(search: Search, antibodies: Antibodies, window: Indices) -> Iterator[Population]:
    members, extent = antibodies.members, antibodies.extent
    active, widths = np.arange(members.size), np.full(members.size, FIRST_WIDTH)
    weights = np.zeros((members.size, search.equality_end))
    weights[:, : search.objectives] = 1 / extent
    for _ in range(ITERATIONS):
        at, width = members.take(active), widths[active, None]
        slopes, bends = _parabolas(search, at, window, width)
        curvature = np.fmax((weights[active, None] @ bends)[:, 0], LEAST_CURVATURE)
        model = LocalModel(window, slopes, np.eye(len(window)) / np.sqrt(curvature)[:, None], REACH * width)
        way = direction(search, at, antibodies.aims[active], extent, model)
        trials, best, fall, length = line_search(search, at, window, way)
        members.put(active, best)
        yield trials
        weights[active] = way.weights
        moved = np.abs(way.steps).max(axis=1) * length / width[:, 0]
        widths[active] *= np.where((moved > 1) & (fall > 0.3 * way.promise), 1.0, np.clip(moved, 0.25, 0.5))
        active = active[widths[active] > LAST_WIDTH]
        if not antibodies.inner[active].any():
            return


def _parabolas(search: Search, at: Population, window: Indices, width: Matrix) -> tuple[Cube, Cube]:
    """First and second derivatives along each variable, from two probes. At a bound both go to the free side."""
    size, (down, up) = len(window), search.room(at.x, window)
    near, far = np.where(down > -width, 2 * width, -width), np.where(up < width, -2 * width, width)
    both = slopes_over(search, at, np.concatenate((window, window)), np.concatenate((near, far), axis=1))
    near_chord, far_chord = both[:, :, :size], both[:, :, size:]
    bends = 2 * (far_chord - near_chord) / (far - near)[:, None]
    return np.ascontiguousarray(near_chord - bends * near[:, None] / 2), bends
