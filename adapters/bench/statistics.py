"""The thesis's tests: Kruskal-Wallis with the Bergmann-Hommel post-hoc procedure, and Wilcoxon's."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

import numpy as np
from scipy import stats

from streamdmo.arrays import Mask, Matrix, Vector

ALPHA = 0.05


def _partitions(count: int, groups: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
    """Every way to put `count` things into groups, as each one's group."""
    if len(groups) == count:
        yield groups
        return
    for group in range(max(groups, default=-1) + 2):
        yield from _partitions(count, (*groups, group))


@cache
def exhaustive_sets(count: int) -> Mask:
    """The sets of pairwise equalities that can be true together while all the others are false: one a row."""
    groups, (left, right) = np.array(list(_partitions(count))), np.triu_indices(count, 1)
    equal = groups[:, left] == groups[:, right]
    return np.asarray(equal[equal.any(axis=1)])


def bergmann_hommel(p: Vector, count: int) -> Vector:
    """Adjusted p-values for all pairs of `count` samples, in the order of `combinations` (García and Herrera 2008).

    A pair's is the largest |I| min p(I) over the exhaustive sets I that hold it, made monotone in p.
    """
    sets = exhaustive_sets(count)
    bounds = sets.sum(axis=1) * np.where(sets, p, np.inf).min(axis=1)
    adjusted = np.where(sets, bounds[:, None], 0).max(axis=0)
    return np.asarray(np.minimum(np.where(p <= p[:, None], adjusted, 0).max(axis=1), 1))


def dunn(samples: Sequence[Vector]) -> tuple[Vector, Vector]:
    """Dunn's two-sided p-value for each pair, from the pooled ranks with ties corrected; and each mean rank."""
    sizes, ranks = np.array(list(map(len, samples))), stats.rankdata(np.concatenate(samples))
    means = np.array([part.mean() for part in np.split(ranks, sizes.cumsum()[:-1])])
    left, right = np.triu_indices(len(samples), 1)
    z = np.abs(means[left] - means[right]) / np.sqrt(ranks.var(ddof=1) * (1 / sizes[left] + 1 / sizes[right]))
    return 2 * stats.norm.sf(z), means


def verdicts(samples: Sequence[Vector]) -> Matrix:
    """For each row and column: 1 if the row's sample is significantly lower, -1 if higher, else 0."""
    result = np.zeros((len(samples), len(samples)))
    if len(samples) > 1 and len(np.unique(np.concatenate(samples))) > 1 and stats.kruskal(*samples).pvalue < ALPHA:
        p, ranks = dunn(samples)
        pairs = combinations(range(len(samples)), 2)
        for (one, other), adjusted in zip(pairs, bergmann_hommel(p, len(samples)), strict=True):
            result[one, other] = np.where(adjusted < ALPHA, np.sign(ranks[other] - ranks[one]), 0)
    return result - result.T


def paired_verdict(ours: Vector, theirs: Vector) -> int:
    """Wilcoxon's signed-rank test: 1 if ours is significantly higher, -1 if lower, else 0."""
    differences = (ours - theirs)[ours != theirs]
    if not len(differences) or stats.wilcoxon(differences).pvalue >= ALPHA:
        return 0
    return int(np.sign(np.sign(differences) @ stats.rankdata(np.abs(differences))))
