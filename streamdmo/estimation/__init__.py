"""Estimates states from readings, and fits constants to them."""

from .estimator import Estimator, Findings, owner_of
from .observer import Drive, Observer
from .validation import Validation, validated

__all__ = ["Drive", "Estimator", "Findings", "Observer", "Validation", "owner_of", "validated"]
