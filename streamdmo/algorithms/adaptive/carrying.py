"""Carries what a few antibodies found to the rest of the population."""

import numpy as np

from ...arrays import Matrix
from ...evaluation.search import Search
from ...kernels import interpolation
from ...model.population import Population
from .antibodies import Antibodies
from .repertoire import Repertoire, select

LEAST_IMPROVEMENT = 2e-3  # of the front's extent; less is a trifle


def worth_carrying(antibodies: Antibodies) -> bool:
    """Whether a third of the antibodies have improved by more than a trifle."""
    before, after = antibodies.origins, antibodies.members
    fall = np.where(after.violation < before.violation, np.inf, ((before.f - after.f) / antibodies.extent).sum(axis=1))
    inner = fall[antibodies.inner]
    return bool(3 * np.count_nonzero(inner > LEAST_IMPROVEMENT) >= len(inner))


def moved_alike(search: Search, start: Repertoire, antibodies: Antibodies) -> Matrix:
    """Each member moves as the antibodies near it did, which keeps the set's fine shape."""
    x, inner = start.members.x, antibodies.inner
    origins = antibodies.origins.x[inner]
    return x + interpolated(origins / search.span, antibodies.members.x[inner] - origins, x / search.span)


def grafted(start: Repertoire, antibody: Antibodies) -> Matrix:
    """Each member takes the values that the antibody's mutated variables now have."""
    mutated = antibody.members.x
    return np.where(mutated != antibody.origins.x, mutated, start.members.x)


def rebuilt(start: Repertoire, matured: Population) -> Matrix | None:
    """A set drawn anew through the matured antibodies, which sheds each member's own error."""
    through = select(matured, matured.size, start.extent) if matured.size and matured.objectives > 1 else None
    if through is None or through.leaders <= matured.objectives:
        return None
    x = through.members.x[: through.leaders]
    if matured.objectives > 2:
        return interpolated(through.places(through.front), x, start.places(start.members.f))
    along = np.append(0, np.cumsum(np.hypot(*np.diff(through.front / through.extent, axis=0).T)))
    return interpolated(along[:, None], x, np.linspace(0, along[-1], start.members.size)[:, None].copy())


def interpolated(known: Matrix, values: Matrix, wanted: Matrix) -> Matrix:
    return interpolation.multiquadric(*map(np.ascontiguousarray, (known, values, wanted)))
