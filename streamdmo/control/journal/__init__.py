"""What really happened."""

from .ledger import PERIODS, Ledger
from .savings import Savings

__all__ = ["PERIODS", "Ledger", "Savings"]
