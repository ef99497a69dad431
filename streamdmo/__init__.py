"""Keep the Pareto front of a changing multi-objective problem current."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import moved
from .model.population import Front
from .model.problem import Linear, ModelError, Problem

if TYPE_CHECKING:
    from .control.controller import Controller
    from .optimizer import Optimizer

__all__ = ["Controller", "Front", "Linear", "ModelError", "Optimizer", "Problem"]
__version__ = "0.4.0"


def __getattr__(name: str) -> object:
    # Loading the kernels takes a second, which brokers, workers and small commands need not pay.
    if home := {"Controller": ".control.controller", "Optimizer": ".optimizer"}.get(name):
        return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


moved.install()
