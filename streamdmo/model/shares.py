"""The part of an objective that slot 0 brings about."""

import ast

import numpy as np

from .expressions import Term
from .expressions.functions import FUNCTIONS, OPERATORS, UNARY_OPERATORS
from .expressions.terms import CONSTANT
from .horizon import Horizon, time_axis

SCALINGS = {"multiply": ast.Mult, "divide": ast.Div, "matmul": ast.MatMult}


def first_share(term: Term, horizon: Horizon) -> Term | None:
    """Of the sums along the horizon in it. A peak or a value at the end belongs to no slot, and is left out."""
    kind, operands = term.kind, term.operands
    if kind in ("sum", "mean"):
        [operand] = operands
        is_flat = operand.kind == "move" and operand.detail == "flat"
        whole, axis = (operand.operands[0], None) if is_flat else (operand, term.detail)
        timed = time_axis(whole.shape, horizon)
        if timed is not None and axis in (None, timed):
            return FUNCTIONS[kind].build(_in_first_slot(whole, timed), axis)
        part = first_share(whole, horizon)
        return part and FUNCTIONS[kind].build(part, axis)
    if kind == "matmul" and operands[1].shape[0] == horizon.steps:
        return OPERATORS[ast.MatMult](operands[0], _in_first_slot(operands[1], 0))
    if kind not in ("add", "subtract", "negative", *SCALINGS):
        return None
    shares = [first_share(operand, horizon) for operand in operands]
    if kind in SCALINGS:
        if shares[0] and operands[1].degree == CONSTANT:
            return OPERATORS[SCALINGS[kind]](shares[0], operands[1])
        is_scaled = operands[0].degree == CONSTANT and kind != "divide"
        return OPERATORS[SCALINGS[kind]](operands[0], shares[1]) if shares[1] and is_scaled else None
    if kind != "add" and shares[-1]:
        shares[-1] = UNARY_OPERATORS[ast.USub](shares[-1])
    found = [each for each in shares if each and each.shape == term.shape]
    return OPERATORS[ast.Add](*found) if len(found) == 2 else next(iter(found), None)


def _in_first_slot(term: Term, axis: int) -> Term:
    """Zero in the other slots, even where it is undefined there."""
    mask = (np.indices(term.shape)[axis] == 0).astype(float)[..., None]
    is_first, zero = Term(term.shape, CONSTANT, lambda _: mask), Term((), CONSTANT, lambda _: np.zeros(1))
    return FUNCTIONS["where"].build(is_first, term, zero)
