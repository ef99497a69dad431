"""A hedge: from a program for each scenario to their extensive form, a two-stage stochastic program.

All copies share the columns that are acted on now, and only those stay whole numbers. The rest is each scenario's
recourse. A copy's slacks have a high price, so that no scenario can make the whole infeasible.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Vector
from .forms import Form
from .program import Lp, Program


class Copy(NamedTuple):
    """One scenario's program."""

    program: Program
    lp: Lp  # with its cost
    prices: Vector  # of its slacks, for each column


def extensive_form(copies: Sequence[Copy], weights: Vector, shared: Indices, rows: Form | None = None) -> Program:
    """The first copy's shared columns serve all, and the others' lie idle. `rows` may be those of an earlier call.

    A slack counts by the square of its scenario's weight, or its high price would let a rare scenario decide.
    """
    first, lps = copies[0].program, [each.lp for each in copies]
    switches = first.switches_of(shared)
    common, starts = np.union1d(shared, switches), np.cumsum([0, *(len(lp.cost) for lp in lps)])
    low, high, lower, upper = (np.concatenate([lp[part] for lp in lps]) for part in range(1, 5))
    costs = [weight * (each.lp.cost + weight * each.prices) for each, weight in zip(copies, weights, strict=True)]
    cost = np.concatenate(costs) / weights.sum()
    idle = starts[1:-1, None] + common
    cost[common] += cost[idle].sum(axis=0)
    cost[idle] = 0
    if rows is None:
        rows = Form.stacked([_moved(lp.rows, start, common) for lp, start in zip(lps, starts, strict=False)]).merged()
    integer = np.zeros(len(cost), bool)
    integer[common] = first.integer[common]
    return Program.of(Lp(rows, low, high, lower, upper, cost), integer)


def _moved(rows: Form, start: int, common: Indices) -> Form:
    return Form(rows.rows, np.where(np.isin(rows.columns, common), 0, start) + rows.columns, rows.values, rows.constant)
