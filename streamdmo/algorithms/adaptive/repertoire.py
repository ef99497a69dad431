"""The population in order of merit, and who survives in it."""

from typing import NamedTuple

import moocore
import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...indicators import REFERENCE
from ...kernels.geometry import extent_of, places_of, shortfall
from ...kernels.selection import survivors
from ...model.population import Population

COMPARED = 100  # members of a front that are looked at to measure a gain
AT_ONCE = 20  # of the members that a front has too many, one in so many goes in each round


class Repertoire(NamedTuple):
    members: Population  # by rank, and within a rank by the first objective
    leaders: int  # how many are in the first rank
    extent: Vector  # the scale of each objective
    origins: Indices  # where each member stood in the pool
    by_volume: bool = False  # whether a front that overflows is thinned by hypervolume, and not for an even spread

    @property
    def front(self) -> Matrix:
        return self.members.f[: self.leaders]

    def places(self, f: Matrix) -> Matrix:
        """Where solutions lie along the front, however far from it."""
        return places_of(f, self.front, self.extent)

    def admit(self, newcomers: Population) -> "Repertoire":
        """The survivors among the members and these."""
        size = self.members.size
        after = _survivors(self.members, newcomers, self.extent, size)
        if self.by_volume and after.leaders == size and not after.members.violation.any():
            rows = _most_volume(pool := self.members.join(newcomers), size)
            after = select(pool.take(rows), size, after.extent)
            after = after._replace(origins=rows[after.origins])
        return after._replace(by_volume=True) if self.by_volume else after


def select(pool: Population, size: int, extent: Vector | None = None) -> Repertoire:
    """The best of a pool. Without a scale for the objectives, a first ranking finds one."""
    nobody = pool.take(np.arange(0))
    if extent is None:
        extent = _survivors(pool, nobody, extent_of(pool.f, pool.violation, pool.size), pool.size).extent
    return _survivors(pool, nobody, extent, size)


def _survivors(members: Population, newcomers: Population, extent: Vector, size: int) -> Repertoire:
    x, values, violation, leaders, extent, origins = survivors(
        members.x, members.values, members.violation, newcomers.x, newcomers.values, newcomers.violation, extent, size
    )
    return Repertoire(Population(x, values, violation, len(extent)), leaders, extent, origins)


def _most_volume(pool: Population, size: int) -> Indices:
    """Of a front with at least so many members, the one that adds least goes, again and again. The ends stay."""
    rows = np.flatnonzero(pool.violation == 0)
    if len(best := rows[moocore.is_nondominated(pool.f[rows])]) < size:
        return rows
    f = pool.f[best] - pool.f[best].min(axis=0)
    f /= np.where(f.any(axis=0), f.max(axis=0), 1)
    while (surplus := len(best) - size) > 0:
        shares = moocore.hv_contributions(f, ref=REFERENCE)
        shares[f.argmin(axis=0)] = np.inf
        kept = np.sort(shares.argsort()[1 + surplus // AT_ONCE :])
        best, f = best[kept], f[kept]
    return np.asarray(best)


def gain(before: Repertoire, after: Repertoire, least_extent: float = 0.0) -> float:
    """How much better the front has become, as a share of its extent; without one, how much less infeasible."""
    was, now = before.members.violation[0], after.members.violation[0]
    if was > 0:
        return 0.0 if now >= was else float(1 - now / was)
    extent = np.maximum(after.extent, least_extent)
    old, new = before.front / extent, after.front / extent
    return float(np.maximum(shortfall(old, new, COMPARED) - shortfall(new, old, COMPARED), 0))


def lag(now: Repertoire, before: Repertoire) -> float:
    """How far a front lies behind an earlier one, as a share of that one's extent."""
    return shortfall(now.front / before.extent, before.front / before.extent, COMPARED)
