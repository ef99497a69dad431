"""Differential equations as terms over the horizon, and the functions that tie slot 0 to the past."""

from .recalls import Recall, Recalls
from .states import State, System, cut_to_first_slot, estimate_names

__all__ = ["Recall", "Recalls", "State", "System", "cut_to_first_slot", "estimate_names"]
