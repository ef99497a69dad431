"""What really happened."""

from .books import Totals
from .feedback import Feedback
from .journal import Journal
from .periods import PERIODS
from .realized import Realized, Slot
from .terms import realization_of

__all__ = ["PERIODS", "Feedback", "Journal", "Realized", "Slot", "Totals", "realization_of"]
