"""Traces any front by aiming at the corner where it has its deepest hole."""

from collections.abc import Sequence

import numpy as np

from ...work import Work
from ..gap import MOST_CORNERS, corners, depths, split
from ..integers import Effort
from ..scalarization import Cut, Scalarization
from .approximation import Approximation

NEARLY = 0.7  # of the holes this near to the deepest, the next is the one beside the last: it takes the fewest pivots


def trace_holes(
    approximation: Approximation,
    effort: Effort,
    cuts: Sequence[Cut],
    shallow: float,
    most: int,
    patience: float = np.inf,
) -> Work[None]:
    """`cuts` say where there is nothing to find. It ends at a depth of `shallow`, after `most` solves, or
    after `patience` in a row that gained less than that depth.
    """
    scale, known = approximation.scale, approximation.known()
    if not len(known):
        return
    ideal, nadir, last, count = known.min(axis=0), known.max(axis=0), known[-1], len(scale)
    cuts = [*cuts, *(Scalarization(weights, scale).cut(weights @ ideal) for weights in np.diag(1 / scale))]
    holes = corners(known)
    depth = depths(holes, cuts, scale)
    fruitless = 0
    for _ in range(most):
        if depth.max() <= shallow or fruitless >= patience:
            return
        deep = np.flatnonzero(depth >= NEARLY * depth.max())
        deepest = deep[((np.minimum(holes[deep], nadir) - last) ** 2 @ scale**-2).argmin()]
        scalarization = Scalarization.achievement(holes[deepest], scale)
        before = scalarization.of(approximation.known()).min() if patience < np.inf else np.inf
        plan = yield from approximation.solve(scalarization, effort)
        fruitless = 0 if plan and scalarization.of(plan.f) < before - shallow else fruitless + 1
        depth[deepest] = 0  # however that went, it is not tried again
        if plan:
            cuts.append(plan.cut)
            last = plan.f
            kept, new = split(holes, plan.f)
            depth = np.append(np.minimum(depth, depths(holes, [plan.cut], scale))[kept], depths(new, cuts, scale))
            holes = np.concatenate((holes[kept], new))
            if len(holes) > MOST_CORNERS:
                deep = np.argsort(-depth)[:MOST_CORNERS]
                holes, depth = holes[deep], depth[deep]
        yield 100 + len(holes) * count / 4
