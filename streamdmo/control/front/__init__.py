"""The search for the Pareto front."""

from .searcher import Progress, SavedSearch
from .solved import Search, search_for

__all__ = ["Progress", "SavedSearch", "Search", "search_for"]
