"""What a solution would add to a front. Objectives are scaled to the front's extent here."""

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ...model.population import Population

SPREAD = 0.3  # the worth of mere distance, which fills the front's flat parts too
FIRST = 1e9  # the promise of any feasible solution while there is no front


def promise(f: Matrix, front: Matrix, spread: float = SPREAD) -> Vector:
    """By how much each row must worsen before the front dominates it (the maximin fitness); negative if it does."""
    leads = front[:, None] - f[None]
    best = leads.max(axis=2)
    return np.asarray((best + np.where(best > 0, spread * np.linalg.norm(leads, axis=2), 0)).min(axis=0, initial=FIRST))


def most_promising(candidates: Population, extent: Vector, front: Matrix, count: int) -> Indices:
    """Each as if those before it had joined the front. The infeasible come last, the nearest to feasible first."""
    feasible = np.flatnonzero(candidates.violation == 0)
    f, rows = candidates.f[feasible] / extent, []
    scores = promise(f, front / extent) if len(front) else FIRST - f[:, 0] - 0.01 * f.sum(axis=1)
    for _ in range(min(count, len(f))):
        rows.append(row := int(scores.argmax()))
        scores = np.minimum(scores, promise(f, f[row : row + 1]))
        scores[row] = -np.inf
    return np.append(feasible[rows], np.argsort(candidates.violation, kind="stable")[len(f) : count])
