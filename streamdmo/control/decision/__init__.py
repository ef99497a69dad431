"""The decision: one policy that solves for it, and one that picks it from the front."""

from collections.abc import Mapping

from ...arrays import Array
from ...work import Background
from ..inputs import Plant
from .chooser import Decision as Decision
from .picking import PickingPolicy
from .policy import Policy as Policy
from .policy import Verdict as Verdict
from .scores import pick as pick
from .solving import SolvingPolicy


def policy_for(plant: Plant, saved: Mapping[str, Array], background: Background) -> Policy:
    """A solver can read expressions, but not a Python model; and a user who names an algorithm gets that one's pick."""
    is_readable = not plant.definition.model and plant.options.get("algorithm") in (None, "adaptive")
    return SolvingPolicy(saved, background) if is_readable else PickingPolicy(saved)
