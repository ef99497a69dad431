"""`duration` and `before(t)`: what is left of each slot."""

import ast
from collections.abc import Callable

from .expressions.compiler import given_term, number_term
from .expressions.functions import FUNCTIONS, OPERATORS, counted
from .expressions.terms import Term
from .horizon import HOUR, Horizon

ELAPSED = "elapsed hours"  # of slot 0: a parameter that no expression can name


def durations(horizon: Horizon) -> tuple[dict[str, Term], Callable[[Term], Term]]:
    """The terms for `duration`, `dt` and `ahead`, and what builds `before(t)`."""
    subtract, multiply, slot = OPERATORS[ast.Sub], OPERATORS[ast.Mult], counted(horizon.steps)
    zero, dt = number_term(0), number_term(horizon.step / HOUR)
    gone = multiply(given_term(ELAPSED, ()), OPERATORS[ast.Eq](slot, zero))
    duration, start = subtract(dt, gone), OPERATORS[ast.Add](multiply(slot, dt), gone)
    terms = {"duration": duration, "dt": dt, "ahead": multiply(slot, dt)}
    return terms, lambda t: FUNCTIONS["clip"].build(subtract(t, start), zero, duration)
