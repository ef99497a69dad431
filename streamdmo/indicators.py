"""Measures of a front's quality. All objectives are minimized."""

from collections.abc import Mapping, Sequence

import moocore
import numpy as np

from .arrays import Matrix, Vector

REFERENCE = 1.1  # where the hypervolume's reference point lies, in a box from 0 to 1
MOST_EXACT_OBJECTIVES = 4  # beyond this the exact hypervolume is too slow


def scaled(f: Matrix, box: Matrix) -> Matrix:
    """`f` measured from 0 at the best value in `box` to 1 at the worst."""
    extent = np.ptp(box, axis=0)
    return np.asarray((f - box.min(axis=0)) / np.where(extent > 0, extent, 1))


def hypervolume(f: Matrix, reference: Vector, samples: int = 20_000) -> float:
    """The volume that `f` dominates, up to `reference`; estimated by quasi-Monte Carlo for many objectives."""
    f = f[(f < reference).all(axis=1)]
    if not len(f):
        return 0.0
    if f.shape[1] == 1:
        return float(reference[0] - f.min())
    if f.shape[1] <= MOST_EXACT_OBJECTIVES:
        return float(moocore.hypervolume(f, ref=reference))
    return float(moocore.hv_approx(f, ref=reference, nsamples=samples))


def box_share(f: Matrix, box: Matrix) -> float:
    """The share of `box`'s bounding box, widened by a tenth on the worse side, that `f` dominates."""
    if not len(f) or not len(box):
        return 0.0
    return hypervolume(scaled(f, box), np.full(f.shape[1], REFERENCE)) / float(REFERENCE ** f.shape[1])


def spacing(f: Matrix) -> float:
    """The standard deviation of each solution's Manhattan distance to its nearest (Schott 1995); 0 is even."""
    if len(f) < 2:
        return 0.0
    distances = np.zeros((len(f), len(f)))
    for column in f.T:
        distances += np.abs(column - column[:, None])
    np.fill_diagonal(distances, np.inf)
    return float(distances.min(axis=1).std(ddof=1))


def igd(f: Matrix, true: Matrix) -> float:
    """The mean distance from each point of the true front to the nearest solution."""
    return float(moocore.igd(f, ref=true)) if len(f) else np.inf


def igd_plus(f: Matrix, true: Matrix) -> float:
    """Like IGD, counting only the objectives in which the solution is worse (Ishibuchi et al. 2015)."""
    return float(moocore.igd_plus(f, ref=true)) if len(f) else np.inf


def maximum_spread(f: Matrix, true: Matrix) -> float:
    """The root mean square of the share of each objective's true range that `f` covers (Goh and Tan 2007)."""
    if not len(f):
        return 0.0
    overlap = np.minimum(f.max(axis=0), true.max(axis=0)) - np.maximum(f.min(axis=0), true.min(axis=0))
    extent = np.ptp(true, axis=0)
    if not (varies := extent > 1e-9).any():  # a single point has no range to miss
        return 1.0
    return float(np.sqrt(np.mean((np.maximum(overlap, 0)[varies] / extent[varies]) ** 2)))


def coverage(f: Matrix, other: Matrix) -> float:
    """Two-set coverage C: the share of `other` that a member of `f` weakly dominates."""
    covers = np.ones((len(other), len(f)), dtype=bool)
    for own, theirs in zip(f.T, other.T, strict=True):
        covers &= own <= theirs[:, None]
    return float(covers.any(axis=1).mean()) if len(other) else 1.0


def mean_coverage(fronts: Sequence[Matrix], others: Sequence[Matrix]) -> float:
    """The coverage of two dynamic runs: its mean over the fronts with which they ended each environment."""
    return float(np.mean([coverage(f, other) for f, other in zip(fronts, others, strict=True)]))


def scores(f: Matrix, true: Matrix) -> dict[str, float]:
    """Every unary indicator. The hypervolume's reference point is the true nadir plus 0.5."""
    reference = true.max(axis=0) + 0.5
    volume = hypervolume(f, reference)
    return {
        "igd": igd(f, true),
        "igd_plus": igd_plus(f, true),
        "hv": volume,
        "hvd": hypervolume(true, reference) - volume,
        "spacing": spacing(f),
        "spread": maximum_spread(f, true),
    }


def mean_scores(by_environment: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {name: float(np.mean([each[name] for each in by_environment])) for name in by_environment[0]}
