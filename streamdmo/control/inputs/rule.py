"""The user's rule for choosing among trade-offs."""

from dataclasses import dataclass

from ...arrays import Vector

MARGIN, SETTLE = 0.02, 0.2  # by default


@dataclass(frozen=True, eq=False)
class Rule:
    """Objectives are minimized here, and every vector has an entry for each of them."""

    kind: str
    weights: Vector
    point: Vector  # the reference point, the goals or the guess, with NaN where none is given; or the place
    limits: Vector  # no choice is above these
    order: tuple[int, ...] = ()
    tolerance: float = 0.0  # lexicographic: how much of an objective's range may be given up for the next
    margin: float = 0.0
    hold: float = 0.0
    settle: float = 0.0
