"""The search for the Pareto front."""

from .searcher import Progress, SavedSearch, Searcher

__all__ = ["Progress", "SavedSearch", "Searcher"]
