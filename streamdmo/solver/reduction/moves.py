"""Prices on moving away from the last plan. They settle ties, so that no device is moved for nothing."""

from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Mask, Vector
from .program import Lp, Program

MOVE, DEVICE_MOVE = 3e-8, 3e-6  # across a variable's whole range, in extents of the front


class Moves(NamedTuple):
    span: Vector  # of each variable
    last: Vector | None
    driven: Mask | None  # the variables that devices act on now

    def priced(self, program: Program, lp: Lp, columns: Indices, switching: float) -> Lp:
        """Prices these variables' moves, and each switch that a device would make.

        Without a last plan all prices are 0. The program still gets its columns, so that its basis fits the next.
        """
        if self.last is None or self.driven is None:
            return lp.with_moves(columns, np.zeros(len(columns)), np.zeros(len(columns)))
        on_device, cost = np.where(program.integer[: len(self.last)], switching, DEVICE_MOVE), lp.cost.copy()
        prices = np.where(self.driven, on_device, MOVE) / self.span
        if len(switches := program.switches_of(np.flatnonzero(self.driven))):
            was = program.complete(np.pad(self.last, (0, program.variables - len(self.last))))[switches]
            cost[switches] += switching * (1 - 2 * was)
        return lp._replace(cost=cost).with_moves(columns, self.last[columns], prices[columns])
