"""Crossover that keeps two parents' feasibility, for two objectives.

Where two solutions differ, the columns fall into groups that no constraint ties together, such as the hours between
which no ramp binds. Each group can be taken from either parent, and adds its own share to each objective. So the best
of all those children are found by sorting the groups, and they often beat both parents.
"""

import numpy as np

from ...arrays import Indices, Matrix, Vector
from ..reduction.forms import sums
from ..reduction.program import Program

SPARE = 1e-7


class PartitionCrossover:
    def __init__(self, program: Program) -> None:
        self._program = program
        # An atom is tied to its arguments by a made-up row, numbered after the real ones.
        owners = [np.resize(block.columns, len(block.arguments))[block.arguments.rows] for block in program.blocks]
        arguments = [block.arguments.columns for block in program.blocks]
        atoms = np.arange(program.variables, len(program.lp.cost))
        self._tie_rows = len(program.lp.low) + np.concatenate((atoms, *owners))
        self._tie_columns = np.concatenate((atoms, *arguments))

    def children(self, one: Vector, other: Vector) -> tuple[Matrix, Matrix]:
        """Their variables and objectives."""
        program = self._program
        base, goals = program.complete(one), program.goals
        move = program.complete(other) - base
        group = np.unique(self._groups(base, move), return_inverse=True)[1]
        count, shares = group.max() + 1, goals.values * move[goals.columns]
        change = sums(group[goals.columns] * 2 + goals.rows, shares, 2 * count).reshape(count, 2)
        trades = np.flatnonzero(change[:, 0] * change[:, 1] < 0)
        trades = trades[np.argsort(change[trades, 1] / change[trades, 0])]
        taken = np.tile((change[:, 0] < 0) | ((change[:, 0] == 0) & (change[:, 1] < 0)), (len(trades) + 1, 1))
        taken[:, trades] ^= np.tri(len(trades) + 1, len(trades), -1, bool)
        return np.where(taken[:, group[: len(one)]], other, one), goals.at(base) + taken @ change

    def _groups(self, base: Vector, move: Vector) -> Indices:
        """A label for each column. A row ties those that differ if some mixture of them could break it."""
        lp, rows = self._program.lp, self._program.lp.rows
        activity, shares = rows.activity(base), rows.values * move[rows.columns]
        least, most = (activity + sums(rows.rows, side(shares, 0), len(rows)) for side in (np.minimum, np.maximum))
        binding = ((least < lp.low - SPARE) | (most > lp.high + SPARE))[rows.rows]
        ties = np.concatenate((rows.rows[binding], self._tie_rows))
        columns = np.concatenate((rows.columns[binding], self._tie_columns))
        differing = move[columns] != 0
        return _connected(ties[differing], columns[differing], len(base), len(rows) + len(base))


def _connected(ties: Indices, columns: Indices, width: int, height: int) -> Indices:
    labels = np.arange(width)
    while True:
        least = np.full(height, width)
        np.minimum.at(least, ties, labels[columns])
        if (least[ties] == labels[columns]).all():
            return labels
        np.minimum.at(labels, labels[columns], least[ties])
        while (labels[labels] != labels).any():
            labels = labels[labels]
