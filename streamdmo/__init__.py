"""Keep the Pareto front of a changing multi-objective problem current."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import moved
from .model.population import Front
from .model.problem import Linear, ModelError, Problem

if TYPE_CHECKING:
    from .optimizer import Optimizer

__all__ = ["Front", "Linear", "ModelError", "Optimizer", "Problem"]
__version__ = "0.2.0"


def __getattr__(name: str) -> object:
    # Loading the kernels takes a second, which brokers, workers and small commands need not pay.
    if name == "Optimizer":
        return import_module(".optimizer", __name__).Optimizer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


moved.install()
