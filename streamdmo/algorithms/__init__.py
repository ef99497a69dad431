"""Every algorithm, composed of variation, survival and reaction. Operators may keep state, so each is built anew."""

from collections.abc import Callable

from . import reaction, survival, variation
from .adaptive.tracker import Tracker
from .clonal_selection import clonal_selection
from .decomposition import Decomposition
from .operators import Operators
from .surrogate import tracker

DEFAULT_ALGORITHM = "adaptive"

ALGORITHMS: dict[str, Callable[[], Operators]] = {
    "adaptive": lambda: Tracker().operators(),
    "surrogate": lambda: tracker.Tracker().operators(),
    "immune-gde3": lambda: Operators(variation.gde3, survival.by_pruned_crowding, clonal_selection),
    "digde": lambda: Operators(variation.gde3, survival.by_igd_contribution, clonal_selection),
    "gde3": lambda: Operators(variation.gde3, survival.by_pruned_crowding, reaction.reevaluation),
    "dnsga2-a": lambda: Operators(variation.nsga2, survival.by_crowding, reaction.random_immigrants),
    "dnsga2-b": lambda: Operators(variation.nsga2, survival.by_crowding, reaction.mutated_immigrants),
    "immune-dnsga2": lambda: Operators(variation.nsga2, survival.by_crowding, clonal_selection),
    "moead-br": lambda: Operators(Decomposition(), survival.all_survive, reaction.Prediction()),
}
