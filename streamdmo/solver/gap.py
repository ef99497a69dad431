"""How far a front can be from the true one.

A solution that no row matches within a margin lies below one of the front's corners by more than that margin, in
every objective. So the gap is the furthest that one can go down from a corner before a cut forbids it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..model.thinning import farthest_first
from .scalarization import Cut

MOST_CORNERS = 1500  # with many objectives there are far more; fewer rows then give a gap that is larger, but true
ROUNDING = 1e-14  # of a sum's terms: without it, a front of one point would have no gap


def corners(f: Matrix) -> Matrix:
    """The greatest points that are below each row in some objective. They reach to infinity at the front's edges."""
    if f.shape[1] == 2:
        f = f[np.lexsort(f.T[::-1])]
        f = f[f[:, 1] < np.append(np.inf, np.minimum.accumulate(f[:-1, 1]))]
        return np.column_stack((np.append(f[:, 0], np.inf), np.append(np.inf, f[:, 1])))
    found = np.full((1, f.shape[1]), np.inf)
    for row in farthest_first(f, len(f)):
        kept, new = split(found, f[row])
        if len(found := np.concatenate((found[kept], new))) > MOST_CORNERS:
            break
    return found


def split(corners: Matrix, point: Vector) -> tuple[Mask, Matrix]:
    """Which corners outlast a new row, and those that take the others' place."""
    above = (corners > point).all(axis=1)
    gone, new = corners[above], []
    for objective, value in enumerate(point):
        lowered = gone.copy()
        lowered[:, objective] = value
        rivals = np.concatenate((lowered, corners[corners[:, objective] == value]))
        covers = np.ones((len(lowered), len(rivals)), bool)
        for column in range(len(point)):
            covers &= lowered[:, column, None] <= rivals[:, column]
        twins = covers[:, : len(lowered)]
        twins &= ~np.triu(twins.T)  # of equal ones, the first stays
        new.append(lowered[~covers.any(axis=1)])
    return np.asarray(~above), np.concatenate(new)


def depths(corners: Matrix, cuts: Sequence[Cut], extent: Vector) -> Vector:
    """How many extents each corner lies above the nearest cut."""
    if not cuts:
        return np.full(len(corners), np.inf)
    weights, bounds = np.concatenate([cut.weights for cut in cuts]), np.concatenate([cut.bounds for cut in cuts])
    endless = np.isinf(corners)
    near = np.where(endless, 0, corners)
    height = near @ weights.T - bounds - ROUNDING * (np.abs(near) @ weights.T + np.abs(bounds))
    with np.errstate(all="ignore"):
        depth = np.where(height > 0, height / (weights @ extent), 0)
    depth[endless @ weights.T > 0] = np.inf
    if len(bounds) > len(cuts):
        depth = np.maximum.reduceat(depth, np.cumsum([0, *(len(cut.bounds) for cut in cuts[:-1])]), axis=1)
    return np.asarray(depth.min(axis=1))


class Proof(NamedTuple):
    """What is proven of one environment."""

    cuts: tuple[Cut, ...] = ()
    conflict: tuple[str, ...] = ()  # constraints that cannot all hold within the bounds

    def gap(self, f: Matrix) -> float | None:
        """Every feasible solution has a row that is no worse in any objective by more than this times its range.

        With one objective it is the usual relative gap: the same, but in shares of the row's own value.
        """
        if not (len(f) and self.cuts):
            return None
        points, extent = (f, np.abs(f[0])) if f.shape[1] == 1 else (corners(f), np.ptp(f, axis=0))
        gap = float(depths(points, self.cuts, extent).max())
        return gap if gap < np.inf else None


class Findings(NamedTuple):
    """What a solver has to say of the present environment."""

    proof: Proof = Proof()
    busy: bool = False  # it has more to try
    fault: str | None = None
