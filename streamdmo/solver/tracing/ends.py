"""The best solution in each objective, which also sets the front's scale."""

import numpy as np

from ...work import Work
from ..integers import Effort
from ..scalarization import TIE_BREAK, Plan, Scalarization
from .approximation import Approximation

LEAST_EXTENT = 1e-6  # of an objective's size
NOISE = 1e-9  # of the solver, in a value near 0
WRONG_SCALE = 10.0  # ends that were found on a scale this far off are found again


def trace_ends(approximation: Approximation, effort: Effort) -> Work[list[tuple[Scalarization, Plan]]]:
    for _ in range(3):
        scale, ends = approximation.scale, []
        for weights in np.maximum(np.eye(len(scale)), TIE_BREAK) / scale:
            if plan := (yield from approximation.solve(scalarization := Scalarization(weights, scale), effort)):
                ends.append((scalarization, plan))
        if len(ends) < len(scale):
            break
        f = np.array([plan.f for _, plan in ends])
        extent, least = np.ptp(f, axis=0), LEAST_EXTENT * np.abs(f).max(axis=0) + NOISE * np.minimum(scale, 1)
        for flat in np.flatnonzero(extent <= least):  # on a scale that is far too large, the tie break drowns it
            alone = Scalarization(np.eye(len(scale))[flat] / scale, scale)
            if plan := (yield from approximation.solve(alone, effort, wanted=False)):
                extent[flat] = f[:, flat].max() - plan.f[flat]
        approximation.scale = np.where(extent > least, extent, scale)
        if np.abs(np.log(approximation.scale / scale)).max() < np.log(WRONG_SCALE):
            break
    return ends


def bound_ends(approximation: Approximation, effort: Effort) -> Work[None]:
    """A proof needs each objective's own least value, with no weight on the others."""
    for weights in np.diag(1 / approximation.scale):
        yield from approximation.solve(Scalarization(weights, approximation.scale), effort, wanted=False)
