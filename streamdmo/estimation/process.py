"""A system as a filter sees it: one vector of its states and then their drifts, which stay as they are."""

import numpy as np

from ..arrays import Array, Cube, Matrix, Vector
from ..model.dynamics import System
from ..model.dynamics.linear import discretized


class Process:
    def __init__(self, system: System) -> None:
        self.system, self._tape, self.states = system, system.tape, len(system.members)
        self.measured = np.flatnonzero([bool(each.measured) for each in system.members])
        self.hidden = np.flatnonzero([not each.measured for each in system.members])
        self.drifting = np.flatnonzero([each.drifts for each in system.members])
        self.size = self.states + len(self.drifting)
        self.work = 30.0 if self._tape else 0.3 * self.size**2  # about the microseconds for one of many steps

    @np.errstate(all="ignore")
    def step(self, starts: Matrix, inputs: Matrix, hours: Vector, limits: Matrix) -> tuple[Matrix, Cube]:
        """Gives where each start leads, and the derivative of that. `limits` are the lower and the upper ones."""
        count, states = len(starts), self.states
        drifts, ends, slopes = np.zeros((count, states)), starts.copy(), np.zeros((count, self.size, self.size))
        drifts[:, self.drifting], slopes[:] = starts[:, states:], np.eye(self.size)
        if self._tape:
            laid = np.column_stack((hours, np.broadcast_to(limits.ravel(), (count, 2 * states)), drifts, inputs))
            found, slopes[:, :states], _ = self._tape.run(
                starts[:, :states], laid[:, None], 1 + 2 * states + self.drifting, 1
            )
            ends[:, :states] = found[:, 0]
            return ends, slopes
        keep, gain = discretized(inputs[:, : states**2].reshape(count, states, states), hours)
        slopes[:, :states, :states], slopes[:, :states, states:] = keep, gain[:, :, self.drifting]
        reached = applied(keep, starts[:, :states]) + applied(gain, inputs[:, states**2 :] + drifts)
        ends[:, :states] = np.minimum(np.maximum(reached, limits[0]), limits[1])
        return ends, slopes


def applied(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))
